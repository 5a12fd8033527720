"""The density of one component of a round law's jumps: the Abel transform of its density.

A jump of length r has a component x with density 1 / (pi sqrt(r^2 - x^2)). The sum over r is tabulated once,
as a series for its logarithm on each panel, so that it keeps its digits far into the tail.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from wavecore.kernels import _numerics
from wavecore.kernels._numerics import ORDER
from wavecore.kernels._panels import NARROWEST, is_noise
from wavecore.kernels._plane import RoundLaw

_TERMS = 16  # in each panel's series
_TOLERANCE = 1e-11  # of the last terms; the series is usually far better
_MOST_SPLITS = 1024  # in one round; only noise needs more
_BATCH = 2048  # points whose intermediate arrays fit in cache


class _Transform:
    """The transform at any x, at a cost that grows only as the logarithm of the number of panels.

    The panels are the leaves of a binary tree. Far enough beyond x, the integrand is smooth in 1/r across a
    whole branch, so one short rule stands for all of that branch.
    """

    def __init__(self, law: RoundLaw, unit: float) -> None:
        self._law, self._unit, edges = law, unit, law.edges[1:]
        r, masses = (each[1:].ravel() for each in law.rule)
        self._levels = []
        for depth in range(math.ceil(math.log2(len(edges) - 1)) + 1):
            bounds = np.append(edges[: -1 : 2**depth], edges[-1])
            inverse = -1 / bounds
            moments = _numerics.legendre_moments(-1 / r, masses * (unit / r) / math.pi, inverse, ORDER)
            rule = _numerics.panel_rule(inverse)[0], moments @ _numerics.to_legendre(ORDER).T
            self._levels.append((bounds, *rule))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The density at each x, times the unit of length."""
        batches = np.array_split(x.ravel(), 1 + x.size // _BATCH)
        return np.concatenate([self._sum(batch) for batch in batches]).reshape(x.shape)

    def _sum(self, x: np.ndarray) -> np.ndarray:
        total, point, branch = np.zeros(len(x)), np.arange(len(x)), np.zeros(len(x), int)
        for depth, (bounds, nodes, weights) in enumerate(self._levels[::-1]):
            if depth:
                point, branch = np.repeat(point, 2), (2 * branch[:, None] + [0, 1]).ravel()
            last = len(bounds) - 1
            beyond = (branch < last) & (bounds[np.minimum(branch + 1, last)] > x[point])
            point, branch = point[beyond], branch[beyond]
            far = 1 / x[point] - 2 / bounds[branch] + 1 / bounds[branch + 1] > 0
            # Beside x, rounding in 1/r would show.
            far &= bounds[branch] > x[point] * (1 + 1e-4)
            cosine = x[point[far], None] * nodes[branch[far]]
            terms = weights[branch[far]] / np.sqrt((1 - cosine) * (1 + cosine))
            total += np.bincount(point[far], terms.sum(axis=1), len(x))
            point, branch = point[~far], branch[~far]
        # What is left is near x. Integrate it along the other component, where nothing is singular.
        at = x[point]
        ends = np.maximum(bounds[branch], at), bounds[branch + 1]
        low, high = (np.sqrt(end - at) * np.sqrt(end + at) for end in ends)
        nodes, weights = _numerics.gauss(ORDER)
        r = np.hypot(at[:, None], low[:, None] + (high - low)[:, None] * (1 + nodes) / 2)
        r = np.clip(r, np.nextafter(*ends)[:, None], np.nextafter(*ends[::-1])[:, None])
        heights = np.exp(self._law.log_density(r) + np.log((high - low) * self._unit)[:, None])
        return total + np.bincount(point, heights @ weights, len(x))


class Marginal:
    """The table, for x >= 0.

    Just inside a kink of the law, the density is smooth in the square root of the distance to that kink. So
    that root is the variable on such a panel. Next to 0, the density is a power of x, or a logarithm.
    """

    def __init__(self, law: RoundLaw) -> None:
        self._unit = law.width
        with np.errstate(all="ignore"):
            self.edges, self._series = self._fit(law)
            self._rooted = np.isin(self.edges[1:], law.kinks)
            first = self.edges[0] * np.array([1.0, 2.0])
            power = 1 + float(np.diff(law.log_density(first))[0]) / math.log(2)
            self._power = min(round(power, 10), 1.0) if math.isfinite(power) else 1.0
            self._height, second = self._tabled(first)
            self._slope = (second - self._height) / self._rise(np.array(2.0))

    def _fit(self, law: RoundLaw) -> tuple[np.ndarray, np.ndarray]:
        transform, edges = _Transform(law, self._unit), law.edges[1:]
        r, masses = law.rule
        beyond = np.cumsum((masses * (self._unit / r))[:0:-1].sum(axis=1))[::-1]
        if edges[-1] < law.radius and beyond[-1] < 1e-60:
            # The tail fades out. Stop where the mass beyond the last edge would start to show.
            edges = edges[: np.count_nonzero(beyond > max(1e13 * beyond[-1], 1e-300))]
        else:
            edges = np.union1d(edges, edges[-1] - (edges[-1] - edges[-2]) * _numerics.halvings(10))
        left, right, lefts, accepted = edges[:-1], edges[1:], [], []
        while left.size:
            width = right - left
            gaps = _gap(_numerics.gauss(_TERMS)[0], np.isin(right, law.kinks)[:, None])
            values = transform(right[:, None] - width[:, None] * gaps)
            series = np.log(np.maximum(values, 1e-305)) @ _numerics.to_legendre(_TERMS)
            error = np.abs(series[:, -2:]).max(axis=1)
            split = (error > _TOLERANCE + 1e-14 * right / width) & (width > NARROWEST * right)
            split &= ~is_noise(error * values.max(axis=1) * width / self._unit, width / right)
            split &= (values.max(axis=1) > 1e-290) & (split.sum() <= _MOST_SPLITS)
            series[error > 0.1, 1:] = 0  # an unresolved series may swing far above its values
            lefts.append(left[~split])
            accepted.append(series[~split])
            middle = (left + right)[split] / 2
            left, right = np.append(left[split], middle), np.append(middle, right[split])
        starts = np.concatenate(lefts)
        return np.append(np.sort(starts), edges[-1]), np.concatenate(accepted)[np.argsort(starts)]

    def _rise(self, ratio: np.ndarray) -> np.ndarray:
        return np.expm1(self._power * np.log(ratio)) / self._power if self._power else np.log(ratio)

    def _local(self, x: np.ndarray, panel: np.ndarray) -> np.ndarray:
        """The variable of the panel's series, from -1 to 1."""
        gap = np.clip((self.edges[panel + 1] - x) / (self.edges[panel + 1] - self.edges[panel]), 0, 1)
        return 1 - 2 * np.where(self._rooted[panel], np.sqrt(gap), gap)

    def _panel(self, x: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self._series) - 1)

    def _value(self, local: np.ndarray, panel: np.ndarray) -> np.ndarray:
        return np.exp(legendre.legval(local, self._series.T[:, panel], tensor=False)) / self._unit

    def _tabled(self, x: np.ndarray) -> np.ndarray:
        panel = self._panel(x)
        return self._value(self._local(x, panel), panel)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        distance = np.abs(x).ravel()
        values = np.zeros(len(distance))
        inside = np.flatnonzero(distance < self.edges[-1])
        for batch in np.array_split(inside, 1 + len(inside) // (4 * _BATCH)):
            values[batch] = self._tabled(distance[batch])
        central = distance < self.edges[0]
        with np.errstate(all="ignore"):
            values[central] = self._height + self._slope * self._rise(distance[central] / self.edges[0])
        return values.reshape(np.shape(x))

    def rule(self, cuts: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
        """Rising nodes on both sides of 0, and their masses, for functions that are smooth between `cuts`."""
        return self._rule(np.abs(cuts)) if np.size(cuts) else self._uncut

    @cached_property
    def _uncut(self) -> tuple[np.ndarray, np.ndarray]:
        return self._rule(np.empty(0))

    def _rule(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first = self.edges[0]
        edges = np.union1d(self.edges, np.clip(cuts, first, self.edges[-1]))
        panel = self._panel(edges[:-1])[:, None]
        low, high = self._local(edges[:-1, None], panel), self._local(edges[1:, None], panel)
        points, weights = _numerics.gauss(ORDER)
        local, rooted = low + (high - low) * (1 + points) / 2, self._rooted[panel]
        width = self.edges[panel + 1] - self.edges[panel]
        nodes = self.edges[panel + 1] - width * _gap(local, rooted)
        lengths = width * (high - low) / 4 * weights * np.where(rooted, 1 - local, 1)
        central = first * (self._height - self._slope / (1 + self._power))
        nodes = np.append(first * (1 + points) / 2, nodes)
        masses = np.append(central * weights / 2, lengths * self._value(local, panel))
        return np.append(-nodes[::-1], nodes), np.append(masses[::-1], masses) / (2 * masses.sum())


def _gap(local: np.ndarray, rooted: np.ndarray) -> np.ndarray:
    """The distance to a panel's right edge, as a share of its width."""
    return np.where(rooted, ((1 - local) / 2) ** 2, (1 - local) / 2)


@lru_cache(maxsize=32)  # a model is rebuilt, with equal kernels, whenever a parameter changes
def marginal(law: RoundLaw) -> Marginal:
    return Marginal(law)
