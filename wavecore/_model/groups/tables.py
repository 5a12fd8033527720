"""The tables of a model, from keys such as "S[age]" to the members that they stand for."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from wavecore._errors import ModelError
from wavecore._model import limits
from wavecore._model.frozen import Frozen
from wavecore._model.groups import names, values
from wavecore._model.groups.layout import Axes, Groups, Mismatch, shape_of
from wavecore._model.place import entry


def named_axes(groups: Groups, title: str, key: str) -> Axes:
    """The groups in the key of an equation or a definition."""
    name, parts = names.split(key)
    with entry(title, key):
        if len(parts) > (1 if title == "equations" else 2):
            raise ModelError(
                f"{key!r} in `{title}` names {len(parts)} groups, but a field has one at most. Write one "
                "field for each member of the smaller group, or one group with a member for each pair."
            )
        try:
            return tuple(map(groups.axis, parts))
        except Mismatch as fault:
            cure = f" A key names a whole group. For a formula for each member of {name}, give a list."
            raise ModelError(f"In the key {key!r}: {fault}{cure * bool(groups)}") from None


def layout_of(declared: Mapping[str, Any], equations: Iterable[str], params: Mapping[str, Any]) -> Groups:
    """The axes of the fields and of the parameters. Those of a definition are known once it is parsed."""
    groups = Groups(declared)
    axes = {names.stem(key): named_axes(groups, "equations", key) for key in equations}
    if (count := sum(math.prod(shape_of(each)) for each in axes.values())) > limits.FIELDS:
        with entry("groups"):
            raise ModelError(
                f"With their groups written out, there are {count:,} fields, which is over the limit of "
                f"{limits.FIELDS}. Merge some members."
            )
    for key, value in params.items():
        if isinstance(value, tuple):
            shape = (len(value), len(value[0])) if isinstance(value[0], tuple) else (len(value),)
            axes[names.stem(key)] = values.axes_for(groups, key, shape, f"the parameter {key}")
    return replace(groups, axes={name: each for name, each in axes.items() if each})


def check_short_vectors(groups: Groups, params: Iterable[str]) -> None:
    """A vector that is shorter than a group must have met a slice of one, once the formulas are parsed."""
    for key in params:
        for axis in groups.axes.get(names.stem(key), ()):
            if not groups.candidates(axis) and groups.current(axis).name not in groups.declared:
                with entry("params", key):
                    raise values.fits_no_group(groups, (axis.size,), f"the parameter {key}")


def parameters(groups: Groups, given: Mapping[str, Any], number: Callable[[Any, str], float]) -> Frozen:
    table, count = {}, 0
    for key, value in given.items():
        with entry("params", key):
            own, numbers = values.parameter(groups, key, value, number)
            if own in table:
                raise ModelError(f"{names.stem(key)!r} is twice in `params`. Rename one.")
            table[own] = numbers
            if (count := count + len(values.flat(numbers))) > limits.ENTRIES:
                raise ModelError(f"The parameters hold more numbers than the limit of {limits.ENTRIES:,}.")
    return Frozen(table)


def entries(groups: Groups, params: Mapping[str, Any]) -> Mapping[str, float]:
    """Each number among the parameters, under a name such as "C[0,1]"."""
    if not groups:
        return params
    return Frozen(
        pair
        for key, value in params.items()
        for pair in zip(groups.members(names.stem(key)), values.flat(value), strict=True)
    )


def widest_first(groups: Groups, keys: Iterable[str], what: str) -> list[str]:
    """So that a member's own value goes before its group's. Two keys for the same members are refused."""
    seen: dict[tuple[str, int], str] = {}
    for key in keys:
        members = groups.members(key)
        for member in members:
            if (other := seen.setdefault((member, len(members)), key)) != key:
                raise ModelError(f"{what} gives {member} twice, as {other} and as {key}. Keep one.")
    return sorted(dict.fromkeys(seen.values()), key=lambda key: -len(groups.members(key)))


def with_entries(
    groups: Groups, params: Mapping[str, Any], changes: Mapping[str, Any], number: Callable[[Any, str], float]
) -> Frozen:
    """The parameters, with new values for whole ones or for some of their entries."""
    table, keys = dict(params), {names.stem(key): key for key in params}
    for key in widest_first(groups, changes, "The change"):
        name, where = names.stem(key), f"the parameter {key}"
        if name not in groups.axes:
            if key != name:
                raise ModelError(f"In {key[:120]}: {name} is one number, and has no members. Write {name}.")
            own, table[name] = values.parameter(groups, name, changes[key], number)
            keys[name] = own  # it may have become a vector
            table = {own if each == name else each: value for each, value in table.items()}
            continue
        members, axes = groups.select(key)
        new = values.in_order(groups, changes[key], axes, where)[0]
        numbers = dict(zip(groups.members(name), values.flat(table[keys[name]]), strict=True))
        numbers |= {
            each: number(one, f"the parameter {each}") for each, one in zip(members, new, strict=True)
        }
        table[keys[name]] = values.nested(list(numbers.values()), groups.axes[name])
    return Frozen(table)


def by_member(groups: Groups, key: str, value: Any, convert: Callable[[Any, str], Any], what: str) -> Any:
    """A value in a table of fields: one for all the members of the key, or a tuple with one for each."""
    axes = groups.select(key)[1]
    if not axes or not (values.is_listed(value) or isinstance(value, Mapping)):
        return convert(value, key)
    return tuple(convert(one, key) for one in values.in_order(groups, value, axes, f"{what} {key}")[0])
