#include "operators/pyramid/column_sums.hpp"

#include <algorithm>

#include "operators/pyramid/plane_convolver.hpp"

namespace wavecore::pyramid {

// In taps of a plain stencil, which loads a quarter as much.
constexpr double kTapCost = 3.7, kStepCost = 6;

std::optional<ColumnSums> ColumnSums::if_cheaper(const Weights& table, Index skew) {
  if (table.rows % 2 == 0) return std::nullopt;
  const Index half = table.rows / 2;
  ColumnSums sums;
  sums.width_ = round_up(skew + table.columns - 1, kMostLanes) + 1;
  sums.steps_.assign(half + 1, {-1, -1});
  const auto take = [&](Index& slot, Index column, double weight) {
    if (weight == 0) return;
    if (slot < 0) {
      slot = sums.scratch_size_;
      sums.scratch_size_ += odd_pitch(kMostBlockColumns + sums.width_);
    }
    sums.offsets_.push_back(slot + skew + column);
    sums.weights_.push_back(weight);
  };
  // Boxes make up the least weight so far on the way out from the middle, and pairs of cells add the rest.
  std::vector<double> least(&table.values[half * table.columns],
                            &table.values[half * table.columns] + table.columns);
  for (Index k = 0; k <= half; ++k) {
    for (Index column = 0; column < table.columns; ++column) {
      const double weight = table.at(half + k, column);
      if (weight != table.at(half - k, column)) return std::nullopt;
      const double next = k == half ? 0 : std::min(least[column], table.at(half + k + 1, column));
      take(sums.steps_[k].pair, column, weight - least[column]);
      take(sums.steps_[k].box, column, least[column] - next);
      least[column] = next;
    }
  }
  const Index plain = table.values.size() - std::count(table.values.begin(), table.values.end(), 0.0);
  if (kTapCost * sums.weights_.size() + kStepCost * half >= plain) return std::nullopt;
  return sums;
}

void ColumnSums::add(const PyramidLoops& loops, const double* const* rows, Index x, Index count,
                     double* scratch, double* out) const {
  loops.grow(rows + steps_.size() - 1, x, steps_.data(), steps_.size(), count + width_ - 1, scratch);
  loops.add_scattered(scratch, offsets_.data(), weights_.data(), weights_.size(), count, out);
}

}  // namespace wavecore::pyramid
