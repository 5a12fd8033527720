// The polynomial through the records around a time, and the Gauss points that integrate it.
#pragma once

#include <algorithm>
#include <cmath>
#include <deque>
#include <vector>

#include "time/history.hpp"

namespace wavecore {

// Interpolation passes over a record that is nearer to its neighbour than this share of the interval, since
// close records magnify their errors. It is just under 1/5, so that rounding never decides a ratio of 5.
constexpr double kLeastGap = 0.19;

// Shorter steps may herald a steep switch. So where there are such, a later record serves only if it is this
// far on, as long as earlier ones can be had. If they cannot, even a close one is better than a low degree.
constexpr double kEvenGap = 0.45, kCloseGap = 0.045;
constexpr int kFewestPoints = 4;

// Of two records that are equally far away the later is taken. This margin keeps rounding from deciding.
constexpr double kTieMargin = 1.001;

// Six Gauss points are exact to degree 11, enough for a panel's density times the records' polynomial.
constexpr int kGaussPoints = 6;
constexpr double kGaussNodes[] = {-0.9324695142031521, -0.6612093864662645, -0.2386191860831969,
                                  0.2386191860831969,  0.6612093864662645,  0.9324695142031521};
constexpr double kGaussWeights[] = {0.17132449237917036, 0.3607615730481386, 0.46791393457269104,
                                    0.46791393457269104, 0.3607615730481386, 0.17132449237917036};

// Step control shortens the steps abruptly where a renewal has a kink that no breakpoint marks, as it does
// where a probe finds one. A polynomial for the long steps before it must not take records from beyond it.
inline bool forecasts_renewals(const Plan& plan) {
  return std::any_of(plan.lookups.begin(), plan.lookups.end(),
                     [](const Lookup& lookup) { return lookup.extrapolates && lookup.edges.back() == 0; });
}

// Gathers the weight of each record in a sum of interpolated values.
class History::Interpolator {
 public:
  Interpolator(const History& history, Index begin, Index end)
      : timeline_(history.timeline_),
        begin_(begin),
        end_(end),
        points_(history.plan_.order + 1),
        stops_at_crowds_(history.abrupt || history.stiff_ || forecasts_renewals(history.plan_)),
        abrupt_(history.abrupt || history.stiff_),
        weights_(end - begin) {}

  // The last record at or before `t`, or the first record.
  Index before(double t) const {
    const auto found = std::upper_bound(timeline_.begin() + begin_ + 1, timeline_.begin() + end_, t,
                                        [](double when, const Moment& moment) { return when < moment.t; });
    return found - timeline_.begin() - 1;
  }

  // Picks the records for times from record `left` to the next, or to `horizon` after the last.
  void choose(Index left, double horizon) {
    if (left == chosen_) return;
    chosen_ = left, count_ = 0;
    const bool inside = continues(left + 1);
    const double low = timeline_[left].t, high = inside            ? timeline_[left + 1].t
                                                 : left + 1 < end_ ? low
                                                                   : horizon;
    take(left);
    if (inside) take(left + 1);
    const double gap = kLeastGap * (high - low), middle = 0.5 * (low + high);
    Index down = left, up = left + inside;
    while (count_ < points_) {
      Index lower = down, upper = up;
      while (continues(lower) && timeline_[down].t - timeline_[lower].t <= gap) --lower;
      while (continues(upper + 1) && timeline_[upper].t - timeline_[up].t <= gap) {
        if (upper > up && stops_at_crowds_) break;
        ++upper;
      }
      const bool below = timeline_[down].t - timeline_[lower].t > gap;
      double least = gap;
      if (abrupt_) least = (below ? kEvenGap : count_ < kFewestPoints ? kCloseGap : kLeastGap) * (high - low);
      const bool above = timeline_[upper].t - timeline_[up].t > least;
      if (!below && !above) break;
      const bool later =
          above && (!below || timeline_[upper].t - middle < kTieMargin * (middle - timeline_[lower].t));
      take(later ? up = upper : down = lower);
    }
    per_unit_ = count_ > 1 ? 1 / (times_[1] - times_[0]) : 1;
    for (int k = 0; k < count_; ++k) {
      double product = 1;
      for (int j = 0; j < count_; ++j) product *= j == k ? 1 : (times_[k] - times_[j]) * per_unit_;
      scales_[k] = 1 / product;
    }
  }

  void add(double t, double weight, double tolerance) {
    double earlier[kMostPoints], product = weight;
    for (int k = 0; k < count_; ++k) {
      if (std::abs(t - times_[k]) <= tolerance) return void(weights_[nodes_[k] - begin_] += weight);
      earlier[k] = product;
      product *= (t - times_[k]) * per_unit_;
    }
    double later = 1;
    for (int k = count_ - 1; k >= 0; --k) {
      weights_[nodes_[k] - begin_] += earlier[k] * later * scales_[k];
      later *= (t - times_[k]) * per_unit_;
    }
  }

  // The first record stands for all earlier times.
  void add_oldest(double weight) { weights_[0] += weight; }

  // The weight that a further record at `horizon` would have at `t`.
  double share_of(double horizon, double t) const {
    double share = 1;
    for (int k = 0; k < count_; ++k) share *= (t - times_[k]) / (horizon - times_[k]);
    return share;
  }

  // The even spacing at which extrapolating by one record has the same error as extrapolating to `t`.
  double even_spacing(double t) const {
    double product = count_ == points_;
    for (int k = 0; k < count_; ++k) product *= (t - times_[k]) * std::abs(per_unit_) / (k + 1);
    return std::pow(product, 1.0 / points_) / std::abs(per_unit_);
  }

  const std::vector<double>& weights() const { return weights_; }

  static constexpr int kMostPoints = 8;  // one more than the highest order that a plan may have

 private:
  bool continues(Index record) const {
    return begin_ < record && record < end_ && !timeline_[record].opens_piece;
  }
  void take(Index record) { nodes_[count_] = record, times_[count_++] = timeline_[record].t; }

  const std::deque<Moment>& timeline_;
  const Index begin_, end_;
  const int points_;
  const bool stops_at_crowds_, abrupt_;
  std::vector<double> weights_;
  Index chosen_ = -1, nodes_[kMostPoints];
  int count_ = 0;
  double times_[kMostPoints], scales_[kMostPoints], per_unit_ = 1;
};

}  // namespace wavecore
