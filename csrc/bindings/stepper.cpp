#include "time/stepper.hpp"

#include <algorithm>

#include "bindings/plan.hpp"

namespace wavecore {
namespace {

// Short enough that Ctrl-C feels immediate.
constexpr double kSlice = 0.05;

bool has_underflowed(const Stepper& stepper) {
  const std::vector<Trough>& troughs = stepper.troughs();
  return std::any_of(troughs.begin(), troughs.end(), [](Trough each) { return each.start < kForever; });
}

// Calls watch(steps left, limit) between slices, and also at the end if a field has underflowed.
int advance(Stepper& stepper, Index count, double limit, const py::object& watch) {
  for (;;) {
    Status status;
    {
      py::gil_scoped_release release;
      status = stepper.advance(count, limit, kSlice);
    }
    const bool due = status == Status::kPaused || (status == Status::kDone && has_underflowed(stepper));
    if (due && !watch.is_none()) watch(count, limit);
    if (status != Status::kPaused) return int(status);
    if (PyErr_CheckSignals()) throw py::error_already_set();
  }
}

int sample(Stepper& stepper, double when, double limit, py::array_t<double, 0> out) {
  if (out.ndim() != 2 || out.shape(1) != stepper.plan().n || out.shape(0) > stepper.plan().fields ||
      (out.shape(1) > 1 && out.strides(1) != 8) || !(out.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_)) {
    throw py::value_error("A frame is an aligned array of fields by nodes.");
  }
  const Frame frame{out.mutable_data(), int(out.shape(0)), out.strides(0) / 8};
  py::gil_scoped_release release;
  return int(stepper.sample(when, limit, kSlice, frame));
}

py::array bank(const py::object& self, int index) {
  const Stepper& stepper = self.cast<const Stepper&>();
  stepper.check_idle();
  if (index < 0 || index >= int(stepper.plan().banks.size())) throw py::index_error("No such bank.");
  const Fields& fields = stepper.fields();
  return py::array_t<double>({Index(fields.plan.fields), fields.plan.n}, {fields.stride * 8, Index(8)},
                             fields.row(index, 0), self);
}

py::list records(const py::object& self, int store) {
  const Stepper& stepper = self.cast<const Stepper&>();
  stepper.check_idle();
  if (store < 0 || store >= int(stepper.plan().stores.size())) throw py::index_error("No such store.");
  py::list rows;
  for (Index k = 0; k < stepper.history().records(store); ++k) {
    rows.append(py::array_t<double>(stepper.plan().n, stepper.history().record(store, k), self));
  }
  return rows;
}

}  // namespace

void bind_stepper(py::module_& module) {
  using namespace pybind11::literals;
  using Unlocked = py::call_guard<py::gil_scoped_release>;
  using Numbers = std::vector<double>;

  module.attr("MOST_TERMS") = kMostTerms;
  module.attr("MOST_INNER_TERMS") = kMostInnerTerms;
  module.attr("MOST_FACTORS") = kMostFactors;
  py::register_exception<Busy>(module, "Busy", PyExc_RuntimeError);

  py::class_<Stepper, std::shared_ptr<Stepper>>(module, "Stepper")
      .def(py::init([](py::tuple plan, int tracked, int follow, bool leftward, int threads) {
             Plan parts = read_plan(plan);
             py::gil_scoped_release release;
             return std::make_shared<Stepper>(std::move(parts), Tracking{tracked, follow, leftward}, threads);
           }),
           "plan"_a, "tracked"_a, "follow"_a, "leftward"_a, "threads"_a)
      .def(
          "configure",
          [](Stepper& self, const Numbers& inputs, py::tuple rules) {
            const StepRules parts = read_rules(rules);
            py::gil_scoped_release release;
            self.configure(inputs, parts);
          },
          "inputs"_a, "rules"_a)
      .def(
          "set_ground",
          [](Stepper& self, const Numbers& poorest, const std::vector<bool>& fields,
             const std::vector<bool>& stores) { self.set_ground({poorest, fields, stores}); },
          "poorest"_a, "changing_fields"_a, "changing_stores"_a, Unlocked())
      .def(
          "lay_out_history",
          [](Stepper& self, const Numbers& times, const Numbers& opens, const std::vector<Index>& records,
             const std::vector<Index>& capacity) { self.lay_out_history(times, opens, records, capacity); },
          "times"_a, "opens"_a, "records"_a, "capacity"_a, Unlocked())
      .def(
          "begin",
          [](Stepper& self, Index low, Index high, int smoothness) { self.begin({low, high}, smoothness); },
          "low"_a, "high"_a, "smoothness"_a, Unlocked())
      .def(
          "before_change", [](Stepper& self) { self.before_change(); }, Unlocked())
      .def(
          "after_change",
          [](Stepper& self, Index low, Index high, int smoothness) {
            self.after_change({low, high}, smoothness);
          },
          "low"_a, "high"_a, "smoothness"_a, Unlocked())
      .def("advance", &advance, "count"_a, "limit"_a, "watch"_a = py::none())
      .def("sample", &sample, "when"_a, "limit"_a, "out"_a.noconvert())
      .def(
          "track", [](Stepper& self) { return self.track(); }, Unlocked())
      .def(
          "ledger", [](Stepper& self) { return self.ledger(); }, Unlocked())
      .def(
          "restore", [](Stepper& self, const Ledger& ledger) { self.restore(ledger); }, "ledger"_a,
          Unlocked())
      .def("bank", &bank, "index"_a)
      .def("records", &records, "store"_a)
      .def_property_readonly("carried_banks",
                             [](const Stepper& self) {
                               std::vector<int> banks;
                               for (std::size_t bank = 0; bank < self.plan().banks.size(); ++bank) {
                                 if (self.plan().banks[bank].carried) banks.push_back(bank);
                               }
                               return banks;
                             })
      .def_property_readonly("has_underflowed", &has_underflowed)
      .def_property_readonly("troughs",
                             [](const Stepper& self) {
                               std::vector<std::pair<double, double>> times;
                               for (Trough each : self.troughs()) times.emplace_back(each.start, each.end);
                               return times;
                             })
      .def_property_readonly("t", [](const Stepper& self) { return self.t(); })
      .def_property_readonly("steps", [](const Stepper& self) { return self.steps(); })
      .def_property_readonly("shared_seconds", [](const Stepper& self) { return self.shared_seconds(); })
      .def_property_readonly("offset", [](const Stepper& self) { return self.fields().offset; })
      .def_property_readonly(
          "awake",
          [](const Stepper& self) { return std::pair(self.fields().awake.begin, self.fields().awake.end); })
      .def_property_readonly("failure", [](const Stepper& self) {
        const Failure failure = self.failure();
        return std::tuple(failure.t, failure.x, failure.field);
      });
}

}  // namespace wavecore
