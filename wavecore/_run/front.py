"""Where a front is, and when it arrives."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from wavecore._analysis.projection import heading
from wavecore._errors import ModelError
from wavecore._grid import Domain
from wavecore._public import public
from wavecore._run.arrival import Snapshot
from wavecore._run.fronts.gaps import check_gaps
from wavecore._run.track import leaps
from wavecore._store.record import Record

_LEAST_LEAP = 20  # in cells: more than a front's own width on a usual grid
_FEW_LEAPS = 4  # more than this many are no separate outbreaks


class _Run(Protocol):
    """A `Solution`, which is defined later."""

    _record: Record

    def _arrival_elsewhere(
        self, field: str, level: float | None, sign: int, places: np.ndarray
    ) -> np.ndarray: ...


@public
@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """The path of a front: it is at `x[k]` at time `t[k]`. `Solution.front` returns one.

    Attributes:
        t: The times, rising.
        x: The positions. They are NaN while there is no front, and after it has passed the wall or left
            the window. On a ring they run on past the seam. On a map they are distances along the ray.

    Examples:
        >>> run = wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 50, dx=0.25), {"u": "x < 5"}, 10)
        >>> front = run.front("u")
        >>> print(front.t[-1], front.x[-1].round())
        10.0 20.0
    """

    t: np.ndarray
    x: np.ndarray
    _sign: int
    _grid: Domain | None = None
    _source: tuple[_Run, str, float | None] | None = None  # the run, the field and the level

    def arrival(self, x: ArrayLike) -> float | np.ndarray:
        """Find when the outbreak first reached a place.

        A place that this front did not sweep, such as one between two seeds, is timed by the front that
        faces the other way, or else by the saved frames.

        Args:
            x: A position, or an array of them.

        Returns:
            The time of arrival at each position. It is NaN where the front never arrived.

        Examples:
            >>> run = wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 50, dx=0.25), {"u": "x < 5"}, 10)
            >>> run.front("u").arrival([15, 45]).round()
            array([ 7., nan])
        """
        try:
            places = np.asarray(x, float)
        except (TypeError, ValueError):
            raise ModelError(f"arrival takes a position or an array of them; got {x!r:.60}.") from None
        times, missed = self._passage(places.ravel())
        self._check_gaps(times[~missed])
        if self._source and missed.any():
            run, field, level = self._source
            times[missed] = run._arrival_elsewhere(field, level, self._sign, places.ravel()[missed])
        if self._source and self._source[0]._record.setup.model._system.generations:
            times = np.ceil(times)
        return times.reshape(places.shape) if places.ndim else float(times[0])

    def _check_gaps(self, times: np.ndarray) -> None:
        if self._source:
            run, field, level = self._source
            if level is not None or field not in run._record.setup.model._system.tracked:
                check_gaps(run._record, field, level, self._sign, times)

    def _passage(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When this front first passed each place, and the places where another may have come first."""
        seen, grid = np.isfinite(self.x), self._grid
        t, path, places = self.t[seen], self._sign * self.x[seen], self._sign * places
        if not len(t):
            return np.full(len(places), np.nan), np.isfinite(places)
        ring = grid is not None and grid._is_periodic
        if grid is not None and ring:
            places = path[0] + (places - path[0]) % (grid.n * grid.dx)
        jumps = leaps(t, path, _LEAST_LEAP * grid.dx) if grid else np.empty(0, int)
        if len(jumps) > _FEW_LEAPS:  # a front that hops from patch to patch still sweeps the ground between
            sizes = abs(np.diff(path)[jumps])
            jumps = jumps[sizes > 2 * np.median(sizes)]
        # The extra point is the answer for places beyond the farthest one reached.
        t, path = np.append(t, np.nan), np.append(path, np.inf)
        after = np.minimum(np.searchsorted(np.maximum.accumulate(path), places), len(t) - 1)
        before = np.maximum(after - 1, 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(after > 0, (places - path[before]) / (path[after] - path[before]), 0.0)
        times = np.where(np.isnan(places), np.nan, t[before] + share * (t[after] - t[before]))
        unswept = (after == len(t) - 1) & (ring or not seen[-1])
        missed = (places < path[0]) | unswept | ((after > 0) & np.isin(before, jumps))
        return times, missed & np.isfinite(places)

    def __repr__(self) -> str:
        t, x = self.t[np.isfinite(self.x)], self.x[np.isfinite(self.x)]
        if not len(t):
            return "<Front: none>"
        return f"<Front from x = {x[0]:.6g} at t = {t[0]:.6g} to x = {x[-1]:.6g} at t = {t[-1]:.6g}>"


def check_level(field: str, level: Any) -> None:
    if not (isinstance(level, Real) and math.isfinite(level)):
        raise ModelError(f"level must be a finite value of {field}; got {level!r:.60}.")


def side_on_line(direction: str | float, origin: Any) -> str:
    """The direction of a front on a line or a disc."""
    if origin is not None:
        raise ModelError("origin is where a ray starts on a Grid2D. On this grid, leave it out.")
    if not isinstance(way := heading(direction), str):
        raise ModelError(
            f'On this grid, direction must be "right" or "left", or 0 or 180, not {direction:g}. Other '
            "angles need a Grid2D."
        )
    return way


def front_positions(frames: Iterable[Snapshot], sign: int, grid: Domain) -> np.ndarray:
    """The foremost place that is reached in each frame. On a ring, foremost is seen from the open ground."""
    positions, length, cut = [], grid.n * grid.dx, None
    for frame in frames:
        x, excess = frame.x, frame.share - 1
        reached = np.flatnonzero(excess > 0)
        if grid._is_periodic and reached.size:
            gaps = np.diff(reached, append=reached[0] + grid.n)
            gap = gaps.argmax() if cut is None else np.searchsorted(reached, cut, "right") - 1
            cut = (reached[gap] + gaps[gap] // 2) % grid.n
            nodes = cut + np.arange(grid.n + 1)
            x, excess = x[0] + grid.dx * nodes, excess[nodes % grid.n]
        x, excess = x[::sign], excess[::sign]
        reached = np.flatnonzero(excess > 0)
        if not reached.size or reached[-1] == len(x) - 1:
            positions.append(np.nan)
            continue
        last = reached[-1]
        positions.append(x[last] + (x[last + 1] - x[last]) * excess[last] / (excess[last] - excess[last + 1]))
    found = np.array(positions, float)
    if grid._is_periodic:
        seen, low = np.isfinite(found), grid._extent[0]
        found[seen] = np.unwrap(low + (found[seen] - low) % length, period=length)
    return found


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
