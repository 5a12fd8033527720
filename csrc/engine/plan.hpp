// What Python hands to the engine. It describes no model and no scheme, only rows and passes over them.
// wavecore/_plan/layout.py has the same structures.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "engine/function.hpp"
#include "engine/opcodes.hpp"
#include "operators/edges.hpp"

namespace wavecore {

using Code = std::vector<Instruction>;

// A row of the whole grid, or a thread's local row, which covers one chunk and its margins.
// The grid's rows are numbered: each bank's fields, the record being made for each store, then work rows.
struct Place {
  bool local;
  int index;
};

// A place that is read with its halo.
struct Tap {
  Place source;
  int convolver;               // -1 for a stencil
  std::array<int, 2> outside;  // at a wall with values, the formula for the source's value beyond it
  int whole = -1;              // its place in Plan::wholes, if it has one
};

// What a slot of the tile program points at. With a shift, `tap` supplies the ghosts.
struct Binding {
  Place place;
  int shift;
  int tap;
};

// Code in x, t and the parameters alone. The last instruction gives its value.
struct Formula {
  int registers;
  Code code;
};

struct Pass {
  Index margin;  // nodes beyond the chunk that later passes of the sweep need
  int registers;
  std::vector<Binding> bindings;  // the slots after the registers
  std::vector<Tap> taps;
  Code code;
};

struct Export {
  int local, row;
};

struct Solve {
  int local, row;
  int number;  // the scalar dt * D / dx^2
  std::array<int, 2> outside;
};

// Passes that each chunk runs without waiting for any other chunk.
struct Sweep {
  std::vector<Pass> passes;
  std::vector<Export> exports;
  std::vector<Solve> solves;
  bool has_halos = false;  // whether a pass has a margin or a convolution
};

struct Program {
  std::vector<Sweep> sweeps;
  std::vector<int> errors;  // after the last sweep, the local row with each field's error estimate
  int error_order;
};

// One expression whose past is kept.
struct Store {
  double span;
  int rest;  // the formula for its value at rest
};

// A delay: a single lag if there is one edge, or else a density, as a Legendre series on each panel.
constexpr int kLegendreTerms = 6;
struct Lookup {
  int store;
  int time;    // the scalar that holds the stage's time
  bool early;  // it is used at the step's start, and does not see the record being made there
  std::vector<double> edges, density;
};

// A time after a disturbance at which the delays carry its kink back into the solution.
struct Echo {
  double after;
  int level;  // how many delays it has come through; each makes it one order smoother
};

// A scalar in t that is constant between the times at which a coefficient turns, or jumps.
struct Switch {
  int phase;
  bool jumps;
};

// A bank is one row for each field. The first is the state, and the second receives a step's result.
// If the second is carried, steps overwrite the carried banks in place.
struct Bank {
  bool carried;  // its contents outlive a step
  bool slope;    // it is 0 at rest
  int source;    // the bank that takes its place when a step is accepted
};

enum ScalarSlot { kTime, kStep, kPreviousStep, kFirstInput };

// A chunk this long holds whole tiles.
constexpr Index kLongChunk = 4096;

struct Plan {
  Index n;
  double x0, dx;
  std::array<Edge::Kind, 2> walls;
  Index chunk;
  Index reach;  // of a whole step, its implicit solves aside

  int fields, work_rows, locals;
  std::vector<Bank> banks;
  std::vector<std::shared_ptr<const Convolver>> convolvers;
  std::vector<Function> functions;
  std::vector<Formula> formulas;
  std::vector<std::array<int, 2>> fixed_rows;  // (row, formula): coefficients that do not depend on t

  std::vector<double> scalars;  // with the constants filled in
  Code settle, tick;            // scalar code for when the parameters change, and for each step

  Program record;  // stores the delayed expressions at the current time
  Program first;   // a step that uses nothing carried over
  Program step;
  bool records_apart;  // steps do not make the record themselves, since they need it whole

  std::vector<Store> stores;
  std::vector<Lookup> lookups;
  std::vector<Echo> echoes;
  std::vector<Switch> switches;
  int order;
  double history_bytes;  // the most that history may take

  std::vector<int> wholes;  // the convolver of each row that the team gathers together

  int rows() const { return int(banks.size()) * fields + int(stores.size()) + work_rows; }
  Index tap_reach(const Tap& tap) const { return tap.convolver < 0 ? 1 : convolvers[tap.convolver]->reach(); }

  // Checks every index and size, and fills in the members that Python does not give: each instruction's loop,
  // `has_halos` and `wholes`. Throws std::invalid_argument.
  void finish();
};

}  // namespace wavecore
