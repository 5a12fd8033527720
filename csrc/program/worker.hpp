// One thread's scratch space, and the running of passes on one chunk.
#pragma once

#include <vector>

#include "buffer.hpp"
#include "program/fields.hpp"
#include "program/row_loops.hpp"

namespace wavecore {

class alignas(64) Worker {
 public:
  explicit Worker(const Fields& fields);

  // Writes to the scratch space, so that the system puts its pages near the calling thread.
  void touch();

  // Runs the passes and exports of a phase. The local rows keep their results until the next call.
  void run(const TilePhase& phase, Span chunk);

  // A local row, from the chunk's first node.
  double* local(int index) const { return locals_.data() + index * local_stride_ + pad_; }

  // Copies `count` nodes of a halo read's source from `from`. Those beyond a wall are ghosts: values that the
  // boundary condition supplies.
  void read(const HaloRead& halo_read, Index from, Index count, double* out);

  // A formula at `count` points a cell apart. The first is `first` cells from the grid's left edge.
  void evaluate(int formula, double first, Index count, double* out);
  // A formula at these nodes, written from out[0].
  void evaluate(int formula, Span nodes, double* out) {
    evaluate(formula, nodes.begin + 0.5, nodes.size(), out);
  }

 private:
  void run(const Pass& pass, Span chunk);
  void list_streams(const Pass& pass);
  void execute(const Pass& pass, const Instruction& line, Span range, Index at, Index count);
  void lookup(const Instruction& line, Index at, Index count);

  // The address of node `at` of a place. The node need not exist.
  double* address(Place place, Index at) const {
    return place.local ? local(place.number) + (at - origin_) : fields_.rows[place.number] + at;
  }
  // `count` nodes of a place from `from`, with ghosts. They are copied to `spare` only if they must be.
  double* view(Place place, const HaloRead* read, Index from, Index count, double* spare);
  // Writes the mirror images of nodes for `ghosts`, all of which lie beyond the awake span.
  void mirror(const HaloRead& read, Span ghosts, double* out);

  // Calls part(node, done, count) for each run of nodes that does not cross a ring's seam.
  template <class Part>
  void for_each_run(Index at, Index count, const Part& part) const;

  const Fields& fields_;
  const Plan& plan_;
  const RowLoops& loops_;
  Index pad_ = 0, local_stride_ = 0, window_stride_ = 0, scratch_stride_ = 0, origin_ = 0;
  Index convolution_count_ = 0;
  Buffer locals_, tiles_, formula_tiles_, windows_, scratch_;
  std::vector<double*> slots_, formula_slots_, scratch_of_;
  std::vector<const double*> inputs_, streams_;
};

}  // namespace wavecore
