#pragma once

#include <cstddef>

namespace wavecore {

using Index = std::ptrdiff_t;

// Nodes that pointwise code handles at once: small enough that a model's rows stay in L1.
constexpr Index kTile = 256;

// Vector loops round their length up, so every buffer has this many spare doubles at its end.
constexpr Index kSlack = 32;

constexpr Index round_up(Index count, Index grain) { return (count + grain - 1) / grain * grain; }

}  // namespace wavecore
