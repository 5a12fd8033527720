#include "operators/solve/stiff_matrix.hpp"

#include <cmath>
#include <stdexcept>

#include "dispatch.hpp"

namespace wavecore {

WAVECORE_DISPATCH(StiffLoops, stiff_loops)

namespace {

void require(bool condition) {
  if (!condition) throw std::invalid_argument("The plan has a bad stiff matrix.");
}

template <class Work>
void each_tile(Team& team, const Domain& domain, const Work& work) {
  const std::vector<Box>& chunks = domain.awake_chunks();
  team.each(chunks.size(), [&](Index index, int) {
    domain.for_each_line(chunks[index], [&](Index at, Index count, Index) {
      for (Index done = 0; done < count; done += kTile) work(at + done, std::min(kTile, count - done));
    });
  });
}

}  // namespace

StiffMatrix::StiffMatrix(const Plan& plan, int unknowns, const std::vector<Position>& positions)
    : loops_(stiff_loops()),
      unknowns_(unknowns),
      length_(plan.n),
      cells_{plan.plane ? plan.plane->nx : plan.n, plan.plane ? plan.plane->ny : 1},
      periodic_{plan.walls[0] == Edge::kPeriodic, plan.plane && plan.plane->walls[0] == Edge::kPeriodic},
      lanes_(plan.plane ? loops_.lanes : 1) {
  std::vector<int> furthest(unknowns), moves(unknowns);
  for (int k = 0; k < unknowns; ++k) row_of({k, k, 0});
  for (const auto& [row, column, direction] : positions) {
    require(row < unknowns && column < unknowns && direction < (plan.plane ? kDirections : 4));
    row_of({row, column, direction});
    furthest[row] = std::max(furthest[row], column);
    if (direction == 0) continue;
    moves[row] = moves[column] = true;
    furthest[column] = std::max(furthest[column], row);
  }
  for (int begin = 0, end = 0; begin < unknowns; begin = end) {
    for (int last = begin; end <= last; ++end) last = std::max(last, furthest[end]);
    require(std::is_sorted(moves.begin() + begin, moves.begin() + end));
    plan_group(begin, std::find(moves.begin() + begin, moves.begin() + end, 1) - moves.begin(), end);
  }
}

// A line passes through cells that are asleep or at sea, where the matrix stays the identity.
int StiffMatrix::add_row(double start) {
  rows_.push_back(memory_.emplace_back(length_).data());
  starts_.push_back(start);
  if (start != 0) std::fill_n(rows_.back(), length_, start);
  return rows_.size() - 1;
}

int StiffMatrix::row_of(Position position) {
  const auto [found, is_new] = entries_.try_emplace(position);
  if (is_new) found->second = add_row(position[0] == position[1] && position[2] == 0);
  return found->second;
}

double* StiffMatrix::entry(Position position) const {
  require(entries_.count(position));
  return rows_[entries_.at(position)];
}

void StiffMatrix::plan_group(int begin, int moving, int end) {
  const auto has = [&](int row, int column) { return entries_.count({row, column, 0}) > 0; };
  const auto at = [&](int row, int column) { return row_of({row, column, 0}); };
  const auto subtract = [&](int row, int column) {
    if (has(row, column))
      sweeps_.back().operations.push_back({Operation::kSubtractProduct, row, at(row, column), column});
  };
  const int flips = add_row(0);
  for (int k = begin; k < moving; ++k) {
    elimination_.push_back({k == end - 1 ? Operation::kInvertLast : Operation::kInvert, at(k, k), flips, 0});
    for (int i = k + 1; i < end; ++i) {
      if (!has(i, k)) continue;
      elimination_.push_back({Operation::kMultiply, at(i, k), at(k, k), 0});
      for (int j = k + 1; j < end; ++j) {
        if (has(k, j)) elimination_.push_back({Operation::kSubtractProduct, at(i, j), at(i, k), at(k, j)});
      }
    }
  }
  for (int i = begin; i < end; ++i) {
    for (int k = 0; k < std::min(i, moving); ++k) subtract(i, k);
  }
  if (moving < end) plan_lines(moving, end, flips);
  for (int k = moving - 1; k >= begin; --k) {
    for (int j = k + 1; j < end; ++j) subtract(k, j);
    sweeps_.back().operations.push_back({Operation::kMultiply, k, at(k, k), 0});
  }
}

void StiffMatrix::plan_lines(int begin, int end, int flips) {
  Sweep& sweep = sweeps_.back();
  sweep.first = begin;
  sweep.axes.resize(lanes_ > 1 ? 2 : 1);
  for (int number = 0; number < int(sweep.axes.size()); ++number) {
    Axis& axis = sweep.axes[number];
    LineSystem& system = axis.system = {end - begin, false, nullptr, 0, 0, rows_[flips]};
    for (const int direction : {0, 3 * number + 1, 3 * number + 2, 3 * number + 3}) {
      const int side = direction ? direction - 3 * number - 2 : 0;
      for (int i = begin; i < end; ++i) {
        for (int j = begin; j < end; ++j) {
          if (!entries_.count({i, j, direction})) continue;
          axis.couplings.push_back({entry({i, j, direction}), i - begin, j - begin, side});
          system.crossed |= side != 0 && i != j;
        }
      }
      if (number == 1 && direction == 0) system.factors = axis.couplings.size();
    }
    system.couplings = axis.couplings.data(), system.count = axis.couplings.size();
    const Blocks blocks = blocks_of(system, cells_[number], periodic_[number]);
    axis.bundle_size = blocks.count * blocks.stride() * lanes_;
    axis.factors = Buffer(axis.bundle_size * ceil_div(cells_[1 - number], lanes_));
    scratch_size_ = std::max(scratch_size_, blocks.size * (blocks.count + 3) * lanes_);
  }
  sweeps_.emplace_back();
}

// Each bundle runs from its first awake cell to its last.
void StiffMatrix::find_bundles(const Domain& domain) {
  for (const int axis : {0, 1}) {
    if (axis == 1 && lanes_ == 1) break;
    std::vector<Span> spans(ceil_div(cells_[1 - axis], lanes_), {cells_[axis], 0});
    for (const Box box : domain.awake_chunks()) {
      const Span along = axis ? box.y : box.x, across = axis ? box.x : box.y;
      for (Index k = across.begin / lanes_; k * lanes_ < across.end; ++k)
        spans[k] = {std::min(spans[k].begin, along.begin), std::max(spans[k].end, along.end)};
    }
    const Index along = axis ? domain.pitch : 1, across = lanes_ == 1 ? 0 : axis ? 1 : domain.pitch;
    bundles_[axis].clear();
    for (Index k = 0; k < Index(spans.size()); ++k) {
      const int lines = std::min<Index>(lanes_, cells_[1 - axis] - k * lanes_);
      bundles_[axis].push_back({spans[k].begin * along + k * lanes_ * across, along, across, spans[k].size(),
                                lines, periodic_[axis] && spans[k].size() == cells_[axis]});
    }
  }
}

// On a map, a failed step leaves NaN along whole lines, even in the cells that no later step fills again.
void StiffMatrix::forget_failure() {
  bool failed = false;
  for (const Bundle& bundle : bundles_[1]) {
    for (const double* row : solutions_.back()) {
      for (int line = 0; line < bundle.lines && bundle.length > 0; ++line)
        failed |= !std::isfinite(row[bundle.first + line]);
    }
  }
  for (std::size_t number = 0; failed && number < solutions_.size(); ++number) {
    for (double* row : solutions_[number]) std::fill_n(row, length_, 0.0);
  }
}

template <class Work>
void StiffMatrix::each_bundle(Team& team, Axis& axis, int number, const Work& work) {
  team.each(bundles_[number].size(), [&](Index index, int thread) {
    const Bundle& bundle = bundles_[number][index];
    if (bundle.length > 0)
      work(bundle, axis.factors.data() + index * axis.bundle_size, scratch_[thread].data());
  });
}

void StiffMatrix::run(const std::vector<Operation>& operations, double* const* rows, Index at,
                      Index count) const {
  for (const auto& [kind, out, a, b] : operations) {
    if (kind == Operation::kSubtractProduct) {
      loops_.subtract_product(rows_[a] + at, rows[b] + at, count, rows[out] + at);
    } else if (kind == Operation::kMultiply) {
      loops_.multiply(rows_[a] + at, count, rows[out] + at);
    } else {
      loops_.invert(kind == Operation::kInvertLast, count, rows[out] + at, rows_[a] + at);
    }
  }
}

void StiffMatrix::factorise(Team& team, const Fields& fields, const std::vector<Term>& terms,
                            std::size_t threads) {
  while (scratch_.size() < threads) scratch_.emplace_back(scratch_size_);
  each_tile(team, *fields.domain, [&](Index at, Index count) {
    for (std::size_t k = 0; k < rows_.size(); ++k)
      std::fill_n(rows_[k] + at, round_up(count, kGrain), starts_[k]);
    for (const Term& term : terms) loops_.add_finite(term.scale, term.values + at, count, term.entry + at);
    run(elimination_, rows_.data(), at, count);
  });
  if (sweeps_.size() == 1) return;
  if (!solutions_.empty()) forget_failure();
  find_bundles(*fields.domain);
  for (Sweep& sweep : sweeps_) {
    for (std::size_t number = 0; number < sweep.axes.size(); ++number) {
      Axis& axis = sweep.axes[number];
      each_bundle(team, axis, number, [&](const Bundle& bundle, double* factors, double* scratch) {
        loops_.factorise(axis.system, bundle, factors, scratch);
      });
    }
  }
}

void StiffMatrix::solve(Team& team, const Fields& fields, double* const* rows, const TileWork& fill,
                        const TileWork& use) {
  for (Sweep& sweep : sweeps_) {
    const bool first = &sweep == &sweeps_.front(), last = &sweep == &sweeps_.back();
    if (first || last || !sweep.operations.empty()) {
      each_tile(team, *fields.domain, [&](Index at, Index count) {
        if (first) fill(at, count);
        run(sweep.operations, rows, at, count);
        if (last) use(at, count);
      });
    }
    for (std::size_t number = 0; number < sweep.axes.size(); ++number) {
      Axis& axis = sweep.axes[number];
      each_bundle(team, axis, number, [&](const Bundle& bundle, double* factors, double* scratch) {
        loops_.solve(axis.system, bundle, factors, rows + sweep.first, scratch);
      });
    }
  }
}

double* const* StiffMatrix::solution(std::size_t number) {
  while (solutions_.size() <= number) {
    std::vector<double*> rows;
    for (int k = 0; k < unknowns_; ++k) rows.push_back(memory_.emplace_back(length_).data());
    solutions_.push_back(rows);
  }
  return solutions_[number].data();
}

}  // namespace wavecore
