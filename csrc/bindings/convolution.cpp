#include "operators/convolution/convolution.hpp"

#include <string>
#include <variant>

#include "bindings/bindings.hpp"
#include "operators/convolution/banded.hpp"
#include "operators/convolution/cascade.hpp"
#include "operators/convolution/direct.hpp"
#include "operators/convolution/guarded.hpp"

namespace wavecore {
namespace {

using End = std::variant<std::string, double>;

Edge edge_of(const End& end) {
  if (const double* value = std::get_if<double>(&end)) return {Edge::kValue, *value};
  const std::string& name = std::get<std::string>(end);
  if (name == "noflux") return {Edge::kNoFlux};
  if (name == "periodic") return {Edge::kPeriodic};
  if (name == "extend") return {Edge::kExtend};
  throw py::value_error("There is no boundary called '" + name + "'.");
}

std::vector<double> values_of(const Array& array) { return {array.data(), array.data() + array.size()}; }

std::shared_ptr<Product> product_of(
    const std::vector<std::tuple<int, Index, std::vector<Index>, Array>>& given, double wide_overhead,
    double narrow_overhead) {
  std::vector<Product::Term> terms;
  for (const auto& [source, stride, offsets, matrix] : given) {
    terms.push_back({source, stride, offsets, values_of(matrix)});
  }
  return std::make_shared<Product>(terms, wide_overhead, narrow_overhead);
}

Index apply(const Convolution& convolution, const Array& u, py::array_t<double, py::array::c_style> out,
            bool disposable) {
  if (u.size() != convolution.size() || out.size() != convolution.size()) {
    throw py::value_error("Both arrays must have one value for each node.");
  }
  if (!(u.flags() & out.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_)) {
    throw py::value_error("Both arrays must be aligned.");
  }
  const double* from = u.data();
  double* to = out.mutable_data();
  py::gil_scoped_release release;
  return convolution.apply(from, to, disposable);
}

}  // namespace

void bind_convolution(py::module_& module) {
  using namespace pybind11::literals;

  py::class_<Product, std::shared_ptr<Product>>(module, "Product")
      .def(py::init(&product_of), "terms"_a, "wide_overhead"_a, "narrow_overhead"_a)
      .def_property_readonly("cost", &Product::cost);

  py::class_<Convolver, std::shared_ptr<Convolver>>(module, "Convolver")
      .def_static(
          "direct",
          [](const Array& weights) -> std::shared_ptr<Convolver> {
            return std::make_shared<DirectSum>(values_of(weights));
          },
          "weights"_a)
      .def_static(
          "banded",
          [](const Array& band) -> std::shared_ptr<Convolver> {
            if (band.ndim() != 2 || band.shape(1) % 2 == 0) {
              throw py::value_error("A band has an odd number of weights for each node.");
            }
            return std::make_shared<Banded>(band.data(), band.shape(0), band.shape(1) / 2);
          },
          "band"_a)
      .def(
          "leaving", [](const Convolver& convolver, bool right) { return convolver.leaving(right); },
          "right"_a)
      .def_property_readonly("reach", [](const Convolver& convolver) { return convolver.reach(); });

  py::class_<Cascade, Convolver, std::shared_ptr<Cascade>>(module, "Cascade")
      .def(py::init([](const Array& weights, const std::vector<std::shared_ptr<Product>>& steps) {
             return std::make_shared<Cascade>(values_of(weights), steps);
           }),
           "weights"_a, "steps"_a);

  py::class_<Guarded, Convolver, std::shared_ptr<Guarded>>(module, "Guarded")
      .def(py::init([](std::shared_ptr<Cascade> fast, std::shared_ptr<Convolver> safe, Index block,
                       const Array& limits) {
             return std::make_shared<Guarded>(fast, safe, block, values_of(limits));
           }),
           "fast"_a.none(false), "safe"_a.none(false), "block"_a, "limits"_a);

  py::class_<Convolution, std::shared_ptr<Convolution>>(module, "Convolution")
      .def(py::init([](std::shared_ptr<Convolver> convolver, Index n, End left, End right, int threads) {
             return std::make_shared<Convolution>(convolver, n, edge_of(left), edge_of(right), threads);
           }),
           "convolver"_a, "n"_a, "left"_a, "right"_a, "threads"_a)
      .def("apply", &apply, "u"_a, "out"_a.noconvert(), "disposable"_a = false);
}

}  // namespace wavecore
