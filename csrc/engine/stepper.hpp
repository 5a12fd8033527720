// A simulation. It alone owns time, acceptance and the window, and it needs no Python.
#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "engine/control.hpp"
#include "engine/fields.hpp"
#include "engine/front.hpp"
#include "engine/history.hpp"
#include "engine/sweeper.hpp"

namespace wavecore {

enum class Status {
  kDone,
  kPaused,     // the time allowed ran out; call again
  kNotFinite,  // see failure(). After this and the rest, the state is that of the last good step
  kStalled,
  kOutOfMemory,
};

struct Failure {
  double t = 0, x = 0;
  int field = 0;
};

struct Busy : std::runtime_error {
  Busy() : std::runtime_error("Another thread is using this simulation.") {}
};

struct Watch {
  int tracked = 0;  // how many of the fields have their fronts tracked
  int follow = -1;  // the field that the window follows
  bool leftward = false;
};

// The first `fields` fields, as rows `stride` apart.
struct Frame {
  double* data;
  int fields;
  Index stride;
};

// Numbers that a checkpoint holds beside the rows.
using Ledger = std::map<std::string, std::vector<double>>;

// Every call that is not const throws Busy if another thread is inside one.
class Stepper {
 public:
  Stepper(Plan plan, Watch watch, int threads);

  // The scalars from kFirstInput on, each field's rest value, and the rules for steps.
  void configure(const std::vector<double>& inputs, const std::vector<double>& rest, StepRules rules);

  // Lays out a history with these moments, and spare room up to `capacity` records in each store.
  void lay_out_history(const std::vector<double>& times, const std::vector<double>& opens_piece,
                       const std::vector<Index>& records, const std::vector<Index>& capacity);

  // Starts from the state that the caller has written, with all outside `awake` at rest.
  void begin(Span awake, int smoothness);

  // Brackets a change of parameters (smoothness 1) or of the state (0) from outside.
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
  double t() const { return control_.t; }
  Index steps() const { return control_.steps; }
  double shared_seconds() const { return shared_seconds_; }
  Failure failure() const { return failure_; }
  void check_idle() const {
    if (busy_) throw Busy();
  }

 private:
  template <class Visit>
  void visit(const Visit& visit);
  void with_team(const std::function<void(Team&)>& lead);
  Status run(double seconds, const std::function<Status(Team&)>& turn);

  const Program& program() const { return control_.restart ? plan_.first : plan_.step; }
  void start(Team& team);
  Status attempt(Team& team, double end, double limit);
  double trial(Team& team, double end);
  void run_scalars(const Code& code);
  void set_step(double time, double length);
  void prepare(double end);
  void judge_history(Team& team);
  void close_piece(Team& team);
  void locate_failure(double t);
  double side_step(Team& team, double when, Frame out);
  void copy_bank(Team& team, int bank, Frame frame, bool back = false);
  void measure_scales(Team& team);

  // Coefficients in t, in switches.cpp.
  double next_end(double limit);
  double inset(double t) const;
  void note_phases(double t);
  bool switched(double t, bool jumps_only);
  bool jumps_now();

  // The window and the sleeping nodes, in window.cpp.
  void wake(Span span, bool fill);
  void wake_ahead(double end);
  void fill_records(Span span);
  void fill_fixed_rows(Team& team);
  void follow(Team& team);
  void shift(Team& team, Index cells, bool ahead);

  const Plan plan_;
  const Watch watch_;
  const int threads_;
  Fields fields_;
  History history_;
  Sweeper sweeper_;
  Control control_;
  Fronts fronts_;
  const RowLoops& loops_;
  std::vector<double*> scalar_slots_;
  std::vector<double> phases_;
  Failure failure_;
  double furthest_ = 0;  // the share of the window that the followed front has crossed
  double shared_seconds_ = 0;
  bool started_ = false;
  std::atomic<bool> busy_{false};
};

}  // namespace wavecore
