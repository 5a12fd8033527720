// A front that carries a delayed threshold leaves a crowd of records for each cell that it passes. This says
// when the history has too many, and how long a stretch of them one polynomial may then stand for.
#pragma once

#include "program/plan.hpp"

namespace wavecore {

// Whether a history of this many moments takes too much memory, or too long to read.
bool is_overcrowded(const Plan& plan, Index moments);

// The latest time at which a stretch that begins at `start` may end, if it is condensed at `t`.
double latest_end_of_crowd(const Plan& plan, double start, double t);

}  // namespace wavecore
