#pragma once

#include <array>
#include <memory>

#include "operators/convolution/convolver.hpp"
#include "operators/convolution/product.hpp"
#include "team.hpp"

namespace wavecore {

// A convolution factored into products, each of which reads the input or earlier ones. The last gives the
// result. The planner, in wavecore/_space/convolution, chooses the factors.
class Cascade final : public Convolver {
 public:
  // Coefficients have both signs, so underflow could leave a tiny result with the wrong one. Results smaller
  // than this become zero.
  static constexpr double kFloor = 1e-302;

  Cascade(const std::vector<double>& weights, const std::vector<std::shared_ptr<Product>>& steps);

  Index reach() const override { return reach_; }
  Index scratch_size(Index count) const override { return layout(count)[steps_.size() - 1].start; }
  void gather(const double* in, Index count, double* scratch) const override {
    gather(nullptr, in, count, scratch);
  }
  // The same to the last bit, shared among a team if there is one.
  void gather(Team* team, const double* in, Index count, double* scratch) const;
  void emit(Index, const double* in, Index count, Index from, double* scratch, double* out) const override {
    emit_lowest(in, count, from, scratch, out);
  }
  // The same as `emit`, and returns the lowest result.
  double emit_lowest(const double* in, Index count, Index from, double* scratch, double* out) const;

 private:
  static constexpr int kMostSteps = 64;
  static constexpr double kMultiplyAddsInATask = 1e5;
  static constexpr Index kHeader = 8;  // tells `emit` where in the scratch its sources are

  // The rows of a step that later steps read, and where in the scratch the first one goes.
  struct Rows {
    Index begin, end, start;
  };
  using Layout = std::array<Rows, kMostSteps>;

  Layout layout(Index count) const;
  Index origin(const Layout& rows, int step) const {
    return rows[step].start - rows[step].begin * steps_[step]->width();
  }

  const SumLoops& loops_ = sum_loops();
  const std::vector<std::shared_ptr<Product>> steps_;
  Index reach_;
};

}  // namespace wavecore
