"""Round laws that are known only by their density, from which the rest follows by quadrature."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavecore.kernels import _numerics, _panels
from wavecore.kernels._base import SpaceKernel
from wavecore.kernels._marginal import marginal
from wavecore.kernels._plane import RoundLaw

_TERMS = 30  # of the mgf's Taylor series
_NEGLIGIBLE = 45  # factors of e below the largest term of a sum
_RANGE_PER_PANEL = 14  # how far an exponent or a phase may vary across a panel, for its Gauss rule
_MOST_PIECES = 8192
_FAR_RATIO = 1.15  # of panels in the far tail; it resolves any peak of the integrand that does not overflow
_FAR_FALL = 1e15  # factors of e; beyond this, an exponent has no digits left
_SMOOTH_PHASE = 40  # radians across a panel, at which the density is smooth beside the wave
_FADE = 16  # radians: the width of the erfc that ends an oscillating integral
_RAYLEIGH_MEDIAN = math.sqrt(2 * math.log(2))  # the median distance of a Gaussian jump, over its sigma


class Numerical(RoundLaw):
    """A law given by `_log_shape`, which is its log density but for a constant."""

    def _log_shape(self, r: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @cached_property
    def edges(self) -> np.ndarray:
        return self._resolve(self._log_shape)

    def _masses(self) -> np.ndarray:
        """Those of the rule, before they are normalised."""
        r, weights = _numerics.panel_rule(self.edges)
        with np.errstate(all="ignore"):
            return np.exp(self._log_shape(r) + np.log(2 * math.pi * r) + np.log(weights))

    @cached_property
    def mass(self) -> float:
        """Of the shape, over the plane."""
        return float(self._masses().sum())

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        return _numerics.panel_rule(self.edges)[0], self._masses() / self.mass

    def log_density(self, r: np.ndarray) -> np.ndarray:
        return self._log_shape(r) - math.log(self.mass)

    @cached_property
    def tail_power(self) -> float:
        """The mass beyond r falls like r to minus this power, at the far end. Infinite unless it is fat."""
        if self.mgf_limit:
            return math.inf
        with np.errstate(all="ignore"):
            near, far = self._log_shape(self.edges[-1] * np.array([2.0**-8, 2.0**-4]))
        return round((near - far) / math.log(16) - 2, 9) if near > far else math.inf

    @cached_property
    def mean_square(self) -> float:
        if self.tail_power <= 2:
            return math.inf
        (r, masses), end = self.rule, self.edges[-1]
        if self.tail_power == math.inf:
            return float((masses * r * r).sum())
        with np.errstate(all="ignore"):
            rest = 2 * math.pi * np.exp(self.log_density(np.array(end)) + 4 * math.log(end))
            return float((masses * r * r).sum() + rest / (self.tail_power - 2))

    @cached_property
    def width(self) -> float:
        if self.tail_power > 4 and self.mean_square < math.inf:
            return math.sqrt(self.mean_square / 2)
        r, masses = self.rule
        return float(np.interp(0.5, np.cumsum(masses), r.ravel())) / _RAYLEIGH_MEDIAN

    @cached_property
    def _far_rule(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Edges, nodes and log masses, on past underflow: a steep exp(sr) gives weight to that tail."""
        edges, (r, masses) = self.edges, self.rule
        with np.errstate(all="ignore"):
            if not self.mgf_limit or self.radius < math.inf:
                return edges, r, np.log(masses)
            far = edges[-1] * _FAR_RATIO ** np.arange(250)
            far = far[: 1 + np.cumprod(self._log_shape(far[1:]) > -_FAR_FALL).sum()]
            nodes, weights = _numerics.panel_rule(far)
            logs = self.log_density(nodes) + np.log(2 * math.pi * nodes) + np.log(weights)
            return np.append(edges, far[1:]), np.vstack([r, nodes]), np.vstack([np.log(masses), logs])

    @cached_property
    def _taylor(self) -> np.ndarray:
        """The coefficients of the mgf, in the powers of (s width)^2 from the first."""
        _, r, logs = self._far_rule
        squares = 2 * np.log(r / (2 * self.width))
        return np.array([np.exp(logs + k * squares - 2 * math.lgamma(k + 1)).sum() for k in range(1, _TERMS)])

    def cumulant(self, s: np.ndarray) -> np.ndarray:
        value, done = np.zeros_like(s), s == 0
        with np.errstate(all="ignore"):
            if self.mgf_limit:
                terms = self._taylor * ((s * self.width) ** 2)[:, None] ** np.arange(1, _TERMS)
                excess, size = terms.sum(axis=1), np.abs(terms).sum(axis=1)
                value = _numerics.log1p(excess)
                done |= (np.abs(terms[:, -1]) < 1e-17 * size) & (size < 30 * np.abs(1 + excess))
            for i in np.flatnonzero(~done):
                value[i] = self._integral(-s[i] if s[i].real < 0 else s[i])
        return value

    def _integral(self, s: complex) -> complex:
        """log E[I0(s r)], for Re s >= 0."""
        from scipy import special

        edges, r, logs = self._far_rule
        rate, wave = s.real, abs(s.imag)
        powers = logs + rate * r
        peaks, widths = powers.max(axis=1), np.diff(edges)
        # A panel's true peak may be at its edge, beyond its outermost node.
        live = np.flatnonzero(
            peaks + np.minimum(0.004 * rate * widths, _NEGLIGIBLE) >= peaks.max() - _NEGLIGIBLE
        )
        left, right = edges[live], edges[live + 1]
        fade = math.inf
        if wave and self.radius == math.inf:
            # A wave cancels itself on a smooth tail, however long that is. So fade the tail out smoothly.
            rough = right[wave * widths[live] < _SMOOTH_PHASE].max(initial=max(self.kinks, default=0))
            fade = rough + 6 * _FADE / wave
            right = np.minimum(right, fade + 6 * _FADE / wave)
            live, left, right = (each[left < right] for each in (live, left, right))
        spans = np.fmin(np.ptp(powers[live], axis=1), rate * (right - left)) + wave * (right - left)
        most = 1 if peaks.max() > 1e4 else 1 + _MOST_PIECES // max(1, np.sum(spans > _RANGE_PER_PANEL))
        counts = np.ceil(np.clip(spans / _RANGE_PER_PANEL, 1, most)).astype(int)
        whole = (counts == 1) & (right == edges[live + 1])
        r, logs = r[live[whole]].ravel(), logs[live[whole]].ravel()
        if not whole.all():
            nodes, weights = _panels.divided(left[~whole], right[~whole], counts[~whole])
            finer = self.log_density(nodes) + np.log(2 * math.pi * nodes) + np.log(weights)
            r, logs = np.append(r, nodes), np.append(logs, finer)
        powers = logs + rate * r
        if wave:
            bessel = special.ive(0, s * r) if rate else special.j0(wave * r)
            bessel = np.nan_to_num(bessel) * special.erfc((r - fade) * wave / _FADE) / 2 + 0j
        else:
            bessel = special.i0e(rate * r)
        return powers.max() + np.log(np.exp(powers - powers.max()) @ bessel)

    def cut_error(self, s: float) -> float:
        edges = self._far_rule[0]
        if not 0 < self.mgf_limit < math.inf or len(edges) > len(self.edges) + 2:
            return 0.0
        # What was cut weighs about as much as the last tenth would, if it went on as far again.
        from scipy.special import i0e

        place = np.array(0.9 * edges[-1])
        with np.errstate(all="ignore"):
            tilted = np.exp(self.log_density(place) + abs(s) * place - np.log(self.mgf(s)))
            return float(np.fmin(4 * math.pi * place * edges[-1] * tilted * i0e(s * place), 1.0))


