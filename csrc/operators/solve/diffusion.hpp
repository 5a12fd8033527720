// Solves (1 - a * second difference) u = source, chunk by chunk.
//
// On an endless line the inverse is a decay by a ratio r to the right, followed by one to the left. Each
// chunk is first solved as if it were alone. From the chunks' end values, `couple` finds what enters each
// from its neighbours and the walls, and `emit` adds that as one decaying sequence from each end. Every term
// is positive, which keeps the relative accuracy of tails.
#pragma once

#include "common.hpp"

namespace wavecore {

struct Edge;

struct Decay {
  explicit Decay(double a);

  inline __attribute__((always_inline)) double ratio() const { return powers[0]; }
  // The cells over which any value decays to nothing.
  Index reach() const;

  double powers[16];  // r, r^2 and so on
};

// Counts are rounded up, by under 16, and u beyond them is overwritten.
struct DiffusionLoops {
  // The first decay. It can go part by part: `before` is u[-1], or 0 at the start of a chunk.
  void (*rightward)(const Decay& decay, const double* source, Index count, double before, double* u);

  // The second, in place. It leaves out what ran past the right end and comes back, and returns that.
  // Its own work is all in cache, so it fetches `count` values from `ahead` meanwhile.
  double (*leftward)(const Decay& decay, Index count, double* u, const double* ahead);

  // Adds left * r^(i + 1) and right * r^(count - i) to u[i], as far as they change it.
  void (*emit)(double ratio, double left, double right, Index count, double* u);
};
const DiffusionLoops& diffusion_loops();

struct ChunkEnds {
  Index count;
  double first, last, returning;  // after `leftward`
  double left, right;             // for `emit`
};

// A wall may send in something besides its mirror image, in the units of `emit`.
void couple(double ratio, const Edge& left, const Edge& right, ChunkEnds* chunks, Index count,
            double sent_left = 0, double sent_right = 0);

}  // namespace wavecore
