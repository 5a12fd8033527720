"""Functions that a user supplies: interpolated data, and compiled code."""

import ctypes
import re
from functools import cached_property
from typing import Any, NoReturn, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wavecore._arguments import refuse_dates
from wavecore._errors import ModelError
from wavecore._model import cfuncs
from wavecore._model.frozen import Frozen

MOST_ARGUMENTS = 4
_SIGNATURE = re.compile(r"double\((double(?:,double)*)(,void\*)?\)")


class Table:
    """A function that interpolates data, for a model's `functions`.

    Between points it is a shape-preserving cubic, which stays between the two neighbouring values. Beyond
    the ends it keeps the end values.

    Args:
        x: Two or more different points, in any order.
        values: The function's value at each point.

    Examples:
        >>> season = wc.Table([0, 10, 20], [1, 3, 1])
        >>> model = wc.Model({"u": "laplace(u) + r(t)*u*(1 - u)"}, functions={"r": season})
        >>> season.values
        array([1., 3., 1.])
    """

    _arity = 1

    def __init__(self, x: ArrayLike, values: ArrayLike) -> None:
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
            raise ModelError(f"A Table has x = {self._x[gaps.argmin()]:g} twice. Keep one value for each x.")
        if not (gaps.max() < 1e100 and np.abs(heights).max() < 1e100 and cubic.max() < 1e250):
            raise ModelError("A Table's numbers are too extreme to interpolate. Change their units.")

    @property
    def x(self) -> NDArray[np.float64]:
        """The points, rising."""
        return self._x

    @property
    def values(self) -> NDArray[np.float64]:
        """The value at each point."""
        return self._values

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
        inside = np.clip(np.asarray(x, dtype=float), self._x[0], self._x[-1])
        # Round-off in the cubic must not turn a zero negative, nor blur the value beyond the end.
        smooth = np.clip(self._spline(inside), self._values.min(), self._values.max())
        return np.where(inside == self._x[-1], self._values[-1], smooth)[()]

    def _slope(self, x: ArrayLike) -> Any:
        x = np.asarray(x, dtype=float)
        slope = self._spline(np.clip(x, self._x[0], self._x[-1]), 1)
        return np.where((x < self._x[0]) | (x >= self._x[-1]), 0.0, slope)[()]

    def _pieces(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return self._x, np.ascontiguousarray(self._spline.c[::-1].T)

    def _to_dict(self) -> dict[str, Any]:
        return {"x": self._x.tolist(), "values": self._values.tolist()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and np.array_equal([self._x, self._values], [other._x, other._values])

    def __hash__(self) -> int:
        return hash(len(self._x))

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self._x, self._values)

    def __repr__(self) -> str:
        return f"Table({len(self._x)} points from {self._x[0]:g} to {self._x[-1]:g})"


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
