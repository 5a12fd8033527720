// Runs passes on a block of a map. A tile is part of one line, and every row that is written is 0 at sea.
#pragma once

#include "domain/plane/plane.hpp"
#include "program/worker.hpp"

namespace wavecore {

class PlaneWorker final : public Worker {
 public:
  PlaneWorker(const Fields& fields, const Plane& plane);

  void evaluate(int formula, Span cells, Index y, double* out) override;

  // The Laplacian of a row of the grid at up to kTile cells of line y, with no flux through a wall or a
  // coast.
  void laplace(NinePoint weights, const double* row, Span cells, Index y, double* out) {
    laplace(weights, Source{row, plane_.pitch, false}, cells, y, out);
  }

 private:
  // Cell (x, y) is data[y * pitch + x]. A local row has its margins across a periodic wall too.
  struct Source {
    const double* data;
    Index pitch;
    bool local;
  };

  void run(const Pass& pass) override;
  // A tile `follows` if the last one to run was the one below it.
  void run_tile(const Pass& pass, Span cells, Index y, bool follows);
  void bind(const Pass& pass, Span cells, Index y, bool follows);
  void execute(const Pass& pass, const Instruction& line, Span cells, Index y);
  void laplace(NinePoint weights, Source source, Span cells, Index y, double* out);

  Source source(Place place) const;
  // Some cells of line y. Those beyond a wall wrap or repeat the edge, and are then copied to `spare`.
  const double* view(Source source, Span cells, Index y, double* spare) const;
  Cover cover(Span cells, Index y) const;
  void clear_sea(Span cells, Index y, double* u) const;

  const Plane& plane_;
  const StencilLoops& stencils_;
  Index emitted_stride_ = 0;
  Buffer emitted_, patch_;
  std::vector<double*> emitted_of_;  // the block of each halo read's convolution
  std::vector<const double*> fetched_;
};

}  // namespace wavecore
