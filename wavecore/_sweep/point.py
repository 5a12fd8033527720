"""One point of a sweep, as a worker computes it."""

from __future__ import annotations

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
    doubt: str = ""


def evaluate(function: Callable[[Model], Any], model: Model, changes: dict[str, Any], caller: int) -> Outcome:
    """`caller` is the id of the process that asked."""
    r0, failure = math.nan, ""
    results: dict[str, float | str] = {}
    with one_thread(), _doubts(caller) as doubts:
        try:
            changed = model.replace(**changes)
            r0 = _r0(changed)
            doubts.clear()
            results = _flatten(function(changed), "")
            if all(isinstance(value, str) for value in results.values()):
                raise TypeError("the function returned no number. Return one, or a dict of them.")
        except Exception as error:
            results, failure = {}, f"{type(error).__name__}: {error}"
    return Outcome(results, r0, failure, doubts[0] if doubts else "")


def _r0(model: Model) -> float:
    try:
        return float(model.r0())
    except Exception:  # R0 only annotates the point, and many models have none
        return math.nan


def _flatten(result: Any, name: str) -> dict[str, float | str]:
    """Each number and word in a result, by name. Nested names are joined by underscores."""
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
def _doubts(caller: int) -> Iterator[list[str]]:
    """Collect the AccuracyWarnings that a worker process would print where nobody looks."""
    doubts: list[str] = []
    # Warning filters are shared by all threads, so only a process that is ours may change them.
    if os.getpid() == caller or threading.current_thread() is not threading.main_thread():
        yield doubts
        return
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
            if issubclass(category, AccuracyWarning):
                doubts.append(str(message))
            else:
                show(message, category, *details, **more)

        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = note
        yield doubts


def one_thread() -> AbstractContextManager[Any]:
    """The executor decides how many cores are busy, so each point takes one."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
