"""Densities of delays, and of carriers that diffuse while they wait."""

import math
import reprlib
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavecore._arguments import non_negative, positive
from wavecore._errors import ModelError
from wavecore.kernels import _numerics
from wavecore.kernels._base import Argument, Kernel, NumberOrFormula, TimeKernel, kernel
from wavecore.kernels._data import Fitted
from wavecore.kernels._fit import Pieces
from wavecore.kernels._transform import Transform


@kernel
class GammaDelay(TimeKernel):
    """Delays with a gamma density.

    Args:
        mean: The average delay.
        shape: The variance is mean^2 / shape. Shape 1 gives an exponential density.

    Examples:
        >>> wc.kernels.GammaDelay(mean=2, shape=1).pdf([-1, 0])
        array([0. , 0.5])
    """

    mean: NumberOrFormula
    shape: NumberOrFormula

    def __post_init__(self) -> None:
        self._check("mean", positive)
        self._check("shape", positive)
        if not isinstance(self.shape, str) and self.shape > 1e12:
            raise ModelError(f"A GammaDelay of shape {self.shape:g} is a fixed delay. Write delay(e, mean).")

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        k, ratio = self.shape, y / self.mean
        if k < 30:
            height = k * math.log(k) - k - math.lgamma(k)
        else:  # Stirling's series, since the terms above cancel
            height = math.log(k / (2 * math.pi)) / 2 - (1 / 12 - (1 / 360 - 1 / (1260 * k**2)) / k**2) / k
        rise = (k - 1) * np.log(ratio) if k != 1 else 0.0
        return np.where(y >= 0, np.exp(height + rise - k * (ratio - 1)) / self.mean, 0.0)

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        return -self.shape * _numerics.log1p(-s * self.mean / self.shape)

    def _mgf_range(self) -> tuple[float, float]:
        return -math.inf, self.shape / self.mean

    def _moments(self) -> tuple[float, float]:
        return self.mean, self.mean**2 / self.shape

    def _kinks(self) -> tuple[float, ...]:
        return (0.0,)

    def _breaks(self) -> np.ndarray:
        # The square root of a gamma variable has much the same spread for every shape.
        roots = math.sqrt(self.shape) + np.arange(-26, 26.1, 0.25)
        bulk = roots[roots >= 1] ** 2
        start = [0, *_numerics.halvings(60), 1] if roots[0] < 1 else []
        return np.union1d(start, bulk) * self.mean / self.shape

    def _rule(self, cuts: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
        nodes, masses = super()._rule(cuts)
        if self.shape < 1:  # No Gauss rule finds all the mass at the singularity.
            masses[0] = max(masses[0] + (1 - masses.sum()), 0.0)
        return nodes, masses


@kernel
class UniformDelay(TimeKernel):
    """Delays that are spread evenly over an interval.

    Args:
        low: The shortest delay, 0 or more.
        high: The longest delay.

    Examples:
        >>> wc.kernels.UniformDelay(1, 5).pdf([0, 2])
        array([0.  , 0.25])
    """

    low: NumberOrFormula
    high: NumberOrFormula

    def __post_init__(self) -> None:
        self._check("low", non_negative)
        self._check("high", positive)
        if not self._formulas() and not self.low < self.high:
            raise ModelError(
                f"UniformDelay needs low < high, not {self.low:g} and {self.high:g}. "
                "For a fixed delay, write delay(e, tau)."
            )

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return ((y >= self.low) & (y <= self.high)) / (self.high - self.low)

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        middle, half = (self.low + self.high) / 2, (self.high - self.low) / 2
        return middle * s + _numerics.polynomial_cumulant(s * half, 0)

    def _moments(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12

    def _kinks(self) -> tuple[float, ...]:
        return self.low, self.high

    def _breaks(self) -> np.ndarray:
        return np.array(self._kinks())


class CustomDelay(Fitted, TimeKernel):
    """Delays with a density that you give as a function.

    Args:
        density: A Python function of the delay. It need not be normalised.
        support: A pair (low, high) with low >= 0, outside which the density is zero. `high` may be
            infinite, even if the tail is fat.

    Examples:
        >>> wc.kernels.CustomDelay(lambda s: 2 - s, support=(0, 2)).pdf([1, 3])
        array([0.5, 0. ])
    """

    def _interval(self, value: Any, what: str) -> tuple[Any, Any]:
        low, high = super()._interval(value, what)
        return non_negative(low, f"A delay cannot look ahead, so the start of {what}"), high

    _takes_fat_tail = True

    @property
    def _is_long(self) -> bool:
        table = self.density if self._formulas() else self._pieces
        return isinstance(table, Pieces) and table.fat

    @property
    def _format(self) -> int:
        return 2 if self._is_long else 1

    def _mgf_range(self) -> tuple[float, float]:
        return -math.inf, 0.0 if self._is_long else math.inf

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        if not self._is_long:
            return super()._cumulant(s)
        return self._transform(s)

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self._breaks(), lambda y: np.log(self._pdf(y)))


@kernel
class Diffusing(Kernel):
    """A delay during which carriers diffuse.

    After a wait s the jump is Gaussian, with variance 2 * diffusivity * s. `pdf` and `mgf` describe the
    jump, averaged over all waits.

    Args:
        delay: A kernel of delays, or a fixed delay.
        diffusivity: The carriers' diffusion coefficient.

    Examples:
        >>> print(wc.kernels.Diffusing(2, diffusivity=0.25).pdf(0).round(4))
        0.3989
    """

    delay: Argument[TimeKernel | float | str]
    diffusivity: NumberOrFormula

    def __post_init__(self) -> None:
        if isinstance(self.delay, Kernel) and not isinstance(self.delay, TimeKernel):
            raise ModelError(
                "Diffusing's delay must be a number or a kernel of delays, such as GammaDelay, "
                f"not {reprlib.repr(self.delay)}."
            )
        if not isinstance(self.delay, TimeKernel):
            self._check("delay", non_negative)
        self._check("diffusivity", non_negative)

    _wait = property(lambda self: self.delay)
    _diffusivity = property(lambda self: self.diffusivity)

    @property
    def _format(self) -> int:
        return self.delay._format if isinstance(self.delay, TimeKernel) else 1

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        if self._moments()[1] == 0:
            return np.where(y == 0, np.inf, 0.0)
        waits, masses = np.array([self.delay]), np.ones(1)
        if isinstance(self.delay, TimeKernel):
            waits, masses = self.delay._rule(self.delay._moments()[0] * _numerics.halvings(90))
        spreads = 4 * self.diffusivity * waits
        heights = masses / np.sqrt(math.pi * spreads)
        return np.reshape([heights @ np.exp(-(point**2) / spreads) for point in y.ravel()], y.shape)

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        rate = self.diffusivity * s * s
        return self.delay._cumulant(rate) if isinstance(self.delay, TimeKernel) else self.delay * rate

    def _mgf_range(self) -> tuple[float, float]:
        if not isinstance(self.delay, TimeKernel) or self.diffusivity == 0:
            return super()._mgf_range()
        limit = math.sqrt(self.delay._mgf_range()[1] / self.diffusivity)
        return -limit, limit

    def _moments(self) -> tuple[float, float]:
        wait = self.delay._moments()[0] if isinstance(self.delay, TimeKernel) else self.delay
        return 0.0, 2 * self.diffusivity * wait
