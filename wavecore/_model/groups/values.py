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
from wavecore._model.groups import labels, names
from wavecore._model.groups.labels import Labelled, Side, sides_of
from wavecore._model.groups.layout import Axes, Axis, Groups, Mismatch, label_text, shape_of


def is_listed(value: Any) -> bool:
    """Whether it holds several values, in an order."""
    return isinstance(value, list | tuple | range | KeysView) or len(getattr(value, "shape", ())) > 0


def labelled(key: str, label: Any) -> str:
    """The key of the member of `key` that has this label."""
    return f"{names.stem(key)}[{label_text(label) if isinstance(label, Real) else names.quoted(str(label))}]"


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
    own = tuple(_label(each, name) for each in given)
    (label, count), *_ = Counter(map(labels.plain, own)).most_common(1)
    if count > 1:
        raise ModelError(f"The group {name} has the label {label!r} twice. Give each member its own.")
    return own


def _label(given: Any, group: str) -> Any:
    if hasattr(given, "closed_left"):  # an interval, as pandas.cut makes
        given = str(given)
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
        # A shorter vector may go with a slice, which only the formulas can show.
        short = len(shape) == 1 and any(0 < size < groups.axis(group).size for group in groups.declared)
        if not (fitting or short):
            raise fits_no_group(groups, shape, where)
        axes.append(Axis(fitting[0] if len(fitting) == 1 else f"{name}#{k}", size))
    if len(axes) > 2:
        raise ModelError(f"In {where}: {key} names {len(axes)} groups. A parameter has two at most.")
    return tuple(axes)


def fits_no_group(groups: Groups, shape: tuple[int, ...], where: str) -> ModelError:
    found = f"a list of {shape[0]:,}" if len(shape) == 1 else f"an array of the shape {shape}"
    return ModelError(
        f"In {where}: {found} is not a number, and fits no group: {groups.sizes()}. Give one real "
        "number, or one for each member of a group."
    )


def _rows(value: Any, where: str) -> tuple[list[list[Any]], list[Side]]:
    """A matrix and its sides. Rows with labels of their own are put in the order of the first."""
    items, sides = _items(value), sides_of(value, 2)
    (first, *own), rows = [sides_of(row, 1)[0] for row in items], list(map(_items, items))
    for k, (given, _) in enumerate(own, 1):
        if given != first.labels:
            if not (given and first.labels and {*given} == {*first.labels} and len({*given}) == len(given)):
                raise ModelError(f"In {where}: rows 0 and {k} have different labels. Label all rows alike.")
            rows[k] = [rows[k][given.index(label)] for label in first.labels]
    return rows, [sides[0], first] if first.labels else sides


def in_order(groups: Groups, value: Any, axes: Axes, where: str) -> tuple[list[Any], list[str]]:
    """A flat list with an item for each member, and for each axis the group that its labels tell, or ":"."""
    shape = shape_given(value, where)
    if not shape:
        return [value] * math.prod(shape_of(axes)), [":"] * len(axes)
    if len(shape) == len(axes) == 2 and sorted(shape) == sorted(shape_of(axes)):
        rows, sides = _rows(value, where)
        columns = list(map(list, zip(*rows, strict=True)))
        if labels.is_transposed(groups, axes, sides):
            rows, columns, sides, shape = columns, rows, sides[::-1], shape[::-1]
    if shape != shape_of(axes):
        given = f"are {shape[0]:,} values" if len(shape) == 1 else f"is the shape {shape}"
        wanted = groups.describe(axes[0]) if len(axes) == 1 else f"the shape {shape_of(axes)}"
        raise ModelError(f"In {where}: there {given}, but it takes {wanted if axes else 'one number'}.")
    if len(axes) == 1:
        found, items = [labels.order_of(groups, axes[0], sides_of(value, 1)[0], where)], _items(value)
        entries = [items[k] for k in found[0][0]]
    else:
        symmetric = sides[1].labels in (None, sides[0].labels) and _are_equal(rows, columns)
        found = labels.matrix_orders(groups, axes, sides, value, symmetric, where)
        entries = [rows[i][j] for i in found[0][0] for j in found[1][0]]
    return entries, [fitting[0] if len(fitting) == 1 else ":" for _, fitting in found]


def _are_equal(one: list[list[Any]], other: list[list[Any]]) -> bool:
    return all(isinstance(entry, Real) for row in one for entry in row) and one == other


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
