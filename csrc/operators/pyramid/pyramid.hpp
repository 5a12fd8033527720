// W = S0 + P (S1 + P (S2 + ...) R) R, where R goes down a level, P goes up, and S is a level's stencils.
// No factor has a negative weight, so each result is right to rounding, however small it is.
#pragma once

#include <array>
#include <vector>

#include "operators/pyramid/filters.hpp"

namespace wavecore::pyramid {

class Pyramid final : public PlaneConvolver {
 public:
  struct Level {
    Index nx, ny;
    Resampler down, up;  // from the level before to this one, and back; level 0 has none
    std::vector<Stencil> stencils;
  };

  // The walls are left, right, bottom and top. They hold on every level, so beside a wall that is not
  // periodic a coarse level must have nodes out to where its values are those of the wall.
  Pyramid(std::vector<Level> levels, std::array<Beyond, 4> walls, Index reach);

  Index nx() const override { return levels_[0].nx; }
  Index ny() const override { return levels_[0].ny; }
  Index reach() const override { return reach_; }
  Index levels_size() const override { return starts_.back(); }
  Index scratch_size() const override { return scratch_size_; }

  void gather(Team& team, const double* in, Index pitch, const Awake& awake, double* levels,
              double* const* scratch_of_thread) const override;
  void emit(const double* in, Index pitch, const double* levels, Box block, double* scratch, double* out,
            Index out_pitch) const override;

 private:
  // Each coarse level stores the input, filtered down to it, and then the sum of its stencils and all
  // coarser.
  enum Half { kInput, kSum };
  Index start(Index level, Half half) const { return starts_[2 * (level - 1) + half]; }
  Index pitch_of(Index level) const { return odd_pitch(levels_[level].nx); }

  Sheet sheet(Index level, const double* data, Index pitch) const;
  Sheet stored(Index level, Half half, const double* levels) const;
  bool touches_awake(Index level, Box tile, const Awake& awake) const;
  void sum(Index level, const Sheet& in, const double* levels, const TileWork& work) const;

  const PyramidLoops& loops_;
  std::vector<Level> levels_;
  std::array<Beyond, 4> walls_;
  Index reach_, scratch_size_ = 0;
  std::vector<Index> starts_{0};
  std::vector<double> zeros_;
};

// Convolves a whole grid. `out` has the input's pitch. `awake` is empty, or has a flag for each cell; blocks
// with no awake cell are then left as they are.
void convolve_plane(const PlaneConvolver& convolver, const double* in, Index pitch, const bool* awake,
                    double* levels, double* out, int threads);

}  // namespace wavecore::pyramid
