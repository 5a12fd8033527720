// Stretches and rectangles of cells. Each includes its beginning and not its end.
#pragma once

#include <algorithm>

#include "common.hpp"

namespace wavecore {

struct Span {
  Index begin, end;
  Index size() const { return end - begin; }
  Span widened(Index by) const { return {begin - by, end + by}; }
  Span within(Span other) const { return {std::max(begin, other.begin), std::min(end, other.end)}; }
};

struct Box {
  Span x, y;
};

}  // namespace wavecore
