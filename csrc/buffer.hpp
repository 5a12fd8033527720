#pragma once

#include <sys/mman.h>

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
#ifdef MADV_HUGEPAGE
    // Streaming through small pages is bound by address translation.
    constexpr Index kPage = 4096, kHugePage = 1 << 21;
    if (8 * size >= 2 * kHugePage) {
      const auto first = round_up(reinterpret_cast<std::intptr_t>(memory_.get()), kPage);
      madvise(reinterpret_cast<void*>(first), 8 * size - kPage, MADV_HUGEPAGE);
    }
#endif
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
