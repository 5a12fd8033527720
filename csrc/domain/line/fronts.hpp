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

// What the model says of an outbreak's height in one field. The default says nothing.
struct Height {
  double poorest = 1;       // the height on the poorest ground, as a share of that on the richest
  double usual = INFINITY;  // an estimate of the height on the poorest ground, which may be far too low
  bool lasting = false;     // the field keeps what an outbreak leaves, so a narrow bump is still growing
  bool endless = false;     // it grows for ever behind the front, and `usual` is its gain as that passes
};

// Sums of fields, such as that over a group's members. Each has fronts as a field does, and is numbered like
// one, from `first` on.
struct Sums {
  int first = 0;
  std::vector<std::vector<int>> members;
};

class Fronts {
 public:
  Fronts(const Fields& fields, RestState& rest, Sums sums);

  // How many fields and sums have fronts.
  int subjects() const { return sums_.first + sums_.members.size(); }

  // The right and the left front, in cells from the window's left edge, or NaN. Each is the foremost crossing
  // of half the largest departure from rest, or of half the foremost crest if that is an outbreak and is much
  // lower. A ring reads the track, which holds `count` fields.
  std::array<double, 2> find(Team& team, int field, int count);

  // Appends t and then each of the first `count` fields' two fronts, in the fixed frame.
  void append(Team& team, double t, int count, std::vector<double>& points);

  // Adds a point to the track every `spacing` steps. A full track drops every other point and doubles
  // `spacing`.
  void track(Team& team, double t, Index step, int count);

  std::vector<double> points;
  Index spacing = 1;
  std::vector<Height> heights;  // one for each field

 private:
  struct Crest {
    double height;
    double shoulder;    // where a second rise begins before the first has levelled off, or infinite
    Index node, width;  // the width is counted in cells from the foot
  };

  Departure summed(Team& team, const std::vector<int>& members);
  Height height_of(int field) const;
  bool is_ring() const { return fields_.plan.walls[0] == Edge::kPeriodic; }
  const Line& line() const { return static_cast<const Line&>(*fields_.domain); }
  // The largest |u - centre| among the nodes that are awake.
  double largest(Team& team, const double* u, double centre);
  Index beside(Index node, int way) const;
  Index outermost(const Departure& departure, Span span, int side, double level) const;
  Index foremost(const Departure& departure, Index cut, int side, double level) const;
  Crest crest(const Departure& departure, Index node, int inward, double enough) const;
  bool is_narrow(const Departure& departure, Crest top, int inward) const;
  bool is_edge(const Departure& departure, Index cut, Index node, int side, double level) const;
  double level(const Departure& departure, const Height& height, double most, Index cut, int side) const;
  Index ring_cut(const Departure& departure, int field, int count, double level) const;

  const Fields& fields_;
  RestState& rest_;
  const RowLoops& loops_;
  std::vector<double> departures_;
  Sums sums_;
  Buffer total_;  // of a sum's departures, made when one is first asked for
};

}  // namespace wavecore
