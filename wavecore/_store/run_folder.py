"""A run as a Zarr folder. A frame gets its name, and is counted, only once all of it is on the disk."""

from __future__ import annotations

import json
import os
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavecore import _files
from wavecore._errors import ModelError, warn
from wavecore._store import folders, formats, zarr_layout
from wavecore._store.record import Prehistory, Record, Setup, StoredFrames, Timeline, assemble, fingerprint

_CHECK = "check.json"
_EXPORT = "export.json"
_IN_CHECKPOINT = "progress_"  # a checkpoint has a copy of progress.npz, in members with this prefix


def checkpoint_path(path: Path) -> Path:
    return folders.state_folder(path, "run") / "checkpoint.npz"


def _progress_path(path: Path) -> Path:
    return folders.state_folder(path, "run") / "progress.npz"


def _plan_path(path: Path) -> Path:
    return folders.state_folder(path, "run") / "plan.npz"


def _chunk(k: int, axes: int, member: Sequence[int] = ()) -> str:
    return ".".join(map(str, [k, *member, *[0] * axes]))


def _read_row(
    path: Path,
    arrays: Sequence[str],
    k: int,
    field: int,
    lost: Collection[int] = (),
    nodes: int = 0,
    axes: int = 1,
    members: Sequence[Sequence[int]] = (),
) -> np.ndarray:
    """Pickles name this function and bind its first two arguments, so their order must stay."""
    chunk = _chunk(k, axes, members[field] if members else ())
    return np.full(nodes, np.nan) if k in lost else np.fromfile(path / arrays[field] / chunk, "<f8")


def _reader(path: Path, arrays: Sequence[str], lost: Collection[int], setup: Setup) -> Callable:
    grid, members = setup.grid, [member for _, member in setup.slots]
    return partial(_read_row, path, arrays, lost=lost, nodes=grid.n, axes=len(grid._axes), members=members)


