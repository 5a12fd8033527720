// The vector loops of the pyramid. simd/pyramid.cpp defines them for each instruction set.
#pragma once

#include "common.hpp"

namespace wavecore {

// Most loops make a band of this many rows, so that each value that it loads serves several sums.
constexpr Index kBand = 4;

// The most lanes of any instruction set. A loop that reads rows rounds its count up by less than this.
constexpr Index kMostLanes = 8;

// A pitch that is an odd number of cache lines, so that the rows of a column do not compete for the cache.
constexpr Index odd_pitch(Index columns) { return round_up(columns, 16) + 8; }

// Row r of a band starts at data + r * pitch.
struct Band {
  double* data;
  Index pitch;
  Band operator+(Index columns) const { return {data + columns, pitch}; }
};

// The rows that a band reads, from column x on. The next band needs `fresh` more, from rows[used] on. A loop
// fetches those while it works, since the processor cannot foresee so many short streams.
struct Rows {
  const double* const* rows;
  Index x, used, fresh;
};

// Neighbouring taps in one column of a stencil. There are at least kBand - 1 of them.
struct TapRun {
  Index column, row, taps;
};

// Tap k of the position i is values[k * stride + i], or values[k * stride + i % 16] if they do not vary.
struct LaneWeights {
  const double* values;
  Index taps, stride;
  bool vary;
};

// Where to keep the sum of the rows from -k to k, and the sum of those two rows alone. Nowhere, if negative.
struct Growth {
  Index box, pair;
};

struct PyramidLoops {
  // out[r][i] = the sum over the used rows k of weights[kBand * k + r] * rows[k][x + i].
  void (*mix_rows)(const Rows& in, const double* weights, Index count, Band out);

  // out[r][i] = the sum over runs and their taps k of weight * rows[run.row + k + r][x + run.column + i].
  // The weights follow one another. With `add`, the sum is added to out.
  void (*stencil)(const Rows& in, const TapRun* runs, Index run_count, const double* weights, Index count,
                  Band out, bool add);

  // These two make a single row. The first writes the sums that steps[k] asks for, about middle[0].
  void (*grow)(const double* const* middle, Index x, const Growth* steps, Index step_count, Index count,
               double* sums);
  // out[i] += the sum over k of weights[k] * in[offsets[k] + i].
  void (*add_scattered)(const double* in, const Index* offsets, const double* weights, Index taps,
                        Index count, double* out);

  // The rest round their count up to a multiple of 16.

  // out[r][i] += the sum over k of weights[k] * in[r][i + k].
  void (*add_across)(Band in, const double* weights, Index taps, Index count, Band out);

  // out[r][j] = the sum over k, and over i = 2j and 2j + 1, of tap k of position i times in[r][i + 2k].
  void (*halve)(Band in, LaneWeights weights, Index count, Band out);

  // out[r][2j + odd] = the sum over k of tap 2k + odd of position j times in[r][j + k].
  void (*twice)(Band in, LaneWeights weights, Index count, Band out);
};

const PyramidLoops& pyramid_loops();

}  // namespace wavecore
