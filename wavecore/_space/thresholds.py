"""Shares out the cell in which a field crosses a threshold, as in conv(J, where(u > a, 1, 0)).

If the cell's centre decided for all of it, a front in generations could move only by whole cells. So the two
sides of the comparison are taken as linear within the cell, and each outcome counts by its share. The slopes
are limited as in van Leer's monotonised central scheme, so that no cell beside a jump or a flat is cut.
"""

from collections import defaultdict
from collections.abc import Sequence

from wavecore._graph import graph, operators
from wavecore._graph.graph import ZERO, Node, const, node
from wavecore._model.system import System

BEYOND = "share beyond"  # of the cell, on the other side of its operand's zero from the centre
_INEQUALITIES = graph.COMPARISONS - {"eq", "ne"}
_FINITE = const(1e300)


def has_thresholds(system: System) -> bool:
    """Whether the system has any to share. In continuous time a crossing moves smoothly through a cell.

    With fixed jumps or differences alone, the nodes are the sites of a lattice, and nothing lies between.
    """
    roots = [*system.rates, *system.defined.values()]
    if not system.generations or not any(map(_is_threshold, graph.walk(roots))):
        return False
    return any(each.diffusivity or (each.jumps and each.jumps._density()) for each in system.operators)


def _is_threshold(current: Node) -> bool:
    return current.op in _INEQUALITIES and "field" in current.ops


def in_operands(roots: Sequence[Node]) -> list[Node]:
    """The expressions, with the operand of each convolution and delay `shared`."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op in operators.AVERAGES:
            args[0] = shared(args[0])
        return graph.rebuild(current, args)

    return graph.fold(roots, rule)


def shared(term: Node) -> Node:
    """The term's mean over a cell that one of its own thresholds cuts. Any other cell keeps its bits."""
    # u > a and u <= a flip together.
    flips: dict[frozenset[Node], list[Node]] = defaultdict(list)
    for each in filter(_is_threshold, graph.walk([term], operators.is_operator)):
        flips[frozenset(each.args)].append(each)
    total = term
    for tests in flips.values():
        change = _flipped(term, tests) - term
        # The other branch need not be finite at this centre, as in where(u > a, sqrt(u - a), 0).
        change = node("where", node("lt", node("abs", change), _FINITE), change, ZERO)
        total = total + node(BEYOND, node("sub", *tests[0].args)) * change
    return total


def _flipped(term: Node, tests: Sequence[Node]) -> Node:
    def rule(current: Node, args: list[Node]) -> Node:
        return 1 - current if current in tests else graph.rebuild(current, args) if args else current

    return graph.fold([term], rule, operators.is_operator)[0]


def share_beyond(excess: Node, neighbours: Sequence[tuple[Node, Node]]) -> Node:
    """The graph of BEYOND on a grid. `neighbours` holds the excess in the two next cells along each axis."""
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
    return node("min", 2 * gentler, 0.5 * node("abs", left + right))