@dataclass(frozen=True)
class Revolved(Numerical):
    """In proportion to the density of `profile` at the distance."""

    profile: SpaceKernel

    def _log_shape(self, r: np.ndarray) -> np.ndarray:
        return self.profile._log_pdf(r) - math.log(self._typical)

    @cached_property
    def area(self) -> float:
        """The integral of the profile over the plane."""
        return self.mass * self._typical

    @cached_property
    def _typical(self) -> float:
        nodes, masses = self.profile._rule([0.0])
        totals = np.cumsum(masses[nodes > 0])
        return float(nodes[nodes > 0][np.searchsorted(totals, totals[-1] / 2)])

    def _landmarks(self) -> tuple[float, np.ndarray]:
        return self._typical, np.append(self.profile._breaks(), self.kinks)

    @cached_property
    def radius(self) -> float:
        return self.profile._longest()

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        return tuple(kink for kink in self.profile._kinks() if 0 < kink <= self.radius)

    @property
    def mgf_limit(self) -> float:
        return self.profile._mgf_range()[1]

    def cut_error(self, s: float) -> float:
        return max(super().cut_error(s), self.profile._cut_error(abs(s)))


@dataclass(frozen=True)
class _Slope(Revolved):
    """The law whose distances have a density in proportion to the slope of `profile`."""

    def _log_shape(self, r: np.ndarray) -> np.ndarray:
        return self.profile._log_slope(r) - np.log(2 * math.pi * r * self.profile._pdf(np.zeros(())))


@dataclass(frozen=True)
class Twin(RoundLaw):
    """The law whose components follow `line`, which must be even, and must fall away from 0.

    The inverse of Abel's transform is the same transform of the slope.
    """

    line: SpaceKernel

    @property
    def radius(self) -> float:
        return self.line._longest()

    @property
    def mgf_limit(self) -> float:
        return self.line._mgf_range()[1]

    @property
    def mean_square(self) -> float:
        return 2 * self.line._moments()[1]

    def log_density(self, r: np.ndarray) -> np.ndarray:
        return np.log(marginal(_Slope(self.line))(r)) + self.line._log_pdf(np.zeros(()))

    def cumulant(self, s: np.ndarray) -> np.ndarray:
        return self.line._cumulant(s)
