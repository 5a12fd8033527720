// Everything that the threads of a phase share: the domain, the rows and the scalars.
#pragma once

#include <algorithm>
#include <vector>

#include "buffer.hpp"
#include "domain/domain.hpp"
#include "operators/convolution/whole_row.hpp"
#include "program/plan.hpp"

namespace wavecore {

// Rows a power of two apart would compete for the same sets of the cache.
inline Index row_stride(Index count) {
  const Index stride = round_up(count, kGrain) + kSlack;
  return stride < 512 ? stride : round_up(stride, 512) + 72;
}

// A lookup at one time: a weighted sum of records, and of the expression's value in the stage itself.
struct LookupSum {
  std::vector<const double*> rows;
  std::vector<double> weights;
  double present = 0;  // the weight of the stage's own value
};

struct Fields {
  explicit Fields(const Plan& plan)
      : plan(plan),
        stride(row_stride(plan.n)),
        rows(plan.rows()),
        domain(make_domain(plan)),
        scalars(plan.scalars),
        lookup_sums(plan.lookups.size()),
        memory_(stride * plan.rows()) {
    for (int row = 0; row < plan.rows(); ++row) rows[row] = memory_.data() + row * stride;
    for (int convolver : plan.whole_rows) {
      if (plan.plane) {
        levels.emplace_back(plan.plane->convolvers[convolver]->levels_size());
      } else {
        whole_rows.emplace_back(*plan.convolvers[convolver], plan.n);
      }
    }
  }

  double* row(int bank, int field) const { return rows[bank * plan.fields + field]; }
  double*& record_row(int store) { return rows[plan.banks.size() * plan.fields + store]; }

  // A row that any grid operator may use while it runs. It starts as zeros.
  double* spare_row(std::size_t index) {
    while (spare_.size() <= index) spare_.emplace_back(plan.n);
    return spare_[index].data();
  }

  void rotate_banks() {
    double* starts[kMostBanks];
    for (std::size_t bank = 0; bank < plan.banks.size(); ++bank)
      starts[bank] = row(plan.banks[bank].source, 0);
    for (std::size_t bank = 0; bank < plan.banks.size(); ++bank) {
      for (int field = 0; field < plan.fields; ++field) {
        rows[bank * plan.fields + field] = starts[bank] + field * stride;
      }
    }
  }

  const Plan& plan;
  const Index stride;
  std::vector<double*> rows;
  const std::unique_ptr<Domain> domain;
  std::vector<double> scalars;
  std::vector<LookupSum> lookup_sums;
  // What the threads gather together for a convolution: on a line, and on a map.
  std::vector<WholeRow> whole_rows;
  std::vector<Buffer> levels;
  std::vector<bool> gathered;  // whether each of the levels holds the sleeping cells' part

 private:
  Buffer memory_;
  std::vector<Buffer> spare_;
};

}  // namespace wavecore
