"""The nodes of a map's graph, in NumPy."""

from typing import Any

import numpy as np

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._grid import Grid2D, masks
from wavecore._space.plane import edges


class MapOperations:
    OPS = frozenset({"x", "face", "cells", "neighbour", "nine_point", "convolve"})

    def __init__(self, grid: Grid2D, tilt: float) -> None:
        self._grid, self._tilt = grid, tilt
        self._cells: dict[Any, np.ndarray] = {}

    def __call__(self, current: Node, args: list[Any]) -> Any:
        grid = self._grid
        match current.op:
            case "x":
                return grid._coordinates[current.value or "x"]
            case "face":
                axis, halves = divmod(current.value, 3)
                count = grid.shape[1 - axis]
                faces = np.arange(count) + halves / 2
                faces = faces % count if grid._wall_kinds[2 * axis] == "periodic" else faces
                return np.expand_dims(grid._extents[axis][0] + faces * grid._spacings[axis], axis)
            case "cells":
                if current.value not in self._cells:
                    self._cells[current.value] = np.asarray(current.value.values(self._tilt), float)
                return self._cells[current.value]
            case "neighbour":
                return edges.shifted(grid, args[0], current.value)
            case "nine_point":
                return self._laplace(args[0])
            case "convolve":
                if not np.isfinite(args[0]).all():
                    return np.nan
                return current.value.planned(grid, self._tilt).apply(args[0])
        raise graph.unknown(current)

    def _laplace(self, u: np.ndarray) -> np.ndarray:
        """A band of rows at a time, since it has a dozen temporaries."""
        grid, total = self._grid, np.empty(self._grid.shape)
        mode: Any = "wrap" if grid._wall_kinds[2] == "periodic" else "clip"
        land = np.broadcast_to(True if grid.mask is None else grid.mask, grid.shape)
        for band in masks.bands(grid.shape):
            rows = np.arange(len(u)).take(np.arange(band.start - 1, band.stop + 1), mode=mode)
            total[band] = self._nine_points(u[rows], land[rows])[1:-1]
        return total

    def _nine_points(self, u: np.ndarray, land: np.ndarray) -> np.ndarray:
        """Five points, and the mixed difference of each block of four cells that is all land."""
        grid = self._grid
        beside = [edges.shifted(grid, u, wall) for wall in range(4)]
        linked = [edges.shifted(grid, land, wall) for wall in range(4)]
        total = np.zeros(u.shape)
        for wall in range(4):
            total += linked[wall] * (beside[wall] - u) / grid._spacings[wall // 2] ** 2
        for across, up in ((0, 2), (0, 3), (1, 2), (1, 3)):
            is_whole = linked[across] & linked[up] & edges.shifted(grid, linked[across], up)
            mixed = (edges.shifted(grid, beside[across], up) - beside[up]) - (beside[across] - u)
            total += is_whole * mixed * corner_weight(grid)
        return total


def corner_weight(grid: Grid2D) -> float:
    """As in csrc/domain/plane/plane.cpp."""
    return max(grid._spacings) ** -2 / 6
