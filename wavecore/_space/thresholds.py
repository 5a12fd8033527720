"""Shares out the cell in which a field crosses a threshold, as in conv(J, where(u > a, 1, 0)).

If the cell's centre decided for all of it, a front in generations could move only by whole cells. So the two
sides of the comparison are taken as linear within the cell, and each outcome counts by its share. The slopes
are central, but limited so that no cell beside a jump or a flat is cut.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from wavecore._graph import derive, graph, operators, tables
from wavecore._graph.graph import ONE, ZERO, Node, const, node
from wavecore._model.events.event import formulas_of
from wavecore._model.system import System

Neighbours = Sequence[tuple[Node, Node]]  # a row in the two next cells, along each axis

_BEYOND = "share beyond"  # of the cell, on the other side of its operand's zero from the centre
_SAME_SIDE = "same side"  # whether the zeros of its two operands lie on one side of the centre
OPS = (_BEYOND, _SAME_SIDE)
_MOST_ORDERED = 6  # thresholds in a term. The work goes as their square, so more are taken one by one
_INEQUALITIES = graph.COMPARISONS - {"eq", "ne"}
_FINITE = const(1e300)
_JUMP = 3  # the ratio of the rises on the two sides of a cell, beyond which their mean is not trusted


def has_thresholds(system: System) -> bool:
    """Whether the system has any to share. In continuous time a crossing moves smoothly through a cell.

    With fixed jumps or differences alone, the nodes are the sites of a lattice, and nothing lies between.
    """
    roots = [*system.rates, *system.defined.values(), *formulas_of(system.events)]
    if not system.generations or not any(map(_is_threshold, graph.walk(_steps_as_tests(roots)))):
        return False
    used = map(system.bind, filter(operators.is_operator, graph.walk(roots)))
    return any(each.diffusivity or (each.jumps and each.jumps._density()) for each in used)


def _is_threshold(current: Node) -> bool:
    """Whether it is an inequality in a field's value here, and not only in its total."""
    parts = graph.walk([current], _is_integral) if current.op in _INEQUALITIES else []
    return any(each.op == "field" for each in parts)


def _is_integral(current: Node) -> bool:
    return current.op == operators.INTEGRAL


def _reads_elsewhere(current: Node) -> bool:
    return operators.is_operator(current) or _is_integral(current)


def with_shares(roots: Sequence[Node], are_rates: bool) -> list[Node]:
    """The expressions, with the operand of each convolution, delay and integral shared. Rates are too."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op in operators.AVERAGES or _is_integral(current):
            args[0] = _shared(args[0])
        return graph.rebuild(current, args)

    return [_shared(each) if are_rates else each for each in graph.fold(_steps_as_tests(roots), rule)]


def _steps_as_tests(roots: Sequence[Node]) -> list[Node]:
    """A table of steps picks its entry by comparing its operand with the nearest of its points."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op != "floor" or not tables.is_of_steps(current) or "field" not in current.ops:
            return graph.rebuild(current, args)
        nearest = node("floor", args[0] + 0.5)
        return (nearest - 1) + node("ge", args[0].args[0], tables.point_of(args[0], nearest))

    return graph.fold(roots, rule)


def _shared(term: Node) -> Node:
    """The term's mean over a cell that its own thresholds cut. Any other cell keeps its bits."""
    alike: dict[frozenset[Node], list[Node]] = defaultdict(list)  # u > a and u <= a flip together
    for each in filter(_is_threshold, graph.walk([term], _reads_elsewhere)):
        alike[frozenset(each.args)].append(each)
    cuts = {node("sub", *tests[0].args): tests for tests in alike.values()}
    total = term
    for k, (excess, tests) in enumerate(cuts.items()):
        # On the way from the centre to this crossing, others may have flipped already.
        passed: dict[Node, Node] = {}
        for j, (other, theirs) in enumerate(cuts.items() if len(cuts) <= _MOST_ORDERED else ()):
            if j != k:
                nearer = node("ge" if j < k else "gt", node(_BEYOND, other), node(_BEYOND, excess))
                passed |= dict.fromkeys(theirs, nearer * node(_SAME_SIDE, other, excess))
        change = _flipped(term, passed | dict.fromkeys(tests, ONE)) - _flipped(term, passed)
        # The other branch need not be finite at this centre, as in where(u > a, sqrt(u - a), 0).
        change = node("where", node("lt", node("abs", change), _FINITE), change, ZERO)
        total = total + node(_BEYOND, excess) * change
    return total


def _flipped(term: Node, flips: Mapping[Node, Node]) -> Node:
    """The term, with each of these tests reversed where its flip is 1."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current in flips:
            return node("ne", current, flips[current])
        return graph.rebuild(current, args) if args else current

    return graph.fold([term], rule, _reads_elsewhere)[0]


def on_grid(current: Node, args: Sequence[Node], beside: Callable[[Node], Neighbours]) -> Node:
    """The graph of a node in OPS, whose operands are each one side of a comparison less the other."""
    if current.op == _BEYOND:
        return _share_beyond(args[0], beside(args[0]))
    # Each crossing lies in the direction in which its excess shrinks.
    ways = [[node("difference", *pair) / each for pair in beside(each)] for each in args]
    return node("gt", reduce(derive.plus, map(derive.times, *ways)), ZERO)


def _share_beyond(excess: Node, neighbours: Neighbours) -> Node:
    distance = node("abs", excess)
    rises = [_rise(before, excess, after) for before, after in neighbours]
    if len(rises) == 1:
        return node("where", node("lt", 2 * distance, rises[0]), 0.5 - distance / rises[0], ZERO)
    # A straight line cuts a rectangle into two trapezia, or cuts off a corner.
    steep, gentle = node("max", *rises), node("min", *rises)
    depth = 0.5 * (steep + gentle) - distance
    share = node(
        "where", node("lt", depth, gentle), 0.5 * (depth / steep) * (depth / gentle), 0.5 - distance / steep
    )
    return node("where", node("gt", depth, ZERO), share, ZERO)


def _rise(before: Node, here: Node, after: Node) -> Node:
    """By how much a row changes across its cell, in size. It is 0 at a peak or a trough."""
    left, right = node("difference", here, before), node("difference", after, here)
    least, most = node("min", left, right), node("max", left, right)
    gentler = node("max", node("max", least, -most), ZERO)
    # Beside a jump, the gentler side alone tells the slope. More would move a pinned front.
    ratio = _JUMP * gentler / node("max", node("max", most, -least), 1 / _FINITE)
    return node("min", gentler * (1 + ratio * ratio), 0.5 * node("abs", left + right))