class RunFolder:
    """Writes to a folder that the caller has locked. One thread may draft frames while another commits."""

    def __init__(
        self, path: Path, arrays: Sequence[str], frames: int, setup: Setup, arrivals: Sequence[str] = ()
    ) -> None:
        """`arrays` names that of each field, which a group shares, and then that of the offsets."""
        self.path, self._setup, self._grid, self._arrival_arrays = path, setup, setup.grid, arrivals
        self._members = [member for _, member in setup.slots]
        self.committed = 0
        *self._arrays, self._offset_array = arrays
        self._fingerprints = np.zeros((frames, len(self._arrays)), np.uint64)
        self._drafts: deque[list[tuple[Path, Path]]] = (
            deque()
        )  # for each frame, scratch files and their targets
        self._lost: frozenset[int] = frozenset()

    @classmethod
    def lay_out(cls, path: Path, setup: Setup, times: np.ndarray, prehistory: Prehistory) -> RunFolder:
        fields, grid, groups = setup.variables, setup.grid, setup.group_axes
        axes = ["t", *setup.axes]
        for name, values in {"t": times, **setup.axes}.items():
            zarr_layout.write_array(path / zarr_layout.claim(path, name), [name], values)
        labelled = []
        for name, labels in dict(groups.values()).items():
            labelled.append(zarr_layout.claim(path, name))
            zarr_layout.write_array(path / labelled[-1], [name], labels)
        claimed = {
            name: zarr_layout.claim(path, name) for name in (*fields, formats.unused("offset", fields))
        }
        arrays = [*(claimed[name] for name, _ in setup.slots), [*claimed.values()][-1]]
        for field, places in fields.items():
            attributes = {"long_name": field, "coordinates": arrays[-1]}
            sizes = {"t": len(times)} | ({groups[field][0]: len(places)} if field in groups else {})
            shape, chunks = [*sizes.values(), *grid._shape], [*[1] * len(sizes), *grid._shape]
            zarr_layout.declare(path / claimed[field], [*sizes, *axes[1:]], shape, chunks, attributes)
        zarr_layout.declare(path / arrays[-1], ["t"], times.shape, times.shape, {})
        attributes = setup.header("run") | {"arrays": json.dumps(arrays)}
        arrivals = [zarr_layout.claim(path, name) for name in setup.arrival_names.values()]
        for array, level in zip(arrivals, setup.settings.get("arrival", {}).values(), strict=True):
            zarr_layout.declare(path / array, axes[1:], grid._shape, grid._shape, {"level": level})
            attributes["arrivals"] = json.dumps(arrivals)
        zarr_layout.consolidate(path, attributes, [*axes, *labelled, *claimed.values(), *arrivals])
        plan = {"times": times, **prehistory._asdict()}
        formats.write_arrays(_plan_path(path), plan)
        return cls(path, arrays, len(times), setup, arrivals)

    @classmethod
    def reopen(cls, record: Record, t: float) -> tuple[RunFolder, np.ndarray, np.ndarray]:
        """The folder, ready to go on from its checkpoint at time `t`.

        Also gives the times of all its frames, and the offsets of those that need not be computed.
        """
        stored = record.frames
        assert isinstance(stored, StoredFrames)
        path, count = stored.path, len(record.timeline.t)
        attributes = folders.read_attributes(path, "run")
        arrays = _array_names(attributes, path)
        arrivals = _array_names(attributes, path, "arrivals") if "arrivals" in attributes else []
        times = _planned_times(record, path, arrays[0])
        for place in (folders.state_folder(path, "run"), *(path / array for array in arrays + arrivals)):
            _files.remove_scratch(place)
        folder = cls(path, arrays, len(times), record.setup, arrivals)
        folder._fingerprints[:count] = stored.fingerprints

        # The engine cannot go back, so it can compute no frame before this one.
        copy = _progress_in_checkpoint(path)
        first = len(copy["t"]) if copy else int(np.searchsorted(times, t * (1 - 1e-14)))
        kept = next((k for k in range(first, count) if not _is_intact(record, k)), max(count, first))
        lost = {*_read_progress(path).get("lost", np.empty(0, int)).tolist(), *range(count, first)}
        lost |= {k for k in range(first) if folder._discard_if_cut(k, stored.nodes)}
        folder._lost, folder.committed = frozenset(lost), kept
        folder._fingerprints[list(lost)] = fingerprint(np.full(stored.nodes, np.nan))
        offset = np.full(len(times), np.nan if record.setup.settings["follow"] else 0.0)
        offset[:count] = record.timeline.offset
        _warn_of_loss(path, times, lost)
        return folder, times, offset[:kept]

    def _row_paths(self, k: int) -> list[Path]:
        slots = zip(self._arrays, self._members, strict=True)
        return [self.path / array / _chunk(k, len(self._grid._axes), member) for array, member in slots]

    def _discard_if_cut(self, k: int, nodes: int) -> bool:
        """Whether any row of a frame is absent or cut short. xarray reads an absent one as NaN."""
        cut = [row for row in self._row_paths(k) if not row.exists() or row.stat().st_size < 8 * nodes]
        for row in cut:
            row.unlink(missing_ok=True)
        return bool(cut)

    def draft_frame(self, k: int, state: np.ndarray, write: Callable[[Path, memoryview], object]) -> None:
        """Write the next frame under scratch names. Its sea becomes NaN, in place."""
        self._grid._at_sea(state, np.nan)
        drafts = []
        with ExitStack() as stack:
            for field, (target, row) in enumerate(zip(self._row_paths(k), state, strict=True)):
                self._fingerprints[k, field] = fingerprint(row)
                scratch = stack.enter_context(_files.drafting(target))
                write(scratch, row.data)
                drafts.append((scratch, target))
        self._drafts.append(drafts)

    def commit(self, timeline: Timeline, checkpoint: Path | None = None) -> None:
        """Put the frames in `timeline` in place, and then count them. `checkpoint` is a scratch file."""
        count = len(timeline.t)
        if timeline.finished:
            self._write_arrivals(timeline)
        frames = [pair for _ in range(self.committed, count) for pair in self._drafts.popleft()]
        offset, progress = self.path / self._offset_array / "0", _progress_path(self.path)
        with _files.drafting(offset) as new_offset, _files.drafting(progress) as new_progress:
            self._write_timeline(timeline, new_offset, new_progress)
            counts = [(new_progress, progress)]
            if checkpoint:
                counts.append((checkpoint, checkpoint_path(self.path)))
            _files.put_in_place([*frames, (new_offset, offset)], counts)
        self.committed = count

    def write_staged(self, timeline: Timeline, states: Iterable[Iterable[np.ndarray]]) -> None:
        """Write frames under their real names, in a folder that is not yet in place."""
        for k, state in enumerate(states):
            for field, (target, row) in enumerate(zip(self._row_paths(k), state, strict=True)):
                self._fingerprints[k, field] = fingerprint(row)
                target.write_bytes(row.data)
        self._write_timeline(timeline, self.path / self._offset_array / "0", _progress_path(self.path))
        self._write_arrivals(timeline)

    def _write_arrivals(self, timeline: Timeline) -> None:
        """A copy for other programs. wavecore reads the times in progress.npz, which has a checksum."""
        for k, array in enumerate(self._arrival_arrays):
            times = timeline.arrivals_on(self._grid)[k]
            _files.write_whole(self.path / array / _chunk(0, times.ndim - 1), times.tobytes())

    def _write_timeline(self, timeline: Timeline, offset: Path, progress: Path) -> None:
        offsets = np.full(len(self._fingerprints), np.nan)
        offsets[: len(timeline.t)] = timeline.offset
        offset.write_bytes(offsets.data)
        formats.write_arrays(progress, self._progress(timeline))

    def _progress(self, timeline: Timeline) -> dict[str, Any]:
        progress = {"fingerprints": self._fingerprints[: len(timeline.t)], **timeline.arrays()}
        return progress | ({"lost": sorted(self._lost)} if self._lost else {})

    def for_checkpoint(self, timeline: Timeline) -> dict[str, Any]:
        """With these members, a checkpoint resumes whatever has become of progress.npz."""
        return {_IN_CHECKPOINT + name: values for name, values in self._progress(timeline).items()}

    def frames(self) -> StoredFrames:
        read_row = _reader(self.path, self._arrays, self._lost, self._setup)
        return StoredFrames.on(self._grid, self.path, read_row, self._fingerprints[: self.committed])


