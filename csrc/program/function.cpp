#include "program/function.hpp"

#include <algorithm>
#include <utility>

namespace wavecore {
namespace {

void interpolate(const Function& table, const double* in, Index count, double* out) {
  const std::vector<double>& breaks = table.breaks;
  for (Index i = 0, piece = 0; i < count; ++i) {
    const double x = std::clamp(in[i], breaks.front(), breaks.back());
    // Neighbouring nodes usually share a piece.
    if (x < breaks[piece] || x >= breaks[piece + 1]) {
      piece = std::upper_bound(breaks.begin() + 1, breaks.end() - 1, x) - (breaks.begin() + 1);
    }
    const double *c = &table.coefficients[4 * piece], y = x - breaks[piece];
    out[i] = c[0] + y * (c[1] + y * (c[2] + y * c[3]));
  }
}

template <std::size_t>
using Number = double;

template <std::size_t... k>
void call(const Function& function, const Instruction& code, double* const* slots, Index count,
          std::index_sequence<k...>) {
  double* out = slots[code.out];
  if (function.takes_data) {
    const auto compiled = reinterpret_cast<double (*)(Number<k>..., void*)>(function.address);
    void* data = reinterpret_cast<void*>(function.data);
    for (Index i = 0; i < count; ++i) out[i] = compiled(slots[code.in[k]][i]..., data);
  } else {
    const auto compiled = reinterpret_cast<double (*)(Number<k>...)>(function.address);
    for (Index i = 0; i < count; ++i) out[i] = compiled(slots[code.in[k]][i]...);
  }
}

template <int kArity>
void call_by_arity(const Function& function, const Instruction& code, double* const* slots, Index count) {
  if (function.arity == kArity) return call(function, code, slots, count, std::make_index_sequence<kArity>());
  if constexpr (kArity > 0) call_by_arity<kArity - 1>(function, code, slots, count);
}

}  // namespace

void Function::apply(const Instruction& code, double* const* slots, Index count) const {
  if (address) return call_by_arity<kMostOperands>(*this, code, slots, count);
  interpolate(*this, slots[code.in[0]], count, slots[code.out]);
}

}  // namespace wavecore
