#include "operators/solve/eigenvalues.hpp"

#include <cmath>

namespace wavecore {
namespace {

constexpr double kRounding = 0x1p-52;
constexpr int kMostSweeps = 60;  // of balancing, or for one eigenvalue. Each usually takes a few
constexpr int kStuck = 10;       // after this many sweeps, another shift breaks a cycle

double size_of(Complex z) { return std::abs(z.real()) + std::abs(z.imag()); }

struct Square {
  Complex* data;
  int size;

  Complex& operator()(int row, int column) const { return data[row * size + column]; }
};

// Scales each unknown until its row and its column are about as large. If either is empty, its diagonal entry
// is an eigenvalue, and the other can be emptied too.
void balance(Square a) {
  bool changed = true;
  for (int sweep = 0; changed && sweep < kMostSweeps; ++sweep) {
    changed = false;
    for (int k = 0; k < a.size; ++k) {
      double row = 0, column = 0;
      for (int j = 0; j < a.size; ++j) {
        if (j != k) row += size_of(a(k, j)), column += size_of(a(j, k));
      }
      if (row <= 4 * column && column <= 4 * row) continue;
      const double scale = row > 0 && column > 0 ? std::sqrt(row) / std::sqrt(column) : 0;
      for (int j = 0; j < a.size; ++j) {
        if (j != k) a(j, k) *= scale, a(k, j) *= scale > 0 ? 1 / scale : 0;
      }
      changed = true;
    }
  }
}

// Givens's rotation of unknowns k and k + 1, which takes the pair (x, y) to a multiple of (1, 0). It acts
// within the block from `begin` to `end`.
void rotate(Square a, int k, Complex x, Complex y, int begin, int end) {
  if (y == 0.0) return;
  const double unit = 1 / (size_of(x) + size_of(y));
  x *= unit, y *= unit;
  const double inverse = 1 / std::sqrt(std::norm(x) + std::norm(y));
  const Complex c = x * inverse, s = y * inverse;
  for (int j = begin; j < end; ++j) {
    const Complex upper = a(k, j), lower = a(k + 1, j);
    a(k, j) = std::conj(c) * upper + std::conj(s) * lower, a(k + 1, j) = c * lower - s * upper;
  }
  for (int i = begin; i < end; ++i) {
    const Complex left = a(i, k), right = a(i, k + 1);
    a(i, k) = left * c + right * s, a(i, k + 1) = right * std::conj(c) - left * std::conj(s);
  }
}

// Wilkinson's shift: the eigenvalue of the two rows up to `last` that is nearer their last entry.
Complex shift(Square a, int last) {
  const Complex half = 0.5 * (a(last - 1, last - 1) - a(last, last));
  const Complex product = a(last - 1, last) * a(last, last - 1), root = std::sqrt(half * half + product);
  const Complex larger = size_of(half + root) > size_of(half - root) ? half + root : half - root;
  return larger == 0.0 ? a(last, last) : a(last, last) - product / larger;
}

}  // namespace

// The shifted QR algorithm, on the matrix in Hessenberg's form.
std::vector<Complex> eigenvalues(std::vector<Complex>& matrix, int size) {
  const Square a{matrix.data(), size};
  balance(a);
  for (int column = 0; column + 2 < size; ++column) {
    for (int k = size - 2; k > column; --k) rotate(a, k, a(k, column), a(k + 1, column), 0, size);
  }
  const auto is_split = [&](int k) {
    return size_of(a(k, k - 1)) <= kRounding * (size_of(a(k, k)) + size_of(a(k - 1, k - 1)));
  };
  std::vector<Complex> found;
  found.reserve(size);
  for (int last = size - 1, sweeps = 0; last >= 0 && sweeps < kMostSweeps;) {
    int begin = last;
    while (begin > 0 && !is_split(begin)) --begin;
    if (begin == last) {
      found.push_back(a(last, last));
      --last, sweeps = 0;
      continue;
    }
    const Complex guess = ++sweeps % kStuck ? shift(a, last) : a(last, last) + size_of(a(last, last - 1));
    rotate(a, begin, a(begin, begin) - guess, a(begin + 1, begin), begin, last + 1);
    for (int k = begin + 1; k < last; ++k) rotate(a, k, a(k, k - 1), a(k + 1, k - 1), begin, last + 1);
  }
  return found;
}

}  // namespace wavecore
