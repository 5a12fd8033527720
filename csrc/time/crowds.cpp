#include "time/crowds.hpp"

#include <algorithm>
#include <cmath>

namespace wavecore {
namespace {

// A distributed delay reads every record at every stage, and hardly notices that they were condensed.
constexpr Index kMostIntegrated = 384;
constexpr double kMassOfStretch = 1.0 / 8;  // the most of a kernel that may lie in one stretch

// A fixed lag sees a jump blurred over its stretch, so its records are kept for as long as that is cheap.
constexpr Index kMostBesideFixedLag = 2048;
constexpr double kMostBytes = 1 << 28;
constexpr double kShareOfLag = 1.0 / 128;  // the length of a stretch

}  // namespace

bool is_overcrowded(const Plan& plan, Index moments) {
  bool fixed = false, distributed = false;
  for (const Lookup& lookup : plan.lookups) {
    fixed |= lookup.density.empty() && lookup.edges[0] > 0;
    distributed |= !lookup.density.empty();
  }
  if (!fixed) return moments > kMostIntegrated;
  const double bytes = double(sizeof(double)) * plan.n * plan.stores.size() * moments;
  return moments > kMostBesideFixedLag && (distributed || bytes > kMostBytes);
}

double latest_end_of_crowd(const Plan& plan, double start, double t) {
  double latest = t;
  for (const Lookup& lookup : plan.lookups) {
    // A stretch keeps its integral only as a whole, so one that a lag is partway through is left alone.
    if (const double lag = lookup.edges[0]; lookup.density.empty())
      latest = std::min(latest, start <= t - lag ? t - lag : start + kShareOfLag * lag);
    for (std::size_t panel = 0; panel + 1 < lookup.edges.size(); ++panel) {
      // A panel bears on the part of the stretch that has yet to pass it.
      const double passed = t - lookup.edges[panel + 1],
                   mean = std::abs(lookup.density[kLegendreTerms * panel]);
      latest = std::min(latest, std::max(passed, start + kMassOfStretch / mean));
    }
  }
  return latest;
}

}  // namespace wavecore
