// Which cells of a map are land, and which of their neighbours they are linked to.
#pragma once

#include <cstdint>
#include <vector>

#include "domain/box.hpp"
#include "domain/plane/stencil_loops.hpp"
#include "program/plan.hpp"

namespace wavecore {

// Open ground is land with no link missing. A wall is no coast, since the cells beyond it repeat the edge.
enum class Cover { kSea, kCoast, kOpen };

class Land {
 public:
  explicit Land(const Plan& plan);

  bool is_masked() const { return !cells_.empty(); }

  // Of some cells of a line, inside the grid. It may call sea or open ground coast, but never the reverse.
  Cover cover(Span cells, Index y) const {
    if (!is_masked()) return Cover::kOpen;
    const Tally first = tallies_[y * groups_ + cells.begin / kGrain];
    const Tally last = tallies_[y * groups_ + ceil_div(cells.end, kGrain)];
    return last.land == first.land ? Cover::kSea : last.closed == first.closed ? Cover::kOpen : Cover::kCoast;
  }

  const std::uint8_t* cells(Index x, Index y) const { return &cells_[y * nx_ + x]; }
  const std::uint8_t* links(Index x, Index y) const { return &links_[y * nx_ + x]; }

 private:
  // The cells to the left of a group of kGrain that are land, and that are not open ground.
  struct Tally {
    std::uint32_t land, closed;
  };

  Index nx_, groups_;
  std::vector<std::uint8_t> cells_, links_;
  std::vector<Tally> tallies_;
};

// The cell that stands for cell `at` along an axis: it wraps, or repeats the edge.
inline Index inside(Index at, Index count, Edge::Kind wall) {
  if (0 <= at && at < count) return at;
  return wall == Edge::kPeriodic ? (at % count + count) % count : at < 0 ? 0 : count - 1;
}

}  // namespace wavecore
