"""One step of a scheme, written out as one graph from the state to the next state.

| op | args | value |
|---|---|---|
| row | | the number of a row of the grid |
| fixed | | an expression in x and the parameters, computed once |
| keep | e, which is computed once, in the pass that its level names | a Target |
| solve | a kept source | a Target, the scalar dt D / dx^2, and the field's values beyond the walls |
| timed lookup | the present value, if the lag can be shorter than a step | store, lag, time, early |
| onto | a change, and the row that it is added to last of all, so that no change leaves it as it is | |
| towards | rows, then a base that moves by a share of its difference from each | as the core's instruction |
| step, previous step | | |
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, T, const, node
from wavecore._plan.equations import Equations
from wavecore._plan.layout import Bank
from wavecore._plan.schemes import RungeKutta, Scheme
from wavecore._space.transport import CONSTANT_OPS

STEP, PREVIOUS_STEP = node("step"), node("previous step")
STORED = ("row", "fixed", "keep", "solve")

_PLACES = frozenset({"x", "face"})
_CHEAP = _PLACES | {"const", "param", "add", "sub", "mul", "neg"}
_ROUGH = graph.COMPARISONS | {"t", "lookup", "call", "floor", "mod", "abs", "min", "max"}
# A slope made of these alone is cheaper to compute again than to carry through memory.
_PLAIN = _CHEAP | {"field", "t", "div", "lookup"}
_NEXT = 1

_STATES = [Bank(True, False, 1), Bank(False, False, 0)]
_SLOPES = [Bank(True, True, 3), Bank(False, True, 2)]
_TWO_STEPS = [Bank(True, False, 1), Bank(False, False, 4), *_SLOPES, Bank(True, False, 0)]
# A fixed step is never taken back, so it overwrites the step before, which is in cache already.
_TWO_STEPS_IN_PLACE = [Bank(True, False, 1), Bank(True, False, 0), Bank(True, True, 2)]

Rows = list[Node]


class Target(NamedTuple):
    level: int
    row: int | None = None


@dataclass
class Step:
    results: Rows  # all that goes to rows of the grid
    errors: Rows = field(default_factory=list)
    error_order: int = 1


def is_stored(expression: Node) -> bool:
    return expression.op in STORED


def level_of(stored: Node) -> int:
    """The first pass that can read a stored value at its own node."""
    return stored.value.level if stored.op == "keep" else stored.value[0].level if stored.op == "solve" else 0


def _earliest(expressions: Sequence[Node]) -> int:
    def rule(current: Node, levels: list[int]) -> int:
        if is_stored(current):
            return level_of(current)
        # A halo is ready only once the pass that makes it is over.
        return max(levels, default=0) + (current.op == "halo" and current.args[0].op == "keep")

    return max(graph.fold(expressions, rule, is_stored), default=0)


def _mix(start: Node, terms: Sequence[tuple[float | Node, Node]], step: Node = STEP) -> Node:
    """start + step * the weighted terms."""
    total = ZERO
    for weight, term in terms:
        if weight != 0 and term is not ZERO:
            total = derive.plus(total, (step * weight) * term)
    return node("onto", total, start) if is_stored(start) and total is not ZERO else derive.plus(total, start)


class Stages:
    def __init__(self, equations: Equations, scheme: Scheme, dt: float | None, dx: float, ring: bool) -> None:
        self._equations, self._scheme, self._adaptive, self._dx = equations, scheme, dt is None, dx
        self._count = len(equations.fields)
        self._stores = {source: index for index, source in enumerate(equations.stores)}
        # A row of values on the faces of a ring would not wrap at the seam.
        self._fixable = CONSTANT_OPS | ({"x"} if ring else _PLACES)
        shortest = min((lookup.value.edges[0] for lookup in equations.lookups), default=None)
        self.short_lags = shortest is not None and (dt is None or shortest < 2 * dt)
        self._reuses_slope = (
            isinstance(scheme, RungeKutta)
            and self._adaptive
            and [*scheme.stages[-1], 0] == list(scheme.weights)
        )
        if isinstance(scheme, RungeKutta):
            self.banks = _STATES + (_SLOPES if self._reuses_slope else [])
        elif self._adaptive:
            self.banks = _TWO_STEPS
        else:
            plain = all(rate.ops <= _PLAIN for rate in equations.explicit) and not self.short_lags
            stored = not plain or any(lookup.value.density for lookup in equations.lookups)
            self.banks = _TWO_STEPS_IN_PLACE[: 2 + stored]

    def record(self) -> Step:
        values = self._evaluate(list(self._stores), self._bank(0), T, early=True)
        level, first = _earliest(values), len(self.banks) * self._count
        return Step([node("keep", value, value=Target(level, first + k)) for k, value in enumerate(values)])

    def step(self, restart: bool) -> Step:
        scheme = self._scheme
        if not isinstance(scheme, RungeKutta):
            step = self._sbdf2(restart)
        elif scheme.is_chain and not self._adaptive:
            step = self._chain(scheme)
        else:
            step = self._runge_kutta(scheme, restart)
        if step.errors:
            step.errors = self._keep(step.errors, level=_earliest(step.results))
        if not self.short_lags:
            step.results += self.record().results
        return step

    def _bank(self, bank: int) -> Rows:
        return [node("row", value=bank * self._count + k) for k in range(self._count)]

    def _keep(self, values: Rows, bank: int | None = None, level: int = 0) -> Rows:
        level = max(level, _earliest(values))
        rows = [None if bank is None else bank * self._count + k for k in range(len(values))]
        return [
            node("keep", value, value=Target(level, row)) for value, row in zip(values, rows, strict=True)
        ]

    def _evaluate(self, roots: Sequence[Node], state: Rows, time: Node, early: bool = False) -> Rows:
        values = {graph.field(name): row for name, row in zip(self._equations.fields, state, strict=True)}
        values[T] = time

        def is_fixed(current: Node) -> bool:
            return (
                current.ops <= self._fixable
                and not current.ops.isdisjoint(_PLACES)
                and not current.ops <= _CHEAP
            )

        def rule(current: Node, args: Rows) -> Node:
            if current in values:
                return values[current]
            if is_fixed(current):
                return node("fixed", value=current)
            if current.op == "halo":
                source = args[0] if is_stored(args[0]) else self._keep(args)[0]
                return node("halo", source, value=tuple(graph.substitute(current.value, {T: time})))
            if current.op == "lookup":
                present = args if self.short_lags else []
                return node(
                    "timed lookup",
                    *present,
                    value=(self._stores[current.args[0]], current.value, time, early),
                )
            return graph.rebuild(current, args)

        return graph.fold(roots, rule, is_fixed)

    def _slopes(self, state: Rows, time: Node, bank: int | None = None) -> Rows:
        return self._keep(self._evaluate(self._equations.explicit, state, time), bank, _earliest(state))

    def _diffusion(self, state: Rows, time: Node) -> Rows:
        curves = self._evaluate(self._equations.laplacians, state, time)
        kept = [self._keep([curve])[0] for curve in curves]
        return [derive.times(d, curve) for d, curve in zip(self._equations.diffusivities, kept, strict=True)]

    def _solve(self, sources: Rows, step: Node, time: Node, bank: int | None = None) -> Rows:
        """The fields u for which u - step * their diffusion = sources."""
        level, solved = _earliest(sources), []
        for k, (source, diffusivity) in enumerate(zip(sources, self._equations.diffusivities, strict=True)):
            row = None if bank is None else bank * self._count + k
            if diffusivity is ZERO:
                solved.append(node("keep", source, value=Target(level, row)))
                continue
            outside = tuple(graph.substitute(self._equations.halos[k].value, {T: time}))
            number = step * diffusivity * self._dx**-2
            solved.append(
                node(
                    "solve",
                    source if source.op == "keep" else node("keep", source, value=Target(level)),
                    value=(Target(level + 1, row), number, outside),
                )
            )
        return solved

    def _combine(self, start: Rows, *parts: tuple[Sequence[float], list[Rows]]) -> Rows:
        pairs = [pair for weights, slopes in parts for pair in zip(weights, slopes, strict=False)]
        return [_mix(value, [(weight, slope[k]) for weight, slope in pairs]) for k, value in enumerate(start)]

    def _chain(self, scheme: RungeKutta) -> Step:
        """Each slope feeds only the next stage, so the result can be made from the stages alone."""
        weights = [weight for weight in scheme.weights if weight]
        links = [row[-1] for row in scheme.stages[: len(weights) - 1]] + [weights[-1]]
        state = self._bank(0)
        stages: list[Rows] = []
        for start, link in zip([0, *links], links, strict=False):
            slopes = self._evaluate(
                self._equations.explicit, stages[-1] if stages else state, T + STEP * start
            )
            stages.append(
                self._keep(self._combine(state, ([link], [slopes])), _NEXT if len(weights) == 1 else None)
            )
        if len(stages) == 1:
            return Step(stages[0])
        shares = (
            len(stages),
            (ZERO, *(const(weight / link) for weight, link in zip(weights, links, strict=True))),
        )
        return Step(
            self._keep(
                [node("towards", *rows, value=shares) for rows in zip(*stages, state, strict=True)], _NEXT
            )
        )

    def _runge_kutta(self, scheme: RungeKutta, restart: bool) -> Step:
        state = stage = self._bank(0)
        slopes = [self._bank(2) if self._reuses_slope and not restart else self._slopes(state, T)]
        spreads = [self._diffusion(state, T)] if scheme.implicit else []
        for index, row in enumerate(scheme.stages):
            time = T + STEP * const(round(sum(row), 14))
            final = self._reuses_slope and index == len(scheme.stages) - 1
            if scheme.implicit:
                *earlier, own = scheme.diffusion[index]
                stage = self._solve(self._combine(state, (row, slopes), (earlier, spreads)), STEP * own, time)
                spreads.append(self._diffusion(stage, time))
            else:
                stage = self._keep(self._combine(state, (row, slopes)), _NEXT if final else None)
            slopes.append(self._slopes(stage, time, 3 if final else None))

        if self._reuses_slope:
            results = stage + slopes[-1]
        elif scheme.implicit:
            # The last stage holds all of the diffusion already, so its rounding is never magnified.
            missing = [b - a for b, a in zip(scheme.weights, [*scheme.stages[-1], 0], strict=True)]
            results = self._keep(self._combine(stage, (missing, slopes)), _NEXT)
        else:
            results = self._keep(self._combine(state, (scheme.weights, slopes)), _NEXT)
        if not self._adaptive:
            return Step(results)
        misses = [b - e for b, e in zip(scheme.weights, scheme.embedded, strict=True)]
        return Step(
            results,
            self._combine([ZERO] * self._count, (misses, slopes), (misses, spreads)),
            scheme.error_order,
        )

    def _sbdf2(self, restart: bool) -> Step:
        state, earlier, before = self._bank(0), self._bank(2), self._bank(4 if self._adaptive else 1)
        carries = len(self.banks) > 2
        slopes = self._slopes(state, T) if carries else self._evaluate(self._equations.explicit, state, T)
        if not carries:
            earlier = self._evaluate(self._equations.explicit, before, T - PREVIOUS_STEP)
        ratio = ZERO if restart else STEP / PREVIOUS_STEP
        length = STEP * (1 + ratio) / (1 + 2 * ratio)
        sources = self._combine(state, ([1], [slopes]))
        if not restart:
            # The two weights sum to exactly 1, however the first was rounded.
            weight = (1 + ratio) * (1 + ratio) / (1 + 2 * ratio)
            sources = [
                _mix((1 - weight) * v + weight * u, [(1 + ratio, f), (-ratio, g)], length)
                for u, v, f, g in zip(state, before, slopes, earlier, strict=True)
            ]
        # The sources come first, since the rest may take the place of what they read.
        sources = self._keep(sources)
        solved = self._solve(sources, length, T + STEP, _NEXT)
        results = sources + solved + (self._keep(slopes, 3 if self._adaptive else 2) if carries else [])
        if not self._adaptive:
            return Step(results)
        # The error is about as large as the miss of a prediction of the same order.
        errors = []
        for u, v, new, f, spread in zip(
            state, before, solved, slopes, self._diffusion(state, T), strict=True
        ):
            slope = derive.plus(f, spread)
            miss = node("difference", new, u) - STEP * slope
            errors.append(
                miss if restart else miss + ratio * ratio * (node("difference", u, v) - PREVIOUS_STEP * slope)
            )
        if restart or any(not rate.ops.isdisjoint(_ROUGH) for rate in self._equations.explicit):
            # The prediction shares the step's own slopes, so only the slope at the end can show them wrong.
            for k, (f, g, end) in enumerate(
                zip(slopes, earlier, self._slopes(solved, T + STEP), strict=True)
            ):
                surprise = node("difference", end, f)
                if not restart:
                    surprise = surprise - ratio * node("difference", f, g)
                errors[k] = node("abs", errors[k]) + node("abs", (0.5 * STEP) * surprise)
        return Step(results, errors, 1 if restart else 2)
