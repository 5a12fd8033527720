#include "engine/control.hpp"

#include <algorithm>
#include <cmath>

namespace wavecore {
namespace {

double resize_factor(double error, int order) { return 0.9 * std::pow(error, -1.0 / (order + 1)); }

}  // namespace

Control::Control(const Plan& plan) : plan_(plan), floors_(plan.fields), peaks_(plan.fields) {
  for (const Lookup& lookup : plan.lookups) {
    shortest_lag_ = std::min(shortest_lag_, lookup.edges.front());
    longest_lag_ = std::max(longest_lag_, lookup.edges.back());
  }
}

bool Control::same_time(double a, double b) const {
  const double step = rules.dt > 0 ? rules.dt : std::min(previous, rules.first);
  return std::abs(a - b) <= 1e-9 * step + 1e-15 * std::min(std::abs(a), std::abs(b));
}

double Control::next_end(double limit, double most) const {
  const bool fixed = rules.dt > 0;
  double goal = fixed ? next_tick() : kForever;
  double longest =
      fixed ? kForever : std::min({proposal_ > 0 ? proposal_ : rules.first, rules.longest, most});
  if (!breakpoints_.empty()) {
    const double next = breakpoints_.back().t;
    if (next < goal && !same_time(next, goal)) goal = next;
    // A piece needs enough records to be interpolated at the scheme's order.
    longest =
        std::min(longest, (next - piece_start_) / (fixed ? std::max(1, plan_.order - 1) : plan_.order + 3));
  }
  if (shortest_lag_ < kForever) {
    // A step longer than a lag extrapolates, which is safe only from records about as far apart.
    const double start = (fixed ? rules.dt : rules.first) / 64;
    longest = std::min(longest, std::max({shortest_lag_, stride_, start}));
  }
  if (limit < goal || same_time(limit, goal)) goal = limit;
  const double parts = std::ceil((goal - t) / longest - 1e-7);
  if (!(parts > 1)) return goal;
  // Even parts near the goal, so that no sliver is left.
  return t + (parts < 8 ? (goal - t) / parts : longest);
}

double Control::length(double end) const {
  return rules.dt > 0 && same_time(end, t + rules.dt) ? rules.dt : end - t;
}

double Control::error(const std::vector<FieldReport>& reports, double length, int& culprit) const {
  // A field that starts from nothing has no scale yet, and no step is short enough to give it one. Away from
  // a known disturbance a threshold has set it off, and the step must also find when.
  const double onset = std::max((t == piece_start_ ? 1.001 : 1e-4) * rules.first, 1e-7 * t);
  double worst = 0;
  culprit = 0;
  for (int field = 0; field < plan_.fields; ++field) {
    const FieldReport& report = reports[field];
    if (std::isnan(report.largest + report.error.absolute)) return culprit = field, NAN;
    if (report.error.absolute == 0 || (floors_[field] == 0 && length <= onset)) continue;
    // The floor came from the state before the step. A field that has grown earns a higher one.
    const double share =
        std::min(report.error.relative, report.error.absolute / (kFloorShare * report.largest));
    if (share > worst) worst = share, culprit = field;
  }
  return worst / rules.rtol;
}

bool Control::reject(double length, double error, int error_order) {
  if (rules.dt > 0 || length <= 1e-14 * std::max(std::abs(t), rules.first)) return false;
  proposal_ = length * (error > 0 ? std::clamp(resize_factor(error, error_order), 0.1, 0.9) : 0.1);
  rejected_ = true;
  return true;
}

bool Control::excuse(const std::vector<FieldReport>& reports) {
  constexpr int kMostExcuses = 1000;  // more means that the field chatters about 0
  chatters_ = false;
  if (rules.dt > 0) return false;
  for (int field = 0; field < plan_.fields; ++field) {
    const FieldReport& report = reports[field];
    const bool slight = report.error.relative <= rules.rtol ||
                        report.error.absolute <= rules.rtol * kFloorShare * peaks_[field];
    if (!slight || !std::isfinite(report.largest)) return false;
  }
  chatters_ = ++excuses_ > kMostExcuses;
  return !chatters_;
}

int Control::accept(double end, double limit, double error, int error_order,
                    const std::vector<FieldReport>& reports) {
  previous = length(end);
  stride_ = std::min(1.4 * std::max(previous, stride_), 1e290);
  if (rules.dt > 0) {
    const bool whole = same_time(end, next_tick());
    if (whole || end == limit) ++ticks;
    if (!whole && end == limit) anchor_ = end, anchor_ticks_ = ticks;
  } else {
    // A step that was cut short says little about how long the next can be.
    const double most = rejected_ ? previous : std::max(rules.growth * previous, proposal_);
    const double wanted = previous * resize_factor(std::max(error, 1e-300), error_order);
    // A delayed expression may jump, and then no spacing of records is fine enough.
    const double least = std::min({wanted, rules.longest, std::max(longest_lag_, previous)}) / 16;
    proposal_ = std::max(std::min({wanted, most, std::max(record_spacing, least)}), 4e-15 * end);
    ++ticks;
  }
  bool kinked = false;  // a field has just set off, which slopes from before cannot foresee
  for (int field = 0; field < plan_.fields; ++field) {
    kinked |= floors_[field] == 0 && reports[field].largest > 0 && t > piece_start_;
    peaks_[field] = std::max(peaks_[field], floors_[field] / kFloorShare);
    floors_[field] = kFloorShare * reports[field].largest;
  }
  if (previous > 1e-9 * t) excuses_ = 0, chatters_ = false;
  t = end, ++steps, rejected_ = false, restart = kinked && rules.dt == 0;

  int smoothness = kSmooth;
  while (!breakpoints_.empty() && (breakpoints_.back().t < t || same_time(breakpoints_.back().t, t))) {
    smoothness = std::min(smoothness, breakpoints_.back().smoothness);
    breakpoints_.pop_back();
  }
  if (smoothness <= 1) restart = true;
  if (smoothness <= plan_.order) piece_start_ = t, stride_ = 0;
  return smoothness;
}

double Control::spacing_for(double spacing, double miss) const {
  constexpr double kInterpolationGain =
      20;  // between records the error is this much smaller than beyond them
  return std::min(spacing * resize_factor(miss / (kInterpolationGain * rules.rtol), plan_.order), 1e290);
}

void Control::disturb(int smoothness) {
  restart = true;
  piece_start_ = t, stride_ = 0;
  // A host that changes something at every step gains nothing from following all the echoes.
  if (breakpoints_.size() > 4 * plan_.echoes.size()) return;
  for (const Echo& echo : plan_.echoes) {
    const int echoed = smoothness + echo.level;
    if (echoed <= plan_.order + 1 && !same_time(t + echo.after, t))
      breakpoints_.push_back({t + echo.after, echoed});
  }
  std::stable_sort(breakpoints_.begin(), breakpoints_.end(),
                   [](const Breakpoint& a, const Breakpoint& b) { return a.t > b.t; });
}

void Control::set_scales(const std::vector<double>& largest) {
  floors_ = largest;
  for (double& floor : floors_) floor *= kFloorShare;
}

}  // namespace wavecore
