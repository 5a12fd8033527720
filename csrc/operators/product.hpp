#pragma once

#include <vector>

#include "buffer.hpp"
#include "operators/loops.hpp"

namespace wavecore {

// a / b rounded down or up, for b > 0.
inline Index floor_div(Index a, Index b) { return a / b - (a % b < 0); }
inline Index ceil_div(Index a, Index b) { return -floor_div(-a, b); }

// One small matrix slid along an array, or the sum of two such terms. With `width` columns,
//
//   out[row * width + column] = the sum over k of matrix[k][column] * source[row * stride + offsets[k]].
//
// Filtering down or up, projecting a block on a basis and a banded sum all have this form.
class Product {
 public:
  struct Term {
    int source;  // an earlier step of the cascade, or -1 for its input
    Index stride;
    std::vector<Index> offsets;
    std::vector<double> matrix;  // row after row
  };

  // A term as it runs: enough of its rows side by side to fill whole vectors, less the entries that are zero.
  struct Part {
    int source;
    Index stride, lowest, highest;  // the last two bound the offsets
    std::vector<int> starts, offsets;
    Buffer coefficients;
  };

  explicit Product(const std::vector<Term>& terms);

  Index width() const { return width_; }
  const std::vector<Part>& parts() const { return parts_; }
  // For each row of the terms as they were given, idle lanes included.
  double multiply_adds() const { return multiply_adds_; }

  // Rows [first, first + rows), written from out[0]. sources[p] is where part p finds index 0.
  void apply(const double* const* sources, Index first, Index rows, double floor, double* out) const;

 private:
  Part pack(const Term& term, Index columns) const;

  const ProductLoops& loops_ = product_loops();
  Index width_;
  double multiply_adds_ = 0;
  std::vector<Part> parts_;
};

}  // namespace wavecore
