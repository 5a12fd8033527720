"""The source of a model with some entries of its tables added, replaced or removed."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from reprlib import repr as brief
from typing import Any

from wavecore._errors import ModelError, warn
from wavecore._model import syntax
from wavecore._model.frozen import Frozen
from wavecore._model.groups import names
from wavecore._model.renewal.cycles import with_renewing
from wavecore._model.source import Source, is_field, source_of
from wavecore._model.vocabulary import is_slip
from wavecore._suggest import hint

# A name may move among these, as when a parameter becomes a definition. A field goes only if it is removed.
_NAMING = ("params", "kernels", "define", "functions")
_BY_FIELD = ("rest", "new_infections")


def edited(source: Source, given: Mapping[str, Any], known: Sequence[str]) -> tuple[Source, dict[str, Any]]:
    """`known` has the arguments of `Model`. Also returns the changes to parts of parameters and kernels."""
    for title in given.keys() - known:
        cure = hint(title, known)
        if names.stem(title) in map(names.stem, source.params):
            cure = f"It is a parameter, so write params={{{title!r}: ...}}, or use replace."
        raise ModelError(f"edit takes the arguments of Model, and {title[:100]!r} is not one. {cure}")
    given = {title: value for title, value in given.items() if value is not None}
    tables = {title: getattr(source, title) for title in known}
    groups = {*source.groups, *_entries(given, "groups"), ":"}
    members = {
        key: value for key, value in _entries(given, "params").items() if _is_member(source, key, groups)
    }
    kernels = {*source.kernels, *_entries(given, "kernels")}
    for title in "params", "kernels":
        dotted = (each for each in _entries(given, title).items() if "." in each[0])
        members |= {key: value for key, value in dotted if key.partition(".")[0] in kernels}
    for title, value in given.items():
        if not isinstance(tables[title], Mapping) or hasattr(value, "stable"):
            tables[title] = value  # such as `time`, the list of events, or an equilibrium
            continue
        entries = {
            key: one
            for key, one in _entries(given, title).items()
            if title not in ("params", "kernels") or key not in members
        }
        tables[title] = _merged(title, tables[title], entries)
    _make_room(tables, given)
    texts = {key: text if isinstance(text, str) else "0" for key, text in tables["define"].items()}
    fields = with_renewing(tables["equations"], texts, bool(tables["groups"]))
    for title in _BY_FIELD:
        if not hasattr(tables[title], "stable"):
            tables[title] = _of_fields(tables[title], fields, kept=_entries(given, title))
    new = source_of(tables)
    rest_kind = new.rest_kind if given.get("rest") else source.rest_kind
    return replace(new, rest_kind=rest_kind, summary=source.summary, run=_run(source, new.equations)), members


def doubt_new_parameters(old: Source, new: Source) -> None:
    """A new parameter that no formula names is most likely a slip, if an old one is spelt much like it."""
    kernels = [one._formulas() for one in new.kernels.values() if not isinstance(one, str)]
    texts = str([new.equations, new.define, new.rest, new.new_infections, new.events, new.run, kernels])
    known, texts = [*map(names.stem, old.params)], unicodedata.normalize("NFKC", texts.replace("\\n", " "))
    for name in map(names.stem, new.params):
        if name in known or unicodedata.normalize("NFKC", name) in syntax.NAME.findall(texts):
            continue
        if meant := [each for each in known if name.lower() == each.lower() or is_slip(name, each)]:
            warn(
                f"edit adds the parameter {name!r}, but no formula uses it, so it changes nothing. Did you "
                f"mean {meant[0]!r}? If not, add it together with its formula."
            )


def _entries(given: Mapping[str, Any], title: str) -> Mapping[str, Any]:
    table = given.get(title, {})
    if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
        raise ModelError(f"`{title}` must map names to values, as a dict does, but it is {brief(table)}.")
    return table


def _is_member(source: Source, key: str, groups: Collection[str]) -> bool:
    """Whether a key such as "gamma[3]" picks part of a parameter that the model has."""
    name, parts = names.split(key)
    return name in map(names.stem, source.params) and not all(part in groups for part in parts)


def _identity(title: str, key: str) -> tuple[str, bool]:
    """The name that a key declares, and whether that is called with arguments."""
    name, bracket, _ = names.stem(key).partition("(")
    return name.strip(), bool(bracket) or title == "functions"


def _merged(title: str, old: Mapping[str, Any], entries: Mapping[str, Any]) -> dict[str, Any]:
    """A replaced entry keeps its place, so the fields keep their order."""
    table = list(old.items())
    for key, value in entries.items():
        is_bare = key == names.stem(key)
        # In a table of fields, a member's own value stands beside its group's.
        same = [
            k
            for k, (other, _) in enumerate(table)
            if other in old
            and _identity(title, other) == _identity(title, key)
            and (is_bare or other == key or title not in _BY_FIELD)
        ]
        if value is None and not same:
            raise ModelError(f"`{title}` has no {key[:100]!r} to remove. {hint(key, old)}")
        # "I" stands for "I[age]", unless a parameter becomes one number.
        if same and is_bare and "[" in table[same[0]][0] and title not in _BY_FIELD:
            key = key if title == "params" and not hasattr(value, "__len__") else table[same[0]][0]
        place = same[0] if same else len(table)
        table = [each for k, each in enumerate(table) if k not in same]
        table[place:place] = [] if value is None else [(key, value)]
    return dict(table)


def _make_room(tables: dict[str, Any], given: Mapping[str, Any]) -> None:
    """Removes the old meaning of each name that is given a new one in another table."""
    for title in ("equations", *_NAMING):
        taken = {_identity(title, key) for key, value in _entries(given, title).items() if value is not None}
        for other in _NAMING:
            fresh = {_identity(other, key) for key in _entries(given, other)}
            tables[other] = {
                key: value
                for key, value in tables[other].items()
                if _identity(other, key) not in taken - fresh
            }


def _of_fields(table: Mapping[str, Any], equations: Mapping[str, Any], kept: Collection[str] = ()) -> Frozen:
    """Without the entries of fields that were removed."""
    return Frozen({key: value for key, value in table.items() if key in kept or is_field(key, equations)})


def _run(source: Source, equations: Mapping[str, Any]) -> Frozen:
    """The [run] table, without what it says of fields that were removed."""
    removed = set(map(names.stem, source.equations)) - set(map(names.stem, equations))

    def kept(value: Any) -> Any:
        if isinstance(value, Mapping):
            return Frozen({key: one for key, one in value.items() if names.stem(key) not in removed})
        return tuple(map(kept, value)) if isinstance(value, tuple) else value

    run = {key: value if key == "mask" else kept(value) for key, value in source.run.items()}
    if names.stem(run.get("follow", "")) in removed:
        del run["follow"]
    return Frozen({key: value for key, value in run.items() if value != {} or source.run[key] == {}})
