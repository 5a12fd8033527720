#include "time/stepper.hpp"

#include <algorithm>
#include <optional>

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
  const Domain& domain = *stepper.fields().domain;
  const int last = stepper.plan().plane ? 2 : 1;
  if (out.ndim() != last + 1 || out.shape(last) != domain.nx || (last == 2 && out.shape(1) != domain.ny) ||
      out.shape(0) > stepper.plan().fields || (domain.nx > 1 && out.strides(last) != 8) ||
      !(out.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_)) {
    throw py::value_error("A frame is an aligned array of fields by nodes.");
  }
  const Frame frame{out.mutable_data(), int(out.shape(0)), out.strides(0) / 8, out.strides(last - 1) / 8};
  py::gil_scoped_release release;
  return int(stepper.sample(when, limit, kSlice, frame));
}

// A view of one row in the grid's shape, or of `count` rows that follow one another.
py::array view(const py::object& self, double* row, std::optional<Index> count = {}) {
  const Fields& fields = self.cast<const Stepper&>().fields();
  std::vector<Index> shape, strides;
  if (count) shape.push_back(*count), strides.push_back(fields.stride * 8);
  if (fields.plan.plane) shape.push_back(fields.domain->ny), strides.push_back(fields.domain->pitch * 8);
  shape.push_back(fields.domain->nx), strides.push_back(8);
  return py::array_t<double>(shape, strides, row, self);
}

py::array bank(const py::object& self, int index) {
  const Stepper& stepper = self.cast<const Stepper&>();
  stepper.check_idle();
  if (index < 0 || index >= int(stepper.plan().banks.size())) throw py::index_error("No such bank.");
  return view(self, stepper.fields().row(index, 0), stepper.plan().fields);
}

py::array work_row(const py::object& self, int number) {
  const Stepper& stepper = self.cast<const Stepper&>();
  stepper.check_idle();
  const int rows = stepper.plan().rows();
  if (number < rows - stepper.plan().work_rows || number >= rows) throw py::index_error("No such row.");
  return view(self, stepper.fields().rows[number]);
}

// Each as the beginning and end of its columns, and then of its lines.
std::vector<std::array<Index, 4>> awake_chunks(const Stepper& stepper) {
  stepper.check_idle();
  std::vector<std::array<Index, 4>> chunks;
  for (const Box box : stepper.fields().domain->awake_chunks())
    chunks.push_back({box.x.begin, box.x.end, box.y.begin, box.y.end});
  return chunks;
}

// What `after_change` takes to wake no more than it must.
std::pair<Index, Index> awake(const Stepper& stepper) {
  const Domain& domain = *stepper.fields().domain;
  if (stepper.plan().plane) return {0, domain.all_awake() ? stepper.plan().n : 1};
  const Span span = static_cast<const Line&>(domain).awake();
  return {span.begin, span.end};
}

// The rows of each arrival: its times, and then its earlier samples.
std::vector<std::vector<py::array>> arrival_rows(const py::object& self) {
  std::vector<std::vector<py::array>> all;
  for (const Arrival& arrival : self.cast<const Stepper&>().plan().arrivals) {
    std::vector<py::array>& rows = all.emplace_back();
    for (int k = 0; k < kArrivalSamples; ++k) rows.push_back(work_row(self, arrival.row + k));
  }
  return all;
}

// The first cell that a window has left, and the times of each arrival from there on.
std::pair<Index, std::vector<py::array_t<double>>> swept(const Stepper& stepper) {
  stepper.check_idle();
  std::vector<py::array_t<double>> all;
  for (std::size_t k = 0; k < stepper.plan().arrivals.size(); ++k) {
    const std::vector<double>& times = stepper.arrivals().swept(k);
    all.emplace_back(times.size(), times.data());
  }
  return {stepper.arrivals().first_swept(), all};
}

py::array_t<double> event_log(const Stepper& stepper) {
  stepper.check_idle();
  const std::vector<double>& log = stepper.events().log();
  return py::array_t<double>({Index(log.size() / 2), Index(2)}, log.data());
}

py::list records(const py::object& self, int store) {
  const Stepper& stepper = self.cast<const Stepper&>();
  stepper.check_idle();
  if (store < 0 || store >= int(stepper.plan().stores.size())) throw py::index_error("No such store.");
  py::list rows;
  for (Index k = 0; k < stepper.history().records(store); ++k) {
    rows.append(view(self, stepper.history().record(store, k)));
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
  module.attr("ARRIVAL_SAMPLES") = kArrivalSamples;
  py::register_exception<Busy>(module, "Busy", PyExc_RuntimeError);

  py::class_<Stepper, std::shared_ptr<Stepper>>(module, "Stepper")
      .def(py::init([](py::tuple plan, int tracked, int follow, bool leftward, int threads, int first_sum,
                       const std::vector<std::vector<int>>& sums) {
             Plan parts = read_plan(plan);
             py::gil_scoped_release release;
             return std::make_shared<Stepper>(
                 std::move(parts), Tracking{tracked, follow, leftward, {first_sum, sums}}, threads);
           }),
           "plan"_a, "tracked"_a, "follow"_a, "leftward"_a, "threads"_a, "first_sum"_a = 0,
           "sums"_a = py::list())
      .def(
          "configure",
          [](Stepper& self, const Numbers& inputs, py::tuple rules) {
            const StepRules parts = read_rules(rules);
            py::gil_scoped_release release;
            self.configure(inputs, parts);
          },
          "inputs"_a, "rules"_a)
      .def(
          "set_event_times",
          [](Stepper& self, py::list timetables) {
            std::vector<Timetable> parts = read_timetables(timetables);
            py::gil_scoped_release release;
            self.set_event_times(std::move(parts));
          },
          "timetables"_a)
      .def("event_log", &event_log)
      .def_property_readonly("acts", [](const Stepper& self) { return self.events().log().size() / 2; })
      .def(
          "set_ground",
          [](Stepper& self, const std::vector<std::tuple<double, double, bool, bool>>& heights,
             const std::vector<bool>& fields, const std::vector<bool>& stores) {
            Ground ground{{}, fields, stores};
            for (const auto& [poorest, usual, lasting, endless] : heights)
              ground.heights.push_back({poorest, usual, lasting, endless});
            self.set_ground(std::move(ground));
          },
          "heights"_a, "changing_fields"_a, "changing_stores"_a, Unlocked())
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
      .def("work_row", &work_row, "number"_a)
      .def("awake_chunks", &awake_chunks)
      .def("arrival_rows", &arrival_rows)
      .def("swept", &swept)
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
      .def_property_readonly("offset", [](const Stepper& self) { return self.offset(); })
      .def_property_readonly("awake", &awake)
      .def_property_readonly("everywhere",
                             [](const Stepper& self) { return std::pair(Index(0), self.plan().n); })
      .def_property_readonly("failed_event", [](const Stepper& self) { return self.failure().event; })
      .def_property_readonly("failure", [](const Stepper& self) {
        const Failure failure = self.failure();
        return std::tuple(failure.t, failure.x, failure.y, failure.field);
      });
}

}  // namespace wavecore
