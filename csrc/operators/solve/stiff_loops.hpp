// The vector loops that factorise a StiffMatrix and solve with it.
//
// Nothing here exchanges rows. An exchange could compute a field of 1e-100 as a difference of fields of
// order 1, and without any, the result does not depend on the fields' units.
#pragma once

#include "common.hpp"

namespace wavecore {

// At each cell, how much unknown `column` counts in the equation of unknown `row`. That unknown is the one at
// the cell itself if `side` is 0, and otherwise the one at the cell before (-1) or after (1).
struct Coupling {
  const double* values;
  int row, column, side;
};

// Unknowns that are coupled along an axis, which makes a block-tridiagonal system on each line of cells.
struct LineSystem {
  int size;
  bool crossed;  // whether any unknown reads another one at a neighbour
  const Coupling* couplings;
  int count;
  int factors;          // so many of the first couplings multiply the right side before a solve
  const double* flips;  // 1 where the pivots that were taken before these have a negative product, or else 0
};

// Lines that are solved side by side. Cell k of line l is at first + k * along + l * across in a row.
// Beyond each end of a line that is no ring, a cell's neighbour is the cell itself.
struct Bundle {
  Index first, along, across, length;
  int lines;
  bool ring;
};

// A ring is folded in two, which makes it a line of half the length with blocks of twice the size.
struct Blocks {
  Index count, size, link;  // `link` is the number of entries in a block beside the diagonal

  constexpr Index stride() const { return size * size + 2 * link; }
};
constexpr Blocks blocks_of(const LineSystem& system, Index length, bool ring) {
  const Index size = system.size * (1 + ring);
  return {ring ? (length + 1) / 2 : length, size, system.crossed || ring ? size * size : size};
}

// Loops with a count may round it up to kGrain.
struct StiffLoops {
  int lanes;  // the most lines in a bundle

  // out = the weighted sum of `terms` rows from cell `at`, and then plus `base` unless that is null.
  void (*weigh)(const double* const* rows, const double* weights, int terms, Index at, const double* base,
                Index count, double* out);
  // out += scale * values, except where those are infinite or not numbers, as the slope of a root is at 0.
  void (*add_finite)(double scale, const double* values, Index count, double* out);
  void (*multiply)(const double* a, Index count, double* out);
  void (*subtract_product)(const double* a, const double* b, Index count, double* out);
  // Takes each pivot's reciprocal, and turns its flip from 0 to 1 or back if it is negative. If these are the
  // `last` pivots, each becomes NaN where that leaves the flip at 1.
  void (*invert)(bool last, Index count, double* pivots, double* flips);

  // A number is one double if `across` is 0, and otherwise `lanes` of them. `factors` has Blocks::stride()
  // numbers for each block. `scratch` has size * (count + 3) numbers. Where the determinant of a
  // cell's unknowns is negative, the factors are NaN.
  void (*factorise)(const LineSystem& system, const Bundle& bundle, double* factors, double* scratch);
  // Works in place, on a row for each unknown.
  void (*solve)(const LineSystem& system, const Bundle& bundle, const double* factors, double* const* rows,
                double* scratch);
};
const StiffLoops& stiff_loops();

}  // namespace wavecore
