"""One point of a sweep, as a worker computes it."""

import dataclasses
import math
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from datetime import date, timedelta
from decimal import Decimal
from numbers import Complex, Number, Real
from typing import Any, NamedTuple

import numpy as np

from wavecore._errors import AccuracyWarning
from wavecore._facade import Model
from wavecore._store.formats import unused


class Outcome(NamedTuple):
    results: dict[str, float | str]
    r0: float = math.nan
    failure: str = ""
    doubt: str = ""  # the first accuracy warning; stored journals use this name


def evaluate(function: Callable[[Model], Any], model: Model, changes: dict[str, Any], caller: int) -> Outcome:
    """Run `function` on the changed model. `caller` is the id of the process that runs the sweep."""
    r0, failure = math.nan, ""
    results: dict[str, float | str] = {}
    with one_thread(), _caught_warnings(caller) as messages:
        try:
            changed = model.replace(**changes)
            r0 = _r0(changed)
            messages.clear()
            left_out: list[str] = []
            results = _flatten(function(changed), "", left_out)
            note = f"Only real numbers and text are kept, not {', '.join(left_out)}." if left_out else ""
            if all(isinstance(value, str) for value in results.values()):
                raise TypeError(
                    f"the function returned no number. Return one, or a dict of them. {note}".strip()
                )
            if note:
                messages[:1] = [" ".join([*messages[:1], note])]
        except (Exception, SystemExit) as error:
            results, failure = {}, _reason(error)
    return Outcome(results, r0, failure, messages[0] if messages else "")


def _reason(error: BaseException) -> str:
    try:
        return f"{type(error).__name__}: {error}"
    except (Exception, SystemExit):  # its __str__ is the user's code too
        return f"{type(error).__name__}: (its message could not be made)"


def _r0(model: Model) -> float:
    try:
        return float(model.r0())
    except Exception:  # R0 only annotates the point, and many models have none
        return math.nan


def _flatten(result: Any, name: str, left_out: list[str]) -> dict[str, float | str]:
    """Each real number and string in a result, by name. Nested names are joined by underscores.

    Adds to `left_out` what the user may expect to find, and will not.
    """
    parts: Iterable[tuple[Any, Any]]
    if isinstance(result, str):
        return {name or "value": str(result)}
    if isinstance(result, Real | Decimal | np.bool_):
        return {name or "value": float(result)}
    if isinstance(result, Complex) and result.imag == 0:
        return {name or "value": float(result.real)}
    is_series = getattr(result, "ndim", None) == 1 and hasattr(result, "items")
    if dataclasses.is_dataclass(result):
        parts = ((field.name, getattr(result, field.name)) for field in dataclasses.fields(result))
    elif is_series and not all(isinstance(label, str) for label in result.keys()):  # noqa: SIM118
        if name:
            return {}  # it is an array, with numbers for labels
        parts, name = result.items(), "value"
    elif is_series:
        parts = result.items()
    elif hasattr(result, "_asdict"):
        parts = result._asdict().items()
    elif isinstance(result, Mapping):
        parts = result.items()
    elif getattr(result, "shape", None) == () and not isinstance(result, Complex):
        return _flatten(math.nan if np.ma.is_masked(result) else result.item(), name, left_out)
    elif isinstance(result, tuple | list) or (isinstance(result, np.ndarray) and not name):
        parts, name = enumerate(result), name or "value"
    else:
        # Arrays, models and runs travel with many a result, and nobody takes them for one number.
        if isinstance(result, Number | date | timedelta):
            left_out.append(f"{name or 'value'} ({type(result).__name__})")
        return {}
    flat: dict[str, float | str] = {}
    for key, part in parts:
        if not str(key).startswith("_"):
            label = str(key).replace("/", "_per_")  # netCDF reads a slash as a group
            for inner, value in _flatten(part, f"{name}_{label}" if name else label, left_out).items():
                flat[unused(inner, flat)] = value
    return flat


@contextmanager
def _caught_warnings(caller: int) -> Iterator[list[str]]:
    """Collect AccuracyWarnings in a worker process, where the user would not see them printed."""
    messages: list[str] = []
    # Warning filters are shared by all threads, so change them only in a worker's main thread.
    if os.getpid() == caller or threading.current_thread() is not threading.main_thread():
        yield messages
        return
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
            if issubclass(category, AccuracyWarning):
                messages.append(str(message))
            else:
                show(message, category, *details, **more)

        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = note
        yield messages


def one_thread() -> AbstractContextManager[Any]:
    """The executor decides how many cores are busy, so each point is held to one thread."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
