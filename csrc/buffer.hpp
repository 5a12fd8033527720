#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>

#include "common.hpp"

namespace wavecore {

// Zeroed doubles on a cache line, with slack. A large one has no pages until a thread first writes them.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size) : memory_(std::calloc(std::max<Index>(size, 0) + kSlack + 8, sizeof(double))) {
    if (!memory_) throw std::bad_alloc();
  }

  double* data() const {
    return reinterpret_cast<double*>((reinterpret_cast<std::uintptr_t>(memory_.get()) + 63) / 64 * 64);
  }

 private:
  struct Free {
    void operator()(void* memory) const { std::free(memory); }
  };
  std::unique_ptr<void, Free> memory_;
};

}  // namespace wavecore
