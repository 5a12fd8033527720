"""Steps in a growth function, such as `where(u > a, 1, 0)`, placed inside their cells.

A step that is read at the nodes moves by whole cells, which locks the speed and has no derivative. A kernel
only integrates it. So the ten nodes round the place where `u - a` changes sign are corrected, such that their
sum with any smooth function is the integral up to that place. The correction is a function in the graph, and
its slope is a spike there, so Newton's method sees how the step moves.
"""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node, node
from wavecore._graph.operators import is_operator
from wavecore._model.system import System
from wavecore._waves.stencils import POINTS

CORRECTION = "correction at a crossing"  # no function of a model has such a name
REACH = len(POINTS)  # the cells to each side that a corrected node depends on
_ORDERS = {"gt": 1, "ge": 1, "lt": -1, "le": -1}
_NEWTON_STEPS = 4  # from the straight line's root, enough for the interpolant's to rounding

# By columns, the Lagrange polynomials on a cell, their integrals, and what earlier cells add to those.
_ROOTS = [np.setdiff1d(POINTS, m) for m in POINTS]
_BASIS = np.transpose(
    [polynomial.polyfromroots(r) / np.prod(m - r) for m, r in zip(POINTS, _ROOTS, strict=True)]
)
_INTEGRALS = polynomial.polyint(_BASIS)
_EARLIER = 1 - np.cumsum(_INTEGRALS.sum(axis=0))


def switches(system: System, term: Node) -> list[Node]:
    """The conditions on fields in a term, outside its operators. One that is a tie at rest is no step."""
    found = [each for each in graph.walk([term], is_operator) if each.op in _ORDERS and "field" in each.ops]
    at_rest: dict[Node, Any] = {graph.field(name): value for name, value in system.uniform_rest.items()}
    gaps = derive.uniform([each.args[0] - each.args[1] for each in found])
    numbers = system.evaluate(gaps, at_rest | {graph.X: 0.0, graph.T: 0.0})
    return [each for each, gap in zip(found, numbers, strict=True) if gap]


def placed(system: System, roots: Sequence[Node]) -> list[Node]:
    """The same expressions, with each step in an operator's operand corrected."""
    done: dict[Node, Node] = {}
    for operator in filter(is_operator, graph.walk(roots)):  # innermost first
        term, *conditions = graph.substitute([operator.args[0], *switches(system, operator.args[0])], done)
        done[operator] = graph.rebuild(operator, [_corrected(term, conditions), *operator.args[1:]])
    return graph.substitute(roots, done)


def _corrected(term: Node, conditions: Sequence[Node]) -> Node:
    # `u > a` and `u <= a` are one step, and must agree about a tie.
    gaps: dict[tuple[Node, Node], Node] = {}
    spelled = {}
    for each in conditions:
        high, low = each.args[:: _ORDERS[each.op]]
        if (low, high) in gaps:
            spelled[each] = ONE - node("gt", gaps[low, high], ZERO)
        else:
            spelled[each] = node("gt", gaps.setdefault((high, low), high - low), ZERO)
    total = sharp = _outside_operators(term, spelled)
    for gap in gaps.values():
        on, off = (_outside_operators(sharp, {node("gt", gap, ZERO): side}) for side in (ONE, ZERO))
        share, jump = node("call", gap, value=CORRECTION), on - off
        # A branch may have no value on the other side of its step.
        total += node("where", share, share * node("where", node("eq", jump, jump), jump, ZERO), ZERO)
    return total


def _outside_operators(term: Node, changes: Mapping[Node, Node]) -> Node:
    inner = {each: each for each in graph.walk([term], is_operator) if is_operator(each)}
    return graph.substitute([term], {**inner, **changes})[0]


def with_correction(system: System) -> System:
    """The system, able to evaluate what `placed` gives. The correction takes a whole row of nodes."""
    own = {CORRECTION: _correction, f"{CORRECTION}'0": _spike}
    return replace(system, functions=ChainMap(own, system.functions))  # type: ignore[arg-type]


def _crossings(gap: Any) -> Iterator[tuple[np.ndarray, float, float, int]]:
    """For each: the nodes round it, its place in its cell, the change across a cell, and 1 if `gap` falls."""
    above = np.atleast_1d(gap > 0)
    for cell in np.flatnonzero(above[:-1] != above[1:]):
        if -POINTS[0] <= cell < len(gap) - POINTS[-1]:
            series, chord = _BASIS @ gap[cell + POINTS], gap[cell + 1] - gap[cell]
            place, slopes = -gap[cell] / chord, polynomial.polyder(series)
            for _ in range(_NEWTON_STEPS):
                slope = polynomial.polyval(place, slopes)
                slope = slope if slope * chord > 0 else chord
                place = np.clip(place - polynomial.polyval(place, series) / slope, 0, 1)
            yield cell + POINTS, place, abs(slope), 1 if above[cell] else -1


def _correction(gap: Any) -> np.ndarray:
    """What to add to `gap > 0`."""
    total = np.zeros(np.shape(gap))
    for nodes, place, _, sign in _crossings(gap):
        total[nodes] += sign * (_EARLIER + polynomial.polyval(place, _INTEGRALS) - (POINTS <= 0))
    return total


def _spike(gap: Any) -> np.ndarray:
    """The correction's change for a smooth change of `gap`."""
    total = np.zeros(np.shape(gap))
    for nodes, place, slope, _ in _crossings(gap):
        total[nodes] += polynomial.polyval(place, _BASIS) / slope
    return total
