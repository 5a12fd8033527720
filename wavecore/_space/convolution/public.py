"""The convolution as users call it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavecore._arguments import thread_count
from wavecore._errors import ModelError
from wavecore._grid import Grid, Grid2D, RadialGrid
from wavecore._model.walls import FLUX, is_plain, stored_wall
from wavecore._native import core
from wavecore._space import disc, pyramid
from wavecore._space.convolution.planned import plan
from wavecore.kernels._base import SpaceKernel


class Convolution:
    """The convolution J * u on a grid. It is planned once, and is accurate however small the values are.

    Args:
        kernel: The density of jumps, J. Its arguments must be numbers.
        grid: A line, a disc or a map, whose boundary says what happens to jumps past its walls and coasts.
        threads: How many threads to use. The default is OpenMP's choice. It never changes the result.

    Examples:
        >>> grid = wc.Grid(-20, 20, dx=0.1)
        >>> convolve = wc.Convolution(wc.kernels.Gaussian(1), grid)
        >>> u = np.exp(-grid.x**2)
        >>> print(round(convolve(u).sum() / u.sum(), 12))
        1.0
    """

    def __init__(
        self, kernel: SpaceKernel, grid: Grid | RadialGrid | Grid2D, *, threads: int | None = None
    ) -> None:
        if not isinstance(kernel, SpaceKernel):
            raise ModelError(
                f"Convolution needs a kernel in space, such as kernels.Gaussian(1), not {kernel!r}."
            )
        if kernel._formulas():
            raise ModelError(f"{kernel!r} has a formula, but there is no model to evaluate it. Give numbers.")
        if not isinstance(grid, Grid | RadialGrid | Grid2D):
            raise ModelError(
                f"Convolution needs a grid on a line, such as Grid(0, 100, dx=0.1), a disc or a map, "
                f"not {grid!r}."
            )
        self._kernel, self._grid, self._threads = kernel, grid, threads
        count = thread_count(threads)
        self._method = (
            _OnMap(kernel, grid, count) if isinstance(grid, Grid2D) else _OnLine(kernel, grid, count)
        )

    @property
    def weights(self) -> np.ndarray:
        """On a line, read-only: `weights[len(weights) // 2 + k]` is the share that jumps k cells.

        On a disc, these are the weights far from the centre.
        """
        if not isinstance(self._method, _OnLine):
            raise AttributeError(
                "On a map the weights vary a little from cell to cell. Convolve an array with a single 1 to "
                "see those of that cell, and read `errors` for how far they are from the kernel."
            )
        return self._method.weights

    @property
    def errors(self) -> Mapping[str, float]:
        """On a map, the largest relative errors of the "weights" and of their "mgf". Empty on a line."""
        return dict(self._method.planned.errors) if isinstance(self._method, _OnMap) else {}

    def __call__(self, u: ArrayLike, out: np.ndarray | None = None) -> np.ndarray:
        """Apply the convolution.

        Args:
            u: One finite value for each node. On a map it is [y, x], and is not read at sea.
            out: A float64 array to hold the result. It may be `u` itself.

        Returns:
            J * u, in `out` if that is given.

        Examples:
            >>> ring = wc.Grid(0, 4, dx=1, boundary="periodic")
            >>> wc.Convolution(wc.kernels.Gaussian(1), ring)([2, 2, 2, 2])
            array([2., 2., 2., 2.])
        """
        values = self._values(u)
        fits = isinstance(out, np.ndarray) and out.shape == values.shape and out.dtype == float
        if out is not None and not (fits and out.flags.writeable):
            raise ModelError(
                f"out must be a writeable float64 array of shape {values.shape}. Or leave it out."
            )
        result = self._method(values, out)
        if out is None or out is result:
            return result
        out[:] = result
        return out

    @property
    def _core(self) -> core.Convolution | core.MapConvolution:
        """What the C interface opens."""
        return self._method._core

    def _values(self, u: ArrayLike) -> np.ndarray:
        n, shape, land = self._grid.n, self._grid._shape, self._grid._land
        try:
            values = np.asarray(u)
        except ValueError as error:
            raise ModelError(f"u must be {n} real numbers, one for each node: {error}") from None
        if values.dtype.kind not in "biuf":
            raise ModelError(f"u must hold real numbers, not {values.dtype}. Convert it with astype(float).")
        if values.shape != shape:
            raise ModelError(f"u has shape {values.shape}, but the grid has {n} nodes. Give shape {shape}.")
        if isinstance(u, np.ma.MaskedArray) and np.ma.getmaskarray(u).any(
            where=True if land is None else land
        ):
            raise ModelError("u has masked values. Say what they are with u.filled(value).")
        return np.require(values, float, ["C_CONTIGUOUS", "ALIGNED"])

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Convolution, threads=self._threads), (self._kernel, self._grid)

    def __repr__(self) -> str:
        return f"Convolution({self._kernel!r}, {self._grid!r})"


class _OnLine:
    def __init__(self, kernel: SpaceKernel, grid: Grid | RadialGrid, threads: int) -> None:
        grid = _with_single_walls(grid)
        left, right = grid._walls
        planned = plan(kernel, grid)
        convolver = planned.convolver if isinstance(grid, Grid) else disc.convolver(kernel, grid, 0.0)
        self._grid, self.weights = grid, planned.weights
        self._core = core.Convolution(convolver, grid.n, left, right, threads)

    def __call__(self, values: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        """Writes straight to `out` if it can."""
        is_whole = out is not None and out.flags.c_contiguous and out.flags.aligned
        target = out if out is not None and is_whole else np.empty(len(values))
        bad = self._core.apply(values, target, target is not out)
        if bad >= 0:
            raise ModelError(
                f"u is {values[bad]} at node {bad} (x = {self._grid.x[bad]:g}). Give finite values."
            )
        return target


class _OnMap:
    def __init__(self, kernel: SpaceKernel, grid: Grid2D, threads: int) -> None:
        grid = _with_single_walls(grid)
        walls, coast = list(grid._walls), 0.0 if grid.mask is None else grid._coast
        *outside, at_sea = (0.0 if isinstance(wall, str) else wall for wall in (*walls, coast))
        self._grid, self.planned = grid, pyramid.plane_convolver(kernel, grid)
        stayers = pyramid.stayers(self.planned, walls, coast, grid.mask)
        inflow = pyramid.inflow(self.planned, outside, at_sea, grid.mask)
        land, stayers, inflow = (
            np.empty(0) if each is None else each for each in (grid.mask, stayers, inflow)
        )
        self._core = core.MapConvolution(self.planned.core, land, stayers, inflow, threads)

    def __call__(self, values: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        grid, result = self._grid, np.empty(values.shape)
        if (bad := self._core.apply(values, result)) >= 0:
            row, column = divmod(bad, grid.shape[1])
            raise ModelError(
                f"u is {values[row, column]} at [{row}, {column}] "
                f"(x = {grid.x[column]:g}, y = {grid.y[row]:g}). Give finite values."
            )
        return result


def _with_single_walls(grid: Any) -> Any:
    """The grid with a kind or a number at each edge, for a Convolution has no fields and no time."""
    edges = []
    for wall in grid._edges[: len(grid._edge_names)]:
        own = wall.values() if isinstance(wall, Mapping) else [wall]
        single, *others = ("noflux" if each == {FLUX: 0} else each for each in own)
        if any(other != single for other in others):
            raise ModelError(
                f"The boundary {stored_wall(wall)} has a value for each field, but a Convolution has one "
                "array. Give the grid a number as its boundary."
            )
        if isinstance(single, Mapping | tuple) or not is_plain(single):
            raise ModelError(
                f"The boundary {stored_wall(wall)!r} has a formula or an inflow, but a Convolution has no "
                'model and no time. Give the grid a number or "noflux" as its boundary.'
            )
        edges.append(single)
    return grid._with_plain(edges)
