"""Jumps in the plane. Every kernel there is a mixture of round laws, each stretched and shifted."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavecore.kernels import _numerics, _panels

Matrix = tuple[tuple[float, float], tuple[float, float]]
IDENTITY: Matrix = ((1.0, 0.0), (0.0, 1.0))
_INNERMOST = 2.0**-50  # of a typical distance; within it, a density is taken to be a power of the distance
FURTHEST = 2.0**330  # typical distances; even the fattest tail that is allowed has under 1e-9 beyond


class RoundLaw:
    """A law of jumps in the plane under which all directions are alike. Laws are hashable."""

    @property
    def radius(self) -> float:
        """The longest jump."""
        return math.inf

    @property
    def sigma(self) -> float | None:
        """The standard deviation of a component, if the law is exactly Gaussian."""
        return None

    @property
    def mgf_limit(self) -> float:
        """The mgf is finite below this. It is 0 for fat tails."""
        return math.inf

    @property
    def mean_square(self) -> float:
        """Of the distance. It is twice the variance of a component, and may be infinite."""
        raise NotImplementedError

    @property
    def width(self) -> float:
        """A finite typical length of a component: its standard deviation, unless the tails are very fat."""
        return math.sqrt(self.mean_square / 2)

    @property
    def kinks(self) -> tuple[float, ...]:
        """The positive distances at which the density is not smooth. They are among the edges."""
        return (self.radius,) if self.radius < math.inf else ()

    @cached_property
    def edges(self) -> np.ndarray:
        """Rising distances from 0 that cover all the mass. One Gauss rule resolves each panel."""
        return self._resolve(self.log_density)

    def _resolve(self, log_density: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        typical, breaks = self._landmarks()
        first, last = _INNERMOST * typical, min(self.radius, FURTHEST * typical)
        edges = _panels.doubled(
            np.union1d([first, typical, last], breaks[(breaks > first) & (breaks < last)])
        )
        with np.errstate(all="ignore"):
            return np.append(0, _panels.resolved(edges, log_density))

    def _landmarks(self) -> tuple[float, np.ndarray]:
        """A typical distance, and distances that show where the density has kinks or narrow peaks."""
        return self.width, np.empty(0)

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Distances and their masses, one row for each panel."""
        r, weights = _numerics.panel_rule(self.edges)
        with np.errstate(all="ignore"):
            return r, np.exp(self.log_density(r) + np.log(2 * math.pi * r) + np.log(weights))

    def density(self, r: ArrayLike) -> np.ndarray:
        """Per area, at distances `r`. It may be infinite at 0."""
        with np.errstate(all="ignore"):
            return np.exp(self.log_density(np.asarray(r, float)))

    def log_density(self, r: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def mgf(self, s: ArrayLike) -> np.ndarray:
        """Of the component along any direction, at real or complex `s`. It is infinite out of range."""
        points = np.asarray(s, complex if np.iscomplexobj(s) else float)
        inside = (np.abs(points.real) < self.mgf_limit) | (points.real == 0)
        result = np.full_like(points, np.inf)
        with np.errstate(all="ignore"):
            result[inside] = np.exp(self.cumulant(points[inside]))
        return result[()]

    def cumulant(self, s: np.ndarray) -> np.ndarray:
        """log(mgf), on a flat array inside the range."""
        raise NotImplementedError

    def cut_error(self, s: float) -> float:
        """The relative error of mgf(s), or of its range, that comes from a tail that was cut."""
        return 0.0

    def beyond(self, r: ArrayLike) -> np.ndarray:
        """The mass further than `r`. It keeps its relative accuracy in the tail."""
        edges = self.edges
        start = np.clip(np.asarray(r, float), 0, edges[-1])
        after = np.clip(np.searchsorted(edges, start, side="right"), 1, len(edges) - 1)
        return np.minimum(self._between(start, edges[after]) + self._beyond_edges[after], 1.0)[()]

    @cached_property
    def _beyond_edges(self) -> np.ndarray:
        masses = self.rule[1].sum(axis=1)
        return np.append(np.cumsum(masses[::-1])[::-1], 0.0)

    def _between(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        """The masses of rings that each lie within one panel."""
        nodes, weights = _numerics.gauss(_numerics.ORDER)
        half = (outer - inner) / 2
        r = inner[..., None] + half[..., None] * (1 + nodes)
        return 2 * math.pi * half * ((r * self.density(r)) @ weights)


class Part(NamedTuple):
    """With probability `share`, the jump is matrix @ (a jump of `law`) + mean."""

    share: float
    law: RoundLaw
    matrix: Matrix = IDENTITY
    mean: tuple[float, float] = (0.0, 0.0)

    def along(self, angle: float) -> tuple[float, float]:
        """The component along `angle` is a component of `law` times the first number, plus the second."""
        normal = np.array(direction(angle))
        return math.hypot(*(normal @ self.matrix)), float(normal @ self.mean) + 0.0

    @property
    def long_axis(self) -> float:
        """The angle, in degrees, along which the law is stretched most."""
        (xx, xy), (_, yy) = np.array(self.matrix) @ np.transpose(self.matrix)
        return math.degrees(math.atan2(2 * xy, xx - yy)) / 2


def direction(angle: float) -> tuple[float, float]:
    """The cosine and the sine of an angle in degrees. Multiples of 90 are exact."""
    quarters, rest = divmod(angle + 45, 90)
    cos, sin = math.cos(math.radians(rest - 45)), math.sin(math.radians(rest - 45))
    cos, sin = [(cos, sin), (-sin, cos), (-cos, -sin), (sin, -cos)][int(quarters) % 4]
    return cos + 0.0, sin + 0.0
