"""Writes that land whole, and never on top of a user's file unasked."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from wavecore._errors import ModelError, WavecoreError

PathLike: TypeAlias = str | os.PathLike[str]

PARTIAL = ".partial"
REPLACE = "pass overwrite=True (--force on the command line)"


class WriteError(WavecoreError, OSError):
    """The system refused a write. Whatever was complete before it is intact."""


def as_path(path: Any) -> Path:
    """An absolute path, so that a later change of directory does no harm."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
        raise ModelError(f'{path!r} is not a path. Give a name such as "run.zarr".')
    return Path(os.path.realpath(os.path.expanduser(os.fsdecode(path))))


def nearest_folder(path: Path) -> Path:
    """The existing folder under which `path` would be made. It must be writable."""
    folder = next((parent for parent in path.parents if os.path.exists(parent)), path)
    if not folder.is_dir():
        raise ModelError(f"Cannot write {path}, because {folder} is not a folder. Choose another path.")
    if not os.access(path if os.path.isdir(path) else folder, os.W_OK):
        raise ModelError(f"There is no permission to write {path}. Choose another path.")
    return folder


def check_overwrite(overwrite: object) -> None:
    """Python takes "no" as true, and a result would be lost."""
    if overwrite not in (True, False):
        raise ModelError(f"overwrite must be True or False; got {overwrite!r:.60}.")


def check_file_is_free(path: Path, overwrite: bool) -> None:
    check_overwrite(overwrite)
    nearest_folder(path)
    if os.path.exists(path) and not path.is_file():
        raise ModelError(f"{path} exists and is not a file, so it is never replaced. Choose another path.")
    if os.path.exists(path) and not overwrite:
        raise ModelError(f"{path} already exists. Choose another path, or {REPLACE} to replace it.")


def scratch_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` in one step, once it is complete."""
    scratch = scratch_beside(path)
    try:
        yield scratch
        os.replace(scratch, path)
    except BaseException:
        with suppress(OSError):
            scratch.unlink()
        raise


def write_whole(path: Path, content: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


@contextmanager
def writing(path: Path, advice: str = "") -> Iterator[None]:
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        failure = WriteError(f"Could not write {path}: {error.strerror or error}. {advice}".rstrip())
        failure.errno = error.errno
        raise failure from error
