// Everything that the threads of a sweep share: the rows, the part of them that is awake, and the scalars.
#pragma once

#include <algorithm>
#include <vector>

#include "buffer.hpp"
#include "engine/history.hpp"
#include "engine/plan.hpp"
#include "operators/whole.hpp"

namespace wavecore {

// Rows a power of two apart would compete for the same sets of the cache.
inline Index row_stride(Index count) {
  const Index stride = round_up(count, kGrain) + kSlack;
  return stride < 512 ? stride : round_up(stride, 512) + 72;
}

struct Span {
  Index begin, end;
  Index size() const { return end - begin; }
};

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

struct Fields {
  explicit Fields(const Plan& plan)
      : plan(plan),
        stride(row_stride(plan.n)),
        rows(plan.rows()),
        awake{0, plan.n},
        rest(plan.fields),
        scalars(plan.scalars),
        recalls(plan.lookups.size()),
        memory_(stride * plan.rows()) {
    for (int row = 0; row < plan.rows(); ++row) rows[row] = memory_.data() + row * stride;
    for (int convolver : plan.wholes) wholes.emplace_back(*plan.convolvers[convolver], plan.n);
  }

  double* row(int bank, int field) const { return rows[bank * plan.fields + field]; }
  double*& record_row(int store) { return rows[plan.banks.size() * plan.fields + store]; }
  Chunks chunks() const { return {awake, plan.chunk}; }

  // Next to sleeping nodes all is at rest, so the edge value serves for them.
  Edge::Kind wall(int side) const {
    return (side ? awake.end < plan.n : awake.begin > 0) ? Edge::kExtend : plan.walls[side];
  }

  void rotate_banks() {
    double* starts[16];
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
  std::vector<double> rest;
  std::vector<double> scalars;
  std::vector<Recall> recalls;
  std::vector<WholeRow> wholes;

 private:
  Buffer memory_;
};

}  // namespace wavecore
