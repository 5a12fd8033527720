// What enters through the two walls of a line during an implicit solve.
//
// The solve takes both walls as closed. An amount that enters an end cell then spreads in a known way, so the
// values in the end cells are linear in the amounts. The amounts in turn are formulas in those values, of all
// fields, and Newton's method solves this small system.
#pragma once

#include <vector>

#include "program/worker.hpp"

namespace wavecore {

// An operand with inflows has these scalars: the solve's own, the slot from which formulas read its end cell,
// its field, and then the slot of each operand that its inflows depend on. Its formulas are the amounts at
// the left and the right, and then their slopes by each of those operands, in pairs likewise.
inline bool has_inflows(const Operand& operand) { return operand.scalars.size() > 1; }

class Inflows {
 public:
  // Throws std::invalid_argument.
  Inflows(const Plan& plan, const std::vector<Operand>& operands);

  // Gives an operand's ratio of decay over `cells` cells, and its two end values between closed walls.
  void set_closed(std::size_t operand, double ratio, Index cells, double left, double right);

  // `ends` are the end cells, or -1 where the cells beside a wall sleep. With no solution, amounts are NaN.
  void solve(Fields& fields, Worker& worker, std::array<Index, 2> ends);

  double amount(std::size_t operand, int side) const { return unknowns_[first_[operand] + side].amount; }

 private:
  struct Unknown {
    const Operand* operand;
    int field;
    std::vector<std::size_t> reads;  // the unknown at the same wall for each slope
    double closed = 0;               // the end value with no inflow
    double near = 0, far = 0;        // its rise for a unit that enters at this wall, and at the other
    double amount = 0, trial = 0, last_trial = 0;
    double limit = 0;  // of a step from one trial to the next
  };

  // The two unknowns of an operand are neighbours, so k ^ 1 is the other wall's.
  double end_value(std::size_t k) const {
    const Unknown& own = unknowns_[k];
    return own.closed + own.near * own.amount + own.far * unknowns_[k ^ 1].amount;
  }
  bool linearise(Fields& fields, Worker& worker, std::array<Index, 2> ends);
  void eliminate();

  std::vector<std::size_t> first_;  // for each operand with inflows, its unknown at the left
  std::vector<Unknown> unknowns_;
  std::vector<std::vector<double>> system_;  // each row ends in its right side
};

}  // namespace wavecore
