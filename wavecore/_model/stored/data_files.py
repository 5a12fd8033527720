"""Puts the data of the tables that a model file names into the model itself."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from reprlib import repr as brief
from typing import Any

from wavecore._errors import ModelError
from wavecore._files import as_path
from wavecore._model import limits
from wavecore._model.functions import Table
from wavecore._model.groups import names
from wavecore._model.groups.labels import Labelled
from wavecore._model.groups.layout import Groups
from wavecore._model.place import entry
from wavecore._model.source import groups_of, keyed
from wavecore._suggest import hint
from wavecore._tables import Columns, masks
from wavecore._tables.arrays import read_array
from wavecore._tables.roles import assign, check_unit

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")
_KERNEL_COLUMNS = {"tabulated": ("y", "density"), "fromsamples": ("jumps",), "fromdistances": ("distances",)}
_CALLED_AT_X = re.compile(r"\b(\w+)\s*\(\s*(?:abs\(\s*)?x\s*[)/]")
# TOML reads the \t of a Windows path such as "data\table.csv" as a tab.
_SLASHES = str.maketrans({"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f"})


def with_data(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`tables` with numbers in place of each `file`, whose path is relative to `folder`."""
    formulas = [tables[title] for title in ("equations", "define") if isinstance(tables.get(title), dict)]
    text = "\n".join(each for table in formulas for each in table.values() if isinstance(each, str))
    reader, result = _Reader(folder, set(_CALLED_AT_X.findall(text))), dict(tables)
    fields = list(tables["equations"]) if isinstance(tables.get("equations"), dict) else []
    groups = groups_of(tables) if "groups" in tables else Groups()
    if groups:
        fields = [
            each for name in map(names.stem, fields) for each in dict.fromkeys([name, *groups.members(name)])
        ]
        for title in ("params", "rest"):
            if isinstance(tables.get(title), dict):
                result[title] = {
                    key: reader.array(title, key, one, groups) for key, one in tables[title].items()
                }

    def setting(key: str, value: Any) -> Any:
        if key.lower() == "mask":
            return mask_in(value, folder)
        return reader.state(value, fields) if key.lower() in ("initial", "history") else value

    for title, read in {"kernels": reader.kernel, "functions": reader.function, "run": setting}.items():
        if isinstance(tables.get(title), dict):
            result[title] = {}
            for name, value in tables[title].items():
                with entry(title, name):
                    result[title][name] = read(name, value)
    return result


def mask_in(value: Any, folder: Path) -> Any:
    """The cells of a mask that names a file. Any other mask stays as it is."""
    if isinstance(value, dict) and "file" in map(str.lower, value):
        return masks.read_mask(_path(keyed(value, ("file",), "a mask from a file")["file"], folder))
    if isinstance(value, str) and value.strip().lower().endswith(masks.SUFFIXES):
        return masks.read_mask(_path(value, folder))
    return value


def _path(given: Any, folder: Path) -> Path:
    if not isinstance(given, str):
        raise ModelError(f'Give the file as a path in quotes, such as "data.csv", not {brief(given)}.')
    return folder / as_path(given.translate(_SLASHES).strip(), resolve=False)


def _reference(value: Any) -> dict[str, Any] | None:
    """The value as a table with a `file` key, or None if it names no file."""
    if isinstance(value, str) and value.strip().lower().endswith(_SUFFIXES):
        return {"file": value}
    return value if isinstance(value, dict) and "file" in map(str.lower, value) else None


def _read_entries(value: Any, read: Callable[[str, Any], Any]) -> Any:
    return {name: read(name, item) for name, item in value.items()} if isinstance(value, dict) else value


