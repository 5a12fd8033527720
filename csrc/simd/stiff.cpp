#include "operators/solve/stiff_loops.hpp"
#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

constexpr double kNotANumber = __builtin_nan("");
constexpr double kInfiniteSlope = 1e150;  // the product of two smaller ones cannot overflow

void weigh(const double* const* rows, const double* weights, int terms, Index at, const double* base,
           Index count, double* out) {
  // Two sums at once hide the latency of each.
  for (Index i = 0; i < count; i += 2 * kLanes) {
    Vec low{}, high{};
    for (int k = 0; k < terms; ++k) {
      low += weights[k] * load(rows[k] + at + i);
      high += weights[k] * load(rows[k] + at + i + kLanes);
    }
    store(out + i, base ? low + load(base + i) : low);
    store(out + i + kLanes, base ? high + load(base + i + kLanes) : high);
  }
}

void add_finite(double scale, const double* values, Index count, double* out) {
  for (Index i = 0; i < count; i += kLanes) {
    const Vec value = load(values + i);
    store(out + i, load(out + i) + scale * (magnitude(value) < kInfiniteSlope ? value : Vec{}));
  }
}

void multiply(const double* a, Index count, double* out) {
  for (Index i = 0; i < count; i += kLanes) store(out + i, load(out + i) * load(a + i));
}

void subtract_product(const double* a, const double* b, Index count, double* out) {
  for (Index i = 0; i < count; i += kLanes) store(out + i, load(out + i) - load(a + i) * load(b + i));
}

void invert(bool last, Index count, double* pivots, double* flips) {
  for (Index i = 0; i < count; i += kLanes) {
    const Vec pivot = load(pivots + i), flip = pivot < 0 ? 1 - load(flips + i) : load(flips + i);
    store(flips + i, flip);
    store(pivots + i, last ? (flip > 0 ? splat(kNotANumber) : 1 / pivot) : 1 / pivot);
  }
}

// The three ways in which the lines of a bundle can lie in a row.
struct OneLine {
  using Number = double;
  static WAVECORE_INLINE double get(const Bundle&, const double* cell) { return *cell; }
  static WAVECORE_INLINE void set(const Bundle&, double* cell, double value) { *cell = value; }
};

struct Adjacent {
  using Number = Vec;
  static WAVECORE_INLINE Vec get(const Bundle&, const double* cell) { return load(cell); }
  static WAVECORE_INLINE void set(const Bundle&, double* cell, Vec value) { store(cell, value); }
};

// Spare lanes repeat the last line.
struct Apart {
  using Number = Vec;
  static WAVECORE_INLINE Index offset(const Bundle& bundle, int lane) {
    return (lane < bundle.lines ? lane : bundle.lines - 1) * bundle.across;
  }
  static WAVECORE_INLINE Vec get(const Bundle& bundle, const double* cell) {
#define WAVECORE_CELL(lane) cell[offset(bundle, lane)]
    return Vec{WAVECORE_EACH_LANE(WAVECORE_CELL)};
  }
  static WAVECORE_INLINE void set(const Bundle& bundle, double* cell, Vec value) {
#pragma GCC unroll 8
    for (int lane = 0; lane < kLanes; ++lane) cell[offset(bundle, lane)] = value[lane];
  }
};

// Block elimination from the first cell to the last. Each block is stored by columns, as the inverse of what
// is left on the diagonal, and then the links to the blocks before and after it. A link is a diagonal matrix
// unless it is `crossed`. With a `kSize` other than 0 the compiler knows the blocks' size.
template <class Access, int kSize>
class Lines {
  using Number = typename Access::Number;

 public:
  Lines(const LineSystem& system, const Bundle& bundle, double* scratch)
      : system_(system),
        bundle_(bundle),
        blocks_(blocks_of(system, bundle.length, bundle.ring)),
        scratch_(reinterpret_cast<Number*>(scratch)) {}

