#include "time/control.hpp"

#include <algorithm>
#include <cmath>

#include "operators/solve/stiff_modes.hpp"

namespace wavecore {
namespace {

// Resizing a step. The first three are usual choices for embedded schemes.
constexpr double kSafety = 0.9;           // aims below the tolerance, so that few steps are rejected
constexpr double kStrongestCut = 0.1;     // the estimate is unreliable far above the tolerance
constexpr double kWeakestCut = 0.9;       // a rejected step must shrink by enough to matter
constexpr double kLeastError = 1e-300;    // an error of 0 would ask for an infinite step
constexpr double kShortestRetry = 1e-14;  // as a share of t: a shorter step has only a digit or two left
constexpr double kShortestStep = 4e-15;   // as a share of t: some twenty roundings, so that t always advances

// Landing on a given time.
constexpr double kEvenSteps = 8;         // fewer steps than this before it are made equal, so none is tiny
constexpr double kCountRounding = 1e-7;  // a count of steps this little above a whole number is that number

// Steps that are longer than a lag, and so extrapolate the history. The first has only one record to go by,
// so it is a small share of the usual step.
constexpr double kFirstExtrapolation = 1.0 / 64;
constexpr double kExtrapolationGrowth = 1.4;  // records that spread out faster would magnify their errors

// The spacing of records.
constexpr double kInterpolationGain = 20;  // the error between records is this much less than beyond them
constexpr double kMostHistoryCut = 16;     // the history shortens a step by at most this factor
// A stiff step can pass over a fast layer with no error at its end, so only the history asks for records in
// there. These multiples of the first step, and of a fixed step's first part, are a small share of a layer.
constexpr double kFinestStep = 10, kFinestPart = 0.25;
constexpr double kLayerShare = 1.0 / 64;    // of a fixed step: records that must be closer hold a layer
constexpr double kGrossRecordError = 1e-3;  // stands for rtol under a fixed step, since echoes add it up

// A jump in a delayed expression is placed to within rtol of its lag, or of this many first steps if that is
// less. With the usual tolerance, those are a hundred times the time scale of the fastest rate.
constexpr double kLongestEffect = 5e4;
constexpr double kFinestRecords = 1e-12;  // as a share of t: far above kShortestRetry, so that no run stalls

// A field that starts from 0 has no scale to judge its error by, so a short enough step is accepted unjudged.
constexpr double kOnsetAtDisturbance = 1.001;  // of the first step, which must pass in spite of rounding
constexpr double kOnsetElsewhere = 1e-4;       // of the first step: shorter, to find when the field set off
constexpr double kOnsetLate = 1e-7;            // of t, so that the step stays well above the rounding of t

// Steps that are tolerated although they fail the tolerance.
constexpr int kMostTolerated = 1000;    // more of them in a row means that a field chatters about 0
constexpr double kOrdinaryStep = 1e-9;  // as a share of t: far above kShortestRetry, so it ends such a run

// A few disturbances may have echoes pending at once. A host that changes something at every step would add
// breakpoints without end, and gain nothing from them.
constexpr std::size_t kMostPendingDisturbances = 4;

// Echoes that recur for ever multiply if their lags have no common divisor, so only so many may be pending.
constexpr std::size_t kMostRecurring = 256;

// Small values may have this many times the tolerance, so that the usual control decides wherever it can see.
constexpr double kSmallValueSlack = 5;

// Below the first of these, a step's changes to a field are flushed to 0. Above the second it has recovered.
constexpr double kUnderflow = 1e-302, kRecovered = 1e-290;

// A fixed step that has an error estimate is taken in parts where that exceeds this share of a value. Then
// a linearised step has met a change that its Jacobian knew nothing of, and its result would be nonsense.
constexpr double kGrossError = 0.01;
// Errors in a small value's growth add up over its many e-folds. This allows half of one in a step.
constexpr double kGrossGrowthError = 1e-4;

bool is_estimated(const Plan& plan) { return !plan.programs[on_step].errors.empty(); }

double resize_factor(double error, int order) { return kSafety * std::pow(error, -1.0 / (order + 1)); }

}  // namespace

Control::Control(const Plan& plan)
    : troughs(plan.fields),
      plan_(plan),
      stiff_(survey_in(plan.programs[on_step])),
      floors_(plan.fields),
      peaks_(plan.fields) {
  for (const Lookup& lookup : plan.lookups) {
    shortest_lag_ = std::min(shortest_lag_, lookup.edges.front());
    longest_lag_ = std::max(longest_lag_, std::min(lookup.edges.back(), plan.stores[lookup.store].span));
    recurs_ |= lookup.extrapolates;
  }
}

bool Control::same_time(double a, double b) const {
  const double step = rules.dt > 0 ? rules.dt : std::min(previous, rules.first);
  return std::abs(a - b) <= kStepRounding * step + kTimeRounding * std::min(std::abs(a), std::abs(b));
}

// A piece needs enough records to be interpolated at the scheme's order. Adaptive steps need a few more, to
// predict a record from those before it.
double Control::longest_in_piece(double end) const {
  const int parts = rules.dt > 0 ? std::max(1, plan_.order - 1) : plan_.order + 3;
  return std::max((end - piece_start_) / parts, kShortestStep * t);
}

double Control::next_end(double limit, double most) const {
  const bool fixed = rules.dt > 0;
  double goal = fixed ? next_tick() : kForever;
  double longest = std::min(rules.longest, most);
  if (!fixed || is_estimated(plan_)) longest = std::min(longest, proposal_ > 0 ? proposal_ : rules.first);
  if (!breakpoints_.empty()) {
    const double next = breakpoints_.back().t;
    if (next < goal && !same_time(next, goal)) goal = next;
    longest = std::min(longest, longest_in_piece(next));
  }
  if (!plan_.stores.empty() && plan_.order > 0) longest = std::min(longest, longest_in_piece(next_event));
  if (shortest_lag_ < kForever) {
    // A step longer than a lag extrapolates, which is safe only from records about as far apart.
    const double start = (fixed ? rules.dt : rules.first) * kFirstExtrapolation;
    longest = std::min(longest, std::max({shortest_lag_, extrapolation_limit_, start}));
  }
  if (limit < goal || same_time(limit, goal)) goal = limit;
  // Equal parts towards a later goal would miss the start of a layer in the history.
  if (stiff_ && t + most < goal && !same_time(t + most, goal)) goal = t + most;
  const double parts = std::ceil((goal - t) / longest - kCountRounding);
  if (!(parts > 1)) return goal;
  return t + (parts < kEvenSteps ? (goal - t) / parts : longest);
}

double Control::length(double end) const {
  return rules.dt > 0 && same_time(end, t + rules.dt) ? rules.dt : end - t;
}

double Control::error(const std::vector<FieldReport>& reports, double length, int& culprit) const {
  const double onset =
      std::max((t == piece_start_ ? kOnsetAtDisturbance : kOnsetElsewhere) * rules.first, kOnsetLate * t);
  const double slack = rules.dt > 0 ? kGrossGrowthError / kGrossError : kSmallValueSlack;
  double worst = 0;
  culprit = 0;
  for (int field = 0; field < plan_.fields; ++field) {
    const FieldReport& report = reports[field];
    if (std::isnan(report.largest + report.error.absolute)) return culprit = field, NAN;
    if (report.error.absolute == 0 || (floors_[field] == 0 && length <= onset)) continue;
    // The floor came from the state before the step. If the field has grown, its new size gives the floor.
    const double share =
        std::max(std::min(report.error.relative, report.error.absolute / (kFloorShare * report.largest)),
                 report.small_values / slack);
    if (share > worst) worst = share, culprit = field;
  }
  return worst / (rules.dt > 0 ? kGrossError : rules.rtol);
}

bool Control::reject(double length, double error, int error_order) {
  if (rules.dt > 0 && !is_estimated(plan_)) return false;
  if (length <= kShortestRetry * std::max(std::abs(t), rules.first)) return false;
  proposal_ = length * (error > 0 ? std::clamp(resize_factor(error, error_order), kStrongestCut, kWeakestCut)
                                  : kStrongestCut);
  rejected_ = true;
  return true;
}

bool Control::tolerate(const std::vector<FieldReport>& reports) {
  chatters_ = false;
  if (rules.dt > 0) return false;
  for (int field = 0; field < plan_.fields; ++field) {
    const FieldReport& report = reports[field];
    const bool slight = report.error.relative <= rules.rtol ||
                        report.error.absolute <= rules.rtol * kFloorShare * peaks_[field];
    if (!slight || !std::isfinite(report.largest)) return false;
  }
  chatters_ = ++tolerated_ > kMostTolerated;
  return !chatters_;
}

int Control::accept(double end, double limit, double error, int error_order,
                    const std::vector<FieldReport>& reports) {
  previous = length(end);
  extrapolation_limit_ =
      std::min(kExtrapolationGrowth * std::max(previous, extrapolation_limit_), kLongestTime);
  if (rules.dt > 0) {
    const bool whole = same_time(end, next_tick());
    if (whole || end == limit) ++ticks;
    if (!whole && end == limit) anchor_ = end, anchor_ticks_ = ticks;
  } else {
    ++ticks;
  }
  if (rules.dt == 0 || is_estimated(plan_)) {
    // A step that was cut short says little about how long the next can be.
    // The parts of a fixed step are equal, so they may be shorter than was proposed for ever.
    const double longer =
        rules.dt > 0 ? rules.growth * std::max(previous, proposal_) : rules.growth * previous;
    const double most = rejected_ ? previous : std::max(longer, proposal_);
    const double wanted = previous * resize_factor(std::max(error, kLeastError), error_order);
    // A delayed expression may jump, and then no spacing of records is fine enough.
    double least = std::min({wanted, rules.longest, std::max(longest_lag_, previous)}) / kMostHistoryCut;
    if (record_spacing < kLayerShare * rules.dt) layers_end_ = end + 2 * longest_lag_;
    if (stiff_) least = std::min(least, rules.first * (rules.dt > 0 ? kFinestPart : kFinestStep));
    proposal_ = std::max(std::min({wanted, most, std::max(record_spacing, least)}), kShortestStep * end);
  }
  bool kinked = false;  // a field has just left 0, so the slopes of earlier steps do not apply
  for (int field = 0; field < plan_.fields; ++field) {
    kinked |= floors_[field] == 0 && reports[field].largest > 0 && t > piece_start_;
    peaks_[field] = std::max(peaks_[field], floors_[field] / kFloorShare);
    floors_[field] = kFloorShare * reports[field].largest;
    note_trough(field, reports[field].largest, end);
  }
  if (previous > kOrdinaryStep * t) tolerated_ = 0, chatters_ = false;
  t = end, ++steps, rejected_ = false, restart = kinked && rules.dt == 0;

  int smoothness = kSmooth;
  while (!breakpoints_.empty() && (breakpoints_.back().t < t || same_time(breakpoints_.back().t, t))) {
    smoothness = std::min(smoothness, breakpoints_.back().smoothness);
    breakpoints_.pop_back();
  }
  if (smoothness <= plan_.order) recur(t, smoothness);
  if (smoothness <= 1) restart = true;
  if (smoothness <= plan_.order) piece_start_ = t, extrapolation_limit_ = 0;
  return smoothness;
}

void Control::note_trough(int field, double largest, double now) {
  Trough& trough = troughs[field];
  if (0 < largest && largest < kUnderflow && peaks_[field] > kRecovered)
    trough.start = std::min(trough.start, now);
  if (largest > kRecovered && trough.start < now) trough.end = std::min(trough.end, now);
}

double Control::spacing_for(double spacing, double error) const {
  const double tolerance = rules.dt > 0 ? kGrossRecordError : rules.rtol;
  return std::min(spacing * resize_factor(error / (kInterpolationGain * tolerance), plan_.order),
                  kLongestTime);
}

double Control::record_error(double flaw, double length, double span) const {
  if (span == 0 || length <= kFinestRecords * std::max(t, rules.first)) return 0;
  const double effect = std::min(span, kLongestEffect * rules.first);
  return flaw * std::min(1.0, length / effect) / rules.rtol;
}

void Control::disturb(int smoothness, bool by_event) {
  restart = true;
  piece_start_ = t, extrapolation_limit_ = 0;
  // A jump may start a fast transient, which the parts of a fixed step must follow from its beginning.
  if (rules.dt > 0 && smoothness == 0) proposal_ = 0;
  if (recurs_) return recur(t, smoothness);
  if (!by_event && breakpoints_.size() > kMostPendingDisturbances * plan_.echoes.size()) return;
  for (const Echo& echo : plan_.echoes) {
    const int echoed = smoothness + echo.level;
    if (echoed <= plan_.order + 1 && !same_time(t + echo.after, t))
      breakpoints_.push_back({t + echo.after, echoed});
  }
  std::stable_sort(breakpoints_.begin(), breakpoints_.end(),
                   [](const Breakpoint& a, const Breakpoint& b) { return a.t > b.t; });
}

void Control::recur(double when, int smoothness) {
  if (!recurs_) return;
  // Each lag that is added rounds the time again, so equal sums of lags drift apart.
  constexpr double kDrift = 1e-12;
  const auto same = [&](double a, double b) { return same_time(a, b) || std::abs(a - b) <= kDrift * b; };
  for (const Echo& echo : plan_.echoes) {
    const Breakpoint point{when + echo.after, smoothness + echo.level};
    if (point.smoothness > plan_.order || point.t < t || same(point.t, t)) continue;
    const auto place = std::find_if(breakpoints_.begin(), breakpoints_.end(), [&](const Breakpoint& other) {
      return other.t < point.t || same(other.t, point.t);
    });
    if (place != breakpoints_.end() && same(place->t, point.t)) {
      place->smoothness = std::min(place->smoothness, point.smoothness);
    } else if (breakpoints_.size() < kMostRecurring) {
      breakpoints_.insert(place, point);
    }
  }
}

double Control::layer_spacing() const { return t < layers_end_ ? kLayerShare * rules.dt : 0; }

void Control::set_scales(const std::vector<double>& largest) {
  floors_ = largest;
  for (double& floor : floors_) floor *= kFloorShare;
  // A field that the host has seeded again owes nothing to its trough.
  for (std::size_t field = 0; field < largest.size(); ++field) {
    if (largest[field] > kRecovered && troughs[field].end == kForever) troughs[field] = {};
  }
}

}  // namespace wavecore
