#pragma once

#include <algorithm>

#include "buffer.hpp"
#include "operators/convolution/cascade.hpp"
#include "team.hpp"

namespace wavecore {

// A cascade on a whole row at once. Where a halo is longer than a chunk, as a fat tail's is, each chunk would
// gather most of the row again. Here the team gathers it once, and any thread can then emit any tile.
class WholeRow {
 public:
  static bool suits(const Convolver& convolver, Index chunk) {
    return dynamic_cast<const Cascade*>(&convolver) && 2 * convolver.reach() > chunk;
  }

  WholeRow(const Convolver& suited, Index longest)
      : cascade_(static_cast<const Cascade&>(suited)),
        window_(longest + 2 * cascade_.reach()),
        scratch_(cascade_.scratch_size(longest)) {}

  // fill(from, size, out, thread) writes `size` nodes of the input, ghosts included, starting at `from`.
  template <class Fill>
  void gather(Team& team, Index count, const Fill& fill) {
    constexpr Index kPiece = 16384;
    const Index reach = cascade_.reach(), size = count + 2 * reach;
    team.each(ceil_div(size, kPiece), [&](Index piece, int thread) {
      const Index done = piece * kPiece;
      fill(done - reach, std::min(kPiece, size - done), window_.data() + done, thread);
    });
    count_ = count;
    cascade_.gather(&team, input(), count, scratch_.data());
  }

  const double* input() const { return window_.data() + cascade_.reach(); }
  void emit(Index from, double* out) const { cascade_.emit(0, input(), count_, from, scratch_.data(), out); }

 private:
  const Cascade& cascade_;
  Buffer window_, scratch_;
  Index count_ = 0;
};

}  // namespace wavecore
