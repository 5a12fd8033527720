// The vector loops of the convolutions. simd/convolve.cpp and simd/product.cpp define them for each
// instruction set.
#pragma once

#include "common.hpp"

namespace wavecore {

struct SumLoops {
  // out[i] = the sum over j below `size` of taps[j] * in[i + j]. Both round `count` up to whole vectors.
  void (*sum)(const double* taps, Index size, const double* in, Index count, double* out);
  // The same for taps of odd size that read alike in both directions, in half the multiplications.
  void (*mirrored_sum)(const double* taps, Index size, const double* in, Index count, double* out);

  bool (*all_finite)(const double* in, Index count);
  // totals[b] = the sum of |in[i]| over the b-th run of `block` values.
  void (*block_totals)(const double* in, Index block, Index blocks, double* totals);
  // Whether |values[i]| >= limits[i / block] for each i below `count`. `block` is a power of two, 8 or more.
  bool (*all_above)(const double* values, Index count, Index block, const double* limits);
};

// One term of a product (see product.hpp), cut into strips one vector wide. Strip s has the entries from
// starts[s] to starts[s + 1]; each multiplies one value of the source by one vector of coefficients.
struct PackedTerm {
  const double* source;  // where row 0 finds offset 0
  Index stride;
  const int* starts;
  const int* offsets;
  const double* coefficients;
};

struct ProductLoops {
  int lanes;
  // Writes `rows` rows of `strips` vectors, each the sum of one or two terms. Values below `floor` become 0.
  void (*multiply)(const PackedTerm* terms, int count, Index strips, Index rows, double floor, double* out);
};

const SumLoops& sum_loops();
const ProductLoops& product_loops();

}  // namespace wavecore
