#include "operators/convolution.hpp"

#include <atomic>
#include <cmath>
#include <functional>
#include <stdexcept>

#include "operators/loops.hpp"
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
  const Index chunks = std::max<Index>(1, n / std::max<Index>(16384, 12 * convolver_->reach()));
  chunk_ = ((n + chunks - 1) / chunks + kTile - 1) / kTile * kTile;
}

Index Convolution::apply(const double* in, double* out, bool disposable) const {
  const Index chunks = (n_ + chunk_ - 1) / chunk_;
  const int threads = std::min<Index>(usable_threads(threads_), chunks);

  // A caller that finds the kept buffers in use brings its own.
  std::vector<Workspace> own;
  const std::unique_lock lock(busy_, std::try_to_lock);
  std::vector<Workspace>& spaces = lock ? kept_ : own;
  while (int(spaces.size()) < threads) {
    spaces.push_back({Buffer(chunk_ + 2 * convolver_->reach()), Buffer(convolver_->scratch_size(chunk_))});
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
    team.each(chunks, [&](Index chunk, int thread) {
      if (!convolve_chunk(in, chunk * chunk_, spaces[thread], out, disposable)) finite = false;
    });
  });
  return finite ? -1 : std::find_if(in, in + n_, [](double value) { return !std::isfinite(value); }) - in;
}

bool Convolution::convolve_chunk(const double* in, Index start, Workspace& space, double* out,
                                 bool check) const {
  const Index count = std::min(chunk_, n_ - start), reach = convolver_->reach();
  const double* stretch = in + start;
  if (start < reach || start + count + reach + kSlack > n_) {
    fill_window(in, n_, left_, right_, start - reach, count + 2 * reach, space.window.data());
    stretch = space.window.data() + reach;
  }
  convolver_->gather(stretch, count, space.scratch.data());
  for (Index from = 0; from < count; from += kTile) {
    alignas(64) double tile[kTile + kSlack];
    const Index size = std::min(kTile, count - from);
    if (check && !sum_loops().all_finite(stretch + from, size)) return false;
    convolver_->emit(stretch, count, from, space.scratch.data(), tile);
    add_stayers(*convolver_, n_, left_, right_, start + from, size, stretch + from, tile);
    std::copy_n(tile, size, out + start + from);
  }
  return true;
}

}  // namespace wavecore
