// A convolution on a map by itself, with its walls and its coast. Python and the C interface both call it.
#pragma once

#include <memory>
#include <vector>

#include "operators/pyramid/plane_convolver.hpp"

namespace wavecore {

// J * u = W u + stayers * u + inflow on land, and 0 at sea. Arrays are [y * nx + x], and any that is empty is
// not needed. It is immutable, so threads may share it.
class MapConvolution {
 public:
  MapConvolution(std::shared_ptr<const PlaneConvolver> convolver, std::vector<double> land,
                 std::vector<double> stayers, std::vector<double> inflow, int threads);

  Index size() const { return convolver_->nx() * convolver_->ny(); }

  // Returns the first cell on land that is not finite, and then writes nothing, or else -1. The arrays may
  // overlap.
  Index apply(const double* u, double* out) const;

 private:
  const std::shared_ptr<const PlaneConvolver> convolver_;
  const std::vector<double> stayers_, inflow_;
  const std::vector<bool> land_;
  const int threads_;
};

}  // namespace wavecore
