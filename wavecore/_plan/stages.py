"""The parts from which a scheme writes its step, as one graph from the state to the next state.

A value's level is the number of the pass that computes it. The graph has these nodes besides the equations':

| op | args | value |
|---|---|---|
| row | | the number of a row of the grid |
| fixed | | an expression in x, y and the parameters, computed once |
| keep | e, which is computed once, in the pass that its level names | a Target |
| grid operator | its input, which is kept | an Applied |
| reduced | a kept row, whose sum over the grid this is. The core holds it in a scalar | an Applied |
| total | | the kept row. It names that scalar, and in a formula it reads it |
| timed lookup | the present value, if a step may outlast the lag | store, lag, time, early, extrapolates |
| onto | a change, and a row. The row is added last, so a change of 0 keeps its bits | |
| towards | rows, then a base that moves by a share of its difference from each | as the core's instruction |
| step, previous step | | |
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, T, node
from wavecore._graph.operators import INTEGRAL
from wavecore._grid import Domain
from wavecore._plan.equations import Equations
from wavecore._plan.gather import gathered
from wavecore._plan.inflows import InflowOperand, inflow_operands
from wavecore._plan.layout import SmallValues
from wavecore._plan.renewal import holds
from wavecore._plan.small_values import Grower, Level, departure_error, own_change
from wavecore._space.transport import CONSTANT_OPS

STEP, PREVIOUS_STEP = node("step"), node("previous step")
APPLIED = ("grid operator", "reduced")
COMPUTED = ("keep", *APPLIED)

# A renewal's error between its records, as a share of its error beyond them. It counts less in a step that
# is under 1/_BRIEF of a generation, since later cases depend on its integral.
_BETWEEN_RECORDS, _BRIEF = 1 / 20, 256
_BESIDE_WAITING = 1e-3  # as a value far below its field's largest is judged on that share of it

_PLACES = frozenset({"x", "face", "cells"})
_FIXABLE = CONSTANT_OPS | _PLACES
_CHEAP = _PLACES | {"const", "param", "add", "sub", "mul", "neg"}
_PLAIN = _CHEAP | {"field", "t", "div", "lookup"}

Rows = list[Node]


class Target(NamedTuple):
    level: int
    row: int | None = None
    rest: Node | None = None  # on a map, its value at rest if a later phase may read it in a margin


class Applied(NamedTuple):
    """A grid operator's result. csrc/operators/grid_operator.cpp lists the kinds."""

    level: int
    row: int | None
    kind: str
    scalars: tuple[Node, ...]
    formulas: tuple[Node, ...]
    rest: Node | None = None


class Step(NamedTuple):
    results: Rows  # all that goes to rows of the grid
    errors: Sequence[Node] = ()
    error_order: int = 1
    error_constant: float = 1.0  # on u' = (z / dt) u the estimate is this times u z^(error_order + 1)
    ends: Sequence[Node] = ()  # with an estimate, the state after the step
    small_values: Sequence[SmallValues] = ()
    inner: tuple[float, Rows] | None = None  # a share of the step near its middle, and the state there


def before(name: str) -> Node:
    """Stands for the field at the start of a step, in an expression that is read at its end."""
    return node("before", value=name)


def is_stored(expression: Node) -> bool:
    return expression.op in ("row", "fixed", "cells", *COMPUTED)


def _earliest(expressions: Sequence[Node]) -> int:
    """The first level at which all of these can be computed."""

    def rule(current: Node, levels: list[int]) -> int:
        if is_stored(current):
            return current.value.level if current.op in COMPUTED else 0
        # A halo is ready only once the pass that makes it is over.
        return max(levels, default=0) + (current.op == "halo" and current.args[0].op == "keep")

    return max(graph.fold(expressions, rule, is_stored), default=0)


def _seams(grid: Domain) -> dict[Node, Node]:
    """A formula knows no walls, so along a periodic axis it must be told that the last face is the first."""
    seams = {}
    for axis, ((low, high), spacing) in enumerate(zip(grid._extents, grid._spacings, strict=True)):
        if grid._wall_kinds[2 * axis] == "periodic":
            face = node("face", value=3 * axis + 2)
            seams[face] = node(
                "where", node("gt", face, graph.const(high - spacing / 2)), graph.const(low), face
            )
    return seams


