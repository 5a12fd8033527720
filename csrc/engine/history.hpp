// The past of the delayed expressions: one record of each for every step, as far back as its delays reach.
//
// Records hold values and no slopes, which halves the memory and serves any expression. They are joined by
// Lagrange polynomials one order above the scheme's. The timeline is cut into pieces wherever a low
// derivative jumps, and no polynomial reaches across a cut.
#pragma once

#include <deque>
#include <vector>

#include "buffer.hpp"
#include "engine/plan.hpp"

namespace wavecore {

// A lookup at one time: a weighted sum of records, and of the expression's value in the stage itself.
struct Recall {
  std::vector<const double*> rows;
  std::vector<double> weights;
  double present = 0;
};

class History {
 public:
  struct Moment {
    double t;
    bool opens_piece;
  };

  explicit History(const Plan& plan);

  // Starts again with these moments, and unfilled records.
  void reset(const std::vector<Moment>& timeline, const std::vector<Index>& records);

  // Sets aside rows for this many records in each store, and lists them so that they can be touched.
  std::vector<double*> reserve(const std::vector<Index>& records);

  // Begins the record at `t`, unless one is already being made. It is kept only by `commit`.
  // Throws std::bad_alloc if history would outgrow its share of memory.
  void open(double t);
  void commit() { open_ = cut = false; }
  double* open_row(int store) const { return stores_[store].back().data(); }

  // Frees what no delay can reach from `t` on.
  void forget(double t);

  // `time` is in the step from `start` to `end`, which decides the side that it takes of a cut.
  void weigh(const Lookup& lookup, double time, double start, double end, Recall& recall) const;

  // Predicts the open record from those before it, as a test of how well they can be interpolated. Returns
  // the even spacing that would miss by as much, or 0 if the piece has too few records yet.
  double predict(int store, Recall& recall) const;

  // The longest step from `t` in which no lag passes over more than a few records. Where they lie close
  // together something happened, and a longer step could miss its echo.
  double stride(double t) const;

  // The committed records. Each store has those of the last `records(store)` moments.
  Index moments() const { return Index(timeline_.size()) - open_; }
  Moment moment(Index index) const { return timeline_[index]; }
  Index records(int store) const { return Index(stores_[store].size()) - open_; }
  double* record(int store, Index index) const { return stores_[store][index].data(); }

  bool cut = true;  // the next record begins a new piece

 private:
  class Interpolator;
  void check_room(double rows) const;
  Buffer take_row();
  void collect(int store, const Interpolator& sum, Recall& recall) const;

  const Plan& plan_;
  std::deque<Moment> timeline_;
  std::vector<std::deque<Buffer>> stores_;
  std::vector<Buffer> spare_;
  Index allocated_ = 0;
  bool open_ = false;
};

}  // namespace wavecore
