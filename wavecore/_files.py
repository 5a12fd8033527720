"""Paths, and atomic writes that replace a user's file only when asked to."""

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


def as_path(path: Any, *, resolve: bool = True) -> Path:
    """The user's path, with ~ expanded. Once resolved, it is safe from a later change of directory."""
    name = os.fsdecode(path) if isinstance(path, str | os.PathLike) else None
    if name is None or (resolve and (not name or "\0" in name)):
        raise ModelError(f"{path!r:.60} is not a path. Give a name in quotes, or a pathlib.Path.")
    return Path(os.path.realpath(os.path.expanduser(name)) if resolve else os.path.expanduser(name))


def nearest_folder(path: Path) -> Path:
    """The existing folder under which `path` would be made. It must be writable."""
    folder = next((parent for parent in path.parents if os.path.exists(parent)), path)
    if not folder.is_dir():
        raise ModelError(f"Cannot write {path}, because {folder} is not a folder. Choose another path.")
    if not os.access(path if os.path.isdir(path) else folder, os.W_OK):
        raise ModelError(f"There is no permission to write {path}. Choose another path.")
    return folder


def check_overwrite(overwrite: object) -> None:
    """Only True may replace a file. Python would take the text "no" as true as well."""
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
def replacing(path: Path, suffix: str = PARTIAL) -> Iterator[Path]:
    """A scratch file that takes the place of `path` in one step, once it is complete."""
    scratch = scratch_beside(path).with_suffix(suffix)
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
