"""Folders that hold a run or a sweep: how one is recognised, locked, created and replaced."""

import json
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from wavecore import _files
from wavecore._errors import ModelError
from wavecore._store import formats, zarr_layout


def state_folder(path: Path, kind: str) -> Path:
    """Where our own bookkeeping lives. No field can have this name, because of the hyphen."""
    return path / f"wavecore-{kind}"


def kind_of(path: _files.PathLike) -> str | None:
    folder = _files.as_path(path)
    return next((kind for kind in ("run", "sweep") if os.path.isdir(state_folder(folder, kind))), None)


def read_attributes(path: Path, kind: str) -> dict[str, Any]:
    """The attributes of a run's or a sweep's folder. For any other path, the error says what it is."""
    found = kind_of(path)
    if found not in (kind, None):
        raise formats.foreign(path, kind, f": it holds a {found}.")
    try:
        marked = "wavecore_format" in json.loads((path / ".zattrs").read_bytes())
    except (OSError, ValueError, TypeError, RecursionError):
        marked = False
    if not (found or marked):
        raise formats.foreign(path, kind)
    with formats.reading(path):
        attributes = json.loads((path / ".zattrs").read_bytes())
        if isinstance(attributes, dict) and not marked:  # xarray replaces them when it adds a variable
            attributes = json.loads((state_folder(path, kind) / ".zattrs").read_bytes())
        formats.check_header(attributes, kind, path)
    return attributes


def lock(path: Path, kind: str) -> ExitStack:
    """Lock the folder for writing. The system releases the lock if the process dies, so it is never stale."""
    from filelock import FileLock, Timeout

    held = ExitStack()
    with _files.writing(path):
        try:
            held.enter_context(FileLock(state_folder(path, kind) / "lock", timeout=0))
        except Timeout:
            raise ModelError(
                f"{path} is in use by another writer. Wait for it to end, stop it, or choose another path."
            ) from None
    return held


def _is_empty_folder(path: Path) -> bool:
    return os.path.isdir(path) and not any(path.iterdir())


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


def create(path: Path, kind: str, overwrite: bool, fill: Callable[[Path], None]) -> ExitStack:
    """Make the folder, and lock it. It is filled elsewhere first, so it appears whole or not at all."""
    check_is_free(path, kind, overwrite)
    # An empty folder may be a mount point or someone's working directory, so it has to stay.
    in_place = _is_empty_folder(path)
    staging = _files.scratch_beside(path / kind if in_place else path)
    with _files.writing(path):
        try:
            state_folder(staging, kind).mkdir(parents=True)
            zarr_layout.mark_group(state_folder(staging, kind))
            fill(staging)
            shutil.copyfile(staging / ".zattrs", state_folder(staging, kind) / ".zattrs")
            if in_place:
                _move(state_folder(staging, kind), state_folder(path, kind))
                for entry in list(staging.iterdir()):
                    entry.rename(path / entry.name)
            elif overwrite and kind_of(path) == kind:
                _swap(staging, path, kind)
            else:
                _move(staging, path)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return lock(path, kind)


def _move(source: Path, target: Path) -> None:
    """Rename a folder. This fails if the target has content, so only one of two racing writers succeeds."""
    try:
        source.rename(target)
    except OSError:
        if os.path.exists(target):
            raise ModelError(f"{target} is in use by another writer. Choose another path.") from None
        raise


def _swap(staging: Path, path: Path, kind: str) -> None:
    """Replace an earlier result. Notes and figures that the user kept inside it move to the new one."""
    old = _files.scratch_beside(path)
    with lock(path, kind):
        path.rename(old)
    _move(staging, path)
    for entry in list(old.iterdir()):
        if not (entry == state_folder(old, kind) or zarr_layout.belongs(entry)):
            shutil.move(entry, path / formats.unused(entry.name, os.listdir(path)))
    shutil.rmtree(old)
