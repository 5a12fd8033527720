#include "operators/solve/stiff_modes.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace wavecore {
namespace {

constexpr double kPi = 3.141592653589793, kGolden = 0.6180339887498949;
constexpr double kNoise = 32 * 0x1p-52;   // of the fastest rate: growth below it may be rounding
constexpr double kInfiniteSlope = 1e150;  // as of a root at 0. The step's own matrix leaves it out too
constexpr double kAlike = 1e-3;           // cells whose terms all agree to this share count as one

// Cells that are spread over the land, and the most tries at finding them.
constexpr int kSpread = 8, kMostTries = 128;

// A survey solves about this many matrices, over the cube of their size. That takes a few milliseconds.
constexpr double kWork = 2e5;

// Wavenumbers are tried this factor apart, and then around each peak of growth with the factor's root, and so
// on. Just past Turing's bifurcation, only a narrow band of them grows.
constexpr double kWaveRatio = 1.5;
constexpr int kRefinements = 3;

void require(bool condition) {
  if (!condition) throw std::invalid_argument("The plan has a bad operand of a survey of modes.");
}

bool is_alike(double a, double b) { return std::abs(a - b) <= kAlike * std::abs(a); }

}  // namespace

StiffModes::StiffModes(const Plan& plan, const std::vector<Operand>& operands) : size_(plan.fields) {
  const auto whole = [&](int slot, int limit) {
    require(0 <= plan.scalars[slot] && plan.scalars[slot] < limit);
    return int(plan.scalars[slot]);
  };
  for (const Operand& operand : operands) {
    require(operand.scalars.size() % 4 == 0);
    rows_.push_back(operand.row);
    for (std::size_t k = 0; k < operand.scalars.size(); k += 4) {
      const int* slots = &operand.scalars[k];
      const int direction = whole(slots[3], plan.plane ? 7 : 4);
      terms_.push_back(
          {operand.row, slots[0], whole(slots[1], size_) * size_ + whole(slots[2], size_), direction});
      if (direction > 0) moves_[(direction - 1) / 3] = true;
    }
  }
}

// Some that are spread out, and those where a row of values is least or greatest, as in a small patch.
std::vector<Index> StiffModes::cells(const Fields& fields) const {
  const Domain& domain = *fields.domain;
  const std::vector<Box>& chunks = domain.awake_chunks();
  std::vector<Index> spread, found;
  if (chunks.empty()) return found;
  for (int k = 0; k < kMostTries && spread.size() < kSpread; ++k) {
    const double place = std::fmod(0.5 + k * kGolden, 1.0) * chunks.size();
    const Box box = chunks[Index(place)];
    const Index x = box.x.begin + Index((place - Index(place)) * box.x.size());
    const Index cell = x + domain.pitch * (box.y.begin + Index(std::fmod(k * kPi, 1.0) * box.y.size()));
    // Every row is 0 at sea.
    if (std::any_of(rows_.begin(), rows_.end(), [&](int row) { return fields.rows[row][cell] != 0; }))
      spread.push_back(cell);
  }
  // The first is the one that a large model can afford.
  if (!spread.empty()) found.push_back(spread[0]);
  for (const int row : rows_) {
    const double* values = fields.rows[row];
    double least = kInfiniteSlope, most = -kInfiniteSlope;
    Index lowest = -1, highest = -1;
    for (const Box box : chunks) {
      domain.for_each_line(box, [&](Index at, Index count, Index) {
        for (Index cell = at; cell < at + count; ++cell) {
          if (values[cell] < least) least = values[cell], lowest = cell;
          if (values[cell] > most) most = values[cell], highest = cell;
        }
      });
    }
    if (lowest >= 0 && highest >= 0) found.insert(found.end(), {lowest, highest});
  }
  found.insert(found.end(), spread.begin(), spread.end());
  return found;
}

// They take at most half of the allowance, so that some is left for waves.
std::vector<StiffModes::Sample> StiffModes::samples(const Fields& fields) const {
  std::vector<Sample> kept;
  Sample sample(terms_.size());
  for (const Index cell : cells(fields)) {
    // A line's end cell holds its wall in place of a link, so it borrows the links of the next cell.
    const Index n = fields.plan.n,
                linked = fields.plan.plane || n < 3 ? cell : std::clamp<Index>(cell, 1, n - 2);
    for (std::size_t k = 0; k < terms_.size(); ++k) {
      const Term& term = terms_[k];
      const double value =
          fields.scalars[term.scale] * fields.rows[term.values][term.direction ? linked : cell];
      sample[k] = std::abs(value) < kInfiniteSlope ? value : 0;
    }
    const auto is_same = [&](const Sample& other) {
      return std::equal(sample.begin(), sample.end(), other.begin(), is_alike);
    };
    if (std::none_of(kept.begin(), kept.end(), is_same)) kept.push_back(sample);
    if (2.0 * kept.size() >= allowance_) break;
  }
  return kept;
}

