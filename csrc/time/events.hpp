// Which events are due, and when each has acted.
//
// An event is due if it has more times at the present moment than acts in the log. So nothing else need be
// remembered when a change of parameters moves its times, or when a run resumes exactly at one of them.
#pragma once

#include <vector>

#include "program/plan.hpp"
#include "time/conditions.hpp"

namespace wavecore {

// Whether two times stand for one event's. It allows for a host that adds up thousands of small intervals.
bool same_moment(double a, double b);

// The times in `at`, or else origin + k * every for each whole k from `first` to `last`.
struct Timetable {
  std::vector<double> at;
  double every = 0, origin = 0, first = 0, last = -1;

  double size() const { return every > 0 ? last - first + 1 : at.size(); }
  double operator[](double index) const { return every > 0 ? origin + (first + index) * every : at[index]; }
  // The index of the first time that is not before the moment `t`, or size().
  double find(double t) const;
};

class Events {
 public:
  explicit Events(const Plan& plan) : conditions(plan), timetables_(plan.events.size()) {}

  void set_times(std::vector<Timetable> timetables);

  // The first in the list that has yet to act at `t`, or -1.
  int due(double t) const;
  // The first set time after the moment `t`.
  double next_time(double t) const;
  // The time for which an event that is due acts: `t`, or a set time within rounding of it.
  double time_of(int event, double t) const { return conditions.turned[event] ? t : unmet_time(event, t); }
  void note_act(int event, double t);

  // Whether an event's condition turns true ever faster. `scale` is a time that is not small for this run.
  bool chatters(int event, double t, double scale) const;

  // The time and the event of each act, in turn.
  const std::vector<double>& log() const { return log_; }

  template <class Visit>
  void visit(const Visit& visit) {
    if (timetables_.empty()) return;
    visit("event_log", log_);
    conditions.visit(visit);
  }
  bool is_sound() const;

  Conditions conditions;

 private:
  // The set time for which an event has yet to act at `t`, or NaN.
  double unmet_time(int event, double t) const;

  std::vector<Timetable> timetables_;
  std::vector<double> log_;
};

}  // namespace wavecore
