"""Finds whether a step could pass over a pulse in a coefficient that depends on both x and t.

Such a coefficient turns at a different time at each node, and ending a step at each of those would be slow.
So the core shortens a step only while some node could see a whole pulse go by between two samples.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from wavecore._graph import graph
from wavecore._graph.graph import ZERO, Node, T, const, node
from wavecore._model.system import System
from wavecore._plan.stages import STEP, before
from wavecore._plan.switches import Staircase, turns_of
from wavecore._space.transport import CONSTANT_OPS

_GIVEN = CONSTANT_OPS | {"t", "x"}
# Samples of a parabola or a corner show two thirds of its range or more, and those that miss a pulse none.
_SEEN_SHARE = 0.5
# Bounds that are merely loose halve with the interval. Those of a real pulse stay above this share.
_PERSISTING_SHARE = 0.75
_ROUNDING = 1e-9  # relative differences below this are no evidence
_SIMULTANEOUS = 1e-6  # edges that pass a node within this share of a step are one edge, written twice
_STEEP = graph.SIGMOIDS | graph.EXPONENTIALS
_ABRUPT = 2.0  # those act as edges if their argument changes by more than this in a step


class _Range(NamedTuple):
    low: Node
    high: Node

    @property
    def width(self) -> Node:
        return self.high - self.low

    def clamp(self, value: Node) -> Node:
        return node("min", node("max", value, self.low), self.high)


def pulse_test(system: System) -> tuple[System, list[Node]]:
    """A formula that is not 0 at nodes where a step could miss a pulse, if the equations could have one.

    It comes with the system that has the tables which it calls.
    """
    given = [each for each in graph.walk(system.rates) if "t" in each.ops and each.ops <= _GIVEN]
    moving = [each for each in given if "x" in each.ops]
    if not moving:
        return system, []
    bounds = _Bounds(given, system.functions)
    tests = [_hides_extreme(each, bounds) for each in moving if _may_peak(each, bounds)]
    tests += _passes_two_edges(moving)
    return replace(system, functions=bounds.functions), [_hull(tests).high] if tests else []


def _hull(values: Iterable[Node]) -> _Range:
    distinct = list(dict.fromkeys(values))
    return _Range(*(reduce(lambda a, b, op=op: node(op, a, b), distinct) for op in ("min", "max")))  # type: ignore[misc]


def _time(steps: int) -> Node:
    return T + steps * STEP if steps else T


def _at(expression: Node, steps: int) -> Node:
    return graph.substitute([expression], {T: _time(steps)})[0]


def _is_square(current: Node) -> bool:
    return current.op == "mul" and current.args[0] is current.args[1]


class _Bounds:
    """Interval arithmetic in t, over the whole numbers of steps that the tests ask for."""

    def __init__(self, given: Sequence[Node], functions: Mapping[str, Any]) -> None:
        self.functions = dict(functions)
        self.monotone = {T}
        self.loose: set[Node] = set()  # t enters these twice, so their bounds may be too wide
        for current in given:
            operands = {arg for arg in current.args if "t" in arg.ops}
            if len(operands) == 1 and operands <= self.monotone and not self._turns(current):
                self.monotone.add(current)
            if len(operands) > 1 or operands & self.loose:
                self.loose.add(current)

    def _turns(self, current: Node) -> bool:
        """Whether the operation can turn back while its operand goes on."""
        if current.op == "call":
            table = self.functions[current.value]
            return hasattr(table, "_pieces") and {-1, 1} <= set(np.sign(np.diff(table.values)))
        if current.op in ("pow", "div"):
            return "t" in current.args[current.op == "div"].ops
        return current.op in ("abs", "cosh", "sech", "atan2", "mod", *graph.WAVES) or _is_square(current)

    def over(self, expression: Node, first: int, last: int) -> _Range:
        def is_plain(current: Node) -> bool:
            return "t" not in current.ops or current in self.monotone

        def rule(current: Node, args: list[_Range]) -> _Range:
            if is_plain(current):
                return _hull([_at(current, first), _at(current, last)])
            return _hull(self._extremes(current, args))

        return graph.fold([expression], rule, is_plain)[0]

    def _extremes(self, current: Node, args: list[_Range]) -> list[Node]:
        """The operation at the ends of its operands' ranges, and where it turns between them."""
        choices = [list(arg) for arg in args]
        if self._turns(current) or current.op == "where":
            which = int(current.op == "div")
            choices[which] += map(args[which].clamp, self._turning_points(current, args[which].low))
        if _is_square(current):
            return [each * each for each in choices[0]]
        values = [graph.rebuild(current, corner) for corner in product(*choices)]
        if current.op == "mod":
            (low, high), period = args[0], args[1].high
            wraps = node("ne", node("floor", low / period), node("floor", high / period))
            values += [node("where", wraps, end, values[0]) for end in (ZERO, period)]
        return values

    def _turning_points(self, current: Node, low: Node) -> list[Node]:
        """If there are many, the first two above `low`, which are a peak and a trough."""
        if current.op in graph.WAVES:
            phase = 0.0 if current.op == "cos" else 0.5
            passed = node("floor", low / math.pi - phase)
            return [(passed + (phase + ahead)) * math.pi for ahead in (1, 2)]
        if current.op == "call":
            turns = turns_of(self.functions[current.value])
            names = [f"{current.value} turn {ahead}" for ahead in (0, 1)]
            for ahead, name in enumerate(names):
                self.functions[name] = Staircase(turns, np.r_[turns[ahead:], [turns[-1]] * (ahead + 1)])
            return [node("call", low, value=name) for name in names]
        return [] if current.op == "mod" else [ZERO]