def _is_intact(record: Record, k: int) -> bool:
    try:
        record.state(k)
    except ModelError:
        return False
    return True


def _warn_of_loss(path: Path, times: np.ndarray, lost: Collection[int]) -> None:
    if lost:
        warn(
            f"{len(lost)} of the frames in {path}, from t = {times[min(lost)]:g} to {times[max(lost)]:g}, "
            "are missing, and read as NaN. They were lost before the checkpoint that the run resumed from. "
            "To have them, make the run again."
        )


def _array_names(attributes: Mapping[str, Any], path: Path, key: str = "arrays") -> list[str]:
    names = json.loads(attributes[key])
    if any((path / name).resolve().parent != path for name in names):
        raise formats.damaged(path, "it names an array outside itself")
    return names


def _progress_in_checkpoint(path: Path) -> dict[str, np.ndarray]:
    """Empty if there is no intact checkpoint, or if it is from release 0.1.0."""
    with suppress(ModelError), formats.reading(path):
        return formats.read_arrays(checkpoint_path(path), _IN_CHECKPOINT)
    return {}


def _read_progress(path: Path) -> dict[str, np.ndarray]:
    """progress.npz, or the checkpoint's copy if that counts more frames. Empty if neither is there."""
    try:
        with formats.reading(path):
            progress = formats.read_arrays(_progress_path(path))
    except ModelError:
        if not checkpoint_path(path).exists():
            raise
        return _progress_in_checkpoint(path)
    if progress["finished"]:
        return progress
    return max(progress, _progress_in_checkpoint(path), key=lambda each: len(each.get("t", ())))


def _read_plan(path: Path) -> dict[str, np.ndarray]:
    """Empty if plan.npz is damaged."""
    with suppress(ModelError), formats.reading(path):
        return formats.read_arrays(_plan_path(path))
    return {}


def _unknown_history(setup: Setup) -> dict[str, np.ndarray]:
    shape = (1, len(setup.model._system.fields), *setup.grid._shape)
    return Prehistory(np.zeros(1), np.broadcast_to(np.nan, shape))._asdict()


