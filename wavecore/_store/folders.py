"""Folders that hold a run or a sweep: how one is recognised, locked, created and replaced."""

import json
import os
import shutil
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from wavecore import _files
from wavecore._errors import ModelError
from wavecore._store import formats, locks, updates, zarr_layout

_KINDS = ("run", "sweep")


def state_folder(path: Path, kind: str) -> Path:
    """Where our own bookkeeping lives. No field can have this name, because of the hyphen."""
    return path / f"wavecore-{kind}"


def kind_of(path: _files.PathLike) -> str | None:
    folder = _files.as_path(path)
    states = {kind: state_folder(folder, kind) for kind in _KINDS}
    return next(
        (kind for kind, state in states.items() if os.path.isdir(state) and not _is_blank(state)), None
    )


def _is_blank(state: Path) -> bool:
    """Whether a state folder's first writer has stored nothing yet."""
    try:
        return all(locks.is_lock(name) or _files.is_scratch(name) for name in os.listdir(state))
    except OSError:
        return False


def read_attributes(path: Path, kind: str) -> dict[str, Any]:
    """The attributes of a run's or a sweep's folder. For any other path, the error says what it is."""
    found = kind_of(path)
    if found not in (kind, None):
        raise formats.foreign(path, kind, f": it holds a {found}.")
    if found and updates.is_pending(state_folder(path, kind)):
        lock(path, kind).close()
    attributes = zarr_layout.read_description(path / ".zattrs")
    marked = "wavecore_format" in attributes
    if not (found or marked):
        raise formats.foreign(path, kind)
    with formats.reading(path):
        if not marked:  # they are damaged, or xarray replaced them when it added a variable
            attributes = json.loads((state_folder(path, kind) / ".zattrs").read_bytes())
        formats.check_header(attributes, kind, path)
    return attributes


def lock(path: Path, kind: str) -> ExitStack:
    """Lock the folder for writing, and finish an update that its last writer began."""
    state = state_folder(path, kind)
    with _files.writing(path), ExitStack() as held:
        try:
            held.enter_context(locks.holding(state))
        except locks.Taken:
            raise _in_use(path) from None
        if updates.is_pending(state):
            updates.finish(state)
        return held.pop_all()


def _is_empty_folder(path: Path) -> bool:
    states = [state_folder(path, kind) for kind in _KINDS]
    return os.path.isdir(path) and all(entry in states and _is_blank(entry) for entry in path.iterdir())


def check_is_free(path: Path, kind: str, overwrite: bool, size: int = 0) -> None:
    """Refuse a path where a new folder of `size` bytes may not go."""
    _files.check_overwrite(overwrite)
    free = shutil.disk_usage(_files.nearest_folder(path)).free
    if os.path.exists(path) and not _is_empty_folder(path):
        if kind_of(path) != kind:
            raise ModelError(
                f"{path} exists and is not a wavecore {kind}, so it is never replaced. Choose another path."
            )
        lock(path, kind).close()
        if not overwrite:
            raise ModelError(
                f"{path} already exists, and holds a {kind}. Choose another path, or {_files.REPLACE} "
                "to replace it."
            )
        if size > free:
            free += sum(entry.stat().st_size for entry in path.glob("*/*"))
    if size > free:
        raise ModelError(
            f"The frames need {size / 1e9:.3g} GB, and the disk of {path} has {free / 1e9:.3g} GB free. "
            "Save fewer frames, use fewer nodes or `follow`, or choose another disk."
        )


def create(
    path: Path,
    kind: str,
    overwrite: bool,
    fill: Callable[[Path], None],
    owned: Callable[[Path], Collection[str]],
) -> ExitStack:
    """Make the folder, and lock it. It is filled elsewhere first, so it appears whole or not at all.

    `owned` lists what wavecore wrote in an earlier folder of this kind. Nothing else is removed.
    """

    def fill_with_header(staging: Path) -> None:
        state = state_folder(staging, kind)
        zarr_layout.mark_group(state)
        fill(staging)
        (state / ".zattrs").write_bytes((staging / ".zattrs").read_bytes())

    check_is_free(path, kind, overwrite)
    with _files.writing(path):
        if not os.path.exists(path):
            _make_new(path, kind, fill_with_header)
            return lock(path, kind)
        # The folder itself stays. It may be a mount point or a working directory, or hold the user's files.
        state_folder(path, kind).mkdir(exist_ok=True)
        _files.sync([path])
        with lock(path, kind) as held:
            if kind_of(path) and not overwrite:
                raise _in_use(path)
            updates.apply(state_folder(path, kind), fill_with_header, owned(path) if kind_of(path) else [])
            return held.pop_all()


def _make_new(path: Path, kind: str, fill: Callable[[Path], None]) -> None:
    _files.make_parents(path)
    staging = _files.scratch_beside(path)
    try:
        state_folder(staging, kind).mkdir(parents=True)
        fill(staging)
        _files.sync_tree(staging)
        try:
            staging.rename(path)  # this fails if the target has content, so only one of two writers succeeds
        except OSError:
            if os.path.exists(path):
                raise _in_use(path) from None
            raise
        _files.sync([path.parent])
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _in_use(path: Path) -> ModelError:
    return ModelError(
        f"{path} is in use by another writer. Wait for it to end, stop it, or choose another path."
    )
