// The vector loops of the convolutions. simd/convolve.cpp and simd/product.cpp define them for each
// instruction set.
#pragma once

#include "common.hpp"

namespace wavecore {

struct SumLoops {
  // out[i] = the sum over j below `size` of taps[j] * in[i + j]. Both round `count` up, by under kSlack.
  void (*sum)(const double* taps, Index size, const double* in, Index count, double* out);
  // The same for taps of odd size that read alike in both directions, in half the multiplications.
  void (*mirrored_sum)(const double* taps, Index size, const double* in, Index count, double* out);

  bool (*all_finite)(const double* in, Index count);
  // Sets the values that are smaller than `floor` in size to zero. Returns the lowest of them all, as they
  // were.
  double (*flush)(double* values, Index count, double floor);
  // totals[b] = the sum of |in[i]| over the b-th run of `block` values. Returns the highest.
  double (*block_totals)(const double* in, Index block, Index blocks, double* totals);
  // Whether |values[i]| >= limits[i / block] for each i below `count`. `block` is a power of two, 8 or more.
  bool (*all_above)(const double* values, Index count, Index block, const double* limits);
};

// A product (see product.hpp) is cut into strips of columns, wide or narrow, and each strip into entries of a
// fixed number of coefficients. An entry reads a run of neighbouring values of the source, as many as make up
// that number, and holds the first column's coefficients first.
constexpr int kWide = 8, kNarrow = 2;

// Strip s of a term has the entries from starts[s] to starts[s + 1].
struct PackedTerm {
  const double* source;  // where row 0 finds offset 0
  Index stride;
  const int* starts;
  const int* offsets;
  const double* coefficients;
};

struct ProductLoops {
  int entry;  // coefficients in one

  // Writes `rows` rows of `strips` strips.
  using Multiply = void (*)(const PackedTerm* terms, Index strips, Index rows, double* out);
  Multiply wide[2], narrow[2];  // for one term, and for the sum of two
};

const SumLoops& sum_loops();
const ProductLoops& product_loops();

}  // namespace wavecore
