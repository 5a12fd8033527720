#include "time/growth.hpp"

#include <algorithm>
#include <cmath>

namespace wavecore {
namespace {

// The most that a step times a mode's rate may be, at rtol = 1e-6 and at the extremes. A step of z loses or
// gains about z^4 / 1000 of the mode in each e-fold or radian.
constexpr double kUsualStride = 0.25, kLeastStride = 0.1, kMostStride = 0.5;

constexpr double kEfoldsToShow = 50;  // rounding is 36 e-folds below the state, and the rest is a margin
constexpr double kBriefest = 1e-9;    // as a share of t: no step is cut below it, so that no run stalls

// A survey costs about as much as a step. It is repeated after this many steps, or once they are this many
// times as long. Up to this many fields, it is repeated in every step that could miss a mode.
constexpr int kStepsBetween = 16, kFewFields = 8;
constexpr double kLengthening = 4;
constexpr double kLongShare = 1.0 / 64;  // of t: in so long a step, a mode could start to grow unseen

double usual_stride(const StepRules& rules) {
  if (rules.dt > 0) return kMostStride;
  return std::clamp(kUsualStride * std::pow(rules.rtol / 1e-6, 0.25), kLeastStride, kMostStride);
}

// A mode that turns much faster than it grows needs a shorter one, or the scheme's damping would show.
double stride(const StepRules& rules, Modes::Rates rates) {
  return std::clamp(std::pow(rates.growth / rates.pace, 0.25), kLeastStride, usual_stride(rules));
}

}  // namespace

Growth::Growth(const Plan& plan)
    : surveys_{survey_in(plan.programs[on_step]), survey_in(plan.programs[on_restart])},
      fields_(plan.fields) {}

void Growth::prepare(const Control& control, double length) {
  if (!(survey_ = surveys_[control.restart])) return;
  const double growing = std::max(known_.growing[0].pace, known_.growing[1].pace);
  const bool could_miss = length * std::max(known_.frequency, growing) > usual_stride(control.rules) ||
                          (growing == 0 && length > kLongShare * control.t);
  survey_->wanted = control.restart || control.was_rejected() || control.steps % kStepsBetween == 0 ||
                    length > kLengthening * surveyed_step_ || (fields_ <= kFewFields && could_miss);
}

double Growth::error(const Control& control, double length) const {
  double worst = 0;
  if (!survey_ || length <= kBriefest * std::max(control.t, control.rules.first)) return worst;
  for (const int kind : {0, 1}) {
    const Modes::Rates rates = modes().growing[kind];
    if (rates.growth == 0) continue;
    const double faded = control.restart ? 0 : std::max(efolds_[kind] / kEfoldsToShow - 1, 0.0);
    worst = std::max(worst, length * rates.pace / (stride(control.rules, rates) + faded));
  }
  return std::min(std::pow(worst, 4), kLongestTime);
}

void Growth::accept(const Control& control, double length) {
  if (!survey_) return;
  if (survey_->wanted) known_ = survey_->found, surveyed_step_ = length;
  for (const int kind : {0, 1}) {
    const Modes::Rates rates = known_.growing[kind];
    if (control.restart || rates.growth == 0) {
      efolds_[kind] = 0;
    } else if (2 * length * rates.pace > stride(control.rules, rates)) {
      efolds_[kind] += length * rates.growth;
    }
  }
}

}  // namespace wavecore
