#include "program/runner.hpp"

#include <atomic>

#include "operators/grid_operator.hpp"

namespace wavecore {
namespace {

// The larger of two numbers, or NaN if either is.
double worse(double a, double b) { return a > b || a != a ? a : b; }

void include(const FieldReport& part, FieldReport& whole) {
  whole = {
      worse(whole.largest, part.largest),
      {worse(whole.error.relative, part.error.relative), worse(whole.error.absolute, part.error.absolute)},
      worse(whole.small_values, part.small_values)};
}

}  // namespace

Runner::Runner(Fields& fields, int threads) : fields_(fields), plan_(fields.plan), loops_(row_loops()) {
  for (int thread = 0; thread < threads; ++thread) workers_.push_back(fields.domain->make_worker(fields));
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
  const Index count = fields_.domain->awake_chunks().size();
  chunk_reports_.resize(count * plan_.fields);
  for (const Phase& phase : program.phases) {
    if (const auto* tiles = std::get_if<TilePhase>(&phase)) {
      run_tiles(team, program, *tiles, tiles->is_last ? floors : nullptr);
    } else {
      std::get<OperatorPhase>(phase).instance->apply(team, fields_, workers_);
    }
  }
  if (!floors) return;
  reports_.assign(plan_.fields, {});
  for (Index index = 0; index < count; ++index) {
    for (int field = 0; field < plan_.fields; ++field) {
      include(chunk_reports_[index * plan_.fields + field], reports_[field]);
    }
  }
}

// With `floors`, it also measures each chunk's result while that is in cache. A grid operator may yet follow,
// but such a step has no error estimate, and it matters only whether the result is finite.
void Runner::run_tiles(Team& team, const Program& program, const TilePhase& phase, const double* floors) {
  const std::vector<Box>& chunks = fields_.domain->awake_chunks();
  const Index count = chunks.size();
  for (ChunkHook* hook : phase.hooks) hook->begin(fields_, count);
  team.each(count, [&](Index index, int thread) {
    Worker& worker = *workers_[thread];
    const Box chunk = chunks[index];
    if (phase.hooks.empty()) {
      worker.run(phase, chunk);
    } else {
      run_hooked(phase, worker, chunk.x, index);
    }
    if (floors) report(program, worker, chunk, floors, &chunk_reports_[index * plan_.fields]);
  });
}

// A phase with no halos goes a tile at a time, so that the hooks find their inputs in the first-level cache.
void Runner::run_hooked(const TilePhase& phase, Worker& worker, Span chunk, Index number) const {
  const Index length = phase.has_halos ? chunk.size() : kTile;
  for (Index at = chunk.begin; at < chunk.end; at += length) {
    const Span part{at, std::min(at + length, chunk.end)};
    worker.run(phase, {part, {0, 1}});
    for (ChunkHook* hook : phase.hooks) hook->take(fields_, worker, chunk, part);
  }
  for (ChunkHook* hook : phase.hooks) hook->end_chunk(fields_, chunk, number);
}

void Runner::report(const Program& program, Worker& worker, Box chunk, const double* floors,
                    FieldReport* out) const {
  std::fill_n(out, plan_.fields, FieldReport{});
  fields_.domain->for_each_line(chunk, [&](Index at, Index count, Index y) {
    for (int field = 0; field < plan_.fields; ++field) {
      double *before = fields_.row(0, field) + at, *after = fields_.row(1, field) + at;
      FieldReport part{loops_.inspect(after, count)};
      if (!program.errors.empty())
        part.error =
            loops_.error(worker.local(program.errors[field], y), before, after, count, floors[field]);
      include(part, out[field]);
    }
    for (std::size_t k = 0; k < program.small_values.size(); ++k) {
      const auto [field, delayed] = program.small_values[k];
      const double error = loops_.small_value_error(
          worker.local(program.errors[field], y), worker.local(program.errors[plan_.fields + k], y),
          fields_.row(0, field) + at, fields_.row(1, field) + at, count,
          {program.error_constant, program.error_order + 1, delayed});
      out[field].small_values = worse(out[field].small_values, error);
    }
  });
}

bool Runner::holds_anywhere(Team& team, int formula) {
  const std::vector<Box>& chunks = fields_.domain->all_chunks();
  std::atomic<bool> found{false};
  team.each(chunks.size(), [&](Index index, int thread) {
    alignas(64) double tile[kTile + kSlack];
    const Box chunk = chunks[index];
    for (Index y = chunk.y.begin; y < chunk.y.end; ++y) {
      for (Index x = chunk.x.begin; x < chunk.x.end && !found; x += kTile) {
        const Span cells = chunk.x.within({x, x + kTile});
        workers_[thread]->evaluate(formula, cells, y, tile);
        if (loops_.departure(tile, cells.size(), 0) > 0) found = true;
      }
    }
  });
  return found;
}

template <class Measure>
double Runner::largest_of(Team& team, const Measure& measure) {
  const std::vector<Box>& chunks = fields_.domain->awake_chunks();
  parts_.resize(chunks.size());
  team.each(chunks.size(), [&](Index index, int) {
    double most = 0;
    fields_.domain->for_each_line(chunks[index], [&](Index at, Index count, Index) {
      for (Index done = 0; done < count; done += kTile)
        most = std::max(most, measure(at + done, std::min(kTile, count - done)));
    });
    parts_[index] = most;
  });
  return *std::max_element(parts_.begin(), parts_.end());
}

double Runner::largest(Team& team, const double* row) {
  return largest_of(team, [&](Index at, Index count) { return loops_.departure(row + at, count, 0); });
}

double Runner::relative_error(Team& team, const double* errors, const double* sizes) {
  const double floor = kFloorShare * largest(team, sizes);
  return largest_of(team, [&](Index at, Index count) {
    return loops_.error(errors + at, sizes + at, sizes + at, count, floor).relative;
  });
}

double Runner::prediction_error(Team& team, const double* row, const LookupSum& sum) {
  const double floor = kFloorShare * largest(team, row);
  return largest_of(team, [&](Index at, Index count) {
    alignas(64) double tile[kTile + kSlack];
    loops_.blend(sum.rows.data(), sum.weights.data(), sum.rows.size(), at, nullptr, 0, count, tile);
    for (Index i = 0; i < count; ++i) tile[i] -= row[at + i];
    return loops_.error(tile, row + at, row + at, count, floor).relative;
  });
}

}  // namespace wavecore
