#include "operators/convolution/banded.hpp"

#include <algorithm>
#include <numeric>

namespace wavecore {
namespace {

// Separate partial sums let the compiler use vectors. The matrix comes from memory, so wider ones gain
// little.
double dot(const double* __restrict a, const double* __restrict b, Index size) {
  constexpr int kLanes = 8;
  double sums[kLanes] = {};
  Index j = 0;
  for (; j + kLanes <= size; j += kLanes) {
    for (int lane = 0; lane < kLanes; ++lane) sums[lane] += a[j + lane] * b[j + lane];
  }
  double rest = 0;
  for (; j < size; ++j) rest += a[j] * b[j];
  return std::accumulate(sums, sums + kLanes, rest);
}

// What each row gives to the ghosts, counted from the last row.
std::vector<double> ghost_shares(const double* band, Index rows, Index reach) {
  std::vector<double> shares(std::min(rows, reach));
  for (Index depth = 0; depth < Index(shares.size()); ++depth) {
    const double* end = band + (rows - depth) * (2 * reach + 1);
    shares[depth] = std::accumulate(end - reach + depth, end, 0.0);
  }
  return shares;
}

}  // namespace

Banded::Banded(const double* band, Index rows, Index reach)
    : Convolver({}, ghost_shares(band, rows, reach)), reach_(reach) {
  const Index width = 2 * reach + 1;
  Index total = 0;
  for (Index i = 0; i < rows; ++i) {
    const double* row = band + i * width;
    Index first = std::max<Index>(0, reach - i), end = width;
    while (first < end && row[first] == 0) ++first;
    while (first < end && row[end - 1] == 0) --end;
    rows_.push_back({total, end - first, first - reach});
    total += end - first;
  }
  weights_.resize(total);
  for (Index i = 0; i < rows; ++i) {
    std::copy_n(band + i * width + reach + rows_[i].offset, rows_[i].size, weights_.data() + rows_[i].begin);
  }
}

void Banded::emit(Index start, const double* in, Index count, Index from, double*, double* out) const {
  for (Index at = from; at < std::min(from + kTile, count); ++at) {
    const Index node = start + at;
    // A caller may append the ghosts to its row, and ignore their results.
    const Row row = 0 <= node && node < Index(rows_.size()) ? rows_[node] : Row{};
    out[at - from] = dot(weights_.data() + row.begin, in + at + row.offset, row.size);
  }
}

}  // namespace wavecore
