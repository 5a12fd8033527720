"""The laws that incubation periods and generation intervals are usually fitted with."""

import math
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from wavecore._arguments import positive
from wavecore._errors import ModelError
from wavecore.kernels import _numerics
from wavecore.kernels._base import LOG_OVERFLOW, NumberOrFormula, TimeKernel, kernel
from wavecore.kernels._transform import Transform

_NARROWEST = 1e-5  # a spread over the mean, below which rounding blurs the density
_WIDEST = 6  # a spread of the logarithm; the delays then span 40 decades
_LAST_HAZARD = 45  # a Weibull delay's panels end where all but exp(-45) of it has passed
_MOST_HAZARD = 1e7  # bounds the panels that a rising exponential may ask for


class _ByLogarithm(TimeKernel):
    """A delay whose density is smooth in the logarithm of the delay."""

    _is_long = True
    _format = 2
    _from_moments = ""  # the arguments, in terms of a mean and sd

    def __new__(cls, *_: object, **named: object) -> Self:
        """Papers often give these laws by their mean and spread, which are not their arguments."""
        known = [*cls.__dataclass_fields__]  # type: ignore[attr-defined]
        for name in sorted(named.keys() - known):
            raise ModelError(
                f"{cls.__name__} takes {' and '.join(known)}, not {name}. For a mean and a standard "
                f"deviation sd, give {cls._from_moments}."
            )
        return super().__new__(cls)

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return np.where(y > 0, np.exp(self._log_pdf(y)), 0.0)

    def _log_pdf(self, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _kinks(self) -> tuple[float, ...]:
        return (0.0,)

    def _rule(self, cuts: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
        nodes, masses = super()._rule(cuts)
        if self.pdf(0.0) == math.inf:  # No Gauss rule finds all the mass at a singularity.
            masses[0] = max(masses[0] + 1 - masses.sum(), 0.0)
        return nodes, masses

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self._breaks(), self._log_pdf)

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        return self._transform(s)


@kernel
class LogNormalDelay(_ByLogarithm):
    """Delays whose logarithm is normal. The tail is fat, so `mgf` is infinite for every positive argument.

    Args:
        median: Half of all delays are shorter. The mean is median * exp(sigma^2 / 2).
        sigma: The standard deviation of the delay's natural logarithm.

    Examples:
        >>> wc.kernels.LogNormalDelay(median=5, sigma=0.4).pdf([0, 5]).round(4)
        array([0.    , 0.1995])
    """

    median: NumberOrFormula
    sigma: NumberOrFormula
    _from_moments = "median = mean/sqrt(1 + (sd/mean)^2) and sigma = sqrt(log(1 + (sd/mean)^2))"

    def __post_init__(self) -> None:
        self._check("median", positive)
        self._check("sigma", positive)
        if isinstance(self.sigma, str):
            return
        if self.sigma < _NARROWEST:
            raise ModelError(
                f"A LogNormalDelay of sigma {self.sigma:g} is a fixed delay. Write delay(e, median)."
            )
        if self.sigma > _WIDEST:
            raise ModelError(
                f"LogNormalDelay's sigma is {self.sigma:g}, which is over the limit of {_WIDEST}. It is the "
                "spread of the delay's logarithm: sqrt(log(1 + (sd/mean)^2))."
            )

    def _log_pdf(self, y: np.ndarray) -> np.ndarray:
        return -((np.log(y / self.median) / self.sigma) ** 2) / 2 - np.log(
            y * self.sigma * math.sqrt(2 * math.pi)
        )

    def _mgf_range(self) -> tuple[float, float]:
        return -math.inf, 0.0

    def _moments(self) -> tuple[float, float]:
        mean = self.median * math.exp(self.sigma**2 / 2)
        return mean, mean**2 * math.expm1(self.sigma**2)

    def _breaks(self) -> np.ndarray:
        # Short delays decide the mgf far to the left, so they are followed until they underflow.
        step = min(1.5, 1 / self.sigma)
        scores = np.r_[np.arange(-38, -9, 2 * step), np.arange(-9, 9 + self.sigma + step, step)]
        return np.r_[0, self.median * np.exp(self.sigma * scores)]


@kernel
class WeibullDelay(_ByLogarithm):
    """Delays that outlast a time s with probability exp(-(s / scale)^shape).

    Args:
        scale: The time by which all but 1/e of the delays have ended.
        shape: Shape 1 gives an exponential density. Below 1 it is infinite at 0, and its tail is fat.

    Examples:
        >>> wc.kernels.WeibullDelay(scale=2, shape=2).pdf([0, 2]).round(4)
        array([0.    , 0.3679])
    """

    scale: NumberOrFormula
    shape: NumberOrFormula
    _from_moments = "a shape of about (mean/sd)^1.086, and scale = mean/math.gamma(1 + 1/shape)"

    def __post_init__(self) -> None:
        self._check("scale", positive)
        self._check("shape", positive)
        if isinstance(self.shape, str):
            return
        if self.shape > 1 / _NARROWEST:
            raise ModelError(
                f"A WeibullDelay of shape {self.shape:g} is a fixed delay. Write delay(e, scale)."
            )
        if self.shape < 0.1:
            raise ModelError(
                f"WeibullDelay's shape is {self.shape:g}, which is under the limit of 0.1. Check that the "
                "scale comes first."
            )

    def _log_pdf(self, y: np.ndarray) -> np.ndarray:
        ratio = y / self.scale
        return math.log(self.shape / self.scale) + (self.shape - 1) * np.log(ratio) - ratio**self.shape

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        at_zero = math.inf if self.shape < 1 else (self.shape == 1) / self.scale
        return np.where(y == 0, at_zero, super()._pdf(y))

    def _mgf_range(self) -> tuple[float, float]:
        return -math.inf, math.inf if self.shape > 1 else (self.shape == 1) / self.scale

    def _moments(self) -> tuple[float, float]:
        first, second = (math.lgamma(1 + power / self.shape) for power in (1, 2))
        mean = self.scale * math.exp(first)
        return mean, mean**2 * math.expm1(second - 2 * first)

    def _breaks(self, last: float = _LAST_HAZARD) -> np.ndarray:
        """They end where the cumulative hazard, (y / scale)^shape, is `last`."""
        step = min(self.shape, 1.0)
        # Where there is little mass, panels may be twice as wide in the logarithm.
        early = np.r_[np.arange(-40, -12, 2 * min(self.shape, 2)), np.arange(-12, math.log(9), step)]
        late = np.arange(3, math.sqrt(last) + 1.5 * step, 1.5 * step) ** 2
        return np.r_[0, self.scale * np.unique(np.r_[np.exp(early), late]) ** (1 / self.shape)]

    @cached_property
    def _rising_transform(self) -> Transform:
        """Under exp(sy) the mass moves out to a hazard H, where the cumulant is about (shape - 1) H."""
        last = min(3 * LOG_OVERFLOW / (self.shape - 1) + _LAST_HAZARD, _MOST_HAZARD)
        return Transform(self._breaks(last), self._log_pdf)

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        if self.shape == 1:
            return -_numerics.log1p(-s * self.scale)
        rising, value = s.real > 0, np.empty_like(s)
        if rising.any():
            value[rising] = self._rising_transform(s[rising])
        if not rising.all():
            value[~rising] = self._transform(s[~rising])
        return value
