"""Kernels that are defined in the plane. A line sees the x component of their jumps."""

from functools import cached_property

import numpy as np

from wavecore.kernels._base import Argument, SpaceKernel, kernel
from wavecore.kernels._laws import Dome, Matern, Normal
from wavecore.kernels._plane import Part, RoundLaw
from wavecore.kernels._profiles import Revolved
from wavecore.kernels._space import Gaussian, Laplace, Polynomial


@kernel
class Radial(SpaceKernel):
    """Jumps in the plane whose density per area, at distance r, is in proportion to `profile.pdf(r)`."""

    profile: Argument[SpaceKernel]

    @cached_property
    def _law(self) -> RoundLaw:
        profile = self.profile
        if getattr(profile, "mean", None) == 0:
            if isinstance(profile, Gaussian):
                return Normal(profile.sigma)
            if isinstance(profile, Laplace):
                return Matern(profile._sides[1], 1.5)
            if isinstance(profile, Polynomial):
                return Dome(profile.radius, profile._power)
        return Revolved(profile)

    def _parts(self) -> tuple[Part, ...]:
        return (Part(1.0, self._law),)

    def _turned(self, angle: float) -> SpaceKernel:
        return self

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        return self._law.cumulant(s)

    def _mgf_range(self) -> tuple[float, float]:
        return 0.0 - self._law.mgf_limit, self._law.mgf_limit

    def _moments(self) -> tuple[float, float]:
        return 0.0, self._law.mean_square / 2
