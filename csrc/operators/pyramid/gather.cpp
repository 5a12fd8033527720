#include "operators/pyramid/gather.hpp"

#include <algorithm>

#include "domain/plane/plane.hpp"
#include "operators/grid_operator.hpp"

namespace wavecore {
namespace {

class LevelGather final : public GridOperator {
 public:
  explicit LevelGather(const HaloRead& read) : read_(read) {}

  // Plan::reach includes that of every convolution already.
  Index reach(const Fields&) const override { return 0; }

  void apply(Team& team, Fields& fields, Workers& workers) override {
    const Plane& plane = static_cast<const Plane&>(*fields.domain);
    scratch_.clear();
    for (const auto& worker : workers) scratch_.push_back(worker->scratch());
    PlaneConvolver::Awake awake;
    if (fields.gathered[read_.whole_row] && plane.awake_chunks().size() < plane.all_chunks().size())
      awake = [&](Box box) { return plane.is_awake(box); };
    fields.plan.plane->convolvers[read_.convolver]->gather(
        team, fields.rows[read_.source.number], plane.pitch, awake, fields.levels[read_.whole_row].data(),
        scratch_.data());
    fields.gathered[read_.whole_row] = true;
  }

 private:
  const HaloRead read_;
  std::vector<double*> scratch_;
};

}  // namespace

// Levels keep what they gathered from sleeping cells, so inputs share them only if they are the same at rest.
void add_level_gathers(Plan& plan) {
  using Use = std::pair<int, int>;  // a convolver, and the formula of its input at rest
  std::vector<Use> uses;
  for (Program& program : plan.programs) {
    std::vector<Phase> phases;
    for (Phase& phase : program.phases) {
      auto* tiles = std::get_if<TilePhase>(&phase);
      std::vector<Use> unused = uses;
      for (std::size_t k = 0; tiles && k < tiles->passes.size(); ++k) {
        for (HaloRead& read : tiles->passes[k].halo_reads) {
          if (read.convolver < 0) continue;
          const Use use{read.convolver, read.outside[0]};
          read.whole_row = std::find(unused.begin(), unused.end(), use) - unused.begin();
          if (read.whole_row == int(uses.size()))
            uses.push_back(use), unused.emplace_back(), plan.whole_rows.push_back(read.convolver);
          unused[read.whole_row] = {-1, -1};
          phases.push_back(OperatorPhase{"level_gather", {}, std::make_shared<LevelGather>(read)});
        }
      }
      phases.push_back(std::move(phase));
    }
    program.phases = std::move(phases);
  }
}

}  // namespace wavecore
