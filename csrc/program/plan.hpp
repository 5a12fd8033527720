// What Python hands to the core. It describes no model and no scheme, only rows and programs that work on
// them. wavecore/_plan/layout.py has the same structures, and bindings/plan.cpp reads their members by name.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "domain/edges.hpp"
#include "operators/convolution/convolver.hpp"
#include "operators/pyramid/plane_convolver.hpp"
#include "program/function.hpp"
#include "program/opcodes.hpp"

namespace wavecore {

class ChunkHook;
class GridOperator;

using Code = std::vector<Instruction>;

// A row of the whole grid, or a thread's local row, which covers one chunk and its margins.
// The grid's rows are numbered: each bank's fields, the record being made for each store, then work rows.
struct Place {
  bool local;
  int number;
};

// A read of a place together with its halo: the nodes on each side that a stencil or a convolution needs.
struct HaloRead {
  Place source;
  int convolver;               // -1 for a stencil
  std::array<int, 2> outside;  // formulas for the source beyond each wall with values; on a map, at rest
  bool mirrored = false;       // the convolution stands for diffusion, so its ghosts are mirror images
  bool deserted = false;       // the convolution finds nobody beyond a wall, and nobody stays
  std::array<Edge::Kind, 2> walls{};  // of a line, as this read sees them: fields may differ in theirs
  int whole_row = -1;                 // its number in Plan::whole_rows, if it is gathered before the phase
};

// The place that a slot of a pass points at, moved by `shift` columns and `shift_y` lines.
struct Binding {
  Place place;
  int shift;
  int halo_read;  // if there is a shift, this says what lies beyond the walls
  int shift_y = 0;

  bool is_shifted() const { return shift || shift_y; }
};

// Code in x, t and the parameters alone. The last instruction gives its value.
struct Formula {
  int registers;
  Code code;
};

// Code that runs on one tile after another. Its slots are its registers, and then its bindings.
struct Pass {
  Index margin;  // nodes beyond the chunk that later passes of the phase need
  int registers;
  std::vector<Binding> bindings;
  std::vector<HaloRead> halo_reads;
  Code code;
  Index margin_y = 0;  // the same in lines, on a map

  // Plan::finish fills in the rest.
  std::vector<int> written;  // the slots of the bindings that the code writes
  bool has_shifts = false;
  bool is_first = false;  // in its phase
};

// A copy from a local row to a row of the grid.
struct Export {
  int local, row;
};

// Passes that each chunk runs without waiting for any other chunk.
struct TilePhase {
  std::vector<Pass> passes;
  std::vector<Export> exports;

