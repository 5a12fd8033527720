#include "operators/pyramid/walk.hpp"

#include <stdexcept>

#include "operators/pyramid/loops.hpp"

namespace wavecore::pyramid {
namespace {

constexpr Index kCellsOfTask = 8192;  // enough to be worth handing to a thread

}  // namespace

Walk::Walk(Index nx, Index ny, Index steps, double renewal, Inland inland, std::vector<Index> shore,
           Weights weights)
    : nx_(nx),
      ny_(ny),
      steps_(steps),
      pitch_(odd_pitch(nx)),
      half_(pitch_ * ny),
      renewal_(renewal),
      inland_(inland),
      shore_(std::move(shore)),
      weights_(std::move(weights)) {
  if (nx < 1 || steps < 1 || weights_.rows != Index(shore_.size()) || weights_.columns != 10 ||
      !std::is_sorted(shore_.begin(), shore_.end())) {
    throw std::invalid_argument("A walk needs a step, and ten numbers for each cell of its shore, in order.");
  }
  for (Index y = 0; y <= ny; ++y)
    first_of_row_.push_back(std::lower_bound(shore_.begin(), shore_.end(), y * nx) - shore_.begin());
}

void Walk::step_row(Index y, const double* last, Index pitch, const double* input,
                    double* __restrict next) const {
  const double *below = last + (y + ny_ - 1) % ny_ * pitch, *own = last + y * pitch,
               *above = last + (y + 1) % ny_ * pitch;
  const auto [centre, along_x, along_y, corner] = inland_;
  for (Index x = 1; x < nx_ - 1; ++x) {
    next[x] = centre * own[x] + along_x * (own[x - 1] + own[x + 1]) + along_y * (below[x] + above[x]) +
              corner * ((below[x - 1] + above[x - 1]) + (below[x + 1] + above[x + 1]));
  }
  for (Index k = first_of_row_[y]; k < first_of_row_[y + 1]; ++k) {
    const Index x = shore_[k] - y * nx_, left = x ? x - 1 : nx_ - 1, right = x + 1 < nx_ ? x + 1 : 0;
    double total = weights_.at(k, 9);
    Index tap = 0;
    for (const double* row : {below, own, above}) {
      for (const Index column : {left, x, right}) total += weights_.at(k, tap++) * row[column];
    }
    next[x] = total;
  }
  if (renewal_ == 0) return;
  for (Index x = 0; x < nx_; ++x) next[x] += renewal_ * input[x];
}

void Walk::gather(Team& team, const double* in, Index pitch, const Awake&, double* levels,
                  double* const*) const {
  const Index rows = ceil_div(kCellsOfTask, nx_);
  const double* last = in;
  for (Index step = 0; step < steps_; ++step) {
    double* next = levels + (steps_ - 1 - step) % 2 * half_;  // so that the last step fills the first half
    team.each(ceil_div(ny_, rows), [&](Index task, int) {
      for (Index y = task * rows; y < std::min((task + 1) * rows, ny_); ++y)
        step_row(y, last, step ? pitch_ : pitch, in + y * pitch, next + y * pitch_);
    });
    last = next;
  }
}

void Walk::emit(const double*, Index, const double* levels, Box block, double*, double* out,
                Index out_pitch) const {
  for (Index y = block.y.begin; y < block.y.end; ++y)
    std::copy_n(levels + y * pitch_ + block.x.begin, block.x.size(), out + (y - block.y.begin) * out_pitch);
}

}  // namespace wavecore::pyramid
