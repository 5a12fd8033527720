#include "time/history.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "operators/solve/stiff_modes.hpp"
#include "time/crowds.hpp"
#include "time/rounding.hpp"

namespace wavecore {
namespace {

// Interpolation passes over a record that is nearer to its neighbour than this share of the interval, since
// close records magnify their errors. It is just under 1/5, so that rounding never decides a ratio of 5.
constexpr double kLeastGap = 0.19;

// Shorter steps may herald a steep switch. So where there are such, a later record serves only if it is this
// far on, as long as earlier ones can be had. If they cannot, even a close one is better than a low degree.
constexpr double kEvenGap = 0.45, kCloseGap = 0.045;
constexpr int kFewestPoints = 4;

// Of two records that are equally far away the later is taken. This margin keeps rounding from deciding.
constexpr double kTieMargin = 1.001;

// A stage in this first share of a step is the one at its start. No scheme has a second stage so early.
constexpr double kFirstStageShare = 0.01;

// A lag may pass over this many records in one step. Smooth runs pass over one or two, and are not held back.
constexpr Index kMostRecordsPassed = 8;
// A scheme's estimate can vanish by chance for a step that spans a steep switch, so its echo is taken finely.
constexpr Index kMostAbruptRecordsPassed = 3;

// A stiff step ends where a lag meets records closer than this share of the step. If it ended inside the
// layer that they hold, its own record would spread that layer over the whole step.
constexpr double kCrowdedGap = 0.125;

// Those limits leave a step at least these shares of the lag and of t, so that a run cannot stall.
constexpr double kLeastShareOfLag = 1e-6, kLeastShareOfTime = 1e-12;

// The length of a condensed stretch over its age. wavecore/_space/lags.py finds `detail` for this share.
constexpr double kStretchShare = 0.25;

// Asking which records matter to a far tail costs about one lookup, so it is done once in so many steps.
constexpr Index kStepsPerReview = 8;

// Six Gauss points are exact to degree 11, enough for a panel's density times the records' polynomial.
constexpr int kGaussPoints = 6;
constexpr double kGaussNodes[] = {-0.9324695142031521, -0.6612093864662645, -0.2386191860831969,
                                  0.2386191860831969,  0.6612093864662645,  0.9324695142031521};
constexpr double kGaussWeights[] = {0.17132449237917036, 0.3607615730481386, 0.46791393457269104,
                                    0.46791393457269104, 0.3607615730481386, 0.17132449237917036};

double legendre_series(const double* coefficients, double y) {
  double before = 1, current = y, sum = coefficients[0];
  for (int k = 1; k < kLegendreTerms; ++k) {
    sum += coefficients[k] * current;
    const double next = ((2 * k + 1) * y * current - k * before) * (1.0 / (k + 1));
    before = current, current = next;
  }
  return sum;
}

// Step control shortens the steps abruptly where a renewal has a kink that no breakpoint marks, as it does
// where a probe finds one. A polynomial for the long steps before it must not take records from beyond it.
bool forecasts_renewals(const Plan& plan) {
  return std::any_of(plan.lookups.begin(), plan.lookups.end(),
                     [](const Lookup& lookup) { return lookup.extrapolates && lookup.edges.back() == 0; });
}

// The weight of a function's value at `y` in the value at `x` of its nearest polynomial on [-1, 1].
double projection_weight(int terms, double x, double y) {
  double x_before = 0, x_term = 1, y_before = 0, y_term = 1, sum = 0;
  for (int k = 0; k < terms; ++k) {
    sum += (k + 0.5) * x_term * y_term;
    x_before = std::exchange(x_term, ((2 * k + 1) * x * x_term - k * x_before) / (k + 1));
    y_before = std::exchange(y_term, ((2 * k + 1) * y * y_term - k * y_before) / (k + 1));
  }
  return sum;
}

}  // namespace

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

History::History(const Plan& plan)
    : stiff_(survey_in(plan.programs[on_step])), plan_(plan), stores_(plan.stores.size()) {
  for (const Lookup& lookup : plan.lookups) {
    const bool reaches_beyond =
        !lookup.density.empty() && lookup.edges.back() > plan.stores[lookup.store].span;
    if (reaches_beyond && !tail_of(lookup)) tails_.emplace_back(lookup, plan.order + 1);
  }
}

// The stages of a step share one tail.
const Tail* History::tail_of(const Lookup& lookup) const {
  const auto found = std::find_if(tails_.begin(), tails_.end(), [&](const Tail& tail) {
    return tail.lookup.store == lookup.store && tail.lookup.edges == lookup.edges;
  });
  return found == tails_.end() ? nullptr : &*found;
}

void History::check_room(double rows) const {
  if (double(sizeof(double)) * (plan_.n + kSlack) * rows > std::max(plan_.history_bytes, 0.0))
    throw std::bad_alloc();
}

Buffer History::take_row() {
  if (spare_.empty()) {
    check_room(allocated_ + 1);
    spare_.emplace_back(plan_.n);
    ++allocated_;
  }
  Buffer row = std::move(spare_.back());
  spare_.pop_back();
  return row;
}

void History::reset(const std::vector<Moment>& timeline, const std::vector<Index>& records) {
  for (auto& store : stores_) {
    for (Buffer& row : store) spare_.push_back(std::move(row));
    store.clear();
  }
  timeline_.assign(timeline.begin(), timeline.end());
  open_ = false;
  reserve(records);
  for (std::size_t store = 0; store < stores_.size(); ++store) {
    for (Index k = 0; k < records[store]; ++k) stores_[store].push_back(take_row());
  }
}

std::vector<double*> History::reserve(const std::vector<Index>& records) {
  double wanted = 0;
  for (Index count : records) wanted += std::max<Index>(count, 0);
  check_room(wanted);  // fails before any memory is taken
  std::vector<Buffer> taken;
  std::vector<double*> rows;
  for (std::size_t store = 0; store < stores_.size(); ++store) {
    for (Index held = stores_[store].size(); held < records[store]; ++held) {
      rows.push_back(taken.emplace_back(take_row()).data());
    }
  }
  for (Buffer& row : taken) spare_.push_back(std::move(row));
  return rows;
}

void History::open(double t) {
  if (open_) return;
  if (spare_.size() < stores_.size()) {
    // Every row is allocated before anything changes, so that running out of memory loses nothing.
    std::vector<Index> wanted;
    for (const auto& store : stores_) wanted.push_back(store.size() + 1);
    reserve(wanted);
  }
  for (auto& store : stores_) store.push_back(take_row());
  timeline_.push_back({t, cut});
  open_ = true;
}

void History::forget(double t, Index steps, const ForCells& for_cells) {
  // Just before a cut, a polynomial takes all its points from the earlier side, so that many more are kept.
  const Index spare_points = plan_.order + 1;
  const Index fewest = spare_points + 3;  // a few beyond one polynomial, since it may pass over close records
  std::size_t longest = 1;
  for (std::size_t index = 0; index < stores_.size(); ++index) {
    auto& store = stores_[index];
    const Index size = store.size(), begin = timeline_.size() - size;
    Index surplus = 0;
    while (size - surplus > fewest &&
           timeline_[begin + surplus + spare_points].t < t - plan_.stores[index].span)
      ++surplus;
    for (const Tail& tail : tails_) {
      if (tail.lookup.store != int(index) || surplus <= 0) continue;
      surplus = steps % kStepsPerReview
                    ? 0
                    : first_that_matters(tail, t, surplus + spare_points, for_cells) - spare_points;
    }
    for (; surplus > 0; --surplus) {
      spare_.push_back(std::move(store.front()));
      store.pop_front();
    }
    longest = std::max(longest, store.size());
  }
  while (timeline_.size() > longest) timeline_.pop_front();
}

void History::condense(double t, const ForCells& for_cells) {
  const auto is_long = [](const Store& store) { return store.detail < store.span; };
  const bool any_long = !tails_.empty() || std::any_of(plan_.stores.begin(), plan_.stores.end(), is_long);
  bool crowded = abrupt && is_overcrowded(plan_, timeline_.size());
  Index opener = 0;
  for (Index first = 0; (any_long || crowded) && first + 1 < Index(timeline_.size()); ++first) {
    if (timeline_[first].opens_piece) opener = first;
    // A crowd may begin inside a piece, if that leaves records enough for a whole polynomial before it.
    if (first > opener && !(crowded && first > opener + plan_.order)) continue;
    // A first piece of one record is a constant history, which reaches back for ever.
    if (first == 0 && timeline_[1].opens_piece) continue;
    if (const Index last = stretch_end(first, t); last > first) {
      replace(first, last, for_cells);
      crowded = crowded && is_overcrowded(plan_, timeline_.size());
    }
  }
}

// The last record of a stretch from `first` that is worth condensing now, or `first` if there is none.
Index History::stretch_end(Index first, double t) const {
  const Index points = plan_.order + 1, size = timeline_.size();
  double latest = (timeline_[first].t + kStretchShare * t) / (1 + kStretchShare);
  Index end = size - points;
  double detailed = t;  // the stores need every record after this time
  for (std::size_t index = 0; index < stores_.size(); ++index) {
    const Index begin = size - stores_[index].size();
    if (begin <= first) {
      detailed = std::min(detailed, t - plan_.stores[index].detail);
    } else {
      end = std::min(end, begin);  // a store must hold all of a stretch or none of it
    }
  }
  if (abrupt && is_overcrowded(plan_, size))
    detailed = std::max(detailed, latest_end_of_crowd(plan_, timeline_[first].t, t));
  latest = std::min(latest, detailed);
  for (const Tail& tail : tails_) {
    if (size - Index(stores_[tail.lookup.store].size()) <= first)
      latest = std::min(latest, timeline_[first].t + tail.longest_stretch(t - latest));
  }
  Index last = first;
  while (last + 1 < end && timeline_[last + 1].t <= latest) ++last;
  // A piece is split only if what is left of it has records enough for a whole polynomial.
  for (Index ahead = points; ahead > 1 && last > first; --ahead) {
    if (timeline_[last + 1].opens_piece) break;
    if (!timeline_[last + ahead].opens_piece) continue;
    while (last > first && !timeline_[last + 1].opens_piece) --last;
  }
  const bool worthwhile = last - first + 1 >= 2 * points && timeline_[first].t < timeline_[last].t;
  return worthwhile ? last : first;
}

void History::replace(Index first, Index last, const ForCells& for_cells) {
  const Index points = plan_.order + 1, size = timeline_.size();
  const double start = timeline_[first].t, end = timeline_[last].t, half = 0.5 * (end - start);
  std::vector<std::vector<double>> weights;
  for (Index node = 0; node < points; ++node) {
    Interpolator sum(*this, first, size);
    for (Index left = first; left < last; ++left) {
      const double low = timeline_[left].t, width = timeline_[left + 1].t - low;
      sum.choose(left, end);
      for (int q = 0; q < kGaussPoints && width > 0; ++q) {
        const double time = low + 0.5 * width * (1 + kGaussNodes[q]);
        const double share =
            projection_weight(points, 2.0 * node / (points - 1) - 1, (time - start) / half - 1);
        sum.add(time, 0.5 * width / half * kGaussWeights[q] * share, 0);
      }
    }
    weights.push_back(sum.weights());
    while (Index(weights.back().size()) > points && weights.back().back() == 0) weights.back().pop_back();
  }
  // If the piece goes on, the stretch's last record stays, to open the rest of it.
  const Index kept = timeline_[last + 1].opens_piece ? last + 1 : last;
  // Likewise, if it begins inside a piece, its first record stays to close that.
  const Index stays = first > 0 && !timeline_[first].opens_piece;
  for (auto& store : stores_) {
    const Index at_first = first - (size - Index(store.size()));
    if (at_first < 0) continue;
    for_cells([&](Index at, Index count) {
      double sums[Interpolator::kMostPoints][kTile];
      for (Index done = 0; done < count; done += kTile) {
        const Index run = std::min<Index>(kTile, count - done);
        for (Index node = 0; node < points; ++node) {
          std::fill_n(sums[node], run, 0.0);
          for (std::size_t k = 0; k < weights[node].size(); ++k) {
            const double *row = store[at_first + k].data() + at + done, weight = weights[node][k];
            for (Index i = 0; i < run; ++i) sums[node][i] += weight * row[i];
          }
        }
        for (Index node = 0; node < points; ++node)
          std::copy_n(sums[node], run, store[at_first + stays + node].data() + at + done);
      }
    });
    const auto from = store.begin() + at_first + stays + points,
               to = store.begin() + at_first + (kept - first);
    std::move(from, to, std::back_inserter(spare_));
    store.erase(from, to);
  }
  timeline_[kept].opens_piece = true;
  for (Index node = 0; node < points; ++node)
    timeline_[first + stays + node] = {node + 1 < points ? start + 2 * half * node / (points - 1) : end,
                                       node == 0};
  timeline_.erase(timeline_.begin() + first + stays + points, timeline_.begin() + kept);
}

void History::weigh(const Lookup& lookup, double time, double start, double end, LookupSum& result) const {
  const auto& store = stores_[lookup.store];
  const Index begin = timeline_.size() - store.size();
  const Index visible = timeline_.size() - (open_ && (lookup.early || !plan_.records_apart));
  Interpolator sum(*this, begin, visible);
  const double horizon = lookup.early ? start : end, last = timeline_[visible - 1].t;
  const double tolerance =
      kStepRounding * std::max(end - start, start - last) + kTimeRounding * std::abs(time);
  if (lookup.early) time = start;

  // A lag shorter than the step reaches past the last record, so the records are extrapolated. At the stage's
  // own time the error of extrapolation is known, and a share of it is added as a correction. The share is
  // the same in every stage, so that the scheme keeps its order.
  result.present = 0;
  const auto add = [&](Index left, double lag, double weight, double snap) {
    sum.choose(left, horizon);
    sum.add(time - lag, weight, snap);
    if (horizon - lag > last + tolerance && !lookup.extrapolates) {
      sum.choose(visible - 1, horizon);
      result.present += weight * sum.share_of(horizon, horizon - lag);
    }
  };

  if (lookup.edges.size() == 1) {
    const bool first_stage =
        plan_.order == 0 || (end > start && time - start < kFirstStageShare * (end - start));
    const double lag = lookup.edges[0], side = first_stage ? tolerance : -tolerance;
    add(sum.before(time - lag + side), lag, 1, tolerance);
  }
  const Tail* tail = tail_of(lookup);
  const double oldest = tail ? time - timeline_[begin].t : INFINITY;
  for (std::size_t panel = 0; panel + 1 < lookup.edges.size(); ++panel) {
    const double near = lookup.edges[panel], far = lookup.edges[panel + 1];
    if (near > oldest) {
      sum.add_oldest(tail->from_panel(panel));
      break;
    }
    const auto integrate = [&](Index left, double low, double high) {
      for (int q = 0; q < kGaussPoints && low < high; ++q) {
        const double lag = 0.5 * (low + high + (high - low) * kGaussNodes[q]);
        const double density =
            legendre_series(&lookup.density[kLegendreTerms * panel], (2 * lag - near - far) / (far - near));
        const double weight = 0.5 * (high - low) * kGaussWeights[q] * density;
        lag > oldest ? sum.add_oldest(weight) : add(left, lag, weight, 0);
      }
    };
    double low = near;
    for (Index left = sum.before(time - near); low < far; --left) {
      const double high = left == begin ? far : std::clamp(time - timeline_[left].t, low, far);
      // That share has a kink at this lag. Splitting the integral there gives every stage the same share.
      const double kink = std::clamp(horizon - last, low, high);
      integrate(left, low, kink);
      integrate(left, kink, high);
      low = left == begin ? far : high;
    }
  }
  if (result.present != 0) {
    sum.choose(visible - 1, horizon);
    sum.add(time, -result.present, tolerance);
  }

  collect(lookup.store, sum, result);
}

double History::predict(int store, LookupSum& result) const {
  const Index newest = timeline_.size() - 1;
  if (timeline_[newest].opens_piece) return 0;
  Interpolator sum(*this, timeline_.size() - stores_[store].size(), newest);
  sum.choose(newest - 1, timeline_[newest].t);
  sum.add(timeline_[newest].t, 1, 0);
  collect(store, sum, result);
  return sum.even_spacing(timeline_[newest].t);
}

double History::longest_step(double t, double layer_spacing) const {
  const auto end = timeline_.begin() + moments();
  const Index most = abrupt || stiff_ ? kMostAbruptRecordsPassed : kMostRecordsPassed;
  double longest = INFINITY;
  for (const Lookup& lookup : plan_.lookups) {
    const double lag = lookup.edges.front();
    const auto next = std::upper_bound(timeline_.begin(), end, t - lag,
                                       [](double when, const Moment& moment) { return when < moment.t; });
    const auto stop_at = [&](double when) {
      longest = std::min(longest, std::max(when - (t - lag), kLeastShareOfLag * lag + kLeastShareOfTime * t));
    };
    if (end - next > most) stop_at(next[most].t);
    if (!stiff_ || lag == 0) continue;
    // Otherwise each echo would blur the start of a layer, where no earlier record can predict it.
    const auto at = next - (next != timeline_.begin() && t - lag - next[-1].t < kLeastShareOfTime * t);
    if (end - at > 1 && at[1].t - at[0].t < layer_spacing) stop_at(at[1].t);
    for (Index k = 0; k < std::min(most, end - next - 1); ++k) {
      if (next[k + 1].t - next[k].t < kCrowdedGap * (next[k].t - (t - lag))) stop_at(next[k].t);
    }
  }
  return longest;
}

void History::collect(int store, const Interpolator& sum, LookupSum& result) const {
  result.rows.clear(), result.weights.clear();
  for (std::size_t k = 0; k < sum.weights().size(); ++k) {
    if (sum.weights()[k] == 0) continue;
    result.rows.push_back(stores_[store][k].data());
    result.weights.push_back(sum.weights()[k]);
  }
}

}  // namespace wavecore
