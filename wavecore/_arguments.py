"""Reading the numbers that users give to kernels and grids."""

import math
import re
import reprlib
from datetime import date, timedelta
from numbers import Integral
from typing import Any

import numpy as np

from wavecore._errors import ModelError

# A comma before exactly three digits may separate thousands, so it is not read as a decimal comma.
_NUMERAL = re.compile(r"[+-]?(\d+(\.\d*|,(?!\d{3}$)\d+)?|\.\d+)([eE][+-]?\d+)?")


def number(value: Any, what: str, *, infinite: bool = False) -> float:
    """A real number, which may be quoted."""
    given = value
    if not isinstance(value, float | int):
        refuse_dates(value, what)
    if isinstance(value, str):
        text = value.strip().replace("−", "-")
        value = text.replace(",", ".") if _NUMERAL.fullmatch(text) else None
    try:
        if isinstance(value, bool | bytes | np.bool_) or np.iscomplexobj(value) or np.ndim(value):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} must be a number, not {reprlib.repr(given)}.") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise ModelError(f"{what} must be a finite number, not {result}.")
    return result + 0.0


def is_formula(value: Any) -> bool:
    return isinstance(value, str) and not _NUMERAL.fullmatch(value.strip().replace("−", "-"))


def argument(value: Any, what: str, *, infinite: bool = False) -> Any:
    """A number, or a formula that a model will resolve."""
    return value if is_formula(value) and value.strip() else number(value, what, infinite=infinite)


def positive(value: Any, what: str) -> Any:
    value = argument(value, what)
    if isinstance(value, str):
        return value
    if value <= 0:
        raise ModelError(f"{what} must be positive, not {value:g}.")
    if not 1e-100 <= value <= 1e100:
        raise ModelError(f"{what} is {value:g}. Choose units that put it between 1e-100 and 1e100.")
    return value


def non_negative(value: Any, what: str) -> Any:
    value = argument(value, what)
    if not isinstance(value, str) and value < 0:
        raise ModelError(f"{what} must be zero or more, not {value:g}.")
    return value


def is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def pair(value: Any, what: str, form: str) -> tuple[Any, Any]:
    if not is_sequence(value) or len(value) != 2:
        raise ModelError(f"{what} must be a pair {form}, not {reprlib.repr(value)}.")
    return value[0], value[1]


def refuse_dates(values: Any, what: str) -> None:
    """NumPy would turn dates and spans of time into counts of some tiny unit."""
    try:
        first = next(np.asarray(values).flat, None)
    except ValueError:  # a ragged list, which the caller refuses
        return
    if isinstance(first, np.datetime64 | np.timedelta64 | date | timedelta):
        span = "values" if isinstance(first, np.timedelta64 | timedelta) else "(values - start)"
        raise ModelError(
            f"{what} holds dates or spans of time, and the model's unit of time is unknown. Convert them to "
            f'numbers, as with {span} / np.timedelta64(1, "D") for days.'
        )


def column(values: Any, what: str) -> np.ndarray:
    """A private, read-only copy of a list of finite numbers."""
    refuse_dates(values, what)
    if np.ma.is_masked(values):
        raise ModelError(f"{what} has masked entries. Remove or fill them.")
    try:
        array = np.array(values)
    except ValueError:
        array = np.array(None)
    if array.ndim != 1:
        raise ModelError(f"{what} must be one list of numbers, not {reprlib.repr(values)}.")
    if array.dtype.kind not in "biuf":
        array = np.array([number(value, f"Each entry of {what}") for value in array.tolist()])
    array = array.astype(float) + 0.0
    bad = np.flatnonzero(~np.isfinite(array))
    if bad.size:
        raise ModelError(f"{what} has {array[bad[0]]} at index {bad[0]}. Remove or fill that entry.")
    array.flags.writeable = False
    return array


def thread_count(threads: Any) -> int:
    """0 leaves the choice to OpenMP."""
    if threads is not None and (
        isinstance(threads, bool) or not isinstance(threads, Integral) or int(threads) < 1
    ):
        raise ModelError(f"threads must be a whole number, 1 or more, or None; not {threads!r}.")
    return 0 if threads is None else min(int(threads), 1024)
