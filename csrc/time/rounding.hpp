// When two times count as the same: if they differ by less than kStepRounding of a step, plus kTimeRounding
// of their own size.
#pragma once

namespace wavecore {

constexpr double kStepRounding =
    1e-9;  // far more than a sum of steps loses, and too little to change a result
constexpr double kTimeRounding = 1e-15;  // a few units in the last place

}  // namespace wavecore
