"""The named families of jumps with light tails."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from wavecore._arguments import argument, is_sequence, pair, positive
from wavecore.kernels import _numerics
from wavecore.kernels._base import Argument, NumberOrFormula, SpaceKernel, kernel
from wavecore.kernels._laws import Dome, Matern, Normal
from wavecore.kernels._plane import Part, RoundLaw, direction
from wavecore.kernels._points import only_jump
from wavecore.kernels._profiles import Twin


class Family(SpaceKernel):
    """A shape with positive arguments, shifted by `mean`."""

    mean: NumberOrFormula

    def __post_init__(self) -> None:
        for name in self._arguments():
            self._check(name, argument if name == "mean" else positive)

    def _collapsed(self, arguments: dict[str, Any]) -> SpaceKernel | None:
        width = next(iter(arguments.values()))  # every family takes it first
        return None if np.any(width) else only_jump(arguments["mean"])

    def _twin(self) -> RoundLaw | None:
        """The round law whose components have this shape."""
        return None

    def _parts(self) -> tuple[Part, ...]:
        law = self._twin()
        return super()._parts() if law is None else (Part(1.0, law, mean=(self.mean, 0.0)),)

    def _turned(self, angle: float) -> SpaceKernel:
        if angle != 180:
            self._parts()  # refuses a shape with no twin
        return self._replace(mean=self.mean * direction(angle)[0]) if self.mean else self


@kernel
class Gaussian(Family):
    """Jumps with a normal density.

    Args:
        sigma: The standard deviation.
        mean: The average jump.

    Examples:
        >>> print(wc.kernels.Gaussian(1, mean=2).pdf(2).round(4))
        0.3989
    """

    sigma: NumberOrFormula
    mean: NumberOrFormula = 0.0  # type: ignore[assignment]

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * ((y - self.mean) / self.sigma) ** 2) / (self.sigma * math.sqrt(2 * math.pi))

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        return s * (self.mean + self.sigma**2 * s / 2)

    def _moments(self) -> tuple[float, float]:
        return self.mean, self.sigma**2

    def _log_pdf(self, y: np.ndarray) -> np.ndarray:
        return -0.5 * ((y - self.mean) / self.sigma) ** 2 - math.log(self.sigma * math.sqrt(2 * math.pi))

    def _twin(self) -> RoundLaw:
        return Normal(self.sigma)

    def _breaks(self) -> np.ndarray:
        return self.mean + 1.5 * self.sigma * np.arange(-25, 26)

    def _support(self, tilt: float = 0.0) -> tuple[float, float]:
        reach = self.sigma * min(max(9, 7 + abs(tilt) * self.sigma), 37.5)
        return self.mean - reach, self.mean + reach


@kernel
class Laplace(Family):
    """Jumps with a density proportional to exp(-|y - mean| / scale).

    Args:
        scale: The distance over which the density falls by a factor of e, or a pair (left, right) with one
            for each side.
        mean: The place of the peak. With two scales, the average jump is mean + right - left.

    Examples:
        >>> wc.kernels.Laplace((1, 3)).pdf([-1, 0, 3]).round(3)
        array([0.092, 0.25 , 0.092])
    """

    scale: Argument[float | str | Sequence[float | str]]
    mean: NumberOrFormula = 0.0  # type: ignore[assignment]

    def __post_init__(self) -> None:
        def scales(value: Any, what: str) -> Any:
            if is_sequence(value):
                return tuple(positive(side, what) for side in pair(value, what, "(left, right)"))
            return positive(value, what)

        self._check("scale", scales)
        self._check("mean", argument)

    @property
    def _sides(self) -> tuple[float, float]:
        return self.scale if isinstance(self.scale, tuple) else (self.scale, self.scale)

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        left, right = self._sides
        return np.exp(np.minimum((y - self.mean) / left, (self.mean - y) / right)) / (left + right)

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        left, right = self._sides
        excess = s * (left - right - left * right * s)
        product = (1 + left * s) * (1 - right * s)
        value = np.where(np.abs(excess) < 0.5, _numerics.log1p(excess), np.log(product))
        return self.mean * s - value

    def _mgf_range(self) -> tuple[float, float]:
        left, right = self._sides
        return -1 / left, 1 / right

    def _moments(self) -> tuple[float, float]:
        left, right = self._sides
        return self.mean + (right - left), left**2 + right**2

    def _log_pdf(self, y: np.ndarray) -> np.ndarray:
        left, right = self._sides
        return np.minimum((y - self.mean) / left, (self.mean - y) / right) - math.log(left + right)

    def _twin(self) -> RoundLaw | None:
        left, right = self._sides
        return Matern(left, 1.0) if left == right else None

    def _turned(self, angle: float) -> SpaceKernel:
        if angle == 180 and self._twin() is None:
            return self._replace(scale=self._sides[::-1], mean=-self.mean)
        return super()._turned(angle)

    def _kinks(self) -> tuple[float, ...]:
        return (self.mean,)

    def _breaks(self) -> np.ndarray:
        left, right = self._sides
        steps = np.arange(0, 701, 4)
        return self.mean + np.concatenate([-left * steps[:0:-1], right * steps])

    def _support(self, tilt: float = 0.0) -> tuple[float, float]:
        left, right = (b * max(70, 13 / max(1 - abs(tilt) * b, 13 / 700)) for b in self._sides)
        return self.mean - left, self.mean + right


@kernel
class Compact(Family):
    """A shape that is zero beyond `radius` of `mean`."""

    radius: NumberOrFormula
    mean: NumberOrFormula = 0.0  # type: ignore[assignment]

    def _shape(self, distance: np.ndarray) -> np.ndarray:
        """The density for radius 1."""
        raise NotImplementedError

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        distance = np.abs(y - self.mean) / self.radius
        return np.where(distance <= 1, self._shape(distance) / self.radius, 0.0)

    def _support(self, tilt: float = 0.0) -> tuple[float, float]:
        return self.mean - self.radius, self.mean + self.radius

    def _longest(self) -> float:
        return self.mean + self.radius

    def _kinks(self) -> tuple[float, ...]:
        return self._support()

    def _breaks(self) -> np.ndarray:
        return np.array(self._kinks())


class Polynomial(Compact):
    """(1 - y^2) to a whole power."""

    _power: ClassVar[int]

    def _shape(self, distance: np.ndarray) -> np.ndarray:
        height = math.prod(1 + 1 / (2 * k) for k in range(1, self._power + 1)) / 2
        return height * ((1 - distance) * (1 + distance)) ** self._power

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        return self.mean * s + _numerics.polynomial_cumulant(s * self.radius, self._power)

    def _moments(self) -> tuple[float, float]:
        return self.mean, self.radius**2 / (2 * self._power + 3)

    def _twin(self) -> RoundLaw | None:
        # The top hat's twin is infinite at its rim, and whoever writes Uniform in the plane means a disc.
        return Dome(self.radius, self._power - 0.5) if self._power else None


class Uniform(Polynomial):
    """Jumps that are all equally likely within a radius: the top hat.

    Args:
        radius: The longest jump, measured from `mean`.
        mean: The average jump.

    Examples:
        >>> wc.kernels.Uniform(1, mean=1).pdf([-0.5, 0.5, 1.5])
        array([0. , 0.5, 0.5])
    """

    _power = 0


class Epanechnikov(Polynomial):
    """Jumps with a density proportional to 1 - (y / radius)^2, shifted by `mean`.

    Args:
        radius: The longest jump, measured from `mean`.
        mean: The average jump.

    Examples:
        >>> wc.kernels.Epanechnikov(1).pdf([0, 1])
        array([0.75, 0.  ])
    """

    _power = 1


class Biweight(Polynomial):
    """Jumps with a density proportional to (1 - (y / radius)^2)^2, shifted by `mean`.

    Args:
        radius: The longest jump, measured from `mean`.
        mean: The average jump.

    Examples:
        >>> wc.kernels.Biweight(1).pdf([0, 1])
        array([0.9375, 0.    ])
    """

    _power = 2


class Triangular(Compact):
    """Jumps with a density proportional to 1 - |y| / radius, shifted by `mean`.

    Args:
        radius: The longest jump, measured from `mean`.
        mean: The average jump.

    Examples:
        >>> wc.kernels.Triangular(2).pdf([0, 1, 2])
        array([0.5 , 0.25, 0.  ])
    """

    def _shape(self, distance: np.ndarray) -> np.ndarray:
        return 1 - distance

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        # The jump is the sum of two uniform ones, each with half the radius.
        return self.mean * s + 2 * _numerics.polynomial_cumulant(s * self.radius / 2, 0)

    def _moments(self) -> tuple[float, float]:
        return self.mean, self.radius**2 / 6

    def _kinks(self) -> tuple[float, ...]:
        return self.mean - self.radius, self.mean, self.mean + self.radius

    def _log_slope(self, distance: np.ndarray) -> np.ndarray:
        return np.log((distance <= self.radius) / self.radius**2)

    def _twin(self) -> RoundLaw:
        return Twin(self._replace(mean=0))


class Bump(Compact):
    """Jumps with a smooth density proportional to exp(-1 / (1 - (y / radius)^2)), shifted by `mean`.

    Args:
        radius: The longest jump, measured from `mean`.
        mean: The average jump.

    Examples:
        >>> wc.kernels.Bump(1).pdf([0, 1]).round(4)
        array([0.8286, 0.    ])
    """

    def _shape(self, distance: np.ndarray) -> np.ndarray:
        area = 0.44399381616807943  # (K1(1/2) - K0(1/2)) / sqrt(e)
        return np.exp(-1 / ((1 - distance) * (1 + distance))) / area

    def _moments(self) -> tuple[float, float]:
        return self.mean, super()._moments()[1]

    def _breaks(self) -> np.ndarray:
        gaps = np.append(2.0 ** np.arange(-0.5, -11, -0.5), 0)
        return self.mean + self.radius * _numerics.mirrored(1 - gaps)

    def _log_slope(self, distance: np.ndarray) -> np.ndarray:
        z = distance / self.radius
        steepness = 2 * z / (self.radius * ((1 - z) * (1 + z)) ** 2)
        return np.where(z < 1, self._log_pdf(distance) + np.log(steepness), -np.inf)

    def _twin(self) -> RoundLaw:
        return Twin(self._replace(mean=0))
