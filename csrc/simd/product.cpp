#ifdef __AVX512F__
#include <immintrin.h>
#endif

#include "operators/convolution/loops.hpp"
#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

// An entry has two vectors or more, since one load of the source for each multiply-add would be the limit.
constexpr int kEntry = kLanes > 4 ? 2 * kLanes : 8, kVectors = kEntry / kLanes;
constexpr int kRows = kLanes > 4 ? 8 : 8 / kVectors;  // independent sums hide the latency of a multiply-add

typedef double Pair __attribute__((vector_size(16)));
typedef double UnalignedPair __attribute__((vector_size(16), aligned(8), may_alias));

// Hides how a pointer was made. The compiler would otherwise make it again for every load.
template <class Pointer>
WAVECORE_INLINE Pointer opaque(Pointer pointer) {
  asm("" : "+r"(pointer));
  return pointer;
}

// kRun values, repeated to fill a vector.
template <int kRun>
WAVECORE_INLINE Vec run_at(const double* source) {
  if constexpr (kRun == 1) return splat(*source);
#if defined(__AVX512F__)
  if constexpr (kRun == 2) return _mm512_maskz_broadcast_f64x2(-1, _mm_loadu_pd(source));
#endif
#define WAVECORE_REPEATED(lane) source[(lane) % kRun]
  Vec values = kRun < kLanes ? Vec{WAVECORE_EACH_LANE(WAVECORE_REPEATED)} : load(source);
#ifdef __AVX2__
  asm("" : "+v"(values));  // or it is loaded again for the second column
#endif
  return values;
}

// Adds up each run of kRun lanes, and leaves the sums at the start of `total`.
template <int kRun, int kCount>
WAVECORE_INLINE void add_runs(Vec* total) {
  if constexpr (kRun > 1) {
#pragma GCC unroll 8
    for (int v = 0; v < (kCount + 1) / 2; ++v) {
      const Vec a = total[2 * v], b = total[kCount > 1 ? 2 * v + 1 : 0];
      total[v] = pick<0, 2>(a, b) + pick<1, 2>(a, b);
    }
    add_runs<kRun / 2, (kCount + 1) / 2>(total);
  }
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
  template <int kRun, int kCount>
  WAVECORE_INLINE void add(Vec* total) {
    const double* rows[kCount];
#pragma GCC unroll 8
    for (int r = 0; r < kCount; ++r, source += stride) rows[r] = source = opaque(source);
    const double* factors = coefficients;
    for (const int* entry = begin; entry != end; ++entry, factors += kEntry) {
      const Index offset = *entry;
#pragma GCC unroll 8
      for (int r = 0; r < kCount; ++r) {
        const Vec shared = run_at<kRun>(rows[r] + offset);
#pragma GCC unroll 8
        for (int v = 0; v < kVectors; ++v) {
          const Vec values = v * kLanes % kRun == 0 ? shared : run_at<kRun>(rows[r] + offset + kLanes);
          total[r * kVectors + v] += load(factors + v * kLanes) * values;
        }
      }
    }
  }
};

// The rows from `first` to `end`, a multiple of kCount apart.
template <int kWidth, int kTerms, int kCount>
void multiply_rows(const PackedTerm* terms, Index strips, Index first, Index end, double* out) {
  constexpr int kRun = kEntry / kWidth;
  for (Index strip = 0; strip < strips; ++strip) {
    Strip one(terms[0], strip, first), other(terms[kTerms - 1], strip, first);
    double* to = out + (first * strips + strip) * kWidth;
    for (Index left = end - first; left > 0; left -= kCount) {
      Vec total[kCount * kVectors] = {};
      one.add<kRun, kCount>(total);
      if (kTerms == 2) other.add<kRun, kCount>(total);
      add_runs<kRun, kCount * kVectors>(total);
#pragma GCC unroll 8
      for (int r = 0; r < kCount; ++r, to = opaque(to + strips * kWidth)) {
        if constexpr (kWidth == kWide) {
#pragma GCC unroll 8
          for (int v = 0; v < kWide / kLanes; ++v) store(to + v * kLanes, total[r * kWide / kLanes + v]);
        } else {
          const Vec both = total[2 * r / kLanes];
          *reinterpret_cast<UnalignedPair*>(to) = Pair{both[2 * r % kLanes], both[2 * r % kLanes + 1]};
        }
      }
    }
  }
}

template <int kWidth, int kTerms>
void multiply(const PackedTerm* terms, Index strips, Index rows, double* out) {
  if (rows < kRows) return multiply_rows<kWidth, kTerms, 1>(terms, strips, 0, rows, out);
  constexpr Index kBatch = 32;  // few enough rows that each strip finds their sources in L1
  const Index whole = rows / kRows * kRows;
  for (Index first = 0; first < whole; first += kBatch) {
    multiply_rows<kWidth, kTerms, kRows>(terms, strips, first,
                                         first + kBatch < whole ? first + kBatch : whole, out);
  }
  // Fewer rows would take hardly less time, so the last group overlaps the one before it.
  if (whole < rows) multiply_rows<kWidth, kTerms, kRows>(terms, strips, rows - kRows, rows, out);
}

}  // namespace

extern const ProductLoops product_loops = {
    kEntry, {multiply<kWide, 1>, multiply<kWide, 2>}, {multiply<kNarrow, 1>, multiply<kNarrow, 2>}};

}  // namespace wavecore::WAVECORE_SET
