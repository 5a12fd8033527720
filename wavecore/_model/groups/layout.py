"""Which names of a model have members, and along which groups."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from wavecore._errors import ModelError
from wavecore._graph.text import number_text
from wavecore._model.groups import names
from wavecore._suggest import hint

_SLICE = re.compile(r"([-+]?[0-9]{1,9})?:([-+]?[0-9]{1,9})?(?::([-+]?[1-9][0-9]{0,8})?)?")


class Axis(NamedTuple):
    """`name` is a group's. Where the size alone does not tell the group, it has a #, and use decides."""

    name: str
    size: int


Axes = tuple[Axis, ...]
NEW_AXIS = Axis("", 1)  # what None adds in an index. It fits any other.


class Mismatch(ModelError):
    """What is wrong with a shape or an index. The caller adds the place."""


def label_text(label: Any) -> str:
    return label if isinstance(label, str) else number_text(label)


@dataclass(frozen=True)
class Groups:
    declared: Mapping[str, Any] = field(default_factory=dict)  # each group's size or labels, as given
    axes: Mapping[str, Axes] = field(default_factory=dict)  # of the fields, parameters and definitions
    decided: dict[str, str] = field(default_factory=dict)  # what each axis with a # has been used along
    _names: dict[str, tuple[str, ...]] = field(default_factory=dict, compare=False, repr=False)

    def __bool__(self) -> bool:
        return bool(self.declared)

    def plain(self) -> tuple[Any, ...]:
        """For a pickle, which names no private class."""
        return (
            dict(self.declared),
            {name: [*map(tuple, own)] for name, own in self.axes.items()},
            self.decided,
        )

    @classmethod
    def of(cls, declared: Any, axes: Any, decided: Any) -> Groups:
        """From `plain`."""
        return cls(
            declared, {name: tuple(Axis(*each) for each in own) for name, own in axes.items()}, decided
        )

    def branch(self) -> Groups:
        """A copy whose decisions do not reach this one."""
        return replace(self, decided=dict(self.decided))

    def coordinate(self, group: str) -> Sequence[Any]:
        """The labels as they were given, or the positions if there are none."""
        given = self.declared[group]
        return range(given) if isinstance(given, int) else given

    def labels(self, group: str) -> list[str]:
        return [label_text(label) for label in self.coordinate(group)]

    def axis(self, group: str) -> Axis:
        if group not in self.declared:
            cure = (
                hint(group, self.declared) if self else f'Give it in `groups`, as in {{"{group[:40]}": 3}}.'
            )
            raise Mismatch(f"there is no group {group[:100]!r}. {cure}")
        return Axis(group, len(self.coordinate(group)))

    def sizes(self) -> str:
        """For a message."""
        listed = ", ".join(f"{group} has {self.axis(group).size}" for group in self.declared)
        return listed or "the model has no `groups`"

    def current(self, axis: Axis) -> Axis:
        while axis.name in self.decided:
            axis = axis._replace(name=self.decided[axis.name])
        return axis

    def candidates(self, axis: Axis) -> list[str]:
        """The groups that the whole of this axis may run along."""
        name = self.current(axis).name
        fitting = [group for group in self.declared if self.axis(group).size == axis.size]
        return fitting if "#" in name else [group for group in fitting if group == name]

    def describe(self, axis: Axis) -> str:
        name = self.current(axis).name
        return f"{axis.size} value{'s' * (axis.size != 1)}" + (f" by {name}" if name in self.declared else "")

    def join(self, a: Axis, b: Axis) -> Axis:
        """The axis of an operation that pairs the members of two."""
        if NEW_AXIS in (a, b):
            return b if a == NEW_AXIS else a
        a, b = self.current(a), self.current(b)
        if "#" in b.name:
            a, b = b, a
        if a.size == b.size and (a.name == b.name or "#" in a.name):
            if a.name != b.name:
                self.decided[a.name] = b.name
            return b
        cure = "Give one value for each member."
        if "#" not in a.name and a.name != b.name:
            cure = "To go from one group to another, use a matrix with @, or sum(...), or pick a member."
        raise Mismatch(f"this pairs {self.describe(a)} with {self.describe(b)}. {cure}")

    def position(self, axis: Axis, part: str) -> int:
        """Of the member that one part of an index names. A bare whole number is a position."""
        label = names.unquoted(part)
        groups = self.candidates(axis)
        if label is None and names.POSITION.fullmatch(digits := part.replace("−", "-")):
            return self._counted(axis, digits, self.labels(axis.name) if axis.name in groups else [])
        label = part if label is None else label
        found = {group: known.index(label) for group in groups if label in (known := self.labels(group))}
        if len(set(found.values())) > 1:
            raise Mismatch(
                f"{label!r} is a label of both {' and '.join(found)}. Name the parameter's group in "
                f'`params`, as in "a[{next(iter(found))}]".'
            )
        if not found:
            labelled = [each for each in groups if not isinstance(self.declared[each], int)]
            cure = f"Give a whole number from 0 to {axis.size - 1}."
            if labelled:
                cure = hint(label, [each for group in labelled for each in self.labels(group)])
            raise Mismatch(f"{label[:100]!r} is no member of {' or '.join(groups) or 'this'}. {cure}")
        if len(found) == 1:
            self.join(axis, self.axis(*found))
        return next(iter(found.values()))

    def _counted(self, axis: Axis, digits: str, labels: list[str]) -> int:
        position, inside = int(digits), -axis.size <= int(digits) < axis.size
        if digits in labels and labels.index(digits) != position:
            other = f', or ["{labels[position]}"] for the one at position {position}' if inside else ""
            raise Mismatch(
                f"a bare number is a position, but {digits} is also a label of {axis.name}. "
                f'Write ["{digits}"] for the member with that label{other}.'
            )
        if not inside:
            raise Mismatch(
                f"the index {position} is out of range for {self.describe(axis)}. "
                f"Count from 0 to {axis.size - 1}."
            )
        return position % axis.size

    def index(self, values: Sequence[Any], axes: Axes, parts: Sequence[str]) -> tuple[list[Any], Axes]:
        """What an index picks from these values, which are flat, as NumPy picks it."""
        if (count := sum(part != "None" for part in parts)) > len(axes):
            raise Mismatch(f"there are {count} indices, but {len(axes)} at most can be given.")
        key: list[Any] = []
        kept, waiting = [], list(axes)
        for part in parts:
            axis = NEW_AXIS if part == "None" else waiting.pop(0)
            if part == "None" or part in self.declared:
                key.append(None if part == "None" else slice(None))
                kept.append(axis if part == "None" else self.join(axis, self.axis(part)))
            elif ends := _SLICE.fullmatch(part.replace(" ", "")):
                key.append(slice(*(None if end is None else int(end) for end in ends.groups())))
                kept.append(axis._replace(size=len(range(axis.size)[key[-1]])))
                if not kept[-1].size:
                    raise Mismatch(f"[{part}] picks none of the {self.describe(axis)}.")
            else:
                key.append(self.position(axis, part))
        if len(kept + waiting) > 2:
            raise Mismatch("this has more axes than a matrix, which is not supported.")
        chosen = np.arange(len(values)).reshape(shape_of(axes))[tuple(key)]
        return [values[k] for k in np.ravel(chosen)], (*kept, *waiting)

    def select(self, key: Any) -> tuple[tuple[str, ...], Axes]:
        """The members that a name or a key stands for, and their axes. Any other key stands for itself."""
        name, parts = names.split(key) if self and isinstance(key, str) else ("", ())
        if name not in self.axes:
            return (key,), ()
        if name not in self._names:
            self._names[name] = tuple(
                f"{name}[{','.join(each)}]" for each in product(*map(self._spellings, self.axes[name]))
            )
        try:
            members, axes = self.branch().index(self._names[name], self.axes[name], parts)
        except Mismatch as fault:
            raise ModelError(f"In {key[:120]}: {fault}") from None
        if any((ends := _SLICE.fullmatch(part.replace(" ", ""))) and int(ends[3] or 1) < 0 for part in parts):
            # The members are then not in the group's order, so no labels may be matched to it.
            axes = tuple(axis._replace(name=f"{axis.name} reversed") for axis in axes)
        return tuple(members), axes

    def members(self, key: str) -> tuple[str, ...]:
        """For "I" or "I[age]" every member, for "I[3]" that one, and for a name with no group itself."""
        return self.select(key)[0]

    def canonical(self, key: Any) -> Any:
        """The one spelling of a key: "I[adult]" for "I[-1]", and "I" for "I[age]"."""
        members, axes = self.select(key)
        if not axes:
            return members[0]
        return name if members == self.members(name := names.stem(key)) else key

    def _spellings(self, axis: Axis) -> list[str]:
        if axis.name not in self.declared:
            return [str(k) for k in range(axis.size)]
        return [names.spelt(label, k, self.declared) for k, label in enumerate(self.labels(axis.name))]

    def group_of(self, name: str) -> str | None:
        """The group along which a field or a definition has members."""
        return self.axes[name][0].name if name in self.axes else None

    def listed(self, members: Sequence[str]) -> str:
        """The names for a summary, with "I[age]" for all the members of I."""
        whole = self.gathered(members)
        return ", ".join(f"{name}[{self.group_of(name)}]" if name in self.axes else name for name in whole)

    def gathered(self, members: Sequence[str]) -> dict[str, list[int]]:
        """Each name once, with the places of its members in the list."""
        places: dict[str, list[int]] = {}
        for k, member in enumerate(members):
            places.setdefault(names.stem(member) if names.stem(member) in self.axes else member, []).append(k)
        return places


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(axis.size for axis in axes)
