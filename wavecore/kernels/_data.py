"""Kernels made from the user's own functions, tables, observations and other kernels."""

import math
import pickle
import reprlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wavecore._arguments import argument, column, is_sequence, pair
from wavecore._errors import ModelError
from wavecore.kernels import _numerics
from wavecore.kernels._base import Argument, Density, SpaceKernel, kernel, two_terms
from wavecore.kernels._cut import CutTail, cut_tail
from wavecore.kernels._fit import FAT_TAIL, Pieces, fit
from wavecore.kernels._plane import Part
from wavecore.kernels._points import weight as checked_weight


@kernel
class Fitted(Density):
    """A function on an interval. It is tabulated once, and only the table is compared, stored or pickled."""

    density: Argument[Callable[..., ArrayLike]]
    support: Argument[float | str | Sequence[float | str]]
    _takes_fat_tail = False

    def __post_init__(self) -> None:
        self._check("support", self._interval)
        if isinstance(self.density, Mapping):
            self._check("density", Pieces.from_dict)
        if not callable(self.density):
            raise ModelError(
                f"{self._name}'s density must be a Python function, not {reprlib.repr(self.density)}. "
                "For a table of jumps, use Tabulated."
            )
        if not self._formulas():
            self._pieces  # noqa: B018 - a bad density is refused now, not in the middle of a run

    def _interval(self, value: Any, what: str) -> tuple[Any, Any]:
        low, high = (argument(end, what, infinite=True) for end in pair(value, what, "(low, high)"))
        if not isinstance(low, str) and not isinstance(high, str) and not low < high:
            raise ModelError(f"{what} must have low < high, not ({low:g}, {high:g}).")
        return low, high

    @cached_property
    def _pieces(self) -> Pieces:
        low, high = self.support
        if isinstance(table := self.density, Pieces):
            if not table.covers(self.support):
                raise ModelError(
                    f"This {self._name} was stored or pickled as a table on ({table.support[0]:g}, "
                    f"{table.support[1]:g}), so its density on ({low:g}, {high:g}) is not known. "
                    "Make a new kernel from the function."
                )
            if low <= table.edges[0] and table.edges[-1] <= high:
                return table
        return fit(self.density, low, high, f"{self._name}'s density", self._takes_fat_tail)

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return self._pieces(y)

    def _breaks(self) -> np.ndarray:
        return self._pieces.edges

    def _kinks(self) -> tuple[float, ...]:
        return self._pieces.kinks()

    def _key(self) -> tuple[Any, ...]:
        return super()._key() if self._formulas() else (self._pieces,)

    def _tabulated(self, resolved: Self) -> Self:
        if isinstance(self.density, Pieces) or not self._formulas():
            return self
        return type(self)(resolved._pieces, self.support)

    def _to_dict(self) -> dict[str, Any]:
        table: Any = self.density if self._formulas() else self._pieces
        ends = zip(self.support, table.edges[[0, -1]].tolist(), strict=True)
        support = [end if given in (-math.inf, math.inf) else given for given, end in ends]
        return {"type": self._name, "density": table.to_dict(), "support": support}

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(table := self.density if self._formulas() else self._pieces, Pieces):
            return type(self), (table.to_dict(), self.support)
        import cloudpickle  # There is no table yet, and plain pickle refuses a lambda.

        return object.__new__, (type(self),), (cloudpickle.dumps(self.density), self.support)

    def __setstate__(self, state: tuple[bytes, Any]) -> None:
        Fitted.__init__(self, pickle.loads(state[0]), state[1])


