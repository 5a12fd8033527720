"""What all kernels share: their arguments, and everything that follows from a density."""

from __future__ import annotations

import dataclasses
import math
import reprlib
from collections.abc import Callable, Iterator
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar, Union, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from wavecore._errors import ModelError
from wavecore._suggest import hint
from wavecore.kernels import _numerics
from wavecore.kernels._plane import Part

K = TypeVar("K")
LOG_OVERFLOW = 710  # exp overflows above this
_MOST_BINS = 2048  # for the mgf by quadrature
_RANGE_PER_BIN = 6  # how far s*y may vary across a bin, for its Gauss rule to be exact to round-off

if TYPE_CHECKING:

    class Argument(Generic[K]):
        """Given as a K, but stored in a checked form: a formula, for one, ends as a number."""

        def __get__(self, kernel: object, owner: object) -> Any: ...
        def __set__(self, kernel: object, value: K) -> None: ...

else:
    Argument = Union  # At run time, Argument[K] is K itself.

NumberOrFormula: TypeAlias = Argument[float | str]


def two_terms(in_space: bool = True) -> str:
    """The cure for a kernel with a negative part."""
    terms = "a*conv(J1, u) - b*conv(J2, u)" if in_space else "a*delay(u, K1) - b*delay(u, K2)"
    return f"If a negative part is meant, give it a kernel of its own, and write two terms: {terms}."


@dataclass_transform(frozen_default=True)
def kernel(cls: type[K]) -> type[K]:
    return dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)


