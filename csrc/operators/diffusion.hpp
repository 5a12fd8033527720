// Solves (1 - a * second difference) u = source, chunk by chunk.
//
// On an endless line the inverse is a decay by a ratio r to the right, followed by one to the left. So each
// chunk is solved as if it were alone (gather), its two end values tell the other chunks and the walls all
// that they need (couple), and what they send back is one decaying sequence from each end (emit). Every term
// is positive, which keeps the relative accuracy of tails.
#pragma once

#include "common.hpp"

namespace wavecore {

struct Edge;

struct DiffusionLoops {
  // `source` and `scratch` have kDiffusionPad spare doubles at each end, which get overwritten. The
  // recursions leave the memory idle, so they also fetch `count` doubles of each of the two `upcoming`.
  void (*gather)(double ratio, double* source, Index count, double* scratch, double* u,
                 const double* const* upcoming);

  // Adds left * r^(i + 1) and right * r^(count - i) to u[i], as far as they change it.
  void (*emit)(double ratio, double left, double right, Index count, double* u);
};
const DiffusionLoops& diffusion_loops();

constexpr Index kDiffusionPad = 64;

double decay_ratio(double a);

// The cells over which any value decays to nothing.
Index decay_reach(double ratio);

struct ChunkEnds {
  Index count;
  double first, last;  // after gather
  double left, right;  // for emit
};

void couple(double ratio, const Edge& left, const Edge& right, ChunkEnds* chunks, Index count);

}  // namespace wavecore
