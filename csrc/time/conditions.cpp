#include "time/conditions.hpp"

#include <algorithm>
#include <cmath>

namespace wavecore {
namespace {

constexpr double kResolution = 1e-13;  // of a moment, as a share of t: a few hundred roundings

// A cubic through four readings estimates how far a gap bulges from its chord.
constexpr std::size_t kReadings = 4;
constexpr double kLeastSpacing = 0.05;  // of the interval, since closer readings magnify their rounding
constexpr double kSafety = 4;           // the bulge may be this many times the estimate
constexpr double kRounding = 1e-11;     // a bulge below this share of the two sides may be noise

// Two sides that are within this share of their size are tied. A conserved total wanders by far less.
constexpr double kTied = 1e-11;

// After this many probes the step ends where the search has got to. Finding a jump takes up to 150.
constexpr int kMostProbes = 1000;

double gap_in(const Reading& reading, std::size_t at) { return reading[at] - reading[at + 1]; }

int side_of(double gap) { return std::isnan(gap) ? 2 : (gap > 0) - (gap < 0); }

}  // namespace

Conditions::Conditions(const Plan& plan) : turned(plan.events.size()), plan_(plan) {
  for (std::size_t event = 0; event < plan.events.size(); ++event) {
    if (plan.events[event].condition < 0) continue;
    const std::size_t begin = width_++;
    for (std::size_t k = 0; k < plan.events[event].comparisons.size(); ++k)
      gaps_.push_back(width_), width_ += 2;
    watched_.push_back({int(event), begin, width_});
  }
}

// Sides that were tied at the last reading read the same until they part, so rounding turns nothing.
Reading Conditions::read_gaps(std::vector<double>& scalars, double t, bool fresh) const {
  const double* last = recent_.size() < width_ ? nullptr : &recent_[(recent_.size() / width_ - 1) * width_];
  Reading reading{t};
  for (const Watched& each : watched_) {
    reading.push_back(0);
    for (const auto& [left, right, size, sign] : plan_.events[each.event].comparisons) {
      const std::size_t at = reading.size();
      const auto tied = [band = kTied * scalars[size]](double gap) {
        return std::abs(gap) <= band && std::isfinite(band);
      };
      double a = scalars[left], b = scalars[right];
      if (tied(a - b) && last && tied(last[at] - last[at + 1])) {
        a = last[at], b = last[at + 1];
      } else if (tied(a - b) && fresh) {
        a = b;
      }
      reading.insert(reading.end(), {a, b});
      scalars[sign] = a == b ? 0 : a > b ? 1 : a < b ? -1 : NAN;
    }
  }
  return reading;
}

void Conditions::read_truths(const std::vector<double>& scalars, Reading& reading) const {
  for (const Watched& each : watched_)
    reading[each.begin] = std::abs(scalars[plan_.events[each.event].condition]) > 0;
}

std::vector<Reading> Conditions::recent() const {
  std::vector<Reading> readings;
  for (std::size_t at = 0; at + width_ <= recent_.size(); at += width_)
    readings.emplace_back(recent_.begin() + at, recent_.begin() + at + width_);
  return readings;
}

void Conditions::notice(const Reading& now) {
  const std::vector<Reading> earlier = recent();
  Reading adopted = now;
  for (const Watched& each : watched_) {
    if (earlier.empty()) break;
    const Reading& last = earlier.back();
    const bool unchanged = !present_.empty() && present_[0] == now[0] && last[0] == now[0] &&
                           std::equal(&now[each.begin], now.data() + each.end, &present_[each.begin]);
    if (unchanged) std::copy(&last[each.begin], last.data() + each.end, &adopted[each.begin]);
    if (turns(each, last, adopted)) turned[each.event] = true;
  }
  recent_ = adopted, present_ = now;
}

// Up to `most` readings: this one, and then earlier ones that are at least `spacing` apart.
std::vector<const Reading*> Conditions::around(std::size_t left, std::size_t most, double spacing) const {
  std::vector<const Reading*> chosen{&found_[left]};
  for (std::size_t k = left; k-- > 0 && chosen.size() < most;) {
    if (chosen.back()->front() - found_[k][0] >= spacing) chosen.push_back(&found_[k]);
  }
  return chosen;
}

// Whether a gap may cross 0 between two readings more often than their signs show.
bool Conditions::may_hide_crossing(std::size_t left) const {
  const Reading &early = found_[left], &late = found_[left + 1];
  const double width = late[0] - early[0], spacing = kLeastSpacing * width;
  std::vector<const Reading*> points = around(left, kReadings - 1, spacing);
  points.insert(points.begin(), &late);
  double latest = late[0];
  for (std::size_t k = left + 2; k < found_.size() && points.size() < kReadings; ++k) {
    if (found_[k][0] - latest >= spacing) points.push_back(&found_[k]), latest = found_[k][0];
  }
  if (points.size() < kReadings) return true;

  double times[kReadings], terms[kReadings];  // in units of the width, from the early reading
  for (std::size_t k = 0; k < kReadings; ++k) times[k] = (points[k]->front() - early[0]) / width;
  return std::any_of(gaps_.begin(), gaps_.end(), [&](std::size_t at) {
    for (std::size_t k = 0; k < kReadings; ++k) terms[k] = gap_in(*points[k], at);
    for (std::size_t order = 1; order < kReadings; ++order) {
      for (std::size_t k = kReadings - 1; k >= order; --k)
        terms[k] = (terms[k] - terms[k - 1]) / (times[k] - times[k - order]);
    }
    // At a share s of the way, the gap is within bulge * s * (1 - s) of its chord.
    const double bulge = kSafety * (std::abs(terms[2]) + std::abs(terms[3]) * (std::abs(times[2]) + 1));
    if (!(bulge > kRounding * (std::abs(late[at]) + std::abs(late[at + 1]))) || std::isinf(bulge))
      return false;
    const double a = gap_in(early, at), b = gap_in(late, at);
    if (side_of(a) != side_of(b)) return bulge > std::abs(a - b);
    return std::sqrt(bulge) > std::sqrt(std::abs(a)) + std::sqrt(std::abs(b));
  });
}

double Conditions::search(double end, const std::vector<double>& marks,
                          const std::function<Reading(double)>& probe) {
  found_ = recent();
  if (found_.empty()) return end;
  std::size_t left = found_.size() - 1;
  const std::size_t start = left;
  const double resolution = kResolution * end;
  found_.push_back(probe(end));
  for (const double time : marks) {
    if (found_.end()[-2][0] < time && time < end) found_.insert(found_.end() - 1, probe(time));
  }
  double last_bracket = INFINITY;
  int slow = 0;  // probes in a row that have not halved the bracket
  for (int probes = 0; left + 1 < found_.size() && (probes < kMostProbes || left == start);) {
    const Reading &early = found_[left], &late = found_[left + 1];
    const double low = early[0], high = late[0], width = high - low, middle = low + 0.5 * width;
    const bool turning = std::any_of(watched_.begin(), watched_.end(),
                                     [&](const Watched& each) { return turns(each, early, late); });
    bool crosses = false;
    double first = high;
    for (const std::size_t at : gaps_) {
      const double a = gap_in(early, at), b = gap_in(late, at), root = low + width * (a / (a - b));
      if (side_of(a) != side_of(b)) crosses = true, first = std::min(first, std::isnan(root) ? middle : root);
    }
    // Beside a crossing, a condition may hold although it holds at neither end.
    const bool doubtful = width > resolution && may_hide_crossing(left);
    if (width <= resolution || !(doubtful || turning || crosses)) {
      ++left;
      if (turning) break;
      continue;
    }
    double time = middle;
    if (!doubtful) {
      slow = width > 0.5 * last_bracket && width <= last_bracket ? slow + 1 : 0, last_bracket = width;
      // Chords close in on a root from one side, so then aim beyond it. Only halving finds a jump.
      const double beyond =
          first < middle ? std::min(2 * first - low, middle) : std::max(2 * first - high, middle);
      time = std::clamp(slow > 1 ? middle
                        : slow   ? beyond
                                 : first,
                        low + resolution / 2, high - resolution / 2);
    }
    found_.insert(found_.begin() + left + 1, probe(time));
    ++probes;
  }
  found_.resize(left + 1);
  return found_[left][0];
}

bool Conditions::accept() {
  if (found_.size() < 2) return false;
  const std::size_t last = found_.size() - 1;
  for (const Watched& each : watched_) {
    if (turns(each, found_[last - 1], found_[last])) turned[each.event] = true;
  }
  const double step = found_[last][0] - recent_[recent_.size() / width_ * width_ - width_];
  const std::vector<const Reading*> kept = around(last, kReadings - 1, 4 * kLeastSpacing * step);
  recent_.clear();
  for (auto each = kept.rbegin(); each != kept.rend(); ++each)
    recent_.insert(recent_.end(), (*each)->begin(), (*each)->end());
  found_.clear();
  return true;
}

}  // namespace wavecore
