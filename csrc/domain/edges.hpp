// What lies beyond the ends of a row of n nodes. A value out there is called a ghost.
#pragma once

#include <algorithm>

#include "common.hpp"

namespace wavecore {

struct Edge {
  enum Kind { kNoFlux, kPeriodic, kExtend, kValue };
  Kind kind = kNoFlux;
  double value = 0;

  // What lies outside, given the row's last value on this side. A ring has no outside.
  double ghost(double last) const { return kind == kExtend ? last : kind == kValue ? value : 0; }
};

// window[j] = row[from + j] for j below `count`, with ghosts wherever from + j is outside [0, n).
inline void fill_window(const double* row, Index n, Edge left, Edge right, Index from, Index count,
                        double* window) {
  if (left.kind == Edge::kPeriodic) {
    for (Index at = (from % n + n) % n; count > 0; at = 0) {
      const Index run = std::min(count, n - at);
      window = std::copy_n(row + at, run, window);
      count -= run;
    }
    return;
  }
  const Index begin = std::clamp<Index>(-from, 0, count), end = std::clamp<Index>(n - from, 0, count);
  if (begin > 0) std::fill(window, window + begin, left.ghost(row[0]));
  if (end > begin) std::copy(row + (from + begin), row + (from + end), window + begin);
  if (count > end) std::fill(window + end, window + count, right.ghost(row[n - 1]));
}

}  // namespace wavecore
