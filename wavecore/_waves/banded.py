"""The Jacobian, scaled and factored by LAPACK's band solver."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wavecore._errors import ConvergenceError

MOST_ENTRIES = 50_000_000  # 400 MB
_GMRES_GOAL = 1e-4  # of the first residual: Newton's next step removes what is left
_GMRES_STEPS, _GMRES_RESTARTS = 100, 3  # a kernel's long waves take a few dozen steps


class Band(NamedTuple):
    """entries[r, k] is the derivative of an expression at node r by one field at node r + first + k."""

    first: int
    entries: np.ndarray

    @property
    def last(self) -> int:
        return self.first + self.entries.shape[1] - 1


class Factors:
    """Solves (J - I / dt) x = b, with fields interleaved by node. Newton's method has 1 / dt = 0.

    Each unknown and its equation are divided by its size, so a tail of 1e-200 is solved to as many digits
    as the peak. The equation at `pinned` (field, node) is set aside, and its unknown is held fixed.
    """

    def __init__(
        self,
        blocks: Mapping[tuple[int, int], Band],
        sizes: np.ndarray,
        pinned: tuple[int, int] | None,
        inverse_dt: float,
    ) -> None:
        from scipy.linalg.lapack import dgbtrf

        self.sizes = sizes
        fields, count = sizes.shape
        lower = max(i - j - band.first * fields for (i, j), band in blocks.items())
        upper = max(j - i + band.last * fields for (i, j), band in blocks.items())
        # LAPACK stores by columns, so it factors the transpose. Its work and fill-in grow with our upper
        # bandwidth. Reversing the order of the unknowns swaps the two, so do that if the lower is smaller.
        self.order = slice(None, None, -1 if upper > lower else 1)
        self.sides = (min(lower, upper), max(lower, upper))
        width = self.sides[0] + lower + upper + 1
        check_size(fields * count * width)
        storage = np.zeros((count * fields, width))
        rows = storage[:, self.sides[0] :][self.order, self.order]
        for (i, j), band in blocks.items():
            start = lower + band.first * fields + j - i
            entries = _scaled(band, sizes[i], sizes[j])
            rows[i::fields, start : start + entries.shape[1] * fields : fields] = entries
        if inverse_dt:
            rows[:, lower] -= inverse_dt
        if pinned is not None:
            row = pinned[1] * fields + pinned[0]
            columns = row - lower + np.arange(lower + upper + 1)
            within = (columns >= 0) & (columns < count * fields)
            self._aside = columns[within], rows[row, within]
            rows[row] = 0.0
            rows[row, lower] = 1.0
        self.factors, self.pivots, failed = dgbtrf(storage.T, *self.sides, overwrite_ab=True)
        if failed:
            raise ConvergenceError("the Jacobian of the wave equation is singular")

    def solve(self, scaled: np.ndarray) -> np.ndarray:
        """Both sides are fields by nodes, in units of the sizes."""
        from scipy.linalg.lapack import dgbtrs

        solution, _ = dgbtrs(self.factors, *self.sides, scaled.T.ravel()[self.order], self.pivots, trans=1)
        return solution[self.order].reshape(scaled.shape[::-1]).T

    def aside(self, scaled: np.ndarray) -> float:
        """The equation that was set aside, applied to a solution."""
        columns, entries = self._aside
        return float(entries @ scaled.T.ravel()[columns])


class Iteration:
    """Stands in for `Factors` if the Jacobian is no band. It runs GMRES, preconditioned by the band."""

    def __init__(
        self,
        factors: Factors,
        derivative: Callable[[np.ndarray], np.ndarray],
        pinned: tuple[int, int] | None,
        inverse_dt: float,
    ) -> None:
        self.factors, self.derivative, self.pinned, self.inverse_dt = factors, derivative, pinned, inverse_dt

    def _applied(self, scaled: np.ndarray) -> np.ndarray:
        return self.derivative(scaled * self.factors.sizes) / self.factors.sizes - self.inverse_dt * scaled

    def solve(self, scaled: np.ndarray) -> np.ndarray:
        from scipy.sparse.linalg import LinearOperator, gmres

        def preconditioned(flat: np.ndarray) -> np.ndarray:
            result = self._applied(trial := flat.reshape(scaled.shape))
            if self.pinned:
                result[self.pinned] = trial[self.pinned]
            return self.factors.solve(result).ravel()

        target = self.factors.solve(scaled).ravel()
        if not np.isfinite(target).all():
            raise ConvergenceError("the equations are not finite near the trial wave")
        operator = LinearOperator((target.size, target.size), preconditioned, dtype=float)
        solution, failed = gmres(
            operator, target, rtol=_GMRES_GOAL, restart=_GMRES_STEPS, maxiter=_GMRES_RESTARTS
        )
        if failed:
            raise ConvergenceError("the linear equations of a Newton step were not solved")
        return solution.reshape(scaled.shape)

    def aside(self, scaled: np.ndarray) -> float:
        return float(self._applied(scaled)[self.pinned])


def check_size(entries: float) -> None:
    if entries > MOST_ENTRIES:
        raise ConvergenceError("the front's shortest and longest scales are too far apart for one grid")


def _scaled(band: Band, row_sizes: np.ndarray, column_sizes: np.ndarray) -> np.ndarray:
    """The band in units of the sizes, with both ends applied.

    Nodes beyond the leading end are known, so their entries vanish. Nodes behind the rear are copies of
    the first, so their entries are added to its column.
    """
    (count, width), first = band.entries.shape, band.first
    before = max(-first, 0)
    padded = np.concatenate([np.full(before, column_sizes[0]), column_sizes, np.zeros(max(band.last, 0))])
    entries = band.entries * sliding_window_view(padded[before + first :], width)[:count]
    entries /= row_sizes[:, None]
    rear = np.arange(min(before, count))
    outside = np.arange(width) < (before - rear)[:, None]
    copies = (entries[rear] * outside).sum(axis=1)
    entries[rear] *= ~outside
    entries[rear, before - rear] += copies
    return entries
