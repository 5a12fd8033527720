#pragma once

#include <vector>

#include "operators/convolution/convolver.hpp"

namespace wavecore {

// A convolution whose weights differ from node to node, as they do between the rings of a disc.
class Banded final : public Convolver {
 public:
  // band[i * (2 * reach + 1) + reach + k] is the weight that node i gives to node i + k. Nodes from `rows` on
  // are ghosts, and there are none before node 0.
  Banded(const double* band, Index rows, Index reach);

  Index reach() const override { return reach_; }
  Index scratch_size(Index) const override { return 0; }
  void gather(const double*, Index, double*) const override {}
  void emit(Index start, const double* in, Index count, Index from, double* scratch,
            double* out) const override;

 private:
  // Each row is kept from its first weight that is not zero to its last.
  struct Row {
    Index begin, size;  // in weights_
    Index offset;       // of the first weight's node from the row's own
  };

  Index reach_;
  std::vector<Row> rows_;
  std::vector<double> weights_;
};

}  // namespace wavecore
