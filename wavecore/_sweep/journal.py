"""A sweep's outcomes as a Dataset, and the journal on disk that records each point as it finishes."""

from __future__ import annotations

import json
import math
import os
import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore import _files
from wavecore._store import exports, folders, formats, zarr_layout
from wavecore._sweep.identity import PARTS, check_is_same
from wavecore._sweep.point import Outcome

if TYPE_CHECKING:
    import xarray

_NOT_RUN = Outcome({}, failure="not run yet")


def to_dataset(identity: Mapping[str, str], outcomes: Mapping[int, Outcome]) -> xarray.Dataset:
    """Numbers become variables. Strings, R0 and the reasons for failures become coordinates."""
    import xarray

    axes = json.loads(identity["values"])
    dims, shape = tuple(axes), tuple(map(len, axes.values()))
    points = [outcomes.get(index, _NOT_RUN) for index in range(math.prod(shape))]
    numbers: dict[str, Any] = {}
    labels = dict(axes)

    def add(table: dict[str, Any], name: str, values: list[Any]) -> str:
        name = formats.unused(name, numbers.keys() | labels.keys())
        table[name] = (dims, np.reshape(values, shape))
        return name

    for name in dict.fromkeys(name for point in points for name in point.results) or ["value"]:
        values = [point.results.get(name, math.nan) for point in points]
        if any(isinstance(value, str) for value in values):
            add(labels, name, [str(point.results.get(name, "")) for point in points])
        else:
            add(numbers, name, values)
    names = {
        "r0_name": add(labels, "R0", [point.r0 for point in points]),
        "failure_name": add(labels, "failure", [point.failure for point in points]),
    }
    return xarray.Dataset(numbers, labels, {**identity, **names})


def _journal_path(folder: Path) -> Path:
    return folders.state_folder(folder, "sweep") / "points.jsonl"


def _folder_for(path: Path) -> Path:
    """A netCDF or CSV file cannot grow point by point, so the sweep is kept in a folder beside it."""
    return path.with_name(f"{path.name}.zarr") if path.suffix.lower() in exports.SUFFIXES else path


def _read_journal(folder: Path) -> tuple[dict[int, Outcome], int]:
    """The outcomes, and the length of the whole lines. A crash may have cut the last one short."""
    with formats.reading(folder):
        content = _journal_path(folder).read_bytes()
        whole = content.rfind(b"\n") + 1
        entries = map(json.loads, content[:whole].splitlines())
        return {int(entry.pop("point")): Outcome(**entry) for entry in entries}, whole


def load_sweep(path: _files.PathLike) -> xarray.Dataset:
    """The points of a stored sweep, finished or not."""
    folder = _folder_for(_files.as_path(path))
    attributes = folders.read_attributes(folder, "sweep")
    with formats.reading(folder):
        return to_dataset({part: attributes[part] for part in PARTS}, _read_journal(folder)[0])


class Journal(ExitStack):
    """A sweep's folder, locked for writing. It is created, or reopened with its finished points."""

    def __init__(self, path: Path, identity: Mapping[str, str], overwrite: bool) -> None:
        super().__init__()
        self._path, self._folder, self.identity = path, _folder_for(path), dict(identity)
        folder = self._folder
        resuming = not overwrite and folders.kind_of(folder) == "sweep"
        if folder != path:
            _files.check_file_is_free(path, overwrite or resuming)
        with ExitStack() as opened:
            if resuming:
                opened.push(folders.lock(folder, "sweep"))
                stored = folders.read_attributes(folder, "sweep")
                with formats.reading(folder):
                    check_is_same(stored, identity, folder)
                    self.identity = {part: stored[part] for part in PARTS}
            else:
                opened.push(
                    folders.create(folder, "sweep", overwrite, lambda new: _create_files(new, identity))
                )
            self.outcomes, whole = _read_journal(folder)
            with _files.writing(folder):
                os.truncate(_journal_path(folder), whole)
            self.push(opened.pop_all())

    def add(self, index: int, outcome: Outcome) -> None:
        advice = "The points so far are safe. Make room, and repeat the call to continue."
        with _files.writing(self._folder, advice), _journal_path(self._folder).open("a") as journal:
            journal.write(json.dumps({"point": index, **outcome._asdict()}) + "\n")

    def publish(self, dataset: xarray.Dataset) -> None:
        """Write the arrays that plain xarray reads. The journal can always make them again."""
        folder, dataset = self._folder, dataset.assign_attrs(formats.header("sweep"))
        with _files.writing(self._path):
            for entry in folder.iterdir():
                if (entry / ".zarray").exists():
                    shutil.rmtree(entry)
            stored = {name: zarr_layout.claim(folder, str(name)) for name in dataset.variables}
            labels = " ".join(stored[name] for name in dataset.coords if name not in dataset.dims)
            for name, variable in dataset.variables.items():
                attributes = {"long_name": name} | (
                    {"coordinates": labels} if name in dataset.data_vars else {}
                )
                dims = [stored[dim] for dim in variable.dims]
                zarr_layout.write_array(folder / stored[name], dims, variable.values, attributes)
            zarr_layout.consolidate(folder, dataset.attrs, list(stored.values()))
            if folder != self._path:
                with _files.replacing(self._path) as scratch:
                    if self._path.suffix.lower() == ".csv":
                        table = dataset.to_dataframe().reset_index()
                        table.map(_as_text).rename(columns=_as_text).to_csv(scratch, index=False)
                    else:
                        dataset.to_netcdf(scratch, engine="h5netcdf")


def _as_text(cell: Any) -> Any:
    """Quote a string that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def _create_files(folder: Path, identity: Mapping[str, str]) -> None:
    _journal_path(folder).touch()
    zarr_layout.consolidate(folder, {**formats.header("sweep"), **identity}, [])
