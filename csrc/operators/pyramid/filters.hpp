// The two kinds of factor in a pyramid. Each works on one tile, whose rows are a whole number of bands.
#pragma once

#include <vector>

#include "operators/pyramid/column_sums.hpp"
#include "operators/pyramid/plane_convolver.hpp"
#include "operators/pyramid/sheet.hpp"

namespace wavecore::pyramid {

// What a filter needs to work on a tile. `scratch` starts on a cache line.
struct TileWork {
  const PyramidLoops& loops;
  Box tile;
  Band out;
  double* scratch;
};

// Along one axis, node i of the result is the sum over k of weights[i % rows][k] * in[anchor(i) + first + k].
// The anchor is 2i going down, and i / 2 going up. With no weights, the axis is left as it is.
struct AxisMap {
  Index first;
  Weights weights;
  bool changes() const { return weights.rows > 0; }
};

// Moves a level's values to the next level, down or up.
class Resampler {
 public:
  Resampler() = default;
  // The result has nx by ny nodes.
  Resampler(bool down, AxisMap x, AxisMap y, Index nx, Index ny);

  Index scratch_size() const;
  void write(const Sheet& in, const TileWork& work) const;

  // The nodes that a box of the result reads, those with no weight included.
  Box reads(Box box) const { return {reads(x_, box.x), reads(y_, box.y)}; }

 private:
  Index anchor(const AxisMap& map, Index node) const {
    return !map.changes() ? node : (down_ ? 2 * node : floor_div(node, 2)) + map.first;
  }
  Span reads(const AxisMap& map, Span span) const {
    return {anchor(map, span.begin),
            anchor(map, span.end - 1) + round_up(std::max<Index>(map.weights.columns, 1), 2)};
  }
  Index band_pitch() const;
  void pack_rows(Index ny);
  void pack_columns(Index nx);

  bool down_ = false;
  AxisMap x_{}, y_{};
  Index row_taps_ = 0, bands_ = 0;  // the weights of the bands repeat after so many
  std::vector<double> row_weights_, lane_weights_;
  LaneWeights lanes_{};
};

// out[y][x] += the sum over r, c and k of weights[r][c] * across[k] * in[y + top + r][x + left + c + k].
// Either `across` is empty, and counts as a single 1, or the weights are one column.
class Stencil {
 public:
  Stencil(Index left, Index top, const Weights& weights, std::vector<double> across);

  Index scratch_size() const;
  void add(const Sheet& in, const TileWork& work) const;

 private:
  void add_separable(const Sheet& in, const double* const* rows, const TileWork& work) const;
  void add_rows(const double* const* rows, Index x, Span columns, const TileWork& work) const;
  Index window_rows() const { return round_up(kMostBlockRows + height_ + kBand, kMostLanes); }
  Index window_pitch() const;
  Index window_size() const;

  Index left_, top_, width_, height_ = 0;
  std::vector<TapRun> runs_;
  std::vector<double> weights_, across_;
  std::optional<ColumnSums> sums_;  // in place of the runs
};

}  // namespace wavecore::pyramid
