"""The families of jumps whose tails can be fatter than any exponential."""

import math
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore.kernels import _numerics
from wavecore.kernels._base import LOG_OVERFLOW, NumberOrFormula, kernel
from wavecore.kernels._laws import Matern, Normal, Student
from wavecore.kernels._plane import RoundLaw
from wavecore.kernels._profiles import Twin
from wavecore.kernels._space import Family, Laplace


class Symmetric(Family):
    """A symmetric shape of width `scale`, analytic for positive arguments."""

    scale: NumberOrFormula

    def _shape(self, distance: np.ndarray) -> np.ndarray:
        """The density for scale 1, at real or complex distances."""
        raise NotImplementedError

    def _distances(self) -> np.ndarray:
        """The edges of the quadrature panels to the right of the peak, for scale 1."""
        raise NotImplementedError

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return self._shape(np.abs(y - self.mean) / self.scale) / self.scale

    def _breaks(self) -> np.ndarray:
        return np.unique(self.mean + self.scale * _numerics.mirrored(self._distances()))

    def _mgf_range(self) -> tuple[float, float]:
        return 0.0, 0.0

    def _support(self, tilt: float = 0.0) -> tuple[float, float]:
        return (-math.inf, math.inf) if self._mgf_range() == (0, 0) else super()._support(tilt)

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        if self._mgf_range() != (0, 0):
            return super()._cumulant(s)
        # Fat tails have an mgf only for imaginary s. Integrate along a ray in the complex plane, on which
        # the oscillation decays.
        turn = np.exp(1j * math.pi / 8)
        edges = np.unique(np.concatenate([[0], _numerics.halvings(60), self._distances()]))
        ray, weights = (turn * part.ravel() for part in _numerics.panel_rule(edges))
        masses = 2 * weights * self._shape(ray)
        value = np.zeros_like(s)
        for i in np.flatnonzero(s):
            total = (masses * np.exp(1j * abs(s[i]) * self.scale * ray)).sum().real
            value[i] = self.mean * s[i] + np.log(complex(total))
        return value


@kernel
class ExponentialPower(Symmetric):
    """Jumps with a density proportional to exp(-|y / scale|^power), shifted by `mean`.

    Args:
        scale: The distance over which the density falls by a factor of e.
        power: 0.05 or more. Below 1 the tails are fat, so fronts accelerate.
        mean: The average jump.

    Examples:
        >>> print(wc.kernels.ExponentialPower(1, power=0.5).pdf(0))
        0.25
    """

    scale: NumberOrFormula
    power: NumberOrFormula
    mean: NumberOrFormula = 0.0  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.power, str) and self.power < 0.05:
            raise ModelError(f"ExponentialPower's power must be 0.05 or more, not {self.power:g}.")

    def _shape(self, distance: np.ndarray) -> np.ndarray:
        return np.exp(-(distance**self.power)) / (2 * math.gamma(1 + 1 / self.power))

    def _distances(self) -> np.ndarray:
        # Both the distance and its power must change little across a panel.
        by_power = np.concatenate([_numerics.halvings(50), [1, 2], np.arange(4, 701, 4)]) ** (1 / self.power)
        if self.power == 2:
            return by_power[by_power >= 1]
        doubling = 2.0 ** np.arange(-50, math.log2(by_power[-1]))
        return np.union1d(doubling, by_power[by_power > doubling[0]])

    def _kinks(self) -> tuple[float, ...]:
        return () if self.power % 2 == 0 else (self.mean,)

    def _mgf_range(self) -> tuple[float, float]:
        limit = 0.0 if self.power < 1 else 1 / self.scale if self.power == 1 else math.inf
        return 0.0 - limit, limit

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return Laplace(self.scale, self.mean)._cumulant(s)
        value = super()._cumulant(s)
        if self.power > 1:
            # For large s, most of the integral can lie so far out that the density underflows there.
            end = self._distances()[-1]
            at_end = np.abs(s.real) * self.scale * end - end**self.power + self.mean * s.real
            for i in np.flatnonzero((at_end > value.real - 40) & (value.real < LOG_OVERFLOW)):
                value[i] = self.mean * s[i] + self._far_cumulant(s[i] * self.scale)
        return value

    def _far_cumulant(self, z: Any) -> Any:
        """log(mgf) for scale 1 and mean 0, on panels that reach past the peak of exp(zy - |y|^power)."""
        rate, power, distances = np.abs(z.real), self.power, self._distances()
        peak = (rate / power) ** (1 / (power - 1))
        top = (power - 1) * peak**power
        if top > 1e12:
            return math.inf
        reach = max(peak, distances[-1])
        while rate * reach - reach**power > top - 50:
            reach *= 1.5
        panels = int(min(256 + abs(z.imag) * reach / 6, 8192))
        edges = _numerics.mirrored(np.union1d(distances, np.linspace(0, reach, panels)))
        nodes, weights = (part.ravel() for part in _numerics.panel_rule(edges))
        terms = weights * np.exp(z * nodes - np.abs(nodes) ** power - top)
        return top + np.log(terms.sum() * self._shape(np.zeros(())))

    def _moments(self) -> tuple[float, float]:
        return self.mean, self.scale**2 * math.gamma(3 / self.power) / math.gamma(1 / self.power)

    def _log_pdf(self, y: np.ndarray) -> np.ndarray:
        height = -math.log(2 * self.scale) - math.lgamma(1 + 1 / self.power)
        return height - np.abs((y - self.mean) / self.scale) ** self.power

    def _log_slope(self, distance: np.ndarray) -> np.ndarray:
        steepness = math.log(self.power / self.scale) + (self.power - 1) * np.log(distance / self.scale)
        return self._log_pdf(distance) + steepness

    def _twin(self) -> RoundLaw:
        if self.power in (1, 2):
            return Matern(self.scale, 1.0) if self.power == 1 else Normal(self.scale / math.sqrt(2))
        return Twin(self._replace(mean=0))


