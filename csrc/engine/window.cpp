// Which nodes the stepper works on: those that are awake, in a window that may move.
#include <algorithm>
#include <cmath>
#include <cstring>

#include "engine/stepper.hpp"

namespace wavecore {

// Widens the span that is awake to include `span`.
void Stepper::wake(Span span, bool fill) {
  const Span old = fields_.awake;
  Span wider = {std::max<Index>(0, std::min(span.begin, old.begin)) / kGrain * kGrain,
                std::min(plan_.n, round_up(std::max(span.end, old.end), kGrain))};
  if (plan_.walls[0] == Edge::kPeriodic && (wider.begin == 0 || wider.end == plan_.n)) wider = {0, plan_.n};
  fields_.awake = wider;
  if (fill) fill_records({wider.begin, old.begin}), fill_records({old.end, wider.end});
}

// Keeps enough resting nodes awake on each side that the step to `end` cannot reach past them.
void Stepper::wake_ahead(double end) {
  if (fields_.awake.size() == plan_.n) return;
  set_step(control_.t, control_.length(end));
  Index spread = 0;
  for (const Sweep& sweep : program().sweeps) {
    for (const Solve& solve : sweep.solves)
      spread = std::max(spread, Decay(fields_.scalars[solve.number]).reach());
  }
  const Index margin = plan_.reach + spread + 1, growth = std::max<Index>(margin / 8, 64);
  const auto at_rest = [&](Span span) {
    for (int field = 0; field < plan_.fields; ++field) {
      const double rest = fields_.rest[field];
      const double departure = loops_.departure(fields_.row(0, field) + span.begin, span.size(), rest);
      if (departure > kRestTolerance * std::abs(rest)) return false;
    }
    return true;
  };
  Span span = fields_.awake;
  while (span.end < plan_.n && (span.size() < margin || !at_rest({span.end - margin, span.end}))) {
    span.end = std::min(plan_.n, span.end + growth);
  }
  while (span.begin > 0 && (span.size() < margin || !at_rest({span.begin, span.begin + margin}))) {
    span.begin = std::max<Index>(0, span.begin - growth);
  }
  wake(span, true);
}

// Gives nodes that were not computed a past at rest.
void Stepper::fill_records(Span span) {
  if (span.size() <= 0) return;
  for (std::size_t store = 0; store < plan_.stores.size(); ++store) {
    const Index records = history_.records(store);
    for (Index k = 0; k < records; ++k) {
      set_step(history_.moment(history_.moments() - records + k).t, 0);
      sweeper_.worker(0).evaluate(plan_.stores[store].rest, span.begin + 0.5, span.size(),
                                  history_.record(store, k) + span.begin);
    }
  }
}

void Stepper::fill_fixed_rows(Team& team) {
  if (plan_.fixed_rows.empty()) return;
  const Chunks chunks({0, plan_.n}, plan_.chunk);
  team.each(chunks.count(), [&](Index index, int thread) {
    const Span chunk = chunks[index];
    for (const auto& [row, formula] : plan_.fixed_rows) {
      sweeper_.worker(thread).evaluate(formula, chunk.begin + 0.5, chunk.size(),
                                       fields_.rows[row] + chunk.begin);
    }
  });
}

// Keeps four fifths of the window ahead of the front, since a short tail slows a pulled front.
void Stepper::follow(Team& team) {
  constexpr double kHome = 0.2, kPlay = 0.01;
  const double cells = fronts_.find(team, watch_.follow)[watch_.leftward];
  const double share = watch_.leftward ? 1 - cells / plan_.n : cells / plan_.n;
  furthest_ = std::fmax(furthest_, share);
  const bool retreating = share < 0.5 * kHome && furthest_ > 0.75 * kHome;
  if (std::isfinite(share) && (share > kHome || retreating)) {
    const Index ahead = std::lround((share - kHome + kPlay) * plan_.n);
    if (ahead != 0) shift(team, watch_.leftward ? -ahead : ahead, !retreating);
  }
}

// Cells that come in ahead of the front are at rest: an edge value there would ignite a false epidemic.
void Stepper::shift(Team& team, Index cells, bool ahead) {
  const Index n = plan_.n, count = std::min(std::abs(cells), n - 1), kept = n - count;
  const Span fresh = cells > 0 ? Span{kept, n} : Span{0, count};
  std::vector<std::pair<double*, double>> rows;
  for (std::size_t bank = 0; bank < plan_.banks.size(); ++bank) {
    for (int field = 0; field < plan_.fields && plan_.banks[bank].carried; ++field) {
      rows.emplace_back(fields_.row(bank, field), plan_.banks[bank].slope ? 0 : fields_.rest[field]);
    }
  }
  for (std::size_t store = 0; store < plan_.stores.size(); ++store) {
    for (Index k = 0; k < history_.records(store); ++k) rows.emplace_back(history_.record(store, k), 0);
  }
  team.each(rows.size(), [&](Index index, int) {
    const auto [row, rest] = rows[index];
    const double value = ahead ? rest : row[cells > 0 ? n - 1 : 0];
    std::memmove(cells > 0 ? row : row + count, cells > 0 ? row + count : row, kept * sizeof(double));
    std::fill(row + fresh.begin, row + fresh.end, value);
  });
  fields_.offset += cells > 0 ? count : -count;
  if (ahead) fill_records(fresh);
  fill_fixed_rows(team);
}

}  // namespace wavecore
