"""Functions that a user supplies: interpolated data, and compiled code."""

import ctypes
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, NoReturn, Protocol, TypeAlias, cast, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wavecore._arguments import number, refuse_dates
from wavecore._errors import ModelError
from wavecore._graph import tables
from wavecore._model import cfuncs
from wavecore._model.frozen import Frozen

MOST_ARGUMENTS = 4
_SIGNATURE = re.compile(r"double\((double(?:,double)*)(,void\*)?\)")
_SAME = 1e-9  # of a table's period or range: two ends that are closer differ only by rounding

Kind: TypeAlias = Literal["cubic", "linear", "step"]


class Table:
    """A function that interpolates data, for a model's `functions`.

    Between two points it stays between their values. Beyond the ends it keeps the end values, unless it has a
    period.

    Args:
        x: Two or more different points, in any order.
        values: The function's value at each point.
        kind: "cubic" for a smooth, shape-preserving curve, "linear" for straight lines, or "step" to hold
            each value until the next point.
        period: The length after which the table repeats. Its points must lie within one period.

    Examples:
        >>> season = wc.Table([0, 10, 20], [1, 3, 1])
        >>> model = wc.Model({"u": "laplace(u) + r(t)*u*(1 - u)"}, functions={"r": season})
        >>> season.values
        array([1., 3., 1.])
        >>> wc.Table([0, 5], [1, 0.2], kind="step", period=7)([4, 5, 7])
        array([1. , 0.2, 1. ])
    """

    _arity = 1
    _OPTIONS = ("kind", "period")

    def __init__(
        self, x: ArrayLike, values: ArrayLike, kind: Kind = "cubic", period: float | None = None
    ) -> None:
        self._kind = _kind(kind)
        points, heights = _column(x, "x"), _column(values, "values")
        if len(points) != len(heights):
            raise ModelError(f"A Table needs one value for each x, not {len(heights)} for {len(points)}.")
        if len(points) < 2:
            raise ModelError("A Table needs at least two points. For a constant, use a parameter.")
        order = np.argsort(points, kind="stable")
        self._x, self._values = points[order], heights[order]
        self._x.flags.writeable = self._values.flags.writeable = False
        with np.errstate(all="ignore"):
            gaps = np.diff(self._x)
            cubic = np.abs(np.diff(self._values)) / gaps / gaps / gaps
        if not gaps.all():
            raise ModelError(
                f"A Table has x = {self._x[gaps.argmin()]:g} twice. Keep one value for each x. For jumps, "
                'give kind="step", which holds each value until the next point.'
            )
        if not (gaps.max() < 1e100 and np.abs(heights).max() < 1e100 and cubic.max() < 1e250):
            raise ModelError("A Table's numbers are too extreme to interpolate. Change their units.")
        self._period = None if period is None else _period(period, self._x)
        self._parts  # noqa: B018 - numbers that are too extreme for a part are refused now

    @property
    def x(self) -> NDArray[np.float64]:
        """The points, rising."""
        return self._x

    @property
    def values(self) -> NDArray[np.float64]:
        """The value at each point."""
        return self._values

    @property
    def kind(self) -> Kind:
        """What it does between the points: "cubic", "linear" or "step"."""
        return self._kind

    @property
    def period(self) -> float | None:
        """The length after which it repeats, or None."""
        return self._period

    @property
    def _options(self) -> dict[str, Any]:
        """Those that are not the defaults."""
        given = {"kind": self._kind, "period": self._period}
        return {name: value for name, value in given.items() if value not in ("cubic", None)}

    @property
    def _form(self) -> tables.Form:
        start = 0.0 if self._period is None else float(self._x[0])
        return tables.Form(self._kind == "step", self._period, start)

    @cached_property
    def _parts(self) -> dict[str, "Table"]:
        """The plain tables that stand for it in the graph, if it repeats or holds steps."""
        x, values, period = self._x, self._values, self._period
        if self._kind == "step":
            x = x if period is None else x[0] + (x - x[0])  # rounded as its argument is
            # The index begins and ends between whole numbers, so that it crosses each one that it meets.
            numbers = np.r_[0.5, np.arange(1, len(x)), len(x) - 0.5]
            points = np.r_[x, x[-1] + (x[-1] - x[-2])]
            return {
                tables.INDEX: Table(points, numbers, "linear"),
                tables.POINT: Table(numbers, points, "linear"),
                tables.HELD: Table(np.arange(len(x)), values, "linear"),
            }
        if period is None:
            return {}
        if x[-1] - x[0] > period * (1 - _SAME):  # the last point is the first again
            if abs(values[-1] - values[0]) > _SAME * np.ptp(values):
                return {tables.ONCE: Table(x, values, self._kind)}  # it jumps back, as a sawtooth does
            x, values = x[:-1], values[:-1]
        # Points of the periods on each side give the cubic its slopes at the seam.
        around = slice(len(x) - 1, 2 * len(x) + 2)
        x = np.add.outer(period * np.arange(-1, 3), x).ravel()
        return {tables.ONCE: Table(x[around], np.tile(values, 4)[around], self._kind)}

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        with np.errstate(all="ignore"):
            return PchipInterpolator(self._x, self._values)

    def __call__(self, x: ArrayLike) -> float | np.ndarray:
        """Evaluate the function.

        Args:
            x: A number or an array.

        Returns:
            The value at each `x`.

        Examples:
            >>> wc.Table([0, 10], [1, 3])([-5, 5, 15])
            array([1., 2., 3.])
        """
        at = np.asarray(x, dtype=float)
        if self._period is not None:
            with np.errstate(invalid="ignore"):
                at = self._x[0] + np.mod(at - self._x[0], self._period)
        if self._kind == "step":
            passed = np.searchsorted(self._parts[tables.INDEX].x[1:-1], at, "right")
            return np.where(np.isnan(at), np.nan, self._values[passed])[()]
        if self._period is not None:
            return self._parts[tables.ONCE](at)
        if self._kind == "linear":
            return np.interp(at, self._x, self._values)
        inside = np.clip(at, self._x[0], self._x[-1])
        # Round-off in the cubic must not turn a zero negative, nor blur the value beyond the end.
        smooth = np.clip(self._spline(inside), self._values.min(), self._values.max())
        return np.where(inside == self._x[-1], self._values[-1], smooth)[()]

    def _slope(self, x: ArrayLike) -> Any:
        """Of a table that has no parts. At a corner it is the slope to the right."""
        x = np.asarray(x, dtype=float)
        if self._kind == "linear":
            slope = self._pieces()[1][np.searchsorted(self._x, x, "right") - 1, 1]
        else:
            slope = self._spline(np.clip(x, self._x[0], self._x[-1]), 1)
        return np.where((x < self._x[0]) | (x >= self._x[-1]), 0.0, slope)[()]

    def _pieces(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For the core: the breaks, and a cubic between each two."""
        assert not self._parts
        if self._kind == "cubic":
            return self._x, np.ascontiguousarray(self._spline.c[::-1].T)
        # A last flat piece makes the value at and beyond the end exact.
        coefficients = np.zeros((len(self._x), 4))
        coefficients[:, 0], coefficients[:-1, 1] = self._values, np.diff(self._values) / np.diff(self._x)
        return np.r_[self._x, self._x[-1] + np.ptp(self._x)], coefficients

    def _to_dict(self) -> dict[str, Any]:
        return self._options | {"x": self._x.tolist(), "values": self._values.tolist()}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Table)
            and self._options == other._options
            and np.array_equal([self._x, self._values], [other._x, other._values])
        )

    def __hash__(self) -> int:
        return hash(len(self._x))

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self._x, self._values, *((self._kind, self._period) if self._options else ()))

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"Table({len(self._x)} points from {self._x[0]:g} to {self._x[-1]:g}{options})"


def _kind(given: object) -> Kind:
    word = given.strip().lower() if isinstance(given, str) else None
    if word not in get_args(Kind):
        raise ModelError(
            f'A Table\'s kind is "cubic", "linear" or "step", not {given!r:.60}. A "step" holds each value '
            "until the next point."
        )
    return cast(Kind, word)


def _period(given: object, x: NDArray[np.float64]) -> float:
    period = number(given, "A Table's period")
    if not x[-1] - x[0] <= period * (1 + _SAME):
        raise ModelError(
            f"A Table's period is {period:g}, but its points run from {x[0]:g} to {x[-1]:g}. Give a period "
            f"of {x[-1] - x[0]:g} or more, or keep the points of one period."
        )
    return period


def _column(data: ArrayLike, name: str) -> NDArray[np.float64]:
    refuse_dates(data, f"A Table's {name}")
    try:
        if np.iscomplexobj(data):
            raise TypeError
        column: NDArray[np.float64] = np.ma.filled(np.ma.array(data, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"A Table's {name} must be real numbers.") from None
    if column.ndim != 1:
        raise ModelError(f"A Table's {name} must be one list of numbers, not of shape {column.shape}.")
    if not np.isfinite(column).all():
        index = np.isfinite(column).argmin()
        raise ModelError(
            f"A Table's {name}[{index}] is {column[index]}. Give finite numbers, or drop that row."
        )
    return column


class _NumbaFunction(Protocol):
    @property
    def ctypes(self) -> object: ...


# A `scipy.LowLevelCallable` is a tuple. Naming SciPy's or Numba's own class would import the library.
Function: TypeAlias = Table | _NumbaFunction | tuple[object, ...]


class Compiled:
    """A C function `double f(double, ...)`, perhaps with a last `void *`. Holding `source` keeps it alive."""

    def __init__(self, source: Any, name: str) -> None:
        from scipy import LowLevelCallable

        self._source, self._name = source, name
        self._packed: bytes | None = None
        pointer = getattr(source, "ctypes", source)  # a Numba cfunc
        try:
            callback = source if isinstance(source, LowLevelCallable) else LowLevelCallable(pointer)
        except (ValueError, TypeError, AttributeError):
            raise ModelError(
                f"The function {name!r} must be a wc.Table, a scipy.LowLevelCallable or a Numba cfunc, not "
                f"{type(source).__name__}. Write a formula in `define`, or sample it into a wc.Table."
            ) from None
        match = _SIGNATURE.fullmatch(callback.signature.replace(" ", ""))
        if not match or match[1].count("double") > MOST_ARGUMENTS:
            raise ModelError(
                f"The function {name!r} has the signature '{callback.signature}'. It must be "
                f"'double (double)', with up to {MOST_ARGUMENTS} doubles and an optional last 'void *'."
            )
        capsule = tuple.__getitem__(callback, 0)  # SciPy's uniform form of every kind of callback
        self._arity = match[1].count("double")
        self._address: int = _capsule("GetPointer", ctypes.c_char_p)(capsule, callback.signature.encode())
        self._user_data: int | None = (_capsule("GetContext")(capsule) or 0) if match[2] else None

    def __call__(self, *args: ArrayLike) -> Any:
        extra = [] if self._user_data is None else [self._user_data]
        kinds = [ctypes.c_double] * self._arity + [ctypes.c_void_p] * len(extra)
        function = ctypes.CFUNCTYPE(ctypes.c_double, *kinds)(self._address)
        with np.errstate(all="ignore"):
            return np.vectorize(lambda *point: function(*point, *extra), otypes=[float])(*args)[()]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Compiled) and self._source is other._source

    def __hash__(self) -> int:
        return hash(self._address)

    def _to_dict(self) -> dict[str, Any]:
        return {"compiled": self._arity}

    def __deepcopy__(self, memo: Any) -> "Compiled":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if cfuncs.is_cfunc(self._source):
            self._packed = self._packed or cfuncs.pack(self._source, self._name)
            return _recompile, (self._packed, self._arity, self._user_data is not None, self._name)
        raise ModelError(
            f"The compiled function {self._name!r} is an address in this process, so the model cannot be "
            "pickled. Use a Numba cfunc or a wc.Table, or build the model in each process."
        )

    def __repr__(self) -> str:
        return f"compiled function of {self._arity} argument{'s' * (self._arity > 1)}"


class Missing:
    """Stands for a compiled function in a stored model, so that all that does not call it still works."""

    def __init__(self, name: str, arity: Any) -> None:
        if arity not in range(1, MOST_ARGUMENTS + 1):
            raise ModelError(f"`compiled` is the number of arguments of {name}, from 1 to {MOST_ARGUMENTS}.")
        self._name, self._arity = name, int(arity)

    def __call__(self, *args: ArrayLike) -> NoReturn:
        raise ModelError(
            f"The function {self._name!r} is compiled code, which no file holds. Pass it again from Python: "
            f"functions={{{self._name!r}: ...}} to resume a run, or {self._name}=... to load_model."
        )

    _address = _user_data = property(__call__)

    def _to_dict(self) -> dict[str, Any]:
        return {"compiled": self._arity}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Missing) and self._arity == other._arity

    def __hash__(self) -> int:
        return self._arity

    def __repr__(self) -> str:
        return "compiled function, not supplied"


def _recompile(function: Any, arity: int, user_data: bool, name: str) -> Compiled:
    """`function` comes from `cfuncs.pack`. In a pickle of release 0.1.0 it is the bare Python function."""
    from numba import cfunc, types

    if isinstance(function, bytes):
        compiled = Compiled(cfuncs.unpack(function, name), name)
        compiled._packed = function
        return compiled
    signature = types.float64(*[types.float64] * arity, *[types.voidptr] * user_data)
    return Compiled(cfunc(signature)(function), name)


def _capsule(action: str, *more: Any) -> Any:
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, *more)
    return prototype((f"PyCapsule_{action}", ctypes.pythonapi))


class _Slope:
    """A partial derivative, by finite differences at the step where successive estimates agree best."""

    _STEPS = 4.0 ** np.arange(10, -20, -1)

    def __init__(self, function: Any, index: int) -> None:
        self._function, self._index = function, index

    def __call__(self, *args: ArrayLike) -> Any:
        point = [arg[..., None] for arg in np.broadcast_arrays(*(np.asarray(arg, float) for arg in args))]
        centre = point[self._index]

        def at(shift: Any) -> Any:
            return self._function(*point[: self._index], centre + shift, *point[self._index + 1 :])

        with np.errstate(all="ignore"):
            here = at(0.0)
            # Forward differences give the slope as the argument rises, and never sample a negative density.
            steps = np.maximum(np.abs(centre), 1e-3) * self._STEPS
            rises = [at(k * steps) - here for k in (1, 2, 3, 4)]
            slopes = (48 * rises[0] - 36 * rises[1] + 16 * rises[2] - 3 * rises[3]) / (12 * steps)
            size = np.abs(slopes) + np.abs(rises[3]) / steps
            noise = 1e-15 * (np.abs(here) + np.abs(centre * slopes)) / steps
            gaps = np.abs(np.diff(slopes))
            doubt = (gaps[..., :-1] + gaps[..., 1:] + noise[..., 1:-1]) / size[..., 1:-1]
            # No change at all is a flat function, unless the step is so small that it is lost in round-off.
            doubt = np.where(size[..., 1:-1] == 0, 1e-16 / steps[..., 1:-1], np.nan_to_num(doubt, nan=np.inf))
        return np.take_along_axis(slopes, 1 + doubt.argmin(axis=-1)[..., None], axis=-1)[..., 0][()]


class Functions(Frozen):
    """Also answers to "f'0", the graph's name for the derivative of f by its first argument."""

    def __missing__(self, key: str) -> Any:
        name, mark, index = key.rpartition("'")
        if not mark:
            raise KeyError(key)
        function = self[name]
        return function._slope if isinstance(function, Table) else _Slope(function, int(index))


def as_function(value: Any, name: str) -> Table | Compiled | Missing:
    return value if isinstance(value, Table | Compiled | Missing) else Compiled(value, name)


def forms_of(functions: Mapping[str, Any]) -> dict[str, tables.Form]:
    """Of the tables that repeat or hold steps."""
    return {name: one._form for name, one in functions.items() if isinstance(one, Table) and one._parts}


def with_parts(functions: Mapping[str, Any]) -> Functions:
    """The functions, with the parts by which the graph calls those tables."""
    parts = {
        name + suffix: part for name in forms_of(functions) for suffix, part in functions[name]._parts.items()
    }
    return Functions({**functions, **parts})
