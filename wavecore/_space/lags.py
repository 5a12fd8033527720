"""A kernel of delays as polynomials on a few panels, which the engine integrates against its history."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavecore.kernels._base import TimeKernel
from wavecore.kernels._numerics import legendre_moments

TERMS = 6
_FASTEST_HISTORY = 10  # panels must suit a history that changes at this rate, in units of 1/mean delay
_MOST_AGES = 4  # in one segment
_AGE_RATES = (0, 0.25, 0.5, 1, 1.5, 2)  # the values of b in `diffusing_terms`, in units of 1/mean delay
_HUMP_RATES = (1e-3, 1e-2, 0.1, 0.5)  # at which diffusion flattens humps, in the same units
_AGE_TOLERANCE = 1e-6  # for each segment
_STRETCH_SHARE = 0.25  # a condensed stretch's length over its age, as in csrc/time/condense.cpp
_CONDENSING_ERROR = 1e-7  # as a share of the largest value in the past, however rough that is


class Lag(NamedTuple):
    """One lag if there is one edge, or else a density, as a Legendre series between each two edges."""

    edges: tuple[float, ...]
    density: tuple[float, ...] = ()
    kinks: tuple[float, ...] = ()  # where the density is not smooth
    long: TimeKernel | None = None  # the kernel, if its distant past may be condensed
    whole: TimeKernel | None = None  # the kernel, if this is all of it but for the cut tail

    @staticmethod
    def of(kernel: TimeKernel, edges: ArrayLike, series: np.ndarray) -> Lag:
        numbers = (tuple(np.ravel(each).astype(float).tolist()) for each in (edges, series, kernel._kinks()))
        bounds, density, kinks = numbers
        return Lag(bounds, density, kinks, kernel if kernel._is_long else None)

    @staticmethod
    def even(span: float) -> Lag:
        """The mean over the latest `span`."""
        return Lag((0.0, span), (1 / span, *[0.0] * (TERMS - 1)))

    def mean(self) -> float:
        """Roughly, since each panel's mass counts at its middle."""
        if not self.density:
            return self.edges[0]
        return float(np.average(np.convolve(self.edges, [0.5, 0.5], "valid"), weights=abs(self._masses())))

    def _masses(self) -> np.ndarray:
        return np.diff(self.edges) * self.density[::TERMS]

    def mass_beyond(self, age: float) -> float:
        """The share of it that lies in the panels which reach past this age."""
        if not self.density:
            return float(self.edges[0] >= age)
        return float(abs(self._masses())[np.array(self.edges[1:]) > age].sum())

    def detail(self, points: int) -> float:
        """The age beyond which so many moments of each stretch of the past are enough."""
        return math.inf if self.long is None else _detail(self.long, points)


@lru_cache(maxsize=32)
def _detail(kernel: TimeKernel, points: int) -> float:
    """A stretch's error is at most the past's size times the part of the density that is no polynomial."""
    youngest, ratio = kernel._typical() / 4, 1 + _STRETCH_SHARE
    edges = youngest * ratio ** np.arange(math.log(panels(kernel)[0][-1] / youngest, ratio) + 2)
    nodes, masses = kernel._rule(edges)
    kept = (nodes > edges[0]) & (nodes < edges[-1])
    missed = legendre_moments(nodes[kept], masses[kept], edges, points + 4)[:, points:]
    errors = abs(missed) @ np.sqrt(2 * np.arange(points, points + 4) + 1)
    return float(edges[np.count_nonzero(np.cumsum(errors[::-1]) > _CONDENSING_ERROR)])


