// Each field's rest: the state that an outbreak invades. It is a formula, and may vary in x and t.
#pragma once

#include <cmath>
#include <vector>

#include "buffer.hpp"
#include "program/worker.hpp"
#include "team.hpp"

namespace wavecore {

// A departure from rest below this share of the rest value is rounding. Where rest is 0, any departure
// counts.
constexpr double kRestTolerance = 1e-13;

// A field's departure from rest at a node is row[node] - centre.
struct Departure {
  const double* row;
  double centre;
  double rest_size;  // the largest |rest|

  double at(Index node) const { return std::abs(row[node] - centre); }
};

// Formulas are evaluated at the time that the scalars hold, which the caller sets.
class RestState {
 public:
  RestState(const Fields& fields, Workers& workers);

  // Evaluates the formulas that are constant. It must follow every change of the parameters.
  void update();

  bool varies(int field) const { return plan_.rest[field].varies_in_x || plan_.rest[field].varies_in_t; }
  bool varies_in_t() const { return varies_in_t_; }

  // The rest of a field for which it does not vary.
  double constant(int field) const { return constants_[field]; }

  // Sets these nodes of a line to one field's rest.
  void fill(int field, Span span);

  // Whether every field is at rest in a box.
  bool holds(Box box, int thread) const;

  // The result is valid until the next call.
  Departure departure(Team& team, int field) {
    if (varies(field)) return subtract(team, field);
    return {fields_.row(0, field), constants_[field], std::abs(constants_[field])};
  }

 private:
  bool holds(int field, Span span, Index y, Worker& worker) const;
  Departure subtract(Team& team, int field);

  const Fields& fields_;
  const Plan& plan_;
  Workers& workers_;
  const RowLoops& loops_;
  std::vector<double> constants_, chunk_sizes_;
  Buffer differences_;  // it stays 0 at sleeping nodes, and is empty if no rest varies
  bool varies_in_t_ = false;
};

}  // namespace wavecore
