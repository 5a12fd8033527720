#include "domain/plane/stencil_loops.hpp"
#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

// Eight bytes in every lane. Lane k looks at byte k, which assumes a little-endian processor.
WAVECORE_INLINE Bits load_bytes(const std::uint8_t* from) {
  long long bytes;
  __builtin_memcpy(&bytes, from, sizeof bytes);
  return bytes + Bits{};
}

// Each lane's value if this bit of its byte is set, or else 0.
template <int kBit>
WAVECORE_INLINE Vec if_set(Bits bytes, Vec value) {
#define WAVECORE_BIT_OF_LANE(k) static_cast<long long>(1ULL << (8 * k + kBit))
  return (bytes & Bits{WAVECORE_EACH_LANE(WAVECORE_BIT_OF_LANE)}) == 0 ? Vec{} : value;
}

// Every term is a difference from the middle, so a constant gives exactly 0.
void laplace(NinePoint weights, Patch u, const std::uint8_t* links, Index count, double* out) {
  const double *south = u.south, *middle = u.middle, *north = u.north;
  if (!links) {
    const double x = weights.x - 2 * weights.corner, y = weights.y - 2 * weights.corner;
    for (Index i = 0; i < count; i += kLanes) {
      const Vec twice = 2 * load(middle + i);
      const Vec corners = ((load(north + i - 1) + load(north + i + 1)) - twice) +
                          ((load(south + i - 1) + load(south + i + 1)) - twice);
      store(out + i, x * ((load(middle + i - 1) + load(middle + i + 1)) - twice) +
                         y * ((load(south + i) + load(north + i)) - twice) + weights.corner * corners);
    }
    return;
  }
  for (Index i = 0; i < count; i += kLanes) {
    const Bits bytes = load_bytes(links + i);
    const Vec own = load(middle + i), e = load(middle + i + 1) - own, w = load(middle + i - 1) - own;
    const Vec n = load(north + i), s = load(south + i);
    const Vec corners = if_set<kNorthEast>(bytes, (load(north + i + 1) - n) - e) +
                        if_set<kNorthWest>(bytes, (load(north + i - 1) - n) - w) +
                        if_set<kSouthEast>(bytes, (load(south + i + 1) - s) - e) +
                        if_set<kSouthWest>(bytes, (load(south + i - 1) - s) - w);
    store(out + i, weights.x * (if_set<kEast>(bytes, e) + if_set<kWest>(bytes, w)) +
                       weights.y * (if_set<kNorth>(bytes, n - own) + if_set<kSouth>(bytes, s - own)) +
                       weights.corner * corners);
  }
}

void clear_sea(const std::uint8_t* land, Index count, double* u) {
  for (Index i = 0; i < count; i += kLanes) store(u + i, if_set<0>(load_bytes(land + i), load(u + i)));
}

void stage(Stage weights, const double* start, const double* last, const double* before, const double* slope,
           const double* first_slope, Index count, double* out) {
  for (Index i = 0; i < count; i += kLanes) {
    const Vec base = load(start + i);
    store(out + i,
          base + (weights.last * (load(last + i) - base) + weights.before * (load(before + i) - base) +
                  weights.slope * load(slope + i) + weights.first_slope * load(first_slope + i)));
  }
}

double least(const double* u, Index count) {
  Vec lows{};
  Index i = 0;
  for (; i + kLanes <= count; i += kLanes) lows = smaller(load(u + i), lows);
  double low = 0;
  for (; i < count; ++i) low = u[i] < low ? u[i] : low;
  for (int lane = 0; lane < kLanes; ++lane) low = lows[lane] < low ? lows[lane] : low;
  return low;
}

}  // namespace

extern const StencilLoops stencil_loops;
const StencilLoops stencil_loops = {laplace, clear_sea, stage, least};

}  // namespace wavecore::WAVECORE_SET
