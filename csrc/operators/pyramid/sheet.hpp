// One level's values, and how they are read beyond its walls.
#pragma once

#include <algorithm>
#include <array>

#include "domain/box.hpp"
#include "operators/pyramid/loops.hpp"

namespace wavecore::pyramid {

enum class Beyond { kZero, kPeriodic, kExtend };

// The nodes along one axis of a level.
struct Extent {
  Index size;
  Beyond before, after;

  bool holds(Index index) const { return index >= 0 && index < size; }

  // The node whose value is found at `index`, or -1 for a zero.
  Index source(Index index) const {
    if (holds(index)) return index;
    const Beyond wall = index < 0 ? before : after;
    if (wall == Beyond::kPeriodic) return index - floor_div(index, size) * size;
    return wall == Beyond::kZero ? -1 : index < 0 ? 0 : size - 1;
  }

  // Two stretches, of which the second may be empty, that hold the source of every index in `span`.
  std::array<Span, 2> sources(Span span) const {
    if (before != Beyond::kPeriodic) {
      return {Span{std::clamp<Index>(span.begin, 0, size - 1), std::clamp<Index>(span.end, 1, size)},
              Span{0, 0}};
    }
    const Index begin = source(span.begin), end = begin + std::min(span.size(), size);
    return {Span{begin, std::min(end, size)}, Span{0, std::max<Index>(end - size, 0)}};
  }
};

struct Sheet {
  const double* data;
  Index pitch;
  Extent x, y;
  const double* zeros;  // a row of them

  void find_rows(Span span, const double** rows) const {
    for (Index index = span.begin; index < span.end; ++index) {
      const Index row = y.source(index);
      *rows++ = row < 0 ? zeros : data + row * pitch;
    }
  }

  // Copies the columns `span` of one of those rows.
  void copy_row(const double* row, Span span, double* to) const {
    for (Index index = span.begin; index < span.end;) {
      const Index column = x.source(index);
      const bool runs_on = x.holds(index) || x.before == Beyond::kPeriodic;
      const Index end = runs_on ? index + x.size - column : index < 0 ? 0 : span.end;
      const Index count = std::min(end, span.end) - index;
      to = runs_on ? std::copy_n(row + column, count, to)
                   : std::fill_n(to, count, column < 0 ? 0 : row[column]);
      index += count;
    }
  }

  // Fills a band with a filter's values at the columns `span`. filter(column, count, to) must treat each
  // column by itself, so that the walls can be applied to its results. `band` starts on a cache line, and has
  // kSlack more columns than the span. Returns where the span begins in it.
  template <class Filter>
  Band filter_columns(Span span, Band band, const Filter& filter) const {
    const Band start = band + (kMostLanes + (span.begin & (kMostLanes - 1)));
    const bool ring = x.before == Beyond::kPeriodic;
    for (Index index = span.begin; index < span.end;) {
      const Band to = start + (index - span.begin);
      const Index column = x.source(index), skew = column & (kMostLanes - 1);
      Index count = span.end - index;
      if (ring && index - span.begin >= x.size) {
        for (Index r = 0; r < kBand; ++r) {
          double* row = to.data + r * to.pitch;
          for (Index i = 0; i < count; ++i) row[i] = row[i - x.size];
        }
      } else if (ring || x.holds(index)) {
        // Only the first stretch can have a skew, so what this writes to its left is spare.
        count = std::min(count, x.size - column);
        filter(column - skew, count + skew, to + -skew);
      } else {
        if (index < 0) count = std::min(count, -index);
        double edge[kBand * kMostLanes];
        if (column >= 0) filter(column - skew, skew + 1, Band{edge, kMostLanes});
        for (Index r = 0; r < kBand; ++r) {
          std::fill_n(to.data + r * to.pitch, count, column < 0 ? 0 : edge[r * kMostLanes + skew]);
        }
      }
      index += count;
    }
    return start;
  }
};

}  // namespace wavecore::pyramid
