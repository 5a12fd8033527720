#include "domain/domain.hpp"

#include "domain/line/line.hpp"
#include "domain/plane/plane.hpp"

namespace wavecore {

std::unique_ptr<Domain> make_domain(const Plan& plan) {
  if (plan.plane) return std::make_unique<Plane>(plan);
  return std::make_unique<Line>(plan);
}

}  // namespace wavecore
