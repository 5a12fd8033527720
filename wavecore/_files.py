"""Paths, and atomic writes that replace a user's file only when asked to.

A power cut can undo any write that was not synced, in any order. So a file is written under a scratch name,
synced, and only then given its real name. A name is safe once its folder has been synced.
"""

import errno
import os
import re
import shutil
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from wavecore._errors import ModelError, WavecoreError

PathLike: TypeAlias = str | os.PathLike[str]

PARTIAL = ".partial"
REPLACE = "pass overwrite=True (--force on the command line)"
_SCRATCH = re.compile(r"\.[0-9a-f]{12}\.partial")
# Syncs that wait together share one flush of the disk. Eight at once were ten times as fast as one at a time.
_SYNCS_AT_ONCE = 8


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


def is_scratch(name: str) -> bool:
    return bool(_SCRATCH.fullmatch(name))


def remove_scratch(folder: Path) -> None:
    """Remove what a killed writer left. The caller holds the lock."""
    for name in filter(is_scratch, os.listdir(folder)):
        if (folder / name).is_dir():
            shutil.rmtree(folder / name)
        else:
            (folder / name).unlink()


def in_background(work: Callable[..., None], *arguments: Any) -> Future[None]:
    """A thread pool would refuse work once the main thread has ended, though a run may still be going."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            work(*arguments)
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run).start()
    return future


def sync(paths: Sequence[Path]) -> None:
    """Wait until these files, or the names in these folders, are on the disk."""
    shares = [paths[k::_SYNCS_AT_ONCE] for k in range(min(len(paths), _SYNCS_AT_ONCE))]
    others = [in_background(_sync_each, share) for share in shares[1:]]
    try:
        _sync_each(paths[::_SYNCS_AT_ONCE])
    finally:
        wait(others)
    for other in others:
        other.result()


def _sync_each(paths: Sequence[Path]) -> None:
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            # Some file systems cannot sync, and a folder may allow writing but not reading.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES):
                raise


def sync_tree(folder: Path) -> None:
    sync([folder, *folder.rglob("*")])


def make_parents(path: Path) -> None:
    missing = [parent for parent in path.parents if not os.path.exists(parent)]
    path.parent.mkdir(parents=True, exist_ok=True)
    sync([folder.parent for folder in missing])


@contextmanager
def drafting(path: Path, suffix: str = PARTIAL) -> Iterator[Path]:
    """A scratch file beside `path`, which is removed if the writing fails."""
    scratch = scratch_beside(path).with_suffix(suffix)
    try:
        yield scratch
    except BaseException:
        with suppress(OSError):
            scratch.unlink()
        raise


def put_in_place(*stages: Sequence[tuple[Path, Path]]) -> None:
    """Rename scratch files to their targets. Each stage is on the disk before the next begins."""
    sync([scratch for stage in stages for scratch, _ in stage])
    for stage in stages:
        for scratch, target in stage:
            os.replace(scratch, target)
        sync(list({target.parent for _, target in stage}))


@contextmanager
def replacing(path: Path, suffix: str = PARTIAL) -> Iterator[Path]:
    """A scratch file that takes the place of `path` in one step, once it is complete."""
    with drafting(path, suffix) as scratch:
        yield scratch
        put_in_place([(scratch, path)])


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
