"""The row and the column of a map that cross its seed, as lines to which every check of a line applies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wavecore._analysis.projection import turned
from wavecore._graph import graph
from wavecore._graph.graph import Y
from wavecore._grid import Domain, Grid, masks
from wavecore._grid.line import Column
from wavecore._model.system import System


def seed_cell(system: System, grid: Domain, state: np.ndarray) -> tuple[int, int]:
    """The row and column on land where the state is farthest from rest. Fields absent at rest come first."""
    best = (False, False, -1.0, 0, 0)
    for name, values in zip(system.fields, state, strict=False):
        rest = system.uniform_rest[name]
        for band in masks.bands(grid._shape):
            departs = abs(values[band] - rest)
            if grid._land is not None:
                departs[~grid._land[band]] = -1.0
            # The middle one of equals, so that it lies inside a flat seed.
            highest = np.argwhere(departs == departs.max())
            row, column = highest[len(highest) // 2].tolist()
            size = float(departs[row, column])
            best = max(best, (size > 0, size > 0 and not rest, size, band.start + row, column))
    return best[-2:]


class Transect(NamedTuple):
    system: System  # along it
    grid: Domain
    cells: Any  # its index into a field

    def of(self, state: np.ndarray) -> np.ndarray:
        return state[:, *self.cells]


def transects(system: System, grid: Domain, state: np.ndarray) -> Iterator[Transect]:
    """Each runs as far as the land does. A line is its own transect."""
    if not grid._is_map:
        yield Transect(system, grid, (slice(None),))
        return
    row, column = seed_cell(system, grid, state)
    x, y = (nodes.ravel() for nodes in grid._coordinates.values())
    ways = ((Grid, 0.0, y[row], np.s_[row, :], column), (Column, 90.0, -x[column], np.s_[:, column], row))
    cells: Any
    for axis, (kind, angle, beside, cells, seed) in enumerate(ways):
        count, width, low = grid._shape[1 - axis], grid._spacings[axis], grid._extents[axis][0]
        sea = np.flatnonzero(~grid._land[cells]) if grid._land is not None else np.empty(0, int)
        first, end = sea[sea < seed].max(initial=-1) + 1, sea[sea > seed].min(initial=count)
        walls = [
            grid._coast if at_coast or (len(sea) and wall == "periodic") else wall
            for wall, at_coast in zip(grid._walls[2 * axis :], (first > 0, end < count), strict=False)
        ]
        line = kind(low + first * width, low + end * width, n=end - first, boundary=walls)
        along = turned(system, angle)
        if graph.holds_y(along.rates):
            rates = graph.substitute(along.rates, {Y: graph.const(beside)})
            along = replace(along, rates=tuple(rates), new_infections={})
        yield Transect(along, line, (slice(first, end), column) if axis else (row, slice(first, end)))
