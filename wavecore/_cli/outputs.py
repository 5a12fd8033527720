"""Where results go.

Nothing is replaced without --force. Even then, the folder beside an export and the default figure replace
only an earlier one for the same output, since the user did not name them.
"""

import json
import os
from argparse import Namespace
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from wavecore._errors import ModelError
from wavecore._plot.files import FIGURE_SUFFIXES, check_target
from wavecore._store import run_folder

DATA_SUFFIXES = (".zarr", ".nc", ".csv")
_MARK_KEY = "wavecore figure of"
_MARK_WITHIN_BYTES = 4096  # a PNG file's text comes before its pixels, and a file's name is short


class FigureTarget(NamedTuple):
    path: Path
    metadata: dict[str, str] | None = None  # in a default figure, the name of the data that it shows


def _numbered(wanted: Path) -> Iterator[Path]:
    yield wanted
    yield from (wanted.with_stem(f"{wanted.stem}-{number}") for number in count(2))


def _is_taken(path: Path) -> bool:
    return os.path.lexists(os.path.expanduser(path))


def _free_or_own(wanted: Path, force: bool, is_own: Callable[[Path], bool]) -> Path:
    """`wanted` or, if something else has that name, name-2, name-3, ..."""
    return next(path for path in _numbered(wanted) if not _is_taken(path) or (force and is_own(path)))


def folder_beside(export: Path, force: bool) -> Path:
    """Where a run streams to, before it is exported."""
    return _free_or_own(
        export.with_suffix(".zarr"), force, lambda folder: run_folder.export_of(folder) == export.name
    )


def named_or_default_figure(
    given: Path | None, default: Path, data: Path, suffixes: Collection[str], force: bool
) -> FigureTarget:
    """The name that the user gave, which must be free; or else one like `default`, for a figure of `data`."""
    if given:
        return FigureTarget(check_target(given, suffixes, force))
    mark = json.dumps(os.path.basename(os.path.abspath(data)))  # in ASCII, which PNG stores as it is

    def is_own(path: Path) -> bool:
        with suppress(OSError):
            if (path := path.expanduser()).is_file() and not path.is_symlink():
                with path.open("rb") as file:
                    return f"tEXt{_MARK_KEY}\0{mark}".encode() in file.read(_MARK_WITHIN_BYTES)
        return False

    path = check_target(_free_or_own(default, force, is_own), suffixes, force)
    return FigureTarget(path, {_MARK_KEY: mark})


def data_target(options: Namespace, ending: str) -> Path:
    """--out, or else a name after the model that is free for the data and for their figure."""
    if options.out is None:
        return next(
            path
            for path in _numbered(Path(Path(options.model).stem + ending))
            if options.force or not (_is_taken(path) or _is_taken(path.with_suffix(".png")))
        )
    if options.out.suffix.lower() in FIGURE_SUFFIXES:
        raise ModelError(f"--out says where the data go. For the picture, use --figure {options.out}.")
    return options.out


def figure_target(options: Namespace, beside: Path) -> FigureTarget | None:
    if options.no_figure:
        return None
    default = named_like(beside, ".png")
    return named_or_default_figure(options.figure, default, beside, FIGURE_SUFFIXES, options.force)


def named_like(path: Path, suffix: str) -> Path:
    if path.name in ("", ".."):
        path /= path.resolve().name or "run"
    # The .5 of a run called beta0.5 is part of its name.
    return path.with_name((path.stem if path.suffix.lower() in DATA_SUFFIXES else path.name) + suffix)


def figure_title(options: Namespace) -> str:
    return ", ".join([Path(options.model).stem, *options.set])
