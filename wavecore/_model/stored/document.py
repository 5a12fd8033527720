"""A model as plain data, which is what a model file and a stored run both hold."""

from collections.abc import Mapping
from dataclasses import replace
from reprlib import repr as brief
from typing import Any, get_args

from wavecore._errors import ModelError
from wavecore._model.build import uses_newer_names
from wavecore._model.frozen import Frozen
from wavecore._model.functions import Missing, Table
from wavecore._model.place import entry
from wavecore._model.renewal.cycles import renewing, with_renewing
from wavecore._model.source import TABLES, RestKind, Source, keyed, source_of, table_of
from wavecore._model.stored.run_table import GRID_KEYS, has_plain_walls, run_table

FORMAT = 2  # the newest that can be read
KEYS = (*TABLES, "run", "grid", "format", "summary", "time", "events", "rest_kind")
_SYNONYMS = {"parameters": "params", "definitions": "define", "fields": "equations", "initial": "run"}
_SYNONYMS |= {"name": "summary", "description": "summary"}


def top_level(data: Any) -> dict[str, Any]:
    """The model's tables, under their standard names. It refuses a format that it cannot read."""
    if not isinstance(data, Mapping):
        raise ModelError(f"A model must be a table with [equations] in it, not {brief(data)}.")
    with entry("format"):
        version = str(data.get("format", FORMAT)).strip().removesuffix(".0")
        known = version in map(str, range(1, FORMAT + 1))
        if version.isdecimal() and version.strip("0") and not known:
            raise ModelError(
                f"The model has format {version[:20]}, which is newer than this wavecore's format {FORMAT}. "
                "Upgrade wavecore."
            )
        if not known:
            raise ModelError(f"The format {brief(version)} is not known. Write format = 1, or leave it out.")
    data = {"summary" if key == "title" and "summary" not in data else key: data[key] for key in data}
    tables = keyed(data, KEYS, "a model", _SYNONYMS)
    if "grid" in tables:  # it holds those keys of [run] that describe the grid
        with entry("grid"):
            grid, run = keyed(tables.pop("grid"), GRID_KEYS, "[grid]"), tables.get("run", {})
            if isinstance(run, Mapping) and (both := grid.keys() & map(str.lower, run)):
                raise ModelError(f"Both [grid] and [run] give {min(both)}. Keep one.")
        tables["run"] = {**grid, **run} if isinstance(run, Mapping) else run
    return tables


def from_data(data: Any, functions: Mapping[str, Any] | None = None) -> Source:
    """`functions` supplies compiled functions, which data holds by name alone."""
    tables = top_level(data)
    if isinstance(tables.get("functions"), Mapping):
        given = tables["functions"]
        tables["functions"] = {name: _function(name, given[name], functions or {}) for name in given}
    source = source_of(tables)
    rest_kind = tables.get("rest_kind", source.rest_kind)
    if rest_kind not in get_args(RestKind):
        with entry("rest_kind"):
            raise ModelError(f"rest_kind is {brief(rest_kind)}. Choose from {', '.join(get_args(RestKind))}.")
    summary = tables.get("summary", "")
    if not isinstance(summary, str):
        with entry("summary"):
            raise ModelError(f"The summary must be text in quotes, not {brief(summary)}.")
    with entry("run"):
        fields = with_renewing(source.equations, source.define, bool(source.groups))
        run = run_table(tables["run"], fields) if "run" in tables else Frozen()
    return replace(source, rest_kind=rest_kind, summary=summary, run=run)


def _function(name: str, value: Any, supplied: Mapping[str, Any]) -> Any:
    if name in supplied:
        return supplied[name]
    with entry("functions", name):
        if isinstance(value, Mapping) and "compiled" in value:
            return Missing(name, keyed(value, ("compiled",), f"the function {name}")["compiled"])
        return table_of(value, f"the function {name}")


def format_of(source: Source) -> int:
    """The oldest format that can hold the model, so that older releases read all that they can."""
    if source.time != "continuous" or source.groups or source.events or renewing(source.define):
        return 2
    if not has_plain_walls(source.run):
        return 2
    if any(not isinstance(kernel, str) and kernel._format == 2 for kernel in source.kernels.values()):
        return 2
    states = [source.run.get(key) for key in ("initial", "history")]
    functions = [
        one for each in (source.functions, *states) if isinstance(each, Mapping) for one in each.values()
    ]
    if any(isinstance(one, Table) and one._options for one in functions):
        return 2
    if str(source.run.get("method")).lower() == "stiff":
        return 2
    return 2 if {"radius", "y", "arrival"} & source.run.keys() or uses_newer_names(source) else 1


def to_data(source: Source) -> dict[str, Any]:
    data: dict[str, Any] = {"format": format_of(source)}
    if source.summary:
        data["summary"] = source.summary
    if source.time != "continuous":
        data["time"] = source.time
    if source.rest_kind != ("checked" if source.rest else "unchecked"):
        data["rest_kind"] = source.rest_kind
    for title in (
        "groups",
        "equations",
        "define",
        "params",
        "kernels",
        "rest",
        "new_infections",
        "functions",
        "events",
        "run",
    ):
        if table := getattr(source, title):
            data[title] = _plain(table)
    return data


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value._to_dict() if hasattr(value, "_to_dict") else value
