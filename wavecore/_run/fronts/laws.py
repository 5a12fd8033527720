"""The laws that a front's track may follow, and the speed that they lead to.

A pulled front lags behind c t by (3 / 2 decay) ln t and by further terms, the same in every model
(Ebert and van Saarloos, 2000), while other fronts soon move steadily. Several laws are fitted, each is judged
by how far its answer moves with the window and with one more term, and the steadiest one is reported.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from wavecore._analysis.habitat import periods
from wavecore._analysis.speed import Tail
from wavecore._model.system import System
from wavecore._run.fronts import outlook

_AVERAGED = 4  # a track that spans this many seasons or patches is averaged over each
_LEAST_POINTS = 50  # for a track to follow the front within a season
_FEWEST_GENERATIONS = 12  # for a spline through them to follow the front's lag
# Spans of the track's duration: the one to fit, then others to test that fit. Wide ones suit noisy tracks.
_LATE = ((0.5, 1.0), (0.4, 1.0), (0.4, 0.8), (0.62, 1.0), (0.35, 0.7))
_WIDE = ((0.2, 1.0), (0.14, 1.0), (0.14, 0.7), (0.3, 1.0), (0.12, 0.55))


def fit_track(system: System, t: np.ndarray, x: np.ndarray, tail: Tail | None) -> tuple[float, float]:
    """The limiting slope of x(t), and its error: NaN if there are too few points to tell."""
    season = max(periods(system)[1], default=0.0)
    if outlook.FEWEST_CYCLES * season <= t[-1] - t[0] <= _AVERAGED * season and len(t) > _LEAST_POINTS:
        # Too few seasons for a law to be fitted, but whole ones give the mean. What is left falls like 1/t.
        earlier, latest = np.diff(np.interp(t[-1] - season * np.array([2, 1, 0]), t, x)) / season
        lag = 1.5 / (tail.decay * (t[-1] - season)) if tail else 0.0
        return latest, _AVERAGED * abs(latest - earlier) + lag
    if system.generations and _FEWEST_GENERATIONS <= len(t) < _LEAST_POINTS:
        from scipy.interpolate import CubicSpline

        # The laws are smooth in t, and their windows need more points than a short run has generations.
        times = np.linspace(t[0], t[-1], 2 * _LEAST_POINTS)
        t, x = times, CubicSpline(t, x)(times)
    elif len(t) > _LEAST_POINTS and t[-1] - t[-2] > (t[-1] - t[0]) / _LEAST_POINTS:
        from scipy.interpolate import PchipInterpolator

        # Implicit steps grow long where a front stands still, and leave the late windows too few points.
        times = np.union1d(t, np.linspace(t[0], t[-1], 2 * _LEAST_POINTS))
        t, x = times, PchipInterpolator(t, x)(times)
    x = _without_ripples(system, t, x)
    known = np.isfinite(x)
    t, x = t[known] - (t[0] if t[0] > 0.3 * t[-1] else 0.0), x[known]
    if min(np.count_nonzero((t > low * t[-1]) & (t < high * t[-1])) for low, high in _LATE) < 8:
        half = (len(t) - 1) // 2
        return (x[-1] - x[half]) / (t[-1] - t[half]), np.nan
    terms: list[Callable] = [np.log, lambda t: t**-0.5, lambda t: 1 / t, lambda t: t**-1.5]
    fits = []
    for windows in (_LATE, _WIDE) if len(t) > 100 else (_LATE,):
        free = [_slopes(t, x, terms[:count], windows) for count in range(4)]
        # A free logarithm removes most of the straight line's bias; a share of it may remain.
        laws = [(free[k], free[k + 1], share) for k, share in enumerate((0.0, 0.1, 0.05))]
        if tail is not None:
            lag = partial(_universal_lag, tail)
            steady = x + lag(np.maximum(t, 1e-9 * t[-1]))
            freed = _slopes(t, steady, [lag, terms[2]], windows)
            laws.append((_slopes(t, steady, terms[2:], windows), freed, 0.002))
        for own, other, share in laws:
            moved = 2.5 * abs(own - own[0]).max() + 1.5 * abs(other[0] - own[0])
            # While a young pulled front's speed passes its extreme, its track looks straight, but is not.
            gap = abs(own[0] - tail.speed) if tail is not None and own is free[0] else 0.0
            if tail is not None and gap * tail.decay * t[-1] < 6:
                moved += gap
            fits.append((moved + share * abs(own[0] - free[0][0]), own[0]))
    error, speed = min(fits)
    return speed, error


def _universal_lag(tail: Tail, t: np.ndarray) -> np.ndarray:
    age = tail.diffusivity * tail.decay**2 * t
    third = 9 / 8 * (5 - 6 * np.log(2)) * np.log(age) / age
    return (1.5 * np.log(age) + 3 * np.sqrt(np.pi / age) - third) / tail.decay


def _slopes(
    t: np.ndarray, x: np.ndarray, terms: Sequence[Callable], windows: Sequence[tuple[float, float]]
) -> np.ndarray:
    """The coefficient of t in each window. Tapering weights keep oscillations from biasing it."""
    slopes = []
    for low, high in windows:
        inside = (t > low * t[-1]) & (t < high * t[-1])
        times = t[inside]
        taper = np.sin(np.pi * np.log(times / (low * t[-1])) / np.log(high / low)) ** 2
        trust = taper * np.sqrt(np.gradient(times))
        basis = np.array([times, np.ones(len(times)), *(term(times) for term in terms)]).T
        units = abs(basis).max(axis=0)
        fitted = np.linalg.lstsq(basis / units * trust[:, None], (x[inside] - x[-1]) * trust)[0]
        slopes.append(fitted[0] / units[0])
    return np.array(slopes)


def _without_ripples(system: System, t: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The mean position over each season, and over the time it takes to cross a patch. NaN near the end."""
    patches, seasons = periods(system)
    late = t > (t[0] + t[-1]) / 2
    pace = abs(np.polyfit(t[late], x[late], 1)[0]) if late.sum() > 2 else 0.0
    for period in (max(seasons, default=0.0), max(patches, default=0.0) / (pace or np.inf)):
        if 0 < period < (t[-1] - t[0]) / _AVERAGED:
            area = np.concatenate([[0.0], np.cumsum(np.diff(t) * (x[1:] + x[:-1]) / 2)])
            before, after = (_integral(t, x, area, t + shift) for shift in (-period / 2, period / 2))
            x = np.where(t < t[0] + period / 2, x, (after - before) / period)
    return x


def _integral(t: np.ndarray, x: np.ndarray, area: np.ndarray, ends: np.ndarray) -> np.ndarray:
    index = np.clip(np.searchsorted(t, ends) - 1, 0, len(t) - 1)
    return area[index] + (ends - t[index]) * (x[index] + np.interp(ends, t, x, right=np.nan)) / 2
