"""The rates of values that are far below their field's largest, but may grow until they matter.

Purely relative control would stall in a tail, which movement fills at enormous relative rates. So a small
value's relative error counts only up to the error that its own growth or decay, at that place, could cause.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from itertools import compress
from typing import NamedTuple

import numpy as np

from wavecore._analysis.linearise import components, reachable
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ONE, ZERO, Node, const, node
from wavecore._model.system import System
from wavecore._space.transport import is_constant, is_given

_LINEAR = frozenset({"const", "param", "field", "add", "sub", "neg", "mul", "div"})
_SAMPLES = 512
_NOISE = 16 * 2.0**-52  # of a state: a smaller departure is rounding
_SLACK = 5  # times the tolerance, as in csrc/time/control.cpp


class Grower(NamedTuple):
    """A block of fields that drive one another while they are small."""

    indices: tuple[int, ...]
    slopes: tuple[tuple[Node, ...], ...]  # the block's Jacobian where it is absent, on a uniform state
    fed: bool  # whether it has a source as well
    delayed: bool


def growers(system: System) -> list[Grower]:
    """The blocks that the equations or the events may allow to grow."""
    rates, fields = derive.uniform(system.rates), [graph.field(name) for name in system.fields]
    number = {field: index for index, field in enumerate(fields)}
    absent = {field for field in fields if system.rest[field.value] is ZERO}
    slopes = {
        (row, number[each]): derive.derivative([rate], each)[0]
        for row, rate in enumerate(rates)
        for each in graph.walk([rate])
        if each in number
    }
    drives = np.zeros((len(fields), len(fields)), bool)
    for (row, column), slope in slopes.items():
        drives[row, column] = {fields[row], fields[column]} <= absent and without(slope, absent) is not ZERO
    read_by_events = absent.intersection(
        graph.walk(new for each in system.events for new in each.changes.values())
    )
    found = []
    for block in components(reachable(drives)):
        own = {fields[index] for index in block}
        matrix = tuple(tuple(without(slopes.get((i, j), ZERO), own) for j in block) for i in block)
        if matrix == ((ZERO,),):  # a power above 1 has no slope at 0, and yet can grow
            matrix = ((slopes.get((block[0], block[0]), ZERO),),)
        entries = [slope for row in matrix for slope in row]
        # The core has no derivatives of tables or compiled functions.
        computable = not any(each.op == "call" and "'" in each.value for each in graph.walk(entries))
        pulsed = not own.isdisjoint(read_by_events) and any(slope is not ZERO for slope in entries)
        if computable and (pulsed or any(map(_may_be_positive, entries))):
            fed = any(without(rates[index], own) is not ZERO for index in block)
            delayed = any(system.rates[index].ops & operators.DELAYS for index in block)
            found.append(Grower(block, matrix, fed, delayed))
    return found


class Level(NamedTuple):
    """A value other than 0 at which a field stays whatever the others do, but which may repel it."""

    field: int
    value: Node
    slope: Node  # of the field's rate there, on a uniform state


def levels(system: System) -> list[Level]:
    """They are sought among rest, 1 and -1, and the roots of the linear factors in each rate."""
    rng, found = np.random.default_rng(0), []
    leaves = graph.X, graph.Y, graph.T, *map(graph.field, system.fields)
    samples = {leaf: 10 ** rng.uniform(-4, 6, _SAMPLES) for leaf in leaves}
    for axis in (graph.X, graph.Y):
        samples[axis] *= rng.choice([-1, 1], _SAMPLES)
    rates = derive.uniform(system.changes)
    # A brief season or a small patch could fall between the samples, so each is switched at random.
    for each in graph.walk(rates):
        if (
            (each.op in graph.COMPARISONS or each.op in ("exp", "sech", "erfc"))
            and is_given(each)
            and not is_constant(each)
        ):
            samples[each] = rng.choice([0.0, 1.0], _SAMPLES)
    for index, rate in enumerate(rates):
        own = graph.field(system.fields[index])
        if any(each.op == "call" and "field" in each.ops for each in graph.walk([rate])):
            continue  # the core has no derivatives of these
        candidates = [*_linear_roots(rate, own), system.rest[own.value], ONE, const(-1)]
        candidates = [each for each in candidates if is_constant(each)]
        # A formula comes first, since it follows a change of parameters.
        numbers = dict(zip(map(float, system.evaluate(candidates)[::-1]), candidates[::-1], strict=True))
        numbers = {number: value for number, value in numbers.items() if 0 < abs(number) < np.inf}
        states = np.multiply.outer([1, 1 + 1e-3], list(numbers))[..., None]
        (values,) = system.evaluate([rate], samples | {own: states})
        at, beside = abs(np.broadcast_to(values, (2, len(numbers), _SAMPLES)))
        for value in compress(numbers.values(), ~(at > 1e-9 * beside).any(axis=1)):
            (slope,) = graph.substitute(derive.derivative([rate], own), {own: value})
            if np.any(system.evaluate([slope], samples)[0] > 0):
                found.append(Level(index, value, slope))
    return found


def _linear_roots(rate: Node, own: Node) -> list[Node]:
    roots, holding = [], {own}
    for each in graph.walk([rate]):
        if holding.isdisjoint(each.args):
            continue
        holding.add(each)
        if each.op in ("add", "sub") and "field" in each.ops and each.ops <= _LINEAR:
            (slope,) = derive.derivative([each], own)
            if slope is not ZERO and is_constant(slope):
                roots.append(derive.over(derive.negative(without(each, {own})), slope))
    return roots


def departure_error(
    level: Level, error: Node, end: Node, changes: Sequence[Node], constant: float, power: int
) -> Node:
    """The field's error, magnified so that its share of the field is its share of the departure.

    As near 0, it counts only up to what the departure's own growth or decay, by `changes`, could cause.
    """
    may_turn = not level.slope.ops.isdisjoint({"t", "field"})
    efolds = _most([node("abs", each) if may_turn else node("max", each, ZERO) for each in changes])
    departure, size = node("abs", end - level.value), node("abs", level.value)
    most = reduce(derive.times, [efolds] * power, const(constant))
    share = node("min", node("abs", error) / departure, most)
    # An infinite slope, as of a root, says nothing of the values nearby.
    counts = node("gt", departure, _NOISE * size) * node("lt", efolds, const(1e300))
    return node("where", counts, share * size * (1 / _SLACK), ZERO)


def without(expression: Node, fields: Collection[Node]) -> Node:
    """The expression where these fields are 0."""
    return graph.fold(
        [expression], lambda each, args: ZERO if each in fields else derive.simplified(each, args)
    )[0]


def _may_be_positive(slope: Node) -> bool:
    """Fields count as densities, and parameters that multiply them as rates, which are not negative."""

    def signs(current: Node, args: list[set[int]]) -> set[int]:
        match current.op:
            case "const":
                return {int(np.sign(current.value))}
            case "param" | "field" | "exp" | "abs" | "sqrt" | "lt" | "le" | "gt" | "ge":
                return {1}
            case "cosh" | "sech" | "erfc" | "acos":
                return {1}
            case "sinh" | "asin" | "atan" | "atan2" | "erf" | "log1p" | "expm1":
                return args[0]
            case "neg":
                return {-sign for sign in args[0]}
            case "add":
                return args[0] | args[1]
            case "sub":
                return args[0] | {-sign for sign in args[1]}
            case "mul" | "div":
                return {a * b for a in args[0] for b in args[1]}
        return {1} if current.op == "pow" and -1 not in args[0] else {-1, 1}

    return 1 in graph.fold([slope], signs)[0] or (is_constant(slope) and "param" in slope.ops)


def own_change(block: Grower, state: Sequence[Node], changes: Callable[[Node], list[Node]]) -> Node:
    """The e-folds by which the block's leading mode grows in a step, which are negative if it decays.

    `changes` gives a rate times the step, at each end of the step. The larger in size counts.
    """
    # The rate of that mode lies between the least and the greatest of the fields' own.
    own = [_per_capita(row, k, block, state, changes) for k, row in enumerate(block.slopes)]
    by_time = list(dict.fromkeys(zip(*own, strict=True)))
    growth, decay = _most([*map(_least, by_time)]), _least([*map(_most, by_time)])
    if all(is_constant(slope) for row in block.slopes for slope in row):
        return node("max", growth, ZERO)  # under constant rates, what decays now will never grow
    if growth is decay:
        return growth
    return node("where", node("gt", growth, -decay), node("max", growth, ZERO), node("min", decay, ZERO))


def _per_capita(
    row: Sequence[Node], own: int, block: Grower, state: Sequence[Node], changes: Callable[[Node], list[Node]]
) -> list[Node]:
    """One field's rate over its value, times the step, at each end of the step."""
    totals = changes(row[own])
    for other, slope in enumerate(row):
        if other != own and slope is not ZERO:
            ratio = state[block.indices[other]] / state[block.indices[own]]
            totals = [total + change * ratio for total, change in zip(totals, changes(slope), strict=True)]
    return totals


def _most(values: Sequence[Node]) -> Node:
    return reduce(partial(node, "max"), values)


def _least(values: Sequence[Node]) -> Node:
    return reduce(partial(node, "min"), values)
