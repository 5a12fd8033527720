// One vector loop for each instruction of a tile program.
#include "program/opcodes.hpp"
#include "simd/maths.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

#define WAVECORE_DEFINE_OP(name, count, value)                                                \
  struct Op_##name {                                                                          \
    static constexpr int kOperands = count;                                                   \
    static WAVECORE_INLINE Vec apply(Vec a, [[maybe_unused]] Vec b, [[maybe_unused]] Vec c) { \
      return value;                                                                           \
    }                                                                                         \
  };
WAVECORE_POINTWISE(WAVECORE_DEFINE_OP)

template <class Operation, bool kScalar>
void plain(const Instruction& code, double* const* slots, const double*, Index count) {
  const double* a = slots[code.in[0]];
  const double* b = slots[code.in[Operation::kOperands > 1]];
  const double* c = slots[code.in[Operation::kOperands - 1]];
  double* out = slots[code.out];
  if (kScalar) {
    update(*out, Operation::apply(splat(*a), splat(*b), splat(*c))[0]);
    return;
  }
  for (Index i = 0; i < count; i += kLanes) {
    store(out + i, Operation::apply(load(a + i), load(b + i), load(c + i)));
  }
}

template <Op kOp, int kTerms, int kFactors>
void fused(const Instruction& code, double* const* slots, const double* scalars, Index count) {
  constexpr int kUnroll = kLanes == 8 ? 2 : 4;
  static_assert(kGrain % (kUnroll * kLanes) == 0);
  const double* in[kTerms + kFactors + 1];
  Vec weight[kTerms + 2];
  for (int k = 0; k < kTerms + kFactors; ++k) in[k] = slots[code.in[k]];
  for (int k = 0; k <= kTerms + (kOp != op_sum); ++k) weight[k] = splat(scalars[code.scalars[k]]);
  double* out = slots[code.out];
  for (Index start = 0; start < count; start += kUnroll * kLanes) {
#pragma GCC unroll 4
    for (int part = 0; part < kUnroll; ++part) {
      const Index i = start + part * kLanes;
      const Vec base = kOp == op_towards ? load(in[kTerms] + i) : Vec{};
      Vec value = weight[0];
#pragma GCC unroll 8
      for (int k = 0; k < kTerms; ++k) value += weight[1 + k] * (load(in[k] + i) - base);
      if constexpr (kOp == op_towards) {
        value += base;
      } else if constexpr (kOp != op_sum) {
        Vec product = weight[kTerms + 1];
#pragma GCC unroll 2
        for (int k = 0; k < kFactors; ++k) product *= load(in[kTerms + k] + i);
        value = kOp == op_times ? product * value : quotient(product, value);
      }
      store(out + i, value);
    }
  }
}

template <Op kOp, int kTerms, int kFactors>
Loop find_fused(int terms, int factors) {
  if constexpr (kTerms < 0 || kFactors < (kOp == op_towards ? 1 : 0)) {
    return nullptr;
  } else {
    if (terms != kTerms) return find_fused<kOp, kTerms - 1, kFactors>(terms, factors);
    if (factors != kFactors) return find_fused<kOp, kTerms, kFactors - 1>(terms, factors);
    return fused<kOp, kTerms, kFactors>;
  }
}

Loop find(Op op, int operands, int detail, bool scalar) {
#define WAVECORE_FIND_OP(name, count, value) \
  if (op == op_##name && operands == count) return scalar ? plain<Op_##name, true> : plain<Op_##name, false>;
  WAVECORE_POINTWISE(WAVECORE_FIND_OP)
  if (scalar || detail < 0) return nullptr;
  if (op == op_sum) return find_fused<op_sum, kMostTerms, 0>(detail, operands - detail);
  if (op == op_towards) return find_fused<op_towards, kMostTerms, 1>(detail, operands - detail);
  if (op == op_times) return find_fused<op_times, kMostInnerTerms, kMostFactors>(detail, operands - detail);
  if (op == op_over) return find_fused<op_over, kMostInnerTerms, kMostFactors>(detail, operands - detail);
  return nullptr;
}

}  // namespace

extern const PointwiseLoops pointwise_loops;
const PointwiseLoops pointwise_loops = {find};

}  // namespace wavecore::WAVECORE_SET
