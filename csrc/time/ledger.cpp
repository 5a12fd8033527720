// The stepper's numbers, out to a checkpoint and back.
#include <cmath>
#include <type_traits>

#include "time/stepper.hpp"

namespace wavecore {
namespace {

template <class Number>
std::vector<double> encode(Number number) {
  return {double(number)};
}
std::vector<double> encode(const std::vector<double>& numbers) { return numbers; }
std::vector<double> encode(const std::vector<Breakpoint>& points) {
  std::vector<double> numbers;
  for (const Breakpoint& point : points) numbers.insert(numbers.end(), {point.t, double(point.smoothness)});
  return numbers;
}

template <class Number>
bool decode(const std::vector<double>& numbers, Number& number) {
  const double most = std::is_integral_v<Number> ? 0x1p53 : 1e300;
  if (numbers.size() != 1 || !(std::abs(numbers[0]) < most)) return false;
  number = Number(numbers[0]);
  return true;
}
bool decode(const std::vector<double>& numbers, std::vector<double>& out) {
  out = numbers;
  return true;
}
bool decode(const std::vector<double>& numbers, std::vector<Breakpoint>& points) {
  points.clear();
  for (std::size_t k = 0; k + 1 < numbers.size(); k += 2) {
    if (!std::isfinite(numbers[k]) || !(std::abs(numbers[k + 1]) < Control::kSmooth)) return false;
    points.push_back({numbers[k], int(numbers[k + 1])});
  }
  return numbers.size() % 2 == 0;
}

}  // namespace

template <class Visit>
void Stepper::visit(const Visit& visit) {
  control_.visit(visit);
  growth_.visit(visit);
  arrivals_.visit(visit);
  events_.visit(visit);
  visit("furthest", furthest_), visit("history_cut", history_.cut);
  if (!plan_.probes.empty()) visit("history_abrupt", history_.abrupt);
  visit("track", fronts_.points), visit("track_spacing", fronts_.spacing);
}

Ledger Stepper::ledger() {
  Ledger ledger;
  with_team([&](Team&) {
    visit([&](const char* name, const auto& value) { ledger[name] = encode(value); });
    domain_.save(ledger);
    std::vector<double>& times = ledger["history_times"];
    std::vector<double>& opens = ledger["history_opens"];
    for (Index k = 0; k < history_.moments(); ++k) {
      times.push_back(history_.moment(k).t), opens.push_back(history_.moment(k).opens_piece);
    }
  });
  return ledger;
}

void Stepper::restore(const Ledger& ledger) {
  with_team([&](Team& team) {
    bool sound = !started_;
    visit([&](const char* name, auto& value) {
      sound = sound && ledger.count(name) && decode(ledger.at(name), value);
    });
    sound = sound && int(control_.floors().size()) == plan_.fields && fronts_.spacing > 0 &&
            arrivals_.is_sound() && events_.is_sound() &&
            fronts_.points.size() % (1 + 2 * tracking_.tracked) == 0 && domain_.restore(ledger);
    if (!sound) {
      started_ = false;
      control_.set_scales(std::vector<double>(plan_.fields));
      fronts_.points.clear(), fronts_.spacing = 1;
      throw std::invalid_argument("The checkpoint does not fit the plan.");
    }
    control_.next_event = events_.next_time(control_.t);
    start(team);
    fill_fixed_rows(team);
  });
}

}  // namespace wavecore
