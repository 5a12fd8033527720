"""Every choice behind a stepper, so that the same one can be built again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from wavecore._analysis.projection import without_walls
from wavecore._analysis.shares import without_poles
from wavecore._engine import budget, labels
from wavecore._engine.ground import Ground
from wavecore._errors import ModelError
from wavecore._graph import graph
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._native import core
from wavecore._plan.chains import LONGEST_CHAIN, Chained, chained
from wavecore._plan.equations import Equations
from wavecore._plan.layout import Plan, StepRules
from wavecore._plan.schemes import Scheme, scheme_on
from wavecore._plan.stays import Anchor, anchored
from wavecore._plan.step import plan_steps
from wavecore._space.cancelling import delaying_changes
from wavecore._store.settings import Settings

_PIECES_PER_EFOLD = 8  # of the age, in a condensed history


@dataclass(frozen=True)
class Blueprint:
    system: System
    grid: Domain
    settings: Settings
    threads: int
    method: str
    rules: StepRules
    tilt: float
    uses_chains: bool
    tracked: int
    leftward: bool
    densities: tuple[str, ...]  # fields that start non-negative, for `without_poles`
    ground: Ground
    anchors: Mapping[str, Anchor] = field(default_factory=dict)
    delays_changes: bool = True  # a checkpoint of format 1 may hold each delayed expression as it was written

    @property
    def scheme(self) -> Scheme:
        return scheme_on(self.grid, self.method)

    @cached_property
    def chains(self) -> Chained:
        system = self.system if self.settings.follow is None else without_walls(self.system)
        system = anchored(system, self.anchors)
        system = delaying_changes(system) if self.delays_changes else system
        observed = [system.defined.get(name, graph.field(name)) for name in self.settings.arrival]
        return chained(system, LONGEST_CHAIN if self.uses_chains else 0, observed)

    @cached_property
    def equations(self) -> Equations:
        chains = replace(self.chains, system=replace(self.chains.system, horizon=self.ground.horizon))
        if self.densities:
            # What is observed is rewritten alike, so that it shares the history of the rates.
            count, both = len(chains.system.rates), chains.system.rates + chains.observed
            safe = without_poles(replace(chains.system, rates=both), {*self.densities, *chains.hidden})
            chains = replace(
                chains, system=replace(safe, rates=safe.rates[:count]), observed=safe.rates[count:]
            )
        equations = Equations.of(self.system, chains, self.grid, self.scheme.implicit)
        equations = equations if self.settings.dt else equations.with_forecasts()
        return self.ground.as_rest(equations, self.system, chains)

    def plan(self) -> Plan:
        levels = list(self.settings.arrival.values())
        return plan_steps(
            self.chains.system, self.equations, self.grid, self.scheme, self.settings.dt, self.tilt, levels
        )

    def build(self, plan: Plan, records: float, reserve: float = 0) -> core.Stepper:
        """`records` is how many rows of history are expected."""
        room = budget.room_for_history(plan, self.grid, core.usable_threads(self.threads), records, reserve)
        follow = -1 if self.settings.follow is None else self.system.tracked.index(self.settings.follow)
        try:
            # Making these takes spare rows, which are best taken before the stepper has its own.
            given = {row: data.values(self.tilt) for row, data in plan.given_rows}
            stepper = core.Stepper(
                plan._replace(history_bytes=room),
                self.tracked,
                follow,
                self.leftward,
                self.threads,
                len(self.system.fields),
                list(self.system.totals.values()),
            )
        except MemoryError:
            raise ModelError(
                f"A run on {self.grid.n:,} nodes does not fit in memory. Use fewer nodes."
            ) from None
        for row, values in given.items():
            stepper.work_row(row)[:] = values
            self.grid._at_sea(stepper.work_row(row), 0.0)
        self.configure(stepper)
        return stepper

    def configure(self, stepper: core.Stepper) -> None:
        # Error control cannot see a tail, so the step must itself be short enough for each anchor.
        longest = min([self.rules.longest, *(1 / each.rate for each in self.anchors.values())])
        rules = self.rules if self.rules.dt else self.rules._replace(longest=longest)
        if self.system.events:
            stepper.set_event_times([event.times for event in self.system.events])
        stepper.configure(list(self.system.params.values()), rules)
        stepper.set_ground(*self._ground_for_core)

    @cached_property
    def _ground_for_core(self) -> tuple[list[tuple[float, float, bool, bool]], list[bool], list[bool]]:
        return self.ground.for_core(self.equations, self.system, self.chains)

    def capacity(self, step: float, duration: float | None = None) -> list[int]:
        """The records that each store needs with steps of about this length."""
        order, counts = self.scheme.order, []
        for source, span in self.equations.stores.items():
            reach, detail = min(span, duration or span), self.equations.detail(source, order)
            count = reach / step
            if detail < reach:
                count = min(
                    count, 1.25 * detail / step + _PIECES_PER_EFOLD * (order + 1) * math.log(1 + count)
                )
            counts.append(math.ceil(count) + order + 5)
        return counts

    @cached_property
    def stores_by_formula(self) -> dict[str, int]:
        """Which store holds the past of each delayed expression, as the user wrote it."""
        stores = {source: store for store, source in enumerate(self.equations.stores)}
        origins = self.equations.origins.items()
        return {labels.formula(origin): stores[source] for origin, source in origins if source in stores}

    def find_stores(self, others: Mapping[str, int]) -> list[int]:
        """For each store, the one among `others` with the same past. Raises KeyError if there is none."""
        found = {store: others[text] for text, store in self.stores_by_formula.items() if text in others}
        return [found[store] for store in range(len(self.equations.stores))]
