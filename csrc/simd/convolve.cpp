#include "operators/convolution/loops.hpp"
#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

// One pass along the output adds kGroup taps that lie a whole vector apart, and their mirror images. The
// inputs that they need then slide through registers, and each is loaded once.
template <int kGroup, bool kMirrored>
WAVECORE_INLINE void add_taps(const double* taps, const double* in, const double* mirror, Index count,
                              double* out) {
  Vec weight[kGroup], ahead[kGroup], behind[kGroup];
  if (kMirrored) mirror -= (kGroup - 1) * kLanes;
#pragma GCC unroll 8
  for (int g = 0; g < kGroup; ++g) {
    weight[g] = splat(taps[g * kLanes]);
    if (g == kGroup - 1) break;
    ahead[g] = load(in + g * kLanes);
    if (kMirrored) behind[g] = load(mirror + g * kLanes);
  }
  const auto advance = [&](int turn) __attribute__((always_inline)) {
    const int newest = (turn + kGroup - 1) % kGroup;
    ahead[newest] = load(in + (turn + kGroup - 1) * kLanes);
    if (kMirrored) behind[newest] = load(mirror + (turn + kGroup - 1) * kLanes);
    Vec total = load(out + turn * kLanes);
#pragma GCC unroll 8
    for (int g = 0; g < kGroup; ++g) {
      const Vec value = ahead[(turn + g) % kGroup];
      total += weight[g] * (kMirrored ? value + behind[(turn + kGroup - 1 - g) % kGroup] : value);
    }
    store(out + turn * kLanes, total);
  };
  constexpr int kRound = kGroup * kLanes;
  for (; count > kRound - kLanes; count -= kRound, in += kRound, mirror += kRound, out += kRound) {
#pragma GCC unroll 8
    for (int turn = 0; turn < kGroup; ++turn) advance(turn);
  }
#pragma GCC unroll 8
  for (int turn = 0; turn < kGroup - 1; ++turn) {
    if (turn * kLanes < count) advance(turn);
  }
}

// Adds `size` taps, each a whole vector after the last, in groups of nearly equal size.
template <int kGroup, bool kMirrored>
WAVECORE_INLINE void add_comb(const double* taps, Index size, const double* in, const double* mirror,
                              Index count, double* out) {
  for (Index passes = (size + kGroup - 1) / kGroup; size > passes * (kGroup - 1); --passes, size -= kGroup) {
    add_taps<kGroup, kMirrored>(taps, in, mirror, count, out);
    taps += kGroup * kLanes, in += kGroup * kLanes, mirror -= kMirrored ? kGroup * kLanes : 0;
  }
  if constexpr (kGroup > 1) add_comb<kGroup - 1, kMirrored>(taps, size, in, mirror, count, out);
}

constexpr int kShort = kLanes == 8 ? 25 : 13, kComb = 7;

// The vector that starts kAt values after `in`, whose whole vectors are in `whole`.
template <int kAt>
WAVECORE_INLINE Vec vector_at(const double* in, const Vec* whole) {
  // Nearly every load of eight lanes straddles two cache lines, and a shuffle is cheaper than that.
  if constexpr (kLanes < 8) return load(in + kAt);
  return pick<kAt % kLanes>(whole[kAt / kLanes], whole[(kAt + kLanes - 1) / kLanes]);
}

// Adds the input from kAt on to four vectors of the output.
template <int kSize, int kAt = 0>
WAVECORE_INLINE void add_inputs(const double* taps, const double* in, const Vec* whole, Vec* total) {
  const Vec value = vector_at<kAt>(in, whole);
#pragma GCC unroll 4
  for (int v = 0; v < 4; ++v) {
    const int tap = kAt - v * kLanes;
    if (tap >= 0 && tap < kSize) total[v] += taps[tap] * value;
  }
  if constexpr (kAt + 1 < kSize + 3 * kLanes) add_inputs<kSize, kAt + 1>(taps, in, whole, total);
}

// So few taps leave nothing to gain from sliding, and are summed in one pass. Neighbouring vectors of the
// output share their inputs.
template <int kSize>
void short_sum(const double* taps, Index size, const double* in, Index count, double* __restrict out) {
  if constexpr (kSize > 1) {
    if (size < kSize) return short_sum<kSize - 1>(taps, size, in, count, out);
  }
  constexpr int kInputs = 4 * kLanes + kSize - 1, kWhole = (kInputs + kLanes - 1) / kLanes;
  for (Index i = 0; i < count; i += 4 * kLanes) {
    Vec whole[kWhole], total[4] = {};
#pragma GCC unroll 16
    for (int v = 0; v < kWhole - 1; ++v) whole[v] = load(in + i + v * kLanes);
    whole[kWhole - 1] =
        shifted<kInputs - kWhole * kLanes>(load(in + i + kInputs - kLanes));  // reads no further
    add_inputs<kSize>(taps, in + i, whole, total);
#pragma GCC unroll 4
    for (int v = 0; v < 4; ++v) store(out + i + v * kLanes, total[v]);
  }
}

