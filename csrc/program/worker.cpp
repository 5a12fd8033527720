#include "program/worker.hpp"

namespace wavecore {
namespace {

constexpr Index kDoublesInCache = 1 << 17;  // one megabyte, a typical second-level cache
constexpr std::size_t kMostStreams = 64;    // records beyond this many rows are not prefetched

}  // namespace

Worker::Worker(const Fields& fields) : fields_(fields), plan_(fields.plan), loops_(row_loops()) {
  plan_.for_each_pass([&](const Pass& pass) {
    const auto is_convolution = [](const HaloRead& read) { return read.convolver >= 0; };
    needs_ = {std::max(needs_.margin, pass.margin), std::max(needs_.margin_y, pass.margin_y),
              std::max<Index>(needs_.slots, pass.registers + pass.bindings.size()),
              std::max<Index>(needs_.halo_reads, pass.halo_reads.size()),
              std::max(needs_.convolutions,
                       std::count_if(pass.halo_reads.begin(), pass.halo_reads.end(), is_convolution))};
  });
  tiles_ = Buffer(needs_.slots * kTileStride);
  slots_.resize(needs_.slots + 8);  // the extra entries keep two threads' tables off one cache line
  // A task must not allocate, since it cannot throw.
  streams_.reserve(needs_.slots + needs_.halo_reads + kMostStreams);

  int registers = 0;
  for (const Formula& formula : plan_.formulas) registers = std::max(registers, formula.registers);
  formula_tiles_ = Buffer(registers * kTileStride);
  for (int slot = 0; slot < registers; ++slot)
    formula_slots_.push_back(formula_tiles_.data() + slot * kTileStride);
}

void Worker::touch() {
  std::fill_n(locals_.data(), plan_.locals * local_stride_, 0.0);
  std::fill_n(scratch_.data(), scratch_size_, 0.0);
}

void Worker::evaluate_from(int formula, double x, double y, Index count, double* out) {
  const Code& code = plan_.formulas[formula].code;
  double* const* slots = formula_slots_.data();
  for (Index done = 0; done < count; done += kTile) {
    const Index length = std::min(kTile, count - done);
    for (const Instruction& line : code) {
      if (line.loop) {
        line.loop(line, slots, fields_.scalars.data(), length);
      } else if (line.op == op_call) {
        plan_.functions[line.detail].apply(line, slots, length);
      } else if (line.op == op_given) {
        const double* row = fields_.rows[line.detail] + Index(y) * fields_.domain->pitch + Index(x);
        std::copy_n(row + done, length, slots[line.out]);
      } else if (line.detail < kPositions) {
        loops_.ramp(plan_.x0, x + double(done) + 0.5 * (line.detail - 1), plan_.dx, length, slots[line.out]);
      } else {
        const double cells = y + 0.5 * (line.detail - kPositions - 1);
        std::fill_n(slots[line.out], length, plan_.plane->y0 + cells * plan_.plane->dy);
      }
    }
    std::copy_n(slots[code.back().out], length, out + done);
  }
}

double Worker::constant(int formula) {
  double value;
  evaluate_from(formula, 0, 0, 1, &value);
  return value;
}

void Worker::run(const TilePhase& phase, Box chunk) {
  chunk_ = chunk;
  for (const Pass& pass : phase.passes) run(pass);
  for (const Export& copy : phase.exports) {
    fields_.domain->for_each_line(chunk, [&](Index at, Index count, Index y) {
      std::copy_n(local(copy.local, y), count, fields_.rows[copy.row] + at);
    });
  }
}

void Worker::list_streams(const Pass& pass, Index cells) {
  streams_.clear();
  if (cells * plan_.rows() < kDoublesInCache) return;
  // With many fields a chunk is short, and the state is still in cache from the phase's first pass.
  const int first = !pass.is_first && std::size_t(plan_.fields) >= kManyStreams ? plan_.fields : 0;
  for (const Binding& binding : pass.bindings) {
    if (!binding.place.local && !binding.is_shifted() && binding.place.number >= first)
      streams_.push_back(fields_.rows[binding.place.number]);
  }
  for (const Instruction& line : pass.code) {
    if (line.op != op_lookup) continue;
    for (const double* record : fields_.lookup_sums[line.detail].rows) {
      if (streams_.size() < kMostStreams) streams_.push_back(record);
    }
  }
}

// A cell's right face is computed as the next cell's left face, so the two agree exactly, even on a ring.
void Worker::position(const Instruction& line, Index x, Index count, Index offset) {
  for_each_run(x + line.detail / 2, count, [&](Index column, Index done, Index run) {
    loops_.ramp(plan_.x0, double(column + offset) + 0.5 * (line.detail % 2), plan_.dx, run,
                slots_[line.out] + done);
  });
}

void Worker::lookup(const Instruction& line, Index start, Index x, Index count) {
  const LookupSum& sum = fields_.lookup_sums[line.detail];
  // A lag of whole steps is one record, so the slot points at it and nothing is copied.
  const bool inside = 0 <= x && x + count <= fields_.domain->nx;
  if (sum.rows.size() == 1 && sum.weights[0] == 1 && sum.present == 0 && inside) {
    slots_[line.out] = const_cast<double*>(sum.rows[0]) + start + x;
    return;
  }
  slots_[line.out] = tile(line.out);
  for_each_run(x, count, [&](Index column, Index done, Index run) {
    const double* present = line.operands && sum.present != 0 ? slots_[line.in[0]] + done : nullptr;
    loops_.blend(sum.rows.data(), sum.weights.data(), sum.rows.size(), start + column, present, sum.present,
                 run, slots_[line.out] + done);
  });
}

}  // namespace wavecore
