// Ends adaptive steps where a coefficient in t jumps or turns, so that no pulse falls between two stages.
#include <algorithm>
#include <cmath>

#include "engine/stepper.hpp"

namespace wavecore {

// Stages keep this far inside their step, so that rounding cannot put one on the wrong side of a switch.
double Stepper::inset(double t) const {
  return plan_.switches.empty() ? 0 : 4e-15 * std::max(std::abs(t), 1e-100);
}

void Stepper::note_phases(double t) {
  set_step(t, 0);
  phases_.clear();
  for (const Switch& each : plan_.switches) phases_.push_back(fields_.scalars[each.phase]);
}

// Whether any phase at `t` differs from the one that was noted.
bool Stepper::switched(double t, bool jumps_only) {
  set_step(t, 0);
  for (std::size_t k = 0; k < phases_.size(); ++k) {
    const double now = fields_.scalars[plan_.switches[k].phase];
    const bool same = now == phases_[k] || (std::isnan(now) && std::isnan(phases_[k]));
    if (!same && (plan_.switches[k].jumps || !jumps_only)) return true;
  }
  return false;
}

bool Stepper::jumps_now() {
  if (plan_.switches.empty()) return false;
  note_phases(control_.t - inset(control_.t));
  return switched(control_.t + inset(control_.t), true);
}

double Stepper::next_end(double limit) {
  const double t = control_.t, longest = control_.rules.dt > 0 ? kForever : history_.stride(t);
  const double end = control_.next_end(limit, longest);
  if (plan_.switches.empty() || !std::isfinite(end)) return end;
  // Looking two steps ahead leaves no sliver before the switch.
  double low = t + inset(t), high = std::min(end + (end - t), limit - inset(std::min(limit, 2 * end)));
  note_phases(low);
  if (!(low < high) || !switched(high, false)) return end;
  for (double middle; middle = low + 0.5 * (high - low), low < middle && middle < high;) {
    (switched(middle, false) ? high : low) = middle;
  }
  return control_.next_end(high, longest);
}

}  // namespace wavecore
