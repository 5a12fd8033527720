// Functions of a vector. exp, log, tanh and sech are good to a few units in the last place.
#pragma once

#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

typedef unsigned long long Word __attribute__((vector_size(8 * kLanes)));

constexpr double kRounder = 0x1.8p52;  // adding it leaves the nearest integer in the low bits
constexpr double kLn2High = 0x1.62e42feep-1, kLn2Low = 0x1.a39ef35793c76p-33;

WAVECORE_INLINE Vec quotient(Vec top, Vec bottom) { return (Vec)((Bits)(top / bottom) & (top != 0)); }
WAVECORE_INLINE Vec indicator(Bits truth) { return (Vec)(truth & (Bits)splat(1)); }

WAVECORE_INLINE double root(double a) { return __builtin_sqrt(a); }
WAVECORE_INLINE double sine(double a) { return __builtin_sin(a); }
WAVECORE_INLINE double cosine(double a) { return __builtin_cos(a); }
WAVECORE_INLINE double round_down(double a) { return __builtin_floor(a); }
WAVECORE_INLINE double power(double a, double b) { return __builtin_pow(a, b); }
WAVECORE_INLINE double floored_modulo(double a, double b) {
  const double left = __builtin_fmod(a, b);
  return left != 0 && (left < 0) != (b < 0) ? left + b : left;
}

WAVECORE_INLINE double angle_of(double y, double x) { return __builtin_atan2(y, x); }

// Models seldom spend their time in these, so the standard library computes them a lane at a time.
// clang-format off
#define WAVECORE_LIBRARY_FUNCTIONS(X) \
  X(sinh) X(cosh) X(tan) X(asin) X(acos) X(atan) X(erf) X(erfc) X(log10) X(log2) X(log1p) X(expm1)
// clang-format on
#define WAVECORE_FROM_LIBRARY(name) \
  WAVECORE_INLINE double library_##name(double a) { return __builtin_##name(a); }
WAVECORE_LIBRARY_FUNCTIONS(WAVECORE_FROM_LIBRARY)

template <class Function, class... Vectors>
WAVECORE_INLINE Vec by_lane(Function function, Vectors... operands) {
  Vec result{};
  for (int lane = 0; lane < kLanes; ++lane) result[lane] = function(operands[lane]...);
  return result;
}

WAVECORE_INLINE bool all_of(Bits truth) {
#if defined(__AVX2__) && WAVECORE_LANES == 4
  return __builtin_ia32_movmskpd256((Vec)truth) == 15;
#endif
  long long every = -1;
  for (int lane = 0; lane < kLanes; ++lane) every &= truth[lane];
  return every;
}

// 2 to the integer that adding kRounder left in `rounded`.
WAVECORE_INLINE Vec power_of_two(Vec rounded) { return (Vec)(((Word)rounded + 1023) << 52); }

// exp(x) = 2^k (1 + the result).
WAVECORE_INLINE Vec reduced_exponential(Vec x, Vec& k) {
  k = (x * 0x1.71547652b82fep0 + kRounder) - kRounder;
  const Vec r = (x - k * kLn2High) - k * kLn2Low, r2 = r * r;
  // Odd and even terms of the series apart, for a shorter chain.
  Vec even = splat(1.0 / 479001600), odd = splat(1.0 / 6227020800);
  even = even * r2 + 1.0 / 3628800, odd = odd * r2 + 1.0 / 39916800;
  even = even * r2 + 1.0 / 40320, odd = odd * r2 + 1.0 / 362880;
  even = even * r2 + 1.0 / 720, odd = odd * r2 + 1.0 / 5040;
  even = even * r2 + 1.0 / 24, odd = odd * r2 + 1.0 / 120;
  even = even * r2 + 1.0 / 2, odd = odd * r2 + 1.0 / 6;
  return (odd * r + even) * r2 + r;
}

WAVECORE_INLINE Vec exponential(Vec x) {
  Vec k;
  const Vec fraction = reduced_exponential(smaller(splat(710), larger(splat(-746), x)), k);
  // Two factors, so that neither leaves the range of exponents before the result does.
  const Vec half = k * 0.5 + kRounder, rest = (k - (half - kRounder)) + kRounder;
  return (1 + fraction) * power_of_two(half) * power_of_two(rest);
}

WAVECORE_INLINE Vec hyperbolic_tangent(Vec x) {
  const Vec size = magnitude(x);
  const Bits sign = (Bits)x ^ (Bits)size;
  // A habitat's edge is narrow, so most of a long domain ends here.
  if (all_of(size > 20)) return (Vec)((Bits)splat(1) | sign);
  Vec k;
  const Vec fraction = reduced_exponential(2 * smaller(splat(20), size), k);
  const Vec scale = power_of_two(k + kRounder), growth = scale * fraction + (scale - 1);
  return (Vec)((Bits)(growth / (growth + 2)) | sign);
}

// Unlike 1 / cosh, it has no part that overflows.
WAVECORE_INLINE Vec hyperbolic_secant(Vec x) {
  const Vec decay = exponential(-magnitude(x));
  return 2 * decay / (1 + decay * decay);
}

WAVECORE_INLINE Vec logarithm(Vec x) {
  // x = 2^k m with m between sqrt(1/2) and sqrt(2), and log m = 2 atanh(s).
  constexpr unsigned long long kRootHalf = 0x3fe6a09e667f3bcd, kOne = 0x3ff0000000000000;
  const Word moved = (Word)x + (kOne - kRootHalf);
  const Vec k = (Vec)(moved >> 52 | 0x4330000000000000) - (0x1p52 + 1023);
  const Vec m = (Vec)((moved & 0x000fffffffffffff) + kRootHalf);
  const Vec s = (m - 1) / (m + 1), s2 = s * s;
  Vec series = splat(2.0 / 21);
  for (int order = 19; order >= 3; order -= 2) series = series * s2 + 2.0 / order;
  const Vec usual = k * kLn2High + (2 * s + (s * s2 * series + k * kLn2Low));
  const Vec infinity = splat(__builtin_inf());
  const Vec unusual = x == 0 ? -infinity : x < 0 ? splat(__builtin_nan("")) : x;
  return ((x > 0) & (x < infinity)) ? usual : unusual;
}

}  // namespace
}  // namespace wavecore::WAVECORE_SET
