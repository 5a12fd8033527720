#include "operators/solve/inflows.hpp"

#include <cmath>
#include <map>
#include <stdexcept>

namespace wavecore {
namespace {

enum Scalar { kSlot = 1, kField, kFirstRead };

constexpr int kFreeTrials = 12;  // before steps are limited
constexpr int kMostTrials = 100;
constexpr double kSettled = 1e-9;  // of an end value. Newton's method leaves about the square of this

void require(bool holds) {
  if (!holds) throw std::invalid_argument("The inflows of an implicit solve do not fit its operands.");
}

}  // namespace

Inflows::Inflows(const Plan& plan, const std::vector<Operand>& operands) {
  std::map<int, std::size_t> by_slot;
  for (const Operand& operand : operands) {
    first_.push_back(unknowns_.size());
    if (!has_inflows(operand)) continue;
    require(operand.scalars.size() >= kFirstRead &&
            operand.formulas.size() == 2 * (1 + operand.scalars.size() - kFirstRead));
    const double field = plan.scalars[operand.scalars[kField]];
    require(0 <= field && field < plan.fields && plan.walls[0] == Edge::kNoFlux &&
            plan.walls[1] == Edge::kNoFlux);
    by_slot[operand.scalars[kSlot]] = unknowns_.size();
    unknowns_.insert(unknowns_.end(), 2, Unknown{&operand, int(field), {}});
  }
  for (std::size_t k = 0; k < unknowns_.size(); ++k) {
    const std::vector<int>& scalars = unknowns_[k].operand->scalars;
    for (std::size_t index = kFirstRead; index < scalars.size(); ++index) {
      require(by_slot.count(scalars[index]));
      unknowns_[k].reads.push_back(by_slot[scalars[index]] + k % 2);
    }
  }
  system_.assign(unknowns_.size(), std::vector<double>(unknowns_.size() + 1));
}

void Inflows::set_closed(std::size_t operand, double ratio, Index cells, double left, double right) {
  // The sums of an amount's decay and of all its mirror images.
  const double short_of_across = std::pow(ratio, cells - 1);
  const double gain = (1 - ratio) / -std::expm1(2 * cells * std::log(ratio));
  for (int side : {0, 1}) {
    Unknown& each = unknowns_[first_[operand] + side];
    each.closed = side ? right : left;
    each.near = gain * (1 + short_of_across * short_of_across * ratio);
    each.far = gain * short_of_across * (1 + ratio);
  }
}

void Inflows::solve(Fields& fields, Worker& worker, std::array<Index, 2> ends) {
  // The closed values may be far from any that the formulas are meant for, so the state is the first trial.
  for (std::size_t k = 0; k < unknowns_.size(); ++k) {
    Unknown& each = unknowns_[k];
    each.amount = 0, each.limit = INFINITY;
    each.trial = each.last_trial = ends[k % 2] < 0 ? each.closed : fields.row(0, each.field)[ends[k % 2]];
  }
  double change = INFINITY, largest = 0;
  for (int count = 0; count < kMostTrials; ++count) {
    if (!linearise(fields, worker, ends)) {
      for (Unknown& each : unknowns_) each.trial = 0.5 * (each.trial + each.last_trial);
      change = INFINITY;
      continue;
    }
    eliminate();
    for (std::size_t k = 0; k < unknowns_.size(); ++k) unknowns_[k].amount += system_[k].back();
    bool settled = true;
    change = largest = 0;
    for (std::size_t k = 0; k < unknowns_.size(); ++k) {
      Unknown& each = unknowns_[k];
      const double end = end_value(k), step = end - each.trial, last_step = each.trial - each.last_trial;
      const double moved = std::abs(step), size = std::abs(end) + std::abs(each.closed);
      // Under a thermostat the trials leap from on to off and back for ever, so each turn halves the step.
      if (count >= kFreeTrials && step * last_step < 0 && moved > kSettled * size)
        each.limit = 0.5 * std::abs(last_step);
      each.last_trial = each.trial;
      each.trial = moved > each.limit ? each.trial + std::copysign(each.limit, step) : end;
      if (count % kFreeTrials == 0) each.limit *= 4;  // another unknown may have moved its root away
      settled &= moved <= kSettled * size;
      change += moved, largest += size;
    }
    if (settled) return;
  }
  // A field that is all but 0 may go on changing by the rounding of the others.
  if (change <= kSettled * largest) return;
  for (Unknown& each : unknowns_) each.amount = NAN;
}

// Writes the equations for the changes of the amounts. Returns whether they are finite.
bool Inflows::linearise(Fields& fields, Worker& worker, std::array<Index, 2> ends) {
  bool finite = true;
  for (int side : {0, 1}) {
    for (std::size_t k = side; k < unknowns_.size(); k += 2)
      fields.scalars[unknowns_[k].operand->scalars[kSlot]] = unknowns_[k].trial;
    for (std::size_t k = side; k < unknowns_.size(); k += 2) {
      const Unknown& each = unknowns_[k];
      std::vector<double>& row = system_[k];
      std::fill(row.begin(), row.end(), 0.0);
      row[k] = 1;
      if (ends[side] < 0) continue;
      const auto formula = [&](std::size_t pair) {
        double value;
        worker.evaluate(each.operand->formulas[2 * pair + side], {ends[side], ends[side] + 1}, 0, &value);
        return value;
      };
      row.back() = formula(0) - each.amount;
      for (std::size_t index = 0; index < each.reads.size(); ++index) {
        const std::size_t other = each.reads[index];
        const double slope = formula(1 + index);
        row[other] -= slope * unknowns_[other].near, row[other ^ 1] -= slope * unknowns_[other].far;
        row.back() += slope * (end_value(other) - unknowns_[other].trial);
      }
      finite &= std::isfinite(row.back());
    }
  }
  return finite;
}

// Gauss-Jordan elimination with partial pivoting, which leaves the solution in the right sides.
void Inflows::eliminate() {
  for (std::size_t k = 0; k < system_.size(); ++k) {
    const auto is_smaller = [k](const auto& a, const auto& b) { return std::abs(a[k]) < std::abs(b[k]); };
    system_[k].swap(*std::max_element(system_.begin() + k, system_.end(), is_smaller));
    std::vector<double>& pivot = system_[k];
    for (std::size_t column = pivot.size() - 1; column > k; --column) pivot[column] /= pivot[k];
    for (std::vector<double>& row : system_) {
      if (&row == &pivot || row[k] == 0) continue;
      for (std::size_t column = k + 1; column < row.size(); ++column) row[column] -= row[k] * pivot[column];
    }
  }
}

}  // namespace wavecore
