#include "operators/convolution/product.hpp"

#include <numeric>
#include <stdexcept>
#include <tuple>

namespace wavecore {

Product::Product(const std::vector<Term>& terms, double wide_overhead, double narrow_overhead) {
  if (terms.empty() || terms.size() > 2 || terms.back().offsets.empty()) {
    throw std::invalid_argument("A product needs one or two terms.");
  }
  if (!(wide_overhead >= 0 && narrow_overhead >= 0)) {
    throw std::invalid_argument("The overheads of a product must be 0 or more.");
  }
  const Index columns = terms.back().matrix.size() / terms.back().offsets.size();
  const auto too_far = [](Index offset) { return offset < -(1 << 30) || offset > 1 << 30; };
  for (const Term& term : terms) {
    if (columns < 1 || columns > kTile || term.matrix.size() != columns * term.offsets.size() ||
        term.matrix.size() > 1 << 24 || term.stride < 1 || term.stride > 1 << 16 ||
        std::any_of(term.offsets.begin(), term.offsets.end(), too_far)) {
      throw std::invalid_argument("A term of a product has a matrix, a stride or an offset out of range.");
    }
  }
  // The cost is that of entries of eight, so that a plan does not depend on the instruction set.
  const auto cost_with = [&](int strip_width, double overhead) {
    const Index width = std::lcm(columns, Index(strip_width));
    double cost = 0;
    for (const Term& term : terms)
      cost += 8 * pack(term, columns, strip_width, 8).offsets.size() + width / strip_width * overhead;
    return cost * columns / width;
  };
  const double wide = cost_with(kWide, wide_overhead), narrow = cost_with(kNarrow, narrow_overhead);
  const int strip_width = narrow < wide ? kNarrow : kWide;
  const ProductLoops& loops = product_loops();
  multiply_ = (narrow < wide ? loops.narrow : loops.wide)[terms.size() - 1];
  width_ = std::lcm(columns, Index(strip_width)), strips_ = width_ / strip_width;
  cost_ = std::min(wide, narrow);
  for (const Term& term : terms) parts_.push_back(pack(term, columns, strip_width, loops.entry));
}

Product::Part Product::pack(const Term& term, Index columns, int strip_width, int entry) {
  const Index width = std::lcm(columns, Index(strip_width)), run = entry / strip_width;
  Part part{term.source, term.stride * (width / columns), 0, 0, {0}, {}, {}};
  std::vector<double> coefficients;
  std::vector<std::tuple<Index, int, double>> used;
  for (Index strip = 0; strip < width; strip += strip_width, used.clear()) {
    for (int place = 0; place < strip_width; ++place) {
      const Index row = (strip + place) / columns, column = (strip + place) % columns;
      for (size_t k = 0; k < term.offsets.size(); ++k) {
        const double value = term.matrix[k * columns + column];
        if (value != 0) used.emplace_back(row * term.stride + term.offsets[k], place, value);
      }
    }
    std::sort(used.begin(), used.end());
    for (const auto& [offset, place, value] : used) {
      if (int(part.offsets.size()) == part.starts.back() || offset >= part.offsets.back() + run) {
        part.offsets.push_back(offset);
        coefficients.resize(coefficients.size() + entry);
      }
      coefficients.end()[place * run + offset - part.offsets.back() - entry] += value;
    }
    part.starts.push_back(part.offsets.size());
  }
  if (!part.offsets.empty()) {
    const auto [lowest, highest] = std::minmax_element(part.offsets.begin(), part.offsets.end());
    part.lowest = *lowest, part.highest = *highest + run - 1;
  }
  part.coefficients = Buffer(coefficients.size());
  std::copy(coefficients.begin(), coefficients.end(), part.coefficients.data());
  return part;
}

void Product::apply(const double* const* sources, Index first, Index rows, double* out) const {
  PackedTerm terms[2];
  for (size_t p = 0; p < parts_.size(); ++p) {
    const Part& part = parts_[p];
    terms[p] = {sources[p] + first * part.stride, part.stride, part.starts.data(), part.offsets.data(),
                part.coefficients.data()};
  }
  multiply_(terms, strips_, rows, out);
}

}  // namespace wavecore