def _planned_times(record: Record, path: Path, field_array: str) -> np.ndarray:
    """From plan.npz, or else from the array `t`. That has no checksum, so it must fit the rest of the run."""
    if plan := _read_plan(path):
        return plan["times"]
    times, known = np.fromfile(path / "t" / "0", "<f8"), record.timeline.t
    if not (
        [len(times)] == zarr_layout.chunk_counts(path / field_array)[:1]
        and np.array_equal(times[: len(known)], known)
        and (np.diff(times) > 0).all()
        and 0 <= times[0] <= times[-1] <= record.setup.settings["t_end"]
    ):
        raise formats.damaged(path, "neither plan.npz nor the array t gives the times of its frames")
    return times


def _no_progress(setup: Setup) -> dict[str, Any]:
    fields, tracked = len(setup.model._system.fields), len(setup.model._system.tracked)
    timeline = Timeline(np.empty(0), np.empty(0), np.empty(0), np.empty((0, tracked, 2)), False)
    return {"fingerprints": np.empty((0, fields), np.uint64), **timeline.arrays()}


def read(path: Path, functions: Mapping[str, Any] | None, *, quietly: bool = False) -> Record:
    attributes = folders.read_attributes(path, "run")
    with formats.reading(path):
        setup, progress = Setup.from_attributes(attributes, functions), _read_progress(path)
        plan = _read_plan(path) or _unknown_history(setup)
        if (check := folders.state_folder(path, "run") / _CHECK).exists():
            setup.settings["check"] = json.loads(check.read_bytes())
        lost = frozenset(progress["lost"].tolist() if "lost" in progress else ())
        if not quietly:
            _warn_of_loss(path, progress.get("t", np.empty(0)), lost)
            if not progress:
                warn(f"The list of frames in {path} is damaged, so all are missing. Try `wavecore resume`.")
        read_row = _reader(path, _array_names(attributes, path), lost, setup)
        return assemble(setup, plan | (progress or _no_progress(setup)), path, read_row)


def create(path: Path, overwrite: bool, fill: Callable[[Path], None]) -> ExitStack:
    """Make a run's folder, and lock it."""
    return folders.create(path, "run", overwrite, fill, _owned)


def _owned(path: Path) -> list[str]:
    """The arrays that an earlier run wrote, and those of its files that a new run might not replace."""
    names: set[str] = set()
    for place in (folders.state_folder(path, "run"), path):
        with suppress(LookupError, TypeError, ValueError):
            listed = zarr_layout.read_description(place / ".zattrs")
            names = names or {*json.loads(listed["arrays"]), *json.loads(listed.get("arrivals", "[]"))}
    arrays = [entry for entry in path.iterdir() if entry.is_dir() and not os.path.islink(entry)]
    names |= {axis for entry in arrays if entry.name in names for axis in zarr_layout.dimensions(entry)}
    files = (
        checkpoint_path(Path()),
        *(folders.state_folder(Path(), "run") / name for name in (_CHECK, _EXPORT)),
    )
    return [*(entry.name for entry in arrays if entry.name in names), *map(str, files)]


def note_check(path: Path, check: Mapping[str, Any]) -> None:
    """Adds the result of `check=True` to a finished run."""
    with _files.writing(path):
        _files.write_whole(folders.state_folder(path, "run") / _CHECK, json.dumps(check).encode())


def note_export(path: Path, name: str) -> None:
    """Records that the folder was made on the way to the file of this name, beside it."""
    with _files.writing(path):
        _files.write_whole(folders.state_folder(path, "run") / _EXPORT, json.dumps({"name": name}).encode())


def export_of(path: Path) -> str | None:
    return zarr_layout.read_description(folders.state_folder(path, "run") / _EXPORT).get("name")


def write(record: Record, path: Path, overwrite: bool) -> None:
    """A copy of the frames that a run has. It holds no checkpoint."""
    setup, timeline = record.setup, record.timeline

    def fill(staging: Path) -> None:
        folder = RunFolder.lay_out(staging, setup, timeline.t, record.prehistory)
        folder.write_staged(timeline, map(record.exported_state, range(len(timeline.t))))

    size = 8 * len(timeline.t) * len(setup.model._system.fields) * setup.grid.n
    folders.check_is_free(path, "run", overwrite, size)
    create(path, overwrite, fill).close()