class PowerLaw(Symmetric):
    """Student's density, with `_dof` degrees of freedom."""

    @property
    def _dof(self) -> float:
        raise NotImplementedError

    def _shape(self, distance: np.ndarray) -> np.ndarray:
        half = self._dof / 2
        if half < 100:
            ratio = math.gamma(half + 0.5) / math.gamma(half) / math.sqrt(half)
        else:
            ratio = math.exp(-1 / (8 * half) + 1 / (192 * half**3) - half**-5 / 640)
        power = -(half + 0.5) * _numerics.log1p(distance**2 / self._dof)
        return ratio / math.sqrt(2 * math.pi) * np.exp(power)

    def _distances(self) -> np.ndarray:
        # The poles at +-i sqrt(dof) limit the panels near the peak.
        first = min(0.4 * math.sqrt(self._dof), 1.5)
        distances = first * np.append([1, 2, 3], 4 * 1.5 ** np.arange(800))
        return distances[distances * self._shape(distances) > 1e-40]

    def _moments(self) -> tuple[float, float]:
        return self.mean, self.scale**2 * self._dof / (self._dof - 2) if self._dof > 2 else math.inf

    def _width(self) -> float:
        return self.scale

    def _twin(self) -> Student:
        return Student(self.scale, self._dof)


@kernel
class StudentT(PowerLaw):
    """Jumps with Student's t density. Its tails fall like |y|^-(dof + 1), so fronts accelerate.

    Args:
        scale: The factor by which the standard density is stretched.
        dof: The degrees of freedom, 0.1 or more.
        mean: The place of the peak.

    Examples:
        >>> wc.kernels.StudentT(1, dof=4).pdf([0])
        array([0.375])
    """

    scale: NumberOrFormula
    dof: NumberOrFormula
    mean: NumberOrFormula = 0.0  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.dof, str) and self.dof < 0.1:
            raise ModelError(f"StudentT's dof must be 0.1 or more, not {self.dof:g}.")

    @property
    def _dof(self) -> float:
        return self.dof


@kernel
class Cauchy(PowerLaw):
    """Jumps with a density proportional to 1 / (1 + (y / scale)^2), shifted by `mean`. Fronts accelerate.

    Args:
        scale: The distance at which the density is half its peak.
        mean: The place of the peak.

    Examples:
        >>> wc.kernels.Cauchy(2).pdf([0, 2]).round(4)
        array([0.1592, 0.0796])
    """

    scale: NumberOrFormula
    mean: NumberOrFormula = 0.0  # type: ignore[assignment]

    @property
    def _dof(self) -> float:
        return 1.0
