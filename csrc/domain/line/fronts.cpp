#include "domain/line/fronts.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace wavecore {
namespace {

constexpr Index kWorthSharing = 8192;  // one thread scans fewer nodes faster than it can hand them out
constexpr double kLeastFront = 100 * kRestTolerance;  // a lower front, as a share of rest, may be rounding
// A crest counts as an outbreak from this share of the height that the poorest ground allows. It is below a
// half, since that height is an estimate.
constexpr double kLeastCrest = 0.4;
constexpr double kSameHeight = 0.9;  // a crest this near the largest departure is on ground as good
// A crest that may still be growing, or that rises too slowly to be read well, must be lower than this.
constexpr double kSameRoughHeight = 0.7;
constexpr double kBlend =
    0.15;  // the level passes from one height to the other over this range, without a leap

}  // namespace

Fronts::Fronts(const Fields& fields, RestState& rest, Sums sums)
    : heights(fields.plan.fields), fields_(fields), rest_(rest), loops_(row_loops()), sums_(std::move(sums)) {
  if (sums_.members.empty()) sums_.first = fields.plan.fields;
  bool sound = 0 <= sums_.first && sums_.first <= fields.plan.fields;
  for (const std::vector<int>& members : sums_.members) {
    for (int member : members) sound = sound && 0 <= member && member < sums_.first;
  }
  if (!sound) throw std::invalid_argument("A sum names a field that the plan does not have.");
}

// The sum stays 0 at sleeping nodes. It is made chunk by chunk, in cache, from the members whose rest is
// constant.
Departure Fronts::summed(Team& team, const std::vector<int>& members) {
  if (!total_.data()) total_ = Buffer(fields_.plan.n);
  const Chunks chunks = line().chunks();
  double* total = total_.data();
  const auto add = [&](Span chunk, const double* row, double centre) {
    for (Index node = chunk.begin; node < chunk.end; ++node) total[node] += row[node] - centre;
  };
  const auto add_constant = [&](Index index, int) {
    std::fill_n(total + chunks[index].begin, chunks[index].size(), 0.0);
    for (int member : members) {
      if (!rest_.varies(member)) add(chunks[index], fields_.row(0, member), rest_.constant(member));
    }
  };
  if (line().awake().size() > kWorthSharing) {
    team.each(chunks.count(), add_constant);
  } else {
    for (Index index = 0; index < chunks.count(); ++index) add_constant(index, 0);
  }
  double rest_size = 0;
  for (int member : members) {
    const Departure part = rest_.departure(team, member);
    if (rest_.varies(member)) add(line().awake(), part.row, part.centre);
    rest_size += part.rest_size;
  }
  return {total, 0, rest_size};
}

Height Fronts::height_of(int field) const {
  if (field < sums_.first) return heights[field];
  Height sum{1, 0, false, false};
  for (int member : sums_.members[field - sums_.first]) {
    const Height& part = heights[member];
    sum = {std::min(sum.poorest, part.poorest), sum.usual + (std::isfinite(part.usual) ? part.usual : 0),
           sum.lasting || part.lasting, sum.endless || part.endless};
  }
  if (sum.usual == 0) sum.usual = INFINITY;
  return sum;
}

double Fronts::largest(Team& team, const double* u, double centre) {
  const Chunks chunks = line().chunks();
  departures_.resize(chunks.count());
  const auto measure = [&](Index index, int) {
    departures_[index] = loops_.departure(u + chunks[index].begin, chunks[index].size(), centre);
  };
  if (line().awake().size() > kWorthSharing) {
    team.each(chunks.count(), measure);
  } else {
    for (Index index = 0; index < chunks.count(); ++index) measure(index, 0);
  }
  double most = 0;
  for (double departure : departures_) most = std::max(most, departure);
  return most;
}

