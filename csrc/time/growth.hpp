// Keeps the steps of an L-stable scheme short enough for the modes that grow. A longer step would damp such a
// mode, and the error control cannot see that while the mode is below the tolerance.
//
// The modes are those of frozen coefficients, which may grow where the whole does not, as in a front that
// stands still. A true one soon rises from rounding to where the error control takes over. So the limit fades
// once it has held for that many e-folds.
#pragma once

#include "operators/solve/stiff_modes.hpp"
#include "time/control.hpp"

namespace wavecore {

class Growth {
 public:
  explicit Growth(const Plan& plan);

  // Decides whether the coming trial will survey the modes at its end.
  void prepare(const Control& control, double length);

  // What the trial's length amounts to as an error, as a share of the tolerance.
  double error(const Control& control, double length) const;

  // Takes note of the last trial. Call it before the control does.
  void accept(const Control& control, double length);

  template <class Visit>
  void visit(const Visit& visit) {
    for (const int kind : {0, 1}) {
      visit(kind ? "ringing_growth" : "growth", known_.growing[kind].growth);
      visit(kind ? "ringing_pace" : "pace", known_.growing[kind].pace);
      visit(kind ? "ringing_efolds" : "efolds", efolds_[kind]);
    }
    visit("frequency", known_.frequency), visit("surveyed_step", surveyed_step_);
  }

 private:
  const Modes& modes() const { return survey_->wanted ? survey_->found : known_; }

  std::array<StiffModes*, 2> surveys_;  // in a step and in a restart. They are null under other schemes
  StiffModes* survey_ = nullptr;        // that of the last trial
  int fields_;
  Modes known_;
  std::array<double, 2> efolds_{};  // by which each kind of mode has grown while it limited the step
  double surveyed_step_ = 0;
};

}  // namespace wavecore
