#include "program/plan.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "dispatch.hpp"
#include "operators/grid_operator.hpp"
#include "program/row_loops.hpp"

namespace wavecore {

WAVECORE_DISPATCH(PointwiseLoops, pointwise_loops)
WAVECORE_DISPATCH(RowLoops, row_loops)

namespace {

// Far beyond any real plan, and small enough that no product of sizes overflows.
constexpr Index kMostRows = 1 << 16, kMostNodes = Index(1) << 36;

void require(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(std::string("The plan has a bad ") + what + ".");
}

void require_index(Index index, Index size, const char* what) { require(0 <= index && index < size, what); }

bool rising(const std::vector<double>& values) {
  return std::all_of(values.begin(), values.end(), [](double value) { return std::isfinite(value); }) &&
         std::is_sorted(values.begin(), values.end());
}

// Checks the parts of a plan that hold code, and fills in the members that Python leaves out.
class Checker {
 public:
  explicit Checker(Plan& plan) : plan_(plan) {}

  // `pass` is null for formulas and scalar code.
  void code(Code& code, int slots, const Pass* pass, bool scalar) {
    std::vector<bool> convolved(pass ? pass->halo_reads.size() : 0);
    for (Instruction& line : code) {
      require_index(line.operands, kMostOperands + 1, "count of operands");
      require_index(line.out, slots, "slot");
      for (int k = 0; k < line.operands; ++k) require_index(line.in[k], slots, "slot");
      for (int slot : line.scalars) require_index(slot, plan_.scalars.size(), "scalar");
      line.loop = pointwise_loops().find(line.op, line.operands, line.detail, scalar);
      if (pass && line.out >= pass->registers) {
        const Binding& target = pass->bindings[line.out - pass->registers];
        require(!target.is_shifted() && (target.place.local || pass->margin + pass->margin_y == 0),
                "destination");
        require(line.loop || line.op == op_call, "destination");
      }
      if (line.op == op_call) {
        require_index(line.detail, plan_.functions.size(), "function");
        require(line.operands == plan_.functions[line.detail].arity, "call");
      } else if (line.op == op_convolve && pass) {
        require_index(line.detail, pass->halo_reads.size(), "halo read");
        require(pass->halo_reads[line.detail].convolver >= 0 && !convolved[line.detail], "convolution");
        convolved[line.detail] = true;
      } else if (line.op == op_stayers && pass && !plan_.plane) {
        require_index(line.detail, plan_.convolvers.size(), "convolver");
        require(line.operands == 1 && line.in[0] != line.out, "stayers");
      } else if (line.op == op_nine_point && pass && plan_.plane) {
        require_index(line.detail, pass->halo_reads.size(), "halo read");
      } else if (line.op == op_given && !pass && !scalar && plan_.plane) {
        place({false, line.detail});
      } else if (line.op == op_lookup && pass) {
        require_index(line.detail, plan_.lookups.size(), "lookup");
        // Its slot may come to point at a record, so nothing else may write there.
        const auto shares_slot = [&](const Instruction& other) { return other.out == line.out; };
        require(std::count_if(code.begin(), code.end(), shares_slot) == 1, "lookup");
      } else if (line.op == op_position && !scalar) {
        require_index(line.detail, (plan_.plane ? 2 : 1) * kPositions, "position");
      } else {
        require(line.loop, "instruction");
      }
    }
  }

  void program(Program& program) {
    TilePhase* last = nullptr;
    for (Phase& phase : program.phases) {
      if (auto* tiles = std::get_if<TilePhase>(&phase)) {
        tile_phase(*(last = tiles));
      } else {
        require(last, "order of phases");
        operator_phase(std::get<OperatorPhase>(phase), *last);
      }
    }
    if (last) last->is_last = true;
    const std::size_t estimates = program.errors.size(), small = program.small_values.size();
    require(estimates + small == 0 || estimates == plan_.fields + small, "error estimate");
    for (SmallValues each : program.small_values) require_index(each.field, plan_.fields, "field");
    for (int local : program.errors) place({true, local});
  }

  void place(Place at) { require_index(at.number, at.local ? plan_.locals : plan_.rows(), "row"); }
  void formula(int index) { require_index(index, plan_.formulas.size(), "formula"); }

 private:
  void tile_phase(TilePhase& phase) {
    for (Pass& each : phase.passes) {
      pass(each);
      each.is_first = &each == &phase.passes[0];
      phase.has_halos |= each.margin > 0;
      for (const HaloRead& read : each.halo_reads) phase.has_halos |= read.convolver >= 0;
    }
    for (const Export& copy : phase.exports) place({true, copy.local}), place({false, copy.row});
  }

  void operator_phase(OperatorPhase& phase, TilePhase& source) {
    for (const Operand& operand : phase.operands) {
      place({true, operand.local}), place({false, operand.row});
      for (int slot : operand.scalars) require_index(slot, plan_.scalars.size(), "scalar");
      for (int each : operand.formulas) formula(each);
    }
    phase.instance = make_operator(plan_, phase);
    if (ChunkHook* hook = phase.instance->hook()) {
      source.hooks.push_back(hook);
    } else {
      for (const Operand& operand : phase.operands) source.exports.push_back({operand.local, operand.row});
    }
  }

