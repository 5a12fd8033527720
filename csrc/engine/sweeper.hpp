// Runs a program's sweeps over every chunk that is awake, and measures the result.
#pragma once

#include <vector>

#include "engine/fields.hpp"
#include "engine/worker.hpp"
#include "operators/diffusion.hpp"
#include "team.hpp"

namespace wavecore {

// Errors are relative to |u| plus this share of the field's largest value. Purely relative control stalls in
// the tails, and a fixed floor misplaces a front that starts from a tiny seed.
constexpr double kFloorShare = 1e-3;

// What a step did to one field. Any of these is NaN if the field is not finite.
struct FieldReport {
  double largest = 0;
  StepError error = {0, 0};
};

class Sweeper {
 public:
  Sweeper(Fields& fields, int threads);

  Worker& worker(int thread) { return workers_[thread]; }

  void run(Team& team, const Program& program) { run(team, program, nullptr); }

  // Runs a step into the second bank. Errors are relative to |u| + floors[field].
  void step(Team& team, const Program& program, const std::vector<double>& floors) {
    run(team, program, floors.data());
  }
  const std::vector<FieldReport>& reports() const { return reports_; }

  // How far a row is from a weighted sum of others, on the scale of the error control.
  double miss(Team& team, const double* row, const Recall& sum);

 private:
  void run(Team& team, const Program& program, const double* floors);
  void report(const Program& program, Worker& worker, Span chunk, const double* floors,
              FieldReport* out) const;
  void gather_wholes(Team& team, const Sweep& sweep);
  void solve_alone(const Sweep& sweep, Worker& worker, Span chunk, ChunkEnds* ends, Index stride) const;
  void finish_solves(Team& team, const Sweep& sweep, const Chunks& chunks);

  Fields& fields_;
  const Plan& plan_;
  const RowLoops& loops_;
  const DiffusionLoops& diffusion_;
  std::vector<Worker> workers_;
  std::vector<Decay> decays_;
  std::vector<double> parts_;
  std::vector<ChunkEnds> ends_;
  std::vector<FieldReport> chunk_reports_, reports_;
};

}  // namespace wavecore
