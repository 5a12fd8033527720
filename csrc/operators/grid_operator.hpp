// Work that needs the whole grid at once, and so cannot be part of a tile phase.
//
// To add one, derive from GridOperator in a file of its own, and list its factory in grid_operator.cpp.
// A scheme then asks for it by that name, as Stages.solve does in wavecore/_plan/stages.py.
#pragma once

#include <memory>
#include <vector>

#include "program/worker.hpp"
#include "team.hpp"

namespace wavecore {

// Lets an operator on a line start inside the tile phase that makes its inputs, while they are still in
// cache.
class ChunkHook {
 public:
  // The leading thread calls this before the tile phase.
  virtual void begin(const Fields& fields, Index chunks) = 0;

  // The worker's local rows hold `part` of the chunk. Parts come from left to right. Threads call this and
  // `end_chunk` for different chunks at the same time, and neither may throw.
  virtual void take(const Fields& fields, const Worker& worker, Span chunk, Span part) = 0;
  virtual void end_chunk(const Fields& fields, Span chunk, Index number) = 0;

 protected:
  ~ChunkHook() = default;
};

class GridOperator {
 public:
  virtual ~GridOperator() = default;

  // How many nodes beyond Plan::reach the coming step carries a disturbance through operators of this kind.
  // The stepper keeps awake the largest such distance among a program's operators.
  virtual Index reach(const Fields& fields) const = 0;

  // Works on the nodes that are awake. workers[thread] is the scratch space of each of the team's threads.
  virtual void apply(Team& team, Fields& fields, Workers& workers) = 0;

  // An operator with no hook finds each operand's input copied to its output row, and works there in place.
  virtual ChunkHook* hook() { return nullptr; }
};

// Throws std::invalid_argument if the kind is unknown, or if the operands do not suit it.
std::shared_ptr<GridOperator> make_operator(const Plan& plan, const OperatorPhase& phase);

}  // namespace wavecore
