// Where the fronts on a line are, and where they have been.
#pragma once

#include <array>
#include <vector>

#include "domain/line/line.hpp"
#include "domain/rest.hpp"
#include "program/fields.hpp"
#include "program/row_loops.hpp"
#include "team.hpp"

namespace wavecore {

class Fronts {
 public:
  Fronts(const Fields& fields, RestState& rest)
      : poorest(fields.plan.fields, 1.0), fields_(fields), rest_(rest), loops_(row_loops()) {}

  // The right and the left front, in cells from the window's left edge, or NaN. Each is the foremost crossing
  // of half the largest departure from rest, or on uneven ground of half the foremost crest. A ring reads the
  // track, which holds `count` fields.
  std::array<double, 2> find(Team& team, int field, int count);

  // Appends t and then each of the first `count` fields' two fronts, in the fixed frame.
  void append(Team& team, double t, int count, std::vector<double>& points);

  // Adds a point to the track every `spacing` steps. A full track drops every other point and doubles
  // `spacing`.
  void track(Team& team, double t, Index step, int count);

  std::vector<double> points;
  Index spacing = 1;
  // For each field, an outbreak's height on the poorest ground as a share of that on the richest.
  std::vector<double> poorest;

 private:
  bool is_ring() const { return fields_.plan.walls[0] == Edge::kPeriodic; }
  const Line& line() const { return static_cast<const Line&>(*fields_.domain); }
  // The largest |u - centre| among the nodes that are awake.
  double largest(Team& team, const double* u, double centre);
  Index beside(Index node, int way) const;
  Index outermost(const Departure& departure, Span span, int side, double level) const;
  Index foremost(const Departure& departure, Index cut, int side, double level) const;
  double crest(const Departure& departure, Index node, int inward) const;
  Index ring_cut(const Departure& departure, int field, int count, double level) const;

  const Fields& fields_;
  RestState& rest_;
  const RowLoops& loops_;
  std::vector<double> departures_;
};

}  // namespace wavecore
