"""Matches the labels of a vector or a matrix to a group's, and finds which way round a matrix lies."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from wavecore._errors import ModelError
from wavecore._model.groups.layout import Axes, Axis, Groups, label_text
from wavecore._suggest import hint
from wavecore._text_files import SIGNS


class Labelled:
    """Rows of numbers, with the labels of each axis that has some. Data files give these."""

    def __init__(self, values: Any, labels: Sequence[Sequence[Any] | None]) -> None:
        self.values, self.labels, self.shape = values, labels, np.shape(values)


class Side(NamedTuple):
    """What a value says of one of its axes."""

    labels: list[str] | None
    name: Any = None  # that of an xarray dimension, or of a pandas index


def plain(label: Any) -> str:
    """As the reader of tables gives it, with any dash as a hyphen."""
    return (label_text(label) if isinstance(label, Real) else str(label)).translate(SIGNS).strip()


def sides_of(value: Any, rank: int) -> list[Side]:
    given: list[tuple[Any, Any]] = [(None, None)] * rank
    if isinstance(value, Labelled):
        given = [(labels, None) for labels in value.labels]
    elif isinstance(value, Mapping):
        given[0] = value, None
    elif _is_xarray(value):
        given = [(value.indexes.get(dim), dim) for dim in value.dims]
    elif hasattr(value, "iloc"):
        given = [(index, index.name) for index in value.axes]
    return [Side(None if labels is None else list(map(plain, labels)), name) for labels, name in given]


def _is_xarray(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "indexes")


def _own(groups: Groups, group: str) -> list[str]:
    return list(map(plain, groups.labels(group)))


def _is_counter(groups: Groups, labels: list[str]) -> bool:
    """Whether these only count the rows or the columns, as pandas and R do where there are no labels."""

    def counts(prefix: str, first: int) -> bool:
        return labels == [f"{prefix}{k + first}" for k in range(len(labels))]

    named = [group for group, given in groups.declared.items() if not isinstance(given, int)]
    known = {label for group in named for label in _own(groups, group)}
    return counts("", 0) or (known.isdisjoint(labels) and any(counts(each, 1) for each in ("", "V", "X")))


def told(groups: Groups, side: Side) -> list[str]:
    """The groups that an axis says it may run along: by its labels, or else by its name."""
    found = []
    if side.labels and not _is_counter(groups, side.labels):
        found = [group for group in groups.declared if sorted(_own(groups, group)) == sorted(side.labels)]
    return [side.name] if side.name in (found or groups.declared) else found


def order_of(groups: Groups, axis: Axis, side: Side, where: str) -> tuple[list[int], list[str]]:
    """Where each member is along this side, and the groups that have them in that order."""
    candidates, given, as_given = groups.candidates(axis), side.labels, list(range(axis.size))
    named = told(groups, side) == [side.name]
    if named and candidates:
        if side.name not in candidates:
            raise ModelError(
                f"In {where}: an axis is named {side.name}, but it takes {groups.describe(axis)}. "
                "Give values for that group, or rename the axis."
            )
        candidates = [side.name]
    if given is None:
        return as_given, candidates * named
    orders = {
        group: [given.index(label) for label in own]
        for group in candidates
        if sorted(own := _own(groups, group)) == sorted(given)
    }
    if len(set(map(tuple, orders.values()))) > 1:
        raise ModelError(
            f"In {where}: these labels fit both {' and '.join(orders)}. Name the group in the parameter's "
            f'key, as in "a[{next(iter(orders))}]".'
        )
    if orders:
        return next(iter(orders.values())), list(orders)
    if _is_counter(groups, given):
        return as_given, candidates * named
    if counted := [group for group in candidates if isinstance(groups.declared[group], int)]:
        return as_given, counted  # there are no labels to disagree with
    raise _disagreement(groups, candidates, given, where)


def _disagreement(groups: Groups, candidates: list[str], given: list[str], where: str) -> ModelError:
    if not candidates:
        return ModelError(
            f"In {where}: labels are matched only to a whole group, and there are {len(given)} here: "
            f"{groups.sizes()}. Give every member, or for a slice give a plain list."
        )
    group = max(candidates, key=lambda each: len({*_own(groups, each)} & {*given}))
    own = _own(groups, group)
    if strange := [label for label in given if label not in own]:
        return ModelError(
            f"In {where}: {strange[0][:100]!r} is no member of {group}. {hint(strange[0], own)}"
        )
    missing = next(label for label in own if label not in given)
    return ModelError(f"In {where}: {missing!r} of {group} is missing. Give each member once.")


def is_transposed(groups: Groups, axes: Axes, sides: Sequence[Side]) -> bool:
    """Whether the labels of a matrix between two groups show that its rows belong in the columns."""

    def fits(order: Sequence[Side]) -> bool:
        pairs = zip((told(groups, side) for side in order), map(groups.candidates, axes), strict=True)
        return all(not own or {*own} & {*wanted} for own, wanted in pairs)

    return not fits(sides) and fits(sides[::-1])


def matrix_orders(
    groups: Groups, axes: Axes, sides: Sequence[Side], value: Any, symmetric: bool, where: str
) -> list[tuple[list[int], list[str]]]:
    """`order_of` for each side. Where both may run along one group, they must be read alike."""
    found = [order_of(groups, axis, side, where) for axis, side in zip(axes, sides, strict=True)]
    first, second = (
        {*(fitting or groups.candidates(axis))} for axis, (_, fitting) in zip(axes, found, strict=True)
    )
    if not first & second:
        return found
    one_group = len(first | second) == 1
    other_cure = "" if one_group else ' If it joins two groups, name them in its key, as in "B[host,tick]".'
    if not symmetric:
        _check_way_round(value, sides, first & second, where, other_cure)
    as_given = list(range(axes[0].size))
    rows, columns = (side.labels or [] for side in sides)
    if rows and {*rows} == {*columns} and len({*rows}) == len(rows) and one_group:
        # Even where the group has no labels, the columns must be in the order of the rows.
        return [found[0], ([columns.index(rows[k]) for k in found[0][0]], found[1][1])]
    bare = [not labels or _is_counter(groups, labels) for labels in (rows, columns)]
    if sum(bare) != 1 or (order := found[bare.index(False)][0]) == as_given:
        return found
    if isinstance(value, Labelled) and one_group:  # a file lists its rows and its columns in one order
        return [(order, fitting) for _, fitting in found]
    labelled, other = ("columns", "rows") if bare[0] else ("rows", "columns")
    raise ModelError(
        f"In {where}: only the {labelled} have labels, and not in the group's order, so the order of the "
        f"{other} is not known. Label the {other} too.{other_cure}"
    )


def _check_way_round(value: Any, sides: Sequence[Side], shared: set[str], where: str, cure: str) -> None:
    """Within one group, no label tells a matrix from its transpose."""
    if isinstance(value, Mapping):
        raise ModelError(
            f"In {where}: the keys of a dict may be the rows or, as in DataFrame.to_dict(), the columns. "
            f"Give a list of rows, or pd.DataFrame(d).T if they are rows, or pd.DataFrame(d) if not.{cure}"
        )
    rows, columns = (side.name for side in sides)
    if _is_xarray(value) and columns in shared and rows not in shared:
        raise ModelError(
            f"In {where}: the dimensions are ({rows}, {columns}), which looks transposed, since the rows are "
            f"the members that receive. Give its .T, or its .to_pandas() if it is the right way round.{cure}"
        )
