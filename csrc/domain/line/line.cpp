#include "domain/line/line.hpp"

#include <cmath>

#include "domain/line/line_worker.hpp"

namespace wavecore {

Line::Line(const Plan& plan) : Domain(plan.n, 1, plan.n), plan_(plan) {
  set_awake({0, nx});
  all_ = awake_;
}

std::unique_ptr<Worker> Line::make_worker(const Fields& fields) const {
  return std::make_unique<LineWorker>(fields, *this);
}

void Line::set_awake(Span span) {
  span_ = span;
  awake_.clear();
  const Chunks cut = chunks();
  for (Index index = 0; index < cut.count(); ++index) awake_.push_back(on_line(cut[index]));
}

std::vector<Box> Line::wake(Team&, Span span, const RestTest&) {
  const Span old = span_;
  Span wider = {std::max<Index>(0, std::min(span.begin, old.begin)) / kGrain * kGrain,
                std::min(nx, round_up(std::max(span.end, old.end), kGrain))};
  if (plan_.walls[0] == Edge::kPeriodic && (wider.begin == 0 || wider.end == nx)) wider = {0, nx};
  if (wider.size() == old.size()) return {};
  set_awake(wider);
  return {on_line({wider.begin, old.begin}), on_line({old.end, wider.end})};
}

std::vector<Box> Line::wake_ahead(Team& team, Index margin, const RestTest& at_rest) {
  // The span grows by many nodes at once, so that it seldom has to.
  const Index growth = std::max<Index>(margin / 8, 64);
  Span span = span_;
  while (span.end < nx && (span.size() < margin || !at_rest(on_line({span.end - margin, span.end}), 0))) {
    span.end = std::min(nx, span.end + growth);
  }
  while (span.begin > 0 &&
         (span.size() < margin || !at_rest(on_line({span.begin, span.begin + margin}), 0))) {
    span.begin = std::max<Index>(0, span.begin - growth);
  }
  return wake(team, span, at_rest);
}

void Line::save(Ledger& ledger) const {
  ledger["awake_begin"] = {double(span_.begin)}, ledger["awake_end"] = {double(span_.end)};
  ledger["offset"] = {double(offset)};
}

bool Line::restore(const Ledger& ledger) {
  std::vector<Index> numbers;
  for (const char* name : {"awake_begin", "awake_end", "offset"}) {
    const auto entry = ledger.find(name);
    if (entry == ledger.end() || entry->second.size() != 1 || !(std::abs(entry->second[0]) < 0x1p53))
      return false;
    numbers.push_back(Index(entry->second[0]));
  }
  const Span span{numbers[0], numbers[1]};
  const bool whole = span.begin == 0 && span.end == nx, inside = 0 < span.begin && span.end < nx;
  if (span.begin < 0 || span.size() <= 0 || span.end > nx || span.begin % kGrain ||
      (span.end % kGrain && span.end != nx) || (plan_.walls[0] == Edge::kPeriodic && !whole && !inside))
    return false;
  set_awake(span);
  offset = numbers[2];
  return true;
}

}  // namespace wavecore
