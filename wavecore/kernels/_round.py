"""Kernels that are defined in the plane. A line sees the x component of their jumps."""

import math
import reprlib
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from wavecore._arguments import argument, pair, positive
from wavecore._errors import ModelError
from wavecore._suggest import hint
from wavecore.kernels import _numerics
from wavecore.kernels._base import Argument, NumberOrFormula, SpaceKernel, kernel
from wavecore.kernels._data import Mixture
from wavecore.kernels._distances import OfDistances, scipy_law
from wavecore.kernels._laws import Dome, Matern, Normal, Student
from wavecore.kernels._marginal import marginal
from wavecore.kernels._plane import Part, RoundLaw, direction
from wavecore.kernels._points import only_jump
from wavecore.kernels._profiles import Revolved
from wavecore.kernels._space import Gaussian, Laplace, Polynomial
from wavecore.kernels._tails import PowerLaw

_FATTEST = 0.1  # the least power with which the mass beyond a distance may fall, as for StudentT


@kernel
class Component(SpaceKernel):
    """One component of a round law's jumps."""

    law: RoundLaw

    def _parts(self) -> tuple[Part, ...]:
        return (Part(1.0, self.law),)

    def _mirrored(self) -> SpaceKernel:
        return self

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return marginal(self.law)(y)

    def _rule(self, cuts: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
        return marginal(self.law).rule(cuts)

    def _breaks(self) -> np.ndarray:
        return _numerics.mirrored(marginal(self.law).edges)

    def _kinks(self) -> tuple[float, ...]:
        return tuple(_numerics.mirrored(np.array(self.law.kinks)).tolist())

    def _support(self, tilt: float = 0.0) -> tuple[float, float]:
        if self.law.mgf_limit and self.law.radius == math.inf:
            return super()._support(tilt)
        return -self.law.radius, self.law.radius

    def _longest(self) -> float:
        return self.law.radius

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        return self.law.cumulant(s)

    def _mgf_range(self) -> tuple[float, float]:
        return 0.0 - self.law.mgf_limit, self.law.mgf_limit

    def _cut_error(self, s: float) -> float:
        return self.law.cut_error(s)

    def _moments(self) -> tuple[float, float]:
        return 0.0, self.law.mean_square / 2

    def _width(self) -> float:
        return self.law.width


class Planar(SpaceKernel):
    """On a line, its jump is `_factor` times a jump of `_line`, plus `_shift`."""

    _format = 2
    _factor = 1.0
    _shift = 0.0
    _nested: ClassVar[str] = ""  # the argument that is a kernel

    @property
    def _line(self) -> SpaceKernel:
        raise NotImplementedError

    def _parts(self) -> tuple[Part, ...]:
        return self._line._parts()

    def _turned(self, angle: float) -> SpaceKernel:
        return self

    def _short_paths(self) -> dict[str, str]:
        """The nested kernel's arguments need no prefix, apart from `mean`, which would be ambiguous."""
        inner = getattr(self, self._nested) if self._nested else None
        paths = [*inner._paths(), *getattr(inner, "_short_paths", dict)()] if inner else []
        return {path: f"{self._nested}.{path}" for path in paths if path not in ("mean", *self._arguments())}

    def _replace(self, /, **changes: Any) -> Self:
        short = self._short_paths()
        return super()._replace(**{short.get(path, path): value for path, value in changes.items()})

    def _numbers(self) -> dict[str, float]:
        inner = getattr(self, self._nested)._numbers() if self._nested else {}
        return super()._numbers() | {path: inner[path] for path in self._short_paths() if path in inner}

    def _check_nested(self) -> None:
        if not isinstance(given := getattr(self, self._nested), SpaceKernel):
            raise ModelError(
                f"{self._name}'s {self._nested} must be a kernel of jumps, such as Laplace(1), not "
                f"{reprlib.repr(given)}. For a function of your own, use Custom(function, support)."
            )

    def _placed(self, y: Any) -> Any:
        return self._shift + self._factor * y

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return self._line._pdf((y - self._shift) / self._factor) / self._factor

    def _rule(self, cuts: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
        nodes, masses = self._line._rule((np.asarray(cuts) - self._shift) / self._factor)
        return self._placed(nodes), masses

    def _breaks(self) -> np.ndarray:
        return np.unique(self._placed(self._line._breaks()))

    def _kinks(self) -> tuple[float, ...]:
        return tuple(map(self._placed, self._line._kinks()))

    def _support(self, tilt: float = 0.0) -> tuple[float, float]:
        low, high = self._line._support(tilt * self._factor)
        return self._placed(low), self._placed(high)

    def _longest(self) -> float:
        return self._placed(self._line._longest())

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        return self._shift * s + self._line._cumulant(self._factor * s)

    def _mgf_range(self) -> tuple[float, float]:
        low, high = self._line._mgf_range()
        return low / self._factor, high / self._factor

    def _cut_error(self, s: float) -> float:
        return self._line._cut_error(self._factor * s)

    def _moments(self) -> tuple[float, float]:
        mean, variance = self._line._moments()
        return self._placed(mean), self._factor**2 * variance

    def _width(self) -> float:
        return self._factor * self._line._width()


@kernel
class Radial(Planar):
    """Jumps in the plane whose density per area, at distance r, is in proportion to `profile.pdf(r)`.

    On a line, `pdf` and `mgf` are those of the jump's x component.

    Args:
        profile: Any kernel of jumps. Only its right half is used, so one with a `mean` makes a ring.

    Examples:
        >>> disc = wc.kernels.Radial(wc.kernels.Uniform(1))
        >>> disc.pdf([0, 0.6, 1]).round(4)  # 2 sqrt(1 - x^2) / pi
        array([0.6366, 0.5093, 0.    ])
    """

    profile: Argument[SpaceKernel]
    _nested = "profile"

    def __post_init__(self) -> None:
        self._check_nested()
        if not self._formulas():
            self._line  # noqa: B018 - a bad profile is refused now, not in the middle of a run

    def _collapsed(self, arguments: dict[str, Any]) -> SpaceKernel | None:
        return only_jump(0.0) if arguments["profile"]._stays else None

    @cached_property
    def _line(self) -> SpaceKernel:
        if (self.profile._fixed_jumps()[0][:, 0] > 0).any():
            raise ModelError(
                f"Radial's profile, {self.profile!r}, has jumps of fixed lengths, which are no density. For "
                "a thin ring, use Radial(Gaussian(width, mean=radius)). For a lattice, give PointMasses its "
                "jumps as pairs (x, y), and leave out Radial."
            )
        parts = _right_halves(self.profile)
        if not parts:
            raise ModelError(
                f"Radial's profile, {self.profile!r}, is zero at every positive distance. "
                "Give it some mass to the right of 0."
            )
        if len(parts) == 1:
            return Component(_revolved(parts[0][1]))
        return Mixture([(share * Revolved(part).area, Component(_revolved(part))) for share, part in parts])


def _right_halves(profile: SpaceKernel) -> list[tuple[float, SpaceKernel]]:
    """The kernels, none of them a mixture, that make up the profile at positive distances."""
    if isinstance(profile, Mixture):
        return [(share * own, part) for share, each in profile._shares for own, part in _right_halves(each)]
    nodes, masses = profile._rule([0.0])
    return [(1.0, profile)] if masses[nodes > 0].sum() > 1e-100 else []


@lru_cache(maxsize=32)  # equal laws share their tables
def _revolved(profile: SpaceKernel) -> RoundLaw:
    if isinstance(profile, PowerLaw) and profile._dof < 1 + _FATTEST:
        raise ModelError(
            f"Radial's profile, {profile!r}, falls too slowly to be a density in the plane, where the area "
            f"grows with the distance. Use StudentT with dof of {1 + _FATTEST:g} or more. Or leave out "
            "Radial: Cauchy and StudentT serve in the plane as they are."
        )
    if getattr(profile, "mean", None) == 0:
        if isinstance(profile, Gaussian):
            return Normal(profile.sigma)
        if isinstance(profile, Laplace):
            return Matern(profile._sides[1], 1.5)
        if isinstance(profile, Polynomial):
            return Dome(profile.radius, profile._power)
        if isinstance(profile, PowerLaw):
            dof = profile._dof - 1
            return Student(profile.scale * math.sqrt(profile._dof / dof), dof)
    return Revolved(profile)


@kernel
class Distances(Planar):
    """Jumps in the plane whose length has a law from `scipy.stats`, and whose direction is uniform.

    On a line, `pdf` and `mgf` are those of the jump's x component.

    Args:
        law: The name of a continuous law with no negative values, such as "gamma" or "lognorm".
        **arguments: The law's shapes, and its `loc` and `scale`, by SciPy's names for them.

    Examples:
        >>> kernel = wc.kernels.Distances("rayleigh", scale=1)  # the length of a Gaussian jump
        >>> kernel.pdf([0, 1]).round(4)
        array([0.3989, 0.242 ])
    """

    law: str

    def __init__(self, law: str, **arguments: float | str) -> None:
        if not isinstance(law, str):
            raise ModelError(
                'Distances takes the name of a law and its arguments, as in Distances("gamma", a=2), '
                f"not {reprlib.repr(law)}. For observed distances, use from_distances."
            )
        law = law.strip().lower()
        shapes = (scipy_law(law).shapes or "").replace(",", " ").split()
        names = {name.replace("_", "").lower(): name for name in (*shapes, "loc", "scale")}
        values: dict[str, Any] = dict.fromkeys(shapes) | {"loc": 0.0, "scale": 1.0}
        for key, value in arguments.items():
            if (name := names.get(key.replace("_", "").lower())) is None:
                raise ModelError(f"The law {law} has no argument {key[:60]!r}. {hint(key, values)}")
            values[name] = (positive if name == "scale" else argument)(value, f"Distances's {name}")
        if missing := [name for name in shapes if values[name] is None]:
            raise ModelError(f"The law {law} needs {' and '.join(missing)}. See scipy.stats.{law}.")
        self.__dict__.update(values, law=law, _values=values)
        if not self._formulas():
            self._line  # noqa: B018 - bad arguments are refused now, not in the middle of a run

    @cached_property
    def _line(self) -> SpaceKernel:
        return Component(_of_distances(self))

    def _collapsed(self, arguments: dict[str, Any]) -> SpaceKernel | None:
        return None if arguments["scale"] or arguments["loc"] else only_jump(0.0)

    def _arguments(self) -> dict[str, Any]:
        return dict(self.__dict__["_values"])

    def _rebuilt(self, arguments: dict[str, Any]) -> Self:
        return type(self)(self.law, **arguments)

    def _to_dict(self) -> dict[str, Any]:
        return {"type": self._name, "law": self.law} | self._arguments()

    def _key(self) -> tuple[Any, ...]:
        return self.law, *super()._key()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Distances, **self._arguments()), (self.law,)

    def __repr__(self) -> str:
        shown = (f"{key}={value!r}" for key, value in self._arguments().items() if (key, value) != ("loc", 0))
        return f"Distances({self.law!r}, {', '.join(shown)})"


@lru_cache(maxsize=32)  # equal laws share their tables
def _of_distances(given: Distances) -> RoundLaw:
    law = OfDistances(given.law, tuple(given._arguments().items()))
    if math.isnan(law.support[0]):
        raise ModelError(f"SciPy does not allow the arguments of {given!r}. See scipy.stats.{given.law}.")
    if law.support[0] < 0:
        raise ModelError(
            f"{given!r} can be negative, but a distance cannot. Choose a law such as gamma, rayleigh, "
            "halfnorm or lognorm, with a loc of 0 or more."
        )
    if not (law.is_sound() and law.tail_power >= _FATTEST):
        raise ModelError(
            f"{given!r} cannot be integrated: its distances span too many or too few orders of magnitude, or "
            "SciPy's density is not accurate there. Choose less extreme arguments."
        )
    return law


@kernel
class Stretched(Planar):
    """The jumps of another kernel in the plane, stretched along one direction and then shifted, as by wind.

    On a line, `pdf` and `mgf` are those of the jump's x component.

    Args:
        kernel: A kernel that has a form in the plane.
        along: The factor on jumps in the direction `angle`.
        across: The factor on jumps at right angles to it.
        angle: In degrees, anticlockwise from the x axis.
        mean: The shift, (x, y).

    Examples:
        >>> wind = wc.kernels.Stretched(wc.kernels.Gaussian(1), along=2, across=1, mean=(0.5, 0))
        >>> print(wind.pdf(0.5).round(4))  # a Gaussian of sigma 2
        0.1995
    """

    kernel: Argument[SpaceKernel]
    along: NumberOrFormula
    across: NumberOrFormula
    angle: NumberOrFormula = 0.0  # type: ignore[assignment]
    mean: Argument[Sequence[float | str]] = (0.0, 0.0)  # type: ignore[assignment]
    _nested = "kernel"

    def __post_init__(self) -> None:
        self._check_nested()
        self._check("along", positive)
        self._check("across", positive)
        self._check("angle", argument)
        self._check("mean", lambda value, what: tuple(argument(v, what) for v in pair(value, what, "(x, y)")))
        if not self.kernel._formulas():
            self.kernel._parts()  # refuses a kernel that has no form in the plane

    def _collapsed(self, arguments: dict[str, Any]) -> SpaceKernel | None:
        return None if arguments["along"] or arguments["across"] else only_jump(*arguments["mean"])

    @property
    def _stretch(self) -> np.ndarray:
        cos, sin = direction(self.angle)
        if not cos * sin:  # the sum below may round
            return np.diag([self.along, self.across] if cos else [self.across, self.along])
        return self.across * np.eye(2) + (self.along - self.across) * np.outer([cos, sin], [cos, sin])

    def _fixed_jumps(self) -> tuple[np.ndarray, np.ndarray]:
        places, shares = self.kernel._fixed_jumps()
        return places @ self._stretch + self.mean, shares

    def _density(self) -> SpaceKernel | None:
        inner = self.kernel._density()
        return self if inner is self.kernel else inner and self._replace(kernel=inner)

    def _parts(self) -> tuple[Part, ...]:
        stretch = self._stretch

        def moved(part: Part) -> Part:
            (a, b), (c, d) = (stretch @ part.matrix + 0.0).tolist()
            x, y = (stretch @ part.mean + self.mean).tolist()
            return part._replace(matrix=((a, b), (c, d)), mean=(x, y))

        return tuple(map(moved, self.kernel._parts()))

    def _seen(self, angle: float) -> tuple[SpaceKernel, float, float]:
        """The component along `angle` is one of the inner kernel's, times a factor, plus a shift."""
        cos, sin = direction(angle)
        shift = cos * self.mean[0] + sin * self.mean[1]
        if self.along == self.across:
            return self.kernel._along(angle), self.along, shift
        cos, sin = direction(angle - self.angle)
        x, y = self.along * cos, self.across * sin
        return self.kernel._along(self.angle + math.degrees(math.atan2(y, x))), math.hypot(x, y), shift

    def _turned(self, angle: float) -> SpaceKernel:
        line, factor, shift = self._seen(angle)
        if line is self.kernel and self.along == self.across and self.mean == (0, 0):
            return self
        return Stretched(line, factor, factor, mean=(shift, 0.0))

    @cached_property
    def _on_line(self) -> tuple[SpaceKernel, float, float]:
        return self._seen(0.0)

    _line = property(lambda self: self._on_line[0])
    _factor = property(lambda self: self._on_line[1])
    _shift = property(lambda self: self._on_line[2])
