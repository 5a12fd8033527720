"""A sweep's outcomes as a Dataset, and the journal on disk that records each point as it finishes."""

from __future__ import annotations

import json
import math
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore import _files
from wavecore._errors import ModelError
from wavecore._store import exports, folders, formats, zarr_layout
from wavecore._sweep import published
from wavecore._sweep.identity import PARTS, check_is_same
from wavecore._sweep.point import Outcome

if TYPE_CHECKING:
    import xarray

_NOT_RUN = Outcome({}, failure="not run yet")
SYNC_SECONDS = 1.0  # a sync after every point would hold up a sweep of quick ones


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
    """The outcomes, and the length of the whole lines.

    A crash may have cut the last line short, and a power cut may have left zeros in place of others.
    """
    with formats.reading(folder):
        content = _journal_path(folder).read_bytes()
        whole = content.rfind(b"\n") + 1
        entries = (json.loads(line) for line in content[:whole].splitlines() if b"\0" not in line)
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
                self._adopt()
            else:
                fill = partial(_create_files, identity, folder)
                opened.push(folders.create(folder, "sweep", overwrite, fill, self._own_arrays))
            self.outcomes, whole = _read_journal(folder)
            with _files.writing(folder):
                os.truncate(_journal_path(folder), whole)
                self._sync()
                if overwrite and folder != path:
                    published.set_aside_if_edited(folder, path)
            self.push(opened.pop_all())

    def add(self, index: int, outcome: Outcome) -> None:
        advice = "The points so far are safe. Make room, and repeat the call to continue."
        with _files.writing(self._folder, advice):
            with _journal_path(self._folder).open("a") as journal:
                journal.write(json.dumps({"point": index, **outcome._asdict()}) + "\n")
            if time.monotonic() >= self._next_sync:
                self._sync()

    def _sync(self) -> None:
        _files.sync([_journal_path(self._folder)])
        self._next_sync = time.monotonic() + SYNC_SECONDS

    def publish(self, dataset: xarray.Dataset) -> None:
        """Write what other programs read. The journal can always make it again."""
        dataset = dataset.assign_attrs(formats.header("sweep"))
        with _files.writing(self._path):
            self._sync()
            published.write_arrays(self._folder, dataset)
            if self._folder != self._path:
                published.export(self._folder, self._path, dataset)

    def _adopt(self) -> None:
        if not published.has_notes(self._folder):
            with suppress(ModelError), _files.writing(self._folder):  # of a damaged sweep, nothing is claimed
                published.adopt(self._folder, self._path, load_sweep(self._folder))

    def _own_arrays(self, folder: Path) -> list[str]:
        self._adopt()
        return published.own_arrays(folder)


def _create_files(identity: Mapping[str, str], replaced: Path, folder: Path) -> None:
    _journal_path(folder).write_bytes(b"")
    published.note_no_arrays(folder, replaced)
    zarr_layout.consolidate(folder, {**formats.header("sweep"), **identity}, [])