def _may_peak(current: Node, bounds: _Bounds) -> bool:
    """Whether an operation can make a narrow pulse from operands that have none."""
    if current in bounds.monotone or current.op in ("add", "sub", "neg", "abs", "sqrt", "log1p", *graph.LOGS):
        return False
    if current.op == "mul":
        return not _is_square(current) and all({"x", "t"} <= arg.ops for arg in current.args)
    if current.op == "div":
        return {"x", "t"} <= current.args[1].ops
    if current.op == "pow" and current.args[0] in bounds.monotone:
        return not (current.args[1].op == "const" and current.args[1].value > 0)
    return True


def _hides_extreme(current: Node, bounds: _Bounds) -> Node:
    """Whether the values at the ends of the next two steps would miss most of the range over them."""
    whole, seen = bounds.over(current, 0, 2), _hull(_at(current, steps) for steps in range(3))
    noise = _ROUNDING * node("abs", seen.high)
    hides = node("lt", seen.width + noise, _SEEN_SHARE * whole.width)
    if current not in bounds.loose:
        return hides
    half = node("max", bounds.over(current, 0, 1).width, bounds.over(current, 1, 2).width)
    return hides * node("ge", half, _PERSISTING_SHARE * whole.width)


def _passes_two_edges(moving: Sequence[Node]) -> list[Node]:
    """Whether two edges pass a node in one step. They may bound a pulse, however they are combined."""
    edges: dict[Node, float] = {}  # what changes sign at each edge, and by how much if it is abrupt
    for current in moving:
        if current.op in ("lt", "le", "gt", "ge", "min", "max"):
            edges[current.args[0] - current.args[1]] = 0.0
        elif current.op in _STEEP:
            edges.setdefault(current.args[0], _ABRUPT)
    if len(edges) < 2:
        return []
    passages = []
    for edge, least in edges.items():
        before, after = _at(edge, 0), _at(edge, 1)
        crosses = node("ne", node("gt", before, ZERO), node("gt", after, ZERO))
        abrupt = node("gt", node("abs", before - after), const(least))
        passages.append((crosses * abrupt, before / (before - after)))
    first = _hull(node("where", passes, share, const(1)) for passes, share in passages).low
    last = _hull(node("where", passes, share, ZERO) for passes, share in passages).high
    return [node("gt", (last - first) * STEP, _SIMULTANEOUS * STEP + _ROUNDING * T)]


_ROOT = node("at the start")  # of the step: the time, while T runs from 0 to 1 across it
_LENGTH = node("length of the step")
_GATES = _STEEP | {"lt", "le", "gt", "ge", "max", "min", "call", "eq"}
_POINTWISE = _GIVEN | {"field"}
_BENDS = _GATES | graph.WAVES | {"abs", "pow", "floor", "mod"}


def field_pulses(system: System) -> tuple[System, list[Node]]:
    """For each field, its change in a step if that passed over a pulse in a function of the fields, or 0.

    An example is (S > 300)*(S < 301). The fields stand for their values after the step, and `before` for
    those at its start. Between the two they are taken to change linearly. The system has the tables that are
    called.
    """
    errors, functions = [ZERO] * len(system.fields), dict(system.functions)
    for rate in system.rates:
        gates = [each for each in _gates(rate) if each.ops <= _POINTWISE]
        if (passed := _passes_pulse(gates, functions)) is not ZERO:
            for each in _fields_in(gates):
                index = system.fields.index(each.value)
                errors[index] = node("where", passed, each - before(each.value), errors[index])
    return replace(system, functions=functions), errors


