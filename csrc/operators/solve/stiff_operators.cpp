// The grid operators that factorise a StiffMatrix and solve with it. A plan has one such matrix, and the
// scalars that number its unknowns are constants.
#include <cmath>
#include <stdexcept>

#include "operators/grid_operator.hpp"
#include "operators/solve/stiff_matrix.hpp"

namespace wavecore {
namespace {

// A tail underflows within 745 e-folds. The rest allows for the powers of distance that several solves add.
constexpr double kEfolds = 800;

void require(bool condition) {
  if (!condition) throw std::invalid_argument("The plan has a bad operand of a stiff solve.");
}

int whole_number(const Plan& plan, int slot, int limit) {
  const double value = plan.scalars[slot];
  require(0 <= value && value < limit && value == std::floor(value));
  return int(value);
}

// An operand's input is a row of values. Its first scalar bounds the entries that link cells at rest. Four
// more follow for each term that has these values: its scale, and its position.
class Factorise final : public GridOperator {
 public:
  Factorise(const Plan& plan, const std::vector<Operand>& operands, std::shared_ptr<StiffMatrix> existing)
      : matrix(existing) {
    std::vector<StiffMatrix::Position> positions;
    for (const Operand& operand : operands) {
      require(operand.scalars.size() % 4 == 1);
      link_ = operand.scalars[0];
      for (std::size_t k = 1; k < operand.scalars.size(); k += 4) {
        const int* slots = &operand.scalars[k];
        positions.push_back({whole_number(plan, slots[1], plan.fields),
                             whole_number(plan, slots[2], plan.fields),
                             whole_number(plan, slots[3], StiffMatrix::kDirections)});
        sources_.push_back({operand.row, slots[0]});
      }
    }
    if (!matrix) matrix = std::make_shared<StiffMatrix>(plan, plan.fields, positions);
    for (const auto& position : positions) terms_.push_back({matrix->entry(position), nullptr, 0});
  }

  // A solve's tail falls by a fixed ratio from cell to cell. Growth lengthens it, so the link counts twice.
  Index reach(const Fields& fields) const override {
    const double link = 2 * fields.scalars[link_], all = double(fields.plan.n);
    if (link == 0) return 0;
    const double cells = kEfolds / (2 * std::asinh(0.5 / std::sqrt(link)));
    return Index(cells < all ? cells + kGrain : all);
  }

  void apply(Team& team, Fields& fields, Workers& workers) override {
    for (std::size_t k = 0; k < terms_.size(); ++k)
      terms_[k].values = fields.rows[sources_[k].row], terms_[k].scale = fields.scalars[sources_[k].scale];
    matrix->factorise(team, fields, terms_, workers.size());
  }

  std::shared_ptr<StiffMatrix> matrix;

 private:
  struct Source {
    int row, scale;
  };
  std::vector<Source> sources_;
  std::vector<StiffMatrix::Term> terms_;
  int link_ = 0;
};

// An operand's first two scalars are a field and its unknown. A field may lack an operand if no other reads
// it. With no further scalars, the output is the solution for the input.
//
// Otherwise this is solve number n of a step, and 2 n + 2 weights follow, which are the same for all fields.
// The right side is the weighted sum of the n earlier solutions and the input. The output is the state plus
// the weighted sum of the solutions, this one included.
class Solve final : public GridOperator {
 public:
  Solve(const Plan& plan, const std::vector<Operand>& operands, std::shared_ptr<StiffMatrix> matrix)
      : loops_(stiff_loops()), matrix_(matrix), outputs_(plan.fields, -1), fields_(plan.fields) {
    require(matrix && !operands.empty());
    for (const Operand& operand : operands) {
      require(operand.scalars.size() >= 2 && operand.scalars.size() % 2 == 0);
      const int unknown = whole_number(plan, operand.scalars[1], plan.fields);
      require(outputs_[unknown] < 0);
      unknowns_.push_back(unknown);
      outputs_[unknown] = operand.row, fields_[unknown] = whole_number(plan, operand.scalars[0], plan.fields);
    }
    slots_.assign(operands[0].scalars.begin() + 2, operands[0].scalars.end());
    terms_ = std::max<int>(slots_.size() / 2, 1);
    weights_.assign(2 * terms_, 1.0);
    for (int number = 0; number < terms_; ++number) matrix->solution(number);
    for (int k = 0; k < plan.fields; ++k) {
      for (int number = 0; number < terms_; ++number) solutions_.push_back(matrix->solution(number)[k]);
    }
    inputs_ = solutions_;
  }

  Index reach(const Fields&) const override { return 0; }

  void apply(Team& team, Fields& fields, Workers&) override {
    for (std::size_t k = 0; k < slots_.size(); ++k) weights_[k] = fields.scalars[slots_[k]];
    for (int k : unknowns_) inputs_[(k + 1) * terms_ - 1] = fields.rows[outputs_[k]];
    double* const* rows = matrix_->solution(terms_ - 1);
    const auto fill = [&](Index at, Index cells) {
      for (int k : unknowns_)
        loops_.weigh(&inputs_[k * terms_], &weights_[0], terms_, at, nullptr, cells, rows[k] + at);
    };
    const auto use = [&](Index at, Index cells) {
      for (int k : unknowns_) {
        const double* state = slots_.empty() ? nullptr : fields.row(0, fields_[k]) + at;
        loops_.weigh(&solutions_[k * terms_], &weights_[terms_], terms_, at, state, cells,
                     fields.rows[outputs_[k]] + at);
      }
    };
    matrix_->solve(team, fields, rows, fill, use);
  }

 private:
  const StiffLoops& loops_;
  const std::shared_ptr<StiffMatrix> matrix_;
  std::vector<int> outputs_, fields_;  // by unknown
  std::vector<int> unknowns_, slots_;
  int terms_;
  std::vector<double> weights_;
  std::vector<const double*> inputs_, solutions_;  // by unknown, and then by term
};

// The matrix of the operators that have been made so far, or null.
std::shared_ptr<StiffMatrix> matrix_of(const Plan& plan) {
  for (const Program& program : plan.programs) {
    for (const Phase& phase : program.phases) {
      const auto* whole = std::get_if<OperatorPhase>(&phase);
      if (const auto* found = whole ? dynamic_cast<const Factorise*>(whole->instance.get()) : nullptr)
        return found->matrix;
    }
  }
  return nullptr;
}

}  // namespace

std::shared_ptr<GridOperator> make_stiff_factorise(const Plan& plan, const std::vector<Operand>& operands) {
  return std::make_shared<Factorise>(plan, operands, matrix_of(plan));
}

std::shared_ptr<GridOperator> make_stiff_solve(const Plan& plan, const std::vector<Operand>& operands) {
  return std::make_shared<Solve>(plan, operands, matrix_of(plan));
}

}  // namespace wavecore
