// Cells in one line. Those that are awake form one span, in a window that may move.
#pragma once

#include <algorithm>

#include "domain/domain.hpp"
#include "program/plan.hpp"

namespace wavecore {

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

inline Box on_line(Span span) { return {span, {0, 1}}; }

class Line final : public Domain {
 public:
  explicit Line(const Plan& plan);

  Span awake() const { return span_; }
  Chunks chunks() const { return {span_, plan_.chunk}; }

  // Sleeping nodes are at rest, and so are the awake nodes beside them. So an edge of the awake span acts as
  // a wall that repeats its last value. This assumes that whatever is read with a halo is uniform at rest.
  Edge::Kind wall(int side) const { return reaches(side) ? plan_.walls[side] : Edge::kExtend; }
  Edge::Kind wall(int side, const HaloRead& read) const {
    return reaches(side) ? read.walls[side] : Edge::kExtend;
  }
  bool reaches(int side) const { return side ? span_.end >= nx : span_.begin <= 0; }

  std::unique_ptr<Worker> make_worker(const Fields& fields) const override;
  std::array<double, 2> centre(Index x, Index) const override {
    return {plan_.x0 + (x + offset + 0.5) * plan_.dx, 0};
  }
  bool all_awake() const override { return span_.size() == nx; }
  void sleep() override { span_ = {nx, 0}; }
  std::vector<Box> wake(Team& team, Span span, const RestTest& at_rest) override;
  std::vector<Box> wake_ahead(Team& team, Index margin, const RestTest& at_rest) override;
  void save(Ledger& ledger) const override;
  bool restore(const Ledger& ledger) override;

  Index offset = 0;  // cells that the window has moved

 private:
  void set_awake(Span span);

  const Plan& plan_;
  Span span_;
};

}  // namespace wavecore
