"""Mappings from names to numbers that also answer to a whole group, and to any spelling of a member."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._model.frozen import Frozen
from wavecore._model.groups import names
from wavecore._model.groups.layout import Groups, shape_of


class UnknownKey(ModelError, KeyError):
    __str__ = ModelError.__str__


def gather(groups: Groups, key: Any, read: Callable[[str], Any]) -> Any:
    """The value of one member, or a read-only array of those of several."""
    try:
        members, axes = groups.select(key)
    except ModelError as error:
        raise UnknownKey(str(error)) from None
    if not axes:
        return read(members[0])
    values = np.array([read(member) for member in members])
    values = values.reshape(*shape_of(axes), *values.shape[1:])
    values.flags.writeable = False
    return values


def regrouped(groups: Groups, by_member: Mapping[str, Any]) -> dict[str, Any]:
    """Each name once, with an array for one that has members."""
    stems = dict.fromkeys(names.stem(member) if groups else member for member in by_member)
    return {name: gather(groups, name, by_member.__getitem__) for name in stems}


def as_lists(groups: Groups, by_member: Mapping[str, Any]) -> dict[str, Any]:
    """The same with lists, for printing."""
    whole = regrouped(groups, by_member)
    return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in whole.items()}


def as_text(value: Any, form: str) -> str:
    """A number in this format, or a nested list of them."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(as_text(each, form) for each in value)}]"
    return format(value, form)


class ByMember(dict[str, Any]):
    """Lists every member. A whole name gives an array."""

    def __init__(self, values: Mapping[str, Any], groups: Groups) -> None:
        super().__init__(values)
        self._groups = groups

    def _member(self, member: str) -> Any:
        if not super().__contains__(member):
            raise KeyError(member)
        return self[member]

    def __missing__(self, key: str) -> Any:
        return gather(self._groups, key, self._member)

    def __contains__(self, key: object) -> bool:
        return self.get(key) is not None

    def get(self, key: Any, default: Any = None) -> Any:
        try:
            return self[key]
        except KeyError:
            return default

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle names no private class."""
        return dict, (dict(self),)


class Largest(ByMember):
    """A whole name gives the largest of its members."""

    def __missing__(self, key: str) -> float:
        return float(np.max(super().__missing__(key)))


class FrozenByMember(ByMember, Frozen):
    pass


class Parameters(FrozenByMember):
    """Lists each parameter once, as it was given. An entry's name gives its number."""

    def __init__(self, entries: Mapping[str, float], groups: Groups) -> None:
        super().__init__(regrouped(groups, entries), groups)
        self._entries = entries

    def _member(self, member: str) -> Any:
        return self._entries[member]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return self.keys() == other.keys() and all(np.array_equal(self[name], other[name]) for name in self)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = None  # type: ignore[assignment]
