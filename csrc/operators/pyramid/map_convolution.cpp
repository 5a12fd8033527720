#include "operators/pyramid/map_convolution.hpp"

#include <cmath>
#include <stdexcept>

#include "buffer.hpp"
#include "operators/pyramid/pyramid.hpp"

namespace wavecore {

MapConvolution::MapConvolution(std::shared_ptr<const PlaneConvolver> convolver, std::vector<double> land,
                               std::vector<double> stayers, std::vector<double> inflow, int threads)
    : convolver_(std::move(convolver)),
      stayers_(std::move(stayers)),
      inflow_(std::move(inflow)),
      land_(land.begin(), land.end()),
      threads_(threads) {
  for (const std::size_t count : {land_.size(), stayers_.size(), inflow_.size()}) {
    if (!convolver_ || (count && Index(count) != size()))
      throw std::invalid_argument("An array does not fit the grid.");
  }
}

Index MapConvolution::apply(const double* u, double* out) const {
  const Index nx = convolver_->nx(), ny = convolver_->ny(), pitch = round_up(nx, kBlockGrain);
  const Buffer in(ny * pitch), sums(ny * pitch), levels(convolver_->levels_size());
  for (Index y = 0, cell = 0; y < ny; ++y) {
    for (Index x = 0; x < nx; ++x, ++cell) {
      if (!land_.empty() && !land_[cell]) continue;
      if (!std::isfinite(u[cell])) return cell;
      in.data()[y * pitch + x] = u[cell];
    }
  }
  pyramid::convolve_plane(*convolver_, in.data(), pitch, nullptr, levels.data(), sums.data(), threads_);
  for (Index y = 0, cell = 0; y < ny; ++y) {
    for (Index at = y * pitch; at < y * pitch + nx; ++at, ++cell) {
      double sum = sums.data()[at];
      if (!stayers_.empty()) sum += stayers_[cell] * in.data()[at];
      if (!inflow_.empty()) sum += inflow_[cell];
      out[cell] = land_.empty() || land_[cell] ? sum : 0;
    }
  }
  return -1;
}

}  // namespace wavecore
