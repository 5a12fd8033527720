#include <cstdlib>

#include "bindings/bindings.hpp"
#include "dispatch.hpp"
#include "team.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace wavecore;
  using namespace pybind11::literals;

  const char* forced = std::getenv("WAVECORE_SIMD");
  use_instruction_set(forced ? forced : "");

  module.attr("TILE") = kTile;
  module.attr("COMPILER") = __VERSION__;
  module.attr("FLAGS") = WAVECORE_FLAGS;
  module.attr("OPENMP") = has_openmp();
  module.def("usable_threads", &usable_threads, "requested"_a);
  module.def("limit_default_threads", &limit_default_threads, "most"_a);
  module.def("instruction_set", &instruction_set);
  module.def("usable_instruction_sets", &usable_instruction_sets);
  module.def("use_instruction_set", &use_instruction_set, "name"_a);
  bind_convolution(module);
  bind_pyramid(module);
  bind_stepper(module);
  bind_c_api(module);
}