class _Reader:
    def __init__(self, folder: Path, of_place: set[str]) -> None:
        self._folder = folder
        self._of_place = of_place  # the functions that the model calls at x
        self._opened: dict[tuple[Path, str], Columns] = {}
        self._values = 0

    def kernel(self, name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [self.kernel(name, item) if isinstance(item, dict | list) else item for item in value]
        given = _reference(value)
        if given is None:
            return _read_entries(value, self.kernel)
        kind = next((str(item) for key, item in given.items() if key.lower() == "type"), "")
        roles = _KERNEL_COLUMNS.get("".join(filter(str.isalpha, kind)).lower())
        if roles is None:
            raise ModelError(
                'A kernel from a file is { type = "Tabulated", file = "..." } for a table of densities, '
                'or { type = "from_samples", file = "..." } for observed jumps, or "from_distances" likewise.'
            )
        optional = ("weights",) if len(roles) == 1 else ()  # observations may have a column of weights
        keys = ("type", "file", "decimal", "weight", *roles, *optional)
        given = keyed(given, keys, "a kernel from a file", {"column": roles[-1]})
        roles += tuple(role for role in optional if role in given)
        kept = {key: given[key] for key in ("type", "weight") if key in given}
        return kept | self._chosen(given, {role: role for role in roles}, in_space=False)

    def function(self, name: str, value: Any, in_space: bool = False) -> Any:
        given = _reference(value)
        if given is None:
            return value
        keys = ("file", "decimal", "x", "values", *Table._OPTIONS)
        given = keyed(given, keys, "a table from a file", {"column": "values"})
        options = {key: given[key] for key in Table._OPTIONS if key in given}
        return options | self._chosen(given, {"x": "x", "values": name}, in_space or name in self._of_place)

    def array(self, title: str, key: str, value: Any, groups: Groups) -> Any:
        given = _reference(value)
        if given is None:
            return value
        with entry(title, key):
            given = keyed(given, ("file", "column", "decimal"), "a vector or a matrix from a file")
            path = _path(given["file"], self._folder)
            labels = {group: groups.labels(group) for group in groups.declared}
            found = read_array(path, names.stem(key), labels, given.get("column"), given.get("decimal"))
            self._count(found.values.size)
        return Labelled(*found)

    def state(self, value: Any, fields: list[str]) -> Any:
        given = None if isinstance(value, dict) and "file" in fields else _reference(value)
        if given is None:
            return _read_entries(value, partial(self.function, in_space=True))
        given = keyed(given, ("file", "decimal", "x"), "a state from a file")
        columns = self._open(given)
        place = self._named(columns, given["x"]) if "x" in given else columns._find("x")
        found = {name: column for name in fields if (column := columns._find(name))}
        # A column that is headed exactly as one field does not also serve another, as S would serve s.
        found = {
            name: column for name, column in found.items() if name == column or found.get(column) != column
        }
        for column in columns._measured_names(empty=False):
            if column != place and column not in found.values():
                cure = hint(column, ["x", *fields])
                raise ModelError(
                    f"The column {brief(column)} of {given['file']} is neither x nor a field. {cure}"
                )
        if place is None or not found:
            raise ModelError(f"{given['file']} needs a column headed x, and one headed by a field's name.")
        read = partial(self._read, columns)
        return {name: {"x": read(place), "values": read(column)} for name, column in found.items()}

    def _open(self, given: Mapping[str, Any]) -> Columns:
        path = _path(given["file"], self._folder)
        key = (path, str(given.get("decimal")))
        if key not in self._opened:
            self._opened[key] = Columns(path, given.get("decimal"))
        return self._opened[key]

    def _named(self, columns: Columns, wanted: Any) -> str:
        if not isinstance(wanted, str | int):
            raise ModelError(f"Give a column's heading or its number, not {brief(wanted)}.")
        return columns._require(wanted)

    def _chosen(
        self, given: Mapping[str, Any], headings: Mapping[str, str], in_space: bool
    ) -> dict[str, Any]:
        columns = self._open(given)
        asked = {role: self._named(columns, given[role]) for role in headings if role in given}
        chosen = assign(columns, headings, asked, given["file"], in_space)
        return {role: self._read(columns, name) for role, name in chosen.items()}

    def _read(self, columns: Columns, name: Any) -> Any:
        check_unit(columns, name)
        column = columns[name]
        self._count(len(column))
        return column

    def _count(self, values: int) -> None:
        self._values += values
        if self._values > limits.DATA_VALUES:
            raise ModelError(f"The data files give more numbers than the limit of {limits.DATA_VALUES:,}.")
