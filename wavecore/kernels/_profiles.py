"""Round laws that are known only by their density, from which the rest follows by quadrature."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavecore.kernels import _numerics
from wavecore.kernels._base import SpaceKernel
from wavecore.kernels._plane import RoundLaw


@dataclass(frozen=True)
class Revolved(RoundLaw):
    """In proportion to the density of `profile` at the distance."""

    profile: SpaceKernel

    @cached_property
    def edges(self) -> np.ndarray:
        breaks = self.profile._breaks()
        return np.append(0, breaks[breaks > 0])

    @cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        r, weights = (each.ravel() for each in _numerics.panel_rule(self.edges))
        return r, 2 * math.pi * r * weights * self.profile.pdf(r)

    @property
    def radius(self) -> float:
        end = self.profile._support()[1]
        return end if end in self.profile._kinks() and self.mgf_limit == math.inf else math.inf

    @property
    def mgf_limit(self) -> float:
        return self.profile._mgf_range()[1]

    @property
    def mean_square(self) -> float:
        r, masses = self._rule
        return float(masses @ r**2 / masses.sum())

    def log_density(self, r: np.ndarray) -> np.ndarray:
        return np.log(self.profile._pdf(r) / self._rule[1].sum())

    def cumulant(self, s: np.ndarray) -> np.ndarray:
        from scipy.special import ive

        r, masses = self._rule
        z = s[:, None] * r
        return _numerics.log_mean_exp(masses / masses.sum(), np.log(ive(0, z)) + np.abs(z.real))
