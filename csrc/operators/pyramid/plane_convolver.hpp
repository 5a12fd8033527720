// A convolution in the plane, as the stepper sees it: shared work first, and then block by block.
#pragma once

#include <functional>

#include "domain/box.hpp"
#include "team.hpp"

namespace wavecore {

// Blocks start at multiples of kBlockGrain along both axes, and have at most this many columns and rows.
constexpr Index kBlockGrain = 16, kMostBlockColumns = 256, kMostBlockRows = 64;

// The sum with non-negative weights W, planned for one shape of grid and its four walls. It is immutable, so
// any number of fields and threads may share it. The bits of a result depend on the input alone.
//
// The input is in[y * pitch + x]. The pitch is a multiple of 16, and rows start on a cache line. The cells
// from nx to the pitch, and kSlack past the end, must be readable but may hold anything.
class PlaneConvolver {
 public:
  // Whether any cell of a box inside the grid is awake.
  using Awake = std::function<bool(Box)>;

  virtual ~PlaneConvolver() = default;

  virtual Index nx() const = 0;
  virtual Index ny() const = 0;

  // W is exactly 0 beyond this many cells along either axis.
  virtual Index reach() const = 0;

  // Doubles of shared storage for one input. They start on a cache line, and as zeros.
  virtual Index levels_size() const = 0;

  // Doubles for each thread, for gather and for emit. They start on a cache line, and may hold anything.
  virtual Index scratch_size() const = 0;

  // Does the work that blocks share. If `awake` is not empty, the input must be the same outside the awake
  // cells as at the last gather into `levels`, and emit is then right only at the awake cells.
  virtual void gather(Team& team, const double* in, Index pitch, const Awake& awake, double* levels,
                      double* const* scratch_of_thread) const = 0;

  // Writes out[(y - block.y.begin) * out_pitch + x - block.x.begin], perhaps on to the next multiple of 16 in
  // x.
  virtual void emit(const double* in, Index pitch, const double* levels, Box block, double* scratch,
                    double* out, Index out_pitch) const = 0;
};

}  // namespace wavecore
