#include "time/tail.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "time/history.hpp"

namespace wavecore {
namespace {

// Across a condensed stretch, a polynomial must follow the density to within this share of itself.
constexpr double kStretchError = 1e-4;

// The foresight is the age beyond which this mass is left.
constexpr double kForeseenMass = 1e-30;

// A record matters while, at some cell, it adds more than this share of what another record adds.
constexpr double kMatters = 1e-9;

// The others are a sample of the records. One that is missed only makes old records stay longer.
constexpr Index kSampleStride = 4;

}  // namespace

Tail::Tail(const Lookup& lookup, int points)
    : lookup(lookup), beyond_(lookup.edges.size() + 1), stretches_(lookup.edges.size(), INFINITY) {
  // Over E e-folds, the best polynomial through so many points misses by 2 (E / 4)^points / points!.
  const double efolds = 4 * std::pow(kStretchError / 2 * std::tgamma(points + 1), 1.0 / points);
  foresight_ = 0;
  for (std::size_t panel = lookup.edges.size() - 1; panel-- > 0;) {
    const double width = lookup.edges[panel + 1] - lookup.edges[panel];
    const double* series = &lookup.density[kLegendreTerms * panel];
    beyond_[panel] = beyond_[panel + 1] + width * series[0];
    stretches_[panel] = stretches_[panel + 1];
    if (series[1] < 0)
      stretches_[panel] = std::min(stretches_[panel], efolds * width * series[0] / series[1] / -2);
    if (foresight_ == 0 && beyond_[panel] > kForeseenMass) foresight_ = lookup.edges[panel];
  }
}

std::size_t Tail::panel_at(double age) const {
  return std::upper_bound(lookup.edges.begin() + 1, lookup.edges.end(), age) - lookup.edges.begin() - 1;
}

Index History::first_that_matters(const Tail& tail, double t, Index end, const ForCells& for_cells) const {
  const auto& store = stores_[tail.lookup.store];
  const Index size = store.size(), begin = timeline_.size() - size;
  std::atomic<Index> first = end;
  for (const double ahead : {0.0, tail.foresight()}) {
    std::vector<double> most(first), least(size);
    for (Index k = 0; k < first; ++k) most[k] = tail.at_most(t + ahead - timeline_[begin + k].t) / kMatters;
    for (Index k = size - 1; k >= 0; k -= kSampleStride)
      least[k] = tail.at_least(t + ahead - timeline_[begin + k].t);
    for_cells([&](Index at, Index count) {
      for (Index done = 0; done < count && first > 0; done += kTile) {
        const Index run = std::min<Index>(kTile, count - done);
        double largest[kTile] = {};
        for (Index k = size - 1; k >= 0; k -= kSampleStride) {
          const double* row = store[k].data() + at + done;
          for (Index i = 0; i < run; ++i) largest[i] = std::max(largest[i], least[k] * std::abs(row[i]));
        }
        for (Index k = 0; k < first; ++k) {
          const double* row = store[k].data() + at + done;
          bool matters = false;
          for (Index i = 0; i < run; ++i) matters |= most[k] * std::abs(row[i]) > largest[i];
          for (Index known = first; matters && k < known;) first.compare_exchange_weak(known, k);
        }
      }
    });
  }
  return first;
}

}  // namespace wavecore
