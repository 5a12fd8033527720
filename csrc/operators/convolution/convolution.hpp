#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "buffer.hpp"
#include "domain/edges.hpp"
#include "operators/convolution/whole_row.hpp"

namespace wavecore {

// A convolver on a whole grid, with its boundary and its threads. It needs no Python.
class Convolution {
 public:
  // `threads` of 0 leaves the choice to OpenMP.
  Convolution(std::shared_ptr<const Convolver> convolver, Index n, Edge left, Edge right, int threads);

  Index size() const { return n_; }

  // out = J * in, where both have size() doubles and may overlap. Returns -1, or the first node at which `in`
  // is not finite. Then `out` is as it was, unless it is `disposable`, which saves a pass over memory.
  // Any number of threads may call it at once.
  Index apply(const double* in, double* out, bool disposable = false) const;

 private:
  struct Stretch {
    Buffer window, scratch;
  };
  struct Workspace {
    std::vector<Stretch> stretches;  // one for each thread
    std::optional<WholeRow> whole;   // or else one for all
  };

  // Returns false if it is to `check` the input, and finds a value that is not finite.
  bool convolve_chunk(const double* in, Index start, Workspace& space, int thread, double* out,
                      bool check) const;

  const std::shared_ptr<const Convolver> convolver_;
  const Index n_;
  const Edge left_, right_;
  const int threads_;
  Index chunk_;  // fixed by the grid and the kernel, so that the thread count never changes a bit
  bool whole_;
  mutable std::mutex busy_;
  mutable Workspace kept_;
};

}  // namespace wavecore
