// A random walk between neighbouring cells, which goes round a coast where a kernel would jump over it.
#pragma once

#include <array>
#include <vector>

#include "operators/pyramid/column_sums.hpp"
#include "operators/pyramid/plane_convolver.hpp"

namespace wavecore::pyramid {

// Starts from the input, and repeats: u <- (nine weights) u + renewal * input + inflow.
class Walk final : public PlaneConvolver {
 public:
  // Of the cell itself, and of each neighbour along x, along y and at a corner.
  using Inland = std::array<double, 4>;

  // The `shore` lists, in rising order of y * nx + x, the cells that have weights of their own. It includes
  // the cells along the walls. Each has a row of `weights`: nine by [y][x], wrapping round, and its inflow.
  Walk(Index nx, Index ny, Index steps, double renewal, Inland inland, std::vector<Index> shore,
       Weights weights);

  Index nx() const override { return nx_; }
  Index ny() const override { return ny_; }
  Index reach() const override { return std::min(steps_, std::max(nx_, ny_)); }
  Index levels_size() const override { return 2 * half_; }
  Index scratch_size() const override { return kSlack; }

  // Computes sleeping cells too, since a step overwrites what the next gather would need of them.
  void gather(Team& team, const double* in, Index pitch, const Awake& awake, double* levels,
              double* const* scratch_of_thread) const override;
  void emit(const double* in, Index pitch, const double* levels, Box block, double* scratch, double* out,
            Index out_pitch) const override;

 private:
  void step_row(Index y, const double* last, Index pitch, const double* input, double* next) const;

  Index nx_, ny_, steps_, pitch_, half_;
  double renewal_;
  Inland inland_;
  std::vector<Index> shore_, first_of_row_;
  Weights weights_;
};

}  // namespace wavecore::pyramid
