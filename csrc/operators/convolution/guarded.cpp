#include "operators/convolution/guarded.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>

namespace wavecore {

Guarded::Guarded(std::shared_ptr<const Cascade> fast, std::shared_ptr<const Convolver> safe, Index block,
                 const std::vector<double>& limits)
    : Convolver(*safe),
      fast_(fast),
      safe_(safe),
      block_(block),
      taps_(limits.rbegin(), limits.rend()),
      sum_of_limits_(std::accumulate(limits.begin(), limits.end(), 0.0)),
      sum_(taps_ == limits ? loops_.mirrored_sum : loops_.sum) {
  if (block < 8 || block > 1 << 30 || (block & (block - 1)) || limits.size() % 2 == 0) {
    throw std::invalid_argument("A guard needs blocks of 8, 16, 32, ... nodes and an odd number of limits.");
  }
}

Index Guarded::scratch_size(Index count) const {
  return kHeader + 2 * padded_blocks(count) + fast_->scratch_size(count) + 8 + safe_->scratch_size(count);
}

void Guarded::gather(const double* in, Index count, double* scratch) const {
  const Index fast_start = kHeader + 2 * padded_blocks(count);
  scratch[kFastStart] = fast_start;
  scratch[kSafeStart] = fast_start + round_up(fast_->scratch_size(count), 8);
  scratch[kLimitsFound] = scratch[kSafeGathered] = 0;
  fast_->gather(in, count, scratch + fast_start);

  // The blocks from `first` to `end` are whole. One more at each end may be partly inside the halo.
  const Index margin = taps_.size() / 2, reach = fast_->reach();
  const Index first = -std::min(margin, reach / block_);
  const Index end = std::min(blocks(count) + margin, (count + reach) / block_);
  double *padded = scratch + kHeader + padded_blocks(count), *totals = padded + margin;
  std::fill(padded, totals + first, 0.0);
  std::fill(totals + end, padded + padded_blocks(count), 0.0);
  double highest = 0;
  const auto add_up = [&](Index from, Index size, Index runs, Index block) {
    highest = std::max(highest, loops_.block_totals(in + from, size, runs, totals + block));
  };
  add_up(first * block_, block_, end - first, first);
  if (first > -margin) add_up(-reach, reach + first * block_, 1, first - 1);
  if (end < blocks(count) + margin) add_up(end * block_, count + reach - end * block_, 1, end);
  scratch[kHighestLimit] = sum_of_limits_ * highest;
}

void Guarded::emit(Index start, const double* in, Index count, Index from, double* scratch,
                   double* out) const {
  // Away from tails, one comparison settles a tile.
  const double lowest = fast_->emit_lowest(in, count, from, scratch + Index(scratch[kFastStart]), out);
  if (lowest >= scratch[kHighestLimit]) return;

  double* limits = scratch + kHeader;
  if (!scratch[kLimitsFound])
    sum_(taps_.data(), taps_.size(), limits + padded_blocks(count), blocks(count), limits);
  scratch[kLimitsFound] = 1;
  const Index size = std::min(kTile, count - from);
  limits += from >> __builtin_ctzll(block_);
  if (loops_.all_above(out, size, block_, limits)) return;

  // A limit is a million times the error, and the cascade has flushed whatever lay below its floor.
  const auto harmless = [](double limit) { return limit < 1e5 * Cascade::kFloor; };
  std::replace_if(limits, limits + blocks(size), harmless, 0.0);
  if (loops_.all_above(out, size, block_, limits)) return;

  double* own = scratch + Index(scratch[kSafeStart]);
  if (!scratch[kSafeGathered]) safe_->gather(in, count, own);
  scratch[kSafeGathered] = 1;
  safe_->emit(start, in, count, from, own, out);
}

}  // namespace wavecore
