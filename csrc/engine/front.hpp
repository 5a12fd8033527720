// Where the fronts are, and where they have been.
#pragma once

#include <array>
#include <vector>

#include "engine/fields.hpp"
#include "engine/row_loops.hpp"
#include "team.hpp"

namespace wavecore {

// Closer to rest than this, relative to the rest value, is rounding. A rest value of 0 has no such margin.
constexpr double kRestTolerance = 1e-13;

class Fronts {
 public:
  explicit Fronts(const Fields& fields) : fields_(fields), loops_(row_loops()) {}

  // The largest |u - centre| among the nodes that are awake.
  double largest(Team& team, int field, double centre);

  // The rightmost and leftmost crossings of half the largest departure from rest, in cells from the window's
  // left edge. NaN where there is none.
  std::array<double, 2> find(Team& team, int field);

  // Appends t and then each of the first `count` fields' two fronts, in the fixed frame.
  void append(Team& team, double t, int count, std::vector<double>& points);

  // Adds a point to the track at every so many steps, which double whenever the track is full.
  void track(Team& team, double t, Index step, int count);

  std::vector<double> points;
  Index spacing = 1;

 private:
  const Fields& fields_;
  const RowLoops& loops_;
  std::vector<double> departures_;
};

}  // namespace wavecore
