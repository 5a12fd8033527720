"""One point of a sweep, as a worker computes it."""

import dataclasses
import math
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from numbers import Real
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
            results = _flatten(function(changed), "")
            if all(isinstance(value, str) for value in results.values()):
                raise TypeError("the function returned no number. Return one, or a dict of them.")
        except (Exception, SystemExit) as error:
            results, failure = {}, f"{type(error).__name__}: {error}"
    return Outcome(results, r0, failure, messages[0] if messages else "")


def _r0(model: Model) -> float:
    try:
        return float(model.r0())
    except Exception:  # R0 only annotates the point, and many models have none
        return math.nan


def _flatten(result: Any, name: str) -> dict[str, float | str]:
    """Each number and string in a result, by name. Nested names are joined by underscores."""
    if isinstance(result, str):
        return {name or "value": str(result)}
    if isinstance(result, Real | np.bool_):
        return {name or "value": float(result)}
    if dataclasses.is_dataclass(result):
        parts = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    elif hasattr(result, "_asdict"):
        parts = result._asdict()
    elif isinstance(result, Mapping):
        parts = dict(result)
    elif getattr(result, "shape", None) == ():
        return _flatten(math.nan if np.ma.is_masked(result) else result.item(), name)
    elif isinstance(result, tuple | list) or (isinstance(result, np.ndarray) and not name):
        parts, name = {str(k): part for k, part in enumerate(result)}, name or "value"
    else:
        return {}
    flat: dict[str, float | str] = {}
    for key, part in parts.items():
        if not str(key).startswith("_"):
            label = str(key).replace("/", "_per_")  # netCDF reads a slash as a group
            for inner, value in _flatten(part, f"{name}_{label}" if name else label).items():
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
