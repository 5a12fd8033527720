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

}  // namespace
}  // namespace wavecore::WAVECORE_SET
