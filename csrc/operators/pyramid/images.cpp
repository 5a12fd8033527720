#include "operators/pyramid/images.hpp"

#include <stdexcept>

namespace wavecore::pyramid {
namespace {

void check(const Unfolding& axis, Index nodes) {
  const auto is_cell = [&](Index cell) { return cell >= 0 && cell < axis.size; };
  if (Index(axis.sources.size()) != nodes || axis.weights.rows != nodes || axis.weights.columns != 3 ||
      axis.offset < 0 || axis.offset % kBlockGrain || axis.offset + axis.size > nodes ||
      !std::all_of(axis.sources.begin(), axis.sources.end(), is_cell)) {
    throw std::invalid_argument("The images do not fit the larger grid.");
  }
}

Span moved(Span span, Index by) { return {span.begin + by, span.end + by}; }

}  // namespace

Span Unfolding::reads(Span nodes) const {
  const auto [low, high] = std::minmax_element(sources.begin() + nodes.begin, sources.begin() + nodes.end);
  return Span{*low, *high + 1}.widened(1).within({0, size});
}

Images::Images(std::shared_ptr<const PlaneConvolver> larger, Unfolding x, Unfolding y, Index reach)
    : larger_(std::move(larger)),
      x_(std::move(x)),
      y_(std::move(y)),
      reach_(reach),
      pitch_(round_up(larger_->nx(), 16) | 16),  // never a large power of two, which would thrash the cache
      unfolded_size_(pitch_ * larger_->ny() + kSlack) {
  check(x_, larger_->nx());
  check(y_, larger_->ny());
}

void Images::unfold(const double* in, Index pitch, Box tile, double* scratch, double* unfolded) const {
  const Span columns = x_.reads(tile.x);
  double* mixed = scratch + 1;
  mixed[columns.begin - 1] = mixed[columns.end] = 0;
  for (Index y = tile.y.begin; y < tile.y.end; ++y) {
    const Index source = y_.sources[y];
    const double *below = in + std::max<Index>(source - 1, 0) * pitch, *own = in + source * pitch,
                 *above = in + std::min(source + 1, ny() - 1) * pitch;
    const double down = y_.weights.at(y, 0), stay = y_.weights.at(y, 1), up = y_.weights.at(y, 2);
    for (Index x = columns.begin; x < columns.end; ++x)
      mixed[x] = down * below[x] + stay * own[x] + up * above[x];
    for (Index x = tile.x.begin; x < tile.x.end; ++x) {
      const double* around = mixed + x_.sources[x];
      unfolded[y * pitch_ + x] = x_.weights.at(x, 0) * around[-1] + x_.weights.at(x, 1) * around[0] +
                                 x_.weights.at(x, 2) * around[1];
    }
  }
}

void Images::gather(Team& team, const double* in, Index pitch, const Awake& awake, double* levels,
                    double* const* scratch_of_thread) const {
  Awake shows_awake;
  if (awake) shows_awake = [&](Box box) { return awake({x_.reads(box.x), y_.reads(box.y)}); };
  const Index across = ceil_div(larger_->nx(), kMostBlockColumns);
  team.each(across * ceil_div(larger_->ny(), kMostBlockRows), [&](Index index, int thread) {
    const Index x = index % across * kMostBlockColumns, y = index / across * kMostBlockRows;
    const Box tile{{x, std::min(x + kMostBlockColumns, larger_->nx())},
                   {y, std::min(y + kMostBlockRows, larger_->ny())}};
    if (!awake || shows_awake(tile)) unfold(in, pitch, tile, scratch_of_thread[thread], levels);
  });
  larger_->gather(team, levels, pitch_, shows_awake, levels + unfolded_size_, scratch_of_thread);
}

void Images::emit(const double*, Index, const double* levels, Box block, double* scratch, double* out,
                  Index out_pitch) const {
  larger_->emit(levels, pitch_, levels + unfolded_size_,
                {moved(block.x, x_.offset), moved(block.y, y_.offset)}, scratch, out, out_pitch);
}

}  // namespace wavecore::pyramid
