"""The Jacobian of discrete rates, by each field at a cell and at its nearest neighbours.

What reaches further is not in it, and so is stepped explicitly. It is left out in a way that keeps every
total that the equations keep:

- A convolution counts as its operand at the cell itself, so `conv(J, u) - u` has no slope.
- A delay, an integral, and a stencil or convolution inside a stencil count as given.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ONE, ZERO, Node, node
from wavecore._graph.tangent import Tangent, Terms
from wavecore._grid import Domain
from wavecore._plan.gather import factored
from wavecore._space import transport
from wavecore._space.plane import edges
from wavecore._space.walls.newton import is_trial

_STENCILS = frozenset({"neighbour", "nine_point"})
_LINEAR = _STENCILS | {"convolve", "curvature", "difference"}
# `Tangent` passes through operators, so each linear node of the grid is dressed as one. Any kind will do.
_DRESS = min(operators.KINDS)
# A table or a compiled function has no slope in the core, so it is differenced over this share of its
# argument, plus this much. The scheme's order does not depend on the slope being exact.
_SHARE, _LEAST = 1e-7, 1e-11


class Input(NamedTuple):
    """A field at the cell itself (side 0), or one cell back (-1) or on (1) along an axis.

    With an axis and side 0, it is the cell's own part in a derivative along that axis.
    """

    field: int
    axis: int | None = None
    side: int = 0


Change = dict[Input, Node]


def jacobian(
    rates: Sequence[Node], fields: Sequence[str], grid: Domain, at_rest: Callable[[Node], Node]
) -> list[list[tuple[Input, Node]]]:
    """For each rate, the terms of its change: an input, and the slope that multiplies it.

    Beyond a wall that does not wrap, a neighbour's slope belongs to the cell itself.
    """
    own = [graph.field(name) for name in fields]
    linear = Tangent(_dressed(rates), own)
    slopes = dict(zip(linear.slopes, _undressed(linear.slopes), strict=True))

    def products(terms: Terms[Change]) -> list[tuple[Input, Node]]:
        return [
            (key, derive.times(slopes[slope], each))
            for slope, change in terms
            for key, each in change.items()
        ]

    def beside(slope: Node, towards: int) -> Node:
        """The slope at a neighbour. The ghost of a wall's value falls as the cell rises, and so does this."""
        scale, row = factored(slope, lambda _: False)
        resting = at_rest(row) if grid._is_map else ZERO
        halo = node("halo", row, value=(resting if transport.is_constant(resting) else ZERO,) * 2)
        return derive.times(scale, node("neighbour", halo, value=towards))

    def operate(operator: Node, terms: Terms[Change]) -> Change:
        current, change = operator.value, _summed(products(terms))
        if current.op == "neighbour":
            axis, side = (
                (current.value // 2, current.value % 2 * 2 - 1) if grid._is_map else (0, current.value)
            )
            return {Input(key.field, axis, side): beside(each, current.value) for key, each in change.items()}
        if current.op == "nine_point":
            # The five-point stencil stands for it. That damps each mode at least as much, which is stable.
            return _summed(
                [
                    (Input(key.field, wall // 2, side), grid._spacings[wall // 2] ** -2 * slope)
                    for key, each in change.items()
                    for wall in range(4)
                    for side, slope in (
                        (wall % 2 * 2 - 1, beside(each, wall)),
                        (0, -each * beside(ONE, wall)),
                    )
                ]
            )
        axes = {key.axis for key in change if key.axis is not None}
        if grid._is_map and len(axes) == 1:
            return _summed([(key._replace(axis=min(axes)), each) for key, each in change.items()])
        return change

    seeds = {each: {Input(k): ONE} for k, each in enumerate(own)}
    return [products(terms) for terms in linear.propagate(seeds, operate)]


def _summed(terms: list[tuple[Input, Node]]) -> Change:
    alike = defaultdict(list)
    for key, slope in terms:
        alike[key].append(slope)
    return {key: reduce(derive.plus, slopes) for key, slopes in alike.items()}


def _is_opaque(current: Node) -> bool:
    known = current.op in _LINEAR or current.op in graph.POINTWISE or current.op in ("halo", "call")
    return (bool(current.args) and not known) or is_trial(current)


def _given(rates: Sequence[Node]) -> set[Node]:
    """The nodes whose slopes would reach beyond the nearest neighbours, and a map's stayers.

    A node is given wherever it appears, since a stencil that lost only some of its terms would make mass.
    """
    given = set()
    for current in graph.walk(rates, _is_opaque):
        if current.op == "mul" and isinstance(current.args[0].value, edges.Stayers):
            given.add(current)
        elif current.op in _STENCILS or current.op == "convolve":
            (source,) = current.args[0].args
            inner = graph.walk([source], _is_opaque)
            if any(each.op in _STENCILS for each in inner):
                given.add(current if current.op == "convolve" else source)
            elif current.op in _STENCILS:
                given.update(each for each in inner if each.op == "convolve")
    return given


def left_out(rates: Sequence[Node]) -> dict[Node, Node]:
    """The nodes that follow the present state in a way that the Jacobian lacks, and what each counts as."""
    given = _given(rates)
    found = graph.walk(rates, lambda each: each in given or each.op == "convolve" or _is_opaque(each))
    return {
        each: ZERO if each in given or _is_opaque(each) else each.args[0].args[0]
        for each in found
        if (each in given or each.op in ("convolve", "summed")) and "field" in each.ops
    }


def _dressed(rates: Sequence[Node]) -> list[Node]:
    given = _given(rates)

    def is_leaf(current: Node) -> bool:
        return current in given or _is_opaque(current)

    def rule(current: Node, args: list[Node]) -> Node:
        if is_leaf(current):
            return node(_DRESS, ZERO, value=current)
        if current.op == "halo":
            return args[0]
        if current.op == "difference":
            args = [args[0] - args[1]]
        elif current.op == "curvature":
            args = [args[0] + args[2] - 2 * args[1]]
        return node(_DRESS, *args, value=current) if current.op in _LINEAR else graph.rebuild(current, args)

    return graph.fold(rates, rule, is_leaf)


def _undressed(slopes: Sequence[Node]) -> list[Node]:
    def rule(current: Node, args: list[Node]) -> Node:
        if operators.is_operator(current):
            return current.value
        if current.op == "call" and "'" in current.value:
            name, _, index = current.value.rpartition("'")
            shift = _SHARE * node("abs", args[int(index)]) + _LEAST
            moved = [arg + shift if k == int(index) else arg for k, arg in enumerate(args)]
            return (
                node("difference", node("call", *moved, value=name), node("call", *args, value=name)) / shift
            )
        return graph.rebuild(current, args)

    return graph.fold(slopes, rule, operators.is_operator)
