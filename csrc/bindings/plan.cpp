// Reads the named tuples of wavecore/_plan/layout.py into a Plan.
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
void read(py::handle source, Instruction& line);

#define WAVECORE_STRUCTURES(X)                                    \
  X(Place, it.local, it.index)                                    \
  X(Tap, it.source, it.convolver, it.outside)                     \
  X(Binding, it.place, it.shift, it.tap)                          \
  X(Formula, it.registers, it.code)                               \
  X(Pass, it.margin, it.registers, it.bindings, it.taps, it.code) \
  X(Export, it.local, it.row)                                     \
  X(Solve, it.local, it.row, it.number, it.outside)               \
  X(Sweep, it.passes, it.exports, it.solves)                      \
  X(Program, it.sweeps, it.errors, it.error_order)                \
  X(Store, it.span, it.rest)                                      \
  X(Lookup, it.store, it.time, it.early, it.edges, it.density)    \
  X(Echo, it.after, it.level)                                     \
  X(Switch, it.phase, it.jumps)                                   \
  X(Bank, it.carried, it.slope, it.source)                        \
  X(Function, it.breaks, it.coefficients, it.address, it.arity, it.takes_data, it.data)

#define WAVECORE_DECLARE_READER(Type, ...) void read(py::handle source, Type& it);
WAVECORE_STRUCTURES(WAVECORE_DECLARE_READER)

template <class Item>
void read(py::handle source, std::vector<Item>& items) {
  for (py::handle item : source) read(item, items.emplace_back());
}

template <class... Members>
void read_members(py::handle source, Members&... members) {
  const auto values = source.cast<py::tuple>();
  if (values.size() != sizeof...(members)) throw py::value_error("A part of the plan has the wrong length.");
  std::size_t next = 0;
  (read(py::object(values[next++]), members), ...);
}

#define WAVECORE_DEFINE_READER(Type, ...) \
  void read(py::handle source, Type& it) { read_members(source, __VA_ARGS__); }
WAVECORE_STRUCTURES(WAVECORE_DEFINE_READER)

void read(py::handle source, std::vector<double>& values) {
  const auto array = source.cast<Array>();
  values.assign(array.data(), array.data() + array.size());
}

void read(py::handle source, std::shared_ptr<const Convolver>& convolver) {
  convolver = source.cast<std::shared_ptr<Convolver>>();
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
  std::string op;
  std::vector<int> in, scalars;
  line = {};
  read_members(source, op, line.out, line.detail, in, scalars);
  if (in.size() > kMostOperands || scalars.size() > kMostOperands)
    throw py::value_error("Too many operands.");
  line.op = Op(position(op, kOps));
  line.operands = in.size();
  std::copy(in.begin(), in.end(), line.in);
  std::copy(scalars.begin(), scalars.end(), line.scalars);
}

}  // namespace

Plan read_plan(py::handle source) {
  static const char* const kWalls[] = {"noflux", "periodic", "extend", "value"};
  Plan it{};
  std::array<std::string, 2> walls;
  read_members(source, it.n, it.x0, it.dx, walls, it.chunk, it.reach, it.fields, it.work_rows, it.locals,
               it.banks, it.convolvers, it.functions, it.formulas, it.fixed_rows, it.scalars, it.settle,
               it.tick, it.record, it.first, it.step, it.records_apart, it.stores, it.lookups, it.echoes,
               it.switches, it.order, it.history_bytes);
  for (int side : {0, 1}) it.walls[side] = Edge::Kind(position(walls[side], kWalls));
  return it;
}

}  // namespace wavecore
