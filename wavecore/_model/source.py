"""A model as its author wrote it, checked for form but not yet parsed."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from reprlib import repr as brief
from typing import Any, Literal, cast, get_args

import numpy as np

from wavecore._errors import ModelError
from wavecore._graph.text import number_text
from wavecore._model import limits, syntax
from wavecore._model.events import written
from wavecore._model.frozen import Frozen
from wavecore._model.functions import Functions, Table, as_function
from wavecore._model.groups import names, values
from wavecore._model.groups import tables as grouped
from wavecore._model.groups.layout import Groups
from wavecore._model.parse import Definition, Parser, Scope, parse_constant
from wavecore._model.place import entry, within
from wavecore._model.renewal.cycles import renewing, with_renewing
from wavecore._suggest import hint
from wavecore._text_files import SIGNS
from wavecore.kernels._base import Kernel
from wavecore.kernels._files import kernel_from_dict

TABLES = ("equations", "groups", "params", "kernels", "rest", "define", "functions", "new_infections")
RestKind = Literal["checked", "followed", "unchecked"]
Time = Literal["continuous", "discrete"]


@dataclass(frozen=True)
class Source:
    equations: Mapping[str, str]
    params: Mapping[str, Any]  # each a number, a tuple of numbers or a tuple of rows
    kernels: Mapping[str, Any]  # each a kernel, or another's name
    rest: Mapping[str, Any]  # each a number, a formula, or a tuple with one for each member
    define: Mapping[str, str]
    functions: Mapping[str, Any]
    new_infections: Mapping[str, str]
    rest_kind: RestKind
    run: Mapping[str, Any] = field(default_factory=Frozen)
    summary: str = ""
    time: Time = "continuous"
    events: tuple[Mapping[str, Any], ...] = ()
    groups: Mapping[str, Any] = field(default_factory=Frozen)  # each a size, or a tuple of labels

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of release 0.1.0 have no groups, and a default from a factory is not on the class."""
        vars(self).update({"groups": Frozen()} | state)


def source_of(tables: Mapping[str, Any]) -> Source:
    """Check and copy the arguments of `Model`."""
    _check_size(tables)
    equations = _table("equations", tables.get("equations"), expression)
    define = _table("define", tables.get("define"), expression)
    if not equations:
        for key in renewing(define):
            raise ModelError(
                f"A model needs an equation beside the definition of {key}. Count the cases so far, as in "
                f'{{"{key.replace(names.stem(key), "cases", 1)}": "{names.stem(key)}"}}.'
            )
        raise ModelError('A model needs equations, such as {"u": "laplace(u) + u*(1 - u)"}.')
    groups = groups_of(tables)
    fields = with_renewing(equations, define, bool(groups))
    rest, rest_kind = rest_of(tables.get("rest"), fields, groups)
    source = Source(
        equations=equations,
        groups=groups.declared,
        params=grouped.parameters(groups, _table("params", tables.get("params"), lambda one, _: one), number),
        kernels=_table("kernels", tables.get("kernels"), kernel),
        rest=rest,
        define=define,
        functions=Functions(_table("functions", tables.get("functions"), as_function)),
        new_infections=by_field("new_infections", tables.get("new_infections"), expression, fields),
        rest_kind=rest_kind,
        time=_time(tables.get("time")),
    )
    source = with_events(source, tables.get("events"))
    _check_names(source)
    return source


def with_events(source: Source, given: Any) -> Source:
    """The source, with these events in place of its own."""

    def check(event: Any) -> Frozen:
        table = keyed(event, written.KEYS, "an event", written.SYNONYMS)
        timing, changes = written.timing(table, time), table.get("set")
        if not changes or not isinstance(changes, Mapping):
            raise ModelError('`set` must give the new value of some fields, as in {"S": "0.7*S"}.')
        if constant := changes.keys() & map(names.stem, source.params):
            raise ModelError(
                f"`set` names the parameter {min(constant)}, but an event changes only fields. Make it a "
                "field whose equation leaves it as it is, and give its first value in `rest`."
            )
        changes = by_field("set", changes, lambda one, _: one, source.equations)
        changes = _by_member(grouped.layout_of(source.groups, source.equations, {}), changes)
        return Frozen(timing | {"set": by_field("set", changes, expression, source.equations)})

    def time(given: Any, key: str) -> float | str:
        if source.groups and key != "`at`" and values.is_listed(given):  # one for each member
            return f"[{', '.join(str(number_or_formula(one, key)) for one in given)}]"
        return number_or_formula(given, key)

    return replace(source, events=written.listed(given, check))


def _by_member(groups: Groups, changes: Mapping[str, Any]) -> dict[str, Any]:
    """With a key for each member that a list, or a dict by label, gives its own formula."""
    found: dict[str, Any] = {}
    for key, value in changes.items():
        own = {key: value}
        if (isinstance(value, Mapping) or values.is_listed(value)) and (axes := groups.select(key)[1]):
            if isinstance(value, Mapping):
                own = {values.labelled(key, label): one for label, one in value.items()}
            else:
                listed = values.in_order(groups, value, axes, f"the new value of {key}")[0]
                own = dict(zip(groups.members(key), listed, strict=True))
        if twice := own.keys() & found.keys():
            raise ModelError(f"`set` gives {min(twice)} twice. Keep one.")
        found |= own
    if not found:
        raise ModelError("`set` names no member. Give the new value of some.")
    return found


