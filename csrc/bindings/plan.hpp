#pragma once

#include "bindings/bindings.hpp"
#include "engine/plan.hpp"

namespace wavecore {

Plan read_plan(py::handle source);

}  // namespace wavecore
