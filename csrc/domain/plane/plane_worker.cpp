#include "domain/plane/plane_worker.hpp"

#include "dispatch.hpp"

namespace wavecore {

WAVECORE_DISPATCH(StencilLoops, stencil_loops)

namespace {

constexpr Index kEmittedPitch = kTile + 8;  // not a power of two, for the sake of the cache's sets

}  // namespace

PlaneWorker::PlaneWorker(const Fields& fields, const Plane& plane)
    : Worker(fields), plane_(plane), stencils_(stencil_loops()), patch_(3 * kTileStride) {
  const Index columns = round_up(needs_.margin + 1, 8), lines = plan_.plane->chunk + 2 * needs_.margin_y;
  // A vector loop may run on past its line's end, but never into the next line.
  local_pitch_ = plan_.chunk + 2 * columns + kGrain + 8;
  pad_ = needs_.margin_y * local_pitch_ + columns;
  local_stride_ = row_stride(lines * local_pitch_);
  locals_ = Buffer(plan_.locals * local_stride_);
  for (const auto& convolver : plan_.plane->convolvers)
    scratch_size_ = std::max(scratch_size_, convolver->scratch_size());
  scratch_ = Buffer(scratch_size_);
  emitted_stride_ = row_stride(plan_.plane->chunk * kEmittedPitch);
  emitted_ = Buffer(needs_.convolutions * emitted_stride_);
  emitted_of_.resize(needs_.halo_reads + 8);
  fetched_.reserve(streams_.capacity());
}

void PlaneWorker::evaluate(int formula, Span cells, Index y, double* out) {
  evaluate_from(formula, cells.begin + 0.5, y + 0.5, cells.size(), out);
  if (plane_.land().cover(cells, y) == Cover::kOpen) return;
  const std::uint8_t* land = plane_.land().cells(cells.begin, y);
  for (Index i = 0; i < cells.size(); ++i) out[i] = land[i] ? out[i] : 0;
}

PlaneWorker::Source PlaneWorker::source(Place place) const {
  if (place.local) return {local(place.number, 0) - chunk_.x.begin, local_pitch_, true};
  return {fields_.rows[place.number], plane_.pitch, false};
}

const double* PlaneWorker::view(Source source, Span cells, Index y, double* spare) const {
  const bool wraps = plan_.walls[0] == Edge::kPeriodic;
  const bool has_line = source.local && plan_.plane->walls[0] == Edge::kPeriodic;
  const double* line = source.data + (has_line ? y : plane_.line(y)) * source.pitch;
  if ((0 <= cells.begin && cells.end <= plane_.nx) || (wraps && source.local)) return line + cells.begin;
  const Span kept = cells.within({0, plane_.nx});
  if (kept.size() > 0) std::copy_n(line + kept.begin, kept.size(), spare + (kept.begin - cells.begin));
  for (const Span ghosts : {cells.within({cells.begin, 0}), cells.within({plane_.nx, cells.end})}) {
    for (Index x = ghosts.begin; x < ghosts.end; ++x) spare[x - cells.begin] = line[plane_.column(x)];
  }
  return spare;
}

Cover PlaneWorker::cover(Span cells, Index y) const {
  if (!plane_.land().is_masked()) return Cover::kOpen;
  if (cells.begin < 0 || cells.end > plane_.nx) return Cover::kCoast;
  return plane_.land().cover(cells, plane_.line(y));
}

void PlaneWorker::clear_sea(Span cells, Index y, double* u) const {
  const Land& land = plane_.land();
  if (0 <= cells.begin && cells.end <= plane_.nx)
    return stencils_.clear_sea(land.cells(cells.begin, plane_.line(y)), cells.size(), u);
  for (Index i = 0; i < cells.size(); ++i) {
    if (!*land.cells(plane_.column(cells.begin + i), plane_.line(y))) u[i] = 0;
  }
}

void PlaneWorker::laplace(NinePoint weights, Source source, Span cells, Index y, double* out) {
  const auto line = [&](int above) {
    return view(source, cells.widened(1), y + above, patch_.data() + (above + 1) * kTileStride) + 1;
  };
  const Patch u{line(-1), line(0), line(1)};
  if (cover(cells, y) == Cover::kOpen) return stencils_.laplace(weights, u, nullptr, cells.size(), out);
  for_each_run(cells.begin, cells.size(), [&](Index column, Index done, Index run) {
    stencils_.laplace(weights, {u.south + done, u.middle + done, u.north + done},
                      plane_.land().links(column, plane_.line(y)), run, out + done);
  });
}

void PlaneWorker::run(const Pass& pass) {
  Box range{chunk_.x.widened(pass.margin), chunk_.y.widened(pass.margin_y)};
  if (plan_.walls[0] != Edge::kPeriodic) range.x = range.x.within({0, plane_.nx});
  if (plan_.plane->walls[0] != Edge::kPeriodic) range.y = range.y.within({0, plane_.ny});

  list_streams(pass, plane_.awake_chunks().size() * plan_.chunk * plan_.plane->chunk);
  Index convolutions = 0;
  for (std::size_t index = 0; index < pass.halo_reads.size(); ++index) {
    const HaloRead& read = pass.halo_reads[index];
    if (read.convolver >= 0) {
      emitted_of_[index] = emitted_.data() + convolutions++ * emitted_stride_;
      plan_.plane->convolvers[read.convolver]->emit(fields_.rows[read.source.number], plane_.pitch,
                                                    fields_.levels[read.whole_row].data(), chunk_, scratch(),
                                                    emitted_of_[index], kEmittedPitch);
    } else if (!read.source.local && !streams_.empty()) {
      streams_.push_back(fields_.rows[read.source.number] + plane_.pitch);  // a stencil reads a line ahead
    }
  }
  // A row that an earlier pass has fetched for this block is in cache already.
  if (pass.is_first) fetched_.clear();
  const auto is_fetched = [&](const double* row) {
    return std::count(fetched_.begin(), fetched_.end(), row) > 0;
  };
  streams_.erase(std::remove_if(streams_.begin(), streams_.end(), is_fetched), streams_.end());
  for (const double* row : streams_) {
    if (fetched_.size() < fetched_.capacity()) fetched_.push_back(row);
  }
  for (Index x = range.x.begin; x < range.x.end; x += kTile) {
    const Span cells{x, std::min(x + kTile, range.x.end)};
    for (Index y = range.y.begin; y < range.y.end; ++y) run_tile(pass, cells, y, y > range.y.begin);
  }
}

// Away from the walls, each binding is one line on from where it was for the tile below.
void PlaneWorker::bind(const Pass& pass, Span cells, Index y, bool follows) {
  const Index room = pass.has_shifts;
  const bool inland =
      room <= cells.begin && cells.end + room <= plane_.nx && room < y && y + room < plane_.ny;
  double** slot = slots_.data() + pass.registers;
  for (const Binding& binding : pass.bindings) {
    if (follows && inland) {
      *slot += binding.place.local ? local_pitch_ : plane_.pitch;
    } else {
      const Span shifted{cells.begin + binding.shift, cells.end + binding.shift};
      *slot = const_cast<double*>(
          view(source(binding.place), shifted, y + binding.shift_y, tile(slot - slots_.data())));
    }
    ++slot;
  }
}

void PlaneWorker::run_tile(const Pass& pass, Span cells, Index y, bool follows) {
  const Cover ground = cover(cells, y);
  for (int slot = 0; slot < pass.registers; ++slot) slots_[slot] = tile(slot);
  bind(pass, cells, y, follows);
  if (ground == Cover::kSea) {
    for (int written : pass.written) {
      if (pass.bindings[written - pass.registers].place.local)
        std::fill_n(slots_[written], cells.size(), 0.0);
    }
    return;
  }
  const bool has_next = -1 <= y && y + 3 < plane_.ny;
  interpret(pass, cells.size(), has_next ? (y + 1) * plane_.pitch + std::max<Index>(cells.begin, 0) : -1,
            [&](const Instruction& line) { execute(pass, line, cells, y); });
  if (ground == Cover::kOpen) return;
  for (int written : pass.written) clear_sea(cells, y, slots_[written]);
}

void PlaneWorker::execute(const Pass& pass, const Instruction& line, Span cells, Index y) {
  if (line.op == op_convolve) {
    // Nothing reads this line of the block again, so it can serve as the register.
    slots_[line.out] = emitted_of_[line.detail] + (y - chunk_.y.begin) * kEmittedPitch;
  } else if (line.op == op_nine_point) {
    laplace(plane_.weights(), source(pass.halo_reads[line.detail].source), cells, y,
            slots_[line.out] = tile(line.out));
  } else if (line.op == op_lookup) {
    lookup(line, plane_.line(y) * plane_.pitch, cells.begin, cells.size());
  } else if (line.detail < kPositions) {
    slots_[line.out] = tile(line.out);
    position(line, cells.begin, cells.size(), 0);
  } else {
    const int halves = line.detail - kPositions;
    const Index at = plan_.plane->walls[0] == Edge::kPeriodic ? plane_.line(y + halves / 2) : y + halves / 2;
    std::fill_n(slots_[line.out], cells.size(),
                plan_.plane->y0 + (at + 0.5 * (halves % 2)) * plan_.plane->dy);
  }
}

}  // namespace wavecore
