"""Identifies a sweep by its function, model and values, so that only the same sweep is resumed."""

import hashlib
import inspect
import json
import re
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from pathlib import Path
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from wavecore import _files
from wavecore._errors import ModelError, warn
from wavecore._facade import Model

# The attributes that identify a stored sweep. Each is JSON text.
PARTS = ("function", "model", "values", "digests")
# Stored sweeps hold digests of classes under the names that release 0.1.0 printed for them.
_RELEASED_MODULES = {
    "_errors": "AccuracyWarning ConvergenceError ModelError NoWaveError SimulationError WavecoreError",
    "_facade": "Model",
    "_grid": "Grid",
    "_model.functions": "Table",
    "_plan.convolution.public": "Convolution",
    "_run.simulation": "Simulation",
    "_run.solution": "Solution",
    "kernels._data": "Custom Mixture Tabulated",
    "kernels._space": "Biweight Bump Epanechnikov Gaussian Laplace Triangular Uniform",
    "kernels._tails": "Cauchy ExponentialPower StudentT",
    "kernels._time": "CustomDelay Diffusing GammaDelay UniformDelay",
}


def identity_of(function: Any, model: Model, axes: Mapping[str, list[Any]]) -> dict[str, str]:
    bound = []
    while isinstance(function, partial):
        bound.append((function.args, function.keywords))
        function = function.func
    name = getattr(function, "__qualname__", None) or _stable_repr(function)
    digests: dict[str, Any] = {"function": _digest((name, bound)), "values": _digest(list(axes.items()))}
    body, owner = _body(function)
    # wavecore's own functions are known by name alone, since their code changes between releases.
    if isinstance(body, FunctionType) and (body.__module__ or "").partition(".")[0] != "wavecore":
        digests["code"] = {_python_tag(): _digest((body.__code__, body.__defaults__, body.__kwdefaults__))}
        digests["variables"] = {key: _digest(value) for key, value in _variables(body, owner)}
    labels = {swept: _labels(axis) for swept, axis in axes.items()}
    shown = name + "".join(
        f" with {_stable_repr(args):.200} {_stable_repr(keywords):.200}" for args, keywords in bound
    )
    parts = (shown, model._to_dict(), labels, digests)
    return {key: json.dumps(part, default=float) for key, part in zip(PARTS, parts, strict=True)}


def check_is_same(stored: Mapping[str, str], asked: Mapping[str, str], path: Path) -> None:
    old, new = json.loads(stored["digests"]), json.loads(asked["digests"])
    old_code, new_code = old.get("code", {}), new.get("code", {})
    other_python = bool(old_code and new_code and _python_tag() not in old_code)
    same = {
        "function": old["function"] == new["function"] and (old_code == new_code or other_python),
        "model": stored["model"] == asked["model"] or _in_current_form(stored["model"]) == asked["model"],
        "values": old["values"] == new["values"],
    }
    cure = f"another path, or {_files.REPLACE} to start again."
    if other := [part for part in same if not same[part]]:
        raise ModelError(f"{path} holds a different sweep: not the same {' or '.join(other)}. Choose {cure}")
    before = old.get("variables", {})
    changed = [
        name for name, digest in new.get("variables", {}).items() if before.get(name, digest) != digest
    ]
    # Only warn, since the results may be the same: the variable might just count calls.
    if changed or other_python:
        change = f"another value of {', '.join(changed)}" if changed else "another version of Python"
        warn(f"The points in {path} were computed with {change}. If the function now differs, choose {cure}")


def _in_current_form(model: str) -> str:
    """A stored model's JSON, as this release would write it."""
    return json.dumps(Model._from_dict(json.loads(model))._to_dict(), default=float)


def _python_tag() -> str:
    """The Python implementation and version. Bytecode can be compared only if they match."""
    return sys.implementation.cache_tag


def _body(function: Any) -> tuple[Any, Any]:
    """The plain function beneath any decorators, and the object that it is bound to, if any."""
    function = inspect.unwrap(function)
    if isinstance(function, MethodType):
        return function.__func__, function.__self__
    return (function, None) if isinstance(function, FunctionType) else (type(function).__call__, function)


def _variables(function: FunctionType, owner: Any) -> Iterator[tuple[str, Any]]:
    """The numbers and strings that the function reads from globals, closures or its own object."""
    scope = {f"self.{name}": value for name, value in getattr(owner, "__dict__", {}).items()}
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        scope |= {name: function.__globals__.get(name) for name in code.co_names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            scope[name] = cell.cell_contents
    return (
        (name, value)
        for name, value in scope.items()
        if isinstance(value, Real | str) and not isinstance(value, bool)
    )


def _labels(axis: list[Any]) -> list[Any]:
    if all(isinstance(value, Real) for value in axis):
        return [float(value) for value in axis]
    # Different values may print the same, as tabulated kernels do, so repeats are numbered.
    labels, seen = [], Counter[str]()
    for value in axis:
        label = value if isinstance(value, str) else _stable_repr(value)
        seen[label] += 1
        labels.append(f"{label} #{seen[label]}" if seen[label] > 1 else label)
    return labels


def _stable_repr(value: Any) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()[:12]


def _plain(value: Any) -> Any:
    """A value as JSON data that is the same in every process, with no array cut short."""
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _plain(value.co_consts)]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return [value.shape, hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return sorted(([str(key), _plain(item)] for key, item in value.items()), key=lambda pair: pair[0])
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(_plain(item)) for item in value)
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if hasattr(type(value), "_to_dict"):
        return _plain(value._to_dict())
    if isinstance(value, int | float) and abs(value) < 2**53:
        return float(value)
    if isinstance(value, type) and value.__module__.partition(".")[0] == "wavecore":
        for module, names in _RELEASED_MODULES.items():
            if value.__name__ in names.split():
                return f"<class 'wavecore.{module}.{value.__name__}'>"
    return value if isinstance(value, str) else _stable_repr(value)
