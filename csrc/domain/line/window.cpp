// A window on a line, which moves to follow a front.
#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

#include "time/stepper.hpp"

namespace wavecore {

// Where rest varies, its slopes and its earlier values are not known, so the scheme restarts without them.
void Stepper::fill_varying_rest(Span span) {
  set_time_for_rest();
  for (int field = 0; field < plan_.fields; ++field) {
    if (!rest_.varies(field)) continue;
    rest_.fill(field, span);
    control_.restart = true;
  }
}

void Stepper::set_ground(Ground ground) {
  if (int(ground.heights.size()) != plan_.fields || int(ground.changing_fields.size()) != plan_.fields ||
      ground.changing_stores.size() != plan_.stores.size()) {
    throw std::invalid_argument("The ground does not fit the plan.");
  }
  with_team([&](Team&) {
    fronts_.heights = ground.heights;
    ground_ = std::move(ground);
  });
}

// The `fresh` nodes of `row` hold `formula`. This changes them as much as the nodes beside them have changed
// from it: by the same factor, or where the formula is 0 by the same amount. Medians ignore a step in the
// formula, and a layer at the wall.
void Stepper::bring_up_to_date(double* row, int formula, Span fresh) {
  constexpr Index kSamples = 31;
  constexpr double kDepth = 0.2;  // the share of the old nodes that is sampled, far from the front
  const Index depth = kDepth * (plan_.n - fresh.size());
  std::vector<double> factors, amounts;
  for (Index k = 0; k < kSamples; ++k) {
    const Index inside = depth * k / kSamples,
                node = fresh.begin ? fresh.begin - 1 - inside : fresh.end + inside;
    double start;
    runner_.worker(0).evaluate(formula, {node, node + 1}, 0, &start);
    const double factor = row[node] / start;
    std::isfinite(factor) ? factors.push_back(factor) : amounts.push_back(row[node]);
  }
  std::vector<double>& changes = factors.empty() ? amounts : factors;
  std::nth_element(changes.begin(), changes.begin() + changes.size() / 2, changes.end());
  const double change = changes[changes.size() / 2];
  for (Index node = fresh.begin; node < fresh.end; ++node)
    row[node] = factors.empty() ? row[node] + change : row[node] * change;
}

// Hosts that change with no outbreak have done so beyond the window too, and so has their past.
void Stepper::update_hosts(Span fresh) {
  for (std::size_t store = 0; store < plan_.stores.size(); ++store) {
    const Index records = ground_.changing_stores[store] ? history_.records(store) : 0;
    for (Index k = 0; k < records; ++k) {
      set_step(history_.moment(history_.moments() - records + k).t, 0);
      bring_up_to_date(history_.record(store, k), plan_.stores[store].rest, fresh);
    }
  }
  set_time_for_rest();
  for (int field = 0; field < plan_.fields; ++field) {
    if (!ground_.changing_fields[field]) continue;
    bring_up_to_date(fields_.row(0, field), plan_.rest[field].formula, fresh);
    control_.restart = true;
  }
}

// Keeps four fifths of the window ahead of the front, since a short tail slows a pulled front.
void Stepper::follow(Team& team) {
  constexpr double kHome = 0.2;  // the front's place, as a share of the window
  constexpr double kExtra =
      0.01;  // the window moves this much further, so that it need not move at each step
  set_time_for_rest();
  const double cells = fronts_.find(team, tracking_.follow, tracking_.tracked)[tracking_.leftward];
  const double share = tracking_.leftward ? 1 - cells / plan_.n : cells / plan_.n;
  furthest_ = std::fmax(furthest_, share);
  const bool retreating = share < 0.5 * kHome && furthest_ > 0.75 * kHome;
  if (std::isfinite(share) && (share > kHome || retreating)) {
    const Index ahead = std::lround((share - kHome + kExtra) * plan_.n);
    if (ahead != 0) shift(team, tracking_.leftward ? -ahead : ahead, !retreating);
  }
}

// Moves the window. New cells behind the front repeat the edge value. Those ahead of it are at rest, since
// the edge value would ignite a false epidemic there.
void Stepper::shift(Team& team, Index cells, bool ahead) {
  const Index n = plan_.n, count = std::min(std::abs(cells), n - 1), kept = n - count;
  const Span fresh = cells > 0 ? Span{kept, n} : Span{0, count};
  std::vector<std::pair<double*, double>> rows;
  for (std::size_t bank = 0; bank < plan_.banks.size(); ++bank) {
    for (int field = 0; field < plan_.fields && plan_.banks[bank].carried; ++field) {
      rows.emplace_back(fields_.row(bank, field), plan_.banks[bank].slope ? 0 : rest_.constant(field));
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
  arrivals_.shift(offset(), cells > 0 ? count : -count);
  static_cast<Line&>(*fields_.domain).offset += cells > 0 ? count : -count;
  if (ahead) fill_varying_rest(fresh), fill_records(on_line(fresh)), update_hosts(fresh);
  fill_fixed_rows(team);
}

}  // namespace wavecore
