#pragma once

#include <algorithm>

#include "operators/convolution/convolver.hpp"
#include "operators/convolution/loops.hpp"

namespace wavecore {

// The plain sum: fastest for narrow kernels, and the reference for the fast methods.
class DirectSum final : public Convolver {
 public:
  explicit DirectSum(const std::vector<double>& weights) : Convolver(weights), reach_(weights.size() / 2) {
    // A shifted kernel is padded with zeros, which need no work.
    const auto used = [](double weight) { return weight != 0; };
    const auto first = std::find_if(weights.rbegin(), weights.rend() - 1, used);
    const auto end = std::make_reverse_iterator(std::find_if(weights.begin(), first.base() - 1, used));
    taps_.assign(first, end);
    offset_ = (first - weights.rbegin()) - reach_;
    const bool mirrored = taps_.size() % 2 == 1 && std::equal(taps_.begin(), taps_.end(), taps_.rbegin());
    sum_ = mirrored ? sum_loops().mirrored_sum : sum_loops().sum;
  }

  Index reach() const override { return reach_; }
  Index scratch_size(Index) const override { return 0; }
  void gather(const double*, Index, double*) const override {}
  void emit(Index, const double* in, Index count, Index from, double*, double* out) const override {
    sum_(taps_.data(), taps_.size(), in + from + offset_, std::min(kTile, count - from), out);
  }

 private:
  Index reach_, offset_;
  std::vector<double> taps_;
  decltype(SumLoops::sum) sum_;
};

}  // namespace wavecore
