"""Jumps of fixed lengths, as on a lattice."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavecore._arguments import argument, is_sequence, pair
from wavecore._errors import ModelError
from wavecore.kernels import _numerics
from wavecore.kernels._base import Argument, SpaceKernel, kernel, two_terms
from wavecore.kernels._plane import Part, RoundLaw, direction

_ROUNDING = 1e-15  # of a jump's length: a smaller component is 0


@dataclass(frozen=True)
class NoJump(RoundLaw):
    """The law of a part whose whole jump is its mean."""

    radius = 0.0
    mean_square = 0.0


@kernel
class PointMasses(SpaceKernel):
    """Jumps of fixed lengths, as on a lattice.

    On a line, `mgf` is that of the jump's x component. `pdf` is infinite at each one, and 0 elsewhere.

    Args:
        jumps: A list of jumps. Each is a number, which is a jump along x, or a pair (x, y).
        weights: How often each is made. They need not sum to 1.

    Examples:
        >>> neighbours = wc.kernels.PointMasses([-1, 1], [1, 1])
        >>> print(neighbours.mgf(1).round(4))  # cosh(1)
        1.5431
    """

    jumps: Argument[Sequence[float | str | Sequence[float | str]] | np.ndarray]
    weights: Argument[Sequence[float | str] | np.ndarray]
    _format = 2

    def __post_init__(self) -> None:
        for name, given in self._arguments().items():
            if not is_sequence(given):
                raise ModelError(
                    f"PointMasses's {name} must be a list, as in PointMasses([-1, 1], [0.5, 0.5]), "
                    f"not {reprlib.repr(given)}."
                )
        if len(self.jumps) != len(self.weights):
            raise ModelError(
                f"PointMasses needs one weight for each jump, but has {len(self.jumps)} jumps and "
                f"{len(self.weights)} weights."
            )
        object.__setattr__(self, "jumps", tuple(map(_jump, self.jumps)))
        object.__setattr__(self, "weights", tuple(weight(each, "PointMasses's") for each in self.weights))
        if all(each == 0 for each in self.weights):
            raise ModelError("PointMasses needs at least one jump with a positive weight.")

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        places = np.array([each if isinstance(each, tuple) else (each, 0.0) for each in self.jumps])
        shares = np.array(self.weights) / max(self.weights)
        order = [k for k in np.argsort(places[:, 0], kind="stable") if shares[k]]
        return places[order], shares[order] / math.fsum(shares)

    def _fixed_jumps(self) -> tuple[np.ndarray, np.ndarray]:
        return self._table

    def _density(self) -> None:
        return None

    def _rule(self, cuts: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
        places, shares = self._table
        return places[:, 0], shares

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return np.where(np.isin(y, self._breaks()), np.inf, 0.0)

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        lengths, shares = self._rule()
        return _numerics.log_mean_exp(shares, s[:, None] * lengths)

    def _breaks(self) -> np.ndarray:
        return np.unique(self._rule()[0])

    def _kinks(self) -> tuple[float, ...]:
        return tuple(self._breaks().tolist())

    def _support(self, tilt: float = 0.0) -> tuple[float, float]:
        return float(self._breaks()[0]), self._longest()

    def _longest(self) -> float:
        return float(self._breaks()[-1])

    def _width(self) -> float:
        return super()._width() if len(self._breaks()) > 1 else abs(self._longest())

    def _parts(self) -> tuple[Part, ...]:
        places, shares = (each.tolist() for each in self._table)
        return tuple(Part(share, NoJump(), mean=(x, y)) for (x, y), share in zip(places, shares, strict=True))

    def _turned(self, angle: float) -> SpaceKernel:
        places, shares = self._table
        if not places.any():
            return self
        lengths = places @ direction(angle)
        lengths[np.abs(lengths) < _ROUNDING * np.hypot(*places.T)] = 0.0
        return PointMasses(lengths, shares)


def only_jump(x: float, y: float = 0.0) -> PointMasses:
    """What a kernel with this mean becomes as its width falls to 0."""
    return PointMasses([(x, y) if y else x], [1])


def weight(value: Any, whose: str) -> Any:
    """The weight of one part of a kernel."""
    value = argument(value, f"{whose} weight")
    if not isinstance(value, str) and value < 0:
        raise ModelError(f"{whose} weight must be zero or more, not {value:g}. {two_terms()}")
    return value


def _jump(given: Any) -> Any:
    def component(value: Any) -> Any:
        value = argument(value, "Each jump of PointMasses")
        if not isinstance(value, str) and abs(value) > 1e100:
            raise ModelError(f"PointMasses has the jump {value:g}. Choose units that put it below 1e100.")
        return value

    if not is_sequence(given):
        return component(given)
    return tuple(map(component, pair(given, "A jump of PointMasses that is no number", "(x, y)")))
