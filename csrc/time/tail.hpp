// The far tail of a delay: the part of a lookup's density that reaches beyond its store's span.
//
// In a deep trough, the few who still wait in that tail are all that is left of an epidemic. So a store keeps
// records beyond its span for as long as they matter, and condenses them finely enough for a small density.
#pragma once

#include <vector>

#include "program/plan.hpp"

namespace wavecore {

class Tail {
 public:
  Tail(const Lookup& lookup, int points);

  // The mass from the start of a panel on.
  double from_panel(std::size_t panel) const { return beyond_[panel]; }

  // Bounds on the mass beyond an age.
  double at_most(double age) const { return beyond_[panel_at(age)]; }
  double at_least(double age) const { return beyond_[panel_at(age) + 1]; }

  // The longest stretch that one polynomial may replace, from this age on.
  double longest_stretch(double age) const { return stretches_[panel_at(age)]; }

  // How far ahead to ask whether a record will matter. Under a fat tail, old records gain on younger ones.
  double foresight() const { return foresight_; }

  const Lookup& lookup;

 private:
  std::size_t panel_at(double age) const;

  std::vector<double> beyond_, stretches_;
  double foresight_;
};

}  // namespace wavecore
