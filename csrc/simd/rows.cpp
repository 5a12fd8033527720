#include "program/opcodes.hpp"
#include "program/row_loops.hpp"
#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

WAVECORE_INLINE Vec lane_numbers() {
  Vec numbers{};
  for (int lane = 0; lane < kLanes; ++lane) numbers[lane] = lane;
  return numbers;
}

WAVECORE_INLINE double largest_lane(Vec values) {
  double most = values[0];
  for (int lane = 1; lane < kLanes; ++lane) most = values[lane] > most ? values[lane] : most;
  return most;
}

// Running extremes, 0 included, which remember whether they met anything that is not finite.
struct Range {
  Vec low{}, high{}, poison{};

  WAVECORE_INLINE void add(Vec value) {
    low = smaller(value, low), high = larger(value, high);
    poison += value * 0.0;
  }
  WAVECORE_INLINE void add(const Range& other) {
    low = smaller(other.low, low), high = larger(other.high, high);
    poison += other.poison;
  }
  WAVECORE_INLINE double size() const {
    double flaw = 0;
    for (int lane = 0; lane < kLanes; ++lane) flaw += poison[lane];
    return largest_lane(larger(high, -low)) + flaw;
  }
};

WAVECORE_INLINE Vec only_first(Index count, Vec value) {
  return lane_numbers() < double(count) ? value : Vec{};
}

WAVECORE_INLINE Range range(const double* u, Index count, double centre) {
  Range parts[4];
  Index i = 0;
  for (; i + 4 * kLanes <= count; i += 4 * kLanes) {
#pragma GCC unroll 4
    for (int part = 0; part < 4; ++part) parts[part].add(load(u + i + part * kLanes) - centre);
  }
  for (; i < count; i += kLanes) parts[0].add(only_first(count - i, load(u + i) - centre));
  for (int part = 1; part < 4; ++part) parts[0].add(parts[part]);
  return parts[0];
}

double departure(const double* u, Index count, double centre) { return range(u, count, centre).size(); }

double inspect(double* u, Index count) {
  const Range found = range(u, count, 0);
  if (const double depth = largest_lane(-found.low); 0 < depth && depth < 1e-295) {
    for (Index i = 0; i < count; ++i) u[i] = u[i] < 0 ? 0 : u[i];
  }
  return found.size();
}

StepError error(const double* error, const double* before, const double* after, Index count, double floor) {
  Vec relative{};
  Range absolute;
  for (Index i = 0; i < count; i += kLanes) {
    const Vec size = magnitude(only_first(count - i, load(error + i)));
    // 0 / 0 is NaN, which `larger` passes over.
    relative =
        larger(size / (larger(magnitude(load(before + i)), magnitude(load(after + i))) + floor), relative);
    absolute.add(size);
  }
  return {largest_lane(relative), absolute.size()};
}

double small_value_error(const double* error, const double* efolds, const double* before, const double* after,
                         Index count, GrowthError growth) {
  // A step of this many e-folds of decay may amplify a value by itself, so a rise does not show that it was
  // fed.
  constexpr double kUnresolvedDecay = 1.5;
  // An infinite slope, as of sqrt(u) at 0, says nothing of the values nearby.
  constexpr double kInfinite = 1e300;
  Vec worst{};
  for (Index i = 0; i < count; i += kLanes) {
    const Vec old = magnitude(load(before + i)), now = magnitude(load(after + i)), own = load(efolds + i);
    const auto counts = ((own > 0) | (now < old) | (own < -kUnresolvedDecay)) & (magnitude(own) < kInfinite);
    const Vec change = only_first(count - i, counts ? magnitude(own) : Vec{}), inverse = 1 / larger(old, now);
    const Vec seen = growth.delayed ? magnitude(now - old) * inverse : Vec{};
    Vec most = splat(growth.constant), of_history = most;
    for (int k = 0; k < growth.power; ++k) most *= change, of_history *= seen;
    const Vec relative = larger(of_history, magnitude(load(error + i)) * inverse);
    worst = larger(((old > 0) | (now > 0)) ? smaller(relative, most) : Vec{}, worst);
  }
  return largest_lane(worst);
}

constexpr int kGroup = 6;

template <int kTerms>
void blend_group(const double* const* rows, const double* weights, Index from, Index count, bool first,
                 bool last, double* signs, double* out) {
  const double* row[kTerms];
  Vec weight[kTerms];
  for (int k = 0; k < kTerms; ++k) row[k] = rows[k] + from, weight[k] = splat(weights[k]);
  for (Index i = 0; i < count; i += kLanes) {
    Vec sum = first ? Vec{} : load(out + i), least = first ? Vec{} : load(signs + i);
#pragma GCC unroll 8
    for (int k = 0; k < kTerms; ++k) {
      const Vec value = load(row[k] + i);
      sum += weight[k] * value;
      least = smaller(value, least);
    }
    if (last) {
      sum = ((sum < 0) & (least >= 0)) ? Vec{} : sum;
    } else {
      store(signs + i, least);
    }
    store(out + i, sum);
  }
}

void blend(const double* const* rows, const double* weights, Index terms, Index from, const double* extra,
           double extra_weight, Index count, double* out) {
  constexpr decltype(&blend_group<1>) kGroups[kGroup] = {blend_group<1>, blend_group<2>, blend_group<3>,
                                                         blend_group<4>, blend_group<5>, blend_group<6>};
  alignas(64) double signs[kTile];
  if (extra) {
    blend_group<1>(&extra, &extra_weight, 0, count, true, terms == 0, signs, out);
  } else if (terms == 0) {
    for (Index i = 0; i < count; i += kLanes) store(out + i, Vec{});
  }
  for (Index k = 0; k < terms; k += kGroup) {
    const bool last = terms - k <= kGroup;
    kGroups[last ? terms - k - 1 : kGroup - 1](rows + k, weights + k, from, count, k == 0 && !extra, last,
                                               signs, out);
  }
}

void ramp(double origin, double first, double spacing, Index count, double* out) {
  Vec number = first + lane_numbers();
  for (Index i = 0; i < count; i += kGrain, number += kGrain) {
    for (int part = 0; part < kGrain; part += kLanes)
      store(out + i + part, origin + (number + double(part)) * spacing);
  }
}

}  // namespace

extern const RowLoops row_loops;
const RowLoops row_loops = {departure, inspect, error, small_value_error, blend, ramp};

}  // namespace wavecore::WAVECORE_SET
