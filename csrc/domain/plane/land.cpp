#include "domain/plane/land.hpp"

namespace wavecore {

Land::Land(const Plan& plan)
    : nx_(plan.plane->nx), groups_(ceil_div(nx_, kGrain) + 1), cells_(plan.plane->land) {
  if (!is_masked()) return;
  const Index ny = plan.plane->ny;
  cells_.resize(nx_ * ny + kSlack), links_.resize(nx_ * ny + kSlack), tallies_.resize(groups_ * ny);
  for (Index y = 0; y < ny; ++y) {
    const auto line = [&](Index at) { return cells(0, inside(at, ny, plan.plane->walls[0])); };
    const std::uint8_t *south = line(y - 1), *middle = line(y), *north = line(y + 1);
    Tally tally{0, 0};
    for (Index x = 0; x < nx_; ++x) {
      const Index left = inside(x - 1, nx_, plan.walls[0]), right = inside(x + 1, nx_, plan.walls[0]);
      const int e = middle[right], w = middle[left], n = north[x], s = south[x];
      const int links = e << kEast | w << kWest | n << kNorth | s << kSouth |
                        (n & e & north[right]) << kNorthEast | (n & w & north[left]) << kNorthWest |
                        (s & e & south[right]) << kSouthEast | (s & w & south[left]) << kSouthWest;
      links_[y * nx_ + x] = middle[x] * links;
      tally.land += middle[x], tally.closed += middle[x] * links != kAllLinks;
      tallies_[y * groups_ + x / kGrain + 1] = tally;
    }
  }
}

}  // namespace wavecore
