// Ends adaptive steps where a coefficient in t jumps or turns, so that no pulse falls between two stages.
#include <algorithm>
#include <cmath>

#include "time/stepper.hpp"

namespace wavecore {
namespace {

// No step is cut below this share of t for fear of a pulse, so that a mistaken test cannot stall a run.
constexpr double kBriefestPulse = 1e-9;

}  // namespace

// Stages keep this far inside their step, so that rounding cannot put one on the wrong side of a switch.
double Stepper::inset(double t) const {
  return plan_.switches.empty() ? 0 : 4e-15 * std::max(std::abs(t), 1e-100);
}

void Stepper::note_markers(double t) {
  set_step(t, 0);
  markers_.clear();
  for (const Switch& each : plan_.switches) markers_.push_back(fields_.scalars[each.marker]);
}

// Whether any marker at `t` differs from the one that was noted.
bool Stepper::switched(double t, bool jumps_only) {
  set_step(t, 0);
  for (std::size_t k = 0; k < markers_.size(); ++k) {
    const double now = fields_.scalars[plan_.switches[k].marker];
    const bool same = now == markers_[k] || (std::isnan(now) && std::isnan(markers_[k]));
    if (!same && (plan_.switches[k].jumps || !jumps_only)) return true;
  }
  return false;
}

bool Stepper::jumps_now() {
  if (plan_.switches.empty()) return false;
  note_markers(control_.t - inset(control_.t));
  return switched(control_.t + inset(control_.t), true);
}

bool Stepper::could_miss_pulse(Team& team, double length) {
  if (plan_.pulse_tests.empty() || !std::isfinite(length)) return false;
  set_step(control_.t, length);
  return std::any_of(plan_.pulse_tests.begin(), plan_.pulse_tests.end(),
                     [&](int formula) { return runner_.holds_anywhere(team, formula); });
}

// The error that the step to `end` leaves in the history, as a share of the tolerance, or infinity if it
// passed over a pulse.
double Stepper::probed_error(Team& team, double end) {
  const double length = control_.length(end), age = std::max(control_.t, control_.rules.first);
  double worst = 0;
  abrupt_ = false;
  for (const Probe& probe : plan_.probes) {
    const double flaw = runner_.relative_error(team, fields_.rows[probe.flaw], fields_.rows[probe.size]);
    abrupt_ |= flaw > control_.rules.rtol;
    worst = std::max(worst, control_.record_error(flaw, length, probe.span));
  }
  const bool seeks_pulse = plan_.pulse_row >= 0 && length > kBriefestPulse * age;
  return seeks_pulse && runner_.largest(team, fields_.rows[plan_.pulse_row]) > 0 ? kForever : worst;
}

double Stepper::next_end(Team& team, double limit) {
  const double t = control_.t;
  if (!same_moment(control_.next_event, limit)) limit = std::min(limit, control_.next_event);
  const double end = end_by_switch(
      limit, control_.heeds_errors() ? history_.longest_step(t, control_.layer_spacing()) : kForever);
  double shorter = end;
  while (could_miss_pulse(team, shorter - t)) {
    const double half = 0.5 * (shorter - t);
    if (half < kBriefestPulse * std::max(t, control_.rules.first)) return end;
    shorter = t + half;
  }
  return shorter;
}

double Stepper::end_by_switch(double limit, double longest) {
  const double t = control_.t, end = control_.next_end(limit, longest);
  if (plan_.switches.empty() || !std::isfinite(end)) return end;
  // Looks two steps ahead, so that the last step before a switch is never very short.
  double low = t + inset(t), high = std::min(end + (end - t), limit - inset(std::min(limit, 2 * end)));
  note_markers(low);
  if (!(low < high) || !switched(high, false)) return end;
  // Bisects for the time of the switch.
  for (double middle; middle = low + 0.5 * (high - low), low < middle && middle < high;) {
    (switched(middle, false) ? high : low) = middle;
  }
  return control_.next_end(high, longest);
}

}  // namespace wavecore
