#include "operators/solve/diffusion.hpp"

#include "operators/solve/extended.hpp"
#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

constexpr int kBlock = 2 * kLanes;

// y[i] = r y[i - way] + x[i] is bound by latency. So a block is first summed as if it were alone, in a few
// doublings, and only one multiply-add a block waits for the block before.
template <int kWay>
struct Recursion {
  static constexpr int kLast = kWay > 0 ? kLanes - 1 : 0;
  Vec once, twice, four_times, whole, near, far;

  WAVECORE_INLINE explicit Recursion(const Decay& decay)
      : once(splat(decay.powers[0])),
        twice(splat(decay.powers[1])),
        four_times(splat(decay.powers[3])),
        whole(splat(decay.powers[kBlock - 1])),
        near(in_order(load(decay.powers))),
        far(in_order(load(decay.powers + kLanes))) {}

  static WAVECORE_INLINE Vec in_order(Vec powers) { return kWay > 0 ? powers : reversed(powers); }

  WAVECORE_INLINE Vec alone(Vec x) const {
    x += once * shifted<kWay>(x);
    if constexpr (kLanes > 2) x += twice * shifted<2 * kWay>(x);
    if constexpr (kLanes > 4) x += four_times * shifted<4 * kWay>(x);
    return x;
  }

  // Turns two vectors of x, in the order of the walk, into those of y. `carry` is the y before them.
  WAVECORE_INLINE void advance(Vec& first, Vec& second, Vec& carry) const {
    first = alone(first);
    second = alone(second) + near * pick<kLast, 0>(first, first);
    const Vec before = carry;
    carry = whole * before + pick<kLast, 0>(second, second);
    first += near * before, second += far * before;
  }
};

void rightward(const Decay& decay, const double* source, Index count, double before, double* u) {
  const Recursion<1> recursion(decay);
  Vec carry = splat(before);
  for (Index i = 0; i < count; i += kBlock) {
    Vec first = load(source + i), second = load(source + i + kLanes);
    recursion.advance(first, second, carry);
    store(u + i, first), store(u + i + kLanes, second);
  }
}

double leftward(const Decay& decay, Index count, double* u, const double* ahead) {
  const Recursion<-1> recursion(decay);
  // The gain comes from the rounded numbers themselves, so that mass is kept.
  Extended block = 1;
  for (int k = 0; k + 1 < kBlock; ++k) block = block + decay.powers[k];
  const Extended lost = (Extended(1) - decay.powers[kBlock - 1]) / block;
  const double gain = double(lost * lost);
  const double returning = double(u[count - 1] * lost * decay.ratio() / (1 + decay.ratio()));
  for (; count % kBlock; ++count) u[count] = 0;
  Vec carry{};
  for (Index i = count - kBlock; i >= 0; i -= kBlock) {
    for (int k = 0; k < kBlock; k += 8) __builtin_prefetch(ahead + (count - kBlock - i + k), 0, 2);
    Vec first = load(u + i + kLanes), second = load(u + i);
    recursion.advance(first, second, carry);
    store(u + i + kLanes, gain * first), store(u + i, gain * second);
  }
  return returning;
}

// No part of u decays faster than the sequence that is added, so once a term is lost in rounding, all are.
template <int kWay>
WAVECORE_INLINE void add_decay(double ratio, double amplitude, Index count, double* end) {
  constexpr int kParts = 4, kRun = kParts * kLanes;
  Vec terms[kParts];
  double power = 1;
  for (int k = 0; k < kRun; ++k) {
    power *= ratio;
    terms[k / kLanes][kWay > 0 ? k % kLanes : kLanes - 1 - k % kLanes] = amplitude * power;
  }
  Index i = 0;
  for (; i + kRun <= count; i += kRun) {
    if (__builtin_fabs(amplitude) <= 0x1p-55 * __builtin_fabs(end[kWay * i])) return;
#pragma GCC unroll 4
    for (int part = 0; part < kParts; ++part) {
      double* at = end + kWay * (i + part * kLanes) - (kWay > 0 ? 0 : kLanes - 1);
      store(at, load(at) + terms[part]);
      terms[part] *= power;
    }
    amplitude *= power;
  }
  for (; i < count; ++i) end[kWay * i] += amplitude *= ratio;
}

void emit(double ratio, double left, double right, Index count, double* u) {
  add_decay<-1>(ratio, right, count, u + count - 1);  // first, since it completes the chunk's own solution
  add_decay<1>(ratio, left, count, u);
}

}  // namespace

extern const DiffusionLoops diffusion_loops;
const DiffusionLoops diffusion_loops = {rightward, leftward, emit};

}  // namespace wavecore::WAVECORE_SET