// The matrix for a wave that turns by `angle` from cell to cell. Returns the noise in its eigenvalues.
double StiffModes::assemble(const Sample& sample, int axis, double angle) {
  const double half = std::sin(angle / 2);
  const Complex onward(-2 * half * half, std::sin(angle));
  std::array<Complex, 7> factors{1.0};
  factors[3 * axis + 1] = std::conj(onward), factors[3 * axis + 3] = onward;
  matrix_.assign(size_ * size_, 0.0);
  double fastest = 0;
  for (std::size_t k = 0; k < terms_.size(); ++k) {
    const Complex part = sample[k] * factors[terms_[k].direction];
    matrix_[terms_[k].entry] += part;
    if (terms_[k].entry % (size_ + 1) == 0) fastest += std::abs(part.real()) + std::abs(part.imag());
  }
  return kNoise * fastest;
}

// A quick test that settles most waves. No mode outgrows the matrix in which every coupling helps, and that
// one is slower than `growth` if the pivots of growth - it are all positive.
bool StiffModes::may_outgrow(double growth) {
  bounds_.resize(matrix_.size());
  for (std::size_t k = 0; k < matrix_.size(); ++k)
    bounds_[k] = k % (size_ + 1) ? -std::sqrt(std::norm(matrix_[k])) : growth - matrix_[k].real();
  for (int k = 0; k < size_; ++k) {
    const double* pivot_row = &bounds_[k * size_];
    if (!(pivot_row[k] > 0)) return true;
    for (int i = k + 1; i < size_; ++i) {
      const double factor = bounds_[i * size_ + k] / pivot_row[k];
      for (int j = k + 1; j < size_ && factor != 0; ++j) bounds_[i * size_ + j] -= factor * pivot_row[j];
    }
  }
  return false;
}

void StiffModes::note(Complex mode) {
  Modes::Rates& rates = found.growing[std::abs(mode.imag()) > mode.real()];
  rates = {std::max(rates.growth, mode.real()), std::max(rates.pace, std::abs(mode))};
}

// Replaces `fastest` by any wave along the axis that grows faster.
void StiffModes::search_waves(const Sample& sample, int axis, Index length, Complex& fastest) {
  const auto growth_at = [&](double angle) {
    const double noise = assemble(sample, axis, angle);
    double most = -INFINITY;
    if (allowance_ < 1 || !may_outgrow(fastest.real() + noise)) return most;
    --allowance_;
    for (const Complex mode : eigenvalues(matrix_, size_)) {
      most = std::max(most, mode.real());
      if (mode.real() > fastest.real() + noise) fastest = mode;
    }
    return most;
  };
  const auto refine = [&](double angle, double growth) {
    double ratio = kWaveRatio;
    for (int k = 0; k < kRefinements; ++k) {
      ratio = std::sqrt(ratio);
      for (const double near : {angle / ratio, angle * ratio}) {
        if (const double there = growth_at(near); there > growth) growth = there, angle = near;
      }
    }
  };
  double shorter = INFINITY, here = growth_at(kPi);
  for (double angle = kPi; angle * length >= kPi; angle /= kWaveRatio) {
    const double longer = growth_at(angle / kWaveRatio);
    if (here > shorter && here > longer) refine(angle, here);
    shorter = here, here = longer;
  }
}

// Every uniform mode counts. Of the waves only the fastest does, since under drift there are always some that
// barely grow, and yet turn quickly.
void StiffModes::apply(Team&, Fields& fields, Workers&) {
  if (!wanted) return;
  found = {};
  allowance_ = kWork / std::pow(size_, 3);
  const std::vector<Sample> all = samples(fields);
  for (const Sample& sample : all) {
    const double noise = assemble(sample, 0, 0);
    --allowance_;
    for (const Complex mode : eigenvalues(matrix_, size_)) {
      if (!std::isfinite(std::abs(mode))) continue;
      if (mode.real() > noise + kNoise * std::abs(mode)) note(mode);
      found.frequency = std::max(found.frequency, std::abs(mode.imag()));
    }
  }
  const double uniform = (1 + kAlike) * std::max(found.growing[0].growth, found.growing[1].growth);
  Complex fastest = uniform;
  for (const Sample& sample : all) {
    for (const int axis : {0, 1}) {
      const Index length = axis ? fields.domain->ny : fields.domain->nx;
      if (moves_[axis] && length > 1) search_waves(sample, axis, length, fastest);
    }
  }
  if (fastest.real() > uniform && std::isfinite(std::abs(fastest))) note(fastest);
}

StiffModes* survey_in(const Program& program) {
  for (const Phase& phase : program.phases) {
    const auto* whole = std::get_if<OperatorPhase>(&phase);
    if (auto* survey = whole ? dynamic_cast<StiffModes*>(whole->instance.get()) : nullptr) return survey;
  }
  return nullptr;
}

std::shared_ptr<GridOperator> make_stiff_modes(const Plan& plan, const std::vector<Operand>& operands) {
  return std::make_shared<StiffModes>(plan, operands);
}

}  // namespace wavecore