  void factorise(double* factors) const {
    const Index m = size();
    for (Index index = 0; index < blocks_.count; ++index) {
      Number* block = reinterpret_cast<Number*>(factors) + index * stride();
      assemble(index, block);
      if (index > 0) eliminate(block - stride(), block);
      for (int half = 0; half <= is_ring(); ++half) {
        const Index cell = cell_of(index, half), end = (half + 1) * unknowns();
        Number flip = cell < 0 ? Number{} : get(system_.flips, cell);
        for (Index k = end - unknowns(); k < end; ++k) {
          Number pivot = block[k * m + k];
          flip = pivot < 0 ? 1 - flip : flip;
          if (k == end - 1) pivot = flip > 0 ? pivot + kNotANumber : pivot;
          exchange(k, 1 / pivot, block);
        }
      }
    }
  }

  void solve(const double* factors, double* const* rows) const {
    const Index m = size();
    Number fixed[3 * (kSize + 1)];
    Number* const sum = kSize ? fixed : scratch_ + blocks_.count * m;
    Number *const beside = sum + m, *const linked = beside + m;
    const Number* block = reinterpret_cast<const Number*>(factors);
    for (Index k = 0; k < m; ++k) beside[k] = Number{};
    for (Index index = 0; index < blocks_.count; ++index, block += stride()) {
      right_side(index, rows, sum);
      if constexpr (kSize == 1) {
        // Only one multiply-add waits for the cell before.
        beside[0] = block[0] * sum[0] - (block[0] * block[1]) * beside[0];
      } else {
        subtract_link(block + m * m, beside, sum);
        for (Index k = 0; k < m; ++k) beside[k] = Number{};
        add_product(block, sum, beside);
      }
      for (Index k = 0; k < m; ++k) scratch_[index * m + k] = beside[k];
    }
    for (Index index = blocks_.count - 1; index >= 0; --index) {
      block -= stride();
      if constexpr (kSize == 1) {
        beside[0] = scratch_[index] - (block[0] * block[2]) * beside[0];
      } else {
        for (Index k = 0; k < m; ++k) linked[k] = Number{};
        subtract_link(block + m * m + blocks_.link, beside, linked);
        for (Index k = 0; k < m; ++k) beside[k] = scratch_[index * m + k];
        add_product(block, linked, beside);
      }
      for (Index k = 0; k < m; ++k) {
        const bool half = k >= unknowns();
        if (const Index cell = cell_of(index, half); cell >= 0)
          Access::set(bundle_, rows[k - half * unknowns()] + place(cell), beside[k]);
      }
    }
  }

 private:
  WAVECORE_INLINE Index size() const { return kSize ? kSize : blocks_.size; }
  WAVECORE_INLINE Index stride() const { return kSize == 1 ? 3 : blocks_.stride(); }
  WAVECORE_INLINE bool is_ring() const { return kSize % 2 == 0 && bundle_.ring; }
  WAVECORE_INLINE bool is_crossed() const { return kSize != 1 && blocks_.link > size(); }
  WAVECORE_INLINE Index unknowns() const { return is_ring() ? size() / 2 : size(); }
  WAVECORE_INLINE Index place(Index cell) const { return bundle_.first + cell * bundle_.along; }
  WAVECORE_INLINE Number get(const double* row, Index cell) const {
    return Access::get(bundle_, row + place(cell));
  }

  // It is -1 for the second half of a ring's last block, if the ring's length is odd.
  WAVECORE_INLINE Index cell_of(Index index, int half) const {
    const Index mirrored = bundle_.length - 1 - index;
    return !half ? index : mirrored > index ? mirrored : -1;
  }

  WAVECORE_INLINE void assemble(Index index, Number* block) const {
    const Index m = size(), p = unknowns(), last = bundle_.length - 1;
    for (Index k = 0; k < stride(); ++k) block[k] = Number{};
    for (int half = 0; half <= is_ring(); ++half) {
      const Index cell = cell_of(index, half);
      if (cell < 0) {
        for (Index k = p; k < m; ++k) block[k * m + k] += 1;
        continue;
      }
      for (int k = 0; k < system_.count; ++k) {
        const Coupling& coupling = system_.couplings[k];
        Index other = cell + coupling.side;
        if (other < 0 || other > last) other = is_ring() ? last - cell : cell;
        const bool other_half = is_ring() && 2 * other > last;
        const Index apart = (other_half ? last - other : other) - index;
        const Index i = half * p + coupling.row, j = other_half * p + coupling.column;
        const Index start = apart == 0 ? 0 : m * m + (apart > 0) * blocks_.link;
        block[start + (apart == 0 || is_crossed() ? j * m + i : i)] += get(coupling.values, cell);
      }
    }
  }

