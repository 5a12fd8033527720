#include "operators/pyramid/loops.hpp"
#include "simd/vector.hpp"

#define WAVECORE_UNROLLED(index, count) _Pragma("GCC unroll 32") for (int index = 0; index < (count); ++index)

namespace wavecore::WAVECORE_SET {
namespace {

// Vectors side by side in a band. Twelve sums, three values and a weight fill sixteen registers.
constexpr int kAbreast = kLanes == 8 ? 4 : 3;

constexpr int kLine = 8;  // doubles in a cache line

constexpr Index sixteens(Index count) { return (count + 15) & -16; }

// Stops the compiler from loading a value again for each of its uses.
WAVECORE_INLINE void keep_in_register([[maybe_unused]] Vec& value) {
#ifdef __AVX2__
  asm("" : "+v"(value));
#endif
}

template <int kValue>
struct Fixed {
  static constexpr int value = kValue;
};

template <int kVectors>
struct Sums {
  Vec sum[kBand][kVectors];

  WAVECORE_INLINE void start(Band from, bool add) {
    WAVECORE_UNROLLED(r, kBand) WAVECORE_UNROLLED(v, kVectors) {
      sum[r][v] = add ? load(from.data + r * from.pitch + v * kLanes) : Vec{};
    }
  }
  // Adds weights[kStep * r] times the values to each row r from kFirst to kLast.
  template <int kFirst, int kLast, int kStep>
  WAVECORE_INLINE void add(const double* values, const double* weights) {
    Vec value[kVectors];
    WAVECORE_UNROLLED(v, kVectors) value[v] = load(values + v * kLanes), keep_in_register(value[v]);
    WAVECORE_UNROLLED(n, kLast + 1 - kFirst) {
      const Vec weight = splat(weights[kStep * (kFirst + n)]);
      WAVECORE_UNROLLED(v, kVectors) sum[kFirst + n][v] += weight * value[v];
    }
  }
  WAVECORE_INLINE void write(Band to) const {
    WAVECORE_UNROLLED(r, kBand) WAVECORE_UNROLLED(v, kVectors) {
      store(to.data + r * to.pitch + v * kLanes, sum[r][v]);
    }
  }
};

// Calls work(sums, i) along a band, with as many vectors as are left.
template <class Work>
WAVECORE_INLINE void along_band(const Rows& in, Index count, const Work& work) {
  Index i = 0, fetched = 0;
  for (; i + (kAbreast - 1) * kLanes < count; i += kAbreast * kLanes) {
    for (; fetched < i + (kAbreast + 1) * kLanes; fetched += kLine) {
      for (Index k = 0; k < in.fresh; ++k) __builtin_prefetch(in.rows[in.used + k] + in.x + fetched, 0, 2);
    }
    work(Sums<kAbreast>{}, i);
  }
  if (i + kLanes < count) work(Sums<2>{}, i), i += 2 * kLanes;
  if (i < count) work(Sums<1>{}, i);
}

// Fetches a place in the band that will be written next.
WAVECORE_INLINE void fetch_below(Band out, Index i) {
  WAVECORE_UNROLLED(r, kBand) __builtin_prefetch(out.data + (kBand + r) * out.pitch + i, 0, 2);
}

void mix_rows(const Rows& given, const double* weights, Index count, Band out) {
  const Rows in = given;  // a copy, which no store can change
  // On the way down, each row of the band starts two rows later, so half of the weights at either end are 0.
  const bool is_staggered = in.fresh == 2 * kBand && in.used >= 12;
  along_band(in, count, [&](auto sums, Index i) __attribute__((always_inline)) {
    Index k = 0;
    const auto add_until = [&](Index end, auto first, auto last) __attribute__((always_inline)) {
      for (; k < end; ++k)
        sums.template add<decltype(first)::value, decltype(last)::value, 1>(in.rows[k] + in.x + i,
                                                                            weights + kBand * k);
    };
    if (is_staggered) {
      add_until(2, Fixed<0>{}, Fixed<0>{});
      add_until(4, Fixed<0>{}, Fixed<1>{});
      add_until(6, Fixed<0>{}, Fixed<2>{});
      add_until(in.used - 6, Fixed<0>{}, Fixed<3>{});
      add_until(k + 2, Fixed<1>{}, Fixed<3>{});
      add_until(k + 2, Fixed<2>{}, Fixed<3>{});
      add_until(k + 2, Fixed<3>{}, Fixed<3>{});
    } else {
      add_until(in.used, Fixed<0>{}, Fixed<3>{});
    }
    sums.write({out.data + i, out.pitch});
  });
}

void stencil(const Rows& given, const TapRun* runs, Index run_count, const double* weights, Index count,
             Band out, bool add) {
  static_assert(kBand == 4);
  const Rows in = given;
  along_band(in, count, [&](auto sums, Index i) __attribute__((always_inline)) {
    sums.start({out.data + i, out.pitch}, add);
    const double* weight = weights;
    for (const TapRun* run = runs; run < runs + run_count; ++run) {
      const double* const* row = in.rows + run->row;
      const Index at = in.x + i + run->column, taps = run->taps;
      // The first and last three rows that a run reads serve only a part of the band.
      sums.template add<0, 0, -1>(row[0] + at, weight);
      sums.template add<0, 1, -1>(row[1] + at, weight + 1);
      sums.template add<0, 2, -1>(row[2] + at, weight + 2);
      for (Index k = 3; k < taps; ++k) {
        // Hides that the next turn reuses three weights, for which there are no registers.
        const double* fresh = weight + k;
        asm("" : "+r"(fresh));
        sums.template add<0, 3, -1>(row[k] + at, fresh);
      }
      weight += taps;
      sums.template add<1, 3, -1>(row[taps] + at, weight);
      sums.template add<2, 3, -1>(row[taps + 1] + at, weight + 1);
      sums.template add<3, 3, -1>(row[taps + 2] + at, weight + 2);
    }
    sums.write({out.data + i, out.pitch});
  });
}

// Calls work(Fixed<n>, i) along a row, with as many vectors as are left.
template <class Work>
WAVECORE_INLINE void along_row(Index count, const Work& work) {
  Index i = 0;
  for (; i + 7 * kLanes < count; i += 8 * kLanes) work(Fixed<8>{}, i);
  for (; i + kLanes < count; i += 2 * kLanes) work(Fixed<2>{}, i);
  if (i < count) work(Fixed<1>{}, i);
}

void grow(const double* const* middle, Index x, const Growth* steps, Index step_count, Index count,
          double* sums) {
  along_row(count, [&](auto vectors, Index i) __attribute__((always_inline)) {
    constexpr int kCount = decltype(vectors)::value;
    Vec box[kCount];
    WAVECORE_UNROLLED(v, kCount) box[v] = load(middle[0] + x + i + v * kLanes);
    for (Index k = 0; k < step_count; ++k) {
      const double *above = middle[k] + x + i, *below = middle[-k] + x + i;
      const Growth step = steps[k];
      if (k > 0) WAVECORE_UNROLLED(v, kCount) {
          const Vec pair = load(above + v * kLanes) + load(below + v * kLanes);
          if (step.pair >= 0) store(sums + step.pair + i + v * kLanes, pair);
          box[v] += pair;
        }
      if (step.box >= 0) WAVECORE_UNROLLED(v, kCount) store(sums + step.box + i + v * kLanes, box[v]);
    }
  });
}

void add_scattered(const double* in, const Index* offsets, const double* weights, Index taps, Index count,
                   double* out) {
  along_row(count, [&](auto vectors, Index i) __attribute__((always_inline)) {
    constexpr int kCount = decltype(vectors)::value;
    Vec sum[kCount];
    WAVECORE_UNROLLED(v, kCount) sum[v] = load(out + i + v * kLanes);
    for (Index k = 0; k < taps; ++k) {
      const Vec weight = splat(weights[k]);
      WAVECORE_UNROLLED(v, kCount) sum[v] += weight * load(in + offsets[k] + i + v * kLanes);
    }
    WAVECORE_UNROLLED(v, kCount) store(out + i + v * kLanes, sum[v]);
  });
}

void add_across(Band in, const double* weights, Index taps, Index count, Band out) {
  constexpr int kVectors = 16 / kLanes, kRows = 8 / kVectors;
  for (Index first = 0; first < kBand; first += kRows) {
    for (Index i = 0; i < count; i += 16) {
      const double* from = in.data + first * in.pitch + i;
      double* to = out.data + first * out.pitch + i;
      Vec sum[kRows][kVectors] = {};
      Index k = 0;
      // Taps that lie a whole vector apart share their loads, most of which are not aligned.
      for (; k + kLanes < taps; k += k % kLanes == kLanes - 1 ? kLanes + 1 : 1) {
        const Vec near = splat(weights[k]), far = splat(weights[k + kLanes]);
        WAVECORE_UNROLLED(r, kRows) WAVECORE_UNROLLED(v, kVectors + 1) {
          Vec value = load(from + r * in.pitch + k + v * kLanes);
          keep_in_register(value);
          if (v < kVectors) sum[r][v] += near * value;
          if (v > 0) sum[r][v - 1] += far * value;
        }
      }
      for (const Index end = k - k % kLanes + kLanes; k < end && k < taps; ++k) {
        const Vec weight = splat(weights[k]);
        WAVECORE_UNROLLED(r, kRows) WAVECORE_UNROLLED(v, kVectors) {
          sum[r][v] += weight * load(from + r * in.pitch + k + v * kLanes);
        }
      }
      WAVECORE_UNROLLED(r, kRows) WAVECORE_UNROLLED(v, kVectors) {
        double* at = to + r * out.pitch + v * kLanes;
        store(at, load(at) + sum[r][v]);
      }
    }
  }
}

// The same weights everywhere stay in registers, and neighbouring sums share their loads.
template <int kTaps>
void halve_evenly(Band in, LaneWeights weights, Index count, Band out) {
  Vec weight[kTaps];
  WAVECORE_UNROLLED(k, kTaps) weight[k] = load(weights.values + k * weights.stride);
  for (Index r = 0; r < kBand; ++r) {
    const double* from = in.data + r * in.pitch;
    double* to = out.data + r * out.pitch;
    for (Index j = 0; j < sixteens(count); j += 2 * kLanes) {
      __builtin_prefetch(to + kBand * out.pitch + j, 0, 2);
      if (2 * kLanes > kLine) __builtin_prefetch(to + kBand * out.pitch + j + kLine, 0, 2);
      Vec sum[4] = {};
      constexpr int kApart = kLanes / 2;  // taps between one sum's load and the next's
      WAVECORE_UNROLLED(n, kTaps + 3 * kApart) {
        Vec value = load(from + 2 * (j + n));
        keep_in_register(value);
        WAVECORE_UNROLLED(v, 4) {
          if (n >= v * kApart && n < v * kApart + kTaps) sum[v] += weight[n - v * kApart] * value;
        }
      }
      store(to + j, pick<0, 2>(sum[0], sum[1]) + pick<1, 2>(sum[0], sum[1]));
      store(to + j + kLanes, pick<0, 2>(sum[2], sum[3]) + pick<1, 2>(sum[2], sum[3]));
    }
  }
}

void halve(Band in, LaneWeights weights, Index count, Band out) {
  if (!weights.vary && weights.taps == 5) return halve_evenly<5>(in, weights, count, out);
  if (!weights.vary && weights.taps == 7) return halve_evenly<7>(in, weights, count, out);
  for (Index j = 0; j < sixteens(count); j += kLanes) {
    const double* weight = weights.values + (weights.vary ? 2 * j : 0);
    if (j % kLine == 0) fetch_below(out, j);
    Vec low[kBand] = {}, high[kBand] = {};
    for (Index k = 0; k < weights.taps; ++k, weight += weights.stride) {
      const Vec first = load(weight), second = load(weight + kLanes);
      WAVECORE_UNROLLED(r, kBand) {
        const double* from = in.data + r * in.pitch + 2 * (j + k);
        low[r] += first * load(from), high[r] += second * load(from + kLanes);
      }
    }
    WAVECORE_UNROLLED(r, kBand) {
      store(out.data + r * out.pitch + j, pick<0, 2>(low[r], high[r]) + pick<1, 2>(low[r], high[r]));
    }
  }
}

// The lanes of a and b in turn, from lane kFirst of each.
template <int kFirst>
WAVECORE_INLINE Vec interleaved(Vec a, Vec b) {
#define WAVECORE_TURN(k) kFirst + k / 2 + k % 2 * kLanes
#ifdef __clang__
  return __builtin_shufflevector(a, b, WAVECORE_EACH_LANE(WAVECORE_TURN));
#else
  return __builtin_shuffle(a, b, Bits{WAVECORE_EACH_LANE(WAVECORE_TURN)});
#endif
}

template <int kTaps>
void twice_evenly(Band in, LaneWeights weights, Index count, Band out) {
  Vec weight[2 * kTaps];
  WAVECORE_UNROLLED(k, 2 * kTaps) weight[k] = load(weights.values + k * weights.stride);
  for (Index r = 0; r < kBand; ++r) {
    const double* from = in.data + r * in.pitch;
    double* to = out.data + r * out.pitch;
    for (Index j = 0; 2 * j < sixteens(count); j += kLanes) {
      __builtin_prefetch(to + kBand * out.pitch + 2 * j, 0, 2);
      if (2 * kLanes > kLine) __builtin_prefetch(to + kBand * out.pitch + 2 * j + kLine, 0, 2);
      Vec even{}, odd{};
      WAVECORE_UNROLLED(k, kTaps) {
        Vec value = load(from + j + k);
        keep_in_register(value);
        even += weight[2 * k] * value, odd += weight[2 * k + 1] * value;
      }
      store(to + 2 * j, interleaved<0>(even, odd));
      store(to + 2 * j + kLanes, interleaved<kLanes / 2>(even, odd));
    }
  }
}

void twice(Band in, LaneWeights weights, Index count, Band out) {
  if (!weights.vary && weights.taps == 10) return twice_evenly<5>(in, weights, count, out);
  if (!weights.vary && weights.taps == 14) return twice_evenly<7>(in, weights, count, out);
  for (Index j = 0; 2 * j < sixteens(count); j += kLanes) {
    const double* weight = weights.values + (weights.vary ? j : 0);
    fetch_below(out, 2 * j);
    if (2 * kLanes > kLine) fetch_below(out, 2 * j + kLine);
    Vec even[kBand] = {}, odd[kBand] = {};
    for (Index k = 0; 2 * k < weights.taps; ++k, weight += 2 * weights.stride) {
      const Vec first = load(weight), second = load(weight + weights.stride);
      WAVECORE_UNROLLED(r, kBand) {
        Vec value = load(in.data + r * in.pitch + j + k);
        keep_in_register(value);
        even[r] += first * value, odd[r] += second * value;
      }
    }
    WAVECORE_UNROLLED(r, kBand) {
      double* to = out.data + r * out.pitch + 2 * j;
      store(to, interleaved<0>(even[r], odd[r]));
      store(to + kLanes, interleaved<kLanes / 2>(even[r], odd[r]));
    }
  }
}

}  // namespace

extern const PyramidLoops pyramid_loops = {mix_rows, stencil, grow, add_scattered, add_across, halve, twice};

}  // namespace wavecore::WAVECORE_SET
