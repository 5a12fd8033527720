#include "domain/rest.hpp"

#include <algorithm>

namespace wavecore {

RestState::RestState(const Fields& fields, std::vector<Worker>& workers)
    : fields_(fields), plan_(fields.plan), workers_(workers), loops_(row_loops()), constants_(plan_.fields) {
  for (int field = 0; field < plan_.fields; ++field) {
    varies_in_t_ |= plan_.rest[field].varies_in_t;
    if (varies(field) && !differences_.data()) differences_ = Buffer(plan_.n);
  }
}

void RestState::update() {
  for (int field = 0; field < plan_.fields; ++field) {
    if (!varies(field)) workers_[0].evaluate(plan_.rest[field].formula, 0, 1, &constants_[field]);
  }
}

void RestState::fill(int field, Span span) {
  workers_[0].evaluate(plan_.rest[field].formula, span, fields_.row(0, field) + span.begin);
}

bool RestState::holds(Span span) {
  for (int field = 0; field < plan_.fields; ++field) {
    if (!holds(field, span)) return false;
  }
  return true;
}

bool RestState::holds(int field, Span span) {
  const double* u = fields_.row(0, field);
  if (!varies(field)) {
    const double rest = constants_[field];
    return !(loops_.departure(u + span.begin, span.size(), rest) > kRestTolerance * std::abs(rest));
  }
  for (Index at = span.begin; at < span.end; at += kTile) {
    const Span tile{at, std::min(at + kTile, span.end)};
    double rest[kTile];
    workers_[0].evaluate(plan_.rest[field].formula, tile, rest);
    for (Index i = 0; i < tile.size(); ++i) {
      if (std::abs(u[at + i] - rest[i]) > kRestTolerance * std::abs(rest[i])) return false;
    }
  }
  return true;
}

Departure RestState::subtract(Team& team, int field) {
  const Chunks chunks = fields_.chunks();
  const double* u = fields_.row(0, field);
  double* row = differences_.data();
  chunk_sizes_.resize(chunks.count());
  team.each(chunks.count(), [&](Index index, int thread) {
    const Span chunk = chunks[index];
    workers_[thread].evaluate(plan_.rest[field].formula, chunk, row + chunk.begin);
    chunk_sizes_[index] = loops_.departure(row + chunk.begin, chunk.size(), 0);
    for (Index node = chunk.begin; node < chunk.end; ++node) row[node] = u[node] - row[node];
  });
  return {row, 0, *std::max_element(chunk_sizes_.begin(), chunk_sizes_.end())};
}

}  // namespace wavecore
