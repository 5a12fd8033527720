#include "operators/convolution/gather.hpp"

#include <algorithm>

#include "domain/line/line_worker.hpp"
#include "operators/convolution/whole_row.hpp"
#include "operators/grid_operator.hpp"

namespace wavecore {
namespace {

class WholeRowGather final : public GridOperator {
 public:
  explicit WholeRowGather(const HaloRead& read) : read_(read) {}

  // Plan::reach includes that of every convolution already.
  Index reach(const Fields&) const override { return 0; }

  void apply(Team& team, Fields& fields, Workers& workers) override {
    const Span awake = static_cast<const Line&>(*fields.domain).awake();
    const auto fill = [&](Index from, Index size, double* out, int thread) {
      static_cast<LineWorker&>(*workers[thread]).read(read_, awake.begin + from, size, out);
    };
    fields.whole_rows[read_.whole_row].gather(team, awake.size(), fill);
  }

 private:
  const HaloRead read_;
};

// The source must be complete before the phase, and every tile must start on a multiple of kTile.
bool suits(const Plan& plan, const Pass& pass, const HaloRead& read) {
  return read.convolver >= 0 && !read.source.local && pass.margin == 0 && plan.chunk >= kLongChunk &&
         WholeRow::suits(*plan.convolvers[read.convolver], plan.chunk);
}

// Buffers are large, so a phase takes those of earlier phases with the same convolver before it adds any.
void add_gathers(Plan& plan, TilePhase& phase, std::vector<Phase>& phases) {
  std::vector<int> unused = plan.whole_rows;
  for (Pass& pass : phase.passes) {
    for (HaloRead& read : pass.halo_reads) {
      if (!suits(plan, pass, read)) continue;
      read.whole_row = std::find(unused.begin(), unused.end(), read.convolver) - unused.begin();
      if (read.whole_row == int(unused.size()))
        plan.whole_rows.push_back(read.convolver), unused.emplace_back();
      unused[read.whole_row] = -1;
      phases.push_back(OperatorPhase{"whole_row_gather", {}, std::make_shared<WholeRowGather>(read)});
    }
  }
}

}  // namespace

void add_whole_row_gathers(Plan& plan) {
  for (Program& program : plan.programs) {
    std::vector<Phase> phases;
    for (Phase& phase : program.phases) {
      if (auto* tiles = std::get_if<TilePhase>(&phase)) add_gathers(plan, *tiles, phases);
      phases.push_back(std::move(phase));
    }
    program.phases = std::move(phases);
  }
}

}  // namespace wavecore
