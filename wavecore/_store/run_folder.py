"""A run as a Zarr folder. A frame is recorded as present only after all of it has been written."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavecore import _files
from wavecore._store import folders, formats, zarr_layout
from wavecore._store.record import Prehistory, Record, Setup, StoredFrames, Timeline, assemble, fingerprint

_CHECK = "check.json"


def checkpoint_path(path: Path) -> Path:
    return folders.state_folder(path, "run") / "checkpoint.npz"


def _read_row(path: Path, arrays: Sequence[str], k: int, field: int) -> np.ndarray:
    return np.fromfile(path / arrays[field] / f"{k}.0", "<f8")


class RunFolder:
    """Writes to a folder that the caller has locked."""

    def __init__(self, path: Path, arrays: Sequence[str], frames: int) -> None:
        self.path = path
        *self._arrays, self._offset_array = arrays
        self._fingerprints = np.zeros((frames, len(self._arrays)), np.uint64)

    @classmethod
    def lay_out(cls, path: Path, setup: Setup, times: np.ndarray, prehistory: Prehistory) -> RunFolder:
        fields, grid = setup.model.fields, setup.grid
        axes = ["t", *grid._axes]
        for name, values in {"t": times, **grid._coordinates}.items():
            zarr_layout.write_array(path / zarr_layout.claim(path, name), [name], values)
        arrays = [zarr_layout.claim(path, name) for name in (*fields, formats.unused("offset", fields))]
        for field, array in zip(fields, arrays, strict=False):
            attributes = {"long_name": field, "coordinates": arrays[-1]}
            zarr_layout.declare(path / array, axes, [len(times), *grid._shape], [1, *grid._shape], attributes)
        zarr_layout.declare(path / arrays[-1], ["t"], times.shape, times.shape, {})
        attributes = setup.header("run") | {"arrays": json.dumps(arrays)}
        zarr_layout.consolidate(path, attributes, [*axes, *arrays])
        plan = {"times": times, **prehistory._asdict()}
        formats.write_arrays(folders.state_folder(path, "run") / "plan.npz", plan)
        return cls(path, arrays, len(times))

    @classmethod
    def reopen(cls, frames: StoredFrames) -> tuple[RunFolder, np.ndarray]:
        """The folder, ready for its next frame, and the times of all its frames."""
        path = frames.path
        attributes = folders.read_attributes(path, "run")
        times = formats.read_arrays(folders.state_folder(path, "run") / "plan.npz")["times"]
        folder = cls(path, _array_names(attributes, path), len(times))
        folder._fingerprints[: len(frames.fingerprints)] = frames.fingerprints
        for leftover in path.glob(f"*/.*{_files.PARTIAL}"):
            leftover.unlink()
        return folder, times

    def write_frame(
        self, k: int, state: np.ndarray, write: Callable[[Path, memoryview], None] = _files.write_whole
    ) -> None:
        for field, (array, row) in enumerate(zip(self._arrays, state, strict=True)):
            self._fingerprints[k, field] = fingerprint(row)
            write(self.path / array / f"{k}.0", row.data)

    def commit(self, timeline: Timeline) -> None:
        """Record the frames in `timeline` as present. Readers see them once progress.npz is replaced."""
        count = len(timeline.t)
        offset = np.full(len(self._fingerprints), np.nan)
        offset[:count] = timeline.offset
        _files.write_whole(self.path / self._offset_array / "0", offset.data)
        progress = {"fingerprints": self._fingerprints[:count], **timeline._asdict()}
        formats.write_arrays(folders.state_folder(self.path, "run") / "progress.npz", progress)

    def frames(self, count: int, nodes: int) -> StoredFrames:
        read_row = partial(_read_row, self.path, self._arrays)
        return StoredFrames(self.path, read_row, self._fingerprints[:count], nodes)


def _array_names(attributes: Mapping[str, Any], path: Path) -> list[str]:
    names = json.loads(attributes["arrays"])
    if any((path / name).resolve().parent != path for name in names):
        raise formats.damaged(path, "it names an array outside itself")
    return names


def read(path: Path, functions: Mapping[str, Any] | None) -> Record:
    attributes = folders.read_attributes(path, "run")
    state = folders.state_folder(path, "run")
    with formats.reading(path):
        arrays = formats.read_arrays(state / "plan.npz") | formats.read_arrays(state / "progress.npz")
        read_row = partial(_read_row, path, _array_names(attributes, path))
        setup = Setup.from_attributes(attributes, functions)
        if (state / _CHECK).exists():
            setup.settings["check"] = json.loads((state / _CHECK).read_bytes())
        return assemble(setup, arrays, path, read_row)


def note_check(path: Path, check: Mapping[str, Any]) -> None:
    """Adds the result of `check=True` to a finished run."""
    with _files.writing(path):
        _files.write_whole(folders.state_folder(path, "run") / _CHECK, json.dumps(check).encode())


def write(record: Record, path: Path, overwrite: bool) -> None:
    """A copy of the frames that a run has. It holds no checkpoint."""
    setup, timeline = record.setup, record.timeline

    def fill(staging: Path) -> None:
        folder = RunFolder.lay_out(staging, setup, timeline.t, record.prehistory)
        for k in range(len(timeline.t)):
            folder.write_frame(k, record.state(k))
        folder.commit(timeline)

    size = 8 * len(timeline.t) * len(setup.model.fields) * setup.grid.n
    folders.check_is_free(path, "run", overwrite, size)
    folders.create(path, "run", overwrite, fill).close()
