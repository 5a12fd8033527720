#include "domain/rest.hpp"

#include <algorithm>

namespace wavecore {

RestState::RestState(const Fields& fields, Workers& workers)
    : fields_(fields), plan_(fields.plan), workers_(workers), loops_(row_loops()), constants_(plan_.fields) {
  for (int field = 0; field < plan_.fields; ++field) {
    varies_in_t_ |= plan_.rest[field].varies_in_t;
    if (varies(field) && !plan_.plane && !differences_.data()) differences_ = Buffer(plan_.n);
  }
}

void RestState::update() {
  for (int field = 0; field < plan_.fields; ++field) {
    if (!varies(field)) constants_[field] = workers_[0]->constant(plan_.rest[field].formula);
  }
}

void RestState::fill(int field, Span span) {
  workers_[0]->evaluate(plan_.rest[field].formula, span, 0, fields_.row(0, field) + span.begin);
}

bool RestState::holds(Box box, int thread) const {
  for (int field = 0; field < plan_.fields; ++field) {
    for (Index y = box.y.begin; y < box.y.end; ++y) {
      if (!holds(field, box.x, y, *workers_[thread])) return false;
    }
  }
  return true;
}

bool RestState::holds(int field, Span span, Index y, Worker& worker) const {
  const double* u = fields_.row(0, field) + y * fields_.domain->pitch;
  // At sea every field is 0.
  if (!varies(field) && (constants_[field] == 0 || !plan_.plane || plan_.plane->land.empty())) {
    const double rest = constants_[field];
    return !(loops_.departure(u + span.begin, span.size(), rest) > kRestTolerance * std::abs(rest));
  }
  for (Index at = span.begin; at < span.end; at += kTile) {
    const Span tile{at, std::min(at + kTile, span.end)};
    double rest[kTile];
    worker.evaluate(plan_.rest[field].formula, tile, y, rest);
    for (Index i = 0; i < tile.size(); ++i) {
      if (std::abs(u[at + i] - rest[i]) > kRestTolerance * std::abs(rest[i])) return false;
    }
  }
  return true;
}

Departure RestState::subtract(Team& team, int field) {
  const std::vector<Box>& chunks = fields_.domain->awake_chunks();
  const double* u = fields_.row(0, field);
  double* row = differences_.data();
  chunk_sizes_.resize(chunks.size());
  team.each(chunks.size(), [&](Index index, int thread) {
    const Span chunk = chunks[index].x;
    workers_[thread]->evaluate(plan_.rest[field].formula, chunk, 0, row + chunk.begin);
    chunk_sizes_[index] = loops_.departure(row + chunk.begin, chunk.size(), 0);
    for (Index node = chunk.begin; node < chunk.end; ++node) row[node] = u[node] - row[node];
  });
  return {row, 0, *std::max_element(chunk_sizes_.begin(), chunk_sizes_.end())};
}

}  // namespace wavecore
