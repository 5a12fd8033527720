"""Kernels from the tables of a model file or a stored run."""

import inspect
import re
import reprlib
from collections.abc import Mapping
from typing import Any

from wavecore import kernels
from wavecore._arguments import is_sequence
from wavecore._errors import ModelError
from wavecore._suggest import hint
from wavecore.kernels._base import Kernel

_MOST_NESTING = 16
_TYPES = [name for name in kernels.__all__ if name != "Kernel"]


def kernel_from_dict(data: Any, depth: int = 0) -> Kernel:
    """Reads `{"type": "Gaussian", "sigma": 1}`, whatever the case of its names. Kernels may nest."""
    if isinstance(data, Kernel):
        return data
    if depth > _MOST_NESTING:
        raise ModelError(f"Kernels are nested more than {_MOST_NESTING} deep. List the parts in one Mixture.")
    example = 'such as { type = "Gaussian", sigma = 1 }'
    if not isinstance(data, Mapping):
        raise ModelError(f"A kernel must be a table, {example}, not {reprlib.repr(data)}.")
    arguments = {_normal_name(key): value for key, value in data.items()}
    if len(arguments) < len(data):
        raise ModelError(f"A kernel has the same key twice, among {reprlib.repr(list(data))}. Keep one.")
    if "type" not in arguments:
        raise ModelError(f"A kernel needs a type, {example}, but its keys are {reprlib.repr(list(data))}.")
    given = arguments.pop("type")
    name = next((name for name in _TYPES if _normal_name(name) == _normal_name(given)), None)
    if name is None:
        raise ModelError(f"There is no kernel of type {reprlib.repr(given)}. {hint(given, _TYPES)}")
    make = getattr(kernels, name)
    expected = dict(inspect.signature(make).parameters)
    takes_any = expected.pop("arguments", None)  # Distances, whose law says which there are
    for key in arguments:
        if key not in expected and not takes_any:
            raise ModelError(f"{name} has no argument {reprlib.repr(key)}. {hint(key, expected)}")
    missing = [
        key for key, about in expected.items() if about.default is about.empty and key not in arguments
    ]
    if missing:
        raise ModelError(f"{name} needs {' and '.join(missing)}. Add {missing[0]} = ... to its table.")
    for key in "delay", "profile", "kernel":
        if isinstance(arguments.get(key), Mapping):
            arguments[key] = kernel_from_dict(arguments[key], depth + 1)
    if is_sequence(arguments.get("components")):
        arguments["components"] = [_component(entry, depth + 1) for entry in arguments["components"]]
    return make(**arguments)


def _component(entry: Any, depth: int) -> Any:
    """A part of a Mixture: [weight, {...}], {weight, kernel = {...}}, or a kernel's table plus `weight`."""
    if isinstance(entry, Mapping):
        rest = {_normal_name(key): value for key, value in entry.items()}
        if "weight" not in rest:
            raise ModelError(
                f"Each part of a Mixture needs a weight, but one has only {reprlib.repr(list(rest))}."
            )
        weight = rest.pop("weight")
        entry = weight, rest["kernel"] if list(rest) == ["kernel"] else rest
    if is_sequence(entry) and len(entry) == 2 and isinstance(entry[1], Mapping):
        return entry[0], kernel_from_dict(entry[1], depth)
    return entry


def _normal_name(name: Any) -> str:
    return re.sub(r"[\s_-]", "", name).lower() if isinstance(name, str) else reprlib.repr(name)
