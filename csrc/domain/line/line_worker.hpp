// Runs passes on a chunk of a line.
#pragma once

#include "domain/line/line.hpp"
#include "program/worker.hpp"

namespace wavecore {

class LineWorker final : public Worker {
 public:
  LineWorker(const Fields& fields, const Line& line);

  void evaluate(int formula, Span cells, Index, double* out) override {
    evaluate_from(formula, cells.begin + 0.5 + line_.offset, 0, cells.size(), out);
  }
  double at_wall(int formula, int side);

  // Copies `count` nodes of a halo read's source from `from`. Those beyond a wall are ghosts: values that the
  // boundary condition supplies.
  void read(const HaloRead& halo_read, Index from, Index count, double* out);

 private:
  void run(const Pass& pass) override;
  void gather(const Pass& pass, Span range);
  void execute(const Pass& pass, const Instruction& line, Span range, Index at, Index count);
  void convolve(const Pass& pass, const Instruction& line, Span range, Index at, Index count);

  // The address of node `at` of a place. The node need not exist.
  double* address(Place place, Index at) const {
    return place.local ? local(place.number) + (at - chunk_.x.begin) : fields_.rows[place.number] + at;
  }
  // `count` nodes of a place from `from`, with ghosts. They are copied to `spare` only if they must be.
  double* view(Place place, const HaloRead* read, Index from, Index count, double* spare);
  // Writes the mirror images of nodes for `ghosts`, all of which lie beyond the awake span.
  void mirror(const HaloRead& read, Span ghosts, double* out);

  const Line& line_;
  Index window_stride_ = 0, scratch_stride_ = 0;
  Buffer windows_;
  std::vector<double*> scratch_of_;
  std::vector<const double*> inputs_;
};

}  // namespace wavecore