class Kernel:
    """The base of all kernels, for annotations and `isinstance`. It is not meant to be subclassed.

    A kernel is an immutable probability density. Its arguments are its attributes.

    Examples:
        >>> kernel = wc.kernels.Gaussian(2)
        >>> isinstance(kernel, wc.kernels.Kernel), kernel.sigma
        (True, 2.0)
    """

    def pdf(self, y: ArrayLike) -> float | np.ndarray:
        """Evaluate the normalised density.

        Args:
            y: A jump or a delay, or an array of them.

        Returns:
            The density at each `y`.

        Examples:
            >>> wc.kernels.Uniform(2).pdf([0, 3])
            array([0.25, 0.  ])
        """
        points = self._points(y, "pdf")
        if np.iscomplexobj(points):
            raise ModelError(f"{self._name}.pdf takes real numbers, not complex ones.")
        with np.errstate(all="ignore"):
            values = np.where(np.isfinite(points), self._pdf(points), np.where(np.isnan(points), np.nan, 0))
        return values[()]

    def mgf(self, s: ArrayLike) -> complex | np.ndarray:
        """Evaluate the moment generating function, E[exp(sY)].

        Args:
            s: A real or complex number, or an array of them.

        Returns:
            The value at each `s`. It is infinite where the integral diverges.

        Examples:
            >>> wc.kernels.Laplace(1).mgf([0, 0.5, 1]).round(4)
            array([1.    , 1.3333,    inf])
        """
        points = self._points(s, "mgf")
        flat = points.ravel()
        low, high = self._mgf_range()
        inside = ((flat.real > low) & (flat.real < high) | (flat.real == 0)) & np.isfinite(flat)
        result = np.where(np.isnan(flat), flat, np.inf)
        if inside.any():
            with np.errstate(all="ignore"):
                value = self._cumulant(flat[inside])
                result[inside] = np.where(value.real > LOG_OVERFLOW, np.inf, np.exp(value))
        return result.reshape(points.shape)[()]

    def _points(self, values: ArrayLike, method: str) -> np.ndarray:
        if self._formulas():
            raise ModelError(
                f"{self!r} has formulas, so it has no {method} yet. "
                "Give it numbers, or take it from `model.kernels`."
            )
        try:
            return np.asarray(values, complex if np.iscomplexobj(values) else float)
        except (TypeError, ValueError):
            raise ModelError(f"{self._name}.{method} takes numbers, not {reprlib.repr(values)}.") from None

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        """log(mgf), on a flat array inside the range."""
        raise NotImplementedError

    def _mgf_range(self) -> tuple[float, float]:
        """The open range of real s where the mgf is finite. It is (0, 0) for fat tails."""
        return -math.inf, math.inf

    def _moments(self) -> tuple[float, float]:
        """The mean and the variance."""
        raise NotImplementedError

    def _width(self) -> float:
        """A finite scale, even where there is no variance."""
        return math.sqrt(self._moments()[1])

    def __post_init__(self) -> None:
        """Check the arguments, and store each in its standard form."""

    def _check(self, name: str, read: Callable[[Any, str], Any]) -> None:
        object.__setattr__(self, name, read(getattr(self, name), f"{self._name}'s {name}"))

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # type: ignore[attr-defined]

    def _formulas(self) -> tuple[str, ...]:
        """Every argument that is still a formula, those of nested kernels included."""
        return self._formula_texts

    @cached_property
    def _formula_texts(self) -> tuple[str, ...]:
        def texts(value: Any) -> Iterator[str]:
            if isinstance(value, str):
                yield value
            elif isinstance(value, Kernel):
                yield from value._formulas()
            elif isinstance(value, tuple):
                for item in value:
                    yield from texts(item)

        return tuple(texts(tuple(self._arguments().values())))

    def _resolved(self, number: Callable[[str], float]) -> Any:
        """The kernel with a number for each formula."""

        def resolve(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(resolve, value))
            if isinstance(value, Kernel):
                return value._resolved(number)
            return number(value) if isinstance(value, str) else value

        if not self._formulas():
            return self
        arguments = {name: resolve(value) for name, value in self._arguments().items()}
        return self._collapsed(arguments) or self._rebuilt(arguments)

    def _collapsed(self, arguments: dict[str, Any]) -> Kernel | None:
        """The one fixed jump that is left, if these arguments give it no width."""
        return None

    def _tabulated(self, resolved: Self) -> Self:
        """A copy that a file can hold: it keeps formulas, but has `resolved`'s tables for functions."""

        def swap(value: Any, known: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(swap, value, known))
            return value._tabulated(known) if isinstance(value, Kernel) else value

        if not self._formulas() or type(resolved) is not type(self):
            return self
        known = resolved._arguments()
        return self._rebuilt({name: swap(value, known[name]) for name, value in self._arguments().items()})

    def _replace(self, /, **changes: Any) -> Self:
        """A copy with other arguments. A dotted name, such as "delay.mean", reaches a nested kernel."""
        arguments = self._arguments()
        nested: dict[str, dict[str, Any]] = {}
        for path, value in changes.items():
            name, _, inner = path.partition(".")
            if name in arguments and not inner:
                arguments[name] = value
            else:
                nested.setdefault(name, {})[inner] = value
        for name, inner_changes in nested.items():
            if not isinstance(arguments.get(name), Kernel):
                path = f"{name}.{next(iter(inner_changes))}".rstrip(".")
                raise ModelError(f"{self._name} has no argument {path!r}. {hint(path, self._paths())}")
            arguments[name] = arguments[name]._replace(**inner_changes)
        return self._rebuilt(arguments)

    def _rebuilt(self, arguments: dict[str, Any]) -> Self:
        return type(self)(**arguments)

    def _paths(self) -> Iterator[str]:
        for name, value in self._arguments().items():
            yield name
            if isinstance(value, Kernel):
                yield from (f"{name}.{inner}" for inner in value._paths())

    def _numbers(self) -> dict[str, float]:
        """Each argument that is one number, under every name by which `_replace` reaches it."""
        values = {path: attrgetter(path)(self) for path in self._paths()}
        return {path: value for path, value in values.items() if isinstance(value, float)}

    def _to_dict(self) -> dict[str, Any]:
        """JSON-safe data from which `kernel_from_dict` makes an equal kernel."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return list(map(plain, value))
            if isinstance(value, np.ndarray):
                return value.tolist()
            return value._to_dict() if isinstance(value, Kernel) else value

        return {"type": self._name} | {name: plain(value) for name, value in self._arguments().items()}

    @property
    def _format(self) -> int:
        """The oldest format of model file that can hold it."""
        return 1

    def _key(self) -> tuple[Any, ...]:
        return tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in self._arguments().values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((self._name, self._key()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._arguments().values())

    def __repr__(self) -> str:
        shown = (
            f"{name}=<{len(value)} values>" if isinstance(value, np.ndarray) else f"{name}={value!r}"
            for name, value in self._arguments().items()
            if not (name == "mean" and value in (0, (0, 0)))
        )
        return f"{self._name}({', '.join(shown)})"


class Density(Kernel):
    """A kernel of one variable. Given `_pdf` and `_breaks`, the rest can be had by quadrature."""

    def _breaks(self) -> np.ndarray:
        """The rising edges of panels that cover all the mass. One Gauss rule resolves each panel."""
        raise NotImplementedError

    def _kinks(self) -> tuple[float, ...]:
        """Where the density is not smooth, edges included."""
        return ()

    def _rule(self, cuts: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
        """Quadrature nodes, rising, and their masses, for any function that is smooth between `cuts`."""
        breaks = self._breaks()
        nodes, weights = _numerics.panel_rule(np.union1d(breaks, np.clip(cuts, breaks[0], breaks[-1])))
        return nodes.ravel(), (weights * self.pdf(nodes)).ravel()

    def _moments(self) -> tuple[float, float]:
        nodes, masses = self._rule()
        mean = float(masses @ nodes)
        return mean, float(masses @ (nodes - mean) ** 2)

    def _support(self, tilt: float = 0.0) -> tuple[float, float]:
        """Where the kernel may be cut off without harm to a field that falls like exp(-tilt |x|)."""
        breaks = self._breaks()
        nodes, masses = self._rule()

        def negligible_panels(sign: int) -> int:
            with np.errstate(divide="ignore"):
                powers = np.log(masses) + sign * abs(tilt) * nodes
            tilted = np.exp(powers - powers.max())
            negligible = (np.cumsum(masses[::-sign]) < 1e-30) & (np.cumsum(tilted[::-sign]) < 1e-13)
            return int(negligible.sum()) // _numerics.ORDER

        return float(breaks[negligible_panels(-1)]), float(breaks[-1 - negligible_panels(1)])

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        breaks = self._breaks()
        needed = np.abs(s) * (breaks[-1] - breaks[0]) / _RANGE_PER_BIN
        bins = 2 ** np.ceil(np.log2(np.clip(needed, 1, _MOST_BINS))).astype(int)
        value = np.empty_like(s)
        for count in np.unique(bins):
            nodes, weights = self._exponential_rule(int(count))
            chosen = np.flatnonzero(bins == count)
            if count == _MOST_BINS and not np.iscomplexobj(s):
                value[chosen] = _numerics.steep_log_mean_exp(weights, nodes, s[chosen])
                continue
            for part in np.array_split(chosen, 1 + len(chosen) * len(nodes) // 2**18):
                value[part] = _numerics.log_mean_exp(weights, s[part, None] * nodes)
        return value

    def _exponential_rule(self, bins: int) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights for E[exp(sY)]. Their number depends on `bins`, not on the density's kinks."""
        rules = self.__dict__.setdefault("_exponential_rules", {})
        if bins not in rules:
            low, high = self._breaks()[[0, -1]]
            edges = np.linspace(low, high, bins + 1)
            if bins < _MOST_BINS:
                moments = _numerics.legendre_moments(*self._rule(edges), edges, _numerics.ORDER)
                nodes = _numerics.panel_rule(edges)[0].ravel()
                weights = (moments @ _numerics.to_legendre(_numerics.ORDER).T).ravel()
            else:  # Bins may be too wide for exp(sy), so keep the weights positive, and refine at the ends.
                near = (edges[1] - low) * _numerics.halvings(30)
                nodes, weights = self._rule(np.concatenate([edges, low + near, high - near]))
            rules[bins] = nodes[weights != 0], weights[weights != 0] / weights.sum()
        return rules[bins]


