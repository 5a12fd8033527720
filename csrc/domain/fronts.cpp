#include "domain/fronts.hpp"

#include <algorithm>
#include <cmath>

namespace wavecore {
namespace {

constexpr Index kWorthSharing = 8192;  // one thread scans fewer nodes faster than it can hand them out
constexpr double kLeastFront = 100 * kRestTolerance;  // a lower front, as a share of rest, may be rounding

}  // namespace

double Fronts::largest(Team& team, const double* u, double centre) {
  const Chunks chunks = fields_.chunks();
  departures_.resize(chunks.count());
  const auto measure = [&](Index index, int) {
    departures_[index] = loops_.departure(u + chunks[index].begin, chunks[index].size(), centre);
  };
  if (fields_.awake.size() > kWorthSharing) {
    team.each(chunks.count(), measure);
  } else {
    for (Index index = 0; index < chunks.count(); ++index) measure(index, 0);
  }
  double most = 0;
  for (double departure : departures_) most = std::max(most, departure);
  return most;
}

std::array<double, 2> Fronts::find(Team& team, int field) {
  const Chunks chunks = fields_.chunks();
  const auto [u, centre, rest_size] = rest_.departure(team, field);
  const double level = largest(team, u, centre) / 2;
  std::array<double, 2> fronts = {NAN, NAN};
  if (!(level > kLeastFront * rest_size)) return fronts;

  for (int side : {0, 1}) {
    const int inward = side ? 1 : -1;
    Index index = side ? 0 : chunks.count() - 1;
    while (!(departures_[index] >= level)) index += inward;
    const Span chunk = chunks[index];
    Index node = side ? chunk.begin : chunk.end - 1;
    while (node + inward >= chunk.begin && node + inward < chunk.end && std::abs(u[node] - centre) < level)
      node += inward;
    const Index outer = node - inward;
    if (outer < 0 || outer >= fields_.plan.n) continue;
    const double inside = std::abs(u[node] - centre), outside = std::abs(u[outer] - centre);
    fronts[side] = node + 0.5 - inward * (inside - level) / (inside - outside);
  }
  return fronts;
}

void Fronts::append(Team& team, double t, int count, std::vector<double>& points) {
  points.push_back(t);
  for (int field = 0; field < count; ++field) {
    for (double cells : find(team, field))
      points.push_back(fields_.plan.x0 + (cells + fields_.offset) * fields_.plan.dx);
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