// The node of `span` nearest its right end (side 0) or its left end that reaches `level`, or -1.
Index Fronts::outermost(const Departure& departure, Span span, int side, double level) const {
  const Chunks chunks = line().chunks();
  for (Index k = 0; k < chunks.count(); ++k) {
    const Index index = side ? k : chunks.count() - 1 - k;
    if (!(departures_[index] >= level)) continue;
    const Span part{std::max(span.begin, chunks[index].begin), std::min(span.end, chunks[index].end)};
    for (Index i = 0; i < part.size(); ++i) {
      const Index node = side ? part.begin + i : part.end - 1 - i;
      if (departure.at(node) >= level) return node;
    }
  }
  return -1;
}

// The first node to reach `level` on the way in from `cut`: leftwards for side 0, and round a ring's seam.
Index Fronts::foremost(const Departure& departure, Index cut, int side, double level) const {
  const Span parts[2] = {{0, cut}, {cut, fields_.plan.n}};
  const Index node = outermost(departure, parts[side], side, level);
  return node >= 0 ? node : outermost(departure, parts[!side], side, level);
}

// The next node to the right or the left, or -1 beyond a wall.
Index Fronts::beside(Index node, int way) const {
  const Index n = fields_.plan.n, next = node + way;
  return is_ring() ? (next + n) % n : next < n ? next : -1;
}

// The height at which the rise that passes through `node` levels off. It needs no length scale, since it
// compares the rise with its own steepest part. The search ends early at a height that is `enough`.
Fronts::Crest Fronts::crest(const Departure& departure, Index node, int inward, double enough) const {
  constexpr double kFlatter = 0.5;  // after a slope this much below the steepest, a steeper one is a new rise
  constexpr double kWidths = 2;     // a logistic front is within 0.1% of its top this many widths behind
  double height = departure.at(node), steepest = 0, slope = 0;
  Index beyond_steepest = 0, count = 0;
  // One front grows by an ever smaller factor from node to node, so a larger factor belongs to a second rise.
  double least_factor = INFINITY, height_there = height, shoulder = INFINITY;
  for (; count < fields_.plan.n && height < enough; ++count) {
    const Index next = beside(node, inward);
    if (next < 0) break;
    const double rise = departure.at(next) - departure.at(node);
    if (rise <= 0 || (slope < kFlatter * steepest && rise > slope)) break;
    if (rise < least_factor * height) least_factor = rise / height, height_there = height;
    if (kFlatter * rise > least_factor * height) shoulder = std::min(shoulder, height_there);
    height += rise, slope = rise, node = next;
    beyond_steepest = rise > steepest ? 0 : beyond_steepest + 1;
    steepest = std::max(steepest, rise);
    if (beyond_steepest * steepest > kWidths * height) break;
  }
  return {height, shoulder, node, count};
}

// Whether the field falls behind a crest about as fast as it rose.
bool Fronts::is_narrow(const Departure& departure, Crest top, int inward) const {
  Index node = top.node;
  for (Index count = 0; count < 2 * (top.width + 1) && (node = beside(node, inward)) >= 0; ++count) {
    if (departure.at(node) < top.height / 2) return true;
  }
  return false;
}

// Whether the node outside this one is there, and is below the level.
bool Fronts::is_edge(const Departure& departure, Index cut, Index node, int side, double level) const {
  const Index outer = node < 0 ? -1 : beside(node, side ? -1 : 1);
  return outer >= 0 && departure.at(outer) < level && !(is_ring() && departure.at(cut) >= level);
}

