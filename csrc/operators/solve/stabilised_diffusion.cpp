// The grid operator that lets a row of a map diffuse for a while: u' = laplace(u) - sink * u + source.
// An operand's scalars are the time multiplied by the diffusivity, and whether the stencil has its corners.
// It has the sink and the source as formulas if a wall or a coast has a value or an inflow. If they change,
// two more give them at the end of that time.
//
// The method is Runge-Kutta-Legendre of second order (Meyer, Balsara and Aslam 2014). Its s stages are stable
// for as long as about s^2 / 4 Euler steps. Each is local, so a far tail keeps its relative accuracy, which
// no iterative solve does. No linear method of second order is always positive, so a step that turns a
// density negative is taken again in halves, and at last by Euler steps.
#include <atomic>
#include <cmath>
#include <stdexcept>

#include "domain/plane/plane_worker.hpp"
#include "operators/grid_operator.hpp"

namespace wavecore {
namespace {

// Times are multiplied by the fastest rate of the grid, so an Euler step is stable up to 2.
constexpr double kLongest = 2e4;      // of one round, which then has 200 stages
constexpr double kWorthHalving = 50;  // below this, Euler steps cost less than another try
constexpr double kEulerShare = 0.8;   // of the longest positive step, so that the shortest ripples decay
constexpr double kFlushed = -1e-295;  // flushing subnormal terms can leave a negative value above this
constexpr double kMostRounds = 1e6;   // by then every mode but the slowest is gone

class StabilisedDiffusion final : public GridOperator {
 public:
  explicit StabilisedDiffusion(const std::vector<Operand>& operands)
      : operands_(operands), loops_(stencil_loops()) {
    for (const Operand& operand : operands) {
      if (operand.scalars.size() != 2 || operand.formulas.size() % 2 || operand.formulas.size() > 4)
        throw std::invalid_argument(
            "Stabilised diffusion takes two scalars, and up to two pairs of formulas.");
    }
  }

  // No stage or Euler step reaches further than a cell, and heat underflows within 40 deviations. A step may
  // diffuse twice in turn.
  Index reach(const Fields& fields) const override {
    const NinePoint weights = static_cast<const Plane&>(*fields.domain).weights();
    double most = 0;
    for (const Operand& operand : operands_) {
      const double time = fields.scalars[operand.scalars[0]] * 4 * (weights.x + weights.y);
      most = std::max(most, std::min({time / kEulerShare + 4, 30 * std::sqrt(time) + 200, 1e9}));
    }
    return 2 * Index(most);
  }

  void apply(Team& team, Fields& fields, Workers& workers) override {
    team_ = &team, workers_ = &workers, plane_ = static_cast<const Plane*>(fields.domain.get());
    const std::vector<Box> fringe = plane_->fringe();
    for (const Operand& operand : operands_) {
      NinePoint& weights = weights_ = plane_->weights();
      weights.corner *= fields.scalars[operand.scalars[1]];
      u_ = fields.rows[operand.row], has_sink_ = !operand.formulas.empty();
      changes_ = operand.formulas.size() > 2;
      for (std::size_t k = 0; k < kSink + operand.formulas.size(); ++k) spare_[k] = fields.spare_row(k);
      // A coast or a sink takes away the corners' damping of the shortest ripple.
      const bool open = !has_sink_ && !plane_->land().is_masked();
      fastest_ = 4 * (weights.x + weights.y) - (open ? 16 * weights.corner : 0);
      diagonal_ = (has_sink_ ? 4 : 2) * (weights.x + weights.y);
      prepare(operand, fringe);
      const double time = fields.scalars[operand.scalars[0]];
      const Index rounds = Index(std::min(std::ceil(time * fastest_ / kLongest), kMostRounds));
      const double length = std::min(time / rounds, kLongest / fastest_);
      elapsed_ = 0, whole_ = rounds * length;
      for (Index round = 0; round < rounds; ++round) diffuse(length);
    }
  }

 private:
  enum Spare { kEven, kOdd, kFirstSlope, kSink, kSource, kLastSink, kLastSource, kSpares };

  // Calls work(worker, cells, y, index in a row) for each awake tile that is not all sea.
  template <class Work>
  void each_tile(const Work& work) {
    const std::vector<Box>& blocks = plane_->awake_chunks();
    team_->each(blocks.size(), [&](Index index, int thread) {
      const Box block = blocks[index];
      plane_->for_each_line(block, [&](Index at, Index, Index y) {
        if (plane_->land().cover(block.x, y) != Cover::kSea)
          work(static_cast<PlaneWorker&>(*(*workers_)[thread]), block.x, y, at);
      });
    });
  }

