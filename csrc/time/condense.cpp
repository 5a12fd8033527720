// Replaces old stretches of the history by polynomials, so that a long delay needs few records.
#include <algorithm>
#include <cmath>
#include <utility>

#include "time/crowds.hpp"
#include "time/history.hpp"
#include "time/interpolator.hpp"
#include "time/rounding.hpp"

namespace wavecore {
namespace {

// The length of a condensed stretch over its age. wavecore/_space/lags.py finds `detail` for this share.
constexpr double kStretchShare = 0.25;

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

}  // namespace wavecore
