// Each binding checks its arguments, takes views, drops the GIL and calls one function.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace wavecore {

namespace py = pybind11;
using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

void bind_c_api(py::module_& module);
void bind_convolution(py::module_& module);
void bind_pyramid(py::module_& module);
void bind_stepper(py::module_& module);

}  // namespace wavecore
