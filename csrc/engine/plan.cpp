#include "engine/plan.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "dispatch.hpp"
#include "engine/row_loops.hpp"
#include "operators/whole.hpp"

namespace wavecore {

WAVECORE_DISPATCH(PointwiseLoops, pointwise_loops)
WAVECORE_DISPATCH(RowLoops, row_loops)

namespace {

constexpr Index kMostRows = 1 << 16, kMostNodes = Index(1) << 36;

void require(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(std::string("The plan has a bad ") + what + ".");
}

void require_index(Index index, Index size, const char* what) { require(0 <= index && index < size, what); }

bool rising(const std::vector<double>& values) {
  return std::all_of(values.begin(), values.end(), [](double value) { return std::isfinite(value); }) &&
         std::is_sorted(values.begin(), values.end());
}

class Checker {
 public:
  explicit Checker(Plan& plan) : plan_(plan) {}

  // `pass` is null for formulas and scalar code.
  void code(Code& code, int slots, const Pass* pass, bool scalar) {
    std::vector<bool> convolved(pass ? pass->taps.size() : 0);
    for (Instruction& line : code) {
      require_index(line.operands, kMostOperands + 1, "count of operands");
      require_index(line.out, slots, "slot");
      for (int k = 0; k < line.operands; ++k) require_index(line.in[k], slots, "slot");
      for (int slot : line.scalars) require_index(slot, plan_.scalars.size(), "scalar");
      line.loop = pointwise_loops().find(line.op, line.operands, line.detail, scalar);
      if (pass && line.out >= pass->registers) {
        const Binding& target = pass->bindings[line.out - pass->registers];
        require(target.shift == 0 && (target.place.local || pass->margin == 0), "destination");
        require(line.loop || line.op == op_call, "destination");
      }
      if (line.op == op_call) {
        require_index(line.detail, plan_.functions.size(), "function");
        require(line.operands == plan_.functions[line.detail].arity, "call");
      } else if (line.op == op_convolve && pass) {
        require_index(line.detail, pass->taps.size(), "tap");
        require(pass->taps[line.detail].convolver >= 0 && !convolved[line.detail], "convolution");
        convolved[line.detail] = true;
      } else if (line.op == op_recall && pass) {
        require_index(line.detail, plan_.lookups.size(), "lookup");
        // Its slot may come to point at a record, so nothing else may write there.
        const auto shares_slot = [&](const Instruction& other) { return other.out == line.out; };
        require(std::count_if(code.begin(), code.end(), shares_slot) == 1, "lookup");
      } else if (line.op == op_position && !scalar) {
        require_index(line.detail, 3, "position");
      } else {
        require(line.loop, "instruction");
      }
    }
  }

  void program(Program& program) {
    for (Sweep& sweep : program.sweeps) {
      for (Pass& each : sweep.passes) pass(each);
      for (const Export& copy : sweep.exports) place({true, copy.local}), place({false, copy.row});
      for (const Solve& solve : sweep.solves) {
        place({true, solve.local}), place({false, solve.row}), outside(solve.outside);
        require_index(solve.number, plan_.scalars.size(), "scalar");
      }
    }
    require(program.errors.empty() || int(program.errors.size()) == plan_.fields, "error estimate");
    for (int local : program.errors) place({true, local});
  }

  void place(Place at) { require_index(at.index, at.local ? plan_.locals : plan_.rows(), "row"); }
  void formula(int index) { require_index(index, plan_.formulas.size(), "formula"); }

 private:
  void outside(const std::array<int, 2>& formulas) {
    for (int side : {0, 1}) {
      if (plan_.walls[side] == Edge::kValue) formula(formulas[side]);
    }
  }

  void pass(Pass& pass) {
    require_index(pass.margin, kMostRows * 16, "margin");
    require_index(pass.registers, kMostRows, "count of registers");
    for (const Tap& tap : pass.taps) {
      place(tap.source), outside(tap.outside);
      if (tap.convolver != -1) require_index(tap.convolver, plan_.convolvers.size(), "convolver");
    }
    for (const Binding& binding : pass.bindings) {
      place(binding.place);
      require(-1 <= binding.shift && binding.shift <= 1, "shift");
      if (binding.shift) require_index(binding.tap, pass.taps.size(), "tap");
    }
    code(pass.code, pass.registers + pass.bindings.size(), &pass, false);
  }

  Plan& plan_;
};

void note_halos(Plan& plan, Sweep& sweep) {
  std::vector<int> unused = plan.wholes;
  for (Pass& pass : sweep.passes) {
    sweep.has_halos |= pass.margin > 0;
    for (Tap& tap : pass.taps) {
      if (tap.convolver < 0) continue;
      sweep.has_halos = true;
      if (tap.source.local || pass.margin > 0 || plan.chunk < kLongChunk ||
          !WholeRow::suits(*plan.convolvers[tap.convolver], plan.chunk)) {
        continue;
      }
      tap.whole = std::find(unused.begin(), unused.end(), tap.convolver) - unused.begin();
      if (tap.whole == int(unused.size())) plan.wholes.push_back(tap.convolver), unused.emplace_back();
      unused[tap.whole] = -1;
    }
  }
}

}  // namespace

void Plan::finish() {
  require(0 < n && n < kMostNodes && 0 < chunk && chunk < kMostNodes && 0 <= reach && dx > 0, "grid");
  require((walls[0] == Edge::kPeriodic) == (walls[1] == Edge::kPeriodic), "boundary");
  require(0 < fields && fields < kMostRows && 2 <= banks.size() && banks.size() < 16, "count of fields");
  require_index(work_rows, kMostRows, "count of rows");
  require_index(locals, kMostRows, "count of rows");
  require(scalars.size() >= kFirstInput && 0 < order && order < 8, "scheme");
  require(!first.sweeps.empty() && !step.sweeps.empty(), "scheme");
  reach = std::min(reach, n);
  std::vector<bool> taken(banks.size());
  for (const Bank& bank : banks) {
    require_index(bank.source, banks.size(), "bank");
    require(!taken[bank.source], "bank");
    taken[bank.source] = true;
  }
  for (const auto& convolver : convolvers) require(bool(convolver), "convolver");
  for (const Function& function : functions) {
    require(
        function.address || (function.arity == 1 && function.breaks.size() > 1 && rising(function.breaks) &&
                             function.coefficients.size() == 4 * (function.breaks.size() - 1)),
        "table");
  }
  for (const Lookup& lookup : lookups) {
    require_index(lookup.store, stores.size(), "store");
    require_index(lookup.time, scalars.size(), "scalar");
    require(!lookup.edges.empty() && rising(lookup.edges) && lookup.edges[0] >= 0 &&
                lookup.density.size() == kLegendreTerms * (lookup.edges.size() - 1),
            "delay");
  }
  for (const Echo& echo : echoes) require(echo.after > 0 && 0 < echo.level && echo.level < 64, "echo");
  for (const Switch& each : switches) require_index(each.phase, scalars.size(), "scalar");

  Checker check(*this);
  for (Formula& formula : formulas) {
    require(!formula.code.empty() && formula.registers < kMostRows, "formula");
    check.code(formula.code, formula.registers, nullptr, false);
  }
  for (const auto& [row, formula] : fixed_rows) check.place({false, row}), check.formula(formula);
  for (const Store& store : stores) check.formula(store.rest);
  for (Code* code : {&settle, &tick}) check.code(*code, scalars.size(), nullptr, true);
  for (Program* program : {&record, &first, &step}) {
    check.program(*program);
    for (Sweep& sweep : program->sweeps) note_halos(*this, sweep);
  }
}

}  // namespace wavecore
