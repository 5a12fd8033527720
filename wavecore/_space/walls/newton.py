"""The values at a wall at which what diffusion and drift carry there equals the given inflows.

Newton's method is written out as arithmetic, so that the core, NumPy and every Jacobian read it alike.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from wavecore._graph import derive, graph, tables
from wavecore._graph.graph import ONE, ZERO, Node, const, node
from wavecore._space.walls.conditions import is_affine, total

# Far from its root, an inflow like -k*u^p shrinks u by 1/p in each step. These reach a root at a tenth of the
# cell's value for p = 4, and any root to 0.1% of that value for p = 2.
_STEPS = 12
_SETTLED = 1e-3  # of the values: the most that the last step may be, whose own error is about its square
_STEEPEST = 1e30  # a slope such as that of sqrt(u) at 0 counts as this
_FAR = 1e300  # the ends of a bracket that is not yet known
_MOST_SWITCHES = 3  # in the inflows of one wall. Each doubles its arithmetic
_NOT_A_NUMBER = node("sqrt", const(-1))


class Balance(NamedTuple):
    """Of one field. Both fluxes are inwards, and read the unknown values at the wall."""

    start: Node  # the value in the cell
    carried: Node
    inflow: Node


class Solved(NamedTuple):
    value: Node
    inflow: Node


def unknown(field: Node) -> Node:
    """Stands for the field at a wall."""
    return node("at the wall", value=field.value)


def is_trial(current: Node) -> bool:
    """Whether it is the value from which the last step starts.

    That step's result does not depend on it, to first order, so a Jacobian may hold it fixed.
    """
    return current.op == "difference" and current.value == "trial"


def slopes(roots: Sequence[Node], by: Node) -> list[Node]:
    """Derivatives of discrete expressions by one leaf. All that does not read it is held fixed."""
    held: dict[Node, Node] = {}
    reading = {by}

    def rule(current: Node, args: list[Node]) -> Node:
        if current is by or (args and not reading.isdisjoint(current.args)):
            reading.add(current)
            return node("sub", *args) if current.op == "difference" else graph.rebuild(current, args)
        if not current.args:
            return current
        held[leaf := node("held", value=current)] = current
        return leaf

    def restored(current: Node, args: list[Node]) -> Node:
        if current in held:
            return held[current]
        return (
            _differenced(current, args)
            if current.op == "call" and "'" in current.value
            else graph.rebuild(current, args)
        )

    return graph.fold(derive.derivative(graph.fold(roots, rule, is_trial), by), restored)


def _differenced(slope: Node, args: list[Node]) -> Node:
    """The core has no slope of a table or a compiled function. A rough one only slows the convergence."""
    name, _, index = slope.value.rpartition("'")
    shift = 1e-7 * node("abs", args[int(index)]) + 1e-11
    moved = [arg + shift if k == int(index) else arg for k, arg in enumerate(args)]
    return node("difference", node("call", *moved, value=name), node("call", *args, value=name)) / shift


def solve(balances: Mapping[Node, Balance]) -> dict[Node, Solved]:
    """By unknown. Those that depend on no other come first, and the rest are solved in coupled sets."""
    solved: dict[Node, Solved] = {}
    for key, each in balances.items():
        if _read([each.carried], balances) <= {key} and not _read([each.inflow], balances):
            solved |= _newton({key: each})
    known = {key: each.value for key, each in solved.items()}
    left = {
        key: Balance(*graph.substitute(each, known)) for key, each in balances.items() if key not in solved
    }
    links = {key: _read(each, left) | {key} for key, each in left.items()}
    while links:
        coupled = {next(iter(links))}
        while joined := [key for key, read in links.items() if read & coupled]:
            coupled = coupled.union(*map(links.pop, joined))
        own = {key: each for key, each in left.items() if key in coupled}
        solved |= _across_jumps(own, _switches(own))
    return solved


def _switches(balances: Mapping[Node, Balance]) -> list[list[Node]]:
    """The steps in the inflows, outermost first. Comparisons of the same two sides go together."""
    parts = graph.walk(
        [each.inflow for each in balances.values()], lambda each: "at the wall" not in each.ops
    )
    parts = [each for each in parts if "at the wall" in each.ops]
    found: dict[frozenset[Node], list[Node]] = {}
    for each in reversed(parts):
        if each.op in ("lt", "le", "gt", "ge", "floor"):
            found.setdefault(frozenset(each.args), []).append(each)
    # A branch is solved beyond its own side too, where a root or a logarithm may have no value.
    is_guarded = any(
        part.op in ("sqrt", "log")
        or (part.op == "pow" and (part.args[1].op != "const" or part.args[1].value % 1))
        for part in graph.walk([each for each in parts if each.op == "where"])
        if "at the wall" in part.ops
    )
    return [] if is_guarded else list(found.values())[:_MOST_SWITCHES]


def _across_jumps(balances: Mapping[Node, Balance], switches: Sequence[list[Node]]) -> dict[Node, Solved]:
    """Solves with the first switch off and with it on, and takes the solution that lies on its own side.

    If neither does, the wall stays on the threshold, as under a thermostat. Its inflow is then the mixture
    of the two that keeps it there.
    """
    if not switches:
        return _newton(balances)
    first, starts = switches[0][0], {key: each.start for key, each in balances.items()}
    if first.op == "floor":
        level = node("floor", _with(first.args, starts)[0] + 0.5)
        (counted,) = first.args
        # A table's index stands still beyond its last point, so it cannot tell how far past that a value is.
        pair = (
            (counted.args[0], tables.point_of(counted, level))
            if tables.is_index(counted)
            else (counted, level)
        )
        gap, is_on = node("difference", *pair), node("ge", *pair)
        sides = [{first: node("min", first, level - 1)}, {first: node("max", first, level)}]
    else:
        gap, is_on = node("difference", *_greater_first(first)), first
        sides = [
            {each: const((_greater_first(each) == gap.args) == holds) for each in switches[0]}
            for holds in (False, True)
        ]

    def on_side(values: dict[Node, Node]) -> dict[Node, Solved]:
        fixed = {key: each._replace(inflow=_with([each.inflow], values)[0]) for key, each in balances.items()}
        return _across_jumps(fixed, switches[1:])

    off, on = map(on_side, sides)
    low, high = (_with([gap], {key: each.value for key, each in side.items()})[0] for side in (off, on))
    off_fails, on_fails = node("gt", low, ZERO), node("lt", high, ZERO)
    takes_on = node("where", _with([is_on], starts)[0], ONE - on_fails, off_fails)
    share = low / node("difference", low, high)

    def chosen(a: Node, b: Node) -> Node:
        return node("where", off_fails * on_fails, a + share * (b - a), node("where", takes_on, b, a))

    return {key: Solved(*map(chosen, off[key], on[key])) for key in balances}


def _greater_first(comparison: Node) -> tuple[Node, ...]:
    return comparison.args if comparison.op in ("gt", "ge") else comparison.args[::-1]


def pattern(balances: Mapping[Node, Balance]) -> Hashable | None:
    """Which unknowns each flux reads, and how often the inflows jump. None if all are linear."""
    parts = [each for balance in balances.values() for each in balance[1:]]
    if all(is_affine(each, set(balances)) for each in parts):
        return None
    read = (frozenset(_read([each], balances)) for each in parts)
    return *balances, *read, *map(tuple, _switches(balances))


def merged(holds: Node, first: Mapping[Node, Balance], other: Mapping[Node, Balance]) -> dict[Node, Balance]:
    """The first balances where `holds`, and the others elsewhere. What they share is written once."""

    @cache
    def either(a: Node, b: Node) -> Node:
        if a is b:
            return a
        is_alike = (a.op, a.value, len(a.args)) == (b.op, b.value, len(b.args))
        if is_alike and a.args and "at the wall" in a.ops & b.ops:
            return graph.rebuild(a, list(map(either, a.args, b.args)))
        return node("where", holds, a, b)

    return {key: Balance(*map(either, first[key], other[key])) for key in first}


def _read(roots: Sequence[Node], unknowns: Mapping[Node, Balance]) -> set[Node]:
    return unknowns.keys() & graph.walk(roots, lambda each: "at the wall" not in each.ops)


def _newton(balances: Mapping[Node, Balance]) -> dict[Node, Solved]:
    """The inflows are linearised as the last step was, so a stiff one does not magnify what error is left."""
    keys, count = list(balances), len(balances)
    starts, carried, inflows = map(list, zip(*balances.values(), strict=True))
    is_linear = all(is_affine(each, set(keys)) for each in carried + inflows)
    parts = carried + inflows
    parts += [
        slope if is_linear else _bounded(slope) for key in keys for slope in slopes(carried + inflows, key)
    ]
    values, bracket = starts, (const(-_FAR), const(_FAR))
    for step_number in range(1 if is_linear else _STEPS):
        if step_number == _STEPS - 1:
            values = [node("difference", each, ZERO, value="trial") for each in values]
        there = _with(parts, dict(zip(keys, values, strict=True)))
        # The fluxes, and then their slopes by each unknown.
        by_row = [(there[k :: 2 * count], there[count + k :: 2 * count]) for k in range(count)]
        rows = [[*map(derive.minus, f[1:], q[1:]), derive.minus(q[0], f[0])] for f, q in by_row]
        shortfall = rows[0][-1]
        steps, pivots = _eliminated(rows)
        ends = list(map(derive.plus, values, steps))
        old, values = values, list(map(_stopped_at_zero, values, ends))
        if count == 1:
            values[0], bracket = _bracketed(old[0], values[0], shortfall, bracket)
    # With a negative pivot, an inflow feeds itself faster than half a cell can carry it away.
    faults = [node("lt", pivot, ZERO) for pivot in pivots]
    for start, step, end in () if is_linear else zip(starts, steps, ends, strict=True):
        faults.append(node("gt", node("abs", step), _SETTLED * (node("abs", start) + node("abs", end))))
    return {
        key: Solved(
            end, node("where", total(faults), _NOT_A_NUMBER, total([q[0], *map(derive.times, q[1:], steps)]))
        )
        for key, end, (_, q) in zip(keys, ends, by_row, strict=True)
    }


def _with(roots: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """The roots at these values. A difference of equal values is dropped."""

    def rule(current: Node, args: list[Node]) -> Node:
        if not args:
            return values.get(current, current)
        if current.op == "difference":
            return ZERO if args[0] is args[1] else graph.rebuild(current, args)
        return derive.simplified(current, args)

    return graph.fold(roots, rule, lambda each: each in values or "at the wall" not in each.ops)


def _bounded(slope: Node) -> Node:
    if slope.ops.isdisjoint({"sqrt", "pow", "log", "div"}):
        return slope
    return node("max", node("min", slope, const(_STEEPEST)), const(-_STEEPEST))


def _stopped_at_zero(old: Node, new: Node) -> Node:
    """A saturating uptake such as u/(K + u) would send a step past 0 and past its pole."""
    crosses = node("lt", node("min", old, new), ZERO) * node("gt", node("max", old, new), ZERO)
    return node("where", crosses, ZERO, new)


def _bracketed(
    old: Node, new: Node, shortfall: Node, bracket: tuple[Node, Node]
) -> tuple[Node, tuple[Node, Node]]:
    """Halves a step that would leave the bracket, since a sigmoid uptake sends it back and forth for ever."""
    rises, (low, high) = node("gt", shortfall, ZERO), bracket
    leaves = node("where", rises, node("ge", new, high), node("le", new, low))
    middle = 0.5 * (old + node("where", rises, high, low))
    return node("where", leaves, middle, new), (
        node("where", rises, old, low),
        node("where", rises, high, old),
    )


def _eliminated(rows: list[list[Node]]) -> tuple[list[Node], list[Node]]:
    """The solution of equations that each end in their right side, and the pivots.

    A pivot of 0 means that nothing depends on that value, so it stays as it is.
    """
    pivots = []
    for k, own in enumerate(rows):
        pivots.append(own[k])
        inverse = ZERO if own[k] is ZERO else node("where", own[k], ONE / own[k], ZERO)
        own[k + 1 :] = [derive.times(each, inverse) for each in own[k + 1 :]]
        for row in rows:
            if row is not own and row[k] is not ZERO:
                row[k + 1 :] = [
                    derive.minus(a, derive.times(row[k], b))
                    for a, b in zip(row[k + 1 :], own[k + 1 :], strict=True)
                ]
    return [row[-1] for row in rows], pivots
