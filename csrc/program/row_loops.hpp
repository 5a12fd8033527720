// Vector loops over stretches of rows, other than the instructions of a tile program.
#pragma once

#include "common.hpp"

namespace wavecore {

struct StepError {
  double relative;  // the largest |error| / (|u| + floor)
  double absolute;
};

// A step in which a value grows by z e-folds has a relative error of constant * z^power.
struct GrowthError {
  double constant;
  int power;
  bool delayed;  // the history then has such an error too, which the scheme's estimate cannot see
};

struct RowLoops {
  // The largest |u - centre|, or NaN if any value is not finite.
  double (*departure)(const double* u, Index count, double centre);

  // The largest |u|. Flushing subnormal terms can leave tiny negative values at the end of a tail. If there
  // are no other negative values, this sets them to 0.
  double (*inspect)(double* u, Index count);

  // |u| is the larger of its values before and after the step. NaN if any error is not finite.
  StepError (*error)(const double* error, const double* before, const double* after, Index count,
                     double floor);

  // The largest |error| / |u|, counting at each node no more than growth by `efolds` would cause.
  double (*small_value_error)(const double* error, const double* efolds, const double* before,
                              const double* after, Index count, GrowthError growth);

  // out[i] = the weighted sum of rows[k][from + i] and, unless it is null, extra[i], for at most one tile.
  // A negative sum of non-negative values becomes 0, since interpolation can undershoot in a steep tail.
  void (*blend)(const double* const* rows, const double* weights, Index terms, Index from,
                const double* extra, double extra_weight, Index count, double* out);

  // out[i] = origin + (first + i) * spacing
  void (*ramp)(double origin, double first, double spacing, Index count, double* out);
};
const RowLoops& row_loops();

}  // namespace wavecore