void sum(const double* taps, Index size, const double* in, Index count, double* out) {
  if (size <= kShort) return short_sum<kShort>(taps, size, in, count, out);
  for (Index i = 0; i < count; i += kLanes) store(out + i, Vec{});
  for (Index j = 0; j < kLanes && j < size; ++j) {
    add_comb<kComb, false>(taps + j, (size - j + kLanes - 1) / kLanes, in + j, in + j, count, out);
  }
}

void mirrored_sum(const double* taps, Index size, const double* in, Index count, double* out) {
  // Every load of eight lanes straddles two cache lines, and a short mirrored sum needs twice as many.
  if (size <= (kLanes == 8 ? kComb * kLanes : kShort)) return sum(taps, size, in, count, out);
  constexpr int kGroup = kLanes == 8 ? 8 : 4;  // three registers a tap
  const Index half = size / 2;
  for (Index i = 0; i < count; i += kLanes) store(out + i, taps[half] * load(in + half + i));
  for (Index j = 0; j < kLanes && j < half; ++j) {
    add_comb<kGroup, true>(taps + j, (half - j + kLanes - 1) / kLanes, in + j, in + size - 1 - j, count, out);
  }
}

WAVECORE_INLINE double lane_sum(Vec vector) {
  typedef double Pair __attribute__((vector_size(16)));
  Pair pair = {vector[0], vector[1]};
  for (int lane = 2; lane < kLanes; lane += 2) pair += Pair{vector[lane], vector[lane + 1]};
  return pair[0] + pair[1];
}

bool all_finite(const double* in, Index count) {
  Vec zero[4] = {};
  Index i = 0;
  for (; i + 4 * kLanes <= count; i += 4 * kLanes) {
    for (int v = 0; v < 4; ++v) zero[v] += 0 * load(in + i + v * kLanes);
  }
  double total = lane_sum(zero[0] + zero[1] + zero[2] + zero[3]);
  for (; i < count; ++i) total += 0 * in[i];
  return total == 0;
}

double flush(double* values, Index count, double floor) {
  Vec low[4] = {splat(values[0]), splat(values[0]), splat(values[0]), splat(values[0])};
  Index i = 0;
  for (; i + 4 * kLanes <= count; i += 4 * kLanes) {
    for (int v = 0; v < 4; ++v) low[v] = smaller(low[v], load(values + i + v * kLanes));
  }
  const Vec lanes = smaller(smaller(low[0], low[1]), smaller(low[2], low[3]));
  double lowest = lanes[0];
  for (int lane = 1; lane < kLanes; ++lane) lowest = lanes[lane] < lowest ? lanes[lane] : lowest;
  for (; i < count; ++i) lowest = values[i] < lowest ? values[i] : lowest;
  if (lowest >= floor) return lowest;
  for (i = 0; i < count; i += kLanes) {
    const Vec value = load(values + i);
    store(values + i, magnitude(value) < floor ? Vec{} : value);
  }
  return lowest;
}

template <int kBlock>
double totals_of(const double* in, Index any_block, Index blocks, double* totals) {
  const Index block = kBlock ? kBlock : any_block;
  double highest = 0;
  for (Index b = 0; b < blocks; ++b, in += block) {
    Vec even = {}, odd = {};
    Index i = 0;
    if (block >= 2 * kLanes) {
      even = magnitude(load(in)), odd = magnitude(load(in + kLanes));
      for (i = 2 * kLanes; i + 2 * kLanes <= block; i += 2 * kLanes) {
        even += magnitude(load(in + i)), odd += magnitude(load(in + i + kLanes));
      }
    }
    double total = lane_sum(even + odd);
    for (; i < block; ++i) total += __builtin_fabs(in[i]);
    totals[b] = total;
    highest = highest > total ? highest : total;
  }
  return highest;
}

double block_totals(const double* in, Index block, Index blocks, double* totals) {
  return (block == 8 ? totals_of<8> : block == 16 ? totals_of<16> : totals_of<0>)(in, block, blocks, totals);
}

template <int kRun>
bool runs_above(const double* values, Index count, Index block, const double* limits) {
  const int shift = __builtin_ctzll(block);
  Bits below = {};
  Index i = 0;
  for (; i + kRun <= count; i += kRun) {
    Vec least = magnitude(load(values + i));
    for (int j = kLanes; j < kRun; j += kLanes) least = smaller(least, magnitude(load(values + i + j)));
    below |= least < limits[i >> shift];
  }
  long long any = 0;
  for (; i < count; ++i) any |= __builtin_fabs(values[i]) < limits[i >> shift];
  for (int lane = 0; lane < kLanes; ++lane) any |= below[lane];
  return !any;
}

bool all_above(const double* values, Index count, Index block, const double* limits) {
  return (block == 8 ? runs_above<8> : runs_above<16>)(values, count, block, limits);
}

}  // namespace

extern const SumLoops sum_loops = {sum, mirrored_sum, all_finite, flush, block_totals, all_above};

}  // namespace wavecore::WAVECORE_SET