class OperatorPulses(NamedTuple):
    test: Node  # not 0 where a step passed over a pulse. It reads each operand as a field, and `before` it
    operands: Mapping[str, Node]  # by name: the operators' results, and the fields beside them


def operator_pulses(system: System, rates: Sequence[Node]) -> tuple[System, OperatorPulses | None]:
    """The same test for conditions that read an operator's result, as abs(conv(J, v) - 0.5) < 0.001 does.

    `rates` are the system's own, or their form on a grid.
    """
    functions, tests = dict(system.functions), []
    names: dict[Node, str] = {}

    def is_operand(current: Node) -> bool:
        return current.op not in _GIVEN

    def rule(current: Node, args: list[Node]) -> Node:
        if is_operand(current):
            return graph.field(names.setdefault(current, f"operand {len(names)}"))
        return graph.rebuild(current, args)

    def test_of(rate: Node) -> Node:
        gates = _gates(rate)
        if all(each.ops <= _POINTWISE for each in gates):
            return ZERO
        return _passes_pulse(graph.fold(gates, rule, is_operand), functions)

    # A grid adds gates of its own, which alone are no reason for a test.
    for written, rate in zip(system.rates, rates, strict=True):
        if test_of(written) is not ZERO and (test := test_of(rate)) is not ZERO:
            tests.append(test)
    if not tests:
        return system, None
    read = {each.value for each in _fields_in(tests)}
    operands = {name: each for each, name in names.items() if name in read}
    return replace(system, functions=functions), OperatorPulses(_hull(tests).high, operands)


def _fields_in(roots: Sequence[Node]) -> list[Node]:
    return [each for each in graph.walk(roots) if each.op == "field"]


def _gates(rate: Node) -> list[Node]:
    gates = [each for each in graph.walk([rate]) if each.op in _GATES and "field" in each.ops]
    # A bare field crosses 0 at random in a tail, where it is only rounding.
    return [each for each in gates if each.op == "call" or has_threshold(each)]


def _passes_pulse(gates: list[Node], functions: dict[str, Any]) -> Node:
    """Not 0 where a step passed over a pulse of these gates. The tables that it calls join `functions`."""
    crossed = _across_a_step(gates, _fields_in(gates))
    bounds = _Bounds([each for each in graph.walk(crossed) if "t" in each.ops], functions)
    peaks = [_hides_extreme(each, bounds) for each in crossed if each not in bounds.monotone | bounds.loose]
    edges = _passes_two_edges(
        [each for each in crossed if each.op not in ("min", "max", *graph.EXPONENTIALS)]
    )
    tests = graph.substitute(peaks + edges, {T: ZERO, STEP: graph.ONE})
    functions |= bounds.functions
    return graph.substitute([_hull(tests).high], {_ROOT: T, _LENGTH: STEP})[0] if tests else ZERO


def _across_a_step(gates: list[Node], fields: list[Node]) -> list[Node]:
    """The gates as functions of T. Each plain part of their operands, such as S + R, is a line in T."""
    starts = {each: before(each.value) for each in fields} | {T: _ROOT}

    def is_plain(current: Node) -> bool:
        if current.ops.isdisjoint({"field", "t"}):
            return True
        return current.ops.isdisjoint(_BENDS) and not any(map(_is_square, graph.walk([current])))

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op == "eq":  # as in floor(S) == 300
            return node("le", node("abs", args[0] - args[1]), ZERO) if args else current
        if args or current.ops.isdisjoint({"field", "t"}):
            return graph.rebuild(current, args) if args else current
        (first,), (last,) = (graph.substitute([current], each) for each in (starts, {T: _ROOT + _LENGTH}))
        return first + (last - first) * T

    return graph.fold(gates, rule, is_plain)


def has_threshold(gate: Node) -> bool:
    """Whether a field is compared with a value that is not 0, or has one added or taken away."""
    sums = [each for each in graph.walk([gate]) if each is gate or each.op in ("add", "sub")]
    return any(arg is not ZERO and "field" not in arg.ops for each in sums for arg in each.args)
