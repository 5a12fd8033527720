"""What walls and coasts add to an operator, as rows of coefficients.

A map has five edges: its left, right, bottom and top walls, and its coast. The core's stencils see no flux
through any of them, and its convolutions see zeros beyond them, so the rest is arithmetic.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wavecore._grid import Grid2D
from wavecore._space import pyramid
from wavecore.kernels._base import SpaceKernel

COAST = 4
SHIFTS = ((-1, 0), (1, 0), (0, -1), (0, 1))  # towards each wall
ALONG: tuple[Any, ...] = (np.s_[:, 0], np.s_[:, -1], np.s_[0], np.s_[-1])


def kinds(grid: Grid2D) -> tuple[str, ...]:
    """Of the five edges. A map with no sea has no coast, whose kind is then ""."""
    return *grid._wall_kinds, "" if grid.mask is None else grid._edge_kinds[COAST]


def shifted(grid: Grid2D, array: np.ndarray, wall: int) -> np.ndarray:
    """Each cell's neighbour towards a wall. Beyond the wall it wraps, or repeats the edge."""
    result = np.roll(array, [-step for step in SHIFTS[wall]], axis=(1, 0))
    if grid._wall_kinds[wall] != "periodic":
        result[ALONG[wall]] = array[ALONG[wall]]
    return result


@dataclass(frozen=True)
class Jumps:
    """A kernel on a map. If it is `closed`, a wall that extends has nobody beyond it."""

    kernel: SpaceKernel
    closed: bool = False

    def planned(self, grid: Grid2D, tilt: float) -> Any:
        """What has the convolver as its `core`, and can `apply` it to an array."""
        return pyramid.plane_convolver(self.kernel, grid, tilt=tilt, closed=self.closed)

    def holds_back(self, grid: Grid2D) -> bool:
        """Whether there are stayers."""
        return "noflux" in kinds(grid) or kinds(grid)[COAST] == "extend"

    def stayers(self, grid: Grid2D, tilt: float) -> np.ndarray:
        *walls, coast = kinds(grid)
        return _given(pyramid.stayers(self.planned(grid, tilt), walls, coast, grid.mask))

    def arrivals(self, grid: Grid2D, tilt: float, edges: tuple[int, ...]) -> np.ndarray:
        *walls, coast = (float(edge in edges) for edge in range(5))
        return _given(pyramid.inflow(self.planned(grid, tilt), walls, coast, grid.mask))


@dataclass(frozen=True)
class Beside:
    """1 where a cell's face towards `wall` lies on one of these edges."""

    grid: Grid2D
    edges: tuple[int, ...]
    wall: int
    inland = 0.0

    def values(self, tilt: float = 0.0) -> np.ndarray:
        grid = self.grid
        found = np.zeros(grid.shape, bool)
        if COAST in self.edges and grid.mask is not None:
            found = ~shifted(grid, grid.mask, self.wall)
        found[ALONG[self.wall]] |= self.wall in self.edges
        return found


@dataclass(frozen=True)
class Exposure:
    """The rate at which diffusion pulls a cell to the value of these edges, which lie half a cell away."""

    grid: Grid2D
    edges: tuple[int, ...]
    inland = 0.0

    def values(self, tilt: float) -> np.ndarray:
        total = np.zeros(self.grid.shape)
        for wall in range(4):
            total[Beside(self.grid, self.edges, wall).values()] += 2 / self.grid._spacings[wall // 2] ** 2
        return total


@dataclass(frozen=True)
class Stayers:
    """The share of a cell's hosts whose jump a wall or a coast holds back."""

    grid: Grid2D
    jumps: Jumps
    inland = 0.0

    def values(self, tilt: float) -> np.ndarray:
        return self.jumps.stayers(self.grid, tilt)


@dataclass(frozen=True)
class Arrivals:
    """The share of the jumps into a cell that come from beyond these edges."""

    grid: Grid2D
    jumps: Jumps
    edges: tuple[int, ...]
    inland = 0.0

    def values(self, tilt: float) -> np.ndarray:
        return self.jumps.arrivals(self.grid, tilt, self.edges)


def _given(shares: np.ndarray | None) -> np.ndarray:
    return np.zeros(()) if shares is None else shares
