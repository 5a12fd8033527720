// The cells that a plan runs on: how they lie in a row, how they are cut into chunks, and which are awake.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "domain/box.hpp"
#include "team.hpp"

namespace wavecore {

struct Fields;
struct Plan;
class Worker;

// Numbers that a checkpoint holds beside the rows.
using Ledger = std::map<std::string, std::vector<double>>;

// Cell (x, y) of a row is row[y * pitch + x]. The cells of one y are a line, and a grid on a line has one.
// Chunks depend on the plan alone, so the number of threads never changes a bit.
class Domain {
 public:
  // Whether every field is at rest in a box. The second argument is the calling thread.
  using RestTest = std::function<bool(Box, int)>;

  Domain(Index nx, Index ny, Index pitch) : nx(nx), ny(ny), pitch(pitch) {}
  virtual ~Domain() = default;

  const std::vector<Box>& all_chunks() const { return all_; }
  const std::vector<Box>& awake_chunks() const { return awake_; }

  // Calls part(index in a row, count, y) for each line of a box.
  template <class Part>
  void for_each_line(Box box, const Part& part) const {
    for (Index y = box.y.begin; y < box.y.end; ++y) part(y * pitch + box.x.begin, box.x.size(), y);
  }

  virtual std::unique_ptr<Worker> make_worker(const Fields& fields) const = 0;
  virtual std::array<double, 2> centre(Index x, Index y) const = 0;

  // Whether no chunk can wake.
  virtual bool all_awake() const = 0;

  // Puts every cell to sleep. `wake` must follow.
  virtual void sleep() = 0;

  // Wakes the nodes of a span of a row, which is all of it if rest is not steady. A map finds what is not at
  // rest by itself, unless the span is whole. Returns the boxes that woke.
  virtual std::vector<Box> wake(Team& team, Span span, const RestTest& at_rest) = 0;

  // Keeps `margin` resting cells awake around all that is not at rest. Returns the boxes that woke.
  virtual std::vector<Box> wake_ahead(Team& team, Index margin, const RestTest& at_rest) = 0;

  virtual void save(Ledger& ledger) const = 0;
  // Returns false, and changes nothing, if the ledger does not fit.
  virtual bool restore(const Ledger& ledger) = 0;

  const Index nx, ny, pitch;

 protected:
  std::vector<Box> all_, awake_;
};

std::unique_ptr<Domain> make_domain(const Plan& plan);

}  // namespace wavecore