  // The stages must be at rest where the awake cells see sleeping ones.
  void prepare(const Operand& operand, const std::vector<Box>& fringe) {
    team_->each(fringe.size(), [&](Index index, int) {
      plane_->for_each_line(fringe[index], [&](Index at, Index count, Index) {
        for (Spare stage : {kEven, kOdd}) std::copy_n(u_ + at, count, spare_[stage] + at);
      });
    });
    std::atomic<bool> signed_values{false};
    each_tile([&](PlaneWorker& worker, Span cells, Index y, Index at) {
      for (std::size_t k = 0; k < operand.formulas.size(); ++k)
        worker.evaluate(operand.formulas[k], cells, y, spare_[kSink + k] + at);
      for (const double* row : {u_, has_sink_ ? spare_[kSource] : u_, changes_ ? spare_[kLastSource] : u_}) {
        if (loops_.least(row + at, cells.size()) < kFlushed) signed_values = true;
      }
    });
    is_density_ = !signed_values;
  }

  // `after` is the time since the start of the present round.
  void slope(PlaneWorker& worker, const double* row, double after, Span cells, Index y, Index at,
             double* out) const {
    worker.laplace(weights_, row, cells, y, out);
    if (!has_sink_) return;
    const double *sink = spare_[kSink] + at, *source = spare_[kSource] + at;
    for (Index i = 0; i < cells.size(); ++i) out[i] += source[i] - sink[i] * row[at + i];
    if (!changes_) return;
    const double *last_sink = spare_[kLastSink] + at, *last_source = spare_[kLastSource] + at;
    const double share = (elapsed_ + after) / whole_;
    for (Index i = 0; i < cells.size(); ++i)
      out[i] += share * ((last_source[i] - source[i]) - (last_sink[i] - sink[i]) * row[at + i]);
  }

  void diffuse(double time) {
    const double* result = legendre(time);
    if (!result && time * fastest_ > kWorthHalving) return diffuse(time / 2), diffuse(time / 2);
    if (!result) result = euler(time);
    elapsed_ += time;
    each_tile(
        [&](PlaneWorker&, Span cells, Index, Index at) { std::copy_n(result + at, cells.size(), u_ + at); });
  }

  // Returns the row with the result, or null if a density turned negative.
  const double* legendre(double time) {
    const int stages = std::max(2, int(std::ceil((std::sqrt(9 + 8 * time * fastest_) - 1) / 2)));
    const double unit = 4 * time / (stages * stages + stages - 2);
    const auto b = [](int j) { return j < 2 ? 1.0 / 3 : (j * j + j - 2.0) / (2.0 * j * (j + 1)); };
    std::atomic<bool> negative{false};
    for (int j = 1; j <= stages; ++j) {
      const double mu = (2.0 * j - 1) / j * b(j) / b(j - 1), nu = (1.0 - j) / j * b(j) / b(j - 2);
      const Stage weights =
          j == 1 ? Stage{0, 0, 0, unit / 3} : Stage{mu, nu, mu * unit, (b(j - 1) - 1) * mu * unit};
      const double after = unit * (j < 3 ? (j - 1) / 3.0 : (j * j - j - 2) / 4.0);  // the time of stage j - 1
      double* next = spare_[j % 2];
      const double *last = j > 1 ? spare_[(j - 1) % 2] : u_, *before = j > 2 ? next : u_;
      each_tile([&](PlaneWorker& worker, Span cells, Index y, Index at) {
        alignas(64) double tile[kTile + kSlack];
        double *first = spare_[kFirstSlope] + at, *own = j == 1 ? first : tile;
        slope(worker, last, after, cells, y, at, own);
        loops_.stage(weights, u_ + at, last + at, before + at, own, first, cells.size(), next + at);
        if (j == stages && is_density_ && loops_.least(next + at, cells.size()) < kFlushed) negative = true;
      });
    }
    return negative ? nullptr : spare_[stages % 2];
  }

  const double* euler(double time) {
    const int steps = int(std::ceil(time * diagonal_ / kEulerShare));
    const double* last = u_;
    for (int step = 0; step < steps; ++step) {
      double* next = spare_[step % 2];
      each_tile([&](PlaneWorker& worker, Span cells, Index y, Index at) {
        alignas(64) double tile[kTile + kSlack];
        slope(worker, last, (step + 0.5) * time / steps, cells, y, at, tile);
        loops_.stage({0, 0, time / steps, 0}, last + at, last + at, last + at, tile, tile, cells.size(),
                     next + at);
      });
      last = next;
    }
    return last;
  }

  const std::vector<Operand> operands_;
  const StencilLoops& loops_;

  // Of the operand in hand.
  Team* team_ = nullptr;
  Workers* workers_ = nullptr;
  const Plane* plane_ = nullptr;
  double *u_ = nullptr, *spare_[kSpares] = {};
  NinePoint weights_{};
  double fastest_ = 0, diagonal_ = 0, elapsed_ = 0, whole_ = 0;
  bool has_sink_ = false, changes_ = false, is_density_ = false;
};

}  // namespace

std::shared_ptr<GridOperator> make_stabilised_diffusion(const Plan& plan,
                                                        const std::vector<Operand>& operands) {
  if (!plan.plane) throw std::invalid_argument("Stabilised diffusion needs a map.");
  return std::make_shared<StabilisedDiffusion>(operands);
}

}  // namespace wavecore
