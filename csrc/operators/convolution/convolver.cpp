#include "operators/convolution/convolver.hpp"

#include <stdexcept>

namespace wavecore {

Convolver::Convolver(const std::vector<double>& weights) {
  if (weights.size() % 2 == 0) throw std::invalid_argument("A convolution needs an odd number of weights.");
  const Index half = weights.size() / 2;
  for (int side = 0; side < 2; ++side) {
    leaving_[side].resize(half);
    // From the outside in, with Kahan's compensation, so that a million terms still keep mass to round-off.
    double sum = 0, lost = 0;
    for (Index jump = half; jump > 0; --jump) {
      const double term = weights[side ? half + jump : half - jump] - lost, next = sum + term;
      lost = (next - sum) - term;
      leaving_[side][jump - 1] = sum = next;
    }
  }
}

}  // namespace wavecore
