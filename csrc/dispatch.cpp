#include "dispatch.hpp"

#include <atomic>
#include <iterator>
#include <stdexcept>

namespace wavecore {
namespace {

#define WAVECORE_SET_NAME(set, unused) #set,
constexpr const char* kNames[] = {WAVECORE_SETS(WAVECORE_SET_NAME, )};

std::atomic<int> chosen{0};

bool usable([[maybe_unused]] const std::string& name) {
#ifdef WAVECORE_HAS_AVX2
  if (name == "avx2") return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (name == "avx512") return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
#endif
  return true;
}

}  // namespace

int chosen_set() { return chosen; }

std::string instruction_set() { return kNames[chosen]; }

std::vector<std::string> usable_instruction_sets() {
  std::vector<std::string> names;
  for (const char* name : kNames) {
    if (usable(name)) names.emplace_back(name);
  }
  return names;
}

void use_instruction_set(const std::string& name) {
  for (int set = std::size(kNames) - 1; set >= 0; --set) {
    if (usable(kNames[set]) && (name.empty() || name == kNames[set])) {
      chosen = set;
      return;
    }
  }
  std::string choices;
  for (const std::string& choice : usable_instruction_sets()) choices += " " + choice;
  throw std::invalid_argument("The instruction set '" + name +
                              "' cannot run here. Unset WAVECORE_SIMD, or set it to one of:" + choices);
}

}  // namespace wavecore
