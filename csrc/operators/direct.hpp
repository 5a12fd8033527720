#pragma once

#include <algorithm>

#include "operators/convolver.hpp"
#include "operators/loops.hpp"

namespace wavecore {

// The plain sum: fastest for narrow kernels, and the twin of the fast method.
class DirectSum final : public Convolver {
 public:
  explicit DirectSum(const std::vector<double>& weights)
      : Convolver(weights),
        taps_(weights.rbegin(), weights.rend()),
        sum_(taps_ == weights ? convolution_loops().mirrored_sum : convolution_loops().sum) {}

  Index reach() const override { return taps_.size() / 2; }
  Index scratch_size(Index) const override { return 0; }
  void gather(const double*, Index, double*) const override {}
  void emit(const double* in, Index count, Index from, double*, double* out) const override {
    sum_(taps_.data(), taps_.size(), in + from - reach(), std::min(kTile, count - from), out);
  }

 private:
  const std::vector<double> taps_;
  decltype(ConvolutionLoops::sum) const sum_;
};

}  // namespace wavecore