  void pass(Pass& pass) {
    require_index(pass.margin, kMostRows * 16, "margin");
    require_index(pass.margin_y, plan_.plane ? kMostRows : 1, "margin");
    require_index(pass.registers, kMostRows, "count of registers");
    for (const HaloRead& read : pass.halo_reads) {
      place(read.source), formula(read.outside[0]), formula(read.outside[1]);
      for (int side : {0, 1})
        require((read.walls[side] == Edge::kPeriodic) == (plan_.walls[side] == Edge::kPeriodic), "boundary");
      if (read.convolver == -1) continue;
      require_index(read.convolver, plan_.plane ? plan_.plane->convolvers.size() : plan_.convolvers.size(),
                    "convolver");
      require(!plan_.plane || (!read.source.local && pass.margin + pass.margin_y == 0), "convolution");
    }
    for (const Binding& binding : pass.bindings) {
      place(binding.place);
      require(std::abs(binding.shift) <= 1 && std::abs(binding.shift_y) <= bool(plan_.plane), "shift");
      pass.has_shifts |= binding.is_shifted();
      if (binding.shift) require_index(binding.halo_read, pass.halo_reads.size(), "halo read");
    }
    code(pass.code, pass.registers + pass.bindings.size(), &pass, false);
    for (const Instruction& line : pass.code) {
      if (line.out >= pass.registers) pass.written.push_back(line.out);
    }
  }

  Plan& plan_;
};

void check_rectangle(const Plan& plan, const Rectangle& map) {
  require(0 < map.ny && map.ny <= plan.n && plan.n % (kGrain * map.ny) == 0 && 0 < map.nx &&
              map.nx <= plan.n / map.ny && map.dy > 0,
          "map");
  require((map.walls[0] == Edge::kPeriodic) == (map.walls[1] == Edge::kPeriodic), "boundary");
  require(plan.chunk % kBlockGrain == 0 && plan.chunk <= kMostBlockColumns && map.chunk % kBlockGrain == 0 &&
              0 < map.chunk && map.chunk <= kMostBlockRows,
          "block");
  require(map.land.empty() || (Index(map.land.size()) == map.nx * map.ny &&
                               *std::max_element(map.land.begin(), map.land.end()) == 1),
          "mask");
  for (const auto& convolver : map.convolvers)
    require(convolver && convolver->nx() == map.nx && convolver->ny() == map.ny, "convolver");
}

}  // namespace

void Plan::finish() {
  require(0 < n && n < kMostNodes && 0 < chunk && chunk < kMostNodes && 0 <= reach && dx > 0, "grid");
  require((walls[0] == Edge::kPeriodic) == (walls[1] == Edge::kPeriodic), "boundary");
  if (plane) check_rectangle(*this, *plane);
  require(0 < fields && fields < kMostRows && 2 <= banks.size() && banks.size() < kMostBanks,
          "count of fields");
  require_index(work_rows, kMostRows, "count of rows");
  require_index(locals, kMostRows, "count of rows");
  require(scalars.size() >= kFirstInput && 0 <= order && order < 8, "scheme");
  require(!programs[on_restart].phases.empty() && !programs[on_step].phases.empty(), "scheme");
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
  for (const Echo& echo : echoes) require(echo.after > 0 && 0 <= echo.level && echo.level < 64, "echo");
  for (const Switch& each : switches) require_index(each.marker, scalars.size(), "scalar");

  Checker check(*this);
  for (Formula& formula : formulas) {
    require(!formula.code.empty() && formula.registers < kMostRows, "formula");
    check.code(formula.code, formula.registers, nullptr, false);
  }
  for (const auto* pairs : {&fixed_rows, &resting_rows}) {
    for (const auto& [row, formula] : *pairs) check.place({false, row}), check.formula(formula);
  }
  for (const Arrival& each : arrivals) {
    check.place({false, each.source});
    require(rows() - work_rows <= each.row && each.row <= rows() - kArrivalSamples, "arrival");
  }
  require(programs.size() == kTriggers + events.size(), "count of programs");
  for (const Event& each : events) {
    require(!each.fields.empty() && -1 <= each.condition && each.condition < int(scalars.size()), "event");
    for (int field : each.fields) require_index(field, fields, "field");
    for (const auto& sides : each.comparisons) {
      for (int slot : sides) require_index(slot, scalars.size(), "scalar");
    }
  }
  require(int(rest.size()) == fields, "rest state");
  for (const Rest& each : rest) check.formula(each.formula);
  for (int formula : pulse_tests) check.formula(formula);
  for (const Probe& probe : probes) check.place({false, probe.flaw}), check.place({false, probe.size});
  if (pulse_row != -1) check.place({false, pulse_row});
  for (const Store& store : stores) check.formula(store.rest);
  for (Code* code : {&parameter_code, &step_code}) check.code(*code, scalars.size(), nullptr, true);
  for (Program& program : programs) check.program(program);
}

}  // namespace wavecore
