#pragma once

#include <algorithm>
#include <memory>

#include "operators/convolution/cascade.hpp"

namespace wavecore {

// A fast cascade, with a safe convolver to fall back on. The cascade's error is small relative to the nearby
// input, so tiles whose result is far smaller than that input are computed again by the safe one.
class Guarded final : public Convolver {
 public:
  // Nodes are grouped in blocks of `block`, a power of two. A fast result is trusted if it is at least the
  // sum over d of limits[size / 2 + d] * the total of |in| in the block d before its own.
  Guarded(std::shared_ptr<const Cascade> fast, std::shared_ptr<const Convolver> safe, Index block,
          const std::vector<double>& limits);

  Index reach() const override { return std::max(fast_->reach(), safe_->reach()); }
  Index scratch_size(Index count) const override;
  void gather(const double* in, Index count, double* scratch) const override;
  void emit(Index start, const double* in, Index count, Index from, double* scratch,
            double* out) const override;

 private:
  // The scratch starts with these, then holds each block's limit, the totals, and each convolver's own.
  enum Header { kFastStart, kSafeStart, kHighestLimit, kLimitsFound, kSafeGathered, kHeader = 8 };

  Index blocks(Index count) const { return ceil_div(count, block_); }
  Index padded_blocks(Index count) const { return (blocks(count) + taps_.size() + kSlack + 7) / 8 * 8; }

  const SumLoops& loops_ = sum_loops();
  const std::shared_ptr<const Cascade> fast_;
  const std::shared_ptr<const Convolver> safe_;
  const Index block_;
  const std::vector<double> taps_;
  const double sum_of_limits_;
  decltype(SumLoops::sum) const sum_;
};

}  // namespace wavecore
