// The vector type of the instruction set being compiled. Only files in this folder include it.
// They keep std:: templates out, or the linker could share one set's copy with another.
#pragma once

#include "common.hpp"

#ifndef WAVECORE_LANES
#if defined(__AVX512F__)
#define WAVECORE_LANES 8
#elif defined(__AVX2__)
#define WAVECORE_LANES 4
#else
#define WAVECORE_LANES 2
#endif
#endif

#define WAVECORE_INLINE inline __attribute__((always_inline))

namespace wavecore::WAVECORE_SET {
namespace {

constexpr int kLanes = WAVECORE_LANES;
typedef double Vec __attribute__((vector_size(8 * kLanes)));
typedef long long Bits __attribute__((vector_size(8 * kLanes)));
typedef double UnalignedVec __attribute__((vector_size(8 * kLanes), aligned(8), may_alias));

WAVECORE_INLINE Vec load(const double* from) { return *reinterpret_cast<const UnalignedVec*>(from); }
WAVECORE_INLINE void store(double* to, Vec value) { *reinterpret_cast<UnalignedVec*>(to) = value; }
WAVECORE_INLINE Vec splat(double value) { return value - Vec{}; }
WAVECORE_INLINE Vec magnitude(Vec value) { return (Vec)((Bits)value & 0x7fffffffffffffffLL); }
WAVECORE_INLINE Vec larger(Vec a, Vec b) { return a > b ? a : b; }
WAVECORE_INLINE Vec smaller(Vec a, Vec b) { return a < b ? a : b; }

#if WAVECORE_LANES == 8
#define WAVECORE_EACH_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#elif WAVECORE_LANES == 4
#define WAVECORE_EACH_LANE(f) f(0), f(1), f(2), f(3)
#else
#define WAVECORE_EACH_LANE(f) f(0), f(1)
#endif

// Lane k of the result is lane kFirst + kStride * k of a and b laid end to end.
template <int kFirst, int kStride = 1>
WAVECORE_INLINE Vec pick(Vec a, Vec b) {
#define WAVECORE_LANE(k) kFirst + kStride* k
#ifdef __clang__
  return __builtin_shufflevector(a, b, WAVECORE_EACH_LANE(WAVECORE_LANE));
#else
  return __builtin_shuffle(a, b, Bits{WAVECORE_EACH_LANE(WAVECORE_LANE)});
#endif
}
WAVECORE_INLINE Vec reversed(Vec value) { return pick<kLanes - 1, -1>(value, value); }

// Each lane moved up by kBy, with zeros coming in.
template <int kBy>
WAVECORE_INLINE Vec shifted(Vec value) {
  if constexpr (kBy > 0)
    return pick<kLanes - kBy>(Vec{}, value);
  else
    return pick<-kBy>(value, Vec{});
}

}  // namespace
}  // namespace wavecore::WAVECORE_SET
