// A simulation. It keeps the time, accepts or rejects each step, and moves the window. It needs no Python.
#pragma once

#include <atomic>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include "domain/line/fronts.hpp"
#include "program/fields.hpp"
#include "program/runner.hpp"
#include "time/arrivals.hpp"
#include "time/control.hpp"
#include "time/events.hpp"
#include "time/growth.hpp"
#include "time/history.hpp"

namespace wavecore {

enum class Status {
  kDone,
  kPaused,     // the time allowed ran out; call again
  kNotFinite,  // see failure(). After any failure, the state is that of the last good step
  kStalled,
  kOutOfMemory,
};

struct Failure {
  double t = 0, x = 0, y = 0;
  int field = 0;
  int event = -1;  // the one that failed, if it was no step
};

struct Busy : std::runtime_error {
  Busy() : std::runtime_error("Another thread is using this simulation.") {}
};

struct Tracking {
  int tracked = 0;  // how many of the fields have their fronts tracked
  int follow = -1;  // the field that the window follows
  bool leftward = false;
  Sums sums;  // `tracked` and `follow` count these after the fields
};

// What the fronts and the window must know of the ground that an outbreak invades.
struct Ground {
  std::vector<Height> heights;
  // Which fields and stores change far ahead of the front, where there is no outbreak.
  std::vector<bool> changing_fields, changing_stores;
};

// The first `fields` fields, as rows `stride` apart, with lines `pitch` apart.
struct Frame {
  double* data;
  int fields;
  Index stride, pitch;
};

// Every call that is not const throws Busy if another thread is inside one.
class Stepper {
 public:
  Stepper(Plan plan, Tracking tracking, int threads);

  // The scalars from kFirstInput on, and the rules for steps.
  void configure(const std::vector<double>& inputs, StepRules rules);

  void set_ground(Ground ground);

  // One for each event. `configure` must follow, at which any that has been moved to the present acts.
  void set_event_times(std::vector<Timetable> timetables);

  // Lays out a history with these moments, and spare room up to `capacity` records in each store.
  // `opens_piece` is 1 where a piece begins, and 2 if the past jumps there too.
  void lay_out_history(const std::vector<double>& times, const std::vector<double>& opens_piece,
                       const std::vector<Index>& records, const std::vector<Index>& capacity);

  // Starts from the state that the caller has written, with all that Domain::wake leaves asleep at rest.
  // `smoothness` is the order of the lowest derivative that jumps between the history and that state.
  void begin(Span awake, int smoothness);

  // Call these before and after a change of the parameters (smoothness 1) or of the state (smoothness 0).
  void before_change();
  void after_change(Span awake, int smoothness);

  // Takes up to `count` steps, counting down, and does not pass `limit`. Pauses after about `seconds`.
  Status advance(Index& count, double limit, double seconds);

  // Writes the state at time `when` to `out`, by a side step that is then thrown away.
  Status sample(double when, double limit, double seconds, Frame out);

  // The track so far, and the current position.
  std::vector<double> track();

  Ledger ledger();
  // Starts from the rows and records that the caller has written.
  void restore(const Ledger& ledger);

  const Plan& plan() const { return plan_; }
  const Fields& fields() const { return fields_; }
  const History& history() const { return history_; }
  const Arrivals& arrivals() const { return arrivals_; }
  const Events& events() const { return events_; }
  // The cells that a window has moved.
  Index offset() const { return plan_.plane ? 0 : static_cast<const Line&>(domain_).offset; }
  double t() const { return control_.t; }
  Index steps() const { return control_.steps; }
  double shared_seconds() const { return shared_seconds_; }
  const std::vector<Trough>& troughs() const { return control_.troughs; }
  Failure failure() const { return failure_; }
  void check_idle() const {
    if (busy_) throw Busy();
  }

 private:
  template <class Visit>
  void visit(const Visit& visit);
  void with_team(const std::function<void(Team&)>& lead);
  Status run(double seconds, const std::function<Status(Team&)>& turn);

  const Program& program() const { return plan_.programs[control_.restart ? on_restart : on_step]; }
  void start(Team& team);
  Status attempt(Team& team, double end, double limit);
  double trial(Team& team, double end);
  void run_scalars(const Code& code);
  void set_step(double time, double length);
  void set_time_for_rest() {
    if (rest_.varies_in_t()) set_step(control_.t, 0);
  }
  void track_fronts(Team& team, Index step);
  void time_arrivals(Team& team);
  void prepare(double end);
  void limit_record_spacing(Team& team);
  void close_piece(Team& team);
  void locate_failure(double t);
  double side_step(Team& team, double when, Frame out);
  void copy_bank(Team& team, int bank, Frame frame, bool back = false);
  // Calls part(index in a row, count, y) for all cells, awake or not, from the threads that own them.
  template <class Part>
  void for_all_cells(Team& team, const Part& part);
  void measure_scales(Team& team);

  // Events, in events.cpp.
  bool seeks_events() const { return events_.conditions.any() && plan_.order > 0; }
  // Like `trial`, but it brings `end` forward to where a condition turns true.
  double trial_until_event(Team& team, double& end);
  void save_carried_banks(Team& team, bool back);
  Reading read_conditions(Team& team, int bank, double time);
  void weigh_history(double time);
  void react_to_change(Team& team);
  // These return kPaused if the run can go on.
  Status act_on_events(Team& team);
  Status act(Team& team, int index);

  // Coefficients in t and other abrupt changes, in switches.cpp.
  double next_end(Team& team, double limit);
  double end_by_switch(double limit, double longest);
  bool could_miss_pulse(Team& team, double length);
  double probed_error(Team& team, double end);
  double inset(double t) const;
  void note_markers(double t);
  bool switched(double t, bool jumps_only);
  bool jumps_now();

  // Sleeping cells, in domain/waking.cpp.
  Domain::RestTest rest_test() const;
  void wake(Team& team, Span span, bool fill);
  void wake_ahead(Team& team, double end);
  void fill(int formula, Box box, double* row, int thread);
  void fill_records(Box box);
  void fill_fixed_rows(Team& team);

  // The window, in domain/line/window.cpp.
  void fill_varying_rest(Span span);
  void bring_up_to_date(double* row, int formula, Span fresh);
  void update_hosts(Span fresh);
  void follow(Team& team);
  void shift(Team& team, Index cells, bool ahead);

  const Plan plan_;
  const Tracking tracking_;
  Fields fields_;
  Domain& domain_;
  const int threads_;
  History history_;
  Runner runner_;
  Control control_;
  RestState rest_;
  Fronts fronts_;
  Arrivals arrivals_{fields_};
  Events events_{plan_};
  Growth growth_{plan_};
  Buffer carried_;
  Ground ground_{{}, std::vector<bool>(plan_.fields), std::vector<bool>(plan_.stores.size())};
  std::vector<double*> scalar_slots_;
  std::vector<double> markers_;
  Failure failure_;
  double furthest_ = 0;  // the share of the window that the followed front has crossed
  double shared_seconds_ = 0;
  bool abrupt_ = false;  // whether a delayed expression changed abruptly in the last trial
  bool started_ = false;
  std::atomic<bool> busy_{false};
};

}  // namespace wavecore
