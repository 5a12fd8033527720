#include "time/events.hpp"

#include <algorithm>
#include <cmath>

#include "time/stepper.hpp"

namespace wavecore {
namespace {

constexpr double kMomentRounding = 1e-12;  // as a share of t

// An event chatters if it acts twice within the first share of the run's time, or this often within the
// second. At that pace it would act ten million times before t had doubled.
constexpr double kShortestPause = 1e-9, kShortStretch = 1e-4;
constexpr int kMostActs = 1000;

// A step that ends at an event is taken in parts for the history's sake, unless it is below this share of t.
constexpr double kLeastDivided = 1e-6;

// A gap may jump at a switch, so it is also read this share of t inside a step that begins or ends at one.
constexpr double kBesideSwitch = 5e-14;

}  // namespace

bool same_moment(double a, double b) {
  return std::abs(a - b) <= kMomentRounding * std::min(std::abs(a), std::abs(b));
}

double Timetable::find(double t) const {
  const double guess = every > 0 ? std::ceil((t - origin) / every) - first
                                 : std::lower_bound(at.begin(), at.end(), t) - at.begin();
  double index = std::clamp(guess, 0.0, size());
  while (index > 0 && ((*this)[index - 1] >= t || same_moment((*this)[index - 1], t))) --index;
  while (index < size() && (*this)[index] < t && !same_moment((*this)[index], t)) ++index;
  return index;
}

void Events::set_times(std::vector<Timetable> timetables) {
  bool sound = timetables.size() == timetables_.size();
  for (const Timetable& each : timetables) {
    sound = sound && std::is_sorted(each.at.begin(), each.at.end()) && each.every >= 0 && each.size() >= 0 &&
            std::isfinite(each.every + each.origin) && each.origin >= 0 &&
            (each.first == 0 || each.first == 1) &&
            (each.every == 0 || each.every > kMomentRounding * each.origin);
  }
  if (!sound) throw std::invalid_argument("The times of the events do not fit the plan.");
  timetables_ = std::move(timetables);
}

double Events::unmet_time(int event, double t) const {
  const Timetable& times = timetables_[event];
  double index = times.find(t);
  if (!(index < times.size() && same_moment(times[index], t))) return NAN;
  // Within one moment, the log follows the order of the list and not that of the times.
  for (std::size_t k = log_.size(); k > 0 && log_[k - 2] >= t - 4 * kMomentRounding * t; k -= 2)
    index += log_[k - 1] == event && same_moment(log_[k - 2], t);
  return index < times.size() && same_moment(times[index], t) ? times[index] : NAN;
}

int Events::due(double t) const {
  for (std::size_t event = 0; event < timetables_.size(); ++event) {
    if (conditions.turned[event] || !std::isnan(unmet_time(event, t))) return event;
  }
  return -1;
}

double Events::next_time(double t) const {
  double next = kForever;
  for (const Timetable& times : timetables_) {
    double index = times.find(t);
    while (index < times.size() && same_moment(times[index], t)) ++index;
    if (index < times.size()) next = std::min(next, times[index]);
  }
  return next;
}

void Events::note_act(int event, double t) {
  log_.insert(log_.end(), {time_of(event, t), double(event)});
  conditions.turned[event] = false;
}

bool Events::chatters(int event, double t, double scale) const {
  if (!conditions.turned[event]) return false;
  int acts = 0;
  for (std::size_t k = log_.size(); k > 0 && t - log_[k - 2] <= kShortStretch * scale; k -= 2) {
    if (log_[k - 1] != event) continue;
    if (++acts >= kMostActs || (log_[k - 2] < t && t - log_[k - 2] <= kShortestPause * scale)) return true;
  }
  return false;
}

bool Events::is_sound() const {
  return log_.size() % 2 == 0 && conditions.turned.size() == timetables_.size();
}

void Stepper::set_event_times(std::vector<Timetable> timetables) {
  with_team([&](Team&) {
    events_.set_times(std::move(timetables));
    control_.next_event = events_.next_time(control_.t);
  });
}

// A failure leaves its event due, so the next call to step meets it again and can report it.
void Stepper::react_to_change(Team& team) {
  if (events_.conditions.any()) events_.conditions.notice(read_conditions(team, 0, control_.t));
  act_on_events(team);
}

Status Stepper::act_on_events(Team& team) {
  if (plan_.events.empty()) return Status::kPaused;
  const std::size_t before = events_.log().size();
  Status status = Status::kPaused;
  for (int event; status == Status::kPaused && (event = events_.due(control_.t)) >= 0;) {
    if ((status = act(team, event)) != Status::kPaused) failure_.event = event;
  }
  control_.next_event = events_.next_time(control_.t);
  if (events_.log().size() > before) {
    measure_scales(team);
    control_.disturb(0, true);
    arrivals_.forget(0);
    time_arrivals(team);
  }
  return status;
}

Status Stepper::act(Team& team, int index) {
  const Event& event = plan_.events[index];
  const double t = control_.t;
  if (events_.chatters(index, t, std::max(t, std::min(control_.rules.first, 1.0)))) {
    failure_ = {t, NAN, NAN, event.fields[0]};
    return Status::kStalled;
  }
  if (!plan_.stores.empty() && !history_.cut) close_piece(team);
  if (event.moves_rest) wake(team, {0, plan_.n}, true);
  if (!domain_.all_awake()) {
    for (const Box box : domain_.wake_ahead(team, plan_.reach + 1, rest_test())) fill_records(box);
  }
  if (events_.conditions.any()) events_.conditions.note_before_change(read_conditions(team, 0, t));

  // The new values go to the second bank, which may have held the step before.
  control_.restart = true;
  const double time = events_.time_of(index, t);
  weigh_history(t);
  set_step(time, 0);
  runner_.step(team, plan_.programs[kTriggers + index], control_.floors());
  for (const int field : event.fields) {
    if (std::isfinite(runner_.reports()[field].largest)) continue;
    failure_.field = field;
    return locate_failure(t), Status::kNotFinite;
  }
  events_.note_act(index, t);
  const std::vector<Box>& chunks = domain_.awake_chunks();
  team.each(chunks.size(), [&](Index chunk, int) {
    domain_.for_each_line(chunks[chunk], [&](Index at, Index count, Index) {
      for (const int field : event.fields)
        std::copy_n(fields_.row(1, field) + at, count, fields_.row(0, field) + at);
    });
  });
  if (events_.conditions.any()) events_.conditions.notice(read_conditions(team, 0, t));
  return Status::kPaused;
}

// Readies the lookups of an event or a condition for the present, or for the end of the step just tried.
void Stepper::weigh_history(double time) {
  const double t = control_.t;
  for (std::size_t index = 0; index < plan_.lookups.size(); ++index) {
    if (!plan_.lookups[index].early) continue;
    Lookup lookup = plan_.lookups[index];
    lookup.early = time == t;
    history_.weigh(lookup, time, t, time, fields_.lookup_sums[index]);
  }
}

Reading Stepper::read_conditions(Team& team, int bank, double time) {
  // The program reads the first bank.
  const auto exchange = [&] {
    for (int field = 0; bank && field < plan_.fields; ++field)
      std::swap(fields_.rows[field], fields_.rows[bank * plan_.fields + field]);
  };
  weigh_history(time);
  set_step(time, 0);
  exchange();
  runner_.run(team, plan_.programs[on_watch]);
  exchange();
  set_step(time, 0);  // again, now that the scalars hold the integrals
  Reading reading = events_.conditions.read_gaps(fields_.scalars, time, bank == 0);
  set_step(time, 0);  // and once more, for the signs of the gaps
  events_.conditions.read_truths(fields_.scalars, reading);
  return reading;
}

// A scheme that works in place overwrites what a second trial of the same step would need.
void Stepper::save_carried_banks(Team& team, bool back) {
  if (!plan_.banks[1].carried) return;
  const Index banks = plan_.banks.size(), size = plan_.fields * plan_.n;
  if (!carried_.data()) carried_ = Buffer((banks - 1) * size);
  for (int bank = 1; bank < banks; ++bank)
    copy_bank(team, bank, {carried_.data() + (bank - 1) * size, plan_.fields, plan_.n, domain_.pitch}, back);
}

// Shorter trials of the same step give the state within it, to the scheme's own order.
double Stepper::trial_until_event(Team& team, double& end) {
  save_carried_banks(team, false);
  double error = trial(team, end), tried = end;
  events_.conditions.forget_search();
  if (!(error <= 1)) return error;
  const auto step_to = [&](double time) {
    if (time != tried) save_carried_banks(team, true), error = trial(team, tried = time);
  };
  const auto probe = [&](double time) { return step_to(time), read_conditions(team, 1, time); };
  const double t = control_.t, whole = end;
  const double beside = kBesideSwitch * whole;
  std::vector<double> marks;
  for (const auto& [edge, inside] : {std::pair{t, t + beside}, std::pair{whole, whole - beside}}) {
    if (plan_.switches.empty()) break;
    note_markers(inside);
    if (switched(edge, false)) marks.push_back(inside);
  }
  end = events_.conditions.search(whole, marks, probe);
  if (end < whole && !plan_.stores.empty() && end - t > kLeastDivided * whole) {
    const double parts = std::ceil((end - t) / control_.longest_in_piece(end) - kLeastDivided);
    if (parts > 1) end = events_.conditions.search(t + (end - t) / parts, marks, probe);
  }
  step_to(end);
  return error;
}

}  // namespace wavecore
