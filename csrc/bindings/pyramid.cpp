#include "operators/pyramid/pyramid.hpp"
#include "operators/pyramid/map_convolution.hpp"

#include <optional>
#include <string>

#include "bindings/bindings.hpp"
#include "operators/pyramid/images.hpp"
#include "operators/pyramid/walk.hpp"

namespace wavecore {
namespace {

using namespace pyramid;

using Target = py::array_t<double, py::array::c_style>;
using Flags = py::array_t<bool, py::array::c_style | py::array::forcecast>;
using GivenMap = std::optional<std::pair<Index, Array>>;
// The nodes along an axis, the map down to them, and the map back up.
using GivenAxis = std::tuple<Index, GivenMap, GivenMap>;
using GivenLevel = std::tuple<GivenAxis, GivenAxis, std::vector<Stencil>>;
using GivenUnfolding = std::tuple<Index, Index, std::vector<Index>, Array>;

Weights weights_of(const Array& array) {
  if (array.ndim() != 2 || array.size() == 0)
    throw py::value_error("Weights must be a matrix with an entry.");
  return {array.shape(0), array.shape(1), {array.data(), array.data() + array.size()}};
}

AxisMap map_of(const GivenMap& map) { return map ? AxisMap{map->first, weights_of(map->second)} : AxisMap{}; }

Beyond wall_of(const std::string& name) {
  if (name == "zero") return Beyond::kZero;
  if (name == "periodic") return Beyond::kPeriodic;
  if (name == "extend") return Beyond::kExtend;
  throw py::value_error("There is no wall called '" + name + "'.");
}

std::shared_ptr<PlaneConvolver> pyramid_of(const std::vector<GivenLevel>& given,
                                           const std::array<std::string, 4>& walls, Index reach) {
  std::vector<Pyramid::Level> levels;
  for (const auto& [x, y, stencils] : given) {
    const auto& [nx, x_down, x_up] = x;
    const auto& [ny, y_down, y_up] = y;
    Pyramid::Level level{nx, ny, {}, {}, stencils};
    if (!levels.empty()) {
      const Pyramid::Level& finer = levels.back();
      if ((!(x_down && x_up) && nx != finer.nx) || (!(y_down && y_up) && ny != finer.ny)) {
        throw py::value_error("An axis with no map must keep its size.");
      }
      level.down = Resampler(true, map_of(x_down), map_of(y_down), nx, ny);
      level.up = Resampler(false, map_of(x_up), map_of(y_up), finer.nx, finer.ny);
    }
    levels.push_back(std::move(level));
  }
  const std::array<Beyond, 4> sides{wall_of(walls[0]), wall_of(walls[1]), wall_of(walls[2]),
                                    wall_of(walls[3])};
  return std::make_shared<Pyramid>(std::move(levels), sides, reach);
}

Unfolding unfolding_of(const GivenUnfolding& given) {
  const auto& [size, offset, sources, weights] = given;
  return {size, offset, sources, weights_of(weights)};
}

std::shared_ptr<PlaneConvolver> with_images(std::shared_ptr<PlaneConvolver> larger, const GivenUnfolding& x,
                                            const GivenUnfolding& y, Index reach) {
  return std::make_shared<Images>(std::move(larger), unfolding_of(x), unfolding_of(y), reach);
}

std::shared_ptr<PlaneConvolver> walk_of(Index nx, Index ny, Index steps, double renewal, Walk::Inland inland,
                                        std::vector<Index> shore, const Array& weights) {
  return std::make_shared<Walk>(nx, ny, steps, renewal, inland, std::move(shore), weights_of(weights));
}

// A pyramid reads nothing past the pitch, so `u` needs no slack.
void apply(const PlaneConvolver& convolver, const Array& u, Target levels, Target out, int threads,
           const std::optional<Flags>& awake) {
  const Index nx = convolver.nx(), ny = convolver.ny(), pitch = round_up(nx, 16);
  if (u.size() != ny * pitch || out.size() != u.size() || levels.size() < convolver.levels_size() ||
      (awake && awake->size() != nx * ny)) {
    throw py::value_error("An array does not fit the grid. Rows are padded to a multiple of 16.");
  }
  if (!(u.flags() & levels.flags() & out.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_)) {
    throw py::value_error("The arrays must be aligned.");
  }
  const double* from = u.data();
  const bool* flags = awake ? awake->data() : nullptr;
  double *shared = levels.mutable_data(), *to = out.mutable_data();
  py::gil_scoped_release release;
  convolve_plane(convolver, from, pitch, flags, shared, to, threads);
}

}  // namespace

void bind_pyramid(py::module_& module) {
  using namespace pybind11::literals;

  py::class_<pyramid::Stencil>(module, "PlaneStencil")
      .def(py::init([](Index left, Index top, const Array& weights, const std::vector<double>& across) {
             return pyramid::Stencil(left, top, weights_of(weights), across);
           }),
           "left"_a, "top"_a, "weights"_a, "across"_a);

  py::class_<PlaneConvolver, std::shared_ptr<PlaneConvolver>>(module, "PlaneConvolver")
      .def(py::init(&pyramid_of), "levels"_a, "walls"_a, "reach"_a)
      .def_static("walk", &walk_of, "nx"_a, "ny"_a, "steps"_a, "renewal"_a, "inland"_a, "shore"_a,
                  "weights"_a)
      .def("with_images", &with_images, "x"_a, "y"_a, "reach"_a)
      .def_property_readonly("reach", &PlaneConvolver::reach)
      .def_property_readonly("levels_size", &PlaneConvolver::levels_size)
      .def("apply", &apply, "u"_a, "levels"_a.noconvert(), "out"_a.noconvert(), "threads"_a,
           "awake"_a = py::none());

  py::class_<MapConvolution, std::shared_ptr<MapConvolution>>(module, "MapConvolution")
      .def(py::init([](std::shared_ptr<PlaneConvolver> convolver, const Array& land, const Array& stayers,
                       const Array& inflow, int threads) {
             const auto values = [](const Array& all) {
               return std::vector(all.data(), all.data() + all.size());
             };
             return std::make_shared<MapConvolution>(std::move(convolver), values(land), values(stayers),
                                                     values(inflow), threads);
           }),
           "convolver"_a, "land"_a, "stayers"_a, "inflow"_a, "threads"_a)
      .def(
          "apply",
          [](const MapConvolution& self, const Array& u, Target out) {
            if (u.size() != self.size() || out.size() != self.size())
              throw py::value_error("An array does not fit the grid.");
            const double* from = u.data();
            double* to = out.mutable_data();
            py::gil_scoped_release release;
            return self.apply(from, to);
          },
          "u"_a, "out"_a.noconvert());
}

}  // namespace wavecore
