"""The ground that an outbreak invades, as far as its fronts and a moving window must know it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wavecore._analysis.pulses import set_by_events
from wavecore._engine.active import numeric
from wavecore._graph import derive, graph
from wavecore._graph.graph import Node
from wavecore._model.parse import parse_formula
from wavecore._model.system import System
from wavecore._plan.chains import Chained
from wavecore._plan.equations import Equations
from wavecore._space.discrete import on_uniform

LEADING = 0.1  # the share of a window, at its leading end, that shows what lies ahead of the outbreak
_TRIALS = 2048
_ROUNDING = 1e-9  # a rate this small, beside the rate a little way from the state, is no change


def leading_part(nodes: int, leftward: bool) -> slice:
    count = max(1, int(LEADING * nodes))
    return slice(count) if leftward else slice(nodes - count, nodes)


def trial_points(low: float, high: float) -> dict[Node, np.ndarray]:
    """Seeded places between `low` and `high`, with times on every scale."""
    rng = np.random.default_rng(0)
    return {graph.X: rng.uniform(low, high, _TRIALS), graph.T: 10 ** rng.uniform(-6, 12, _TRIALS)}


@dataclass(frozen=True)
class Ground:
    """Plain data, which a checkpoint holds as JSON. The default is even ground, at rest."""

    # Where a field's height depends on the place: its height on the poorest ground over that on the richest.
    poorest: Mapping[str, float] = field(default_factory=dict)
    hosts: list[str] = field(default_factory=list)  # the fields that may be off rest ahead of a window
    formulas: Mapping[str, str] = field(default_factory=dict)  # the start of hosts that are off rest
    params: Mapping[str, float] = field(default_factory=dict)  # the values that those formulas had
    changing: list[str] = field(default_factory=list)  # the hosts that change with no outbreak
    unknown: list[str] = field(default_factory=list)  # uneven hosts whose state with no outbreak is not known
    horizon: float = 0.0  # the end of the run, if a coefficient's shape may change on the way
    # An estimate of each field's height in an outbreak on the poorest ground, where there is one.
    usual: Mapping[str, float] = field(default_factory=dict)
    lasting: list[str] = field(default_factory=list)  # the fields that keep what an outbreak leaves in them
    endless: list[str] = field(default_factory=list)  # those that grow for ever behind the front

    @staticmethod
    def of(stored: Mapping[str, Any]) -> Ground:
        """From a run's settings or a checkpoint's choices, which need not hold one."""
        return Ground(**stored.get("ground", {}))

    def far_state(self, system: System) -> dict[Node, Node]:
        """Each field at t = 0 ahead of the outbreak, as an expression in x."""
        fixed = {graph.param(name): graph.const(value) for name, value in self.params.items()}
        state = {graph.field(name): system.rest[name] for name in system.fields}
        for name, text in self.formulas.items():
            formula = parse_formula(text, system.scope, f"initial[{name!r}]")
            (formula,) = graph.substitute([formula], fixed | {graph.T: graph.ZERO})
            state[graph.field(name)] = numeric(system, formula)
        return state

    def far_value(self, system: System, name: str, x: np.ndarray) -> Any:
        """That of a field, or of the sum over its group."""
        far = self.far_state(system)
        return sum(system.evaluate([far[graph.field(part)] for part in system.parts(name)], {graph.X: x}))

    def trial_state(
        self, system: System, points: Mapping[Node, np.ndarray], seed: int
    ) -> dict[Node, np.ndarray]:
        """The far state at these points, with random values for the hosts that change."""
        rng, far = np.random.default_rng(seed), self.far_state(system)
        state = dict(zip(far, system.evaluate(list(far.values()), points), strict=True))
        for host in map(graph.field, self.changing):
            state[host] = np.where(state[host], state[host], 1.0) * rng.uniform(
                0.5, 1.5, len(points[graph.X])
            )
        return {**points, **state}

    def unsteady(self, system: System, points: Mapping[Node, np.ndarray]) -> dict[str, np.ndarray]:
        """For each field, the points at which it changes in the far state."""
        rates, state = derive.uniform(system.changes), self.trial_state(system, points, 0)
        nudged = state | {graph.field(name): 1.1 * state[graph.field(name)] for name in system.fields}
        pairs = zip(system.evaluate(rates, state), system.evaluate(rates, nudged), strict=True)
        return dict(
            zip(system.fields, (abs(own) > _ROUNDING * abs(near) for own, near in pairs), strict=True)
        )

    def with_changes(self, system: System, points: Mapping[Node, np.ndarray]) -> Ground:
        """Adds to `changing` the hosts that this system changes, directly or through one another."""
        unsteady, far = self.unsteady(system, points), self.far_state(system)
        pulsed = set_by_events(system, self.trial_state(system, points, 0)) if system.events else ()
        found = [
            name
            for name, rate in zip(system.fields, system.rates, strict=True)
            if name in self.hosts
            and name not in self.changing
            # The trials could miss a brief campaign, so a rate that still holds t counts too.
            and (
                name in pulsed or np.any(unsteady[name]) or "t" in numeric(system, on_uniform(rate, far)).ops
            )
        ]
        return (
            replace(self, changing=[*self.changing, *found]).with_changes(system, points) if found else self
        )

    def as_rest(self, equations: Equations, system: System, chains: Chained) -> Equations:
        """The equations, with the far state as the rest that fills new cells and fronts are measured from."""
        if not self.formulas:
            return equations
        return replace(equations, rest=tuple(_with_hidden(self.far_state(system), chains).values()))

    def for_core(
        self, equations: Equations, system: System, chains: Chained
    ) -> tuple[list[tuple[float, float, bool, bool]], list[bool], list[bool]]:
        """The arguments of the stepper's `set_ground`."""
        heights = [
            (
                self.poorest.get(name, 1.0),
                self.usual.get(name, math.inf),
                name in self.lasting,
                name in self.endless,
            )
            for name in equations.fields
        ]
        if not self.changing:
            return heights, [False] * len(heights), [False] * len(equations.stores)
        free = {host: host for host in map(graph.field, self.changing)}
        state = _with_hidden(self.far_state(system) | free, chains)
        rows = [*state.values(), *(on_uniform(source, state) for source in equations.stores)]
        changes = ["field" in numeric(system, row).ops for row in rows]
        return heights, changes[: len(state)], changes[len(state) :]


def _with_hidden(state: dict[Node, Node], chains: Chained) -> dict[Node, Node]:
    for name, each in chains.hidden.items():
        state[graph.field(name)] = on_uniform(each.source, state)
    return state
