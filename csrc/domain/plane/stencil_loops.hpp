// Vector loops over part of one line of a map.
#pragma once

#include <cstdint>

#include "common.hpp"

namespace wavecore {

// A cell's byte of links has a bit for each neighbour on land, and for each block of four cells around it
// that is all land. A cell at sea has none.
enum Link { kEast, kWest, kNorth, kSouth, kNorthEast, kNorthWest, kSouthEast, kSouthWest };
constexpr std::uint8_t kAllLinks = 255;

// The five-point Laplacian, plus `corner` times the mixed difference of each block that is all land.
struct NinePoint {
  double x, y, corner;
};

// Three lines of a row, each readable from one cell before the first to one after the last.
struct Patch {
  const double *south, *middle, *north;
};

// The weights of one stage of a stabilised scheme.
struct Stage {
  double last, before, slope, first_slope;
};

// Loops round their count up to kGrain.
struct StencilLoops {
  // No flux crosses a missing link. `links` is null where none is missing.
  void (*laplace)(NinePoint weights, Patch u, const std::uint8_t* links, Index count, double* out);

  // Sets u to 0 wherever `land` is 0, even if it is NaN there.
  void (*clear_sea)(const std::uint8_t* land, Index count, double* u);

  // out = start + the weighted differences of `last` and `before` from it + the weighted slopes. It may be
  // one of them.
  void (*stage)(Stage weights, const double* start, const double* last, const double* before,
                const double* slope, const double* first_slope, Index count, double* out);

  // The least of exactly `count` values, or 0 if that is less.
  double (*least)(const double* u, Index count);
};
const StencilLoops& stencil_loops();

}  // namespace wavecore
