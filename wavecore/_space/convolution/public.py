"""The convolution as users call it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavecore._arguments import thread_count
from wavecore._errors import ModelError
from wavecore._grid import Grid
from wavecore._native import core
from wavecore._space.convolution.planned import plan
from wavecore.kernels._base import SpaceKernel


class Convolution:
    """The convolution J * u on a grid. It is planned once, and is accurate however small the values are.

    Args:
        kernel: The density of jumps, J. Its arguments must be numbers.
        grid: The grid, whose boundary says what happens to jumps past the ends.
        threads: How many threads to use. The default is OpenMP's choice. It never changes the result.

    Examples:
        >>> grid = wc.Grid(-20, 20, dx=0.1)
        >>> convolve = wc.Convolution(wc.kernels.Gaussian(1), grid)
        >>> u = np.exp(-grid.x**2)
        >>> print(round(convolve(u).sum() / u.sum(), 12))
        1.0
    """

    def __init__(self, kernel: SpaceKernel, grid: Grid, *, threads: int | None = None) -> None:
        if not isinstance(kernel, SpaceKernel):
            raise ModelError(
                f"Convolution needs a kernel in space, such as kernels.Gaussian(1), not {kernel!r}."
            )
        if kernel._formulas():
            raise ModelError(f"{kernel!r} has a formula, but there is no model to evaluate it. Give numbers.")
        if not isinstance(grid, Grid):
            raise ModelError(
                f"Convolution needs a grid on a line, such as Grid(0, 100, dx=0.1), not {grid!r}."
            )
        count = thread_count(threads)
        left, right = map(_single_wall, grid._walls)
        planned = plan(kernel, grid)
        self._kernel, self._grid, self._threads, self._weights = kernel, grid, threads, planned.weights
        self._core = core.Convolution(planned.convolver, grid.n, left, right, count)

    @property
    def weights(self) -> np.ndarray:
        """The quadrature, read-only: `weights[len(weights) // 2 + k]` is the share that jumps k cells."""
        return self._weights

    def __call__(self, u: ArrayLike, out: np.ndarray | None = None) -> np.ndarray:
        """Apply the convolution.

        Args:
            u: One finite value for each node.
            out: A float64 array to hold the result. It may be `u` itself.

        Returns:
            J * u, in `out` if that is given.

        Examples:
            >>> ring = wc.Grid(0, 4, dx=1, boundary="periodic")
            >>> wc.Convolution(wc.kernels.Gaussian(1), ring)([2, 2, 2, 2])
            array([2., 2., 2., 2.])
        """
        values, n = self._values(u), self._grid.n
        fits = isinstance(out, np.ndarray) and out.shape == (n,) and out.dtype == float
        if out is not None and not (fits and out.flags.writeable):
            raise ModelError(f"out must be a writeable float64 array of shape ({n},). Or leave it out.")
        target = out if out is not None and out.flags.c_contiguous and out.flags.aligned else np.empty(n)
        bad = self._core.apply(values, target, target is not out)
        if bad >= 0:
            raise ModelError(
                f"u is {values[bad]} at node {bad} (x = {self._grid.x[bad]:g}). Give finite values."
            )
        if out is None or out is target:
            return target
        out[:] = target
        return out

    def _values(self, u: ArrayLike) -> np.ndarray:
        n = self._grid.n
        try:
            values = np.asarray(u)
        except ValueError as error:
            raise ModelError(f"u must be {n} real numbers, one for each node: {error}") from None
        if values.dtype.kind not in "biuf":
            raise ModelError(f"u must hold real numbers, not {values.dtype}. Convert it with astype(float).")
        if values.shape != (n,):
            raise ModelError(f"u has shape {values.shape}, but the grid has {n} nodes. Give shape ({n},).")
        if isinstance(u, np.ma.MaskedArray) and np.ma.is_masked(u):
            raise ModelError("u has masked values. Say what they are with u.filled(value).")
        return np.require(values, float, ["C_CONTIGUOUS", "ALIGNED"])

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Convolution, threads=self._threads), (self._kernel, self._grid)

    def __repr__(self) -> str:
        return f"Convolution({self._kernel!r}, {self._grid!r})"


def _single_wall(wall: str | float | Mapping[str, float]) -> str | float:
    if not isinstance(wall, Mapping):
        return wall
    if len(set(wall.values())) != 1:
        raise ModelError(
            f"The boundary {dict(wall)} has a value for each field, but a Convolution has one array. "
            "Give the grid a number as its boundary."
        )
    return next(iter(wall.values()))
