#include "operators/loops.hpp"
#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

constexpr int kVectors = kEntry / kLanes;  // in an entry
constexpr int kRun = kEntry / kNarrow;     // the values that a narrow entry reads
constexpr int kRows = 8 / kVectors;        // eight independent sums hide the latency of a multiply-add

typedef double Pair __attribute__((vector_size(16)));
typedef double UnalignedPair __attribute__((vector_size(16), aligned(8), may_alias));

// Hides how a pointer was made. The compiler would otherwise make it again for every load.
template <class Pointer>
WAVECORE_INLINE Pointer opaque(Pointer pointer) {
  asm("" : "+r"(pointer));
  return pointer;
}

// What the first vector of a narrow entry multiplies.
WAVECORE_INLINE Vec run_at(const double* source) {
#if WAVECORE_LANES == 8
  return Vec{source[0], source[1], source[2], source[3], source[0], source[1], source[2], source[3]};
#else
  Vec values = load(source);
#ifdef __AVX2__
  asm("" : "+x"(values));  // or it is loaded again for the second column, and loads become the limit
#endif
  return values;
#endif
}

// The two columns of a narrow strip, each added up over its run.
WAVECORE_INLINE Pair columns_of(const Vec* total) {
  const auto at = [&](int place) { return total[place / kLanes][place % kLanes]; };
  const Pair first = Pair{at(0), at(1)} + Pair{at(2), at(3)},
             second = Pair{at(4), at(5)} + Pair{at(6), at(7)};
  return Pair{first[0], second[0]} + Pair{first[1], second[1]};
}

// The entries of one term in one strip.
struct Strip {
  const double *source, *coefficients;
  const int *begin, *end;
  Index stride;

  WAVECORE_INLINE Strip(const PackedTerm& term, Index strip, Index row)
      : source(term.source + row * term.stride),
        coefficients(term.coefficients + Index(term.starts[strip]) * kEntry),
        begin(term.offsets + term.starts[strip]),
        end(term.offsets + term.starts[strip + 1]),
        stride(term.stride) {}

  // Adds the next kCount rows to `total`.
  template <bool kWide, int kCount>
  WAVECORE_INLINE void add(Vec (*total)[kVectors]) {
    const double* rows[kCount];
#pragma GCC unroll 8
    for (int r = 0; r < kCount; ++r, source += stride) rows[r] = source = opaque(source);
    const double* factors = coefficients;
    for (const int* entry = begin; entry != end; ++entry, factors += kEntry) {
      const Index offset = *entry;
#pragma GCC unroll 8
      for (int r = 0; r < kCount; ++r) {
        const Vec shared = kWide ? splat(rows[r][offset]) : run_at(rows[r] + offset);
#pragma GCC unroll 8
        for (int v = 0; v < kVectors; ++v) {
          const Vec values = kWide || v * kLanes % kRun == 0 ? shared : run_at(rows[r] + offset + kLanes);
          total[r][v] += load(factors + v * kLanes) * values;
        }
      }
    }
  }
};

// The rows from `first` to `end`, a multiple of kCount apart.
template <bool kWide, int kTerms, int kCount>
void multiply_rows(const PackedTerm* terms, Index strips, Index first, Index end, double* out) {
  constexpr int kWidth = kWide ? kEntry : kNarrow;
  for (Index strip = 0; strip < strips; ++strip) {
    Strip one(terms[0], strip, first), other(terms[kTerms - 1], strip, first);
    double* to = out + (first * strips + strip) * kWidth;
    for (Index left = end - first; left > 0; left -= kCount) {
      Vec total[kCount][kVectors] = {};
      one.add<kWide, kCount>(total);
      if (kTerms == 2) other.add<kWide, kCount>(total);
#pragma GCC unroll 8
      for (int r = 0; r < kCount; ++r, to = opaque(to + strips * kWidth)) {
        if constexpr (kWide) {
#pragma GCC unroll 8
          for (int v = 0; v < kVectors; ++v) store(to + v * kLanes, total[r][v]);
        } else {
          *reinterpret_cast<UnalignedPair*>(to) = columns_of(total[r]);
        }
      }
    }
  }
}

template <bool kWide, int kTerms>
void multiply(const PackedTerm* terms, Index strips, Index rows, double* out) {
  if (rows < kRows) return multiply_rows<kWide, kTerms, 1>(terms, strips, 0, rows, out);
  constexpr Index kBatch = 32;  // few enough rows that each strip finds their sources in L1
  const Index whole = rows / kRows * kRows;
  for (Index first = 0; first < whole; first += kBatch) {
    multiply_rows<kWide, kTerms, kRows>(terms, strips, first, first + kBatch < whole ? first + kBatch : whole,
                                        out);
  }
  // Fewer rows would take hardly less time, so the last group overlaps the one before it.
  if (whole < rows) multiply_rows<kWide, kTerms, kRows>(terms, strips, rows - kRows, rows, out);
}

}  // namespace

extern const ProductLoops product_loops = {{multiply<true, 1>, multiply<true, 2>},
                                           {multiply<false, 1>, multiply<false, 2>}};

}  // namespace wavecore::WAVECORE_SET
