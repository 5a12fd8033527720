#include "operators/diffusion.hpp"

#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

// y[i] = r y[i - 1] + x[i] is bound by latency. Written as y[i] = r^(2 lanes) y[i - 2 lanes] + a short filter
// of x, it is two vectors of independent recursions.
struct Decay {
  Vec taps[kLanes], once, twice;

  WAVECORE_INLINE explicit Decay(double ratio) {
    double power = 1;
    long double filter = 0;
    for (int k = 0; k < kLanes; ++k) filter += power, taps[k] = splat(power), power *= ratio;
    once = splat(power), twice = splat(power * power);
    // The gain comes from the rounded numbers themselves, so that mass is kept.
    const double gain = (1.0L - twice[0]) / (filter * (1.0L + power));
    for (Vec& tap : taps) tap *= gain;
  }

  template <int kWay>
  WAVECORE_INLINE Vec filter(const double* x) const {
    Vec sum = taps[0] * load(x);
#pragma GCC unroll 8
    for (int k = 1; k < kLanes; ++k) sum += taps[k] * load(x - kWay * k);
    return sum;
  }

  // Walks `count` nodes from x, given the filter of the vector before and the two results before.
  template <int kWay>
  WAVECORE_INLINE void run(const double* x, Index count, Vec filtered, Vec older, Vec newer, double* y,
                           const double* upcoming) const {
    constexpr int kStep = kWay * kLanes;
    for (; count > 0; count -= 2 * kLanes, x += 2 * kStep, y += 2 * kStep) {
      for (int line = 0; line < 2 * kLanes; line += 8) __builtin_prefetch(upcoming + line, 0, 2);
      upcoming += 2 * kLanes;
      const Vec first = filter<kWay>(x), second = filter<kWay>(x + kStep);
      older = twice * older + (once * filtered + first);
      newer = twice * newer + (once * first + second);
      filtered = second;
      store(y, older);
      store(y + kStep, newer);
    }
  }
};

void gather(double ratio, double* source, Index count, double* scratch, double* u,
            const double* const* upcoming) {
  const Decay decay(ratio);
  const Index whole = (count + 2 * kLanes - 1) / (2 * kLanes) * (2 * kLanes);
  store(source - kLanes, Vec{});
  for (Index i = count; i < whole + 2 * kLanes; i += kLanes) store(source + i, Vec{});
  decay.run<1>(source, whole + 2 * kLanes, Vec{}, Vec{}, Vec{}, scratch, upcoming[0]);
  // Beyond the last source the first decay is geometric, and so the second has a closed form there.
  const double beyond = 1 / (1 + ratio);
  decay.run<-1>(scratch + whole - kLanes, whole, decay.filter<-1>(scratch + whole),
                load(scratch + whole + kLanes) * beyond, load(scratch + whole) * beyond, u + whole - kLanes,
                upcoming[1]);
}

// No part of u decays faster than the sequence that is added, so once a term is lost in rounding, all are.
template <int kWay>
WAVECORE_INLINE void add_decay(double ratio, double amplitude, Index count, double* end) {
  constexpr int kParts = 4, kBlock = kParts * kLanes;
  Vec terms[kParts];
  double power = 1;
  for (int k = 0; k < kBlock; ++k) {
    power *= ratio;
    terms[k / kLanes][kWay > 0 ? k % kLanes : kLanes - 1 - k % kLanes] = amplitude * power;
  }
  Index i = 0;
  for (; i + kBlock <= count; i += kBlock) {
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
  add_decay<1>(ratio, left, count, u);
  add_decay<-1>(ratio, right, count, u + count - 1);
}

}  // namespace

extern const DiffusionLoops diffusion_loops;
const DiffusionLoops diffusion_loops = {gather, emit};

}  // namespace wavecore::WAVECORE_SET
