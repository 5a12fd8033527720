#include "domain/line/line_worker.hpp"

#include "operators/convolution/stayers.hpp"

namespace wavecore {

LineWorker::LineWorker(const Fields& fields, const Line& line) : Worker(fields), line_(line) {
  const Index chunk = round_up(std::min(plan_.chunk, plan_.n), kTile);
  pad_ = needs_.margin + 1;
  plan_.for_each_pass([&](const Pass& pass) {
    const Index stretch = chunk + 2 * pass.margin;
    for (const HaloRead& read : pass.halo_reads) {
      if (read.source.local) pad_ = std::max(pad_, pass.margin + plan_.halo(read));
      if (read.convolver < 0 || read.whole_row >= 0) continue;
      const Convolver& convolver = *plan_.convolvers[read.convolver];
      window_stride_ = std::max(window_stride_, row_stride(stretch + 2 * convolver.reach() + 8));
      scratch_stride_ = std::max(scratch_stride_, row_stride(convolver.scratch_size(stretch)));
    }
  });
  pad_ = round_up(pad_, 8);
  local_stride_ = row_stride(chunk + 2 * pad_);
  locals_ = Buffer(plan_.locals * local_stride_);
  windows_ = Buffer(needs_.convolutions * window_stride_);
  scratch_ = Buffer(scratch_size_ = needs_.convolutions * scratch_stride_);
  // The extra entries keep two threads' tables off one cache line.
  inputs_.resize(needs_.halo_reads + 8), scratch_of_.resize(needs_.halo_reads + 8);
}

double LineWorker::at_wall(int formula, int side) {
  double value;
  evaluate_from(formula, double((side ? plan_.n : 0) + line_.offset), 0, 1, &value);
  return value;
}

double* LineWorker::view(Place place, const HaloRead* read, Index from, Index count, double* spare) {
  const Span awake = line_.awake();
  const bool wraps = line_.wall(0) == Edge::kPeriodic;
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
    const Edge::Kind wall = line_.wall(side, *read);
    double* out = spare + ghosts.begin;
    if (read->mirrored) {
      mirror(*read, {from + ghosts.begin, from + ghosts.end}, out);
    } else if (read->deserted && (side ? awake.end == plan_.n : awake.begin == 0)) {
      std::fill_n(out, ghosts.size(), 0.0);
    } else if (wall != Edge::kValue) {
      std::fill_n(out, ghosts.size(), wall == Edge::kNoFlux && read->convolver >= 0 ? 0 : edge);
    } else if (read->convolver >= 0) {
      evaluate(read->outside[side], {from + ghosts.begin, from + ghosts.end}, 0, out);
    } else {
      // The ghost makes the mean across the wall equal to the wall's value, which keeps second order.
      *out = 2 * at_wall(read->outside[side], side) - edge;
    }
  }
  return spare;
}

void LineWorker::mirror(const HaloRead& read, Span ghosts, double* out) {
  const Span awake = line_.awake();
  double values[2] = {};
  for (int side : {0, 1}) {
    if (line_.wall(side, read) == Edge::kValue) values[side] = at_wall(read.outside[side], side);
  }
  for (Index ghost = ghosts.begin; ghost < ghosts.end; ++ghost) {
    // A kernel that is wider than the grid sees images of images. Each is odd about a wall's value.
    double base = 0, sign = 1;
    Index node = ghost;
    while (node < awake.begin || node >= awake.end) {
      const int side = node >= awake.end;
      node = 2 * (side ? awake.end : awake.begin) - 1 - node;
      if (line_.wall(side, read) == Edge::kValue) base += 2 * sign * values[side], sign = -sign;
    }
    *out++ = base + sign * *address(read.source, node);
  }
}

void LineWorker::read(const HaloRead& halo_read, Index from, Index count, double* out) {
  const double* found = view(halo_read.source, &halo_read, from, count, out);
  if (found != out) std::copy_n(found, count, out);
}

void LineWorker::gather(const Pass& pass, Span range) {
  Index convolutions = 0;
  for (std::size_t index = 0; index < pass.halo_reads.size(); ++index) {
    const HaloRead& read = pass.halo_reads[index];
    if (read.whole_row >= 0)
      inputs_[index] = fields_.whole_rows[read.whole_row].input() + (range.begin - line_.awake().begin);
    if (read.convolver < 0 || read.whole_row >= 0) continue;
    const Convolver& convolver = *plan_.convolvers[read.convolver];
    const Index reach = convolver.reach();
    double* window = windows_.data() + convolutions * window_stride_ + (round_up(reach, 8) - reach);
    inputs_[index] = view(read.source, &read, range.begin - reach, range.size() + 2 * reach, window) + reach;
    scratch_of_[index] = scratch_.data() + convolutions++ * scratch_stride_;
    convolver.gather(inputs_[index], range.size(), scratch_of_[index]);
  }
}

void LineWorker::run(const Pass& pass) {
  const Span awake = line_.awake();
  Span range = chunk_.x.widened(pass.margin);
  if (line_.wall(0) != Edge::kPeriodic) range = range.within(awake);
  gather(pass, range);
  list_streams(pass, awake.size());
  for (int slot = 0; slot < pass.registers; ++slot) slots_[slot] = tile(slot);
  for (Index at = range.begin; at < range.end; at += kTile) {
    const Index count = std::min(kTile, range.end - at);
    const bool interior = awake.begin < at && at + count < awake.end;
    int slot = pass.registers;
    for (const Binding& binding : pass.bindings) {
      const Index from = at + binding.shift;
      const HaloRead* read = binding.shift ? &pass.halo_reads[binding.halo_read] : nullptr;
      slots_[slot] =
          interior ? address(binding.place, from) : view(binding.place, read, from, count, tile(slot));
      ++slot;
    }
    interpret(pass, count, 0 <= at && at + 2 * kTile <= plan_.n ? at + kTile : -1,
              [&](const Instruction& line) { execute(pass, line, range, at, count); });
  }
}

void LineWorker::execute(const Pass& pass, const Instruction& line, Span range, Index at, Index count) {
  if (line.op == op_convolve) {
    convolve(pass, line, range, at, count);
  } else if (line.op == op_stayers) {
    std::fill_n(slots_[line.out], round_up(count, 8), 0.0);
    add_stayers(*plan_.convolvers[line.detail], plan_.n, {line_.wall(0)}, {line_.wall(1)}, at, count,
                slots_[line.in[0]], slots_[line.out]);
  } else if (line.op == op_lookup) {
    lookup(line, 0, at, count);
  } else {
    position(line, at, count, line_.offset);
  }
}

void LineWorker::convolve(const Pass& pass, const Instruction& line, Span range, Index at, Index count) {
  const HaloRead& read = pass.halo_reads[line.detail];
  const Convolver& convolver = *plan_.convolvers[read.convolver];
  const double* in = inputs_[line.detail];
  double* out = slots_[line.out];
  if (read.whole_row >= 0) {
    fields_.whole_rows[read.whole_row].emit(at - line_.awake().begin, out);
  } else {
    convolver.emit(range.begin, in, range.size(), at - range.begin, scratch_of_[line.detail], out);
  }
  if (read.mirrored || read.deserted) return;
  add_stayers(convolver, plan_.n, {line_.wall(0, read)}, {line_.wall(1, read)}, at, count,
              in + (at - range.begin), out);
}

}  // namespace wavecore
