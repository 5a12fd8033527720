#include "operators/grid_operator.hpp"

#include <stdexcept>

namespace wavecore {

// The kinds that a plan can name. For each, its own file defines make_<kind>.
#define WAVECORE_GRID_OPERATORS(X) \
  X(implicit_diffusion) X(stabilised_diffusion) X(integral) X(stiff_factorise) X(stiff_solve) X(stiff_modes)

#define WAVECORE_DECLARE_FACTORY(name) \
  std::shared_ptr<GridOperator> make_##name(const Plan& plan, const std::vector<Operand>& operands);
WAVECORE_GRID_OPERATORS(WAVECORE_DECLARE_FACTORY)

std::shared_ptr<GridOperator> make_operator(const Plan& plan, const OperatorPhase& phase) {
#define WAVECORE_TRY_FACTORY(name) \
  if (phase.kind == #name) return make_##name(plan, phase.operands);
  WAVECORE_GRID_OPERATORS(WAVECORE_TRY_FACTORY)
  throw std::invalid_argument("The plan names the operator '" + phase.kind +
                              "', which the core does not know.");
}

}  // namespace wavecore
