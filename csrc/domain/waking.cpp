// Keeps the rows right where cells sleep, and as they wake.
#include "time/stepper.hpp"

namespace wavecore {

Domain::RestTest Stepper::rest_test() const {
  return [this](Box box, int thread) { return rest_.holds(box, thread); };
}

// With `fill`, the cells that wake get a past at rest.
void Stepper::wake(Team& team, Span span, bool fill) {
  // A sleeping cell is never written, so it could not follow a rest that changes with time.
  if (rest_.varies_in_t()) span = {0, plan_.n};
  for (const Box box : domain_.wake(team, span, rest_test())) {
    if (fill) fill_records(box);
  }
}

// Keeps enough resting cells awake that the step to `end` cannot reach past them.
void Stepper::wake_ahead(Team& team, double end) {
  if (domain_.all_awake()) return;
  set_step(control_.t, control_.length(end));
  const Index margin = plan_.reach + runner_.reach(program()) + 1;
  for (const Box box : domain_.wake_ahead(team, margin, rest_test())) fill_records(box);
}

void Stepper::fill(int formula, Box box, double* row, int thread) {
  domain_.for_each_line(
      box, [&](Index at, Index, Index y) { runner_.worker(thread).evaluate(formula, box.x, y, row + at); });
}

// Gives cells that were not computed a past at rest.
void Stepper::fill_records(Box box) {
  if (box.x.size() <= 0) return;
  for (std::size_t store = 0; store < plan_.stores.size(); ++store) {
    const Index records = history_.records(store);
    for (Index k = 0; k < records; ++k) {
      set_step(history_.moment(history_.moments() - records + k).t, 0);
      fill(plan_.stores[store].rest, box, history_.record(store, k), 0);
    }
  }
}

void Stepper::fill_fixed_rows(Team& team) {
  fields_.gathered.assign(fields_.levels.size(), false);
  const bool sleeps = !started_ || !domain_.all_awake();
  if (plan_.fixed_rows.empty() && (plan_.resting_rows.empty() || !sleeps)) return;
  const std::vector<Box>& chunks = domain_.all_chunks();
  team.each(chunks.size(), [&](Index index, int thread) {
    for (const auto& [row, formula] : plan_.fixed_rows)
      fill(formula, chunks[index], fields_.rows[row], thread);
    for (const auto& [row, formula] : plan_.resting_rows)
      fill(formula, chunks[index], fields_.rows[row], thread);
  });
}

}  // namespace wavecore
