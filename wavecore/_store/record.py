"""The parts of a run, in the form that memory, Zarr and netCDF all share."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavecore._errors import ModelError
from wavecore._grid import Domain, grid_from_dict
from wavecore._model.built import BuiltModel
from wavecore._model.stored import document
from wavecore._model.system import System
from wavecore._store import formats
from wavecore._store.settings import Settings


def dimensions(system: System, taken: Collection[str]) -> dict[str, tuple[str, np.ndarray]]:
    """For each field with a group, what xarray calls that axis, and its labels."""
    groups, axes = system.groups, {}
    others = [*taken, *groups.gathered(system.fields)]
    for group in groups.declared:
        given = groups.coordinate(group)
        labels = groups.labels(group) if any(isinstance(label, str) for label in given) else given
        axes[group] = formats.unused(group, others), np.array(labels)
        others.append(axes[group][0])
    return {name: axes[groups.axes[name][0].name] for name in system.totals}


class Setup(NamedTuple):
    """The inputs of a run."""

    model: BuiltModel
    grid: Domain
    settings: dict[str, Any]

    @property
    def variables(self) -> dict[str, list[int]]:
        """The arrays of a file, each with the fields that it holds: one, or all the members of a group."""
        return self.model._system.groups.gathered(self.model._system.fields)

    @property
    def slots(self) -> list[tuple[str, tuple[int, ...]]]:
        """For each field its array, and its place along that array's group if there is one."""
        totals = self.model._system.totals
        return [
            (name, (member,) if name in totals else ())
            for name, places in self.variables.items()
            for member in range(len(places))
        ]

    @property
    def group_axes(self) -> dict[str, tuple[str, np.ndarray]]:
        """For each array with a group, the name and the labels of that axis."""
        return dimensions(self.model._system, [*self.axes, "t", formats.unused("offset", self.variables)])

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The name and the nodes of each axis of a field's array. If a field is called y, the axis is y_."""
        nodes = reversed(self.grid._coordinates.items())
        return {formats.unused(name, self.variables): values.ravel() for name, values in nodes}

    @property
    def arrival_names(self) -> dict[str, str]:
        """For each name whose arrival is timed, what a file calls those times."""
        names: dict[str, str] = {}
        for name in self.settings.get("arrival", ()):
            names[name] = formats.unused(
                f"arrival_{name}".replace("/", "_per_"),
                [*self.variables, *self.model._system.groups.declared, *names.values()],
            )
        return names

    def attributes(self) -> dict[str, str]:
        parts = {"model": self.model._to_dict(), "grid": self.grid._to_dict(), "settings": self.settings}
        return {name: json.dumps(part, default=float) for name, part in parts.items()}

    def header(self, kind: str, method: str = "") -> dict[str, Any]:
        """The attributes of a stored run or checkpoint. `method` is the one that "auto" has chosen."""
        version = max(
            document.format_of(self.model._source), self.grid._format, 1 + ("arrival" in self.settings)
        )
        version = max(version, 1 + ("stiff" in (method, self.settings.get("method"))))
        return formats.header(kind, version) | self.attributes()

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any], functions: Mapping[str, Any] | None) -> Setup:
        model, grid, settings = (json.loads(attributes[name]) for name in cls._fields)
        domain = grid_from_dict(grid)
        return cls(BuiltModel._from_dict(model, functions)._on(domain), domain, settings)


class Timeline(NamedTuple):
    """The times, window offsets and front positions of a run so far."""

    t: np.ndarray
    offset: np.ndarray
    track_t: np.ndarray
    track_x: np.ndarray  # shape (times, fields, 2): the right front, then the left
    finished: bool
    arrivals: np.ndarray = np.empty(0)  # for each level, the times at all cells that the grid has covered
    first_arrival: int = 0  # the first of those cells, which a window may have moved from 0
    event_log: np.ndarray = np.empty((0, 2))  # for each act of an event, its time and its place in the list

    def arrays(self) -> dict[str, Any]:
        """What a file holds. Format 1 has no arrivals and no events."""
        unused = [] if self.arrivals.size else ["arrivals", "first_arrival"]
        unused += [] if self.event_log.size else ["event_log"]
        return {name: values for name, values in self._asdict().items() if name not in unused}

    def arrivals_on(self, grid: Domain, frame: int = -1) -> np.ndarray:
        """The arrival times at the nodes of one frame."""
        moved = np.nan_to_num(self.offset[frame]) if len(self.t) else 0.0
        first = round(moved / grid.dx) - self.first_arrival
        return self.arrivals[..., first : first + grid._shape[-1]]


def event_times(model: BuiltModel, log: np.ndarray) -> tuple[np.ndarray, ...]:
    numbers = np.array([event.number for event in model._system.events], int)
    times = [log[numbers[log[:, 1].astype(int)] == number, 0] for number in np.unique(numbers)]
    # Members of one event that act together count once.
    return tuple(np.unique(each) if (numbers == k).sum() > 1 else each for k, each in enumerate(times))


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
        state = np.empty((len(self.setup.model._system.fields), *self.setup.grid._shape))
        for field in range(len(state)):
            state[field] = self.frames[k, field]
        return state

    def exported(self, k: int, field: int) -> np.ndarray:
        """One field of one frame as other programs see it, with the sea missing."""
        row, land = self.frames[k, field], self.setup.grid._land
        return row if land is None else np.where(land, row, np.nan)

    def arrival(self, name: str, frame: int = -1) -> np.ndarray:
        return self.timeline.arrivals_on(self.setup.grid, frame)[list(self.setup.arrival_names).index(name)]

    def exported_state(self, k: int) -> Iterator[np.ndarray]:
        return (self.exported(k, field) for field in range(len(self.setup.model._system.fields)))

    @property
    def offset_name(self) -> str:
        return formats.unused("offset", self.setup.variables)


def _are_complete(settings: Mapping[str, Any]) -> bool:
    given = {"method", "dt", "rtol", "follow", *settings}
    try:
        Settings(**{each.name: settings[each.name] for each in fields(Settings) if each.name in given})
        return bool(settings["t_end"] > 0)
    except (LookupError, TypeError, ValueError):
        return False


def assemble(setup: Setup, arrays: Mapping[str, np.ndarray], path: Path, read: Callable) -> Record:
    """A stored run, from the arrays that its format keeps beside the frames."""
    t, offset, track_t, track_x, finished = (arrays[name] for name in Timeline._fields[:5])
    fingerprints, count = arrays["fingerprints"], len(setup.model._system.fields)
    shapes = (offset.shape, fingerprints.shape, track_x.shape)
    if shapes != ((len(t),), (len(t), count), (len(track_t), len(setup.model._system.tracked), 2)):
        raise formats.damaged(path, "its parts do not fit together")
    if not _are_complete(setup.settings):
        raise formats.damaged(path, "its settings make no sense")
    levels, shape = len(setup.arrival_names), setup.grid._shape
    unknown = np.full((levels, *shape), np.nan) if levels else np.empty(0)  # if the list of frames is lost
    arrivals = arrays.get("arrivals", unknown)
    if levels and (arrivals.shape[:-1] != (levels, *shape[:-1]) or arrivals.shape[-1] < shape[-1]):
        raise formats.damaged(path, "its arrival times do not fit its grid")
    first, log = int(arrays.get("first_arrival", 0)), arrays.get("event_log", np.empty((0, 2)))
    return Record(
        setup,
        Timeline(t, offset, track_t, track_x, bool(finished), arrivals, first, log),
        Prehistory(*(arrays[name] for name in Prehistory._fields)),
        StoredFrames.on(setup.grid, path, read, fingerprints),
    )
