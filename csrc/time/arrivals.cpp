#include "time/arrivals.hpp"

#include <algorithm>
#include <cmath>

namespace wavecore {
namespace {

// Samples in time, the newest first.
struct Samples {
  int count;
  double t[kArrivalSamples], value[kArrivalSamples];
};

struct Crossing {
  double t, doubt;
};

// Where the polynomial through the samples rises through 0, between samples `after` and `after + 1`. The
// doubt is how far the farthest sample moves that time.
Crossing root(Samples samples, int after) {
  constexpr int kHalvings = 20;  // a chord across what is left of the step is then exact to rounding
  double late = samples.t[after], early = samples.t[after + 1];
  double above = samples.value[after], below = samples.value[after + 1];
  const double slope = (above - below) / (late - early);
  double *t = samples.t, *terms = samples.value;
  if (after > 1) std::reverse(t, t + samples.count), std::reverse(terms, terms + samples.count);
  for (int order = 1; order < samples.count; ++order) {
    for (int k = samples.count - 1; k >= order; --k)
      terms[k] = (terms[k] - terms[k - 1]) / (t[k] - t[k - order]);
  }
  for (int halving = 0; halving < kHalvings; ++halving) {
    const double middle = 0.5 * (early + late);
    double value = 0;
    for (int k = samples.count - 1; k >= 0; --k) value = terms[k] + (middle - t[k]) * value;
    value > 0 ? (late = middle, above = value) : (early = middle, below = value);
  }
  const double time = early + (late - early) * below / (below - above);
  double last = terms[samples.count - 1];
  for (int k = 0; k + 1 < samples.count; ++k) last *= time - t[k];
  return {time, std::abs(last / slope)};
}

// The first rise past the level. A tail grows exponentially, so the curve goes through the logarithms if they
// fit it better than the values do. A cell that a window brings in has an infinite past, so it
// began above the level if it comes in above.
double crossing(Samples samples, double level, bool between_steps) {
  bool newcomer = false;
  for (int k = samples.count - 1; k > 0; --k) {
    if (!std::isfinite(samples.value[k])) samples.count = k, newcomer = samples.value[k] > 0;
  }
  int after = samples.count - 1;
  while (after > 0 && !(samples.value[after] > level)) --after;
  if (after == samples.count - 1) return newcomer ? 0 : samples.t[after];
  if (!between_steps) return samples.t[after];
  Samples logs = samples;
  for (int k = 0; k < samples.count; ++k) {
    logs.value[k] = std::log(samples.value[k] / level);
    samples.value[k] -= level;
  }
  Crossing best = root(samples, after);
  if (level > 0 &&
      std::all_of(logs.value, logs.value + logs.count, [](double v) { return std::isfinite(v); })) {
    const Crossing in_logs = root(logs, after);
    if (samples.count > 2 && in_logs.doubt < best.doubt) best = in_logs;
  }
  return std::isfinite(best.t) ? best.t : samples.t[after];
}

}  // namespace

// A time is found at once, and found again when later samples lie around it.
void Arrivals::see(Team& team, double t) {
  const bool young = moments_.size() < kArrivalSamples;
  forget(kArrivalSamples - 1);
  moments_.insert(moments_.begin(), t);
  Samples blank{int(moments_.size()), {}, {}};
  std::copy(moments_.begin(), moments_.end(), blank.t);
  const double settled = moments_[blank.count - (young ? 1 : 2)];
  const std::vector<Box>& chunks = fields_.domain->awake_chunks();
  for (const Arrival& arrival : fields_.plan.arrivals) {
    double** rows = &fields_.rows[arrival.row];
    const double *now = fields_.rows[arrival.source], level = arrival.level;
    double *times = rows[0], *oldest = rows[kArrivalSamples - 1];
    team.each(chunks.size(), [&](Index index, int) {
      fields_.domain->for_each_line(chunks[index], [&](Index at, Index count, Index) {
        for (Index cell = at; cell < at + count; ++cell) {
          if (!(times[cell] > settled || (now[cell] > level && std::isnan(times[cell])))) continue;
          Samples samples = blank;
          for (int k = 0; k < samples.count; ++k) samples.value[k] = k ? rows[k][cell] : now[cell];
          times[cell] = crossing(samples, level, fields_.plan.order > 0);
        }
        std::copy_n(now + at, count, oldest + at);
      });
    });
    std::rotate(rows + 1, rows + kArrivalSamples - 1, rows + kArrivalSamples);
  }
}

void Arrivals::shift(Index offset, Index cells) {
  const Index n = fields_.plan.n, count = std::abs(cells);
  const Index leaving = cells > 0 ? 0 : n - count, fresh = cells > 0 ? n - count : 0;
  const Index earlier = std::max<Index>(first_swept_ - (offset + leaving), 0);
  first_swept_ -= earlier;
  for (std::size_t k = 0; k < swept_.size(); ++k) {
    std::vector<double>& swept = swept_[k];
    double** rows = &fields_.rows[fields_.plan.arrivals[k].row];
    const Index first = offset + leaving - first_swept_;
    swept.insert(swept.begin(), earlier, NAN);
    swept.resize(std::max<Index>(swept.size(), first + count), NAN);
    std::copy_n(rows[0] + leaving, count, swept.begin() + first);
    for (int row = 0; row < kArrivalSamples; ++row) {
      std::rotate(rows[row], rows[row] + (cells > 0 ? count : n - count), rows[row] + n);
      std::fill_n(rows[row] + fresh, count, row ? INFINITY : NAN);
    }
    // A window that turns back meets cells that it has timed already.
    for (Index cell = fresh; cell < fresh + count; ++cell) {
      const Index at = offset + cells + cell - first_swept_;
      if (0 <= at && at < Index(swept.size())) rows[0][cell] = swept[at];
    }
  }
}

}  // namespace wavecore
