// Runs a program's phases over every chunk that is awake, and measures the result.
#pragma once

#include <vector>

#include "program/fields.hpp"
#include "program/worker.hpp"
#include "team.hpp"

namespace wavecore {

// Errors are relative to |u| plus this share of the field's largest value. Purely relative control stalls in
// the tails, and a fixed floor misplaces a front that starts from a tiny seed.
constexpr double kFloorShare = 1e-3;

// What a step did to one field. Any of these is NaN if the field is not finite.
struct FieldReport {
  double largest = 0;
  StepError error = {0, 0};
  double small_values = 0;  // their relative error, as far as their own growth or decay accounts for it
};

class Runner {
 public:
  Runner(Fields& fields, int threads);

  Worker& worker(int thread) { return *workers_[thread]; }
  Workers& workers() { return workers_; }

  // The nodes that a program's grid operators add to Plan::reach, with the present scalars.
  Index reach(const Program& program) const;

  void run(Team& team, const Program& program) { run(team, program, nullptr); }

  // Runs a step into the second bank. Errors are relative to |u| + floors[field].
  void step(Team& team, const Program& program, const std::vector<double>& floors) {
    run(team, program, floors.data());
  }
  const std::vector<FieldReport>& reports() const { return reports_; }

  // Whether a formula differs from 0 at any node, awake or not.
  bool holds_anywhere(Team& team, int formula);

  // The largest |u| among the cells that are awake.
  double largest(Team& team, const double* row);

  // The largest of a row of errors, on the scale that the error control would give a field of these sizes.
  double relative_error(Team& team, const double* errors, const double* sizes);

  // How far a row is from a weighted sum of others, on the scale of the error control.
  double prediction_error(Team& team, const double* row, const LookupSum& sum);

 private:
  void run(Team& team, const Program& program, const double* floors);
  void report(const Program& program, Worker& worker, Box chunk, const double* floors,
              FieldReport* out) const;
  void run_tiles(Team& team, const Program& program, const TilePhase& phase, const double* floors);
  void run_hooked(const TilePhase& phase, Worker& worker, Span chunk, Index number) const;
  // The largest of measure(index in a row, count) over the tiles that are awake.
  template <class Measure>
  double largest_of(Team& team, const Measure& measure);

  Fields& fields_;
  const Plan& plan_;
  const RowLoops& loops_;
  Workers workers_;
  std::vector<double> parts_;
  std::vector<FieldReport> chunk_reports_, reports_;
};

}  // namespace wavecore
