"""Where a front is, and when it arrives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavecore._errors import ModelError
from wavecore._public import public


@public
@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """The path of a front: it is at `x[k]` at time `t[k]`. `Solution.front` returns one.

    Attributes:
        t: The times, rising.
        x: The positions. They are NaN while there is no front, and after it has passed the wall.

    Examples:
        >>> run = wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 50, dx=0.25), {"u": "x < 5"}, 10)
        >>> front = run.front("u")
        >>> print(front.t[-1], front.x[-1].round())
        10.0 20.0
    """

    t: np.ndarray
    x: np.ndarray
    _sign: int

    def arrival(self, x: ArrayLike) -> float | np.ndarray:
        """Find when the front first reached a place.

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
            places = self._sign * np.asarray(x, float)
        except (TypeError, ValueError):
            raise ModelError(f"arrival takes a position or an array of them; got {x!r:.60}.") from None
        seen = np.isfinite(self.x)
        # The extra point is the answer for places beyond the farthest one reached.
        t, path = np.append(self.t[seen], np.nan), np.append(self._sign * self.x[seen], np.inf)
        after = np.minimum(np.searchsorted(np.maximum.accumulate(path), places), len(t) - 1)
        before = np.maximum(after - 1, 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(after > 0, (places - path[before]) / (path[after] - path[before]), 0.0)
        times = np.where(np.isnan(places), np.nan, t[before] + share * (t[after] - t[before]))
        return times if times.ndim else float(times)

    def __repr__(self) -> str:
        t, x = self.t[np.isfinite(self.x)], self.x[np.isfinite(self.x)]
        if not len(t):
            return "<Front: none>"
        return f"<Front from x = {x[0]:.6g} at t = {t[0]:.6g} to x = {x[-1]:.6g} at t = {t[-1]:.6g}>"


def crossing(x: np.ndarray, values: np.ndarray, rest: Any, level: float | None, sign: int) -> float:
    """The foremost place where `values` pass `level`, or else half their largest departure from rest."""
    if level is None:
        departure = np.abs(values - rest)
        excess = departure - departure.max() / 2
    else:
        excess = np.where(level < rest, level - values, values - level)
    x, excess = x[::sign], excess[::sign]
    reached = np.flatnonzero(excess > 0)
    if not reached.size or reached[-1] == len(x) - 1:
        return np.nan
    last = reached[-1]
    return x[last] + (x[last + 1] - x[last]) * excess[last] / (excess[last] - excess[last + 1])
