#include "time/stepper.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>

#include "operators/convolution/gather.hpp"
#include "operators/pyramid/gather.hpp"

namespace wavecore {
namespace {

Plan finished(Plan plan) {
  plan.finish();
  plan.plane ? add_level_gathers(plan) : add_whole_row_gathers(plan);
  return plan;
}

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// An adaptive run pauses whenever its count of steps has doubled, so that its method can be reviewed at
// steps that do not depend on the clock. wavecore/_engine/stiffness.py has the same number.
constexpr Index kFirstReview = 256;

bool is_review_due(Index before, const Control& control) {
  const Index steps = control.steps;
  return control.rules.dt == 0 && steps != before && steps >= kFirstReview && (steps & (steps - 1)) == 0;
}

}  // namespace

template <class Part>
void Stepper::for_all_cells(Team& team, const Part& part) {
  const std::vector<Box>& chunks = domain_.all_chunks();
  team.each(chunks.size(), [&](Index index, int) { domain_.for_each_line(chunks[index], part); });
}

Stepper::Stepper(Plan plan, Tracking tracking, int threads)
    : plan_(finished(std::move(plan))),
      tracking_(tracking),
      fields_(plan_),
      domain_(*fields_.domain),
      threads_(std::min<Index>(usable_threads(threads), domain_.all_chunks().size())),
      history_(plan_),
      runner_(fields_, threads_),
      control_(plan_),
      rest_(fields_, runner_.workers()),
      fronts_(fields_, rest_, tracking.sums) {
  require(0 <= tracking.tracked && tracking.tracked <= fronts_.subjects() && -1 <= tracking.follow &&
              tracking.follow < fronts_.subjects(),
          "No such field.");
  require(!plan_.plane || (!tracking.tracked && tracking.follow < 0), "Only a line has fronts and a window.");
  for (double& scalar : fields_.scalars) scalar_slots_.push_back(&scalar);
  // The system puts a page near the thread that first writes it, so each thread writes those that it will
  // use.
  with_team([&](Team& team) {
    team.each(threads_, [&](Index index, int) { runner_.worker(index).touch(); });
    const int records = plan_.banks.size() * plan_.fields;
    for_all_cells(team, [&](Index at, Index count, Index) {
      for (int row = 0; row < plan_.rows(); ++row) {
        if (row >= records && row < records + int(plan_.stores.size())) continue;
        std::fill_n(fields_.rows[row] + at, count, 0.0);
      }
    });
  });
}

void Stepper::with_team(const std::function<void(Team&)>& lead) {
  if (busy_.exchange(true)) throw Busy();
  struct Release {
    std::atomic<bool>& busy;
    ~Release() { busy = false; }
  } release{busy_};
  Team::run(threads_, lead);
}

void Stepper::configure(const std::vector<double>& inputs, StepRules rules) {
  require(kFirstInput + inputs.size() <= plan_.scalars.size(), "The parameters do not fit the plan.");
  require(rules.dt >= 0 && rules.dt < kForever && rules.rtol > 0 && rules.first > 0 &&
              rules.first < kForever && rules.longest > 0 && rules.growth > 1,
          "The rules for steps make no sense.");
  with_team([&](Team& team) {
    std::copy(inputs.begin(), inputs.end(), fields_.scalars.begin() + kFirstInput);
    control_.rules = rules;
    run_scalars(plan_.parameter_code);
    rest_.update();
    fill_fixed_rows(team);
    // A definition jumps with its parameters.
    if (started_) arrivals_.forget(0), time_arrivals(team), react_to_change(team);
  });
}

void Stepper::lay_out_history(const std::vector<double>& times, const std::vector<double>& opens_piece,
                              const std::vector<Index>& records, const std::vector<Index>& capacity) {
  require(!started_ && opens_piece.size() == times.size() && records.size() == plan_.stores.size() &&
              capacity.size() == records.size() && std::is_sorted(times.begin(), times.end()),
          "The history does not fit the plan.");
  for (Index count : records)
    require(0 < count && count <= Index(times.size()), "The history has too few moments.");
  std::vector<History::Moment> timeline;
  for (std::size_t k = 0; k < times.size(); ++k) {
    require(std::isfinite(times[k]), "The history has a time that is not finite.");
    timeline.push_back({times[k], opens_piece[k] != 0});
  }
  with_team([&](Team& team) {
    history_.reset(timeline, records);
    for (std::size_t k = 0; k < times.size(); ++k) {
      if (opens_piece[k] > 1) control_.recur(times[k], 0);
    }
    const std::vector<double*> rows = history_.reserve(capacity);
    for_all_cells(team, [&](Index at, Index count, Index) {
      for (double* row : rows) std::fill_n(row + at, count, 0.0);
    });
  });
}

void Stepper::begin(Span awake, int smoothness) {
  require(0 <= awake.begin && awake.begin < awake.end && awake.end <= plan_.n, "No such nodes.");
  with_team([&](Team& team) {
    start(team);
    domain_.sleep();
    wake(team, awake, false);
    measure_scales(team);
    control_.disturb(jumps_now() ? 0 : std::clamp(smoothness, 0, 1));
    if (!plan_.arrivals.empty()) arrivals_.see(team, control_.t);
    react_to_change(team);
    track_fronts(team, 0);
  });
}

// Sleeping nodes are never written, so every bank that will become the state must hold their values already.
void Stepper::start(Team& team) {
  for (std::size_t store = 0; store < plan_.stores.size(); ++store) {
    require(history_.records(store) > 0, "The history has not been laid out.");
  }
  for_all_cells(team, [&](Index at, Index count, Index) {
    for (std::size_t bank = 1; bank < plan_.banks.size(); ++bank) {
      if (plan_.banks[bank].slope || (plan_.banks[bank].carried && !control_.restart)) continue;
      for (int field = 0; field < plan_.fields; ++field)
        std::copy_n(fields_.row(0, field) + at, count, fields_.row(bank, field) + at);
    }
  });
  started_ = true;
}

void Stepper::measure_scales(Team& team) {
  std::vector<double> largest(plan_.fields);
  for (int field = 0; field < plan_.fields; ++field)
    largest[field] = runner_.largest(team, fields_.row(0, field));
  control_.set_scales(largest);
}

void Stepper::before_change() {
  require(started_, "The simulation has not begun.");
  with_team([&](Team& team) {
    if (!plan_.stores.empty() && !history_.cut) close_piece(team);
  });
}

void Stepper::after_change(Span awake, int smoothness) {
  require(started_ && 0 <= awake.begin && awake.begin < awake.end && awake.end <= plan_.n, "No such nodes.");
  with_team([&](Team& team) {
    wake(team, awake, true);
    measure_scales(team);
    control_.disturb(std::clamp(smoothness, 0, 1));
    arrivals_.forget(0);
    time_arrivals(team);
    react_to_change(team);
  });
}

Status Stepper::run(double seconds, const std::function<Status(Team&)>& turn) {
  require(started_, "The simulation has not begun.");
  Status status = Status::kPaused;
  with_team([&](Team& team) {
    using Clock = std::chrono::steady_clock;
    const auto begun = Clock::now();
    try {
      // An event may make a fixed step unstable, so a caller that takes pauses gets one to review it.
      const bool reviews_events = control_.rules.dt > 0 && plan_.order > 0;
      const std::size_t acts = events_.log().size();
      Index before;
      const auto needs_review = [&] {
        return is_review_due(before, control_) || (reviews_events && events_.log().size() > acts);
      };
      do {
        before = control_.steps;
        status = events_.due(control_.t) < 0 ? turn(team) : act_on_events(team);
      } while (status == Status::kPaused && !(seconds < kForever && needs_review()) &&
               std::chrono::duration<double>(Clock::now() - begun).count() < seconds);
    } catch (const std::bad_alloc&) {
      status = Status::kOutOfMemory;
      failure_.t = control_.t;
    }
    shared_seconds_ += team.widely_shared;
  });
  return status;
}

Status Stepper::advance(Index& count, double limit, double seconds) {
  const auto arrived = [&] {
    return count <= 0 || !(control_.t < limit) || control_.same_time(control_.t, limit);
  };
  return run(seconds, [&](Team& team) {
    if (arrived()) return Status::kDone;
    const Index before = control_.ticks;
    const Status status = attempt(team, next_end(team, limit), limit);
    count -= control_.ticks - before;
    return status == Status::kPaused && arrived() ? Status::kDone : status;
  });
}

Status Stepper::sample(double when, double limit, double seconds, Frame out) {
  require(when <= limit && std::isfinite(when) && 0 <= out.fields && out.fields <= plan_.fields,
          "No such frame.");
  return run(seconds, [&](Team& team) {
    if (same_moment(when, control_.next_event)) when = std::min(std::max(when, control_.next_event), limit);
    if (when < control_.t || control_.same_time(when, control_.t)) {
      copy_bank(team, 0, out);
      return Status::kDone;
    }
    const double end = next_end(team, limit);
    if (end < when || control_.same_time(end, when)) return attempt(team, end, limit);
    wake_ahead(team, end);
    if (seeks_events()) {
      // The real step decides where an event falls, so that frames do not change it.
      double stop = end;
      const bool accurate = trial_until_event(team, stop) <= 1;
      save_carried_banks(team, true);
      if (!accurate || stop < when || same_moment(stop, when)) return attempt(team, end, limit);
    }
    const double error = side_step(team, when, out);
    if (error <= 1) return Status::kDone;
    // The side step was too inaccurate. The real step is longer, so it will almost always be rejected and
    // shrink.
    const Index moved = offset();
    const Status status = attempt(team, end, limit);
    if (status != Status::kPaused || control_.t < when) return status;
    if (std::isnan(error) || moved != offset()) copy_bank(team, 0, out);
    return Status::kDone;
  });
}

double Stepper::side_step(Team& team, double when, Frame out) {
  // A scheme that works in place would overwrite what the real step needs.
  const Index banks = plan_.banks[1].carried ? plan_.banks.size() : 1, size = plan_.fields * plan_.n;
  const Buffer saved((banks - 1) * size);
  for (int bank = 1; bank < banks; ++bank)
    copy_bank(team, bank, {saved.data() + (bank - 1) * size, plan_.fields, plan_.n, domain_.pitch});
  const double error = trial(team, when);
  copy_bank(team, 1, out);
  for (int bank = 1; bank < banks; ++bank)
    copy_bank(team, bank, {saved.data() + (bank - 1) * size, plan_.fields, plan_.n, domain_.pitch}, true);
  return error;
}

void Stepper::copy_bank(Team& team, int bank, Frame frame, bool back) {
  for_all_cells(team, [&](Index at, Index count, Index y) {
    for (int field = 0; field < frame.fields; ++field) {
      double* row = fields_.row(bank, field) + at;
      double* copy = frame.data + field * frame.stride + at + y * (frame.pitch - domain_.pitch);
      std::copy_n(back ? copy : row, count, back ? row : copy);
    }
  });
}

void Stepper::run_scalars(const Code& code) {
  for (const Instruction& line : code) {
    if (line.loop) {
      line.loop(line, scalar_slots_.data(), nullptr, 1);
    } else {
      plan_.functions[line.detail].apply(line, scalar_slots_.data(), 1);
    }
  }
}

void Stepper::set_step(double time, double length) {
  fields_.scalars[kTime] = time;
  fields_.scalars[kStep] = length;
  fields_.scalars[kPreviousStep] = control_.previous;
  run_scalars(plan_.step_code);
}

// Readies the scalars and the history for the step to `end`, or only for a record if `end` is the present.
void Stepper::prepare(double end) {
  const double length = control_.length(end), lead = inset(control_.t);
  if (length > 0) {
    set_step(control_.t + lead, std::max(length - lead - inset(end), 0.01 * length));
  } else {
    set_step(control_.t - lead, 0);
  }
  if (plan_.stores.empty()) return;
  history_.open(control_.t);
  for (std::size_t store = 0; store < plan_.stores.size(); ++store)
    fields_.record_row(store) = history_.open_row(store);
  for (std::size_t index = 0; index < plan_.lookups.size(); ++index) {
    const Lookup& lookup = plan_.lookups[index];
    if (end == control_.t && !lookup.early) continue;
    history_.weigh(lookup, fields_.scalars[lookup.time], control_.t, end, fields_.lookup_sums[index]);
  }
}

double Stepper::trial(Team& team, double end) {
  prepare(end);
  if (plan_.records_apart) runner_.run(team, plan_.programs[on_record]);
  const double length = control_.length(end);
  growth_.prepare(control_, length);
  runner_.step(team, program(), control_.floors());
  const double error =
      std::max(control_.error(runner_.reports(), length, failure_.field), growth_.error(control_, length));
  // The probes only reject steps, so that they change nothing where all is smooth.
  const double probed = probed_error(team, end);
  return probed > 1 && probed > error ? probed : error;
}

// Returns kPaused if the run can go on, whether the step was accepted or rejected.
Status Stepper::attempt(Team& team, double end, double limit) {
  if (!(end > control_.t)) return locate_failure(control_.t), Status::kStalled;
  wake_ahead(team, end);
  const int error_order = program().error_order;
  const double error = seeks_events() ? trial_until_event(team, end) : trial(team, end);
  history_.abrupt |= abrupt_;
  if (!(error <= 1) && control_.reject(control_.length(end), error, error_order)) return Status::kPaused;
  if (!(error <= 1) && !control_.tolerate(runner_.reports())) {
    locate_failure(end);
    control_.restart = true;
    return std::isnan(error) ? Status::kNotFinite : Status::kStalled;
  }
  if (!plan_.stores.empty() && control_.heeds_errors()) limit_record_spacing(team);
  fields_.rotate_banks();
  growth_.accept(control_, control_.length(end));
  const int smoothness = control_.accept(end, limit, error, error_order, runner_.reports());
  const bool jumps = jumps_now();
  if (!plan_.stores.empty()) {
    history_.commit();
    const History::ForCells for_cells = [&](const auto& part) {
      const std::vector<Box>& chunks = domain_.awake_chunks();
      team.each(chunks.size(), [&](Index index, int) {
        domain_.for_each_line(chunks[index], [&](Index at, Index count, Index) { part(at, count); });
      });
    };
    history_.forget(control_.t, control_.steps, for_cells);
    history_.condense(control_.t, for_cells);
    if (jumps || smoothness <= plan_.order) close_piece(team);
  }
  if (jumps) control_.disturb(0);
  time_arrivals(team);
  if (jumps || smoothness <= 1) arrivals_.forget(1);
  if (events_.conditions.any() && !events_.conditions.accept())
    events_.conditions.notice(read_conditions(team, 0, control_.t));
  const Status status = act_on_events(team);
  track_fronts(team, control_.steps);
  if (tracking_.follow >= 0) follow(team);
  return status;
}

void Stepper::track_fronts(Team& team, Index step) {
  if (!tracking_.tracked) return;
  set_time_for_rest();
  fronts_.track(team, control_.t, step, tracking_.tracked);
}

// It opens no record, so the steps are the same with it and without it.
void Stepper::time_arrivals(Team& team) {
  if (plan_.arrivals.empty()) return;
  if (!plan_.programs[on_observe].phases.empty()) {
    set_step(control_.t - inset(control_.t), 0);
    for (std::size_t index = 0; index < plan_.lookups.size(); ++index) {
      if (const Lookup& lookup = plan_.lookups[index]; lookup.early)
        history_.weigh(lookup, control_.t, control_.t, control_.t, fields_.lookup_sums[index]);
    }
    runner_.run(team, plan_.programs[on_observe]);
  }
  arrivals_.see(team, control_.t);
}

// Limits later steps by how well the newest record could have been predicted from those before it.
void Stepper::limit_record_spacing(Team& team) {
  double allowed = kForever;
  LookupSum prediction;
  for (std::size_t store = 0; store < plan_.stores.size(); ++store) {
    if (const double spacing = history_.predict(store, prediction); spacing > 0) {
      const double error = runner_.prediction_error(team, history_.open_row(store), prediction);
      allowed = std::min(allowed, control_.spacing_for(spacing, error));
    }
  }
  if (allowed < kForever) control_.record_spacing = allowed;
}

// The two sides of a cut each get a record, since the delayed expression may jump there.
void Stepper::close_piece(Team& team) {
  prepare(control_.t);
  runner_.run(team, plan_.programs[on_record]);
  history_.commit();
  history_.cut = true;
}

// A failed step spreads values that are not finite over its reach. Among those nodes, the one that was
// largest before the step is blamed. If all are finite, the one that changed most is.
void Stepper::locate_failure(double t) {
  const double *before = fields_.row(0, failure_.field), *after = fields_.row(1, failure_.field);
  Index worst = 0;
  std::pair<bool, double> highest{false, -1};
  for (const Box chunk : domain_.awake_chunks()) {
    domain_.for_each_line(chunk, [&](Index at, Index count, Index) {
      for (Index node = at; node < at + count; ++node) {
        const bool broken = !std::isfinite(after[node]);
        const std::pair<bool, double> rank{broken,
                                           std::abs(broken ? before[node] : after[node] - before[node])};
        if (rank > highest) highest = rank, worst = node;
      }
    });
  }
  const auto [x, y] = domain_.centre(worst % domain_.pitch, worst / domain_.pitch);
  failure_ = {t, x, y, failure_.field};
}

std::vector<double> Stepper::track() {
  std::vector<double> points;
  with_team([&](Team& team) {
    points = fronts_.points;
    const std::size_t width = 1 + 2 * tracking_.tracked;
    if (points.size() < width || points[points.size() - width] != control_.t) {
      set_time_for_rest();
      fronts_.append(team, control_.t, tracking_.tracked, points);
    }
  });
  return points;
}

}  // namespace wavecore
