#pragma once

#include <vector>

#include "buffer.hpp"
#include "operators/convolution/loops.hpp"

namespace wavecore {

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

  // A term as it runs: enough of its rows side by side to fill whole strips, less the entries that are zero.
  struct Part {
    int source;
    Index stride, lowest, highest;  // the last two bound the offsets
    std::vector<int> starts, offsets;
    Buffer coefficients;
  };

  // The strips are wide or narrow, whichever is cheaper when starting one costs these multiply-adds a term.
  Product(const std::vector<Term>& terms, double wide_overhead, double narrow_overhead);

  Index width() const { return width_; }
  const std::vector<Part>& parts() const { return parts_; }
  // For each row of the terms as they were given: the multiply-adds, idle lanes included, and what else the
  // loop spends, in the same unit.
  double cost() const { return cost_; }

  // Rows [first, first + rows), written from out[0]. sources[p] is where part p finds index 0.
  void apply(const double* const* sources, Index first, Index rows, double* out) const;

 private:
  static Part pack(const Term& term, Index columns, int strip_width, int entry);

  ProductLoops::Multiply multiply_;
  Index width_, strips_;
  double cost_;
  std::vector<Part> parts_;
};

}  // namespace wavecore