  // Takes from a block's diagonal what comes back through the block before it.
  WAVECORE_INLINE void eliminate(const Number* before, Number* block) const {
    const Index m = size();
    const Number *lower = block + m * m, *upper = before + m * m + blocks_.link;
    for (Index j = 0; j < m; ++j) {
      if (is_crossed()) {
        for (Index i = 0; i < m; ++i) scratch_[i] = Number{};
        add_product(before, upper + j * m, scratch_);
        subtract_link(lower, scratch_, block + j * m);
      } else {
        for (Index i = 0; i < m; ++i) block[j * m + i] -= (lower[i] * upper[j]) * before[j * m + i];
      }
    }
  }

  // One step of Gauss and Jordan's inversion in place.
  WAVECORE_INLINE void exchange(Index k, Number reciprocal, Number* block) const {
    const Index m = size();
    Number* __restrict own = block + k * m;
    own[k] = Number{} + 1;
    for (Index i = 0; i < m; ++i) own[i] *= reciprocal;
    for (Index j = 0; j < m; ++j) {
      if (j == k) continue;
      Number* __restrict column = block + j * m;
      const Number factor = column[k];
      column[k] = Number{};
      for (Index i = 0; i < m; ++i) column[i] -= factor * own[i];
    }
  }

  WAVECORE_INLINE void right_side(Index index, double* const* rows, Number* out) const {
    const Index p = unknowns();
    for (int half = 0; half <= is_ring(); ++half, out += p) {
      const Index cell = cell_of(index, half);
      for (Index k = 0; k < p; ++k) out[k] = cell < 0 || system_.factors ? Number{} : get(rows[k], cell);
      for (int k = 0; k < system_.factors && cell >= 0; ++k) {
        const Coupling& factor = system_.couplings[k];
        out[kSize == 1 ? 0 : factor.row] += get(factor.values, cell) * get(rows[factor.column], cell);
      }
    }
  }

  WAVECORE_INLINE void add_product(const Number* matrix, const Number* vector, Number* __restrict out) const {
    for (Index j = 0; j < size(); ++j) {
      for (Index i = 0; i < size(); ++i) out[i] += matrix[j * size() + i] * vector[j];
    }
  }

  WAVECORE_INLINE void subtract_link(const Number* link, const Number* vector, Number* __restrict out) const {
    if (!is_crossed()) {
      for (Index i = 0; i < size(); ++i) out[i] -= link[i] * vector[i];
      return;
    }
    for (Index j = 0; j < size(); ++j) {
      for (Index i = 0; i < size(); ++i) out[i] -= link[j * size() + i] * vector[j];
    }
  }

  const LineSystem system_;
  const Bundle bundle_;
  const Blocks blocks_;
  Number* const scratch_;
};

template <class Access, class Work>
void with_size(const LineSystem& system, const Bundle& bundle, double* scratch, const Work& work) {
  switch (system.size * (1 + bundle.ring)) {
    case 1:
      return work(Lines<Access, 1>(system, bundle, scratch));
    case 2:
      return work(Lines<Access, 2>(system, bundle, scratch));
    case 3:
      return work(Lines<Access, 3>(system, bundle, scratch));
    default:
      return work(Lines<Access, 0>(system, bundle, scratch));
  }
}

template <class Work>
void with_lines(const LineSystem& system, const Bundle& bundle, double* scratch, const Work& work) {
  if (bundle.across == 0) return with_size<OneLine>(system, bundle, scratch, work);
  if (bundle.across == 1) return with_size<Adjacent>(system, bundle, scratch, work);
  with_size<Apart>(system, bundle, scratch, work);
}

void factorise(const LineSystem& system, const Bundle& bundle, double* factors, double* scratch) {
  with_lines(system, bundle, scratch, [&](const auto lines) { lines.factorise(factors); });
}

void solve(const LineSystem& system, const Bundle& bundle, const double* factors, double* const* rows,
           double* scratch) {
  with_lines(system, bundle, scratch, [&](const auto lines) { lines.solve(factors, rows); });
}

}  // namespace

extern const StiffLoops stiff_loops;
const StiffLoops stiff_loops = {kLanes,           weigh,  add_finite, multiply,
                                subtract_product, invert, factorise,  solve};

}  // namespace wavecore::WAVECORE_SET
