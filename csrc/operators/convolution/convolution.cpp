#include "operators/convolution/convolution.hpp"

#include <atomic>
#include <cmath>
#include <functional>
#include <stdexcept>

#include "operators/convolution/loops.hpp"
#include "operators/convolution/stayers.hpp"
#include "team.hpp"

namespace wavecore {

Convolution::Convolution(std::shared_ptr<const Convolver> convolver, Index n, Edge left, Edge right,
                         int threads)
    : convolver_(std::move(convolver)), n_(n), left_(left), right_(right), threads_(threads) {
  if (!convolver_ || n < 1 || n > Index(1) << 40) {
    throw std::invalid_argument("A convolution needs a convolver and between 1 and 2^40 nodes.");
  }
  if ((left.kind == Edge::kPeriodic) != (right.kind == Edge::kPeriodic)) {
    throw std::invalid_argument("A ring is periodic at both ends.");
  }
  // Each chunk gathers its halo again, so it should be many times as long.
  whole_ = WholeRow::suits(*convolver_, n / 8);
  const Index chunks = std::max<Index>(1, n / std::max<Index>(16384, whole_ ? 0 : 12 * convolver_->reach()));
  chunk_ = round_up(ceil_div(n, chunks), kTile);
}

Index Convolution::apply(const double* in, double* out, bool disposable) const {
  const Index chunks = ceil_div(n_, chunk_);
  const int threads = std::min<Index>(usable_threads(threads_), chunks);

  // If another thread is using the kept buffers, this call allocates its own.
  Workspace own;
  const std::unique_lock lock(busy_, std::try_to_lock);
  Workspace& space = lock ? kept_ : own;
  if (whole_ && !space.whole) space.whole.emplace(*convolver_, n_);
  while (!whole_ && int(space.stretches.size()) < threads) {
    space.stretches.push_back(
        {Buffer(chunk_ + 2 * convolver_->reach()), Buffer(convolver_->scratch_size(chunk_))});
  }
  Buffer copy;
  if (std::less<const double*>()(in, out + n_) && std::less<const double*>()(out, in + n_)) {
    copy = Buffer(n_);
    in = std::copy_n(in, n_, copy.data()) - n_;
  }

  std::atomic<bool> finite{true};
  Team::run(threads, [&](Team& team) {
    team.each(disposable ? 0 : chunks, [&](Index chunk, int) {
      const Index start = chunk * chunk_;
      if (!sum_loops().all_finite(in + start, std::min(chunk_, n_ - start))) finite = false;
    });
    if (!finite) return;
    if (whole_) {
      space.whole->gather(team, n_, [&](Index from, Index size, double* window, int) {
        fill_window(in, n_, left_, right_, from, size, window);
      });
    }
    team.each(chunks, [&](Index chunk, int thread) {
      if (!convolve_chunk(in, chunk * chunk_, space, thread, out, disposable)) finite = false;
    });
  });
  return finite ? -1 : std::find_if(in, in + n_, [](double value) { return !std::isfinite(value); }) - in;
}

bool Convolution::convolve_chunk(const double* in, Index start, Workspace& space, int thread, double* out,
                                 bool check) const {
  const Index count = std::min(chunk_, n_ - start), reach = convolver_->reach();
  const double* stretch = in + start;
  double* scratch = whole_ ? nullptr : space.stretches[thread].scratch.data();
  if (!whole_) {
    if (start < reach || start + count + reach + kSlack > n_) {
      double* window = space.stretches[thread].window.data();
      fill_window(in, n_, left_, right_, start - reach, count + 2 * reach, window);
      stretch = window + reach;
    }
    convolver_->gather(stretch, count, scratch);
  }
  for (Index from = 0; from < count; from += kTile) {
    alignas(64) double spare[kTile + kSlack];
    const Index size = std::min(kTile, count - from);
    // A tile may spill over its end, which is harmless until the chunk's own end is near.
    double* tile = from + kTile + kSlack <= count ? out + start + from : spare;
    if (whole_) {
      space.whole->emit(start + from, tile);
    } else {
      convolver_->emit(start, stretch, count, from, scratch, tile);
    }
    // The input is checked after the sum, which has brought it into the cache.
    if (check && !sum_loops().all_finite(stretch + from, size)) return false;
    add_stayers(*convolver_, n_, left_, right_, start + from, size, stretch + from, tile);
    if (tile == spare) std::copy_n(spare, size, out + start + from);
  }
  return true;
}

}  // namespace wavecore
