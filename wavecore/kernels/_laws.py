"""The round laws that have closed forms."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wavecore.kernels import _numerics
from wavecore.kernels._plane import RoundLaw


@dataclass(frozen=True)
class Normal(RoundLaw):
    """exp(-r^2 / (2 scale^2)). Its components are Gaussian."""

    scale: float

    @property
    def sigma(self) -> float:
        return self.scale

    @property
    def mean_square(self) -> float:
        return 2 * self.scale**2

    def log_density(self, r: np.ndarray) -> np.ndarray:
        return -0.5 * (r / self.scale) ** 2 - math.log(2 * math.pi * self.scale**2)

    def cumulant(self, s: np.ndarray) -> np.ndarray:
        return (self.scale * s) ** 2 / 2

    def beyond(self, r: ArrayLike) -> np.ndarray:
        return np.exp(-0.5 * (np.asarray(r) / self.scale) ** 2)


@dataclass(frozen=True)
class Matern(RoundLaw):
    """The mgf is (1 - scale^2 s^2)^-shape, for a shape of 1 or 3/2.

    Shape 1 is K0(r / scale), whose components are Laplace's. Shape 3/2 is exp(-r / scale).
    """

    scale: float
    shape: float

    @property
    def mgf_limit(self) -> float:
        return 1 / self.scale

    @property
    def mean_square(self) -> float:
        return 4 * self.shape * self.scale**2

    def log_density(self, r: np.ndarray) -> np.ndarray:
        z = r / self.scale
        if self.shape == 1.5:
            return -z - math.log(2 * math.pi * self.scale**2)
        from scipy.special import k0e

        return np.log(k0e(z)) - z - math.log(2 * math.pi * self.scale**2)

    def cumulant(self, s: np.ndarray) -> np.ndarray:
        z = self.scale * s
        near = _numerics.log1p(-z * z)
        return -self.shape * np.where(np.abs(z) < 0.5, near, np.log(1 - z) + np.log(1 + z))


@dataclass(frozen=True)
class Dome(RoundLaw):
    """(1 - r^2 / scale^2)^power. Its components have the same form, with a power higher by 1/2."""

    scale: float
    power: float

    @property
    def radius(self) -> float:
        return self.scale

    @property
    def mean_square(self) -> float:
        return self.scale**2 / (self.power + 2)

    def _left(self, r: ArrayLike) -> np.ndarray:
        z = np.minimum(np.asarray(r) / self.scale, 1)
        return (1 - z) * (1 + z)

    def log_density(self, r: np.ndarray) -> np.ndarray:
        height = (self.power + 1) / (math.pi * self.scale**2)
        return np.log(height * self._left(r) ** self.power * (r <= self.scale))

    def beyond(self, r: ArrayLike) -> np.ndarray:
        return self._left(r) ** (self.power + 1)

    def cumulant(self, s: np.ndarray) -> np.ndarray:
        from scipy.special import ive

        order, z = self.power + 1, self.scale * np.where(s.real < 0, -s, s)
        excess = np.zeros_like(z)
        for k in range(17, 0, -1):
            excess = (1 + excess) * z * z / (4 * k * (k + order))
        far = math.lgamma(order + 1) + order * np.log(2 / z) + np.log(ive(order, z)) + z.real
        # SciPy gives up on huge arguments, where the mgf has long since overflowed.
        return np.where(np.abs(z) < 4, _numerics.log1p(excess), np.where(z.real > 1e6, z, far))


@dataclass(frozen=True)
class Student(RoundLaw):
    """The bivariate t: (1 + r^2 / (dof scale^2))^-(dof/2 + 1). Its components are Student's."""

    scale: float
    dof: float

    @property
    def mgf_limit(self) -> float:
        return 0.0

    @property
    def mean_square(self) -> float:
        return 2 * self.scale**2 * self.dof / (self.dof - 2) if self.dof > 2 else math.inf

    @property
    def width(self) -> float:
        return self.scale

    def _fall(self, r: ArrayLike) -> np.ndarray:
        return np.log1p((np.asarray(r) / self.scale) ** 2 / self.dof)

    def log_density(self, r: np.ndarray) -> np.ndarray:
        return -(self.dof / 2 + 1) * self._fall(r) - math.log(2 * math.pi * self.scale**2)

    def beyond(self, r: ArrayLike) -> np.ndarray:
        return np.exp(-self.dof / 2 * self._fall(r))

    def cumulant(self, s: np.ndarray) -> np.ndarray:
        # The jump is Gaussian, with a precision that has a gamma law. Sum over its logarithm.
        half = self.dof / 2
        step = 0.2 / math.sqrt(max(half, 1))
        logs = step * np.arange(-200 / min(half, 1), 50)
        weights = np.exp(half * (logs - np.expm1(logs)))
        powers = -(np.abs(self.scale * s[:, None]) ** 2) / 2 * np.exp(np.minimum(-logs, 600))
        return _numerics.log_mean_exp(weights / weights.sum(), powers).astype(s.dtype)