class SpaceKernel(Density):
    """The density of a jump."""

    def _cut_error(self, s: float) -> float:
        """The relative error of mgf(s), or of its range, that comes from a tail that was cut."""
        return 0.0

    def _fixed_jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The jumps that have a mass of their own, as rows of (x, y), and those masses."""
        return np.empty((0, 2)), np.empty(0)

    def _density(self) -> SpaceKernel | None:
        """The law of the other jumps, if there are any."""
        return self

    @cached_property
    def _stays(self) -> bool:
        """Whether every jump is 0."""
        return self._density() is None and not self._fixed_jumps()[0].any()

    def _parts(self) -> tuple[Part, ...]:
        """The law of the jump in the plane."""
        raise ModelError(
            f"{self!r} is a kernel on a line, and has no form in the plane. "
            f"Write Radial({self._name}(...)) for a density per area that has this shape along each ray, "
            "and Stretched(...) to add a direction."
        )

    def _along(self, angle: float) -> SpaceKernel:
        """The kernel on a line that gives the jump's component along `angle`, in degrees."""
        return self if angle % 360 == 0 else self._turned(angle % 360)

    def _turned(self, angle: float) -> SpaceKernel:
        """`_along`, for an angle between 0 and 360. At 180 it needs no form in the plane."""
        if angle != 180:
            self._parts()
        return self._mirrored()

    def _longest(self) -> float:
        """The longest jump to the right."""
        return math.inf

    def _log_pdf(self, y: np.ndarray) -> np.ndarray:
        """A family with a formula for this knows its tail beyond the place where the density underflows."""
        return np.log(self._pdf(y))

    def _log_slope(self, distance: np.ndarray) -> np.ndarray:
        """log(-pdf'), to the right of 0. Only a family whose round twin has no closed form needs it."""
        raise NotImplementedError

    def _mirrored(self) -> SpaceKernel:
        raise NotImplementedError


class TimeKernel(Density):
    """The density of a delay. Like `Diffusing`, it has a wait and a diffusivity."""

    _diffusivity = 0.0

    @property
    def _wait(self) -> Self:
        return self

    @property
    def _is_long(self) -> bool:
        """Whether its tail may be so long that a history must hold the distant past coarsely."""
        return False

    def _typical(self) -> float:
        """The mean, unless rare long delays carry that far above most."""
        return self._typical_delay

    @cached_property
    def _typical_delay(self) -> float:
        if not self._is_long:
            return self._moments()[0]
        nodes, masses = self._rule()
        return min(self._moments()[0], 4 * float(nodes[np.searchsorted(np.cumsum(masses), 0.5)]))
