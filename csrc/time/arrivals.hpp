// The time at which each cell first rises past a level, from the values at the ends of the last few steps.
#pragma once

#include <vector>

#include "program/fields.hpp"

namespace wavecore {

class Arrivals {
 public:
  explicit Arrivals(Fields& fields) : fields_(fields), swept_(fields.plan.arrivals.size()) {}

  // Takes the values at time `t`. No curve reaches back past a kink or a jump, after which `forget` is due.
  void see(Team& team, double t);
  // Keeps the last `kept` samples at most.
  void forget(std::size_t kept) { moments_.resize(std::min(moments_.size(), kept)); }

  // Follows a window that lies `offset` cells from its start, and is about to move by `cells`.
  void shift(Index offset, Index cells);

  // The times of every cell that a window has left, and NaN between them. The first is cell `first_swept`.
  const std::vector<double>& swept(int arrival) const { return swept_[arrival]; }
  Index first_swept() const { return first_swept_; }

  template <class Visit>
  void visit(const Visit& visit) {
    if (swept_.empty()) return;
    visit("arrival_moments", moments_), visit("first_swept", first_swept_);
    for (std::size_t k = 0; k < swept_.size(); ++k) visit(("swept_" + std::to_string(k)).c_str(), swept_[k]);
  }
  bool is_sound() const { return moments_.size() <= kArrivalSamples; }

 private:
  Fields& fields_;
  std::vector<double> moments_;  // of the samples since the last kink, the newest first
  std::vector<std::vector<double>> swept_;
  Index first_swept_ = 0;
};

}  // namespace wavecore
