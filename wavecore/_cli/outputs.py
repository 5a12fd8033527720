"""Where results go. Nothing is replaced without --force."""

import os
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path

from wavecore._errors import ModelError
from wavecore._plot.files import FIGURE_SUFFIXES, check_target

DATA_SUFFIXES = (".zarr", ".nc", ".csv")


def free_path(wanted: Path, force: bool, *siblings: str) -> Path:
    """`wanted` or, if it is taken, name-2, name-3, ... The name is also free with each sibling suffix."""
    path, number = wanted, 2
    while not force and any(map(os.path.lexists, [path, *map(path.with_suffix, siblings)])):
        path, number = wanted.with_stem(f"{wanted.stem}-{number}"), number + 1
    return path


def file_target(given: Path | None, default: Path, suffixes: Collection[str], force: bool) -> Path:
    """The name that the user gave, which must be free; or else the first free one like `default`."""
    return check_target(given or free_path(default, force), suffixes, force)


def data_target(options: Namespace, ending: str) -> Path:
    """--out, or else a name after the model that is free for the data and for their figure."""
    if options.out is None:
        return free_path(Path(Path(options.model).stem + ending), options.force, ".png")
    if options.out.suffix.lower() in FIGURE_SUFFIXES:
        raise ModelError(f"--out says where the data go. For the picture, use --figure {options.out}.")
    return options.out


def figure_target(options: Namespace, beside: Path) -> Path | None:
    if options.no_figure:
        return None
    return file_target(options.figure, named_like(beside, ".png"), FIGURE_SUFFIXES, options.force)


def named_like(path: Path, suffix: str) -> Path:
    if path.name in ("", ".."):
        path /= path.resolve().name or "run"
    # The .5 of a run called beta0.5 is part of its name.
    return path.with_name((path.stem if path.suffix.lower() in DATA_SUFFIXES else path.name) + suffix)


def figure_title(options: Namespace) -> str:
    return ", ".join([Path(options.model).stem, *options.set])
