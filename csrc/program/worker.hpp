// One thread's scratch space, and the running of passes on one chunk. Each domain derives its own, which
// knows where a cell's neighbours are and what lies beyond a wall.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "buffer.hpp"
#include "program/fields.hpp"
#include "program/row_loops.hpp"

namespace wavecore {

class alignas(64) Worker {
 public:
  virtual ~Worker() = default;

  // Writes to the scratch space, so that the system puts its pages near the calling thread.
  void touch();

  // Runs the passes and exports of a phase. The local rows keep their results until the next call.
  void run(const TilePhase& phase, Box chunk);

  // Line y of a local row, from the chunk's first column.
  double* local(int index, Index y = 0) const {
    return locals_.data() + index * local_stride_ + pad_ + (y - chunk_.y.begin) * local_pitch_;
  }

  // A formula at these cells of line y, written from out[0]. It is 0 at sea.
  virtual void evaluate(int formula, Span cells, Index y, double* out) = 0;

  // A formula that is the same everywhere.
  double constant(int formula);

  double* scratch() const { return scratch_.data(); }

 protected:
  static constexpr std::size_t kManyStreams = 32;
  static constexpr Index kTileStride = kTile + kSlack + 8;

  // The most that any pass of the plan needs.
  struct Needs {
    Index margin = 0, margin_y = 0, slots = 0, halo_reads = 0, convolutions = 0;
  };

  explicit Worker(const Fields& fields);
  virtual void run(const Pass& pass) = 0;

  // A formula at `count` points a cell apart. The first is (x, y) cells from the grid's corner.
  void evaluate_from(int formula, double x, double y, Index count, double* out);

  double* tile(int slot) const { return tiles_.data() + slot * kTileStride; }

  // Lists the rows to prefetch: those of the grid that the pass uses, unless `cells` of each fit in cache.
  void list_streams(const Pass& pass, Index cells);

  // Runs a pass's code on one tile, whose slots are set. `placed` runs the instructions that have no loop.
  // Unless `next` is negative, the tile of each stream that starts there is fetched meanwhile.
  template <class Placed>
  void interpret(const Pass& pass, Index count, Index next, const Placed& placed) {
    const Index share = round_up(kTile / (pass.code.size() + 1) + 1, 8);
    const Index last = next < 0 || streams_.empty() ? next : next + kTile;
    double* const* slots = slots_.data();
    const double* scalars = fields_.scalars.data();
    const std::size_t rows = next >= 0 && streams_.size() >= kManyStreams ? streams_.size() : 0;
    std::size_t fetched = 0, done = 0;
    for (const Instruction& line : pass.code) {
      // A few cache lines before each instruction spread the load on memory.
      if (rows) {  // one line of every row would be too many, so the rows take turns
        constexpr std::size_t kLines = kTile / 8;
        for (const std::size_t end = ++done * rows * kLines / pass.code.size(); fetched < end; ++fetched)
          __builtin_prefetch(streams_[fetched / kLines] + next + 8 * (fetched % kLines), 0, 2);
      } else {
        for (const Index end = std::min(next + share, last); next < end; next += 8) {
          for (const double* row : streams_) __builtin_prefetch(row + next, 0, 2);
        }
      }
      if (line.loop) {
        line.loop(line, slots, scalars, count);
      } else if (line.op == op_call) {
        plan_.functions[line.detail].apply(line, slots, count);
      } else {
        placed(line);
      }
    }
  }

  // Calls part(column, done, count) for each run of these columns that does not cross a periodic wall.
  template <class Part>
  void for_each_run(Index x, Index count, const Part& part) const {
    const Index nx = fields_.domain->nx;
    if (plan_.walls[0] != Edge::kPeriodic || (0 <= x && x + count <= nx)) return part(x, 0, count);
    for (Index column = (x % nx + nx) % nx, done = 0; done < count; column = 0) {
      const Index run = std::min(count - done, nx - column);
      part(column, done, run);
      done += run;
    }
  }

  // These run an instruction on `count` cells from column x, on the line that starts at `start` in a row.
  void lookup(const Instruction& line, Index start, Index x, Index count);
  void position(const Instruction& line, Index x, Index count, Index offset);

  const Fields& fields_;
  const Plan& plan_;
  const RowLoops& loops_;
  Needs needs_;
  Box chunk_{};
  Index pad_ = 0, local_pitch_ = 0, local_stride_ = 0, scratch_size_ = 0;
  Buffer locals_, scratch_;
  std::vector<double*> slots_;
  std::vector<const double*> streams_;

 private:
  Buffer tiles_, formula_tiles_;
  std::vector<double*> formula_slots_;
};

using Workers = std::vector<std::unique_ptr<Worker>>;

}  // namespace wavecore
