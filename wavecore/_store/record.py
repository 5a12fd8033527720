"""The parts of a run, in the form that memory, Zarr and netCDF all share."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavecore._errors import ModelError
from wavecore._grid import Domain, grid_from_dict
from wavecore._model import document
from wavecore._model.built import BuiltModel
from wavecore._store import formats
from wavecore._store.settings import Settings


class Setup(NamedTuple):
    """The inputs of a run."""

    model: BuiltModel
    grid: Domain
    settings: dict[str, Any]

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The name and the nodes of each axis of a field's array. If a field is called y, the axis is y_."""
        nodes = reversed(self.grid._coordinates.items())
        return {formats.unused(name, self.model.fields): values.ravel() for name, values in nodes}

    def attributes(self) -> dict[str, str]:
        parts = {"model": self.model._to_dict(), "grid": self.grid._to_dict(), "settings": self.settings}
        return {name: json.dumps(part, default=float) for name, part in parts.items()}

    def header(self, kind: str) -> dict[str, Any]:
        """The attributes of a stored run or checkpoint."""
        version = max(document.format_of(self.model._source), self.grid._format)
        return formats.header(kind, version) | self.attributes()

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any], functions: Mapping[str, Any] | None) -> Setup:
        model, grid, settings = (json.loads(attributes[name]) for name in cls._fields)
        return cls(BuiltModel._from_dict(model, functions), grid_from_dict(grid), settings)


class Timeline(NamedTuple):
    """The times, window offsets and front positions of a run so far."""

    t: np.ndarray
    offset: np.ndarray
    track_t: np.ndarray
    track_x: np.ndarray  # shape (times, fields, 2): the right front, then the left
    finished: bool


class Prehistory(NamedTuple):
    """States up to t = 0, kept only for names in `define` that look back in time."""

    before_t: np.ndarray
    before: np.ndarray


def fingerprint(row: np.ndarray) -> np.uint64:
    """A fast checksum: the sum of the bit patterns. It detects zeroed, garbled and misplaced frames."""
    return row.view(np.uint64).sum()


@dataclass(frozen=True)
class StoredFrames:
    """Frames on disk. `frames[k, field]` reads one row, and checks it."""

    path: Path
    read: Callable[[int, int], np.ndarray]
    fingerprints: np.ndarray  # frames by fields
    nodes: int
    plane: Domain | None = None  # the grid, if it is a map, whose sea is NaN on disk and 0 in memory

    @classmethod
    def on(cls, grid: Domain, path: Path, read: Callable, fingerprints: np.ndarray) -> StoredFrames:
        return cls(path, read, fingerprints, grid.n, grid if grid._is_map else None)

    def __getitem__(self, index: tuple[int, int]) -> np.ndarray:
        if not self.path.exists():
            raise ModelError(f"{self.path} has been moved or deleted since it was opened. Load it again.")
        with formats.reading(self.path):
            row = self.read(*index)
        if row.shape != (self.nodes,) or fingerprint(row) != self.fingerprints[index]:
            detail = f"frame {index[0]} has changed, or the run was replaced after it was opened"
            raise formats.damaged(self.path, detail)
        return row if self.plane is None else self.plane._at_sea(row.reshape(self.plane._shape), 0.0)


class Record(NamedTuple):
    setup: Setup
    timeline: Timeline
    prehistory: Prehistory
    frames: np.ndarray | StoredFrames  # frames by fields by the grid's shape

    def state(self, k: int) -> np.ndarray:
        if isinstance(self.frames, np.ndarray):
            return self.frames[k]
        state = np.empty((len(self.setup.model.fields), *self.setup.grid._shape))
        for field in range(len(state)):
            state[field] = self.frames[k, field]
        return state

    def exported(self, k: int, field: int) -> np.ndarray:
        """One field of one frame as other programs see it, with the sea missing."""
        row, land = self.frames[k, field], self.setup.grid._land
        return row if land is None else np.where(land, row, np.nan)

    def exported_state(self, k: int) -> Iterator[np.ndarray]:
        return (self.exported(k, field) for field in range(len(self.setup.model.fields)))

    @property
    def offset_name(self) -> str:
        return formats.unused("offset", self.setup.model.fields)


def _are_complete(settings: Mapping[str, Any]) -> bool:
    try:
        Settings(**{each.name: settings[each.name] for each in fields(Settings)})
        return bool(settings["t_end"] > 0)
    except (LookupError, TypeError, ValueError):
        return False


def assemble(setup: Setup, arrays: Mapping[str, np.ndarray], path: Path, read: Callable) -> Record:
    """A stored run, from the arrays that its format keeps beside the frames."""
    t, offset, track_t, track_x, finished = (arrays[name] for name in Timeline._fields)
    fingerprints, count = arrays["fingerprints"], len(setup.model.fields)
    shapes = (offset.shape, fingerprints.shape, track_x.shape)
    if shapes != ((len(t),), (len(t), count), (len(track_t), count, 2)):
        raise formats.damaged(path, "its parts do not fit together")
    if not _are_complete(setup.settings):
        raise formats.damaged(path, "its settings make no sense")
    return Record(
        setup,
        Timeline(t, offset, track_t, track_x, bool(finished)),
        Prehistory(*(arrays[name] for name in Prehistory._fields)),
        StoredFrames.on(setup.grid, path, read, fingerprints),
    )
