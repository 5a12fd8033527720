#include "operators/solve/diffusion.hpp"

#include <cmath>

#include "dispatch.hpp"
#include "domain/edges.hpp"
#include "operators/solve/extended.hpp"

namespace wavecore {

WAVECORE_DISPATCH(DiffusionLoops, diffusion_loops)

Decay::Decay(double a) {
  const Extended ratio = 2 * a / (1 + 2 * a + std::sqrt(1 + 4 * a));
  Extended power = 1;
  for (double& each : powers) each = double(power = power * ratio);
}

Index Decay::reach() const {
  return ratio() > 0 ? Index(std::fmin(800 / -std::log(std::fmin(ratio(), 1 - 1e-12)), 1e15)) + 1 : 0;
}

void couple(double ratio, const Edge& left, const Edge& right, ChunkEnds* chunks, Index count,
            double sent_left, double sent_right) {
  // All chunks but the last have one length.
  const double usual = std::pow(ratio, chunks[0].count), final = std::pow(ratio, chunks[count - 1].count);
  const auto pass_on = [&](double from_left, double from_right, double& at_left, double& at_right) {
    at_right = from_left, at_left = from_right;
    for (Index c = 0, d = count - 1; c < count; ++c, --d) {
      chunks[c].left = at_right;
      at_right = at_right * (d == 0 ? final : usual) + (chunks[c].last + ratio * chunks[c].returning);
      chunks[d].right = at_left + chunks[d].returning;
      at_left = chunks[d].right * (c == 0 ? final : usual) + chunks[d].first;
    }
  };
  double at_left, at_right;
  pass_on(0, 0, at_left, at_right);

  const double log_across = std::log(ratio) * double(chunks[0].count * (count - 1) + chunks[count - 1].count);
  if (left.kind == Edge::kPeriodic) {
    const double lost = -std::expm1(log_across);
    return pass_on(at_right / lost, at_left / lost, at_left, at_right);
  }
  // A wall sends back a mirror image: upright for a zero gradient, inverted about a given value.
  const auto sign = [](const Edge& wall) { return wall.kind == Edge::kValue ? -1.0 : 1.0; };
  const auto image = [&](const Edge& wall, double arriving) {
    return wall.kind == Edge::kValue ? 2 * wall.value / (1 + ratio) - arriving : arriving;
  };
  const double across = std::exp(log_across);
  const double l = image(left, at_left) + sent_left, r = image(right, at_right) + sent_right;
  const double reflections = sign(left) == sign(right) ? -std::expm1(2 * log_across) : 1 + across * across;
  pass_on((l + sign(left) * across * r) / reflections, (r + sign(right) * across * l) / reflections, at_left,
          at_right);
}

}  // namespace wavecore
