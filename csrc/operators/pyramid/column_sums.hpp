// A table of weights as nested boxes, one cell wide. Their sums grow outwards with no subtraction, so a disc
// costs as much as its rim, and each result is still right to rounding.
#pragma once

#include <optional>
#include <vector>

#include "operators/pyramid/loops.hpp"

namespace wavecore::pyramid {

// A matrix, by rows.
struct Weights {
  Index rows, columns;
  std::vector<double> values;
  double at(Index row, Index column) const { return values[row * columns + column]; }
};

class ColumnSums {
 public:
  // None unless the table is its own mirror image in y, and is cheaper to sum this way.
  // Its first column is read `skew` columns into a row.
  static std::optional<ColumnSums> if_cheaper(const Weights& table, Index skew);

  // The columns that are read for one result, which is 1 more than a multiple of kMostLanes.
  Index width() const { return width_; }
  Index scratch_size() const { return scratch_size_; }

  // out[i] += the sum over r and c of table[r][c] * rows[r][x + skew + c + i].
  void add(const PyramidLoops& loops, const double* const* rows, Index x, Index count, double* scratch,
           double* out) const;

 private:
  Index width_ = 0, scratch_size_ = 0;
  std::vector<Growth> steps_;
  std::vector<Index> offsets_;
  std::vector<double> weights_;
};

}  // namespace wavecore::pyramid
