"""The row and the column of a map that cross its seed, as lines to which every check of a line applies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wavecore._analysis.projection import turned
from wavecore._graph import graph
from wavecore._graph.graph import Y
from wavecore._grid import Domain, Grid
from wavecore._grid.line import Column
from wavecore._model.system import System

COAST = "coast"  # the name of a transect's end there


def seed_cell(system: System, grid: Domain, state: np.ndarray) -> tuple[int, int]:
    """The row and column on land where the state is farthest from rest. Fields absent at rest come first."""
    rest = system.uniform_rest
    for name, values in sorted(zip(system.fields, state, strict=False), key=lambda each: rest[each[0]] != 0):
        # The sea reads 0, so it can be left in where rest is 0 too.
        land = True if grid._land is None or not rest[name] else grid._land
        extremes = (
            values.max(1, where=land, initial=rest[name]),
            values.min(1, where=land, initial=rest[name]),
        )
        heights = np.maximum(extremes[0] - rest[name], rest[name] - extremes[1])
        if heights.any():
            row = _middle(heights)
            return row, _middle(abs(values[row] - rest[name]) * np.broadcast_to(land, grid._shape)[row])
    row, column = divmod(0 if grid._land is None else int(grid._land.argmax()), grid._shape[1])
    return row, column


def _middle(heights: np.ndarray) -> int:
    """The middle one of the highest, so that it lies inside a flat seed."""
    highest = np.flatnonzero(heights >= heights.max())
    return int(highest[len(highest) // 2]) if highest.size else 0


class Transect(NamedTuple):
    system: System  # along it
    grid: Domain
    cells: Any  # its index into a field

    def of(self, state: np.ndarray) -> np.ndarray:
        return state[:, *self.cells]


def transects(
    system: System, grid: Domain, state: np.ndarray, through: tuple[int, int] | None = None
) -> Iterator[Transect]:
    """Each runs through the seed or the given cell, as far as the land does. A line is its own transect."""
    if not grid._is_map:
        yield Transect(system, grid, (slice(None),))
        return
    row, column = through or seed_cell(system, grid, state)
    x, y = (nodes.ravel() for nodes in grid._coordinates.values())
    ways = ((Grid, 0.0, y[row], np.s_[row, :], column), (Column, 90.0, -x[column], np.s_[:, column], row))
    cells: Any
    for axis, (kind, angle, beside, cells, seed) in enumerate(ways):
        count, width, low = grid._shape[1 - axis], grid._spacings[axis], grid._extents[axis][0]
        sea = np.flatnonzero(~grid._land[cells]) if grid._land is not None else np.empty(0, int)
        first, end = sea[sea < seed].max(initial=-1) + 1, sea[sea > seed].min(initial=count)
        walls = grid._walls[2 * axis : 2 * axis + 2]
        coasts = [bool(sea.size)] * 2 if "periodic" in walls else [first > 0, end < count]
        ends = [grid._coast if coasts[side] else walls[side] for side in (0, 1)]
        line = kind(low + first * width, low + end * width, n=end - first, boundary=ends)
        vars(line)["_wall_names"] = tuple(COAST if coasts[k] else kind._wall_names[k] for k in (0, 1))
        along = turned(system, angle)
        if graph.holds_y(along.rates):
            rates = graph.substitute(along.rates, {Y: graph.const(beside)})
            along = replace(along, rates=tuple(rates), new_infections={})
        yield Transect(along, line, (slice(first, end), column) if axis else (row, slice(first, end)))