  // Plan::finish fills in the rest.
  bool has_halos = false;         // whether a pass has a margin or a convolution
  bool is_last = false;           // among its program's tile phases
  std::vector<ChunkHook*> hooks;  // of the operators that take their inputs from this phase
};

// One row's share of a grid operator. The operator says what its scalars and formulas mean.
struct Operand {
  int local;  // the input, from the last tile phase before the operator
  int row;    // the output
  std::vector<int> scalars, formulas;
};

struct OperatorPhase {
  std::string kind;  // one of those in operators/grid_operator.cpp
  std::vector<Operand> operands;
  std::shared_ptr<GridOperator> instance;  // Plan::finish makes it
};

// Each phase ends on every chunk before the next begins. A phase that repeats or retries others would be a
// further alternative here.
using Phase = std::variant<TilePhase, OperatorPhase>;

// A field whose small values may grow until they matter, so that their relative error counts.
struct SmallValues {
  int field;
  bool delayed;  // whether its rate reads the history
};

struct Program {
  std::vector<Phase> phases;
  // After the last tile phase, the local row with each field's error estimate. One more follows for each of
  // `small_values`, with the e-folds by which a small value grows by itself in the step.
  std::vector<int> errors;
  int error_order;
  double error_constant;  // for growth by z e-folds, the estimate is this times z^(error_order + 1)
  std::vector<SmallValues> small_values;
};

// The occasions on which the stepper runs a program. Python gives each program under its trigger's name.
//   record   stores the delayed expressions at the current time
//   restart  is a step that uses nothing carried over from the step before
//   step     is any other step
//   observe  evaluates the definitions whose arrivals are timed, at the current time
//   watch    sums the integrals in the conditions of events
#define WAVECORE_TRIGGERS(X) X(record) X(restart) X(step) X(observe) X(watch)

#define WAVECORE_ENUMERATE_TRIGGER(name) on_##name,
enum Trigger { WAVECORE_TRIGGERS(WAVECORE_ENUMERATE_TRIGGER) kTriggers };

// A field's value in the state that an outbreak invades.
struct Rest {
  int formula;
  bool varies_in_x, varies_in_t;
};

// One expression whose past is kept.
struct Store {
  double span;
  int rest;       // the formula for its value at rest
  double detail;  // beyond this lag its delays are so smooth that a few moments of the past suffice
};

constexpr int kLegendreTerms = 6;

// A read of a store's past. With one edge, that edge is the lag. With more, the lag has a density, which is a
// Legendre series on each panel between two edges.
struct Lookup {
  int store;
  int time;    // the scalar that holds the stage's time
  bool early;  // it is used at the step's start, and does not see the record being made there
  std::vector<double> edges, density;
  bool extrapolates;  // the stage's own value is not known, so the records alone give the newest stretch
};

// A time after a disturbance at which the delays carry its kink back into the solution.
struct Echo {
  double after;
  int level;  // how many delays it has come through; each makes it one order smoother. 0 recurs for ever
};

// The times at which a coefficient in t jumps or turns.
struct Switch {
  int marker;  // a scalar that changes at those times, and is constant between them
  bool jumps;
};

// The rows in which a step reports on a delayed expression that may jump, turn a corner or switch steeply.
struct Probe {
  int flaw;     // how far records at the step's two ends may misstate the expression between them
  int size;     // what that is relative to
  double span;  // the mean lag that reads it, or 0 for a switch in a rate, which rejects no step
};

// A quantity whose rise past a level is timed. Row `row` holds the times, with NaN where there is none yet.
// The rows after it hold the earlier ones of the samples that a curve goes through, the newest first.
constexpr int kArrivalSamples = 4;
struct Arrival {
  int source;  // a row of the state, or one that the observe program writes
  int row;
  double level;
};

// A sudden change of some fields, at set times or when a condition turns true. Its program writes their new
// values to the second bank.
struct Event {
  std::vector<int> fields;
  bool moves_rest;  // it may change cells that sleep
  int condition;    // the scalar that is not 0 while it holds, or -1
  // Four scalars for each gap in the condition: its two sides, the size of their terms, and its sign.
  // The core writes the sign, and the condition reads it.
  std::vector<std::array<int, 4>> comparisons;
};

// A bank is one row for each field. The first is the state, and the second receives a step's result.
// If the second is carried, steps overwrite the carried banks in place.
constexpr int kMostBanks = 16;
struct Bank {
  bool carried;  // its contents outlive a step
  bool slope;    // it holds rates of change, which are 0 at a constant rest
  int source;    // the bank that takes its place when a step is accepted
};

enum ScalarSlot { kTime, kStep, kPreviousStep, kFirstInput };

// A chunk this long holds whole tiles.
constexpr Index kLongChunk = 4096;

// What a map adds to a plan. Its rows hold `ny` lines, each padded to a multiple of kGrain.
struct Rectangle {
  Index nx, ny;
  double y0, dy;
  std::array<Edge::Kind, 2> walls;  // the bottom and the top
  Index chunk;                      // the lines of a block, whose columns are Plan::chunk
  std::vector<std::uint8_t> land;   // 1 or 0 for each cell, with no padding, or empty if all is land
  std::vector<std::shared_ptr<const PlaneConvolver>> convolvers;
};

struct Plan {
  Index n;  // the length of a row
  double x0, dx;
  std::array<Edge::Kind, 2> walls;
  Index chunk;
  Index reach;  // of a whole step, apart from what its grid operators add
  std::optional<Rectangle> plane;

  int fields, work_rows, locals;
  std::vector<Bank> banks;
  std::vector<std::shared_ptr<const Convolver>> convolvers;
  std::vector<Function> functions;
  std::vector<Formula> formulas;
  std::vector<std::array<int, 2>> fixed_rows;  // (row, formula): coefficients that do not depend on t
  // (row, formula): work rows that are read at sleeping cells, where they must hold their value at rest
  std::vector<std::array<int, 2>> resting_rows;

  std::vector<double> scalars;  // with the constants filled in
  Code parameter_code;          // computes scalars when the parameters change
  Code step_code;               // computes scalars before each step

  std::vector<Program> programs;  // one for each trigger, and then one for each event
  bool records_apart;             // a step reads the newest record, so the record program must run before it

  std::vector<Rest> rest;  // for each field
  std::vector<Store> stores;
  std::vector<Lookup> lookups;
  std::vector<Echo> echoes;
  std::vector<Switch> switches;
  std::vector<Arrival> arrivals;
  std::vector<Event> events;
  std::vector<Probe> probes;
  int pulse_row;  // not 0 where the step passed over a pulse in an operator's result, or -1 if none can be
  std::vector<int> pulse_tests;  // formulas that are not 0 at nodes where the step could miss a pulse
  int order;                     // 0 for generations, where there is no time between two steps
  double history_bytes;          // the most that history may take

  std::vector<int> whole_rows;  // the convolver of each row that the threads gather together

  int rows() const { return int(banks.size()) * fields + int(stores.size()) + work_rows; }
  Index halo(const HaloRead& read) const {
    return read.convolver < 0 ? 1 : convolvers[read.convolver]->reach();
  }

  template <class Visit>
  void for_each_pass(const Visit& visit) const {
    for (const Program& program : programs) {
      for (const Phase& phase : program.phases) {
        if (const auto* tiles = std::get_if<TilePhase>(&phase))
          for (const Pass& pass : tiles->passes) visit(pass);
      }
    }
  }

  // Checks every index and size, finds each instruction's loop, and makes the grid operators.
  // Throws std::invalid_argument.
  void finish();
};

}  // namespace wavecore
