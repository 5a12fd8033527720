// The past of the delayed expressions: one record of each for every step, as far back as its delays reach.
//
// Records hold values and no slopes, which halves the memory and serves any expression. They are joined by
// Lagrange polynomials one order above the scheme's. The timeline is cut into pieces wherever a low
// derivative jumps, and no polynomial reaches across a cut.
#pragma once

#include <deque>
#include <functional>
#include <vector>

#include "buffer.hpp"
#include "program/fields.hpp"
#include "time/tail.hpp"

namespace wavecore {

class History {
 public:
  struct Moment {
    double t;
    bool opens_piece;
  };

  explicit History(const Plan& plan);

  // Starts again with these moments, and unfilled records.
  void reset(const std::vector<Moment>& timeline, const std::vector<Index>& records);

  // Sets aside rows for this many records in each store, and returns the new rows.
  std::vector<double*> reserve(const std::vector<Index>& records);

  // Begins the record at `t`, unless one is already being made. It is kept only by `commit`.
  // Throws std::bad_alloc if history would outgrow its share of memory.
  void open(double t);
  void commit() { open_ = cut = false; }
  double* open_row(int store) const { return stores_[store].back().data(); }

  // Calls its argument with (index in a row, count) for all cells that are awake.
  using ForCells = std::function<void(const std::function<void(Index, Index)>&)>;

  // Frees what no delay can reach from `t` on. What only a far tail reaches is freed once it no longer
  // matters, which is asked every few `steps`.
  void forget(double t, Index steps, const ForCells& for_cells);

  // Replaces each stretch that is older than its stores' `detail` by one polynomial with the same moments.
  // A stretch's length is in proportion to its age, so a fat tail costs records by the logarithm of its span.
  void condense(double t, const ForCells& for_cells);

  // Finds the weights of a lookup at `time`, in the step from `start` to `end`. If the lag lands exactly on a
  // cut, it takes the side on which the rest of the step lands.
  void weigh(const Lookup& lookup, double time, double start, double end, LookupSum& result) const;

  // Predicts the open record from those before it, as a test of how well they can be interpolated. Returns
  // the even spacing that would give the same error, or 0 if the piece has too few records yet.
  double predict(int store, LookupSum& result) const;

  // The longest step from `t` in which no lag passes over more than a few records. Records lie close
  // together where the solution changed quickly, and a longer step could miss the echo of that change.
  double longest_step(double t, double layer_spacing) const;

  // The committed records. Each store has those of the last `records(store)` moments.
  Index moments() const { return Index(timeline_.size()) - open_; }
  Moment moment(Index index) const { return timeline_[index]; }
  Index records(int store) const { return Index(stores_[store].size()) - open_; }
  double* record(int store, Index index) const { return stores_[store][index].data(); }

  bool cut = true;      // the next record begins a new piece
  bool abrupt = false;  // a delayed expression has changed abruptly, at a time that no cut marks

 private:
  class Interpolator;
  const Tail* tail_of(const Lookup& lookup) const;
  // The oldest of the store's records that matters to the tail, or `end` if none before that does.
  Index first_that_matters(const Tail& tail, double t, Index end, const ForCells& for_cells) const;
  Index stretch_end(Index first, double t) const;
  void replace(Index first, Index last, const ForCells& for_cells);
  void check_room(double rows) const;
  Buffer take_row();
  void collect(int store, const Interpolator& sum, LookupSum& result) const;

  // A fast rate passes on a jump in its past all but unsmoothed, long after the last echo that is cut.
  const bool stiff_;
  const Plan& plan_;
  std::vector<Tail> tails_;
  std::deque<Moment> timeline_;
  std::vector<std::deque<Buffer>> stores_;
  std::vector<Buffer> spare_;
  Index allocated_ = 0;
  bool open_ = false;
};

}  // namespace wavecore
