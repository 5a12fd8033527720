// The instructions of a tile program. A plan gives each by its name here.
#pragma once

#include "common.hpp"

// name, operands, and the value in terms of the vectors a, b and c. The helpers are in simd/maths.hpp.
#define WAVECORE_POINTWISE(X)              \
  X(add, 2, a + b)                         \
  X(sub, 2, a - b)                         \
  X(mul, 2, (a * b))                       \
  X(div, 2, quotient(a, b))                \
  X(neg, 1, -a)                            \
  X(pow, 2, by_lane(power, a, b))          \
  X(lt, 2, indicator(a < b))               \
  X(le, 2, indicator(a <= b))              \
  X(gt, 2, indicator(a > b))               \
  X(ge, 2, indicator(a >= b))              \
  X(eq, 2, indicator(a == b))              \
  X(ne, 2, indicator(a != b))              \
  X(exp, 1, exponential(a))                \
  X(log, 1, logarithm(a))                  \
  X(sqrt, 1, by_lane(root, a))             \
  X(sin, 1, by_lane(sine, a))              \
  X(cos, 1, by_lane(cosine, a))            \
  X(tanh, 1, hyperbolic_tangent(a))        \
  X(sinh, 1, by_lane(library_sinh, a))     \
  X(cosh, 1, by_lane(library_cosh, a))     \
  X(sech, 1, hyperbolic_secant(a))         \
  X(tan, 1, by_lane(library_tan, a))       \
  X(asin, 1, by_lane(library_asin, a))     \
  X(acos, 1, by_lane(library_acos, a))     \
  X(atan, 1, by_lane(library_atan, a))     \
  X(atan2, 2, by_lane(angle_of, a, b))     \
  X(erf, 1, by_lane(library_erf, a))       \
  X(erfc, 1, by_lane(library_erfc, a))     \
  X(log10, 1, by_lane(library_log10, a))   \
  X(log2, 1, by_lane(library_log2, a))     \
  X(log1p, 1, by_lane(library_log1p, a))   \
  X(expm1, 1, by_lane(library_expm1, a))   \
  X(abs, 1, magnitude(a))                  \
  X(min, 2, a == a ? smaller(a, b) : a)    \
  X(max, 2, a == a ? larger(a, b) : a)     \
  X(floor, 1, by_lane(round_down, a))      \
  X(mod, 2, by_lane(floored_modulo, a, b)) \
  X(where, 3, a != 0 ? b : c)              \
  X(curvature, 3, (a - b) + (c - b))

// Let L = scalars[0] + the sum of scalars[1 + k] * in[k], over the first `detail` operands.
// Let P = the next scalar times the remaining operands.
//   sum      L
//   times    P * L
//   over     P / L
//   towards  b + L, where b is the last operand, and L is taken of in[k] - b
#define WAVECORE_FUSED(X) X(sum) X(times) X(over) X(towards)

// These have no loop, and most need to know where the tile is. Their `detail` is:
//   convolve           a halo read
//   nine_point         a halo read of a map, whose Laplacian it is
//   lookup             a lookup
//   position           the half cells from a cell's left face, or kPositions + those from its bottom face
//   given              a row of the grid, for a formula to read
//   call               a function
//   stayers            a convolver of a line. It gives the share of its operand that a no-flux wall holds
//   back
#define WAVECORE_PLACED(X) X(convolve) X(nine_point) X(lookup) X(position) X(given) X(call) X(stayers)

namespace wavecore {

#define WAVECORE_ENUMERATE(name, ...) op_##name,
#define WAVECORE_ENUMERATE_NAME(name) op_##name,
enum Op {
  WAVECORE_POINTWISE(WAVECORE_ENUMERATE) WAVECORE_FUSED(WAVECORE_ENUMERATE_NAME)
      WAVECORE_PLACED(WAVECORE_ENUMERATE_NAME)
};

constexpr int kPositions = 3;

constexpr int kMostOperands = 8;
constexpr int kMostTerms = 6;       // of a sum
constexpr int kMostInnerTerms = 3;  // of the sum inside a product or a quotient
constexpr int kMostFactors = 2;

// Vector loops may round a count up to this. Scalar code is exact.
constexpr Index kGrain = 16;

// Writes a scalar only if it has changed, since any write evicts it from the caches of the other threads.
inline __attribute__((always_inline)) void update(double& scalar, double value) {
  if (__builtin_memcmp(&scalar, &value, sizeof value) != 0) *static_cast<volatile double*>(&scalar) = value;
}

struct Instruction;
using Loop = void (*)(const Instruction&, double* const* slots, const double* scalars, Index count);

struct Instruction {
  Op op;
  int out;
  int detail;
  int operands;
  int in[kMostOperands];
  int scalars[kMostOperands];
  Loop loop;  // null for the ops that need to know where the tile is
};

struct PointwiseLoops {
  // Null if there is no such loop, which includes a wrong number of operands.
  Loop (*find)(Op op, int operands, int detail, bool scalar);
};
const PointwiseLoops& pointwise_loops();

}  // namespace wavecore
