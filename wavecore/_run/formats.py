"""What every stored format shares: a versioned header, checked arrays, and clear refusals."""

from __future__ import annotations

import os
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from wavecore._errors import ModelError, WavecoreError
from wavecore._files import replacing

FORMATS = {"run": 1, "checkpoint": 1, "sweep": 1}


def write_arrays(path: Path, arrays: Mapping[str, Any], *, sync: bool = False) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        # NumPy trusts an array's shape before it reaches the checksum, so check first.
        if broken := zipfile.ZipFile(file).testzip():
            raise ValueError(f"{broken} in {path.name} fails its checksum")
        file.seek(0)
        return dict(np.load(file, allow_pickle=False))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """For a file known to be ours. Damage can surface as nearly any exception, in any library."""
    try:
        yield
    except (WavecoreError, MemoryError):
        raise
    except PermissionError as error:
        raise ModelError(f"There is no permission to read {path}.") from error
    except Exception as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from error


def damaged(path: Path, detail: str) -> ModelError:
    return ModelError(f"{path} is damaged ({detail}). Restore it from a copy, or make it again.")


def foreign(path: Path, kind: str, hint: str = "") -> ModelError:
    if not os.path.exists(path):
        return ModelError(f"{path} does not exist. Check the path of the {kind}.")
    return ModelError(f"{path} is not a wavecore {kind}{hint or ': it is a foreign file or folder.'}")


def header(kind: str) -> dict[str, Any]:
    marks: dict[str, Any] = {"wavecore_kind": kind, "wavecore_format": FORMATS[kind]}
    with suppress(metadata.PackageNotFoundError):
        marks["wavecore_version"] = metadata.version("wavecore")
    return marks


def check_header(marks: Mapping[str, Any], kind: str, path: Path) -> None:
    version = marks["wavecore_format"]
    if version > FORMATS[kind]:
        raise ModelError(
            f"{path} was written by a newer wavecore, in format {version}; this one reads {kind}s up to "
            f"format {FORMATS[kind]}. Upgrade wavecore to read it."
        )
    if version < 1 or marks["wavecore_kind"] != kind:
        raise damaged(path, f"its header is not that of a {kind}")


def unused(name: str, taken: Collection[str]) -> str:
    """Our own names give way to the user's."""
    while name in taken:
        name += "_"
    return name
