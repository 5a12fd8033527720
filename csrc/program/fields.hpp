// Everything that the threads of a phase share: the rows, the part of them that is awake, and the scalars.
#pragma once

#include <algorithm>
#include <vector>

#include "buffer.hpp"
#include "domain/box.hpp"
#include "operators/convolution/whole_row.hpp"
#include "program/plan.hpp"

namespace wavecore {

// Rows a power of two apart would compete for the same sets of the cache.
inline Index row_stride(Index count) {
  const Index stride = round_up(count, kGrain) + kSlack;
  return stride < 512 ? stride : round_up(stride, 512) + 72;
}

// Cuts a span into chunks, in a way that does not depend on the number of threads.
class Chunks {
 public:
  Chunks(Span span, Index longest) : span_(span) {
    Index count = std::max<Index>(1, ceil_div(span.size(), longest));
    count += count > 1 && count % 2;
    const Index grain = longest < kLongChunk ? kGrain : kTile;
    length_ = std::max(grain, round_up(ceil_div(span.size(), count), grain));
  }
  Index count() const { return ceil_div(span_.size(), length_); }
  Span operator[](Index chunk) const {
    const Index begin = span_.begin + chunk * length_;
    return {begin, std::min(begin + length_, span_.end)};
  }

 private:
  Span span_;
  Index length_;
};

// A lookup at one time: a weighted sum of records, and of the expression's value in the stage itself.
struct LookupSum {
  std::vector<const double*> rows;
  std::vector<double> weights;
  double present = 0;  // the weight of the stage's own value
};

struct Fields {
  explicit Fields(const Plan& plan)
      : plan(plan),
        stride(row_stride(plan.n)),
        rows(plan.rows()),
        awake{0, plan.n},
        scalars(plan.scalars),
        lookup_sums(plan.lookups.size()),
        memory_(stride * plan.rows()) {
    for (int row = 0; row < plan.rows(); ++row) rows[row] = memory_.data() + row * stride;
    for (int convolver : plan.whole_rows) whole_rows.emplace_back(*plan.convolvers[convolver], plan.n);
  }

  double* row(int bank, int field) const { return rows[bank * plan.fields + field]; }
  double*& record_row(int store) { return rows[plan.banks.size() * plan.fields + store]; }
  Chunks chunks() const { return {awake, plan.chunk}; }

  // Sleeping nodes are at rest, and so are the awake nodes beside them. So an edge of the awake span acts as
  // a wall that repeats its last value. This assumes that whatever is read with a halo is uniform at rest.
  Edge::Kind wall(int side) const {
    return (side ? awake.end < plan.n : awake.begin > 0) ? Edge::kExtend : plan.walls[side];
  }

  void rotate_banks() {
    double* starts[kMostBanks];
    for (std::size_t bank = 0; bank < plan.banks.size(); ++bank)
      starts[bank] = row(plan.banks[bank].source, 0);
    for (std::size_t bank = 0; bank < plan.banks.size(); ++bank) {
      for (int field = 0; field < plan.fields; ++field) {
        rows[bank * plan.fields + field] = starts[bank] + field * stride;
      }
    }
  }

  const Plan& plan;
  const Index stride;
  std::vector<double*> rows;
  Span awake;
  Index offset = 0;  // cells that the window has moved
  std::vector<double> scalars;
  std::vector<LookupSum> lookup_sums;
  std::vector<WholeRow> whole_rows;

 private:
  Buffer memory_;
};

}  // namespace wavecore
