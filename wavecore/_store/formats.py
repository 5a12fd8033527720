"""What every stored format shares: a versioned header, checked arrays, and clear refusals."""

import json
import math
import os
import sys
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from wavecore._errors import AccuracyWarning, ModelError, WavecoreError

FORMATS = {"run": 2, "checkpoint": 2, "sweep": 1}  # the newest that can be read


@dataclass(frozen=True)
class Rows:
    """A table of floats that is made a row at a time, since the whole may not fit in memory."""

    shape: tuple[int, ...]
    make: Callable[[], Iterator[np.ndarray]]

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return self.make()


def json_array(content: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(content).encode(), np.uint8)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write a `.npz` file."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if isinstance(values, Rows):
                    layout = {"descr": "<f8", "fortran_order": False, "shape": values.shape}
                    npy.write_array_header_1_0(member, layout)
                    member.writelines(np.ascontiguousarray(row).data.cast("B") for row in values)
                else:
                    npy.write_array(member, np.asarray(values), allow_pickle=False)


@contextmanager
def opened_arrays(path: Path, by_rows: tuple[str, ...] = ()) -> Iterator[dict[str, Any]]:
    """Arrays whose names start with any of `by_rows` stay in the file, as Rows."""
    with zipfile.ZipFile(path) as archive:
        # NumPy trusts an array's shape before it reaches the checksum, so check first.
        if broken := archive.testzip():
            raise ValueError(f"{broken} in {path.name} fails its checksum")
        arrays: dict[str, Any] = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                if name.startswith(by_rows):
                    values: Any = Rows(_shape(member), partial(_stored_rows, archive, name))
                else:
                    values = npy.read_array(member, allow_pickle=False)
            arrays[name.removesuffix(".npy")] = values
        yield arrays


def _shape(member: IO[bytes]) -> tuple[int, ...]:
    npy.read_magic(member)
    return npy.read_array_header_1_0(member)[0]


def _stored_rows(archive: zipfile.ZipFile, name: str) -> Iterator[np.ndarray]:
    with archive.open(name) as member:
        count, *shape = _shape(member)
        for _ in range(count):
            yield np.frombuffer(member.read(8 * math.prod(shape)), "<f8").reshape(shape)


def read_arrays(path: Path, prefix: str = "") -> dict[str, np.ndarray]:
    """The arrays whose names start with `prefix`, named without it. Reading a member checks its checksum."""
    with zipfile.ZipFile(path) as archive:
        return {
            name.removeprefix(prefix).removesuffix(".npy"): npy.read_array(BytesIO(archive.read(name)))
            for name in archive.namelist()
            if name.startswith(prefix)
        }


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any failure to read one of our files as damage, which can raise almost any exception."""
    try:
        yield
    except (WavecoreError, MemoryError, AccuracyWarning):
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


def release() -> str:
    """The version of the running code, which in a source tree may differ from the installed one."""
    return sys.modules["wavecore"].__version__


def header(kind: str, version: int = 1) -> dict[str, Any]:
    """`version` is the oldest that can hold the content, so that older releases read all that they can."""
    return {"wavecore_kind": kind, "wavecore_format": version, "wavecore_version": release()}


def check_header(marks: Mapping[str, Any], kind: str, path: Path) -> None:
    version, found = marks["wavecore_format"], marks.get("wavecore_kind", kind)
    if found != kind and found in FORMATS:
        raise foreign(path, kind, f": it holds a {found}.")
    if version > FORMATS[kind]:
        raise ModelError(
            f"{path} was written by a newer wavecore, in format {version}; this one reads {kind}s up to "
            f"format {FORMATS[kind]}. Upgrade wavecore to read it."
        )
    if version < 1 or marks["wavecore_kind"] != kind:
        raise damaged(path, f"its header is not that of a {kind}")


def unused(name: str, taken: Collection[str]) -> str:
    """`name`, with underscores added until it is not among `taken`."""
    while name in taken:
        name += "_"
    return name