class Custom(Fitted, SpaceKernel):
    """Jumps with a density that you give as a function. Its kinks are found for you.

    Args:
        density: A Python function of the jump. It need not be normalised.
        support: A pair (low, high) or a radius, outside which the density is zero. An end may be infinite
            if the tail there falls at least exponentially.

    Examples:
        >>> wc.kernels.Custom(lambda y: y, support=(0, 2)).pdf([1, 3])
        array([0.5, 0. ])
    """

    def _interval(self, value: Any, what: str) -> tuple[Any, Any]:
        if not is_sequence(value):
            radius = argument(value, f"{what}, if not a pair (low, high),", infinite=True)
            value = (f"-({radius})" if isinstance(radius, str) else -radius, radius)
        return super()._interval(value, what)

    def __post_init__(self) -> None:
        super().__post_init__()
        fresh = not self._formulas() and not isinstance(self.density, Pieces)  # a stored table always opens
        if fresh and any(tail.fat for tail in self._cut_tails.values()):
            raise ModelError(f"Custom's density {FAT_TAIL}")

    @cached_property
    def _cut_tails(self) -> dict[int, CutTail]:
        return {sign: tail for sign in (-1, 1) if (tail := cut_tail(self._pieces, sign))}

    def _mgf_range(self) -> tuple[float, float]:
        low, high = (self._cut_tails[sign].rate if sign in self._cut_tails else math.inf for sign in (-1, 1))
        return -low, high

    def _longest(self) -> float:
        return math.inf if 1 in self._cut_tails else float(self._pieces.edges[-1])

    def _mirrored(self) -> SpaceKernel:
        low, high = self.support
        return Custom(self._pieces.mirrored(), (-high, -low))

    def _cut_error(self, s: float) -> float:
        if (tail := self._cut_tails.get(1 if s > 0 else -1)) is None:
            return 0.0
        # What was cut weighs about as much as the last tenth of the table would, if it went on as far again.
        place = tail.end - math.copysign(0.1 * tail.length, s)
        with np.errstate(all="ignore"):
            missing = 2 * tail.length * np.exp(np.log(self.pdf(place)) + s * place - np.log(self.mgf(s))).real
        at_limit = abs(s) > tail.rate * (1 - 2 * tail.doubt - 1e-9)
        return float(min(missing, 1.0)) + tail.doubt * at_limit


@kernel
class Tabulated(SpaceKernel):
    """Jumps whose density is known at some points. It is linear between them, and zero beyond.

    Args:
        y: Two or more different jumps, in any order.
        density: The density at each one. It need not be normalised.

    Examples:
        >>> wc.kernels.Tabulated([-1, 0, 1], [0, 7, 0]).pdf([0, 0.5])
        array([1. , 0.5])
    """

    y: Argument[ArrayLike]
    density: Argument[ArrayLike]

    def __post_init__(self) -> None:
        y, density = column(self.y, "Tabulated's y"), column(self.density, "Tabulated's density")
        if len(y) != len(density) or len(y) < 2:
            raise ModelError(
                f"Tabulated needs one density for each y, and two or more of them, but has {len(y)} "
                f"values of y and {len(density)} of density."
            )
        order = np.argsort(y)
        y, density = y[order], density[order]
        if (repeated := y[1:][y[1:] == y[:-1]]).size:
            raise ModelError(f"Tabulated has y = {repeated[0]:g} twice. Keep one density for each y.")
        if density.min() < 0:
            raise ModelError(
                f"Tabulated's density is {density.min():g} at y = {y[density.argmin()]:g}, "
                f"but a density is never negative. {two_terms()}"
            )
        if density.max() == 0:
            raise ModelError("Tabulated's density is zero everywhere. Give it some mass.")
        if not 1e-100 < np.abs(y).max() < 1e100:
            raise ModelError("Tabulated's y needs units that put it between 1e-100 and 1e100.")
        for name, values in ("y", y), ("density", density):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @cached_property
    def _heights(self) -> np.ndarray:
        heights = self.density / self.density.max()
        return heights / np.trapezoid(heights, self.y)

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return np.interp(y, self.y, self._heights, left=0, right=0)

    def _breaks(self) -> np.ndarray:
        occupied = np.flatnonzero(self.density)
        return self.y[max(occupied[0] - 1, 0) : occupied[-1] + 2]

    def _kinks(self) -> tuple[float, ...]:
        return tuple(self._breaks().tolist())

    def _longest(self) -> float:
        return float(self._breaks()[-1])

    def _mirrored(self) -> SpaceKernel:
        return Tabulated(-self.y, self.density)


