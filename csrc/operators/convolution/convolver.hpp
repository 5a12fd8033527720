#pragma once

#include <utility>
#include <vector>

#include "common.hpp"

namespace wavecore {

// out[i] = the sum over k of weight(k) * in[i - k], on a stretch of nodes. It knows no boundary: the
// caller supplies the halo. It is immutable, so threads share it and bring their own scratch.
class Convolver {
 public:
  // weights[size / 2 + k] is weight(k), the share that jumps k cells.
  explicit Convolver(const std::vector<double>& weights);
  virtual ~Convolver() = default;

  // A stretch of `count` nodes uses in[-reach(), count + reach()). A further kSlack doubles after that
  // are readable, but hold anything, NaN included, and must not affect the result.
  virtual Index reach() const = 0;

  // Doubles of scratch for any stretch of up to `count` nodes. Scratch starts on a cache line.
  virtual Index scratch_size(Index count) const = 0;

  // The work that a whole stretch shares, such as its coarse levels.
  virtual void gather(const double* in, Index count, double* scratch) const = 0;

  // Nodes [from, min(from + kTile, count)) of the gathered stretch, written from out[0], which has room for
  // kTile + kSlack. `from` is a multiple of kTile, and in[0] belongs to node `start` of the grid.
  virtual void emit(Index start, const double* in, Index count, Index from, double* scratch,
                    double* out) const = 0;

  // The share of jumps that leave by the left (side 0) or right (side 1) wall, for each node counted from
  // that wall. It is zero beyond the vector's end.
  const std::vector<double>& leaving(int side) const { return leaving_[side]; }

 protected:
  Convolver(std::vector<double> leaving_left, std::vector<double> leaving_right)
      : leaving_{std::move(leaving_left), std::move(leaving_right)} {}

 private:
  std::vector<double> leaving_[2];
};

}  // namespace wavecore
