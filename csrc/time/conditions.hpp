// Finds the first moment within a step at which the condition of an event turns true.
//
// A condition can change only where the two sides of one of its comparisons cross. So the search follows each
// such gap, and reads the state inside the step wherever a gap changes its sign, or might do so and return.
#pragma once

#include <functional>
#include <vector>

#include "program/plan.hpp"

namespace wavecore {

// The time; then for each event with a condition, whether it holds, and the two sides of each comparison.
using Reading = std::vector<double>;

class Conditions {
 public:
  explicit Conditions(const Plan& plan);

  bool any() const { return !watched_.empty(); }
  // Reads the gaps, and writes their signs. A `fresh` reading follows no step, but the start or a change.
  Reading read_gaps(std::vector<double>& scalars, double t, bool fresh) const;
  // Completes the reading, once the conditions have been computed from those signs.
  void read_truths(const std::vector<double>& scalars, Reading& reading) const;

  // Takes a reading of the present, after a change. The first reading of all turns nothing.
  void notice(const Reading& now);
  // A condition that reads the same after a change as before it stays as the search found it. With a delay,
  // the search and a reading of the present can differ slightly, and so lie on two sides of the threshold.
  void note_before_change(const Reading& now) { present_ = now; }

  // Where the step to `end` must stop. `probe` gives the reading at any time within it.
  // It is also read at each of the rising times in `marks` that it spans.
  double search(double end, const std::vector<double>& marks, const std::function<Reading(double)>& probe);
  void forget_search() { found_.clear(); }
  // Moves on to where the last search stopped. Returns false if there was none.
  bool accept();

  template <class Visit>
  void visit(const Visit& visit) {
    visit("events_turned", turned), visit("condition_readings", recent_);
  }

  std::vector<double> turned;  // for each event, 1 from when its condition turns true until it has acted

 private:
  struct Watched {
    int event;
    std::size_t begin, end;  // its part of a reading
  };

  static bool turns(const Watched& each, const Reading& before, const Reading& after) {
    return before[each.begin] == 0 && after[each.begin] != 0;
  }
  std::vector<Reading> recent() const;
  std::vector<const Reading*> around(std::size_t left, std::size_t most, double spacing) const;
  bool may_hide_crossing(std::size_t left) const;

  const Plan& plan_;
  std::vector<Watched> watched_;
  std::vector<std::size_t> gaps_;  // where in a reading each comparison begins
  std::size_t width_ = 1;
  std::vector<double> recent_;  // the last few readings, one after another, up to the present
  std::vector<Reading> found_;  // those, and the readings of the search, in order of time
  Reading present_;
};

}  // namespace wavecore
