"""Output files: checked before the work, and put in place only when they are whole."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from wavecore import _files
from wavecore._errors import ModelError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
DOTS_PER_INCH = 150


def check_target(path: _files.PathLike, suffixes: Collection[str], overwrite: bool) -> Path:
    """The path of a file that may be written, as the user gave it."""
    _files.check_file_is_free(_files.as_path(path), overwrite)
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise ModelError(f"Cannot tell what to write to {target}. End its name in {', '.join(suffixes)}.")
    return target


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """A scratch path to write to, which becomes `target` if the writing succeeds."""
    path = _files.as_path(target)
    with _files.writing(target):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _files.replacing(path, target.suffix.lower()) as draft:  # the suffix tells writers the format
            yield draft


def save_figure(figure: Figure, target: Path, metadata: dict[str, str] | None = None) -> None:
    with drafting(target) as draft:
        figure.savefig(draft, dpi=DOTS_PER_INCH, metadata=metadata)
