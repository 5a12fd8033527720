"""The factor by which each operator on a map multiplies a ripple, for bounding the step."""

from dataclasses import replace
from typing import Any

import numpy as np

from wavecore._graph.operators import BoundOperator
from wavecore._grid import Grid2D
from wavecore._space.convolution.sharing import on_map_cells
from wavecore._space.discrete import TWINS_ALONG_X, GridSymbols
from wavecore._space.plane import edges
from wavecore._space.plane.numpy_eval import corner_weight
from wavecore.kernels._base import SpaceKernel


class MapSymbols:
    """A ripple turns by `across` from column to column, and by `up` from line to line."""

    def __init__(self, grid: Grid2D, across: np.ndarray, up: np.ndarray, limit: int) -> None:
        self._lines = [GridSymbols(h, limit=limit) for h in grid._spacings]
        self._rates = [1j * across / grid.dx, 1j * up / grid.dy]
        x, y = 2 - 2 * np.cos(across), 2 - 2 * np.cos(up)
        # A coast or a wall with a value or a flux takes away the corners' damping of the shortest ripple.
        is_open = grid.mask is None and "value" not in edges.kinds(grid) and grid._has_plain_walls
        self.laplace = -x / grid.dx**2 - y / grid.dy**2 + is_open * corner_weight(grid) * x * y

    def __call__(self, operator: BoundOperator) -> np.ndarray:
        if operator.jumps:
            return self._jumps(operator, operator.jumps)
        if operator.traits.order == 2:
            return self.laplace
        if operator.kind in TWINS_ALONG_X:
            return self._along(1, replace(operator, kind=TWINS_ALONG_X[operator.kind]))
        return self._along(0, operator)

    def _jumps(self, operator: BoundOperator, kernel: SpaceKernel) -> np.ndarray:
        places, masses = kernel._fixed_jumps()
        total: Any = 0.0
        if (density := kernel._density()) is not None:
            # The product of the two marginals is exact for a Gaussian, and near enough for any other density.
            x, y = (replace(operator, argument=density._along(angle)) for angle in (0, 90))
            total = (1 - masses.sum()) * self._along(0, x) * self._along(1, y)
        if len(masses):  # on a square lattice that product would miss the chequerboard, which decays fastest
            spacings = np.array([line.dx for line in self._lines])
            cells, shares = on_map_cells(places / spacings, masses)
            for (across, up), share in zip(cells * spacings, shares, strict=True):
                total = total + share * np.exp(-self._rates[0] * across - self._rates[1] * up)
        return total

    def _along(self, axis: int, operator: BoundOperator) -> np.ndarray:
        return self._lines[axis](operator, self._rates[axis], 0.0)
