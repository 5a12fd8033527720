#pragma once

#include "program/plan.hpp"

namespace wavecore {

// Before each tile phase of a map that convolves, adds a phase that gathers the coarse levels.
void add_level_gathers(Plan& plan);

}  // namespace wavecore
