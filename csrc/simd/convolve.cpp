#include "operators/loops.hpp"
#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

// One pass along the output adds kGroup taps that lie a whole vector apart, and their mirror images. The
// inputs that they need then slide through registers, and each is loaded once.
template <int kGroup, bool kMirrored>
WAVECORE_INLINE void add_taps(const double* taps, const double* in, const double* mirror, Index count,
                              double* out) {
  Vec weight[kGroup], ahead[kGroup], behind[kGroup];
  mirror -= (kGroup - 1) * kLanes;
#pragma GCC unroll 8
  for (int g = 0; g < kGroup; ++g) {
    weight[g] = splat(taps[g * kLanes]);
    if (g == kGroup - 1) break;
    ahead[g] = load(in + g * kLanes);
    if (kMirrored) behind[g] = load(mirror + g * kLanes);
  }
  for (Index i = 0;;) {
#pragma GCC unroll 8
    for (int turn = 0; turn < kGroup; ++turn) {
      const int newest = (turn + kGroup - 1) % kGroup;
      ahead[newest] = load(in + i + (kGroup - 1) * kLanes);
      if (kMirrored) behind[newest] = load(mirror + i + (kGroup - 1) * kLanes);
      Vec total = load(out + i);
#pragma GCC unroll 8
      for (int g = 0; g < kGroup; ++g) {
        const Vec value = ahead[(turn + g) % kGroup];
        total += weight[g] * (kMirrored ? value + behind[(turn + kGroup - 1 - g) % kGroup] : value);
      }
      store(out + i, total);
      if ((i += kLanes) >= count) return;
    }
  }
}

// Adds `size` taps, each a whole vector after the last, in groups of nearly equal size.
template <int kGroup, bool kMirrored>
WAVECORE_INLINE void add_comb(const double* taps, Index size, const double* in, const double* mirror,
                              Index count, double* out) {
  for (Index passes = (size + kGroup - 1) / kGroup; size > passes * (kGroup - 1); --passes, size -= kGroup) {
    add_taps<kGroup, kMirrored>(taps, in, mirror, count, out);
    taps += kGroup * kLanes, in += kGroup * kLanes, mirror -= kGroup * kLanes;
  }
  if constexpr (kGroup > 1) add_comb<kGroup - 1, kMirrored>(taps, size, in, mirror, count, out);
}

void sum(const double* taps, Index size, const double* in, Index count, double* out) {
  for (Index i = 0; i < count; i += kLanes) store(out + i, Vec{});
  for (Index j = 0; j < kLanes && j < size; ++j) {
    add_comb<7, false>(taps + j, (size - j + kLanes - 1) / kLanes, in + j, in + size, count, out);
  }
}

void mirrored_sum(const double* taps, Index size, const double* in, Index count, double* out) {
  constexpr int kGroup = kLanes == 8 ? 8 : 4;  // three registers a tap
  const Index half = size / 2;
  for (Index i = 0; i < count; i += kLanes) store(out + i, taps[half] * load(in + half + i));
  for (Index j = 0; j < kLanes && j < half; ++j) {
    add_comb<kGroup, true>(taps + j, (half - j + kLanes - 1) / kLanes, in + j, in + size - 1 - j, count, out);
  }
}

bool all_finite(const double* in, Index count) {
  Vec zero[4] = {};
  Index i = 0;
  for (; i + 4 * kLanes <= count; i += 4 * kLanes) {
    for (int v = 0; v < 4; ++v) zero[v] += 0 * load(in + i + v * kLanes);
  }
  double total = 0;
  for (; i < count; ++i) total += 0 * in[i];
  for (int lane = 0; lane < kLanes; ++lane) total += (zero[0] + zero[1] + zero[2] + zero[3])[lane];
  return total == 0;
}

}  // namespace

extern const ConvolutionLoops convolution_loops = {sum, mirrored_sum, all_finite};

}  // namespace wavecore::WAVECORE_SET
