#pragma once

#include "program/plan.hpp"

namespace wavecore {

// Finds the convolutions of a finished plan whose halos are longer than a chunk. Before each one's tile phase
// it puts a grid operator that gathers the whole row once, so that the chunks need not each gather it again.
void add_whole_row_gathers(Plan& plan);

}  // namespace wavecore
