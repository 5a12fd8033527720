// A convolution that sees mirror images of the grid beyond its walls. It lays the grid and its images out on
// a larger grid, and convolves that.
#pragma once

#include <memory>
#include <vector>

#include "operators/pyramid/column_sums.hpp"
#include "operators/pyramid/plane_convolver.hpp"

namespace wavecore::pyramid {

// One axis of the larger grid. Its node i mixes the cells sources[i] - 1, sources[i] and sources[i] + 1 by
// the row i of the weights. The `size` cells themselves begin at the node `offset`.
struct Unfolding {
  Index size, offset;
  std::vector<Index> sources;
  Weights weights;

  Span reads(Span nodes) const;
};

class Images final : public PlaneConvolver {
 public:
  Images(std::shared_ptr<const PlaneConvolver> larger, Unfolding x, Unfolding y, Index reach);

  Index nx() const override { return x_.size; }
  Index ny() const override { return y_.size; }
  Index reach() const override { return reach_; }
  Index levels_size() const override { return unfolded_size_ + larger_->levels_size(); }
  Index scratch_size() const override { return std::max(larger_->scratch_size(), nx() + 2); }

  void gather(Team& team, const double* in, Index pitch, const Awake& awake, double* levels,
              double* const* scratch_of_thread) const override;
  void emit(const double* in, Index pitch, const double* levels, Box block, double* scratch, double* out,
            Index out_pitch) const override;

 private:
  void unfold(const double* in, Index pitch, Box tile, double* scratch, double* unfolded) const;

  std::shared_ptr<const PlaneConvolver> larger_;
  Unfolding x_, y_;
  Index reach_, pitch_, unfolded_size_;
};

}  // namespace wavecore::pyramid
