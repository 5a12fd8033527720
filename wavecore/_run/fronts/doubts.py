"""Holds a tracked front against the frames at much lower levels, and against its own latest stretch.

The checks take plain arrays along one line, in which the front advances towards larger x.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavecore._errors import warn

_EARLIER = 0.7  # a frame is held against the one at this share of its time
_UNTOUCHED = 1e-5  # of the front's level: no lower front has passed a wall that is this near rest
_ROUNDING = 1e-10  # of a field's rest
_LEVELS = 10 ** (-np.arange(1, 17) / 3)  # as shares of the front's own level
_SPAN = 3  # so many steps between those levels make a factor of ten
_APART = 20  # in the lengths of its tail: a rise this far ahead is no part of the tracked front
_RIGID = 0.02  # the levels of one front travel the same distance, to within this share
_OUTRUNS = 0.1  # another front gains at least this share of the distance that it travels
_STRETCHES = (0.2, 0.1, 0.05, 0.025)  # the last shares of a track that are held against the earlier ones
_SHIFT = 2  # in the front's lengths: a smaller lead or lag may be the front changing its shape
_UNUSUAL = 2  # a change stands out by this many times the range of the earlier speeds


class Profile(NamedTuple):
    """A field's departure from rest at time t, and the place of its tracked front."""

    t: float
    x: np.ndarray
    departure: np.ndarray
    front: float
    rest_size: float = 0.0

    @property
    def level(self) -> float:
        return float(np.interp(self.front, self.x, self.departure))

    def edges(self, levels: np.ndarray) -> np.ndarray:
        """The foremost place at each level. It is NaN if there is none, or if it is the end of the line."""
        envelope = np.maximum.accumulate(self.departure[::-1])
        k = np.searchsorted(envelope, levels)
        inside = (k > 0) & (k < len(envelope))
        k, x = np.clip(k, 1, len(envelope) - 1), self.x[::-1]
        with np.errstate(all="ignore"):
            share = (envelope[k] - levels) / (envelope[k] - envelope[k - 1])
        return np.where(inside, x[k] + share * (x[k - 1] - x[k]), np.nan)


class Runner(NamedTuple):
    """A front that runs ahead of the tracked one."""

    place: float
    speed: float

    def error_of(self, speed: float) -> float:
        """What the tracked front's speed needs on its error to cover this one, which may still be young."""
        return 1.2 * abs(self.speed - speed) if np.isfinite(speed) else 0.0


def lower_front(earlier: Profile, last: Profile) -> Runner | None:
    """The highest front that outruns the tracked one.

    A front keeps its shape, while the levels of a tail that merely spreads draw apart. From t = 0 there is no
    shape to keep, so a front must then show as a plateau with a steep edge.
    """
    levels = last.level * _LEVELS
    levels = levels[levels > _ROUNDING * last.rest_size]
    now, before, dx = last.edges(levels), earlier.edges(levels), last.x[1] - last.x[0]
    for k in range(1, len(levels) - _SPAN):
        part = slice(k, k + _SPAN + 1)
        length = max((now[k + _SPAN] - now[k]) / np.log(10), dx)
        if not (np.isfinite(now[part]).all() and now[k] - last.front > _APART * length):
            continue
        moves = now[part] - (before[part] if earlier.t else np.fmax(before[part], earlier.front))
        gain = moves[0] - (last.front - earlier.front)
        steady = np.ptp(moves) < _RIGID * moves[0] if earlier.t else True
        if steady and gain > max(_OUTRUNS * moves[0], _SHIFT * length):
            return Runner(float(now[k]), float(moves[0] / (last.t - earlier.t)))
    return None


def outruns(t: np.ndarray, low: np.ndarray, high: np.ndarray, length: float) -> bool:
    """Whether the path of a low level draws away from that of a high one, late in its life."""
    seen = np.flatnonzero(np.isfinite(low))
    if len(seen) < 2:
        return False
    first, last = seen[abs(t[seen[:-1]] - _EARLIER * t[seen[-1]]).argmin()], seen[-1]
    travel = low[last] - low[first]
    gain = travel - np.nan_to_num(high[last] - high[first])
    return bool(gain > max(_OUTRUNS * travel, length))


def find_runner(
    times: np.ndarray, seen: np.ndarray, profile: Callable[[int], Profile]
) -> tuple[int, Runner] | None:
    """Seeks a lower front among the frames `seen`, and gives it with the frame that shows it."""
    # It may have left the grid by the end, so earlier frames are tried too.
    for last in sorted({seen[(len(seen) - 1) // part] for part in (1, 2, 4) if len(seen)}, reverse=True):
        first = seen[abs(times[seen] - _EARLIER * times[last]).argmin()]
        if (first := seen[0] if first == last else first) == last:
            continue
        after = profile(last)
        if runner := lower_front(profile(first), after):
            return last, runner
        if not after.departure[-1] > _UNTOUCHED * after.level:
            break
    return None


def warn_of_runner(name: str, runner: Runner, t: float, place: str, level: float) -> None:
    warn(
        f"A lower front of {name} runs ahead of the one that was tracked, at a speed of about "
        f"{runner.speed:.3g}: at t = {t:.4g} it is at {place}. To follow it, pass level={level:.6g}."
    )


def late_change(t: np.ndarray, x: np.ndarray, length: float) -> tuple[float, float] | None:
    """If a track ends at a speed that it never had before: about when that began, and the latest speed."""
    span, found = t[-1] - t[0], None
    for share in _STRETCHES:
        stretch = share * span
        starts = np.linspace(t[0] + 0.3 * span, t[-1] - 2.5 * stretch, 200)
        if np.count_nonzero(t > t[-1] - stretch) < 3:
            break
        earlier = (np.interp(starts + stretch, t, x) - np.interp(starts, t, x)) / stretch
        latest = (x[-1] - np.interp(t[-1] - stretch, t, x)) / stretch
        outside = max(latest - earlier.max(), earlier.min() - latest)
        if outside > max(_UNUSUAL * np.ptp(earlier), _SHIFT * length / stretch):
            found = float(np.median(earlier)), stretch
    if found is None:
        return None
    usual, stretch = found
    latest = (x[-1] - np.interp(t[-1] - stretch / 2, t, x)) / (stretch / 2)
    # The change came where the line of the latest speed meets that of the usual one.
    then = t[-1] - 2.5 * stretch
    lead = x[-1] - np.interp(then, t, x) - usual * (t[-1] - then)
    return float(np.clip(t[-1] - lead / ((latest - usual) or np.inf), then, t[-1])), float(latest)
