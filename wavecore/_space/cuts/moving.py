"""A cell's mean as an expression, for edges and peaks that move across a map.

The cell is split evenly, and within each part an edge is taken to be straight.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import reduce

from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node, X, Y, const, node
from wavecore._space.cuts.formulas import axes_of

_GAUSS = 1 / math.sqrt(12)  # of a part's side, from its centre to the two Gauss points


def is_condition(expression: Node) -> bool:
    """Whether it is 0 or 1 everywhere."""

    def rule(current: Node, args: list[bool]) -> bool:
        if current.op in ("mul", "min", "max"):
            return all(args)
        return current.op in graph.COMPARISONS or (current.op == "sub" and current.args[0] is ONE and args[1])

    return graph.fold([expression], rule, lambda each: each.op in graph.COMPARISONS)[0]


def blended(term: Node, means: Mapping[Node, Node]) -> Node:
    """The term with these means in place of its parts. A `where` mixes its branches by its condition's."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current in means:
            return means[current]
        if current.op == "where" and args[0] is not current.args[0] and is_condition(current.args[0]):
            return args[0] * args[1] + (1 - args[0]) * args[2]
        return graph.rebuild(current, args) if args else current

    return graph.fold([term], rule, lambda each: each in means or "x" not in each.ops)[0]


def mean(term: Node, spacings: Sequence[float], parts: int) -> Node:
    """With `parts` parts along each side of the cell."""
    sides = [each / parts for each in spacings]

    def has_share(current: Node) -> bool:
        return "x" in current.ops and (current.op in ("lt", "le", "gt", "ge") or bool(_band(current)))

    conditions = filter(has_share, graph.walk([term], has_share))
    one = blended(term, {each: _share(each, sides) for each in conditions})
    steps = [k + 0.5 - parts / 2 for k in range(parts)]
    every = (_shifted(one, i * sides[0], j * sides[1]) for i, j in itertools.product(steps, steps))
    return derive.times(const(parts**-2), reduce(derive.plus, every))


def _shifted(expression: Node, x: float, y: float) -> Node:
    return graph.substitute([expression], {X: derive.plus(X, const(x)), Y: derive.plus(Y, const(y))})[0]


def _ordered(comparison: Node) -> tuple[Node, ...]:
    """The side that is less where it holds, and the other."""
    return comparison.args if comparison.op in ("lt", "le") else comparison.args[::-1]


def _band(current: Node) -> tuple[Node, Node, Node] | None:
    """a, e and b, if it says that a < e < b. The two edges of such a band are parallel."""
    if current.op == "mul" and all(arg.op in ("lt", "le", "gt", "ge") for arg in current.args):
        for (low, inner), (again, high) in itertools.permutations(map(_ordered, current.args)):
            if inner is again:
                return low, inner, high
    elif current.op in ("lt", "le", "gt", "ge"):
        less, more = _ordered(current)
        if less.op == "abs":
            return -more, less.args[0], more
    return None


def _share(condition: Node, sides: Sequence[float]) -> Node:
    if band := _band(condition):
        low, inner, high = band
        return node("max", _negative(inner - high, sides) - _negative(inner - low, sides), ZERO)
    less, more = _ordered(condition)
    if more.op == "abs":
        return 1 - _share(node("lt", more, less), sides)
    return _negative(less - more, sides)


def _by_axis(gap: Node) -> tuple[Node, Node] | None:
    """p and q, if it is p(x) + q(y), as it is for a disc or a straight edge."""

    def is_term(current: Node) -> bool:
        return current.op not in ("add", "sub", "neg") or len(axes_of(current)) < 2

    terms = [each for each in graph.walk([gap], is_term) if is_term(each)]
    if any(len(axes_of(each)) == 2 for each in terms):
        return None

    def part(along_y: bool) -> Node:
        def rule(current: Node, args: list[Node]) -> Node:
            if args:
                return derive.simplified(current, args)
            return current if (Y in axes_of(current)) == along_y else ZERO

        return graph.fold([gap], rule, is_term)[0]

    return part(False), part(True)


def _plane(gap: Node, sides: Sequence[float]) -> tuple[Node, list[Node]]:
    """The plane that best fits `gap` in a rectangle: its value in the middle, and its rise by each side."""
    x, y = (_GAUSS * side for side in sides)
    if split := _by_axis(gap):
        # The parts of a cell then share their work by rows and columns, which halves it.
        (a, b), (c, d) = ([_shifted(each, k * x, k * y) for k in (-1, 1)] for each in split)
        return 0.5 * (a + b) + 0.5 * (c + d), [node("abs", each) * (0.5 / _GAUSS) for each in (b - a, d - c)]
    (a, b), (c, d) = ([_shifted(gap, i * x, j * y) for i in (-1, 1)] for j in (-1, 1))
    rises = [node("abs", each) * (0.25 / _GAUSS) for each in ((b - a) + (d - c), (c - a) + (d - b))]
    return 0.25 * ((a + b) + (c + d)), rises


def _negative(gap: Node, sides: Sequence[float]) -> Node:
    """The share of a rectangle in which the plane that best fits `gap` is below 0."""
    middle, rises = _plane(gap, sides)
    steep, gentle = node("max", *rises), node("min", *rises)
    # How far the corner that is on the other side reaches beyond 0. It cuts off a triangle or a trapezium.
    depth = node("max", 0.5 * (steep + gentle) - node("abs", middle), ZERO)
    corner = node("min", depth, gentle)
    other = (0.5 * corner * corner / gentle + (depth - corner)) / steep
    return node("where", node("lt", middle, ZERO), 1 - other, other)
