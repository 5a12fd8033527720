#include "engine/sweeper.hpp"

namespace wavecore {
namespace {

// The larger of two numbers, or NaN if either is.
double worse(double a, double b) { return a > b || a != a ? a : b; }

}  // namespace

Sweeper::Sweeper(Fields& fields, int threads)
    : fields_(fields), plan_(fields.plan), loops_(row_loops()), diffusion_(diffusion_loops()) {
  workers_.reserve(threads);
  for (int thread = 0; thread < threads; ++thread) workers_.emplace_back(fields);
}

void Sweeper::run(Team& team, const Program& program, const double* floors) {
  const Chunks chunks = fields_.chunks();
  const Index count = chunks.count();
  chunk_reports_.resize(count * plan_.fields);
  for (const Sweep& sweep : program.sweeps) {
    decays_.clear();
    for (const Solve& solve : sweep.solves) decays_.emplace_back(fields_.scalars[solve.number]);
    ends_.resize(count * sweep.solves.size());
    gather_wholes(team, sweep);
    const bool reports = floors && &sweep == &program.sweeps.back();
    team.each(count, [&](Index index, int thread) {
      Worker& worker = workers_[thread];
      const Span chunk = chunks[index];
      if (sweep.solves.empty()) {
        worker.run(sweep, chunk);
      } else {
        solve_alone(sweep, worker, chunk, &ends_[index], count);
      }
      // A solve in the last sweep is not complete here. But such a step has no error estimate, and only
      // whether it is finite matters.
      if (reports) report(program, worker, chunk, floors, &chunk_reports_[index * plan_.fields]);
    });
    if (!sweep.solves.empty()) finish_solves(team, sweep, chunks);
  }
  if (!floors) return;
  reports_.assign(plan_.fields, {});
  for (Index index = 0; index < count; ++index) {
    for (int field = 0; field < plan_.fields; ++field) {
      const FieldReport& part = chunk_reports_[index * plan_.fields + field];
      FieldReport& whole = reports_[field];
      whole = {worse(whole.largest, part.largest),
               {worse(whole.error.relative, part.error.relative),
                worse(whole.error.absolute, part.error.absolute)}};
    }
  }
}

void Sweeper::gather_wholes(Team& team, const Sweep& sweep) {
  const Span awake = fields_.awake;
  for (const Pass& pass : sweep.passes) {
    for (const Tap& tap : pass.taps) {
      if (tap.whole < 0) continue;
      fields_.wholes[tap.whole].gather(team, awake.size(),
                                       [&](Index from, Index size, double* out, int thread) {
                                         workers_[thread].read(tap, awake.begin + from, size, out);
                                       });
    }
  }
}

// The first decay takes each piece of its source from the first-level cache.
void Sweeper::solve_alone(const Sweep& sweep, Worker& worker, Span chunk, ChunkEnds* ends,
                          Index stride) const {
  const Index length = sweep.has_halos ? chunk.size() : kTile;
  for (Index at = chunk.begin; at < chunk.end; at += length) {
    const Span piece{at, std::min(at + length, chunk.end)};
    worker.run(sweep, piece);
    for (std::size_t k = 0; k < sweep.solves.size(); ++k) {
      double* u = fields_.rows[sweep.solves[k].row] + at;
      diffusion_.rightward(decays_[k], worker.local(sweep.solves[k].local), piece.size(),
                           at > chunk.begin ? u[-1] : 0, u);
    }
  }
  for (std::size_t k = 0; k < sweep.solves.size(); ++k) {
    double* u = fields_.rows[sweep.solves[k].row] + chunk.begin;
    const double* next = chunk.end + chunk.size() <= plan_.n ? u + chunk.size() : u;
    const double returning = diffusion_.leftward(decays_[k], chunk.size(), u, next);
    ends[k * stride] = {chunk.size(), u[0], u[chunk.size() - 1], returning, 0, 0};
  }
}

void Sweeper::report(const Program& program, Worker& worker, Span chunk, const double* floors,
                     FieldReport* out) const {
  for (int field = 0; field < plan_.fields; ++field) {
    double *before = fields_.row(0, field) + chunk.begin, *after = fields_.row(1, field) + chunk.begin;
    out[field] = {loops_.inspect(after, chunk.size())};
    if (!program.errors.empty()) {
      out[field].error =
          loops_.error(worker.local(program.errors[field]), before, after, chunk.size(), floors[field]);
    }
  }
}

double Sweeper::miss(Team& team, const double* row, const Recall& sum) {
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

void Sweeper::finish_solves(Team& team, const Sweep& sweep, const Chunks& chunks) {
  const Index count = chunks.count();
  for (std::size_t k = 0; k < sweep.solves.size(); ++k) {
    Edge walls[2] = {{fields_.wall(0)}, {fields_.wall(1)}};
    for (int side : {0, 1}) {
      if (walls[side].kind != Edge::kValue) continue;
      workers_[0].evaluate(sweep.solves[k].outside[side], side ? plan_.n : 0, 1, &walls[side].value);
    }
    couple(decays_[k].ratio(), walls[0], walls[1], &ends_[k * count], count);
  }
  team.each(count, [&](Index index, int) {
    for (std::size_t k = 0; k < sweep.solves.size(); ++k) {
      const ChunkEnds& ends = ends_[k * count + index];
      double* u = fields_.rows[sweep.solves[k].row] + chunks[index].begin;
      diffusion_.emit(decays_[k].ratio(), ends.left, ends.right, ends.count, u);
    }
  });
}

}  // namespace wavecore