// The departure that marks the front on one side, when the largest is `most`.
double Fronts::level(const Departure& departure, const Height& height, double most, Index cut,
                     int side) const {
  if (height.endless) return std::min(most, height.usual) / 2;
  const int inward = side ? 1 : -1;
  double top = most;
  if (height.poorest < 1) {
    const double least = kLeastCrest * height.poorest * most;
    if (const Index foot = foremost(departure, cut, side, least);
        is_edge(departure, cut, foot, side, least)) {
      const double found = crest(departure, foot, inward, kSameHeight * most).height;
      if (found < kSameHeight * most) top = found;
    }
  }
  // A town, a source, a large seed or a second front may stand far above the outbreak that runs ahead of it.
  if (height.usual < kSameHeight * top) {
    const Index foot = foremost(departure, cut, side, height.usual / 2);
    if (!is_edge(departure, cut, foot, side, height.usual / 2)) return top / 2;
    const Crest found = crest(departure, foot, inward, kSameHeight * top);
    const double own = std::max(std::min(found.height, found.shoulder), height.usual);
    if (own >= kSameHeight * top) return top / 2;
    const bool narrow = is_narrow(departure, found, inward);
    if (narrow && height.lasting) return top / 2;
    const double same = narrow || height.lasting ? kSameRoughHeight : kSameHeight;
    top -= (top - own) * std::clamp((same - own / top) / kBlend, 0.0, 1.0);
  }
  return top / 2;
}

// A ring has no ends, so it is cut where the outbreak will come last: halfway between the fronts that were
// last seen, or at first in the middle of the longest stretch below `level`.
Index Fronts::ring_cut(const Departure& departure, int field, int count, double level) const {
  const Plan& plan = fields_.plan;
  const Index width = 1 + 2 * count;
  // The last point of the track may be half written.
  for (Index at = (Index(points.size()) / width - 1) * width + 1 + 2 * field; at > 0; at -= width) {
    const double right = (points[at] - plan.x0) / plan.dx, left = (points[at + 1] - plan.x0) / plan.dx;
    const double middle = (right + left + (left < right ? plan.n : 0)) / 2;
    if (0 <= middle && middle < 2 * plan.n) return Index(middle) % plan.n;
  }
  Index cut = 0, longest = 0, length = 0;
  for (Index node = 0; node < plan.n || (length > 0 && node < 2 * plan.n); ++node) {
    length = departure.at(node < plan.n ? node : node - plan.n) < level ? length + 1 : 0;
    if (length > longest) longest = length, cut = (node - length / 2) % plan.n;
  }
  return cut;
}

std::array<double, 2> Fronts::find(Team& team, int field, int count) {
  const Departure departure =
      field < sums_.first ? rest_.departure(team, field) : summed(team, sums_.members[field - sums_.first]);
  const double most = largest(team, departure.row, departure.centre);
  std::array<double, 2> fronts = {NAN, NAN};
  if (!(most / 2 > kLeastFront * departure.rest_size)) return fronts;

  const Index cut = is_ring() ? ring_cut(departure, field, count, most / 2) : 0;
  for (int side : {0, 1}) {
    const int inward = side ? 1 : -1;
    const double mark = level(departure, height_of(field), most, cut, side);
    const Index node = foremost(departure, cut, side, mark);
    if (!is_edge(departure, cut, node, side, mark)) continue;
    const double inside = departure.at(node), outside = departure.at(beside(node, -inward));
    fronts[side] = node + 0.5 - inward * (inside - mark) / (inside - outside);
  }
  return fronts;
}

void Fronts::append(Team& team, double t, int count, std::vector<double>& points) {
  points.push_back(t);
  for (int field = 0; field < count; ++field) {
    for (double cells : find(team, field, count))
      points.push_back(fields_.plan.x0 + (cells + line().offset) * fields_.plan.dx);
  }
}

void Fronts::track(Team& team, double t, Index step, int count) {
  constexpr std::size_t kMostPoints = 4094;  // leaves room for the current position
  if (step % spacing) return;
  const std::size_t width = 1 + 2 * count;
  if (points.size() >= kMostPoints * width) {
    for (std::size_t k = 1; k < kMostPoints / 2; ++k)
      std::copy_n(&points[2 * k * width], width, &points[k * width]);
    points.resize(kMostPoints / 2 * width);
    spacing *= 2;
  }
  append(team, t, count, points);
}

}  // namespace wavecore
