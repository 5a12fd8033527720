"""States that are given for whole groups, written out for each member."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._model.functions import Table
from wavecore._model.groups import labels, tables, values
from wavecore._model.groups.layout import Axis, Groups
from wavecore._model.groups.names import stem
from wavecore._model.parse import Parser
from wavecore._model.system import System


def by_member(system: System, given: Any, what: str, shape: tuple[int, ...] | None = None) -> Any:
    """A mapping from fields to values, with a key for each member. `shape` is the grid's, if that is known.

    Anything else, and any unknown key, is left for the caller to judge.
    """
    groups = system.groups
    if not groups or not isinstance(given, Mapping):
        return given
    found = {}
    for key in tables.widest_first(groups, given, what):
        value, (members, axes) = given[key], groups.select(key)
        if not axes or stem(key) not in system.totals:
            found[key if axes else members[0]] = value
        elif isinstance(value, Mapping):  # from labels to values, and it need not list them all
            parts = {values.labelled(key, label): one for label, one in value.items()}
            found |= by_member(system, parts, what, shape)
        else:
            each = _each(system, key, value, axes[0], f"{what}[{key!r}]", shape)
            found |= zip(members, each, strict=True)
    return found


def _each(system: System, key: str, value: Any, axis: Axis, where: str, shape: Any) -> list[Any]:
    count = axis.size
    if isinstance(value, str):
        system.formulas(key, value, where)  # so that a mistake is shown in the text as it was typed
        if not _gives_several(system, value):
            return [value] * count
        whole = f"({value}\n)" if "#" in value else f"({value})"
        return [f"{whole}[{k}:{k + 1}][0]" for k in range(count)]  # a slice is never taken for a label
    if callable(value) and not isinstance(value, Table):
        return [_Row(value, k, count) for k in range(count)]
    if not values.is_listed(value):
        return [value] * count
    value, side = _members_first(system.groups, value, axis)
    try:
        own = np.shape(value)
    except ValueError:  # each member has a value of its own kind
        own = (len(value), -1)
    if own == shape == (count,) and count > 1 and not _names_its_rows(system.groups, value, side):
        raise ModelError(
            f"{where} has {count} values, which may be one for each member or one for each node. Give them "
            f"in the shape ({count}, 1) for members, or (1, {count}) for nodes."
        )
    rank = 1 if shape is None else len(shape)
    if len(value) == count and (own != shape or len(own) == 1):
        order = labels.order_of(system.groups, axis, side, where)[0]
        rows = list(value if isinstance(value, list | tuple) else np.asanyarray(value))
        return [_plain(rows[k]) for k in order]
    if len(own) == rank and (shape is None or own == shape):
        return [value] * count
    if len(own) == rank + 1 and own[0] == 1:
        return [np.asanyarray(value)[0]] * count
    nodes = "nodes" if shape is None else ", ".join(map(str, shape))
    raise ModelError(
        f"{where} has the shape {own}, but there are {count} members. Give one number, one for each member, "
        f"one for each node, or an array of the shape ({count}, {nodes})."
    )


def _gives_several(system: System, text: str) -> bool:
    try:
        Parser(system.scope).parse(text, "a formula")
    except ModelError:
        return True
    return False


def _members_first(groups: Groups, value: Any, axis: Axis) -> tuple[Any, labels.Side]:
    """An array whose labels show the members on a later axis, with that one moved to the front."""
    sides = labels.sides_of(value, 1)
    k = next((k for k, side in enumerate(sides) if axis.name in labels.told(groups, side)), 0)
    return np.moveaxis(np.asarray(value), k, 0) if k else value, sides[k]


def _names_its_rows(groups: Groups, value: Any, side: labels.Side) -> bool:
    rows = value.index if hasattr(value, "iloc") else value
    return bool(labels.told(groups, side)) or any(isinstance(one, str) or callable(one) for one in rows)


def _plain(row: Any) -> Any:
    """An array of one number stands for that number."""
    return np.ravel(row)[0] if values.is_listed(row) and np.size(row) == 1 else row


@dataclass(frozen=True)
class _Row:
    """One member's part of a function, which may give the same to all, or a row to each."""

    function: Callable[..., Any]
    index: int
    count: int

    def __call__(self, *places: Any) -> Any:
        found, shape = self.function(*places), np.broadcast_shapes(*map(np.shape, places))
        if not values.is_listed(found) or len(found) != self.count:
            return found
        rank = 1 + max(map(np.ndim, found))
        for_members = rank > len(shape) or (rank == 1 and shape[-1:] != (self.count,))
        return _plain(found[self.index]) if for_members else found
