// The grid operator that adds up a row over the whole domain, into a scalar that later passes read.
//
// An operand has two scalars: the one that receives the sum, and one that is 0 if the row is 0 at rest.
// Sleeping cells of the row hold its value at rest, and the sea holds 0. The terms are grouped by the chunks
// of the whole domain, so no bit depends on the threads or on which cells sleep.
#include <stdexcept>

#include "domain/line/line.hpp"
#include "domain/plane/plane.hpp"
#include "operators/grid_operator.hpp"

namespace wavecore {
namespace {

// Running sums side by side, which the compiler turns into vectors without changing the order of any.
constexpr Index kSums = 8;

// A tile at a time, so that rounding does not build up along a long chunk.
double sum_of(const double* values, Index count) {
  double total = 0;
  for (Index start = 0; start < count; start += kTile) {
    const Index end = std::min(start + kTile, count);
    double sums[kSums] = {};
    Index i = start;
    for (; i + kSums <= end; i += kSums) {
      for (Index k = 0; k < kSums; ++k) sums[k] += values[i + k];
    }
    for (; i < end; ++i) sums[i % kSums] += values[i];
    total += ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]));
  }
  return total;
}

bool is_awake(const Fields& fields, Box box) {
  if (fields.plan.plane) return static_cast<const Plane&>(*fields.domain).is_awake(box);
  return box.x.within(static_cast<const Line&>(*fields.domain).awake()).size() > 0;
}

class Integral final : public GridOperator {
 public:
  explicit Integral(const std::vector<Operand>& operands) : operands_(operands) {
    for (const Operand& operand : operands) {
      if (operand.scalars.size() != 2) throw std::invalid_argument("An integral takes two scalars.");
    }
  }

  // Where an integral can move a cell from rest, no cell is put to sleep.
  Index reach(const Fields&) const override { return 0; }

  void apply(Team& team, Fields& fields, Workers&) override {
    const std::vector<Box>& chunks = fields.domain->all_chunks();
    const std::size_t count = chunks.size();
    parts_.resize(count * operands_.size());
    team.each(count, [&](Index index, int) {
      const bool awake = is_awake(fields, chunks[index]);
      for (std::size_t k = 0; k < operands_.size(); ++k) {
        const double* row = fields.rows[operands_[k].row];
        double part = 0;
        if (awake || fields.scalars[operands_[k].scalars[1]] != 0) {
          fields.domain->for_each_line(
              chunks[index], [&](Index at, Index cells, Index) { part += sum_of(row + at, cells); });
        }
        parts_[k * count + index] = part;
      }
    });
    for (std::size_t k = 0; k < operands_.size(); ++k)
      update(fields.scalars[operands_[k].scalars[0]], sum_of(&parts_[k * count], count));
  }

 private:
  const std::vector<Operand> operands_;
  std::vector<double> parts_;  // by operand, and then by chunk
};

}  // namespace

std::shared_ptr<GridOperator> make_integral(const Plan&, const std::vector<Operand>& operands) {
  return std::make_shared<Integral>(operands);
}

}  // namespace wavecore
