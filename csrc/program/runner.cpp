#include "program/runner.hpp"

#include <atomic>

#include "operators/grid_operator.hpp"

namespace wavecore {
namespace {

// The larger of two numbers, or NaN if either is.
double worse(double a, double b) { return a > b || a != a ? a : b; }

}  // namespace

Runner::Runner(Fields& fields, int threads) : fields_(fields), plan_(fields.plan), loops_(row_loops()) {
  workers_.reserve(threads);
  for (int thread = 0; thread < threads; ++thread) workers_.emplace_back(fields);
}

Index Runner::reach(const Program& program) const {
  Index most = 0;
  for (const Phase& phase : program.phases) {
    if (const auto* whole = std::get_if<OperatorPhase>(&phase))
      most = std::max(most, whole->instance->reach(fields_));
  }
  return most;
}

void Runner::run(Team& team, const Program& program, const double* floors) {
  const Chunks chunks = fields_.chunks();
  const Index count = chunks.count();
  chunk_reports_.resize(count * plan_.fields);
  for (const Phase& phase : program.phases) {
    if (const auto* tiles = std::get_if<TilePhase>(&phase)) {
      run_tiles(team, program, *tiles, chunks, tiles->is_last ? floors : nullptr);
    } else {
      std::get<OperatorPhase>(phase).instance->apply(team, fields_, workers_);
    }
  }
  if (!floors) return;
  reports_.assign(plan_.fields, {});
  for (Index index = 0; index < count; ++index) {
    for (int field = 0; field < plan_.fields; ++field) {
      const FieldReport& part = chunk_reports_[index * plan_.fields + field];
      FieldReport& whole = reports_[field];
      whole = {worse(whole.largest, part.largest),
               {worse(whole.error.relative, part.error.relative),
                worse(whole.error.absolute, part.error.absolute)},
               worse(whole.small_values, part.small_values)};
    }
  }
}

// With `floors`, it also measures each chunk's result while that is in cache. A grid operator may yet follow,
// but such a step has no error estimate, and it matters only whether the result is finite.
void Runner::run_tiles(Team& team, const Program& program, const TilePhase& phase, const Chunks& chunks,
                       const double* floors) {
  const Index count = chunks.count();
  for (ChunkHook* hook : phase.hooks) hook->begin(fields_, count);
  team.each(count, [&](Index index, int thread) {
    Worker& worker = workers_[thread];
    const Span chunk = chunks[index];
    if (phase.hooks.empty()) {
      worker.run(phase, chunk);
    } else {
      run_hooked(phase, worker, chunk, index);
    }
    if (floors) report(program, worker, chunk, floors, &chunk_reports_[index * plan_.fields]);
  });
}

// A phase with no halos goes a tile at a time, so that the hooks find their inputs in the first-level cache.
void Runner::run_hooked(const TilePhase& phase, Worker& worker, Span chunk, Index number) const {
  const Index length = phase.has_halos ? chunk.size() : kTile;
  for (Index at = chunk.begin; at < chunk.end; at += length) {
    const Span part{at, std::min(at + length, chunk.end)};
    worker.run(phase, part);
    for (ChunkHook* hook : phase.hooks) hook->take(fields_, worker, chunk, part);
  }
  for (ChunkHook* hook : phase.hooks) hook->end_chunk(fields_, chunk, number);
}

void Runner::report(const Program& program, Worker& worker, Span chunk, const double* floors,
                    FieldReport* out) const {
  for (int field = 0; field < plan_.fields; ++field) {
    double *before = fields_.row(0, field) + chunk.begin, *after = fields_.row(1, field) + chunk.begin;
    out[field] = {loops_.inspect(after, chunk.size())};
    if (!program.errors.empty()) {
      out[field].error =
          loops_.error(worker.local(program.errors[field]), before, after, chunk.size(), floors[field]);
    }
  }
  for (std::size_t k = 0; k < program.small_values.size(); ++k) {
    const auto [field, delayed] = program.small_values[k];
    out[field].small_values = loops_.small_value_error(
        worker.local(program.errors[field]), worker.local(program.errors[plan_.fields + k]),
        fields_.row(0, field) + chunk.begin, fields_.row(1, field) + chunk.begin, chunk.size(),
        {program.error_constant, program.error_order + 1, delayed});
  }
}

bool Runner::holds_anywhere(Team& team, int formula) {
  const Chunks chunks({0, plan_.n}, plan_.chunk);
  std::atomic<bool> found{false};
  team.each(chunks.count(), [&](Index index, int thread) {
    alignas(64) double tile[kTile + kSlack];
    const Span chunk = chunks[index];
    for (Index at = chunk.begin; at < chunk.end && !found; at += kTile) {
      const Span nodes{at, std::min(at + kTile, chunk.end)};
      workers_[thread].evaluate(formula, nodes, tile);
      if (loops_.departure(tile, nodes.size(), 0) > 0) found = true;
    }
  });
  return found;
}

double Runner::prediction_error(Team& team, const double* row, const LookupSum& sum) {
  const Chunks chunks = fields_.chunks();
  parts_.resize(chunks.count());
  const auto largest = [&](const auto& measure) {
    team.each(chunks.count(), [&](Index index, int) { parts_[index] = measure(chunks[index]); });
    return *std::max_element(parts_.begin(), parts_.end());
  };
  const double floor =
      kFloorShare * largest([&](Span chunk) { return loops_.departure(row + chunk.begin, chunk.size(), 0); });
  return largest([&](Span chunk) {
    alignas(64) double tile[kTile + kSlack];
    double worst = 0;
    for (Index at = chunk.begin; at < chunk.end; at += kTile) {
      const Index count = std::min(kTile, chunk.end - at);
      loops_.blend(sum.rows.data(), sum.weights.data(), sum.rows.size(), at, nullptr, 0, count, tile);
      for (Index i = 0; i < count; ++i) tile[i] -= row[at + i];
      worst = std::max(worst, loops_.error(tile, row + at, row + at, count, floor).relative);
    }
    return worst;
  });
}

}  // namespace wavecore
