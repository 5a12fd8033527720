// The cells of a map. Its chunks are fixed blocks, each of them sea, asleep or awake.
#pragma once

#include "domain/domain.hpp"
#include "domain/plane/land.hpp"

namespace wavecore {

class Plane final : public Domain {
 public:
  explicit Plane(const Plan& plan);

  const Land& land() const { return land_; }
  NinePoint weights() const { return weights_; }
  Index column(Index x) const { return inside(x, nx, plan_.walls[0]); }
  Index line(Index y) const { return inside(y, ny, plan_.plane->walls[0]); }

  // Whether any cell of a box inside the grid is awake.
  bool is_awake(Box box) const;

  // The sleeping blocks that touch one that is awake.
  std::vector<Box> fringe() const;

  std::unique_ptr<Worker> make_worker(const Fields& fields) const override;
  std::array<double, 2> centre(Index x, Index y) const override {
    return {plan_.x0 + (x + 0.5) * plan_.dx, plan_.plane->y0 + (y + 0.5) * plan_.plane->dy};
  }
  bool all_awake() const override { return sleepers_ == 0; }
  void sleep() override;
  std::vector<Box> wake(Team& team, Span span, const RestTest& at_rest) override;
  std::vector<Box> wake_ahead(Team& team, Index margin, const RestTest& at_rest) override;
  void save(Ledger& ledger) const override;
  bool restore(const Ledger& ledger) override;

 private:
  // A checkpoint holds these numbers. A block only ever moves down the list.
  enum State : char { kSea, kAsleep, kResting, kDisturbed };

  // Finds which blocks have been disturbed, among those from this state on.
  void test(Team& team, State first, const RestTest& at_rest);
  // Which blocks lie within `cells` of one in this state or a later one.
  std::vector<char> near(State first, Index cells) const;
  std::vector<Box> list_awake();

  const Plan& plan_;
  const Land land_;
  const NinePoint weights_;
  const Index columns_, rows_;  // of blocks
  std::vector<State> states_;   // in the order of all_chunks()
  std::vector<char> listed_;    // whether awake_chunks() has the block
  Index sleepers_ = 0;
};

}  // namespace wavecore
