#include "time/history.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "operators/solve/stiff_modes.hpp"
#include "time/crowds.hpp"
#include "time/interpolator.hpp"
#include "time/rounding.hpp"

namespace wavecore {
namespace {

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

// Asking which records matter to a far tail costs about one lookup, so it is done once in so many steps.
constexpr Index kStepsPerReview = 8;

double legendre_series(const double* coefficients, double y) {
  double before = 1, current = y, sum = coefficients[0];
  for (int k = 1; k < kLegendreTerms; ++k) {
    sum += coefficients[k] * current;
    const double next = ((2 * k + 1) * y * current - k * before) * (1.0 / (k + 1));
    before = current, current = next;
  }
  return sum;
}

}  // namespace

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
