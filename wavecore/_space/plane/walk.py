"""Diffusion round a coast, as a random walk along the links of the map's Laplacian."""

import math
from collections.abc import Collection
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavecore._grid import Grid2D
from wavecore._native import core
from wavecore._space.diffusing import AfterExponentialWait, AfterFixedWait
from wavecore._space.plane import edges
from wavecore._space.plane.numpy_eval import corner_weight
from wavecore._space.pyramid.planned import applied

# A step that sends this share to each side has a Gaussian's fourth moment, so the walk is of fourth order.
_SIDE_SHARE = 1 / 6
_MEAN_WAITS = 20  # An exponential wait is followed for so many means, which leaves 2e-9 of the carriers.


class _Shore(NamedTuple):
    """The cells along the walls, and those on either side of a coast."""

    cells: np.ndarray  # as y * nx + x
    rates: np.ndarray  # [cell, y, x]: the Laplacian's nine weights
    exposures: np.ndarray  # [edge, cell]: the rate of the pull to each edge that has a value


@lru_cache(maxsize=2)
def _shore(grid: Grid2D, kinds: tuple[str, ...]) -> _Shore:
    from scipy.ndimage import maximum_filter, minimum_filter

    assert grid.mask is not None
    is_shore = maximum_filter(grid.mask, 3) != minimum_filter(grid.mask, 3)
    is_shore[[0, -1]] = is_shore[:, [0, -1]] = True
    y, x = np.nonzero(is_shore)
    # 1 on land, 0 at sea, and -1 beyond a wall.
    padded = np.pad(grid.mask.astype(np.int8), 1, "wrap")
    for wall, along in enumerate(edges.ALONG):
        if kinds[wall] != "periodic":
            padded[along] = -1
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3))[y, x]
    is_land = around[:, 1, 1] == 1
    linked = (around == 1) & is_land[:, None, None]
    rates, exposures = np.zeros(around.shape), np.zeros((len(kinds), len(y)))
    for wall, (across, up) in enumerate(edges.SHIFTS):
        side, rate = np.s_[:, 1 + up, 1 + across], grid._spacings[wall // 2] ** -2
        rates[side] = rate * linked[side]
        for edge, mark in (wall, -1), (edges.COAST, 0):
            exposures[edge] += 2 * rate * (kinds[edge] == "value") * (is_land & (around[side] == mark))
    for row, column in product((0, 2), repeat=2):
        corner = corner_weight(grid) * (linked[:, row, column] & linked[:, row, 1] & linked[:, 1, column])
        rates[:, row, column] += corner
        rates[:, row, 1] -= corner
        rates[:, 1, column] -= corner
    rates[:, 1, 1] = -rates.sum((1, 2)) - exposures.sum(0)
    return _Shore(np.flatnonzero(is_shore), rates, exposures)


class Walk:
    """Euler steps of diffusion, too short for any weight to be negative. Edges with values count as 0."""

    def __init__(self, kernel: AfterFixedWait | AfterExponentialWait, grid: Grid2D) -> None:
        self._grid, self._shore = grid, _shore(grid, edges.kinds(grid))
        fastest = max(min(grid._spacings) ** -2 / _SIDE_SHARE, -self._shore.rates.min())
        if isinstance(kernel, AfterFixedWait):
            area = kernel.sigma**2 / 2
            self._steps, self._renewal = math.ceil(area * fastest), 0.0
            self._area = area / self._steps
        else:
            # Each step ends the wait of this share of the carriers.
            self._renewal = 1 / (1 + fastest * kernel.scale**2)
            self._steps, self._area = math.ceil(_MEAN_WAITS / self._renewal), (1 - self._renewal) / fastest
        self.core = self._convolver(())

    def _convolver(self, sources: Collection[int]) -> core.PlaneConvolver:
        """With the value 1 on the edges that are `sources`."""
        grid, shore, kept = self._grid, self._shore, 1 - self._renewal
        x, y = (self._area / spacing**2 for spacing in grid._spacings)
        corner = self._area * corner_weight(grid)
        inland = kept - 2 * (x + y) + 4 * corner, x - 2 * corner, y - 2 * corner, corner
        own = self._area * shore.rates
        own[:, 1, 1] = np.maximum(own[:, 1, 1] + kept, 0)
        weights = np.column_stack([own.reshape(-1, 9), self._area * shore.exposures[list(sources)].sum(0)])
        ny, nx = grid.shape
        return core.PlaneConvolver.walk(nx, ny, self._steps, self._renewal, inland, shore.cells, weights)

    def apply(self, array: ArrayLike) -> np.ndarray:
        return applied(self.core, array, self._grid.shape, 0)

    def arrivals(self, sources: Collection[int]) -> np.ndarray:
        """The share of each cell's carriers that comes from these edges."""
        return applied(self._convolver(sources), 0.0, self._grid.shape, 0)
