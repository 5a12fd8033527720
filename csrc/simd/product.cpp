#include "operators/loops.hpp"
#include "simd/vector.hpp"

namespace wavecore::WAVECORE_SET {
namespace {

constexpr int kRows = 8;  // enough independent sums to hide the latency of a multiply-add

// A group with too few rows repeats its last one.
template <int kTerms, bool kWhole>
WAVECORE_INLINE void multiply_group(const PackedTerm* terms, Index strips, Index first, Index rows,
                                    double floor, double* out) {
  const auto row = [&](int r) { return kWhole || r < rows ? r : rows - 1; };
  for (Index strip = 0; strip < strips; ++strip) {
    Vec total[kRows] = {};
#pragma GCC unroll 2
    for (int t = 0; t < kTerms; ++t) {
      const PackedTerm& term = terms[t];
      const double* source = term.source + first * term.stride;
      const double* coefficients = term.coefficients + Index(term.starts[strip]) * kLanes;
      const int* end = term.offsets + term.starts[strip + 1];
      for (const int* offset = term.offsets + term.starts[strip]; offset != end;
           ++offset, coefficients += kLanes) {
        const Vec coefficient = load(coefficients);
#pragma GCC unroll 8
        for (int r = 0; r < kRows; ++r) total[r] += coefficient * source[row(r) * term.stride + *offset];
      }
    }
    if (floor > 0) {
#pragma GCC unroll 8
      for (int r = 0; r < kRows; ++r) total[r] = magnitude(total[r]) < floor ? Vec{} : total[r];
    }
#pragma GCC unroll 8
    for (int r = 0; r < kRows; ++r) store(out + ((first + row(r)) * strips + strip) * kLanes, total[r]);
  }
}

template <int kTerms>
void multiply_terms(const PackedTerm* given, Index strips, Index rows, double floor, double* out) {
  PackedTerm terms[kTerms];  // a copy that no store can alias
  for (int t = 0; t < kTerms; ++t) terms[t] = given[t];
  Index first = 0;
  for (; first + kRows <= rows; first += kRows)
    multiply_group<kTerms, true>(terms, strips, first, kRows, floor, out);
  if (first < rows) multiply_group<kTerms, false>(terms, strips, first, rows - first, floor, out);
}

void multiply(const PackedTerm* terms, int count, Index strips, Index rows, double floor, double* out) {
  (count == 1 ? multiply_terms<1> : multiply_terms<2>)(terms, strips, rows, floor, out);
}

}  // namespace

extern const ProductLoops product_loops = {kLanes, multiply};

}  // namespace wavecore::WAVECORE_SET
