#include "domain/plane/plane.hpp"

#include "domain/plane/plane_worker.hpp"

namespace wavecore {
namespace {

// On square cells this corner makes the leading error the same in every direction. On others, it leaves every
// weight positive.
NinePoint nine_point(double dx, double dy) {
  const double x = 1 / (dx * dx), y = 1 / (dy * dy);
  return {x, y, std::min(x, y) / 6};
}

// Marks the blocks of one row or column that lie within `steps` of a marked one.
void widen(char* marks, Index stride, Index count, Index steps, bool wraps) {
  for (const int way : {1, -1}) {
    Index left = 0;
    for (Index k = 0; k < (wraps ? 2 : 1) * count; ++k) {
      char& mark = marks[stride * (way > 0 ? k % count : count - 1 - k % count)];
      left = mark == 1 ? steps + 1 : left - 1;
      if (left > 0 && !mark) mark = 2;
    }
  }
  for (Index k = 0; k < count; ++k) marks[stride * k] = marks[stride * k] != 0;
}

}  // namespace

Plane::Plane(const Plan& plan)
    : Domain(plan.plane->nx, plan.plane->ny, plan.n / plan.plane->ny),
      plan_(plan),
      land_(plan),
      weights_(nine_point(plan.dx, plan.plane->dy)),
      columns_(ceil_div(nx, plan.chunk)),
      rows_(ceil_div(ny, plan.plane->chunk)) {
  // Blocks go up each column, so that the next one continues the lines that were being fetched.
  for (Index x = 0; x < nx; x += plan.chunk) {
    for (Index y = 0; y < ny; y += plan.plane->chunk) {
      const Box block{{x, std::min(x + plan.chunk, nx)}, {y, std::min(y + plan.plane->chunk, ny)}};
      bool has_land = false;
      for_each_line(block,
                    [&](Index, Index, Index at) { has_land |= land_.cover(block.x, at) != Cover::kSea; });
      all_.push_back(block), states_.push_back(has_land ? kDisturbed : kSea);
    }
  }
  listed_.resize(all_.size());
  list_awake();
}

std::unique_ptr<Worker> Plane::make_worker(const Fields& fields) const {
  return std::make_unique<PlaneWorker>(fields, *this);
}

bool Plane::is_awake(Box box) const {
  for (Index column = box.x.begin / plan_.chunk; column * plan_.chunk < box.x.end; ++column) {
    for (Index row = box.y.begin / plan_.plane->chunk; row * plan_.plane->chunk < box.y.end; ++row) {
      if (listed_[column * rows_ + row]) return true;
    }
  }
  return false;
}

std::vector<char> Plane::near(State first, Index cells) const {
  std::vector<char> marks;
  for (State state : states_) marks.push_back(state >= first);
  // Across a periodic wall, a last block that is short adds little distance.
  const bool wraps_x = plan_.walls[0] == Edge::kPeriodic, wraps_y = plan_.plane->walls[0] == Edge::kPeriodic;
  const Index across = ceil_div(cells + wraps_x * (columns_ * plan_.chunk - nx), plan_.chunk);
  const Index up = ceil_div(cells + wraps_y * (rows_ * plan_.plane->chunk - ny), plan_.plane->chunk);
  for (Index column = 0; column < columns_; ++column) widen(&marks[column * rows_], 1, rows_, up, wraps_y);
  for (Index row = 0; row < rows_; ++row) widen(&marks[row], rows_, columns_, across, wraps_x);
  return marks;
}

std::vector<Box> Plane::fringe() const {
  std::vector<Box> blocks;
  if (all_awake()) return blocks;
  const std::vector<char> close = near(kResting, 1);
  for (std::size_t block = 0; block < all_.size(); ++block) {
    if (close[block] && states_[block] == kAsleep) blocks.push_back(all_[block]);
  }
  return blocks;
}

// Returns the blocks that are new to the list.
std::vector<Box> Plane::list_awake() {
  std::vector<Box> woken;
  awake_.clear();
  for (std::size_t block = 0; block < all_.size(); ++block) {
    const bool awake = states_[block] >= kResting;
    if (awake) awake_.push_back(all_[block]);
    if (awake && !listed_[block]) woken.push_back(all_[block]);
    listed_[block] = awake;
  }
  sleepers_ = std::count(states_.begin(), states_.end(), kAsleep);
  return woken;
}

void Plane::sleep() {
  for (State& state : states_) state = std::min(state, kAsleep);
  list_awake();
}

void Plane::test(Team& team, State first, const RestTest& at_rest) {
  team.each(all_.size(), [&](Index block, int thread) {
    State& state = states_[block];
    if (first <= state && state < kDisturbed && !at_rest(all_[block], thread)) state = kDisturbed;
  });
}

std::vector<Box> Plane::wake(Team& team, Span span, const RestTest& at_rest) {
  if (all_awake()) return {};
  test(team, kAsleep, span.size() == plan_.n ? [](Box, int) { return false; } : at_rest);
  // Step control takes each field's scale from the cells that are awake, so there must be some.
  if (*std::max_element(states_.begin(), states_.end()) == kAsleep)
    *std::find(states_.begin(), states_.end(), kAsleep) = kResting;
  return list_awake();
}

std::vector<Box> Plane::wake_ahead(Team& team, Index margin, const RestTest& at_rest) {
  test(team, kResting, at_rest);
  const std::vector<char> close = near(kDisturbed, margin);
  for (std::size_t block = 0; block < all_.size(); ++block) {
    if (close[block] && states_[block] == kAsleep) states_[block] = kResting;
  }
  return list_awake();
}

void Plane::save(Ledger& ledger) const {
  ledger["blocks"].assign(states_.begin(), states_.end());
  ledger["offset"] = {0};
}

bool Plane::restore(const Ledger& ledger) {
  const auto entry = ledger.find("blocks");
  if (entry == ledger.end() || entry->second.size() != states_.size()) return false;
  std::vector<State> states;
  for (std::size_t block = 0; block < states_.size(); ++block) {
    const double state = entry->second[block];
    if (!(kSea <= state && state <= kDisturbed) || (int(state) == kSea) != (states_[block] == kSea))
      return false;
    states.push_back(State(int(state)));
  }
  if (*std::max_element(states.begin(), states.end()) < kResting) return false;
  states_ = states;
  list_awake();
  return true;
}

}  // namespace wavecore
