"""Groups, vectors and matrices as users give them: counts, lists, arrays and pandas objects."""

import math
from collections import Counter
from collections.abc import Callable, KeysView, Mapping, Sequence
from numbers import Integral, Real
from reprlib import repr as brief
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._model import limits
from wavecore._model.groups import names
from wavecore._model.groups.layout import Axes, Axis, Groups, Mismatch, label_text, shape_of
from wavecore._suggest import hint
from wavecore._text_files import SIGNS


def is_listed(value: Any) -> bool:
    """Whether it holds several values, in an order."""
    return isinstance(value, list | tuple | range | KeysView) or len(getattr(value, "shape", ())) > 0


def declared_group(given: Any, name: str) -> int | tuple[Any, ...]:
    """A group's size, or its labels."""
    counted = isinstance(given, Integral) and not isinstance(given, bool)
    if not (counted or is_listed(given)) or (size := int(given) if counted else len(given)) < 1:
        raise ModelError(
            f'The group {name} is {brief(given)}. Give its size, or labels such as ["young", "old"].'
        )
    if size > limits.FIELDS:
        raise ModelError(
            f"The group {name} has {size:,} members, which is over the limit of {limits.FIELDS}."
        )
    if counted:
        return size
    labels = tuple(_label(each, name) for each in given)
    (label, count), *_ = Counter(_plain(label_text(each)) for each in labels).most_common(1)
    if count > 1:
        raise ModelError(f"The group {name} has the label {label!r} twice. Give each member its own.")
    return labels


def _label(given: Any, group: str) -> Any:
    if (
        isinstance(given, int | float | np.integer | np.floating)
        and not isinstance(given, bool)
        and -(2**53) < given < 2**53
    ):
        return int(given) if isinstance(given, Integral) else float(given)
    if not (isinstance(given, str) and given.strip() and given.isprintable()):
        raise ModelError(f"The group {group} has the label {brief(given)}. Give a line of text, or a number.")
    if len(given) > limits.NAME_LENGTH:
        raise ModelError(f"The label {brief(given)} is over the limit of {limits.NAME_LENGTH} letters.")
    return str(given)


class Labelled:
    """Rows of numbers, with the labels of each axis that has some. Data files give these."""

    def __init__(self, values: Any, labels: Sequence[Sequence[Any] | None]) -> None:
        self.values, self.labels, self.shape = values, labels, np.shape(values)


def labels_of(value: Any, rank: int) -> list[Sequence[Any] | None]:
    if isinstance(value, Labelled):
        return list(value.labels)
    if isinstance(value, Mapping):
        return [list(value), *[None] * (rank - 1)]
    if hasattr(value, "dims") and hasattr(value, "indexes"):  # xarray
        return [list(value.indexes[dim]) if dim in value.indexes else None for dim in value.dims]
    return [*map(list, value.axes)] if hasattr(value, "iloc") else [None] * rank


def _items(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.values())
    plain = value.values if isinstance(value, Labelled) else value
    if np.ma.is_masked(plain):
        return list(np.ma.filled(plain.astype(float), np.nan))
    if not hasattr(plain, "shape"):
        return list(plain)
    array = np.asarray(plain)
    return list(array.astype(float) if array.dtype == bool else array)  # a mask, such as ages > 65


def _row_shape(row: Any) -> tuple[int, ...]:
    return (
        (len(row),) if isinstance(row, list | tuple | range | Mapping) else tuple(getattr(row, "shape", ()))
    )


def shape_given(value: Any, where: str) -> tuple[int, ...]:
    """Of a number, a vector or a matrix. Nothing is copied, so that a huge one is refused at once."""
    if hasattr(value, "shape"):
        shape = tuple(value.shape)
    elif is_listed(value) or isinstance(value, Mapping):
        shape = (len(value),)
        if len(value) <= limits.FIELDS:
            inner = [_row_shape(row) for row in _items(value)]
            if odd := [k for k, row in enumerate(inner) if row != inner[0]]:
                first, other = (
                    f"{row[0]} numbers" if row else "one number" for row in (inner[0], inner[odd[0]])
                )
                raise ModelError(
                    f"In {where}: row 0 has {first}, but row {odd[0]} has {other}. Give rows of equal length."
                )
            shape += inner[0] if inner else ()
    else:
        return ()
    if len(shape) > 2:
        raise ModelError(f"In {where}: the shape is {shape}. Give a number, a vector or a matrix.")
    return shape


def axes_for(groups: Groups, key: str, shape: tuple[int, ...], where: str) -> Axes:
    """Those of a parameter: as its key names them, or else as its shape tells."""
    name, parts = names.split(key)
    axes = []
    for k, part in enumerate(parts or [":"] * len(shape)):
        if part != ":":
            try:
                axes.append(groups.axis(part))
            except Mismatch as fault:
                raise ModelError(f"In {where}: {fault}") from None
            continue
        size = shape[k] if k < len(shape) else 0
        fitting = groups.candidates(Axis("#", size))
        if not fitting:
            found = f"a list of {size:,}" if len(shape) == 1 else f"an array of the shape {shape}"
            raise ModelError(
                f"In {where}: {found} is not a number, and fits no group: {groups.sizes()}. Give one real "
                "number, or one for each member of a group."
            )
        axes.append(Axis(fitting[0] if len(fitting) == 1 else f"{name}#{k}", size))
    if len(axes) > 2:
        raise ModelError(f"In {where}: {key} names {len(axes)} groups. A parameter has two at most.")
    return tuple(axes)


