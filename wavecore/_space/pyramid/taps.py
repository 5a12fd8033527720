"""One Gaussian along one axis, as non-negative taps on a level."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavecore._space.pyramid.axis import Axis
from wavecore._space.pyramid.moments import least_variance, tilted
from wavecore._space.pyramid.profile import Profile

_THREE_POINTS = 0.3  # cells. A narrower Gaussian has three taps.
_LEAST_REACH = 3  # nodes. Narrow taps on a coarse level are far from Gaussian, and need room.
_STEPS = 40  # in the table of saddle points, out to the last that matters
_NEGLIGIBLE_MGF = 1e-7
_MGF_WEIGHT = 1e3
_PULL_TO_GUESS = 1e-5  # settles the taps that no error decides
# The least variance of taps, in squared nodes. Work on the first levels is dear, so more is tried there.
_LEAST_SPREAD, _SAFE_SPREAD, _DEAR_LEVELS = 0.1, 1.0, 2


@dataclass(frozen=True)
class Bell:
    """A Gaussian with this `mass` and `sigma` in the law `profile`."""

    profile: Profile
    mass: float
    sigma: float

    @cached_property
    def _importance(self) -> tuple[np.ndarray, np.ndarray]:
        """Standard deviations from the centre, and how much a relative error matters there or further out."""
        z = np.arange(0, 40, 0.05)
        density = self.mass * np.exp(-z * z / 2) / (2 * math.pi * self.sigma**2)
        return z, np.maximum.accumulate((density * self.profile.care(z * self.sigma))[::-1])[::-1]

    def importance(self, z: np.ndarray) -> np.ndarray:
        return np.interp(np.abs(z), *self._importance)

    @cached_property
    def tilt(self) -> float:
        """Per standard deviation. Even in a fat tail, each Gaussian keeps its own low moments."""
        return self.profile.tilt * self.sigma or 0.3

    @cached_property
    def share(self) -> float:
        """Of the law's mass, or of its mgf if that is more."""
        if not self.profile.tilt:
            return self.mass
        whole = 1 + self.profile.growth(np.array([self.profile.tilt]))[0]
        return max(self.mass, math.exp(math.log(self.mass / whole) + self.tilt**2 / 2))

    @cached_property
    def extent(self) -> float:
        """How many standard deviations matter, to the density or to the mgf."""
        z, importance = self._importance
        # The variance of what is cut off is made up by the other taps, so it disturbs the centre too.
        matters = (
            np.maximum(importance, importance[0] * z**2 * np.exp(-z * z / 2)) > self.profile.tolerance / 4
        )
        if self.profile.tilt:
            growth = self.profile.growth(np.array([self.profile.tilt]))[0]
            # The other taps make up the variance, so only the fourth and higher moments are lost.
            tail = np.exp(self.tilt * z - z * z / 2) * np.minimum((self.tilt * z) ** 4 / 24, 1)
            matters |= self.mass * tail > _NEGLIGIBLE_MGF * growth * np.maximum(z - self.tilt, 1)
        return float(z[matters].max(initial=2.5))


def coarsest_level(axis: Axis, sigma: float) -> int:
    """The coarsest level on which taps for a Gaussian of `sigma` cells are worth a trial."""
    level = 0
    while True:
        spread = _LEAST_SPREAD if level < _DEAR_LEVELS else _SAFE_SPREAD
        if sigma**2 < axis.blur(level + 1) + spread * axis.spacing(level + 1) ** 2:
            return level
        level += 1


@dataclass(frozen=True)
class Taps:
    first: int
    shares: np.ndarray
    error: float  # on spikes, as a share of the whole law's density


