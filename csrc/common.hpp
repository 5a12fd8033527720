#pragma once

#include <cstddef>

namespace wavecore {

using Index = std::ptrdiff_t;

// Nodes that pointwise code handles at once: small enough that a model's rows stay in L1.
constexpr Index kTile = 256;

// Vector loops round their length up, so every buffer has this many spare doubles at its end.
constexpr Index kSlack = 32;

// a / b rounded down or up, for b > 0.
constexpr Index floor_div(Index a, Index b) { return a / b - (a % b < 0); }
constexpr Index ceil_div(Index a, Index b) { return -floor_div(-a, b); }

constexpr Index round_up(Index count, Index grain) { return ceil_div(count, grain) * grain; }

}  // namespace wavecore
