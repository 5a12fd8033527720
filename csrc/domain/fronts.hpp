// Where the fronts are, and where they have been.
#pragma once

#include <array>
#include <vector>

#include "domain/rest.hpp"
#include "program/fields.hpp"
#include "program/row_loops.hpp"
#include "team.hpp"

namespace wavecore {

class Fronts {
 public:
  Fronts(const Fields& fields, RestState& rest) : fields_(fields), rest_(rest), loops_(row_loops()) {}

  // The largest |u - centre| among the nodes that are awake.
  double largest(Team& team, const double* u, double centre);

  // The rightmost and leftmost crossings of half the largest departure from rest, in cells from the window's
  // left edge. NaN where there is none.
  std::array<double, 2> find(Team& team, int field);

  // Appends t and then each of the first `count` fields' two fronts, in the fixed frame.
  void append(Team& team, double t, int count, std::vector<double>& points);

  // Adds a point to the track every `spacing` steps. A full track drops every other point and doubles
  // `spacing`.
  void track(Team& team, double t, Index step, int count);

  std::vector<double> points;
  Index spacing = 1;

 private:
  const Fields& fields_;
  RestState& rest_;
  const RowLoops& loops_;
  std::vector<double> departures_;
};

}  // namespace wavecore