@lru_cache(maxsize=32)
def panels(kernel: TimeKernel, *, growth: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The panels' edges, and on each a Legendre series of degree 5 with the same moments as the density.

    The error is the density's error of approximation times the history's, so even a singular density needs
    few panels. The kernel's tail is cut late enough for a history that grows like exp(growth * lag).
    """
    measure = _Measure.of(kernel, max(growth, 0.0), cut=1e-12)
    edges, (series,) = measure.as_panels(measure.masses[None], tolerance=3e-11)
    return edges, series


@lru_cache(maxsize=32)
def diffusing_terms(kernel: TimeKernel) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """Terms (age, edges, series) whose densities sum to the kernel. Each diffuses for its one age.

    The ages are split into segments. Within each, diffusion is interpolated between the kernel's Gauss nodes.
    On a front's tail, diffusing for a time s multiplies by exp(a s), and a delay s by exp(-b s). A segment is
    made as long as it can be while it integrates such factors accurately.
    """
    mean, variance = kernel._moments()
    shape = mean**2 / variance
    # At the slowest front, with a gamma delay of this shape, a is at most this for each b.
    steepest = {b: min((b * (shape + 1) + shape) / (2 * shape + 1), 2) for b in _AGE_RATES}
    rates = [(share * a, b) for b, a in steepest.items() for share in (0.5, 1)]
    growth = steepest[0]
    if kernel._mgf_range()[1] == 0:
        # A fat tail has no finite mean of exp(a s), and its slowest front has a = b / 2. A hump spreads too.
        mean, growth = kernel._typical(), 0.0
        rates = [(b / 2, b) for b in _AGE_RATES] + [(-a, 0) for a in _HUMP_RATES]
    spread, decay = np.array(rates).T[..., None] / mean
    measure = _Measure.of(kernel, growth / mean, cut=1e-9)
    allowed = _AGE_TOLERANCE * np.exp((spread - decay) * measure.nodes) @ measure.masses

    def suffices(part: _Measure, count: int) -> bool:
        if not part.masses.any():
            return True
        ages, masses = part.split_by_age(count)
        # Measured from the start of the part, so that nothing overflows.
        delayed = np.exp(-decay * (part.nodes - part.cuts[0])) @ masses.T
        lifted = np.exp(np.minimum(spread * ages - decay * part.cuts[0], 500))
        error = (lifted * delayed).sum(axis=1) - np.exp((spread - decay) * part.nodes) @ part.masses
        return bool((delayed > 0).all() and (np.abs(error) <= allowed).all())

    terms = []
    while len(measure.cuts) > 1:
        stops = {n: measure.longest(partial(suffices, count=n)) for n in range(_MOST_AGES, 0, -1)}
        stops[_MOST_AGES] = max(stops[_MOST_AGES], 1)
        count = max(stops, key=lambda n: (measure.cuts[stops[n]] - measure.cuts[0]) / n)
        part, measure = measure.between(0, stops[count]), measure.between(stops[count], -1)
        if part.masses.any():
            ages, masses = part.split_by_age(count)
            lift = (spread * ages[-1] - decay * part.cuts[0]).max() - growth / mean * ages[-1]
            edges, series = part.as_panels(masses, tolerance=1e-7 * math.exp(-max(lift, 0)))
            terms += [(float(age), edges, own) for age, own in zip(ages, series, strict=True)]
    return terms


@dataclass(frozen=True)
class _Measure:
    """Point masses that stand for a density between any two of `cuts`."""

    cuts: np.ndarray
    nodes: np.ndarray
    masses: np.ndarray
    weight: np.ndarray  # how much an error at each node matters
    rate: float

    @staticmethod
    def of(kernel: TimeKernel, growth: float, cut: float) -> _Measure:
        mean = kernel._typical()
        start = kernel._breaks()[0]
        nodes, masses = kernel._rule()
        with np.errstate(divide="ignore"):
            powers = np.log(masses) + growth * nodes
        tilted = np.exp(powers - powers.max())
        beyond = np.cumsum(tilted[::-1])[::-1] / tilted.sum()
        ends = np.append(nodes, kernel._breaks()[-1])
        high = ends[np.count_nonzero(beyond > cut)]
        low = nodes[max(int(np.count_nonzero(np.cumsum(masses) < cut / 100)) - 1, 0)]
        low = start if low - start < 0.05 * (mean - start) else low
        finest = -24 - (max(math.log2(high / mean), 0) if kernel._is_long else 0)
        graded = low + (high - low) * 2.0 ** np.arange(finest, -3, 0.2)
        even = np.linspace(low, high, 201)
        cuts = np.unique(np.concatenate([graded, even, np.clip(kernel._kinks(), low, high)]))
        nodes, masses = kernel._rule(cuts)
        kept = (nodes >= low) & (nodes <= high)
        nodes, masses = nodes[kept], masses[kept] / masses[kept].sum()
        weight = np.exp(np.clip(growth * (nodes - mean), 0, 690))
        return _Measure(cuts, nodes, masses, weight, _FASTEST_HISTORY / mean)

    def between(self, start: int, stop: int) -> _Measure:
        cuts = self.cuts[start : stop % len(self.cuts) + 1]
        kept = slice(*np.searchsorted(self.nodes, cuts[[0, -1]]))
        return _Measure(cuts, self.nodes[kept], self.masses[kept], self.weight[kept], self.rate)

    def longest(self, suffices: Callable[[_Measure], bool]) -> int:
        """The index of the last cut for which the part before it `suffices`, or 0."""
        last = len(self.cuts) - 1
        if suffices(self):
            return last
        return bisect_left(range(last - 1), True, key=lambda k: not suffices(self.between(0, k + 1)))

    def as_panels(self, masses: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Edges, and the series of each row of `masses` on them."""
        edges = np.array([self.cuts[0], *self._panel_ends(masses, tolerance)])
        moments = np.array([legendre_moments(self.nodes, row, edges, TERMS) for row in masses])
        series = moments * (2 * np.arange(TERMS) + 1) / np.diff(edges)[:, None]
        edges.flags.writeable = series.flags.writeable = False
        return edges, series

    def _panel_ends(self, masses: np.ndarray, tolerance: float) -> Iterator[float]:
        def suffices(part: _Measure) -> bool:
            first = np.searchsorted(self.nodes, part.cuts[0])
            missed = masses[:, first : first + len(part.nodes)] @ part.legendre(TERMS + 3)[:, TERMS:]
            # The size of the same Legendre terms in a history that changes at `rate`.
            turn = self.rate * (part.cuts[-1] - part.cuts[0]) / 2
            history = np.minimum(np.cumprod(turn / np.arange(1, 2 * TERMS + 4, 2))[TERMS - 1 :], 1)
            return (np.abs(missed) @ history).max() * part.weight.max(initial=1) <= tolerance

        remaining = self
        while len(remaining.cuts) > 1:
            remaining = remaining.between(max(remaining.longest(suffices), 1), -1)
            yield remaining.cuts[0]

    def legendre(self, count: int) -> np.ndarray:
        local = 2 * (self.nodes - self.cuts[0]) / (self.cuts[-1] - self.cuts[0]) - 1
        return np.polynomial.legendre.legvander(local, count - 1)

    def split_by_age(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss nodes of this measure, and its masses times the Lagrange polynomial of each."""
        basis = np.linalg.qr(np.sqrt(self.masses)[:, None] * self.legendre(count))[0]
        ages = np.unique(np.linalg.eigvalsh(basis.T @ (self.nodes[:, None] * basis)))
        factors = ([(self.nodes - other) / (age - other) for other in ages if other != age] for age in ages)
        return ages, np.array([math.prod(own, start=self.masses) for own in factors])
