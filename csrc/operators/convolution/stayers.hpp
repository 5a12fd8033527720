#pragma once

#include <algorithm>

#include "domain/edges.hpp"
#include "operators/convolution/convolver.hpp"

namespace wavecore {

// Adds back the share of u that would jump through a no-flux wall, since it stays where it is.
// u[0] and out[0] belong to node `from`, and all `count` nodes lie in [0, n).
inline void add_stayers(const Convolver& convolver, Index n, Edge left, Edge right, Index from, Index count,
                        const double* __restrict u, double* __restrict out) {
  if (left.kind == Edge::kNoFlux) {
    const std::vector<double>& share = convolver.leaving(0);
    const Index end = std::min(count, Index(share.size()) - from);
    for (Index j = 0; j < end; ++j) out[j] += share[from + j] * u[j];
  }
  if (right.kind == Edge::kNoFlux) {
    const std::vector<double>& share = convolver.leaving(1);
    const Index begin = std::max<Index>(0, n - Index(share.size()) - from);
    for (Index j = begin; j < count; ++j) out[j] += share[n - 1 - from - j] * u[j];
  }
}

}  // namespace wavecore