def mix(start: Node, terms: Sequence[tuple[float | Node, Node]], step: Node = STEP) -> Node:
    """start + step * the weighted terms."""
    total = ZERO
    for weight, term in terms:
        if weight != 0 and term is not ZERO:
            total = derive.plus(total, (step * weight) * term)
    return node("onto", total, start) if is_stored(start) and total is not ZERO else derive.plus(total, start)


class Stages:
    """Builds the nodes of a step. `Rows` hold one node for each field, and a bank is one row for each."""

    def __init__(self, equations: Equations, dt: float | None, grid: Domain) -> None:
        self.equations, self.adaptive, self._dx = equations, dt is None, grid.dx
        # On a map, a convolution needs all of its input first, so every stage goes through memory.
        self.in_memory = grid._is_map and any("convolve" in rate.ops for rate in equations.explicit)
        self._count = len(equations.fields)
        self._stores = {source: index for index, source in enumerate(equations.stores)}
        self._seams = _seams(grid)
        # A formula finds data by its place, which a moving window would change.
        self._fixable = _FIXABLE if grid._is_map else _FIXABLE - {"cells"}
        formulas = dict(equations.renewals.formulas)
        explicit = [formulas.get(k, rate) for k, rate in enumerate(equations.explicit)]
        self._explicit = gathered(explicit, self._is_fixed)
        self._renewing_stores = {each for each in self._stores if holds(each, equations.renewing)}
        shortest = min((lookup.value.edges[0] for lookup in equations.lookups), default=None)
        self.short_lags = shortest is not None and (dt is None or shortest < 2 * dt)

    def _is_fixed(self, current: Node) -> bool:
        ops = current.ops
        return ops <= self._fixable and not ops.isdisjoint(_PLACES) and not ops <= _CHEAP

    def slopes_are_cheap(self) -> bool:
        """Whether computing a slope again costs less than carrying it through memory."""
        plain = all(rate.ops <= _PLAIN for rate in self.equations.explicit) and not self.short_lags
        return plain and not any(lookup.value.density for lookup in self.equations.lookups)

    def record(self, banks: int) -> Step:
        """Stores the delayed expressions, in the rows that follow this many banks."""
        # A renewal may jump here, and the state holds its value from before.
        state = self.renewed_at_present(self.bank(0))
        values = self._evaluate(list(self._stores), state, T, early=True)
        level, first = _earliest(values), banks * self._count
        return Step([node("keep", value, value=Target(level, first + k)) for k, value in enumerate(values)])

    def at_present(self, roots: Sequence[Node]) -> Rows:
        """The expressions at the start of a step."""
        return self._evaluate(roots, self.bank(0), T, early=True)

    def renewed_at_present(self, state: Rows) -> Rows:
        """This state at the start of a step, with each renewal computed from it."""
        return self._renewed(state, T, early=True)

    def observe(self, rows: Mapping[Node, int]) -> Step:
        """Evaluates each expression at the start of a step, into its row."""
        values = self.at_present(list(rows))
        level, pairs = _earliest(values), zip(values, rows.values(), strict=True)
        return Step([node("keep", value, value=Target(level, row)) for value, row in pairs])

    def complete(
        self,
        step: Step,
        record: Step,
        growers: Sequence[Grower],
        levels: Sequence[Level],
        noise: Rows,
        pulses: Rows,
    ) -> Step:
        """Puts a scheme's error estimate in its last pass, and adds the record if a step can make it.

        A fixed step has no `levels`, `noise` or `pulses`, and `growers` only if it has an estimate.
        """

        def changes(rate: Node) -> Rows:
            return [STEP * self._evaluate([rate], list(step.ends), time)[0] for time in (T, T + STEP)]

        step = self._with_renewals(step)
        rows = self._above_noise(step, noise) if noise else list(step.errors)
        for level in levels:
            k, power = level.field, step.error_order + 1
            magnified = departure_error(
                level, rows[k], step.ends[k], changes(level.slope), step.error_constant, power
            )
            # A sum, unlike a maximum, passes on an error that is not a number.
            rows[k] = node("abs", rows[k]) + magnified
        starts = dict(zip(map(before, self.equations.fields), self.bank(0), strict=True))
        for k, pulse in enumerate(graph.substitute(pulses, starts)):
            if pulse is not ZERO:
                (change,) = self._evaluate([pulse], list(step.ends), T)
                rows[k] = node("where", change, change, rows[k])
        rows += [own_change(block, step.ends, changes) for block in growers]
        recorded = [] if self.short_lags else record.results
        return step._replace(
            results=step.results + recorded,
            errors=self.keep(rows, level=_earliest(step.results + recorded)),
            # All of a block's fields follow one mode, so the error of the first stands for all.
            small_values=[SmallValues(block.indices[0], block.delayed) for block in growers],
        )

    def _renewed(self, state: Rows, time: Node, early: bool = False, extrapolates: bool = False) -> Rows:
        """The state with each renewal computed. Unless it `extrapolates`, their rows serve as guesses."""
        state = list(state)
        for row in self.equations.renewals.rows():
            (state[row],) = self._evaluate([self._explicit[row]], state, time, early, extrapolates)
        return state

    def _with_renewals(self, step: Step) -> Step:
        """Solves for the renewals at the step's end, in place of the values that the scheme carried."""
        renewals, count = self.equations.renewals, self._count
        if not renewals.formulas:
            return step
        written = {each.value.row: each for each in graph.walk(step.results) if each.op in COMPUTED}
        carried = [written[count + k] for k in range(count)]
        ends = self._renewed(carried, T + STEP, extrapolates=True)
        for _ in range(renewals.corrections * self.short_lags):
            ends = self._renewed(ends, T + STEP)
        level, errors = _earliest([*step.results, *ends]), list(step.errors)
        for row in renewals.rows():
            ends[row] = node("keep", ends[row], value=Target(level, count + row))
            errors[row : row + 1] = [ZERO] * bool(step.errors)
        for forecast, waiting in zip_longest(self.equations.forecasts, self.equations.waiting):
            row = self.equations.fields.index(forecast.args[0].value)
            (expected,) = self._evaluate([forecast], ends, T + STEP, extrapolates=True)
            share = node("min", STEP * (_BRIEF * renewals.pace), graph.ONE) * _BETWEEN_RECORDS
            if waiting is not None:
                # Between two generations there are hardly any cases, and those that wait give the scale.
                (mean,), size = (
                    self._evaluate([waiting], ends, T + STEP, extrapolates=True),
                    node("abs", ends[row]),
                )
                floor = _BESIDE_WAITING * node("abs", mean)
                share = share * node("where", node("gt", floor, size), size / floor, graph.ONE)
            errors[row] = share * node("difference", ends[row], expected)
        replaced = {carried[row] for row in renewals.rows()}
        results = [each for each in step.results if each not in replaced] + [ends[k] for k in renewals.rows()]
        return step._replace(results=results, errors=errors, ends=ends if step.ends else ())

    def _above_noise(self, step: Step, noise: Rows) -> Rows:
        bounds = self._evaluate(noise, list(step.ends), T + STEP)
        return [
            error
            if bound is ZERO
            else node("where", node("lt", node("abs", error), STEP * bound), ZERO, error)
            for error, bound in zip(step.errors, bounds, strict=True)
        ]

    def bank(self, bank: int) -> Rows:
        return [node("row", value=self._row(bank, k)) for k in range(self._count)]

    def _row(self, bank: int | None, field: int) -> int | None:
        return None if bank is None else bank * self._count + field

    def keep(self, values: Sequence[Node], bank: int | None = None, level: int = 0) -> Rows:
        """Computes the values once, in one pass, and writes them to `bank` if there is one."""
        level = max(level, _earliest(values))
        return [
            node("keep", value, value=Target(level, self._row(bank, k))) for k, value in enumerate(values)
        ]

    def _evaluate(
        self,
        roots: Sequence[Node],
        state: Rows,
        time: Node,
        early: bool = False,
        extrapolates: bool = False,
        known: Mapping[Node, Node] = {},
    ) -> Rows:
        """`known` has the values of any nodes that are not to be taken from this state."""
        values = {graph.field(name): row for name, row in zip(self.equations.fields, state, strict=True)}
        values[T] = time
        beyond = {T: time}  # what changes in the formulas for beyond a wall
        values |= known
        beyond |= {each: value.value.scalars[0] for each, value in known.items() if each.op == "summed"}

        def rule(current: Node, args: Rows) -> Node:
            if current in values:
                return values[current]
            if self._is_fixed(current):
                return node("fixed", value=graph.substitute([current], self._seams)[0])
            if current.op == "halo":
                source = args[0] if is_stored(args[0]) and args[0].op != "reduced" else self.keep(args)[0]
                return node("halo", source, value=tuple(graph.substitute(current.value, beyond)))
            if current.op == "summed":
                reduced = self._reduced(current.args[0], args[0])
                beyond[current] = reduced.value.scalars[0]
                return reduced
            if current.op == "lookup":
                unknown = extrapolates and current.args[0] in self._renewing_stores
                present = args if self.short_lags and not unknown else []
                store = self._stores[current.args[0]]
                return node("timed lookup", *present, value=(store, current.value, time, early, unknown))
            return graph.rebuild(current, args)

        return graph.fold(roots, rule, self._is_fixed)

    def _reduced(self, operand: Node, value: Node) -> Node:
        """The sum of `value`, which is `operand` at one stage.

        Sleeping cells count at rest. So none may sleep if the operand changes there, with t or another sum.
        """
        (kept,) = self.keep([value])
        rest = self.equations.at_rest(operand)
        steady = rest if rest.ops.isdisjoint({"t", "summed"}) else None
        scalars = (node("total", value=kept), ZERO if rest is ZERO else graph.ONE)
        return node("reduced", kept, value=Applied(kept.value.level + 1, None, INTEGRAL, scalars, (), steady))

    def rates(self, state: Rows, time: Node) -> Rows:
        """The explicit part of the equations. It is computed again wherever it is used."""
        state = self._renewed(state, time, extrapolates=True)
        rates = self._evaluate(self._explicit, state, time, extrapolates=True)
        for row in self.equations.renewals.rows():
            rates[row] = ZERO
        return rates

    def slopes(self, state: Rows, time: Node, bank: int | None = None) -> Rows:
        """The rates, computed once."""
        return self.keep(self.rates(state, time), bank, _earliest(state))

    def diffusion(self, state: Rows, time: Node) -> Rows:
        curves = self._evaluate(self.equations.laplacians, state, time)
        kept = [self.keep([curve])[0] for curve in curves]
        inflows = [
            each if each is ZERO else self.keep([each])[0]
            for each in self._evaluate(self.equations.inflows, state, time)
        ]
        return list(map(derive.plus, map(derive.times, self.equations.diffusivities, kept), inflows))

    @cached_property
    def _inflows(self) -> dict[int, InflowOperand]:
        return inflow_operands(self.equations)

    def solve(self, sources: Rows, step: Node, time: Node, bank: int | None = None) -> Rows:
        """The fields u for which u - step * their diffusion = sources."""
        level, solved = _earliest(sources), []
        for k, (source, diffusivity) in enumerate(zip(sources, self.equations.diffusivities, strict=True)):
            if diffusivity is ZERO and k not in self._inflows:
                solved.append(node("keep", source, value=Target(level, self._row(bank, k))))
                continue
            slots, formulas = self._inflows.get(k, ((), self.equations.walls[k]))
            outside = tuple(
                graph.substitute([step * each if slots else each for each in formulas], {T: time})
            )
            scalars = (step * diffusivity * self._dx**-2, *slots)
            applied = Applied(level + 1, self._row(bank, k), "implicit_diffusion", scalars, outside)
            kept = source if source.op == "keep" else node("keep", source, value=Target(level))
            solved.append(node("grid operator", kept, value=applied))
        return solved

    def diffuse(self, sources: Rows, length: Node, start: Node) -> Rows:
        """The fields on a map after diffusing for this long from the time `start`."""
        level, equations, results = _earliest(sources), self.equations, []
        parts = zip(
            sources,
            equations.diffusivities,
            equations.laplacians,
            equations.walls,
            equations.rest,
            strict=True,
        )
        for source, diffusivity, laplacian, walls, rest in parts:
            rest = rest if rest.op == "const" else ZERO
            if diffusivity is ZERO:
                results.append(node("keep", source, value=Target(level, rest=rest)))
                continue
            times = (start, start + length) if any("t" in each.ops for each in walls) else (start,)
            formulas = tuple(each for time in times for each in graph.substitute(walls, {T: time}))
            applied = Applied(
                level + 1,
                None,
                "stabilised_diffusion",
                (length * diffusivity, graph.const("nine_point" in laplacian.ops)),
                formulas,
                rest,
            )
            results.append(node("grid operator", node("keep", source, value=Target(level)), value=applied))
        return results

    def combine(self, start: Rows, *parts: tuple[Sequence[float], list[Rows]]) -> Rows:
        """start + the step's length * the weighted slopes. Each part has weights, and their slopes."""
        pairs = [pair for weights, slopes in parts for pair in zip(weights, slopes, strict=False)]
        return [mix(value, [(weight, slope[k]) for weight, slope in pairs]) for k, value in enumerate(start)]
