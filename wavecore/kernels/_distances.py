"""The round law whose distances follow one of SciPy's laws."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavecore._errors import ModelError
from wavecore._suggest import hint
from wavecore.kernels._cut import extrapolated
from wavecore.kernels._profiles import Numerical

_QUANTILES = (np.arange(8) + math.sqrt(0.2)) / 8  # not round, since a kink on an edge would go unnoticed
_EXACT_TAIL = 2.0**100  # spreads; this far out, only the leading term of a log density is left
_OTHER_NAMES = {
    "exponential": "expon",
    "lognormal": "lognorm",
    "weibull": "weibull_min",
    "halfnormal": "halfnorm",
}


def scipy_law(name: str) -> Any:
    from scipy import stats

    laws = {key: law for key, law in vars(stats).items() if isinstance(law, stats.rv_continuous)}
    if name not in laws:
        other = _OTHER_NAMES.get(name.replace("-", "").replace("_", ""))
        cure = f"SciPy calls it {other!r}." if other else hint(name, laws)
        raise ModelError(f"scipy.stats has no continuous law called {name[:60]!r}. {cure}")
    return laws[name]


@dataclass(frozen=True)
class OfDistances(Numerical):
    name: str
    arguments: tuple[tuple[str, float], ...]

    def _ask(self, method: str, *at: ArrayLike) -> Any:
        # SciPy warns of overflow in the far tail, where its answer of zero is right.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return getattr(self._law, method)(*at, **dict(self.arguments))

    @cached_property
    def _law(self) -> Any:
        return scipy_law(self.name)

    @cached_property
    def support(self) -> tuple[float, float]:
        """It is NaN if SciPy refuses the arguments."""
        low, high = self._ask("support")
        return float(low), float(high)

    @property
    def radius(self) -> float:
        return self.support[1]

    @cached_property
    def _quantiles(self) -> np.ndarray:
        return self._ask("ppf", _QUANTILES)

    def _landmarks(self) -> tuple[float, np.ndarray]:
        return float(self._quantiles[4]), np.append(self._quantiles, self.support)

    def is_sound(self) -> bool:
        """Whether the quadrature finds all the mass."""
        low, high = self._quantiles[[0, -1]]
        if not (1e-100 < self._quantiles[4] < 1e100 and 1e-8 * high < high - low < math.inf):
            return False
        return abs(self.mass - 1) < 1e-7

    def _log_pdf(self, r: np.ndarray) -> np.ndarray:
        logs = np.full(np.shape(r), -np.inf)
        known = r <= self._known_end
        logs[known] = self._ask("logpdf", r[known])
        return np.where(np.isnan(logs), -np.inf, logs)

    def _log_shape(self, r: np.ndarray) -> np.ndarray:
        # At the centre, 0/0 is the limit of a density that rises in proportion to the distance.
        r = np.maximum(r, 1e-100 * self._quantiles[4])
        return self._log_pdf(r) - np.log(2 * math.pi * r)

    @cached_property
    def _known_end(self) -> float:
        """How far SciPy's log density can be trusted: it is finite there, and still falling."""
        if self.radius < math.inf:
            return self.radius
        start = self._quantiles[-1]
        probes = start + np.ptp(self._quantiles) * 2.0 ** np.arange(-4, 340, 0.125)
        for batch in np.array_split(probes, 43):  # Some laws are slow, or fail, far beyond their underflow.
            logs = self._ask("logpdf", batch)
            bad = np.flatnonzero(~np.isfinite(logs))
            if bad.size:
                return float(probes[max(np.searchsorted(probes, batch[bad[0]]) - 1, 0)])
        return math.inf

    @cached_property
    def _tail(self) -> tuple[float, float]:
        """The rate at which the tail falls, and its relative error."""
        if self.radius < math.inf:
            return math.inf, 0.0
        start, spread = self._quantiles[-1], np.ptp(self._quantiles)
        end = min(self._known_end, start + _EXACT_TAIL * spread)

        def fall(r: np.ndarray) -> np.ndarray:
            return self._log_pdf(np.array([start])) - self._log_pdf(r)

        half, whole = fall(start + (end - start) * np.array([0.25, 0.5]))
        if whole < 1.5 * half:
            return 0.0, 0.0
        if end < self._known_end:
            excess = whole / half - 2
            return (
                2 * whole / (end - start) if abs(excess) < 1e-12 else math.inf if excess > 0 else 0.0
            ), 0.0
        tail = extrapolated(fall, start, end)
        return (math.inf, 0.0) if tail is None else (0.0, 0.0) if tail.fat else (tail.rate, tail.doubt)

    @property
    def mgf_limit(self) -> float:
        return float(self._tail[0])

    def cut_error(self, s: float) -> float:
        rate, doubt = self._tail
        return super().cut_error(s) + doubt * (abs(s) > rate * (1 - 2 * doubt - 1e-9))

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        """The ends, and the places round which the panels have shrunk."""
        widths = np.diff(self.edges) / self.edges[1:]
        narrow = (widths < 1e-6) & (widths <= np.append(widths[1:], 1)) & (widths < np.append(1, widths[:-1]))
        return tuple(sorted({*self.edges[1:][narrow].tolist(), *self.support} - {0, math.inf}))

    def _masses(self) -> np.ndarray:
        """At an end where the density is infinite, no Gauss rule finds all the mass. SciPy knows it."""
        masses, edges = super()._masses(), self.edges
        first = int(np.searchsorted(edges, self.support[0], side="right")) - 1
        ends = [(first, self._ask("cdf", edges[first + 1]))]
        if edges[-1] == self.radius:
            ends.append((-1, self._ask("sf", edges[-2])))
        for panel, mass in ends:
            if masses[panel].sum() > 1e-13:
                masses[panel] *= mass / masses[panel].sum()
        return masses
