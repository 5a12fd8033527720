#include "operators/pyramid/filters.hpp"

#include <stdexcept>

namespace wavecore::pyramid {

static_assert(sizeof(const double*) <= sizeof(double), "Scratch holds a row's address in place of a double.");

Resampler::Resampler(bool down, AxisMap x, AxisMap y, Index nx, Index ny)
    : down_(down), x_(std::move(x)), y_(std::move(y)) {
  pack_rows(ny);
  if (x_.changes()) pack_columns(nx);
}

void Resampler::pack_rows(Index ny) {
  const Weights weights = y_.changes() ? y_.weights : Weights{1, 1, {1.0}};
  bands_ = kBand % weights.rows == 0 ? 1 : ceil_div(ny, kBand);
  row_taps_ = anchor(y_, kBand - 1) - anchor(y_, 0) + weights.columns;
  row_weights_.resize(bands_ * row_taps_ * kBand);
  for (Index y = 0; y < bands_ * kBand; ++y) {
    const Index r = y % kBand, first = y / kBand * row_taps_ + anchor(y_, r) - anchor(y_, 0);
    for (Index k = 0; k < weights.columns; ++k) {
      row_weights_[(first + k) * kBand + r] = weights.at(y % weights.rows, k);
    }
  }
}

void Resampler::pack_columns(Index nx) {
  const Weights& weights = x_.weights;
  lanes_.vary = weights.rows > (down_ ? 1 : 2);
  const Index nodes = lanes_.vary ? round_up(nx, 16) : 2 * kMostLanes;
  lanes_.taps = down_ ? ceil_div(weights.columns, 2) : 2 * weights.columns;
  lanes_.stride = odd_pitch(down_ ? 2 * nodes : nodes / 2);
  lane_weights_.resize(lanes_.taps * lanes_.stride);
  for (Index x = 0; x < nodes; ++x) {
    for (Index k = 0; k < weights.columns; ++k) {
      const Index tap = down_ ? k / 2 : 2 * k + x % 2, position = down_ ? 2 * x + k % 2 : x / 2;
      lane_weights_[tap * lanes_.stride + position] = weights.at(x % weights.rows, k);
    }
  }
}

Index Resampler::band_pitch() const { return odd_pitch(reads(x_, {0, kMostBlockColumns}).size() + kSlack); }

Index Resampler::scratch_size() const {
  return kBand * band_pitch() + reads(y_, {0, kMostBlockRows + kBand}).size();
}

void Resampler::write(const Sheet& in, const TileWork& work) const {
  const auto& [loops, tile, out, scratch] = work;
  const Band band{scratch, band_pitch()};
  const auto rows = reinterpret_cast<const double**>(scratch + kBand * band.pitch);
  const Box read = reads({{tile.x.begin, round_up(tile.x.end, 16)}, {tile.y.begin, tile.y.end + kBand}});
  in.find_rows(read.y, rows);
  LaneWeights lanes = lanes_;
  lanes.values = lane_weights_.data() + (!lanes.vary ? 0 : down_ ? 2 * tile.x.begin : tile.x.begin / 2);
  for (Index y = tile.y.begin; y < tile.y.end; y += kBand) {
    const double* const* first = rows + anchor(y_, y) - read.y.begin;
    const double* weights = &row_weights_[y / kBand % bands_ * row_taps_ * kBand];
    const Band to = out + (y - tile.y.begin) * out.pitch;
    const auto mix = [&](Index x, Index count, Band mixed) {
      work.loops.mix_rows({first, x, row_taps_, anchor(y_, kBand) - anchor(y_, 0)}, weights, count, mixed);
    };
    if (x_.changes()) {
      (down_ ? loops.halve : loops.twice)(in.filter_columns(read.x, band, mix), lanes, tile.x.size(), to);
    } else {
      mix(tile.x.begin, tile.x.size(), to);
    }
  }
}

Stencil::Stencil(Index left, Index top, const Weights& weights, std::vector<double> across)
    : left_(left),
      top_(top),
      width_(across.empty() ? weights.columns : across.size()),
      across_(std::move(across)) {
  if (!across_.empty() && weights.columns != 1) {
    throw std::invalid_argument("A separable stencil has one column of weights.");
  }
  const Index skew = left & (kMostLanes - 1);
  if (across_.empty() && (sums_ = ColumnSums::if_cheaper(weights, skew))) {
    left_ -= skew, width_ = sums_->width(), height_ = weights.rows;
    return;
  }
  for (Index column = 0; column < weights.columns; ++column) {
    const auto weight = [&](Index row) { return row < weights.rows ? weights.at(row, column) : 0.0; };
    for (Index row = 0; row < weights.rows; ++row) {
      if (weight(row) == 0) continue;
      const Index first = row;
      while (row < first + kBand - 1 || weight(row) != 0) weights_.push_back(weight(row++));
      runs_.push_back({column, first, row - first});
      height_ = std::max(height_, row);
    }
  }
}

Index Stencil::window_pitch() const { return odd_pitch(kMostBlockColumns + width_ + kSlack); }

Index Stencil::scratch_size() const { return window_size() + (sums_ ? sums_->scratch_size() : 0); }

Index Stencil::window_size() const {
  return 2 * window_rows() + (across_.empty() ? window_rows() : kBand) * window_pitch();
}

void Stencil::add_separable(const Sheet& in, const double* const* rows, const TileWork& work) const {
  const Box tile = work.tile;
  const Span read{tile.x.begin + left_, round_up(tile.x.end, 16) + left_ + width_ - 1};
  const Band band{work.scratch + 2 * window_rows(), window_pitch()};
  for (Index y = 0; y < tile.y.size(); y += kBand) {
    const Band filtered = in.filter_columns(read, band, [&](Index x, Index count, Band to) {
      work.loops.stencil({rows + y, x, height_ + kBand - 1, kBand}, runs_.data(), runs_.size(),
                         weights_.data(), count, to, false);
    });
    work.loops.add_across(filtered, across_.data(), width_, tile.x.size(), work.out + y * work.out.pitch);
  }
}

void Stencil::add_rows(const double* const* rows, Index x, Span columns, const TileWork& work) const {
  if (sums_) {
    for (Index y = 0; y < work.tile.y.size(); ++y) {
      double* to = work.out.data + y * work.out.pitch + columns.begin - work.tile.x.begin;
      sums_->add(work.loops, rows + y, x, columns.size(), work.scratch + window_size(), to);
    }
    return;
  }
  for (Index y = 0; y < work.tile.y.size(); y += kBand) {
    const Band to = work.out + (y * work.out.pitch + columns.begin - work.tile.x.begin);
    work.loops.stencil({rows + y, x, height_ + kBand - 1, kBand}, runs_.data(), runs_.size(), weights_.data(),
                       columns.size(), to, true);
  }
}

void Stencil::add(const Sheet& in, const TileWork& work) const {
  const Box tile = work.tile;
  const Span read{tile.y.begin + top_, tile.y.end + top_ + height_ - 1 + kBand};
  const auto rows = reinterpret_cast<const double**>(work.scratch), copies = rows + window_rows();
  in.find_rows(read, rows);
  if (!across_.empty()) return add_separable(in, rows, work);

  // The columns that read no ghosts are summed in place, and those on either side from a copy.
  const Index end = round_up(tile.x.end, kMostLanes);
  const Index low = std::clamp(round_up(-left_, kMostLanes), tile.x.begin, end);
  const Index high = std::clamp(floor_div(in.x.size - left_ - width_ + 1, kMostLanes) * kMostLanes, low, end);
  if (low < high) add_rows(rows, low + left_, {low, high}, work);
  for (const Span side : {Span{tile.x.begin, low}, Span{high, end}}) {
    if (side.size() == 0) continue;
    const Span columns{side.begin + left_, side.end + left_ + width_ - 1};
    for (Index r = 0; r < read.size(); ++r) {
      double* copy = work.scratch + 2 * window_rows() + r * odd_pitch(columns.size());
      in.copy_row(rows[r], columns, copy);
      copies[r] = copy;
    }
    add_rows(copies, 0, side, work);
  }
}

}  // namespace wavecore::pyramid
