// The functions behind wavecore/include/wavecore.h. No C++ exception may leave them.
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <memory>
#include <optional>

#include "bindings/bindings.hpp"
#include "operators/convolution/convolution.hpp"
#include "operators/pyramid/map_convolution.hpp"
#include "time/stepper.hpp"
#include "wavecore.h"

namespace wavecore {
namespace {

// An engine's current stepper. A change of parameters may replace it, and open handles must follow.
class CurrentStepper {
 public:
  CurrentStepper(int fields, double dx) : fields(fields), dx(dx) {}

  void attach(std::shared_ptr<Stepper> stepper) {
    if (!stepper || fields > stepper->plan().fields) throw py::value_error("The stepper has too few fields.");
    std::atomic_store(&stepper_, std::move(stepper));
  }
  std::shared_ptr<Stepper> stepper() const { return std::atomic_load(&stepper_); }

  const int fields;  // the user's; hidden ones follow them
  const double dx;

 private:
  std::shared_ptr<Stepper> stepper_;
};

struct SimulationHandle : wavecore_simulation {
  py::object engine;  // keeps `current` and the model's compiled functions alive
  const CurrentStepper* current;
  mutable std::vector<std::vector<double>> packed{};  // each field of a map, without the padding of its lines
};

struct ConvolutionHandle : wavecore_convolution {
  Index size;
  std::function<Index(const double*, double*)> apply;
};

const wavecore_api* api();

const CurrentStepper& current_of(const wavecore_simulation* handle) {
  return *static_cast<const SimulationHandle*>(handle)->current;
}

py::object attribute_of(PyObject* object, const char* type, const char* attribute) {
  if (!object || !py::isinstance(object, py::module_::import("wavecore").attr(type))) {
    throw py::type_error(std::string("Only a wavecore.") + type + " can be opened this way.");
  }
  return py::handle(object).attr(attribute);
}

template <class Open>
auto or_python_error(const Open& open) noexcept -> decltype(open()) {
  try {
    return open();
  } catch (py::error_already_set& error) {
    error.restore();
  } catch (const std::bad_alloc&) {
    PyErr_NoMemory();
  } catch (const std::exception& error) {
    PyErr_SetString(PyExc_TypeError, error.what());
  }
  return nullptr;
}

template <class Work>
wavecore_status or_status(const Work& work) noexcept {
  try {
    return work();
  } catch (const Busy&) {
    return WAVECORE_BUSY;
  } catch (const std::bad_alloc&) {
    return WAVECORE_NO_MEMORY;
  } catch (...) {
    return WAVECORE_FAILED;
  }
}

// A host may call with the GIL or without it, and a team must never run under it.
template <class Work>
wavecore_status without_gil(const Work& work) noexcept {
  // PyGILState_Check would do, but it always says yes once the process has had a second interpreter.
  const PyThreadState* own = PyGILState_GetThisThreadState();
  std::optional<py::gil_scoped_release> release;
  if (own && own == py::detail::get_thread_state_unchecked()) release.emplace();
  return or_status(work);
}

wavecore_simulation* open_simulation(PyObject* object) {
  return or_python_error([&] {
    py::object engine = attribute_of(object, "Simulation", "_engine");
    const CurrentStepper& current = engine.attr("_current_stepper").cast<const CurrentStepper&>();
    return new SimulationHandle{{api()}, std::move(engine), &current};
  });
}

void close_simulation(wavecore_simulation* handle) {
  const PyGILState_STATE state = PyGILState_Ensure();
  delete static_cast<SimulationHandle*>(handle);
  PyGILState_Release(state);
}

wavecore_status run(Stepper& stepper, Index count, double limit) {
  return without_gil([&] {
    switch (stepper.advance(count, limit, INFINITY)) {
      case Status::kDone:
        return WAVECORE_OK;
      case Status::kNotFinite:
        return WAVECORE_NOT_FINITE;
      case Status::kStalled:
        return WAVECORE_STALLED;
      case Status::kOutOfMemory:
        return WAVECORE_NO_MEMORY;
      default:
        return WAVECORE_FAILED;
    }
  });
}

wavecore_status step(wavecore_simulation* handle, Py_ssize_t n) {
  return n < 0 ? WAVECORE_BAD_ARGUMENT : run(*current_of(handle).stepper(), n, INFINITY);
}

wavecore_status advance(wavecore_simulation* handle, double t) {
  const auto stepper = current_of(handle).stepper();
  // The clock may be a rounding error past the time that the host has in mind.
  if (!std::isfinite(t) || t < stepper->t() * (1 - 1e-12)) return WAVECORE_BAD_ARGUMENT;
  if (stepper->plan().order == 0 && t != std::floor(t)) return WAVECORE_BAD_ARGUMENT;  // between generations
  return run(*stepper, std::numeric_limits<Index>::max(), t);
}

const double* state(const wavecore_simulation* handle, Py_ssize_t field) {
  const auto stepper = current_of(handle).stepper();
  const auto idle = [&] { return stepper->check_idle(), WAVECORE_OK; };
  if (field < 0 || field >= current_of(handle).fields || or_status(idle) != WAVECORE_OK) return nullptr;
  const double* row = stepper->fields().row(0, field);
  if (!stepper->plan().plane) return row;
  const Domain& domain = *stepper->fields().domain;
  auto& packed = static_cast<const SimulationHandle*>(handle)->packed;
  const auto pack = [&] {
    packed.resize(current_of(handle).fields);
    packed[field].resize(domain.nx * domain.ny);
    for (Index y = 0; y < domain.ny; ++y)
      std::copy_n(row + y * domain.pitch, domain.nx, &packed[field][y * domain.nx]);
    return WAVECORE_OK;
  };
  return or_status(pack) == WAVECORE_OK ? packed[field].data() : nullptr;
}

wavecore_size shape(const wavecore_simulation* handle) {
  const auto stepper = current_of(handle).stepper();
  return {stepper->fields().domain->ny, stepper->fields().domain->nx};
}

wavecore_failure last_failure(const wavecore_simulation* handle) {
  const Failure failure = current_of(handle).stepper()->failure();
  return {failure.t, failure.x, failure.field < current_of(handle).fields ? failure.field : -1};
}

wavecore_convolution* open_convolution(PyObject* object) {
  return or_python_error([&] {
    const py::object core = attribute_of(object, "Convolution", "_core");
    const auto handle = [](auto owned) {
      return new ConvolutionHandle{
          {api()}, owned->size(), [owned](const double* u, double* out) { return owned->apply(u, out); }};
    };
    return py::isinstance<MapConvolution>(core) ? handle(core.cast<std::shared_ptr<MapConvolution>>())
                                                : handle(core.cast<std::shared_ptr<Convolution>>());
  });
}

wavecore_status convolve(const wavecore_convolution* handle, const double* u, double* out, Py_ssize_t n) {
  const auto& convolution = *static_cast<const ConvolutionHandle*>(handle);
  if (!u || !out || n != convolution.size) return WAVECORE_BAD_ARGUMENT;
  return without_gil([&] { return convolution.apply(u, out) < 0 ? WAVECORE_OK : WAVECORE_NOT_FINITE; });
}

const wavecore_api* api() {
  using Handle = const wavecore_simulation*;
  static const wavecore_api table{
      WAVECORE_API_VERSION,
      open_simulation,
      close_simulation,
      step,
      advance,
      [](Handle handle) { return current_of(handle).stepper()->t(); },
      [](Handle handle) { return current_of(handle).stepper()->offset() * current_of(handle).dx; },
      [](Handle handle) -> Py_ssize_t { return current_of(handle).fields; },
      [](Handle handle) -> Py_ssize_t { return shape(handle).ny * shape(handle).nx; },
      state,
      last_failure,
      open_convolution,
      [](wavecore_convolution* handle) { delete static_cast<ConvolutionHandle*>(handle); },
      convolve,
      shape,
      [](Handle handle) { return current_of(handle).stepper()->failure().y; },
  };
  return &table;
}

}  // namespace

void bind_c_api(py::module_& module) {
  using namespace pybind11::literals;

  py::class_<CurrentStepper>(module, "CurrentStepper")
      .def(py::init<int, double>(), "fields"_a, "dx"_a)
      .def("attach", &CurrentStepper::attach, "stepper"_a);
  module.attr("C_API") = py::capsule(api(), "wavecore._core.C_API");
}

}  // namespace wavecore
