"""Fits piecewise polynomials to a user's density, so that it can be stored and its kinks found."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavecore._arguments import column
from wavecore._errors import ModelError
from wavecore.kernels import _numerics
from wavecore.kernels._base import two_terms

_TERMS = 16  # in each panel's series; stored tables depend on it
_TOLERANCE = 1e-13  # relative to the density on the panel
_MOST_PANELS = 8192  # in one round of halving; only noise or thousands of kinks need more
_NEGLIGIBLE = 1e-280  # a relative density that counts as zero, safely above underflow
_CHECK_POINTS = 20_000  # where the finished table is compared with the function
_FAT_CUT = 1e-17  # the mass in a doubling of the delay, at which a fat tail's table ends
FAT_TAIL = (
    "falls more slowly than any exponential. Give a finite support, or use "
    "StudentT, Cauchy or ExponentialPower, whose fat tails are kept whole."
)


class Pieces:
    """A Legendre series on each panel, and zero outside. It keeps relative accuracy far into the tails.

    `support` is where the function was sampled. Outside it, the function is unknown.
    A `fat` table stands for a tail that goes on beyond it, more slowly than any exponential.
    """

    fat = False  # the pickles of release 0.1.0 do not have it

    def __init__(self, edges: np.ndarray, series: np.ndarray, support: ArrayLike, fat: bool = False) -> None:
        self.fat = fat
        self.edges, self.series, self.support = edges, series, _finite_support(support)

    def covers(self, support: ArrayLike) -> bool:
        low, high = _finite_support(support)
        return self.support[0] <= low and high <= self.support[1]

    @cached_property
    def _key(self) -> tuple[bytes, bytes]:
        return self.edges.tobytes(), self.series.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pieces) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        panel = np.clip(np.searchsorted(self.edges, y, side="right") - 1, 0, len(self.series) - 1)
        local = np.clip(2 * (y - self.edges[panel]) / np.diff(self.edges)[panel] - 1, -1, 1)
        values = np.polynomial.legendre.legval(local, self.series.T[:, panel], tensor=False)
        return np.where((y >= self.edges[0]) & (y <= self.edges[-1]), np.maximum(values, 0), 0.0)

    def __repr__(self) -> str:
        return f"<a table of {len(self.series)} pieces>"

    def mirrored(self) -> Pieces:
        signs = (-1.0) ** np.arange(_TERMS)
        return Pieces(0.0 - self.edges[::-1], self.series[::-1] * signs, np.negative(self.support[::-1]))

    def kinks(self) -> tuple[float, ...]:
        """The ends, and a point in each cluster of very narrow panels, since those form round a kink."""
        widths = np.diff(self.edges)
        narrow = np.flatnonzero(widths < 1e-6 * (self.edges[1:] if self.fat else widths.max()))
        places = [run for run in np.split(narrow, np.flatnonzero(np.diff(narrow) > 1) + 1) if run.size]
        inner = [run[np.argmin(widths[run])] for run in places if run[0] > 0 and run[-1] < len(widths) - 1]
        return tuple(self.edges[[0, *inner, -1]].tolist())

    def to_dict(self) -> dict[str, Any]:
        return {
            "edges": self.edges.tolist(),
            "legendre": self.series.ravel().tolist(),
            "support": self.support,
        } | ({"fat": True} if self.fat else {})

    @staticmethod
    def from_dict(data: Mapping[str, Any], what: str) -> Pieces:
        edges, series = (column(data.get(key), f"{what} ({key})") for key in ("edges", "legendre"))
        support = column(data.get("support", [*edges[:1], *edges[-1:]]), f"{what} (support)")
        rising = len(edges) > 1 and (np.diff(edges) > 0).all()
        if rising and len(series) == _TERMS * (len(edges) - 1) and len(support) == 2:
            pieces = Pieces(edges, series.reshape(-1, _TERMS), support, data.get("fat") is True)
            nodes, weights = _numerics.panel_rule(edges)
            with np.errstate(all="ignore"):
                if abs((weights * pieces(nodes)).sum() - 1) < 1e-3:
                    return pieces
        raise ModelError(f"{what} is a damaged table. Make the kernel again from its function.")


def _finite_support(support: ArrayLike) -> list[float]:
    """JSON has no infinity, so the largest float stands for it."""
    return np.clip(support, -sys.float_info.max, sys.float_info.max).tolist()


def fit(density: Callable[..., Any], low: float, high: float, what: str, may_be_fat: bool = False) -> Pieces:
    """The normalised table. Panels are halved until a series resolves each one."""
    support = low, high
    with np.errstate(all="ignore"):
        origin = min(max(0.0, low), high)
        low = low if math.isfinite(low) else _end_of_tail(density, origin, -1, what)[0]
        high, fat = (
            (high, False) if math.isfinite(high) else _end_of_tail(density, origin, 1, what, may_be_fat)
        )
        # A fat tail's bulk is a sliver of its table, where even panels would miss it.
        cuts = low + (high - low) * _numerics.halvings(80 * fat)
        edges, series = _refine(density, low, high, cuts, what)
        if (missed := _missed_features(density, Pieces(edges, series, support), what)).size:
            edges, series = _refine(density, low, high, np.append(cuts, missed), what)
    occupied = np.flatnonzero(series[:, 0] > 0)
    if not occupied.size:
        raise ModelError(
            f"{what} is zero wherever it was tried in ({low:g}, {high:g}). "
            "Give a support that fits closely round its mass."
        )
    edges, series = edges[occupied[0] : occupied[-1] + 2], series[occupied[0] : occupied[-1] + 1]
    return Pieces(edges, series / (np.diff(edges) @ series[:, 0]), support, fat)


def _missed_features(density: Callable[..., Any], pieces: Pieces, what: str) -> np.ndarray:
    """A point in each narrow peak or gap that fell between the nodes of the panels."""
    low, high = pieces.edges[[0, -1]]
    points = low + (high - low) * (np.arange(_CHECK_POINTS) + math.sqrt(0.3)) / _CHECK_POINTS
    values, tabled = _evaluate(density, points, what), pieces(points)
    wrong = np.flatnonzero(np.abs(values - tabled) > 1e-3 * tabled + 1e-12 * np.nanmax(values))
    return points[wrong[np.diff(wrong, prepend=-2) > 1]]


def _refine(
    density: Callable[..., Any], low: float, high: float, cuts: np.ndarray, what: str
) -> tuple[np.ndarray, np.ndarray]:
    """Rising edges, with `cuts` among them, and the series on each panel."""
    span = high - low
    # A kink on an edge would go unnoticed, so the edges avoid round numbers. One edge is close to zero,
    # where a narrow peak is most likely.
    inner = np.append(low + span * (np.arange(24) + math.sqrt(0.2)) / 24, span * math.pi * 1e-9)
    edges = np.unique(np.clip(np.concatenate([inner, cuts, [low, high]]), low, high))
    left, right = edges[:-1], edges[1:]
    fractions = np.concatenate([[1e-14], (1 + _numerics.gauss(_TERMS)[0]) / 2, [1 - 1e-14]])
    at_ends = np.polynomial.legendre.legvander([-1, 1], _TERMS - 1).T
    lefts, accepted, accepted_mass = [], [], 0.0
    for _ in range(900):
        width = right - left
        points = left[:, None] + width[:, None] * fractions
        points = np.clip(points, np.nextafter(low, high), np.nextafter(high, low))
        values = _checked(_evaluate(density, points, what), points, accepted_mass / span, what)
        series = values[:, 1:-1] @ _numerics.to_legendre(_TERMS)
        mass = accepted_mass + width @ series[:, 0]
        mismatch = np.abs(series @ at_ends - values[:, [0, -1]]).max(axis=1)
        error = np.maximum(np.abs(series[:, -2:]).max(axis=1), mismatch / 30)
        size, spacing = values[:, 1:-1].max(axis=1), np.spacing(np.maximum(-left, right))
        rounding = 4 * spacing * np.ptp(values[:, 1:-1], axis=1) / width
        done = (
            (error <= _TOLERANCE * size + rounding + _NEGLIGIBLE * mass / span)
            | ((error <= 1e-15 * mass / span) & (width < span / 2000))
            | ((size * width <= 1e-16 * mass) & (width < 1e-15 * span))
            | (width <= 16 * spacing)
            | (len(left) > _MOST_PANELS)
        )
        # An unresolved series may dip below zero, so keep only its mean.
        series[error > 1e-3 * size, 1:] = 0
        lefts.append(left[done])
        accepted.append(series[done])
        accepted_mass += width[done] @ series[done, 0]
        if done.all():
            starts = np.concatenate(lefts)
            return np.append(np.sort(starts), high), np.concatenate(accepted)[np.argsort(starts)]
        left, right = left[~done], right[~done]
        middle = (left + right) / 2
        left, right = np.append(left, middle), np.append(middle, right)
    raise ModelError(f"{what} has no finite integral near {left[0]:.3g}. Weaken its singularity there.")


def _evaluate(density: Callable[..., Any], points: np.ndarray, what: str) -> np.ndarray:
    try:
        values = np.asarray(density(points.flatten()))
        if values.shape != (points.size,):
            raise TypeError
    except Exception:  # It may have been written for one number at a time.
        try:
            values = np.array([density(point) for point in points.ravel().tolist()])
        except Exception as error:
            raise ModelError(f"{what} failed inside its support: {error!r}") from error
    if values.size != points.size or values.dtype.kind not in "biuf":
        raise ModelError(f"{what} must return one real number for each point.")
    return values.astype(float).reshape(points.shape)


def _checked(values: np.ndarray, points: np.ndarray, typical: float, what: str) -> np.ndarray:
    bad = ~np.isfinite(values)
    if not bad.any():
        bad = values < -1e-12 * max(values.max(), typical)
    if bad.any():
        raise ModelError(
            f"{what} is {values[bad][0]:g} at {points[bad][0]:g}, but a density is finite and never "
            "negative. Mend it, or narrow the support."
            + (f" {two_terms('Delay' not in what)}" if np.isfinite(values).all() else "")
        )
    return np.maximum(values, 0)


def _end_of_tail(
    density: Callable[..., Any], origin: float, sign: int, what: str, may_be_fat: bool = False
) -> tuple[float, bool]:
    """Where an infinite tail underflows, and whether it is fat.

    A fat tail of jumps is refused, because cutting it would change the speed. One of delays is cut where its
    mass is lost in rounding.
    """

    def probe(point: float) -> float:
        try:
            return float(_evaluate(density, np.array([point]), what)[0])
        except ModelError as error:
            if isinstance(error.__cause__, ArithmeticError):
                return 0.0
            raise

    distances = 2.0 ** np.arange(-80, 120, 0.25)
    values = np.nan_to_num([probe(origin + sign * distance) for distance in distances], posinf=0)
    nonzero = np.flatnonzero(values > _NEGLIGIBLE * max(values.max(), 0))
    if not nonzero.size:
        return origin + sign * distances[0], False
    last = nonzero[-1]
    # For an exponential tail, log(peak / density) doubles when the distance doubles. So do its second
    # differences over doublings, which a factor such as a power of the distance disturbs far less.
    falls = np.log(values.max() / values[np.maximum(last - np.array([12, 8, 4, 0]), 0)])
    earlier, later = np.diff(falls, 2)
    doubles = falls[-1] >= 1.9 * falls[-2] or later >= max(1.85 * earlier, 0.1 * falls[-1])
    if last == len(distances) - 1 or (falls[-1] > 200 and not doubles):
        if not may_be_fat:
            raise ModelError(f"{what} {FAT_TAIL}")
        masses = values * distances
        end = np.flatnonzero(masses > _FAT_CUT * masses.max())[-1] + 1
        if end == len(distances):
            raise ModelError(
                f"{what} falls so slowly that its integral is infinite, or nearly so. Let it fall at least "
                "like the delay to the power -1.5, or give a finite support."
            )
        return origin + sign * distances[end], True
    return origin + sign * distances[last if falls[-1] > 200 else last + 1], False
