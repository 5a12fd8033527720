// Reads the named tuples of wavecore/_plan/layout.py into a Plan. Members are matched by name.
#include "bindings/plan.hpp"

#include <string>

namespace wavecore {
namespace {

template <class Value>
void read(py::handle source, Value& value) {
  value = source.cast<Value>();
}
void read(py::handle source, std::vector<double>& values);
void read(py::handle source, std::shared_ptr<const Convolver>& convolver);
void read(py::handle source, std::shared_ptr<const PlaneConvolver>& convolver);
void read(py::handle source, std::vector<std::uint8_t>& bytes);
void read(py::handle source, std::optional<Rectangle>& map);
void read(py::handle source, std::array<Edge::Kind, 2>& walls);
void read(py::handle source, Instruction& line);
void read(py::handle source, Phase& phase);
void read(py::handle source, std::vector<Program>& programs);

// Each structure, with the members that Python gives.
// clang-format off
#define WAVECORE_STRUCTURES(X, M)                                                                  \
  X(Place, M(local) M(number))                                                                     \
  X(HaloRead, M(source) M(convolver) M(outside) M(mirrored) M(deserted) M(walls))                  \
  X(Binding, M(place) M(shift) M(halo_read) M(shift_y))                                            \
  X(Formula, M(registers) M(code))                                                                 \
  X(Pass, M(margin) M(registers) M(bindings) M(halo_reads) M(code) M(margin_y))                    \
  X(Export, M(local) M(row))                                                                       \
  X(TilePhase, M(passes) M(exports))                                                               \
  X(Operand, M(local) M(row) M(scalars) M(formulas))                                               \
  X(OperatorPhase, M(kind) M(operands))                                                            \
  X(SmallValues, M(field) M(delayed))                                                              \
  X(Program, M(phases) M(errors) M(error_order) M(error_constant) M(small_values))                 \
  X(Rest, M(formula) M(varies_in_x) M(varies_in_t))                                                \
  X(Store, M(span) M(rest) M(detail))                                                              \
  X(Lookup, M(store) M(time) M(early) M(edges) M(density) M(extrapolates))                         \
  X(Echo, M(after) M(level))                                                                       \
  X(Switch, M(marker) M(jumps))                                                                    \
  X(Probe, M(flaw) M(size) M(span))                                                                \
  X(Arrival, M(source) M(row) M(level))                                                            \
  X(Event, M(fields) M(moves_rest) M(condition) M(comparisons))                                    \
  X(Timetable, M(at) M(every) M(origin) M(first) M(last))                                          \
  X(Bank, M(carried) M(slope) M(source))                                                           \
  X(Function, M(breaks) M(coefficients) M(address) M(arity) M(takes_data) M(data))                 \
  X(StepRules, M(dt) M(rtol) M(first) M(longest) M(growth))                                        \
  X(Rectangle, M(nx) M(ny) M(y0) M(dy) M(walls) M(chunk) M(land) M(convolvers))                    \
  X(Plan, M(n) M(x0) M(dx) M(walls) M(chunk) M(reach) M(fields) M(work_rows) M(locals) M(banks)    \
          M(convolvers) M(functions) M(formulas) M(fixed_rows) M(scalars) M(parameter_code)        \
          M(step_code) M(programs) M(records_apart) M(rest) M(stores) M(lookups) M(echoes)         \
          M(switches) M(pulse_tests) M(order) M(history_bytes) M(plane) M(resting_rows) M(arrivals) \
          M(events) M(probes) M(pulse_row))
// clang-format on

#define WAVECORE_READ_MEMBER(name) read(source.attr(#name), it.name);
#define WAVECORE_DECLARE_READER(Type, ...) void read(py::handle source, Type& it);
WAVECORE_STRUCTURES(WAVECORE_DECLARE_READER, WAVECORE_READ_MEMBER)

template <class Item>
void read(py::handle source, std::vector<Item>& items) {
  for (py::handle item : source) read(item, items.emplace_back());
}

#define WAVECORE_DEFINE_READER(Type, members) \
  void read(py::handle source, Type& it) { members }
WAVECORE_STRUCTURES(WAVECORE_DEFINE_READER, WAVECORE_READ_MEMBER)

void read(py::handle source, std::vector<double>& values) {
  const auto array = source.cast<Array>();
  values.assign(array.data(), array.data() + array.size());
}

void read(py::handle source, std::shared_ptr<const Convolver>& convolver) {
  convolver = source.cast<std::shared_ptr<Convolver>>();
}

void read(py::handle source, std::shared_ptr<const PlaneConvolver>& convolver) {
  convolver = source.cast<std::shared_ptr<PlaneConvolver>>();
}

void read(py::handle source, std::vector<std::uint8_t>& bytes) {
  const auto array = source.cast<py::array_t<std::uint8_t, py::array::c_style | py::array::forcecast>>();
  bytes.assign(array.data(), array.data() + array.size());
}

void read(py::handle source, std::optional<Rectangle>& map) {
  if (!source.is_none()) read(source, map.emplace());
}

template <std::size_t kCount>
int position(const std::string& name, const char* const (&names)[kCount]) {
  for (std::size_t k = 0; k < kCount; ++k) {
    if (name == names[k]) return k;
  }
  throw py::value_error("The plan names '" + name + "', which the core does not know.");
}

void read(py::handle source, Instruction& line) {
#define WAVECORE_NAME(name, ...) #name,
#define WAVECORE_BARE_NAME(name) #name,
  static const char* const kOps[] = {WAVECORE_POINTWISE(WAVECORE_NAME) WAVECORE_FUSED(WAVECORE_BARE_NAME)
                                         WAVECORE_PLACED(WAVECORE_BARE_NAME)};
  const auto in = source.attr("operands").cast<std::vector<int>>();
  const auto scalars = source.attr("scalars").cast<std::vector<int>>();
  line = {};
  read(source.attr("out"), line.out), read(source.attr("detail"), line.detail);
  if (in.size() > kMostOperands || scalars.size() > kMostOperands)
    throw py::value_error("Too many operands.");
  line.op = Op(position(source.attr("op").cast<std::string>(), kOps));
  line.operands = in.size();
  std::copy(in.begin(), in.end(), line.in);
  std::copy(scalars.begin(), scalars.end(), line.scalars);
}

void read(py::handle source, std::array<Edge::Kind, 2>& walls) {
  static const char* const kWalls[] = {"noflux", "periodic", "extend", "value"};
  const auto names = source.cast<std::array<std::string, 2>>();
  for (int side : {0, 1}) walls[side] = Edge::Kind(position(names[side], kWalls));
}

void read(py::handle source, Phase& phase) {
  if (py::hasattr(source, "passes")) return read(source, phase.emplace<TilePhase>());
  read(source, phase.emplace<OperatorPhase>());
}

// A trigger that Python leaves out has an empty program. Those of events have numbers for names, and come in
// order.
void read(py::handle source, std::vector<Program>& programs) {
  static const char* const kNames[] = {WAVECORE_TRIGGERS(WAVECORE_BARE_NAME)};
  programs.resize(kTriggers);
  for (const auto& [trigger, program] : source.cast<py::dict>()) {
    if (py::isinstance<py::str>(trigger)) {
      read(program, programs[position(trigger.cast<std::string>(), kNames)]);
    } else {
      read(program, programs.emplace_back());
    }
  }
}

}  // namespace

Plan read_plan(py::handle source) {
  Plan plan{};
  read(source, plan);
  return plan;
}

std::vector<Timetable> read_timetables(py::handle source) {
  std::vector<Timetable> timetables;
  read(source, timetables);
  return timetables;
}

StepRules read_rules(py::handle source) {
  StepRules rules;
  read(source, rules);
  return rules;
}

}  // namespace wavecore
