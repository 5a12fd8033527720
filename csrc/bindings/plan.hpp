#pragma once

#include "bindings/bindings.hpp"
#include "program/plan.hpp"
#include "time/control.hpp"
#include "time/events.hpp"

namespace wavecore {

Plan read_plan(py::handle source);
std::vector<Timetable> read_timetables(py::handle source);
StepRules read_rules(py::handle source);

}  // namespace wavecore
