#pragma once

#include <cstdint>
#include <vector>

#include "program/opcodes.hpp"

namespace wavecore {

// A user's function: cubic pieces of a table, or else compiled code.
struct Function {
  std::vector<double> breaks, coefficients;
  std::uintptr_t address = 0;
  int arity = 1;
  bool takes_data = false;
  std::uintptr_t data = 0;

  void apply(const Instruction& code, double* const* slots, Index count) const;
};

}  // namespace wavecore
