#include "operators/guarded.hpp"

#include <algorithm>
#include <stdexcept>

#include "operators/cascade.hpp"

namespace wavecore {

Guarded::Guarded(std::shared_ptr<const Convolver> fast, std::shared_ptr<const Convolver> safe, Index block,
                 const std::vector<double>& limits)
    : Convolver(*safe), fast_(fast), safe_(safe), block_(block), taps_(limits.rbegin(), limits.rend()) {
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
  scratch[kSafeStart] = fast_start + ceil_div(fast_->scratch_size(count), 8) * 8;
  scratch[kSafeGathered] = 0;
  fast_->gather(in, count, scratch + fast_start);

  // The blocks from `first` to `end` are whole. One more at each end may be partly inside the halo.
  const Index margin = taps_.size() / 2, reach = fast_->reach();
  const Index first = -std::min(margin, reach / block_);
  const Index end = std::min(blocks(count) + margin, (count + reach) / block_);
  double *limits = scratch + kHeader, *padded = limits + padded_blocks(count), *totals = padded + margin;
  std::fill(padded, totals + first, 0.0);
  std::fill(totals + end, padded + padded_blocks(count), 0.0);
  loops_.block_totals(in + first * block_, block_, end - first, totals + first);
  if (first > -margin) loops_.block_totals(in - reach, reach + first * block_, 1, totals + first - 1);
  if (end < blocks(count) + margin) {
    loops_.block_totals(in + end * block_, count + reach - end * block_, 1, totals + end);
  }
  loops_.sum(taps_.data(), taps_.size(), padded, blocks(count), limits);
}

void Guarded::emit(const double* in, Index count, Index from, double* scratch, double* out) const {
  fast_->emit(in, count, from, scratch + Index(scratch[kFastStart]), out);
  const Index size = std::min(kTile, count - from);
  double* limits = scratch + kHeader + (from >> __builtin_ctzll(block_));
  if (loops_.all_above(out, size, block_, limits)) return;

  // A limit is a million times the error. An error below the cascade's floor has been flushed away.
  std::replace_if(
      limits, limits + blocks(size), [](double limit) { return limit < 1e5 * Cascade::kFloor; }, 0.0);
  if (loops_.all_above(out, size, block_, limits)) return;

  double* own = scratch + Index(scratch[kSafeStart]);
  if (!scratch[kSafeGathered]) safe_->gather(in, count, own);
  scratch[kSafeGathered] = 1;
  safe_->emit(in, count, from, own, out);
}

}  // namespace wavecore