def groups_of(tables: Mapping[str, Any]) -> Groups:
    """The groups, with the axes of the fields."""
    equations = _table("equations", tables.get("equations"), lambda one, _: one)
    return grouped.layout_of(_table("groups", tables.get("groups"), values.declared_group), equations, {})


def _time(given: Any) -> Time:
    word = "continuous" if given is None else given.strip().lower() if isinstance(given, str) else None
    if word not in get_args(Time):
        with entry("time"):
            raise ModelError(
                f'`time` is {brief(given)}. Give "discrete" if each equation is its field\'s value in the '
                'next generation, or "continuous" if it is a time derivative.'
            )
    return cast(Time, word)


def _check_size(tables: Mapping[str, Any]) -> None:
    """Count the terms of every formula before any is parsed."""
    terms = 0
    pending: list[tuple[tuple[str, ...], Any]] = [
        ((title,), table) for title, table in tables.items() if title not in ("summary", "groups")
    ]
    while pending:
        key, value = pending.pop()
        if isinstance(value, str):
            with entry(*key):
                terms += syntax.count_terms(value, f"`{key[0]}`")
                if terms > limits.TERMS:
                    raise ModelError(f"The model has more terms than the limit of {limits.TERMS:,}.")
        elif len(key) > limits.FILE_NESTING:
            raise ModelError(f"`{key[0]}` is nested deeper than the limit of {limits.FILE_NESTING}.")
        elif isinstance(value, Mapping):
            pending += [((*key, str(name)), item) for name, item in value.items()]
        elif isinstance(value, list):
            pending += [((*key, ""), item) for item in value if not isinstance(item, float | int)]


def _table(title: str, given: Any, convert: Callable[[Any, str], Any]) -> Frozen:
    if given is None:
        return Frozen()
    with entry(title):
        if not isinstance(given, Mapping):
            raise ModelError(f"`{title}` must map names to values, as a dict does, but it is {brief(given)}.")
        what, most = ("fields", limits.FIELDS) if title == "equations" else ("entries", limits.NAMES)
        if len(given) > most:
            raise ModelError(f"`{title}` has {len(given):,} {what}, which is over the limit of {most:,}.")
    table = {}
    for name, value in given.items():
        if not isinstance(name, str):
            raise ModelError(f"The names in `{title}` must be strings, not {brief(name)}.")
        with entry(title, name):
            own = name if title in ("groups", "kernels", "functions") else names.split(name)[0]
            if len(own) > limits.NAME_LENGTH:
                raise ModelError(f"The name {brief(name)} is over the limit of {limits.NAME_LENGTH} letters.")
            if title != "define":
                _check_name(own, title)
            table[str(name)] = convert(value, name)
    return Frozen(table)


def by_field(title: str, given: Any, convert: Callable[[Any, str], Any], fields: Mapping[str, Any]) -> Frozen:
    table = _table(title, given, convert)
    for name in table:
        with entry(title, name):
            if not is_field(name, fields):
                known = map(names.stem, fields)
                raise ModelError(f"`{title}` names {name!r}, which is not a field. {hint(name, known)}")
    return table


def is_field(key: str, equations: Mapping[str, Any]) -> bool:
    """Whether the key is a field's name. An index is allowed where there is a group, and checked later."""
    return key in equations or any(own != names.stem(own) == names.stem(key) for own in equations)


def rest_of(given: Any, fields: Mapping[str, Any], groups: Groups) -> tuple[Frozen, RestKind]:
    def convert(value: Any, key: str) -> Any:
        return grouped.by_member(groups, key, value, _rest_value, "the rest state of")

    rest = by_field("rest", given, convert, fields)
    return rest, "unchecked" if given is None else "followed" if hasattr(given, "stable") else "checked"


def _check_name(name: str, title: str) -> None:
    if not syntax.NAME.fullmatch(name):
        cure = "Use letters, digits and _, starting with a letter."
        if title == "equations":
            cure += " An equation's key is its field alone: S, not dS/dt."
        raise ModelError(f"{name!r} in `{title}` is not a name. {cure}")
    if name in ("x", "t"):
        raise ModelError(
            f"{name!r} in `{title}` is reserved: x is position and t is time, even in a model without space. "
            f"Rename it, as {name.upper()!r} or '{name}1', here and in the formulas."
        )


def definition(key: str, text: str) -> tuple[str, Definition]:
    """Split a key of `define`, such as "beta(z)", into its name and arguments."""
    name, bracket, tail = (part.strip() for part in key.partition("("))
    name = name if bracket else names.split(name)[0]
    _check_name(name, "define")
    arguments = tuple(word.strip() for word in tail.removesuffix(")").split(",")) if bracket else ()
    well_formed = tail.endswith(")") and all(map(syntax.NAME.fullmatch, arguments))
    if bracket and not (well_formed and len(set(arguments)) == len(arguments)):
        raise ModelError(f"{key!r} in `define` must be a name, or be like 'f(a, b)' with distinct arguments.")
    return name, Definition(key, arguments, text)