def _plain(label: str) -> str:
    """As the reader of tables gives it, with any dash as a hyphen."""
    return label.translate(SIGNS).strip()


def order_of(groups: Groups, axis: Axis, labels: Sequence[Any], where: str) -> tuple[list[int], list[str]]:
    """Where each member is among these labels, and the groups that have them in that order."""
    given = [label_text(each) if isinstance(each, Real) else str(each) for each in labels]
    given = list(map(_plain, given))
    orders = {}
    for group in groups.candidates(axis):
        own = list(map(_plain, groups.labels(group)))
        if sorted(own) == sorted(given):
            orders[group] = [given.index(label) for label in own]
    counted = [group for group in groups.candidates(axis) if isinstance(groups.declared[group], int)]
    if not orders and given == list(map(str, range(axis.size))):  # how pandas marks rows that have no labels
        return list(range(axis.size)), []
    if not orders and (counted or not groups.candidates(axis)):  # there are no labels to disagree with
        return list(range(axis.size)), counted
    if not orders:
        group = max(groups.candidates(axis), key=lambda each: len({*groups.labels(each)} & {*given}))
        own = list(map(_plain, groups.labels(group)))
        if strange := [label for label in given if label not in own]:
            raise ModelError(
                f"In {where}: {strange[0][:100]!r} is no member of {group}. {hint(strange[0], own)}"
            )
        missing = next(label for label in own if label not in given)
        raise ModelError(f"In {where}: {missing!r} of {group} is missing. Give each member once.")
    if len(set(map(tuple, orders.values()))) > 1:
        raise ModelError(
            f"In {where}: these labels fit both {' and '.join(orders)}. Name the group in the parameter's "
            f'key, as in "a[{next(iter(orders))}]".'
        )
    return next(iter(orders.values())), list(orders)


def in_order(groups: Groups, value: Any, axes: Axes, where: str) -> tuple[list[Any], list[str]]:
    """A flat list with an item for each member, and for each axis the group that its labels tell, or ":"."""
    shape = shape_given(value, where)
    if not shape:
        return [value] * math.prod(shape_of(axes)), [":"] * len(axes)
    if shape != shape_of(axes):
        found = f"are {shape[0]:,} values" if len(shape) == 1 else f"is the shape {shape}"
        wanted = groups.describe(axes[0]) if len(axes) == 1 else f"the shape {shape_of(axes)}"
        raise ModelError(f"In {where}: there {found}, but it takes {wanted if axes else 'one number'}.")
    orders: list[Sequence[int]] = []
    told = []
    given = labels_of(value, len(axes))
    for axis, labels in zip(axes, given, strict=True):
        order, fitting = (range(axis.size), []) if labels is None else order_of(groups, axis, labels, where)
        orders.append(order)
        told.append(fitting[0] if len(fitting) == 1 else ":")
    if len(axes) > 1 and axes[0] == axes[1] and given[0] and given[1] and {*given[0]} == {*given[1]}:
        # Even where the group has no labels, the columns must be in the order of the rows.
        orders[1] = (
            [given[1].index(given[0][k]) for k in orders[0]] if len({*given[0]}) == shape[0] else orders[1]
        )
    items = _items(value)
    rows = [items[k] for k in orders[0]]
    if len(axes) > 1:  # a row may have labels of its own
        listed = [in_order(groups, row, axes[1:], where)[0] for row in rows]
        rows = [row[k] for row in listed for k in orders[1]]
    return rows, told


def nested(entries: Sequence[Any], axes: Axes) -> Any:
    """Flat entries as a source holds them: one value, a tuple, or a tuple of rows."""
    if len(axes) < 2:
        return tuple(entries) if axes else entries[0]
    width = axes[1].size
    return tuple(tuple(entries[start : start + width]) for start in range(0, len(entries), width))


def flat(value: Any) -> list[Any]:
    if not isinstance(value, tuple):
        return [value]
    return [entry for row in value for entry in (row if isinstance(row, tuple) else [row])]


def parameter(groups: Groups, key: str, value: Any, number: Callable[[Any, str], float]) -> tuple[str, Any]:
    """A parameter's key and numbers. The key gains a group that only the value's labels tell."""
    where = f"the parameter {key}"
    if not groups and key == names.stem(key) and not is_listed(value):
        return key, number(value, where)
    axes = axes_for(groups, key, shape_given(value, where), where)
    entries, told = in_order(groups, value, axes, where)
    name = names.stem(key)
    if any("#" in axis.name and group != ":" for axis, group in zip(axes, told, strict=True)):
        parts = [group if "#" in axis.name else axis.name for axis, group in zip(axes, told, strict=True)]
        key = f"{name}[{','.join(parts)}]"
    places = np.ndindex(shape_of(axes))
    wheres = (f"the parameter {name}{list(place) if axes else ''}" for place in places)
    return key, nested(list(map(number, entries, wheres)), axes)
