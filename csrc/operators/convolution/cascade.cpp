#include "operators/convolution/cascade.hpp"

#include <cmath>
#include <stdexcept>

namespace wavecore {

Cascade::Cascade(const std::vector<double>& weights, const std::vector<std::shared_ptr<Product>>& steps)
    : Convolver(weights), steps_(steps), reach_(weights.size() / 2) {
  const int last = int(steps.size()) - 1;
  if (last < 0 || last >= kMostSteps || std::count(steps.begin(), steps.end(), nullptr) ||
      kTile % steps[last]->width() != 0) {
    throw std::invalid_argument(
        "A cascade needs 1 to 64 steps, and the last one's width must divide a tile.");
  }
  const Index half = reach_;
  // A step's row must cover the same number of nodes through each of its sources, or its reach has no bound.
  std::vector<double> span(steps.size(), 0);
  span[last] = steps[last]->width();
  for (int step = last; step >= 0; --step) {
    if (span[step] == 0) throw std::invalid_argument("A step of the cascade is never read.");
    for (const Product::Part& part : steps[step]->parts()) {
      if (part.source < -1 || part.source >= step)
        throw std::invalid_argument("A step reads only earlier ones.");
      const double nodes = span[step] / part.stride;  // for each value of the source
      bool fits;
      if (part.source >= 0) {
        double& source_span = span[part.source];
        if (source_span == 0) source_span = nodes * steps[part.source]->width();
        fits = nodes >= 0.25 && nodes * (1.0 + std::max(-part.lowest, part.highest)) < 1e10 &&
               std::abs(source_span / (nodes * steps[part.source]->width()) - 1) < 1e-9;
      } else {
        fits = std::abs(nodes - 1) < 1e-9;
        // Every row that holds a node within `half` of the stretch must be readable as a whole.
        reach_ = std::max({reach_, step == last ? std::max(-part.lowest, part.highest)
                                                : half + part.highest - part.lowest});
      }
      if (!fits) throw std::invalid_argument("The strides of a cascade do not fit together.");
    }
  }
}

Cascade::Layout Cascade::layout(Index count) const {
  const int last = steps_.size() - 1;
  constexpr Index kNone = Index(1) << 62;
  Layout rows;
  std::fill_n(rows.begin(), last, Rows{kNone, -kNone, 0});
  rows[last] = {0, ceil_div(count, steps_[last]->width()), 0};
  for (int step = last; step > 0; --step) {
    for (const Product::Part& part : steps_[step]->parts()) {
      if (part.source < 0) continue;
      Rows& read = rows[part.source];
      const Index width = steps_[part.source]->width();
      read.begin = std::min(read.begin, floor_div(rows[step].begin * part.stride + part.lowest, width));
      read.end = std::max(read.end, floor_div((rows[step].end - 1) * part.stride + part.highest, width) + 1);
    }
  }
  Index start = kHeader;
  for (int step = 0; step <= last; ++step) {
    rows[step].start = start;
    start += round_up((rows[step].end - rows[step].begin) * steps_[step]->width(), 8);
  }
  return rows;
}

void Cascade::gather(Team* team, const double* in, Index count, double* scratch) const {
  if (count < 1) return;
  const Layout rows = layout(count);
  const int last = steps_.size() - 1;
  for (int step = 0; step < last; ++step) {
    const Product& product = *steps_[step];
    Index begin = rows[step].begin, end = rows[step].end;
    const double* sources[2];
    int p = 0;
    for (const Product::Part& part : product.parts()) {
      sources[p++] = part.source < 0 ? in : scratch + origin(rows, part.source);
      if (part.source >= 0) continue;
      // Rows that run out of the halo are beyond the kernel, and count as zero.
      begin = std::clamp(ceil_div(-reach_ - part.lowest, part.stride), begin, end);
      end = std::clamp(ceil_div(count + reach_ - part.highest, part.stride), begin, end);
    }
    const auto address = [&](Index row) { return scratch + (origin(rows, step) + row * product.width()); };
    const auto compute = [&](Index from, Index to) {
      const Index first = std::clamp(begin, from, to), stop = std::clamp(end, from, to);
      std::fill(address(from), address(first), 0.0);
      if (first < stop) product.apply(sources, first, stop - first, address(first));
      std::fill(address(stop), address(to), 0.0);
    };
    const Rows& all = rows[step];
    if (team) {
      const Index piece = std::max<Index>(8, kMultiplyAddsInATask / (product.cost() + 1));
      team->each(ceil_div(all.end - all.begin, piece), [&](Index index, int) {
        const Index from = all.begin + index * piece;
        compute(from, std::min(from + piece, all.end));
      });
    } else {
      compute(all.begin, all.end);
    }
  }
  for (const Product::Part& part : steps_[last]->parts()) {
    *scratch++ = part.source < 0 ? 0 : origin(rows, part.source);
  }
}

double Cascade::emit_lowest(const double* in, Index count, Index from, double* scratch, double* out) const {
  const Product& product = *steps_.back();
  const double* sources[2];
  for (size_t p = 0; p < product.parts().size(); ++p) {
    sources[p] = product.parts()[p].source < 0 ? in : scratch + Index(scratch[p]);
  }
  const int shift = __builtin_ctzll(product.width());  // it divides a tile, so it is a power of two
  const Index size = std::min(kTile, count - from);
  product.apply(sources, from >> shift, ((size - 1) >> shift) + 1, out);
  return loops_.flush(out, size, kFloor);
}

}  // namespace wavecore