def fit_taps(axis: Axis, level: int, bell: Bell, sigma: float, mean: float) -> Taps:
    """Taps that sum to 1, for `bell` stretched to `sigma` cells and moved by `mean`."""
    h, centre = axis.spacing(level), mean / axis.spacing(level)
    thin = math.sqrt(sigma**2 - axis.blur(level)) / h
    variance = max(thin**2, float(least_variance(centre)))
    if level == 0 and sigma < _THREE_POINTS:
        shift = mean - round(mean)
        square = max(sigma**2 + shift**2, abs(shift))
        return Taps(round(mean) - 1, np.array([square - shift, 2 - 2 * square, square + shift]) / 2, 0.0)
    places, logs = _saddle_points(axis, level, sigma, bell.extent)
    reach = (
        max(bell.extent * thin + 0.5, places[_STEPS], _LEAST_REACH) if level else max(bell.extent * thin, 1.5)
    )
    taps = range(math.ceil(centre - reach), math.floor(centre + reach) + 1)
    offsets = np.array(taps) - centre
    shares = np.exp(np.interp(offsets**2, places**2, logs)) if level else np.exp(-0.5 * (offsets / thin) ** 2)
    shares /= shares.sum()
    if level:
        rows, wanted = _spike_trial(axis, level, bell, sigma, mean, taps)
        s = bell.tilt / sigma * np.linspace(-1, 1, 7)
        powers = np.outer(s, h * offsets) + (axis.log_blur_mgf(level, s) - (s * sigma) ** 2 / 2)[:, None]
        shares = _least_squares(shares, rows, wanted, np.exp(powers), _MGF_WEIGHT * bell.share)
    powers = (offsets / math.sqrt(variance)) ** np.arange(3)[:, None]
    exact = tilted(shares, powers, np.array([1.0, 0.0, 1.0]))
    if exact is not None:
        shares = exact
    if mean == 0:
        shares = shares + shares[::-1]
    shares = shares / shares.sum()
    error = 0.0 if level == 0 else math.inf if exact is None else np.abs(rows @ shares - wanted).max()
    used = np.flatnonzero(shares)
    return Taps(taps[used[0]], shares[used[0] : used[-1] + 1], float(error))


def _saddle_points(axis: Axis, level: int, sigma: float, extent: float) -> tuple[np.ndarray, np.ndarray]:
    """Distances in nodes, and about the logarithm of the tap there. The one at _STEPS serves `extent` sigmas.

    The pyramid's blur has a lighter tail than a Gaussian, so the taps need a heavier one.
    """
    s = np.arange(-2, 4 * _STEPS) * (extent / sigma / _STEPS)
    cumulant = (s * sigma) ** 2 / 2 - axis.log_blur_mgf(level, s)
    places = np.gradient(cumulant, s)
    logs = cumulant - s * places - np.log(np.gradient(places, s)) / 2
    return places[2:-2] / axis.spacing(level), logs[2:-2] - logs[2]


def _spike_trial(
    axis: Axis, level: int, bell: Bell, sigma: float, mean: float, taps: range
) -> tuple[np.ndarray, np.ndarray]:
    """What each tap makes of spikes at four phases, and what is wanted, both weighted by importance."""
    h = 2**level
    reach = math.ceil(bell.extent * sigma / h + 1) * h
    jumps = round(mean) + np.arange(-reach, reach + 1, max(h // 2, 1, int(sigma / h / 4) * h))
    phases = np.unique(np.arange(4) * h // 4)
    sources, jumps = np.repeat(phases, len(jumps)), np.tile(jumps, len(phases))
    z = (jumps - mean) / sigma
    importance = bell.importance(z)
    density = np.maximum(np.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * sigma), 1e-300)
    return axis.transfer(level, sources, sources + jumps, taps) * (importance / density)[:, None], importance


def _least_squares(
    guess: np.ndarray, rows: np.ndarray, wanted: np.ndarray, mgfs: np.ndarray, weight: float
) -> np.ndarray:
    from scipy.optimize import nnls

    matrix = np.vstack([rows * guess, weight * mgfs * guess, _PULL_TO_GUESS * np.eye(len(guess))])
    target = np.concatenate([wanted, np.full(len(mgfs), weight), np.full(len(guess), _PULL_TO_GUESS)])
    sizes = matrix.max(0)
    try:
        return guess * nnls(matrix / sizes, target, maxiter=30 * len(guess))[0] / sizes
    except RuntimeError:
        return guess
