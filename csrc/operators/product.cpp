#include "operators/product.hpp"

#include <array>
#include <map>
#include <numeric>
#include <stdexcept>

namespace wavecore {

Product::Product(const std::vector<Term>& terms) {
  if (terms.empty() || terms.size() > 2 || terms.back().offsets.empty()) {
    throw std::invalid_argument("A product needs one or two terms.");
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
  width_ = std::lcm(columns, Index(loops_.lanes));
  for (const Term& term : terms) {
    parts_.push_back(pack(term, columns));
    multiply_adds_ += double(parts_.back().offsets.size()) * loops_.lanes * columns / width_;
  }
}

Product::Part Product::pack(const Term& term, Index columns) const {
  const int lanes = loops_.lanes;
  Part part{term.source, term.stride * (width_ / columns), 0, 0, {0}, {}, {}};
  std::vector<double> coefficients;
  for (Index strip = 0; strip < width_; strip += lanes) {
    std::map<Index, std::array<double, 8>> entries;
    for (int lane = 0; lane < lanes; ++lane) {
      const Index row = (strip + lane) / columns, column = (strip + lane) % columns;
      for (size_t k = 0; k < term.offsets.size(); ++k) {
        const double value = term.matrix[k * columns + column];
        if (value != 0) entries[row * term.stride + term.offsets[k]][lane] += value;
      }
    }
    for (const auto& [offset, values] : entries) {
      part.offsets.push_back(offset);
      coefficients.insert(coefficients.end(), values.begin(), values.begin() + lanes);
    }
    part.starts.push_back(part.offsets.size());
  }
  if (!part.offsets.empty()) {
    const auto [lowest, highest] = std::minmax_element(part.offsets.begin(), part.offsets.end());
    part.lowest = *lowest, part.highest = *highest;
  }
  part.coefficients = Buffer(coefficients.size());
  std::copy(coefficients.begin(), coefficients.end(), part.coefficients.data());
  return part;
}

void Product::apply(const double* const* sources, Index first, Index rows, double floor, double* out) const {
  PackedTerm terms[2];
  for (size_t p = 0; p < parts_.size(); ++p) {
    const Part& part = parts_[p];
    terms[p] = {sources[p] + first * part.stride, part.stride, part.starts.data(), part.offsets.data(),
                part.coefficients.data()};
  }
  loops_.multiply(terms, parts_.size(), width_ / loops_.lanes, rows, floor, out);
}

}  // namespace wavecore
