// Decides where each step ends, and whether it is accepted.
#pragma once

#include <limits>
#include <vector>

#include "program/plan.hpp"
#include "program/runner.hpp"
#include "time/rounding.hpp"

namespace wavecore {

constexpr double kForever = std::numeric_limits<double>::infinity();

// Stands for no limit where infinity cannot, since the numbers in a checkpoint must be finite.
constexpr double kLongestTime = 1e290;

struct StepRules {
  double dt = 0;  // 0 to adapt
  double rtol = 1e-6;
  double first = 1;           // the first adaptive step
  double longest = kForever;  // a fixed step that is longer is taken in parts
  double growth = 5;          // the largest ratio of a step to the one before
};

// A time at which some derivative jumps, and so where a step must end.
struct Breakpoint {
  double t;
  int smoothness;  // the lowest derivative that jumps
};

// When a whole field first fell so low that it underflowed, and when it rose again.
struct Trough {
  double start = kForever, end = kForever;
};

class Control {
 public:
  explicit Control(const Plan& plan);

  // The end of the next step, which does not pass `limit` and is no longer than `most`.
  double next_end(double limit, double most) const;

  // The length of the step to `end`. A whole fixed step is exactly dt, however t has been rounded.
  double length(double end) const;

  // Whether two times differ by no more than rounding.
  bool same_time(double a, double b) const;

  // The step's error as a share of the tolerance, or NaN. `culprit` is the field that is worst.
  double error(const std::vector<FieldReport>& reports, double length, int& culprit) const;

  // Whether errors steer the steps. The stiff scheme lets them split even a fixed step.
  bool heeds_errors() const { return rules.dt == 0 || stiff_; }

  // Returns false if no shorter step can be taken.
  bool reject(double length, double error, int error_order);

  // Whether to accept a step that fails the tolerance and cannot be made shorter. The tolerance of a field
  // that vanishes in finite time shrinks to 0 with it, so here the error is judged against the field's
  // earlier size.
  bool tolerate(const std::vector<FieldReport>& reports);

  // Returns the smoothness of the solution at the step's end, which is kSmooth away from breakpoints.
  int accept(double end, double limit, double error, int error_order,
             const std::vector<FieldReport>& reports);

  // The spacing of records that meets the tolerance, if at `spacing` a record was predicted with this
  // relative error. The scheme's own estimate cannot see the error of interpolation, since it takes the
  // history as exact.
  double spacing_for(double spacing, double error) const;

  // The error, as a share of the tolerance, of records that misstate an expression by this relative `flaw`
  // during a step. It counts by the step's share of the time over which the expression's effect adds up.
  double record_error(double flaw, double length, double span) const;

  // The derivative of this order jumps now (0 for the state itself), and the delays will echo that.
  // Only a few disturbances have their echoes followed at once, apart from the model's own events.
  void disturb(int smoothness, bool by_event = false);

  // The longest step that gives the history enough records in a piece that lasts until `end`.
  double longest_in_piece(double end) const;

  // It jumped at this earlier time. Only a renewal equation, whose jumps never smooth out, takes note.
  void recur(double when, int smoothness);

  // Under a fixed step, records closer than this are echoed one by one, while some echo needs such records.
  double layer_spacing() const;

  bool was_rejected() const { return rejected_; }

  void set_scales(const std::vector<double>& largest);
  const std::vector<double>& floors() const { return floors_; }

  // Each number that a checkpoint must hold, by name. The names are part of the stored format.
  template <class Visit>
  void visit(const Visit& visit) {
    visit("t", t), visit("steps", steps), visit("ticks", ticks), visit("anchor", anchor_);
    visit("anchor_ticks", anchor_ticks_), visit("previous", previous), visit("proposal", proposal_);
    visit("piece_start", piece_start_), visit("rejected", rejected_), visit("restart", restart);
    visit("stride", extrapolation_limit_), visit("record_spacing", record_spacing), visit("floors", floors_);
    visit("breakpoints", breakpoints_), visit("excuses", tolerated_), visit("chatters", chatters_);
    visit("peaks", peaks_), visit("layers_end", layers_end_);
    peaks_.resize(plan_.fields);
  }

  static constexpr int kSmooth = 1000;

  StepRules rules;
  double t = 0, previous = 0;
  double record_spacing = kLongestTime;  // the most that the history allows
  double next_event = kForever;          // its set time, at which the history will be cut
  Index steps = 0;
  Index ticks = 0;              // steps as the user counts them: the parts of a split step are one
  bool restart = true;          // nothing carried over from the last step can be used
  std::vector<Trough> troughs;  // of each field. They steer no step, so a checkpoint need not hold them

 private:
  void note_trough(int field, double largest, double now);
  double next_tick() const { return anchor_ + double(ticks - anchor_ticks_ + 1) * rules.dt; }

  const Plan& plan_;
  const bool stiff_;
  double shortest_lag_ = kForever, longest_lag_ = 0;
  bool recurs_ = false;  // whether an echo is as rough as its cause
  double anchor_ = 0, proposal_ = 0, piece_start_ = 0;
  double extrapolation_limit_ = 0;  // how far past its last record the history can safely be extended
  double layers_end_ = 0;           // until then, a fast layer may be echoed
  Index anchor_ticks_ = 0;
  bool rejected_ = false;
  Index tolerated_ = 0;    // steps tolerated since the last one of ordinary length
  bool chatters_ = false;  // the last step failed only because too many had been tolerated
  std::vector<double> floors_;
  std::vector<double> peaks_;            // the largest that each field has been
  std::vector<Breakpoint> breakpoints_;  // latest first
};

}  // namespace wavecore
