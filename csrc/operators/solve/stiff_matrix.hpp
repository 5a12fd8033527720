// The matrix of an implicit step, which couples the unknowns at a cell to each other and to those beside it.
//
// The unknowns come in groups, each of which reads only itself and earlier groups. A group's last unknowns
// are those that move. The others are eliminated first, cell by cell, by a sparse LU factorisation in vector
// loops. That leaves a block-tridiagonal system for the moving ones.
//
// On a map it leaves B + X + Y, with B at the cell itself and X and Y along the axes. That is replaced by
// (B + X) B^-1 (B + Y), which needs only lines. Its error X B^-1 Y stays small however fast the reactions in
// B are, and it keeps whatever total the exact matrix keeps.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <vector>

#include "operators/solve/stiff_loops.hpp"
#include "program/fields.hpp"
#include "team.hpp"

namespace wavecore {

class StiffMatrix {
 public:
  // A row, a column and a direction. Direction 0 is the cell itself. Directions 1 to 3 are the cell before,
  // the cell and the cell after in a derivative along x, and 4 to 6 are those along y.
  using Position = std::array<int, 3>;
  static constexpr int kDirections = 7;

  // The matrix is the identity plus a sum of these.
  struct Term {
    double* entry;
    const double* values;
    double scale;
  };

  // Work on `count` cells from index `at` of a row.
  using TileWork = std::function<void(Index at, Index count)>;

  // Throws std::invalid_argument if the unknowns are not in the order above.
  StiffMatrix(const Plan& plan, int unknowns, const std::vector<Position>& positions);

  int unknowns() const { return unknowns_; }

  // Throws std::invalid_argument if the matrix has no such entry.
  double* entry(Position position) const;

  // Where a group's determinant is negative, a mode grows so fast that the step would damp it. The factors
  // are NaN there, so the step is rejected.
  void factorise(Team& team, const Fields& fields, const std::vector<Term>& terms, std::size_t threads);

  // Solves in place, on the rows of one of the `solution`s. `fill` writes the right side there, and `use`
  // reads the result, each while its tile is in cache.
  void solve(Team& team, const Fields& fields, double* const* rows, const TileWork& fill,
             const TileWork& use);

  // A row for each unknown, which keeps its values until it is solved for again.
  double* const* solution(std::size_t number);

 private:
  // The instructions that work cell by cell. In a solve, `out` and `b` are unknowns, and otherwise rows.
  struct Operation {
    enum Kind { kMultiply, kSubtractProduct, kInvert, kInvertLast } kind;
    int out, a, b;
  };

  struct Axis {
    std::vector<Coupling> couplings;
    LineSystem system;
    Buffer factors;
    Index bundle_size;  // in `factors`
  };

  // Operations, and then the lines of the moving unknowns from `first` on, if there are `axes`.
  struct Sweep {
    std::vector<Operation> operations;
    int first = 0;
    std::vector<Axis> axes;
  };

  int add_row(double start);
  int row_of(Position position);
  void plan_group(int begin, int moving, int end);
  void plan_lines(int begin, int end, int flips);
  void find_bundles(const Domain& domain);
  void forget_failure();
  void run(const std::vector<Operation>& operations, double* const* rows, Index at, Index count) const;
  template <class Work>
  void each_bundle(Team& team, Axis& axis, int number, const Work& work);

  const StiffLoops& loops_;
  const int unknowns_;
  const Index length_;
  const std::array<Index, 2> cells_;  // along each axis
  const std::array<bool, 2> periodic_;
  const int lanes_;

  std::map<Position, int> entries_;
  std::vector<Buffer> memory_, scratch_;
  std::vector<double*> rows_;
  std::vector<double> starts_;  // the value of each row before any term is added
  std::vector<std::vector<double*>> solutions_;
  std::vector<Operation> elimination_;
  std::vector<Sweep> sweeps_{1};
  std::array<std::vector<Bundle>, 2> bundles_;
  Index scratch_size_ = 0;
};

}  // namespace wavecore
