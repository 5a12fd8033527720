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
from wavecore._graph.text import to_text
from wavecore._model.system import System
from wavecore._space.transport import JUMPS
from wavecore._waves.stencils import POINTS

CORRECTION = "correction at a crossing"  # no function of a model has such a name
REACH = len(POINTS)  # the cells to each side that a corrected node depends on
_ORDERS = {"gt": 1, "ge": 1, "lt": -1, "le": -1}
_SEARCHED = 64  # places in a cell at which a habitat's edges are sought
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


def habitat_edges(roots: Sequence[Node]) -> list[Node]:
    """The conditions on x, if those are the habitat's only jumps and dispersal smooths each one."""

    def jumps(nodes: list[Node]) -> list[Node]:
        return [each for each in nodes if each.op in JUMPS and "x" in each.ops and "field" not in each.ops]

    edges = jumps(graph.walk(roots))
    return [] if jumps(graph.walk(roots, is_operator)) or any(e.op not in _ORDERS for e in edges) else edges


def are_apart(system: System, edges: Sequence[Node], x: np.ndarray) -> bool:
    """Whether each edge lies among these nodes, and far enough from the others to be placed by itself."""
    fine = np.linspace(x[0], x[-1], _SEARCHED * len(x))
    changes = [np.flatnonzero(np.diff(each)) for each in system.evaluate(edges, {graph.X: fine})]
    gaps = np.diff(np.unique(np.concatenate([[], *changes])))
    return bool(edges and all(map(len, changes)) and (gaps > _SEARCHED * REACH).all())


def placed(system: System, roots: Sequence[Node], edges: Sequence[Node] = ()) -> list[Node]:
    """The same expressions, with each step in an operator's operand corrected. So are these `edges`."""
    done: dict[Node, Node] = {}
    for operator in filter(is_operator, graph.walk(roots)):  # innermost first
        operand = operator.args[0]
        own = [each for each in graph.walk([operand], is_operator) if each in edges]
        term, *conditions = graph.substitute([operand, *switches(system, operand), *own], done)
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


def dispersal_last(system: System) -> System:
    """The same life cycle as seen just after dispersal, if all disperse first. Otherwise, the system.

    In `conv(J, u) > a`, u itself jumps, but v = conv(J, u) is smooth, and its front has the same speed.
    """
    outermost = graph.walk(system.rates, is_operator)
    if any(each.op == "field" for each in outermost):
        return system
    arrivals = [each for each in outermost if is_operator(each) and "field" in each.ops]
    names = tuple(map(to_text, arrivals))
    grown = graph.substitute(system.rates, dict(zip(arrivals, map(graph.field, names), strict=True)))
    fields = list(map(graph.field, system.fields))
    rates = graph.substitute(arrivals, dict(zip(fields, grown, strict=True)))
    rest = system.evaluate(derive.uniform(arrivals), dict(zip(fields, system.rest_state(), strict=True)))
    seen = replace(system, fields=names, rates=tuple(rates), defined={}, new_infections={})
    return seen.resting_at(seen.named(np.array(rest, float)))


def has_bare_steps(system: System) -> bool:
    """Whether a generation ends with a step, which no dispersal smooths."""
    return system.generations and any(switches(system, rate) for rate in system.rates)


def keeps_steps(system: System) -> bool:
    """Whether a kernel leaves some of a step unsmoothed, because hosts stay or make fixed jumps."""
    used = filter(is_operator, graph.walk(system.rates)) if system.generations else ()
    kernels = [system.bind(each).jumps for each in used if switches(system, each.args[0])]
    return any(each and len(each._fixed_jumps()[1]) for each in kernels)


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