def _check_names(source: Source) -> None:
    """Refuse a name with two meanings. A value and a function may share one: brackets tell them apart."""
    owners: dict[tuple[str, bool], str] = {}
    for title in ("equations", "params", "kernels", "functions", "define"):
        for key in getattr(source, title):
            with entry(title, key):
                name = definition(key, "")[0] if title == "define" else names.stem(key)
                slot = (name, title == "functions" or "(" in key)
                if slot in owners:
                    raise ModelError(f"{name!r} is in `{owners[slot]}` and again in `{title}`. Rename one.")
                owners[slot] = title


def _real(value: Any) -> float | None:
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf


def expression(value: Any, name: str) -> str:
    if isinstance(value, str):
        return str(value)
    if (
        isinstance(value, list | tuple)
        and 0 < len(value) <= limits.FIELDS
        and not any(map(values.is_listed, value))
    ):
        texts = [expression(one, name) for one in value]  # one for each member
        texts = [text + "\n" * ("#" in text) for text in texts]
        return texts[0] if len(texts) == 1 and "[" in name else f"[{', '.join(texts)}]"
    number = _real(value)
    if number is None or not math.isfinite(number):
        shown = brief(value if number is None else number)
        raise ModelError(f"The expression for {name} must be text or a finite number, not {shown}.")
    return number_text(number)


def _with_point(text: str, where: str) -> str:
    """Replace the decimal comma in a single number by a point. Other text is left alone."""
    plain = text.translate(SIGNS).strip()
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", plain):
        either = f"{plain.replace(',', '')} or {plain.replace(',', '.')}"
        raise ModelError(f"In {where}: {text!r} is ambiguous. Write {either}.")
    return plain.replace(",", ".") if re.fullmatch(r"[-+]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?", plain) else text


def number(value: Any, where: str) -> float:
    """A number, also when it comes as text such as "0,5" or "1/7". It may be NaN or infinite."""
    if isinstance(value, str):
        if value.strip().lstrip("+-").lower() in ("nan", "inf"):
            return math.nan if "nan" in value.lower() else math.inf
        text = _with_point(value, where)
        try:
            return parse_constant(text, Parser(Scope()), where).value
        except ModelError as error:
            if "limit" in str(error):
                raise
            raise ModelError(
                f"In {where}: {brief(value)} is not a number. Write one like 0.25, 2e-3 or '1/7', with no "
                "unit. A formula in other parameters belongs in `define`."
            ) from None
    found = _real(value)
    if found is None:
        raise ModelError(f"In {where}: {brief(value)} is not a number. Give one real number, such as 0.25.")
    return found


def number_or_formula(value: Any, where: str) -> float | str:
    if isinstance(value, str):
        text = _with_point(value, where)
        if not syntax.NUMBER.fullmatch(text.strip()):
            return text
    return number(value, where)


def _rest_value(value: Any, name: str) -> float | str:
    return number_or_formula(value, f"the rest state of {name}")


def kernel(value: Any, name: str) -> Any:
    if isinstance(value, Mapping):
        with within(f"the kernel {name}"):
            return kernel_from_dict(value)
    if not isinstance(value, str | Kernel):
        raise ModelError(
            f"The kernel {name} must be one of wc.kernels, such as Gaussian(sigma=1), or the name of another "
            f"kernel, not {brief(value)}. For a density of your own, use kernels.Custom."
        )
    return value


def keyed(
    given: Any, known: Sequence[str], what: str, synonyms: Mapping[str, str] = Frozen()
) -> dict[str, Any]:
    """A table whose keys are fixed words, which may be typed in any case."""
    if not isinstance(given, Mapping):
        raise ModelError(
            f"Expected a table for {what}, with keys among {', '.join(known)}, not {brief(given)}."
        )
    table = {}
    for key, value in given.items():
        word = str(key).strip().lower().replace("-", "_")
        with entry(str(key)):
            if word not in known:
                raise ModelError(
                    f"{brief(key)} is not a key of {what}. {hint(synonyms.get(word, word), known)}"
                )
            if word in table:
                raise ModelError(f"The key {word!r} of {what} is given twice. Keep one.")
        table[word] = value
    return table


def table_of(value: Any, what: str) -> Table:
    if isinstance(value, Table):
        return value
    columns = keyed(value, ("x", "values", *Table._OPTIONS), what) if isinstance(value, Mapping) else {}
    if not {"x", "values"} <= columns.keys():
        raise ModelError(
            f'Give {what} as {{ file = "data.csv" }}, or as {{ x = [...], values = [...] }}, not '
            f"{brief(value)}. A formula belongs in [define]."
        )
    with within(what):
        if "period" in columns:
            columns["period"] = number(columns["period"], "its period")
        return Table(**columns)
