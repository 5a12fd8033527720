// Finds the modes that grow, from the Jacobian with its coefficients frozen at a few cells.
//
// An operand's input is a row of values. Four scalars follow for each term that has these values: its scale,
// and its row, column and direction, as in a StiffMatrix. Terms of direction 0 are the Jacobian on a uniform
// state. Any other multiplies the difference between a neighbour and the cell.
#pragma once

#include <array>

#include "operators/grid_operator.hpp"
#include "operators/solve/eigenvalues.hpp"

namespace wavecore {

struct Modes {
  // The largest real part among some eigenvalues, and their largest size.
  struct Rates {
    double growth = 0, pace = 0;
  };

  std::array<Rates, 2> growing;  // those that grow faster than they turn, and the others that grow
  double frequency = 0;          // the highest in a uniform mode, even one that decays
};

class StiffModes final : public GridOperator {
 public:
  StiffModes(const Plan& plan, const std::vector<Operand>& operands);

  Index reach(const Fields&) const override { return 0; }
  void apply(Team& team, Fields& fields, Workers& workers) override;

  bool wanted = false;  // otherwise `apply` does nothing
  Modes found;

 private:
  struct Term {
    int values, scale, entry, direction;
  };
  using Sample = std::vector<double>;  // the value of each term at one cell

  std::vector<Index> cells(const Fields& fields) const;
  std::vector<Sample> samples(const Fields& fields) const;
  double assemble(const Sample& sample, int axis, double angle);
  bool may_outgrow(double growth);
  void note(Complex mode);
  void search_waves(const Sample& sample, int axis, Index length, Complex& fastest);

  const int size_;
  std::vector<int> rows_;
  std::vector<Term> terms_;
  std::array<bool, 2> moves_{};  // along each axis
  std::vector<Complex> matrix_;
  std::vector<double> bounds_;
  double allowance_ = 0;  // how many more matrices may be solved
};

// A program's survey, which only the stiff scheme has, or null.
StiffModes* survey_in(const Program& program);

}  // namespace wavecore
