// Numbers with more digits than a double, for the few constants on which the conservation of mass depends.
#pragma once

#include <cfloat>
#include <type_traits>

namespace wavecore {

// The unrounded sum of two doubles. All is inlined, because each instruction set compiles its own copy.
struct DoubleDouble {
#define WAVECORE_PAIR_INLINE inline __attribute__((always_inline))
  double high, low;

  WAVECORE_PAIR_INLINE DoubleDouble(double high, double low = 0) : high(high), low(low) {}
  WAVECORE_PAIR_INLINE explicit operator double() const { return high + low; }

  // Knuth's sum: `low` is exactly what rounding took from `high`.
  static WAVECORE_PAIR_INLINE DoubleDouble sum(double a, double b) {
    const double high = a + b, from_b = high - a;
    return {high, (a - (high - from_b)) + (b - from_b)};
  }

  friend WAVECORE_PAIR_INLINE DoubleDouble operator+(DoubleDouble a, DoubleDouble b) {
    const DoubleDouble first = sum(a.high, b.high);
    return sum(first.high, first.low + (a.low + b.low));
  }
  friend WAVECORE_PAIR_INLINE DoubleDouble operator-(DoubleDouble a, DoubleDouble b) {
    return a + DoubleDouble(-b.high, -b.low);
  }
  friend WAVECORE_PAIR_INLINE DoubleDouble operator*(DoubleDouble a, DoubleDouble b) {
    // The compiler could fuse a plain product into the sum below, and so skip the rounding that is measured.
    const double high = __builtin_fma(a.high, b.high, 0.0);
    return sum(high, __builtin_fma(a.high, b.high, -high) + (a.high * b.low + a.low * b.high));
  }
  friend WAVECORE_PAIR_INLINE DoubleDouble operator/(DoubleDouble a, DoubleDouble b) {
    const double high = a.high / b.high;
    return sum(high, (a - b * high).high / b.high);
  }
#undef WAVECORE_PAIR_INLINE
};

// Only x86 has a wider long double in hardware. On Arm it is a plain double (macOS) or is emulated (Linux).
using Extended = std::conditional_t<LDBL_MANT_DIG == 64, long double, DoubleDouble>;

}  // namespace wavecore
