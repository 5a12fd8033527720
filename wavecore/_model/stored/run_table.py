"""The [run] table of a model file, with each value in the form that `simulate` takes."""

import math
from collections.abc import Mapping
from reprlib import repr as brief
from typing import Any

import numpy as np

from wavecore import _bits
from wavecore._arguments import is_formula
from wavecore._errors import ModelError
from wavecore._model import limits, walls
from wavecore._model.frozen import Frozen
from wavecore._model.place import entry
from wavecore._model.source import by_field, is_field, keyed, number, number_or_formula, table_of
from wavecore._suggest import hint

_MAP_KEYS = ("dy", "mask", "sides", "coast")
GRID_KEYS = ("x", "y", "radius", "dx", "boundary", *_MAP_KEYS)
KEYS = (*GRID_KEYS, "t_end", "initial", "method", "dt", "rtol", "history", "follow", "save", "arrival")
_SYNONYMS = {"t": "t_end", "domain": "x", "n": "dx", "frames": "save"}


def run_table(given: Any, fields: Mapping[str, Any]) -> Frozen:
    table = keyed(given, KEYS, "[run]", _SYNONYMS)
    if "x" in table and "radius" in table:
        with entry("run", "radius"):
            raise ModelError("[run] has both x, for a line, and radius, for a radial grid. Keep one.")
    if "y" in table and "follow" in table:
        with entry("run", "follow"):
            raise ModelError(
                "[run] has both y, for a map, and follow. A map has no moving window, so drop follow."
            )
    for key in ("y", *_MAP_KEYS):
        if key in table and not {"x", "y"} <= table.keys():
            with entry("run", key):
                raise ModelError(f"{key} describes a map, which needs both x and y, such as x = [0, 400].")
    for key, value in table.items():
        with entry("run", key):
            table[key] = _setting(key, value, fields)
    return Frozen(table)


def _setting(key: str, value: Any, fields: Mapping[str, Any]) -> Any:
    where = f"{key} of [run]"
    match key, value:
        case "x" | "y", [low, high]:
            low, high = _finite(low, where), _finite(high, where)
            if low >= high:
                raise ModelError(f"In {where}: the left end, {low:g}, must be below the right, {high:g}.")
            return low, high
        case "x" | "y", _:
            raise ModelError(f"In {where}: give the two ends, such as [0, 400], not {brief(value)}.")
        case "history", str() if value.strip().lower() == "rest":
            return "rest"
        case "initial" | "history", _:
            return by_field(
                key,
                value,
                lambda one, name: _state(one, f"the {key} {name}", name not in fields or "[" in name),
                fields,
            )
        case "boundary", [left, right]:
            return _wall(left, where, fields), _wall(right, where, fields)
        case "sides", [left, right, bottom, top]:
            return tuple(_wall(side, where, fields) for side in (left, right, bottom, top))
        case "sides", _:
            raise ModelError(
                f"In {where}: give four boundaries, [left, right, bottom, top], not {brief(value)}."
            )
        case "mask", _:
            return mask_of(value)
        case "boundary" | "coast", _:
            return _wall(value, where, fields)
        case "method", str():
            return value.strip().lower()
        case "method", _:
            raise ModelError(f'In {where}: give a name in quotes, such as "auto", not {brief(value)}.')
        case "follow", _:
            if not (isinstance(value, str) and is_field(value, fields)):
                raise ModelError(f"In {where}: {brief(value)} is not a field. {hint(value, fields)}")
            return value
        case "arrival", Mapping():
            return Frozen({name: _finite(level, f"the level of {name}") for name, level in value.items()})
        case "arrival", _:
            raise ModelError(f"In {where}: give names and levels, such as {{I = 0.01}}, not {brief(value)}.")
        case "save", [*times]:
            return tuple(_finite(time, where) for time in times)
    amount = _finite(value, where)
    if amount <= 0:
        raise ModelError(f"In {where}: {amount:g} is not positive. Give a number above 0.")
    if key == "save" and not amount.is_integer():
        raise ModelError(f"In {where}: give a whole number of frames, or a list of times, not {amount:g}.")
    return int(amount) if key == "save" else amount


def mask_of(value: Any) -> Any:
    """A formula, or the cells in their stored form."""
    match value:
        case str():
            return value
        case {"shape": [int(ny), int(nx)], "bits": str(bits)} if (
            min(nx, ny) > 0 and nx * ny <= limits.MASK_CELLS
        ):
            return Frozen({"shape": (ny, nx), "bits": bits})
    try:
        cells = np.asarray(value)
    except ValueError:
        cells = np.empty(0)
    if cells.ndim != 2 or not cells.size or cells.dtype.kind not in "biuf" or not (cells >= 0).all():
        raise ModelError(
            'A mask is a formula, or a file such as "land.npy" that has rows of equal length, with 1 for '
            "land and 0 for sea. It cannot hold NaN or negative numbers."
        )
    return Frozen({"shape": cells.shape, "bits": _bits.packed(cells != 0)})


def _finite(value: Any, where: str) -> float:
    amount = number(value, where)
    if not math.isfinite(amount):
        raise ModelError(f"In {where}: {amount} is not a finite number.")
    return amount


def _state(value: Any, where: str, grouped: bool = False) -> Any:
    if grouped and isinstance(value, list | tuple):  # each member may have a state of its own
        return tuple(_state(one, where) for one in value)
    if isinstance(value, str):
        return number_or_formula(value, where)
    if isinstance(value, list | tuple):
        return tuple(_finite(one, where) for one in value)
    return table_of(value, where) if isinstance(value, Mapping) or callable(value) else _finite(value, where)


def has_plain_walls(run: Mapping[str, Any]) -> bool:
    """Whether a line's boundary is one that format 1 can hold."""
    given = run.get("boundary", "noflux")
    return all(map(walls.is_plain, given if isinstance(given, tuple) else [given]))


def _of_field(value: Any, field: str, where: str) -> Any:
    if not isinstance(value, Mapping | list | tuple) and not is_formula(value):
        return _finite(value, where)
    return _frozen(walls.read_for_field(value, field))


def _frozen(wall: Any) -> Any:
    if isinstance(wall, tuple):
        return tuple(map(_frozen, wall))
    return Frozen({key: _frozen(own) for key, own in wall.items()}) if isinstance(wall, Mapping) else wall


def _wall(value: Any, where: str, fields: Mapping[str, Any]) -> Any:
    if isinstance(value, Mapping):
        return by_field("boundary", value, lambda one, name: _of_field(one, name, where), fields)
    if is_formula(value):
        word = "".join(filter(str.isalpha, value)).lower()
        return word if word in walls.KINDS else value.strip()
    return _finite(value, where)
