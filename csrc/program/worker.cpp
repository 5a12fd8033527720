#include "program/worker.hpp"

#include <algorithm>

#include "operators/convolution/stayers.hpp"

namespace wavecore {
namespace {

constexpr Index kTileStride = kTile + kSlack + 8;
constexpr Index kDoublesInCache = 1 << 17;  // one megabyte, a typical second-level cache
constexpr std::size_t kMostStreams = 64;    // records beyond this many rows are not prefetched

}  // namespace

Worker::Worker(const Fields& fields) : fields_(fields), plan_(fields.plan), loops_(row_loops()) {
  const Index chunk = round_up(std::min(plan_.chunk, plan_.n), kTile);
  Index reads = 0, slots = 0;
  for (const Program& program : plan_.programs) {
    for (const Phase& phase : program.phases) {
      if (!std::holds_alternative<TilePhase>(phase)) continue;
      for (const Pass& pass : std::get<TilePhase>(phase).passes) {
        const Index stretch = chunk + 2 * pass.margin;
        Index convolutions = 0;
        pad_ = std::max(pad_, pass.margin + 1);
        for (const HaloRead& read : pass.halo_reads) {
          if (read.source.local) pad_ = std::max(pad_, pass.margin + plan_.halo(read));
          if (read.convolver < 0 || read.whole_row >= 0) continue;
          const Convolver& convolver = *plan_.convolvers[read.convolver];
          window_stride_ = std::max(window_stride_, row_stride(stretch + 2 * convolver.reach() + 8));
          scratch_stride_ = std::max(scratch_stride_, row_stride(convolver.scratch_size(stretch)));
          ++convolutions;
        }
        convolution_count_ = std::max(convolution_count_, convolutions);
        slots = std::max<Index>(slots, pass.registers + pass.bindings.size());
        reads = std::max<Index>(reads, pass.halo_reads.size());
      }
    }
  }
  pad_ = round_up(pad_, 8);
  local_stride_ = row_stride(chunk + 2 * pad_);
  locals_ = Buffer(plan_.locals * local_stride_);
  tiles_ = Buffer(slots * kTileStride);
  windows_ = Buffer(convolution_count_ * window_stride_);
  scratch_ = Buffer(convolution_count_ * scratch_stride_);
  // The extra entries keep two threads' tables off one cache line.
  slots_.resize(slots + 8), inputs_.resize(reads + 8), scratch_of_.resize(reads + 8);
  streams_.reserve(slots + kMostStreams);  // a task must not allocate, since it cannot throw

  int registers = 0;
  for (const Formula& formula : plan_.formulas) registers = std::max(registers, formula.registers);
  formula_tiles_ = Buffer(registers * kTileStride);
  for (int slot = 0; slot < registers; ++slot)
    formula_slots_.push_back(formula_tiles_.data() + slot * kTileStride);
}

void Worker::touch() {
  std::fill_n(locals_.data(), plan_.locals * local_stride_, 0.0);
  std::fill_n(scratch_.data(), convolution_count_ * scratch_stride_, 0.0);
}

template <class Part>
void Worker::for_each_run(Index at, Index count, const Part& part) const {
  const Index n = plan_.n;
  if (plan_.walls[0] != Edge::kPeriodic || (0 <= at && at + count <= n)) return part(at, 0, count);
  for (Index node = (at % n + n) % n, done = 0; done < count; node = 0) {
    const Index run = std::min(count - done, n - node);
    part(node, done, run);
    done += run;
  }
}

void Worker::evaluate(int formula, double first, Index count, double* out) {
  const Code& code = plan_.formulas[formula].code;
  double* const* slots = formula_slots_.data();
  for (Index done = 0; done < count; done += kTile) {
    const Index length = std::min(kTile, count - done);
    for (const Instruction& line : code) {
      if (line.loop) {
        line.loop(line, slots, fields_.scalars.data(), length);
      } else if (line.op == op_call) {
        plan_.functions[line.detail].apply(line, slots, length);
      } else {
        const double cells = first + double(done + fields_.offset) + 0.5 * (line.detail - 1);
        loops_.ramp(plan_.x0, cells, plan_.dx, length, slots[line.out]);
      }
    }
    std::copy_n(slots[code.back().out], length, out + done);
  }
}

double* Worker::view(Place place, const HaloRead* read, Index from, Index count, double* spare) {
  const Span awake = fields_.awake;
  const bool wraps = fields_.wall(0) == Edge::kPeriodic;
  // On a ring, a local row's margins have been computed across the seam.
  if ((awake.begin <= from && from + count <= awake.end) || (wraps && place.local))
    return address(place, from);
  if (wraps) {
    fill_window(address(place, 0), plan_.n, {Edge::kPeriodic}, {Edge::kPeriodic}, from, count, spare);
    return spare;
  }
  const Index begin = std::clamp<Index>(awake.begin - from, 0, count);
  const Index end = std::clamp<Index>(awake.end - from, begin, count);
  std::copy_n(address(place, from + begin), end - begin, spare + begin);
  for (int side : {0, 1}) {
    const Span ghosts = side ? Span{end, count} : Span{0, begin};
    if (ghosts.size() == 0) continue;
    const double edge = *address(place, side ? awake.end - 1 : awake.begin);
    const Edge::Kind wall = fields_.wall(side);
    double* out = spare + ghosts.begin;
    if (read->mirrored) {
      mirror(*read, {from + ghosts.begin, from + ghosts.end}, out);
    } else if (read->deserted && (side ? awake.end == plan_.n : awake.begin == 0)) {
      std::fill_n(out, ghosts.size(), 0.0);
    } else if (wall != Edge::kValue) {
      std::fill_n(out, ghosts.size(), wall == Edge::kNoFlux && read->convolver >= 0 ? 0 : edge);
    } else if (read->convolver >= 0) {
      evaluate(read->outside[side], from + ghosts.begin + 0.5, ghosts.size(), out);
    } else {
      // The ghost makes the mean across the wall equal to the wall's value, which keeps second order.
      evaluate(read->outside[side], side ? plan_.n : 0, 1, out);
      *out = 2 * *out - edge;
    }
  }
  return spare;
}

void Worker::mirror(const HaloRead& read, Span ghosts, double* out) {
  const Span awake = fields_.awake;
  double values[2] = {};
  for (int side : {0, 1}) {
    if (fields_.wall(side) == Edge::kValue)
      evaluate(read.outside[side], side ? plan_.n : 0, 1, values + side);
  }
  for (Index ghost = ghosts.begin; ghost < ghosts.end; ++ghost) {
    // A kernel that is wider than the grid sees images of images. Each is odd about a wall's value.
    double base = 0, sign = 1;
    Index node = ghost;
    while (node < awake.begin || node >= awake.end) {
      const int side = node >= awake.end;
      node = 2 * (side ? awake.end : awake.begin) - 1 - node;
      if (fields_.wall(side) == Edge::kValue) base += 2 * sign * values[side], sign = -sign;
    }
    *out++ = base + sign * *address(read.source, node);
  }
}

void Worker::read(const HaloRead& halo_read, Index from, Index count, double* out) {
  const double* found = view(halo_read.source, &halo_read, from, count, out);
  if (found != out) std::copy_n(found, count, out);
}

void Worker::run(const TilePhase& phase, Span chunk) {
  origin_ = chunk.begin;
  for (const Pass& pass : phase.passes) run(pass, chunk);
  for (const Export& copy : phase.exports) {
    std::copy_n(local(copy.local), chunk.size(), fields_.rows[copy.row] + chunk.begin);
  }
}

void Worker::run(const Pass& pass, Span chunk) {
  const Span awake = fields_.awake;
  Span range{chunk.begin - pass.margin, chunk.end + pass.margin};
  if (fields_.wall(0) != Edge::kPeriodic)
    range = {std::max(range.begin, awake.begin), std::min(range.end, awake.end)};

  Index convolutions = 0;
  for (std::size_t index = 0; index < pass.halo_reads.size(); ++index) {
    const HaloRead& read = pass.halo_reads[index];
    if (read.whole_row >= 0)
      inputs_[index] = fields_.whole_rows[read.whole_row].input() + (range.begin - awake.begin);
    if (read.convolver < 0 || read.whole_row >= 0) continue;
    const Convolver& convolver = *plan_.convolvers[read.convolver];
    const Index reach = convolver.reach();
    double* window = windows_.data() + convolutions * window_stride_ + (round_up(reach, 8) - reach);
    inputs_[index] = view(read.source, &read, range.begin - reach, range.size() + 2 * reach, window) + reach;
    scratch_of_[index] = scratch_.data() + convolutions++ * scratch_stride_;
    convolver.gather(inputs_[index], range.size(), scratch_of_[index]);
  }

  list_streams(pass);
  const Index share = round_up(kTile / (pass.code.size() + 1) + 1, 8);
  double** slots = slots_.data();
  const double* scalars = fields_.scalars.data();
  for (int slot = 0; slot < pass.registers; ++slot) slots[slot] = tiles_.data() + slot * kTileStride;
  for (Index at = range.begin; at < range.end; at += kTile) {
    const Index count = std::min(kTile, range.end - at);
    const bool interior = awake.begin < at && at + count < awake.end;
    int slot = pass.registers;
    for (const Binding& binding : pass.bindings) {
      const Index from = at + binding.shift;
      slots[slot] = interior
                        ? address(binding.place, from)
                        : view(binding.place, binding.shift ? &pass.halo_reads[binding.halo_read] : nullptr,
                               from, count, tiles_.data() + slot * kTileStride);
      ++slot;
    }
    const bool fetching = !streams_.empty() && 0 <= at && at + 2 * kTile <= plan_.n;
    Index ahead = at + kTile;
    for (const Instruction& line : pass.code) {
      // Prefetches a few cache lines of the next tile before each instruction, to spread the load on memory.
      for (const Index end = std::min(ahead + share, at + 2 * kTile); fetching && ahead < end; ahead += 8) {
        for (const double* row : streams_) __builtin_prefetch(row + ahead, 0, 2);
      }
      if (line.loop) {
        line.loop(line, slots, scalars, count);
      } else {
        execute(pass, line, range, at, count);
      }
    }
  }
}

// Lists the rows to prefetch: those of the grid that the pass reads, unless all fit in the cache.
void Worker::list_streams(const Pass& pass) {
  streams_.clear();
  if (fields_.awake.size() * plan_.rows() < kDoublesInCache) return;
  for (const Binding& binding : pass.bindings) {
    if (!binding.place.local && !binding.shift) streams_.push_back(fields_.rows[binding.place.number]);
  }
  for (const Instruction& line : pass.code) {
    if (line.op != op_lookup) continue;
    for (const double* record : fields_.lookup_sums[line.detail].rows) {
      if (streams_.size() < kMostStreams) streams_.push_back(record);
    }
  }
}

void Worker::execute(const Pass& pass, const Instruction& line, Span range, Index at, Index count) {
  double* out = slots_[line.out];
  if (line.op == op_convolve) {
    const HaloRead& read = pass.halo_reads[line.detail];
    const Convolver& convolver = *plan_.convolvers[read.convolver];
    const double* in = inputs_[line.detail];
    if (read.whole_row >= 0) {
      fields_.whole_rows[read.whole_row].emit(at - fields_.awake.begin, out);
    } else {
      convolver.emit(in, range.size(), at - range.begin, scratch_of_[line.detail], out);
    }
    if (read.mirrored || read.deserted) return;
    add_stayers(convolver, plan_.n, {fields_.wall(0)}, {fields_.wall(1)}, at, count, in + (at - range.begin),
                out);
  } else if (line.op == op_stayers) {
    std::fill_n(out, round_up(count, 8), 0.0);
    add_stayers(*plan_.convolvers[line.detail], plan_.n, {fields_.wall(0)}, {fields_.wall(1)}, at, count,
                slots_[line.in[0]], out);
  } else if (line.op == op_lookup) {
    lookup(line, at, count);
  } else if (line.op == op_position) {
    // A cell's right face is computed as the next cell's left face, so the two agree exactly, even on a ring.
    for_each_run(at + line.detail / 2, count, [&](Index node, Index done, Index run) {
      loops_.ramp(plan_.x0, double(node + fields_.offset) + 0.5 * (line.detail % 2), plan_.dx, run,
                  out + done);
    });
  } else {
    plan_.functions[line.detail].apply(line, slots_.data(), count);
  }
}

void Worker::lookup(const Instruction& line, Index at, Index count) {
  const LookupSum& sum = fields_.lookup_sums[line.detail];
  // A lag of whole steps is one record, so the slot points at it and nothing is copied.
  if (sum.rows.size() == 1 && sum.weights[0] == 1 && sum.present == 0 && 0 <= at && at + count <= plan_.n) {
    slots_[line.out] = const_cast<double*>(sum.rows[0]) + at;
    return;
  }
  slots_[line.out] = tiles_.data() + line.out * kTileStride;
  for_each_run(at, count, [&](Index node, Index done, Index run) {
    const double* present = line.operands && sum.present != 0 ? slots_[line.in[0]] + done : nullptr;
    loops_.blend(sum.rows.data(), sum.weights.data(), sum.rows.size(), node, present, sum.present, run,
                 slots_[line.out] + done);
  });
}

}  // namespace wavecore
