// The grid operator that solves (1 - a * second difference) u = input, for a constant a. diffusion.hpp has
// the method. An operand's scalar is a = dt * D / dx^2, and its two formulas are the values at the walls.
// inflows.hpp describes an operand whose walls are inflows instead.
#include <cmath>
#include <stdexcept>

#include "domain/line/line_worker.hpp"
#include "operators/grid_operator.hpp"
#include "operators/solve/diffusion.hpp"
#include "operators/solve/inflows.hpp"

namespace wavecore {
namespace {

// With a smaller ratio an inflow stays in its cell, and dividing by the ratio could overflow.
constexpr double kLeastRatio = 1e-100;

class ImplicitDiffusion final : public GridOperator, ChunkHook {
 public:
  ImplicitDiffusion(const Plan& plan, const std::vector<Operand>& operands)
      : operands_(operands), loops_(diffusion_loops()), inflows_(plan, operands_) {
    for (const Operand& operand : operands) {
      if (operand.scalars.empty() || (!has_inflows(operand) && operand.formulas.size() != 2)) {
        throw std::invalid_argument("Implicit diffusion takes one scalar and two formulas.");
      }
    }
  }

  Index reach(const Fields& fields) const override {
    Index most = 0;
    for (const Operand& operand : operands_) most = std::max(most, decay(fields, operand).reach());
    return most;
  }

  ChunkHook* hook() override { return this; }

  void begin(const Fields& fields, Index chunks) override {
    decays_.clear();
    for (const Operand& operand : operands_) decays_.push_back(decay(fields, operand));
    chunks_ = chunks;
    ends_.resize(chunks * operands_.size());
  }

  void take(const Fields& fields, const Worker& worker, Span chunk, Span part) override {
    for (std::size_t k = 0; k < operands_.size(); ++k) {
      double* u = fields.rows[operands_[k].row] + part.begin;
      const double before = part.begin > chunk.begin ? u[-1] : 0;
      loops_.rightward(decays_[k], worker.local(operands_[k].local), part.size(), before, u);
    }
  }

  void end_chunk(const Fields& fields, Span chunk, Index number) override {
    for (std::size_t k = 0; k < operands_.size(); ++k) {
      double* u = fields.rows[operands_[k].row] + chunk.begin;
      const double* next = chunk.end + chunk.size() <= fields.plan.n ? u + chunk.size() : u;
      const double returning = loops_.leftward(decays_[k], chunk.size(), u, next);
      ends_[k * chunks_ + number] = {chunk.size(), u[0], u[chunk.size() - 1], returning, 0, 0};
    }
  }

  // The hook has solved each chunk as if it were alone. This adds the effect of the others, and of the walls.
  void apply(Team& team, Fields& fields, Workers& workers) override {
    const Line& line = static_cast<const Line&>(*fields.domain);
    for (std::size_t k = 0; k < operands_.size(); ++k) {
      Edge walls[2] = {{line.wall(0)}, {line.wall(1)}};
      for (int side : {0, 1}) {
        if (walls[side].kind != Edge::kValue) continue;
        walls[side].value = static_cast<LineWorker&>(*workers[0]).at_wall(operands_[k].formulas[side], side);
      }
      couple(decays_[k].ratio(), walls[0], walls[1], &ends_[k * chunks_], chunks_);
    }
    if (std::any_of(operands_.begin(), operands_.end(), has_inflows)) let_in(fields, line, *workers[0]);
    const Chunks chunks = line.chunks();
    team.each(chunks_, [&](Index number, int) {
      for (std::size_t k = 0; k < operands_.size(); ++k) {
        const ChunkEnds& ends = ends_[k * chunks_ + number];
        double* u = fields.rows[operands_[k].row] + chunks[number].begin;
        loops_.emit(decays_[k].ratio(), ends.left, ends.right, ends.count, u);
      }
    });
  }

 private:
  // Couples the chunks again, with what enters through the walls.
  void let_in(Fields& fields, const Line& line, Worker& worker) {
    const Span awake = line.awake();
    for (std::size_t k = 0; k < operands_.size(); ++k) {
      if (!has_inflows(operands_[k])) continue;
      const double ratio = decays_[k].ratio();
      const ChunkEnds &first = ends_[k * chunks_], &last = ends_[(k + 1) * chunks_ - 1];
      inflows_.set_closed(k, ratio, awake.size(),
                          first.first + first.left * ratio + first.right * std::pow(ratio, first.count),
                          last.last + last.right * ratio + last.left * std::pow(ratio, last.count));
    }
    inflows_.solve(fields, worker, {line.reaches(0) ? 0 : -1, line.reaches(1) ? awake.end - 1 : -1});
    for (std::size_t k = 0; k < operands_.size(); ++k) {
      if (!has_inflows(operands_[k])) continue;
      const double ratio = decays_[k].ratio(), left = inflows_.amount(k, 0), right = inflows_.amount(k, 1);
      if (ratio < kLeastRatio) {
        double* u = fields.rows[operands_[k].row];
        u[awake.begin] += left, u[awake.end - 1] += right;
      } else {
        const double gain = (1 - ratio) / ratio;
        couple(ratio, {}, {}, &ends_[k * chunks_], chunks_, gain * left, gain * right);
      }
    }
  }

  static Decay decay(const Fields& fields, const Operand& operand) {
    return Decay(fields.scalars[operand.scalars[0]]);
  }

  const std::vector<Operand> operands_;
  const DiffusionLoops& loops_;
  Inflows inflows_;
  std::vector<Decay> decays_;
  std::vector<ChunkEnds> ends_;  // by operand, and then by chunk
  Index chunks_ = 0;
};

}  // namespace

std::shared_ptr<GridOperator> make_implicit_diffusion(const Plan& plan,
                                                      const std::vector<Operand>& operands) {
  if (plan.plane) throw std::invalid_argument("Implicit diffusion needs a line.");
  return std::make_shared<ImplicitDiffusion>(plan, operands);
}

}  // namespace wavecore
