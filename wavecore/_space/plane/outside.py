"""What jumps in from the sea and from beyond the walls, where the values there may depend on the place."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node
from wavecore._grid import Grid2D
from wavecore._model.system import System
from wavecore._space.cells import cells
from wavecore._space.discrete import is_sum
from wavecore._space.plane.carriers import Diffusion
from wavecore._space.plane.edges import COAST, Arrivals, Jumps

_PLACES = frozenset({"x", "face", "cells"})


def arriving(system: System, grid: Grid2D, jumps: Jumps, edges: tuple[int, ...], value: Node) -> Node:
    """What arrives in each cell from beyond these edges, where there is `value`."""
    if _is_uniform(value):
        return derive.times(cells(Arrivals(grid, jumps, edges)), value)
    if isinstance(jumps, Diffusion):
        raise ModelError(
            "On a map, what a Diffusing delay carries must be the same all along a wall or a coast with a "
            'value, but here it depends on the place. Use the boundary "noflux", or make the waiting class a '
            "field with laplace."
        )
    total = ZERO
    for factor, formula in separated(value):
        if _changes(formula) or ("cells" in formula.ops and edges != (COAST,)):
            raise ModelError(
                "On a map, what jumps in from beyond a wall or a coast may depend on the place, but its "
                "pattern may not change with t, nor have an edge in both x and y beyond a wall. Use contacts "
                'in place of conv, or the boundary "noflux".'
            )
        used = graph.walk([formula])
        numbers = {each: graph.const(system.params[each.value]) for each in used if each.op == "param"}
        called = tuple(system.function(each) for each in used if each.op == "call")
        data = _Placed(grid, jumps, edges, graph.substitute([formula], numbers)[0], called, system)
        total = derive.plus(total, derive.times(factor, cells(data)))
    return total


def _is_uniform(value: Node) -> bool:
    return all(each.op not in _PLACES for each in graph.walk([value], is_sum))


def _changes(value: Node) -> bool:
    return not value.ops.isdisjoint({"t", "summed", "field"})


def separated(value: Node) -> list[tuple[Node, Node]]:
    """`value` as a sum of products, each of a uniform factor and a formula in the place."""
    if _is_uniform(value):
        return [(value, ONE)]
    if not _changes(value):
        return [(ONE, value)]
    match value.op:
        case "add":
            return [pair for arg in value.args for pair in separated(arg)]
        case "neg":
            return [(-factor, formula) for factor, formula in separated(value.args[0])]
        case "sub":
            return separated(value.args[0]) + [(-a, b) for a, b in separated(value.args[1])]
        case "mul":
            left, right = map(separated, value.args)
            return [(derive.times(a, c), derive.times(b, d)) for a, b in left for c, d in right]
        case "div" if len(below := separated(value.args[1])) == 1:
            return [(a / below[0][0], b / below[0][1]) for a, b in separated(value.args[0])]
    return [(ONE, value)]


@dataclass(frozen=True)
class _Placed:
    """The convolution of a formula in x and y beyond these edges. It holds no parameter."""

    grid: Grid2D
    jumps: Jumps
    edges: tuple[int, ...]
    formula: Node
    called: tuple[Any, ...]
    system: System = field(compare=False)
    inland = 0.0

    def values(self, tilt: float) -> np.ndarray:
        grid = self.grid
        closed = [wall for wall, kind in enumerate(grid._wall_kinds) if kind in ("value", "noflux")]
        walls = [] if self.edges == (COAST,) else closed
        planned, margins = self.jumps.planned(grid, tilt).beyond_walls(walls)
        nodes = [np.arange(-margins[2 * k], grid.shape[1 - k] + margins[2 * k + 1]) for k in (0, 1)]
        own = np.s_[margins[2] : margins[2] + grid.shape[0], margins[0] : margins[0] + grid.shape[1]]
        # A corner between two walls has the mean of their rules.
        left, right, bottom, top = (float(wall in self.edges) for wall in range(4))
        regions = np.add.outer([bottom, 0, top], [left, 0, right]) / [[2, 1, 2], [1, 1, 1], [2, 1, 2]]
        x, y = (np.digitize(each, [0, grid.shape[1 - k]]) for k, each in enumerate(nodes))
        shares = regions[y[:, None], x]
        if COAST in self.edges and grid.mask is not None:
            shares[own] = ~grid.mask
        outside = np.where(shares > 0, self._at(nodes, tilt), 0.0)
        if not np.isfinite(outside).all():
            raise ModelError(
                "What conv spreads is not finite at sea or beyond a wall, from where it jumps in. Give it a "
                'value there with where(...), or use the boundary "noflux".'
            )
        return planned.apply(shares * outside)[own]

    def _at(self, nodes: list[np.ndarray], tilt: float) -> Any:
        grid = self.grid

        def other(current: Node, args: list[Any]) -> Any:
            if current.op == "call":
                return self.system.function(current)(*args)
            if current.op == "cells":
                return current.value.values(tilt)
            k, halves = divmod(current.value, 3) if current.op == "face" else (int(current is graph.Y), 1)
            return np.expand_dims(grid._extents[k][0] + (nodes[k] + halves / 2) * grid._spacings[k], k)

        return graph.evaluate([self.formula], {}, other)[0]