@kernel
class Mixture(SpaceKernel):
    """Jumps that are each drawn from one of several kernels.

    Args:
        components: A list of pairs (weight, kernel of jumps). The weights need not sum to 1.

    Examples:
        >>> near, far = wc.kernels.Uniform(1), wc.kernels.Uniform(10)
        >>> wc.kernels.Mixture([(9, near), (1, far)]).pdf([0, 5])
        array([0.455, 0.005])
    """

    components: Argument[Sequence[tuple[float | str, SpaceKernel]]]

    def __post_init__(self) -> None:
        def component(value: Any) -> tuple[Any, SpaceKernel]:
            weight, part = pair(value, "Each part of a Mixture", "(weight, kernel)")
            if not isinstance(part, SpaceKernel):
                raise ModelError(
                    f"A Mixture takes pairs (weight, kernel of jumps), and {reprlib.repr(part)} is no such "
                    "kernel. To mix delays, add their terms in the equation."
                )
            return checked_weight(weight, "A Mixture's"), part

        if not is_sequence(self.components):
            raise ModelError(
                f"Mixture takes a list of (weight, kernel), not {reprlib.repr(self.components)}."
            )
        object.__setattr__(self, "components", tuple(map(component, self.components)))
        if all(weight == 0 for weight, _ in self.components):
            raise ModelError("A Mixture needs at least one kernel with a positive weight.")

    @cached_property
    def _shares(self) -> list[tuple[float, SpaceKernel]]:
        """The components that have weight, with shares that sum to 1."""
        total = math.fsum(weight for weight, _ in self.components)
        return [(weight / total, part) for weight, part in self.components if weight > 0]

    def _fixed_jumps(self) -> tuple[np.ndarray, np.ndarray]:
        own = [(share, *part._fixed_jumps()) for share, part in self._shares]
        return np.vstack([places for _, places, _ in own]), np.hstack([share * m for share, _, m in own])

    def _density(self) -> SpaceKernel | None:
        if not len(self._fixed_jumps()[1]):
            return self
        own = [(share * (1 - part._fixed_jumps()[1].sum()), part._density()) for share, part in self._shares]
        kept = [(share, density) for share, density in own if density is not None and share > 0]
        return Mixture(kept) if kept else None

    def _parts(self) -> tuple[Part, ...]:
        return tuple(
            part._replace(share=share * part.share) for share, own in self._shares for part in own._parts()
        )

    @property
    def _format(self) -> int:
        return max(own._format for _, own in self.components)

    def _turned(self, angle: float) -> SpaceKernel:
        turned = [(weight, own._along(angle) if weight else own) for weight, own in self.components]
        return self if tuple(turned) == self.components else Mixture(turned)

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(sum(share * part._pdf(y) for share, part in self._shares))

    def _rule(self, cuts: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
        """Each part on its own nodes. Every part on the nodes of all would cost their number squared."""
        rules = [(share, *part._rule(cuts)) for share, part in self._shares]
        nodes = np.concatenate([own for _, own, _ in rules])
        order = np.argsort(nodes, kind="stable")
        return nodes[order], np.concatenate([share * masses for share, _, masses in rules])[order]

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        values = np.stack([part._cumulant(s) for _, part in self._shares], axis=-1)
        return _numerics.log_mean_exp(np.array([share for share, _ in self._shares]), values)

    def _mgf_range(self) -> tuple[float, float]:
        lows, highs = zip(*(part._mgf_range() for _, part in self._shares), strict=True)
        return max(lows), min(highs)

    def _longest(self) -> float:
        return max(part._longest() for _, part in self._shares)

    def _cut_error(self, s: float) -> float:
        return max(part._cut_error(s) for _, part in self._shares)

    def _moments(self) -> tuple[float, float]:
        moments = [(share, *part._moments()) for share, part in self._shares]
        mean = sum(share * own for share, own, _ in moments)
        return mean, sum(share * (variance + (own - mean) ** 2) for share, own, variance in moments)

    def _width(self) -> float:
        mean = self._moments()[0]
        return math.sqrt(sum(w * (k._width() ** 2 + (k._moments()[0] - mean) ** 2) for w, k in self._shares))

    def _kinks(self) -> tuple[float, ...]:
        return tuple(sorted({kink for _, part in self._shares for kink in part._kinks()}))

    def _breaks(self) -> np.ndarray:
        return np.unique(np.concatenate([part._breaks() for _, part in self._shares]))

    def _support(self, tilt: float = 0.0) -> tuple[float, float]:
        lows, highs = zip(*(part._support(tilt) for _, part in self._shares), strict=True)
        return min(lows), max(highs)
