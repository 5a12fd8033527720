"""Zarr's format 2, uncompressed, as xarray reads it.

A chunk is then just an array's bytes. Writing them directly spares each frame two copies, and spares
a short run the import of Zarr, which takes longer than the run.
"""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wavecore import _files

_GROUP_FILES = (".zgroup", ".zattrs", ".zmetadata")


def _write_json(path: Path, content: Any) -> None:
    _files.write_whole(path, json.dumps(content, indent=1).encode())


def mark_group(folder: Path) -> None:
    _write_json(folder / ".zgroup", {"zarr_format": 2})


def belongs(entry: Path) -> bool:
    """Whether an entry of a group is one that this module writes."""
    return entry.name in _GROUP_FILES or entry.name.endswith(_files.PARTIAL) or (entry / ".zarray").exists()


def claim(group: Path, name: str) -> str:
    """Make the folder of an array, and give its name: `name` itself wherever the file system allows."""
    if re.fullmatch(r"\w[\w.]*", name):
        # This fails for S beside s where case is ignored, and for names that are too long or reserved.
        with suppress(OSError, UnicodeError):
            (group / name).mkdir()
            return name
    other = f"array-{sum(entry.is_dir() for entry in group.iterdir())}"
    (group / other).mkdir()
    return other


def declare(
    folder: Path,
    dims: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    attributes: Mapping[str, Any],
    dtype: str = "<f8",
) -> None:
    """Describe an array. A chunk of floats that is never written reads as NaN."""
    description = {
        "zarr_format": 2,
        "shape": list(shape),
        "chunks": [max(size, 1) for size in chunks],
        "dtype": dtype,
        "fill_value": "NaN" if dtype == "<f8" else None,
        "order": "C",
        "compressor": None,
        "filters": None,
    }
    _write_json(folder / ".zarray", description)
    _write_json(folder / ".zattrs", {"_ARRAY_DIMENSIONS": list(dims), **attributes})


def write_array(
    folder: Path, dims: Sequence[str], values: np.ndarray, attributes: Mapping[str, Any] | None = None
) -> None:
    """A whole array, as one chunk."""
    declare(folder, dims, values.shape, values.shape, attributes or {}, values.dtype.str)
    if values.size:
        _files.write_whole(folder / ".".join("0" * values.ndim), values.tobytes())


def consolidate(group: Path, attributes: Mapping[str, Any], arrays: Sequence[str]) -> None:
    mark_group(group)
    _write_json(group / ".zattrs", attributes)
    keys = [".zgroup", ".zattrs", *(f"{name}/{part}" for name in arrays for part in (".zarray", ".zattrs"))]
    everything = {key: json.loads((group / key).read_bytes()) for key in keys}
    _write_json(group / ".zmetadata", {"zarr_consolidated_format": 1, "metadata": everything})
