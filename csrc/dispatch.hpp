// Chooses among the copies of csrc/simd/, one for each instruction set.
#pragma once

#include <string>
#include <vector>

#ifdef WAVECORE_HAS_AVX2
#define WAVECORE_X86_SETS(X, ...) X(avx2, __VA_ARGS__) X(avx512, __VA_ARGS__)
#else
#define WAVECORE_X86_SETS(X, ...)
#endif
#ifdef WAVECORE_HAS_EIGHT
#define WAVECORE_TEST_SETS(X, ...) X(eight, __VA_ARGS__)
#else
#define WAVECORE_TEST_SETS(X, ...)
#endif
// From the slowest to the fastest.
#define WAVECORE_SETS(X, ...) \
  WAVECORE_TEST_SETS(X, __VA_ARGS__) X(baseline, __VA_ARGS__) WAVECORE_X86_SETS(X, __VA_ARGS__)

#define WAVECORE_DECLARE_TABLE(set, Type, name) \
  namespace set {                               \
  extern const Type name;                       \
  }
#define WAVECORE_TABLE_ADDRESS(set, Type, name) &set::name,

// Defines `name()`, which returns the table `name` that the chosen set's copy of a simd file defines.
#define WAVECORE_DISPATCH(Type, name)                                                        \
  WAVECORE_SETS(WAVECORE_DECLARE_TABLE, Type, name)                                          \
  const Type& name() {                                                                       \
    static const Type* const tables[] = {WAVECORE_SETS(WAVECORE_TABLE_ADDRESS, Type, name)}; \
    return *tables[chosen_set()];                                                            \
  }

namespace wavecore {

int chosen_set();
std::string instruction_set();
std::vector<std::string> usable_instruction_sets();

// Affects what is planned afterwards. An empty name picks the fastest.
void use_instruction_set(const std::string& name);

}  // namespace wavecore
