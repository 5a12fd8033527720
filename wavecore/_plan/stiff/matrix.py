"""Lays out a Jacobian for the core. csrc/operators/solve/stiff_matrix.hpp says how it is factorised."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import numpy as np

from wavecore._analysis.linearise import components, reachable
from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, const, node
from wavecore._grid import Domain
from wavecore._plan.equations import Equations
from wavecore._plan.gather import factored
from wavecore._plan.stiff.jacobian import Input, jacobian
from wavecore._space.discrete import on_uniform
from wavecore._space.transport import is_constant

_EVERYWHERE = const(1e100)  # a link so strong that it keeps every cell awake
_MOST_SURVEYED = 128  # fields. Beyond that, the eigenvalues at a single cell take tenths of a second

Terms = dict[Node, list[tuple[Node, int, int, int]]]


class Matrix:
    """The Jacobian of some rates, with its fields as unknowns in the order of elimination.

    Attributes:
        unknowns: Each field's place in that order.
        terms: For each row of values, where it enters: its scale, and its row, column and direction.
        link: A bound on the slopes that link one cell at rest to the next.
        rows: About how many rows of the grid the factors take.
    """

    def __init__(self, rates: Sequence[Node], equations: Equations, grid: Domain) -> None:
        slopes = jacobian(rates, equations.fields, grid, equations.at_rest)
        entries = [(k, key, slope) for k, terms in enumerate(slopes) for key, slope in terms]
        order, self.rows = _order(entries, len(rates), grid)
        self.unknowns = [int(each) for each in np.argsort(order)]
        self.terms = self._by_values(entries)
        self._links = [entry for entry in entries if entry[1].side]
        self.link = _link(self._links, equations, grid)
        self._rates, self._equations, self._grid = rates, equations, grid

    def frozen_terms(self) -> Terms:
        """The terms from which csrc/operators/solve/stiff_modes.hpp finds the modes that grow.

        The sums of the matrix's own rows would not do: under `laplace(u^2)` they show growth in every hollow.
        """
        equations = self._equations
        if len(equations.fields) > _MOST_SURVEYED:
            return {}
        fields = {each: each for each in map(graph.field, equations.fields)}
        uniform = [on_uniform(rate, fields, keeps_lookups=True) for rate in self._rates]
        slopes = jacobian(uniform, equations.fields, self._grid, equations.at_rest)
        own = [(k, key, slope) for k, terms in enumerate(slopes) for key, slope in terms]
        return self._by_values(own + self._links)

    def _by_values(self, entries: list[tuple[int, Input, Node]]) -> Terms:
        terms: Terms = defaultdict(list)
        for k, key, slope in entries:
            scale, values = factored(slope, lambda _: False)
            direction = 0 if key.axis is None else 3 * key.axis + 2 + key.side
            terms[values].append((scale, self.unknowns[k], self.unknowns[key.field], direction))
        return terms


def _order(entries: list[tuple[int, Input, Node]], count: int, grid: Domain) -> tuple[list[int], int]:
    """Groups come after those that they read. In each, the next pivot is the one that fills in least."""
    reads, linked = np.eye(count, dtype=bool), np.zeros((count, count), bool)
    for k, key, _ in entries:
        (reads if key.axis is None else linked)[k, key.field] = True
    moves = np.count_nonzero(linked | linked.T, axis=0)
    closure = reachable(reads | linked | linked.T)
    order, rows = [], 0
    for group in components(closure):
        left, still = list(group), [k for k in group if not moves[k]]
        while still:
            fills = reads[np.ix_(still, left)].sum(axis=1) * reads[np.ix_(left, still)].sum(axis=0)
            order.append(pivot := still.pop(int(fills.argmin())))
            left.remove(pivot)
            reads[np.ix_(left, left)] |= np.outer(reads[left, pivot], reads[pivot, left])
        order += left
        size, crossed = len(left), np.triu(linked | linked.T, 1)[np.ix_(left, left)].any()
        for wall in grid._wall_kinds[::2]:
            rows += 6 * size**2 if wall == "periodic" else size**2 + 2 * size ** (1 + int(crossed))
        rows += 1
    return order, int(rows + reads.sum() + 3 * len(grid._axes) * linked.sum())


def _link(entries: list[tuple[int, Input, Node]], equations: Equations, grid: Domain) -> Node:
    bounds = {}
    if not grid._is_straight:
        # No face has more than twice the mean cross-section of its cell.
        areas = (grid._face_area(node("face", value=side)) for side in (0, 2))
        bounds = {area / grid._volume(graph.X): const(2 / grid.dx) for area in areas}
    sizes: dict[tuple[int, Input], Node] = {}
    for k, key, slope in entries:
        resting = equations.at_rest(graph.substitute([slope], bounds)[0] if bounds else slope)
        if resting is ZERO:
            continue
        # A slope by another field has units, so its size says nothing.
        if not is_constant(resting) or key.field != k:
            return _EVERYWHERE
        sizes[k, key] = derive.plus(sizes.get((k, key), ZERO), node("abs", resting))
    return reduce(lambda a, b: node("max", a, b), dict.fromkeys(sizes.values()), ZERO)
