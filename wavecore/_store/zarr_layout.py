"""Zarr's format 2, uncompressed, as xarray reads it.

A chunk is then just an array's bytes. Writing them directly spares each frame two copies, and spares
a short run the import of Zarr, which takes longer than the run. Arrays are laid out in a staging folder,
which is synced as a whole.
"""

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wavecore import _files
from wavecore._store import formats

GROUP_FILES = (".zgroup", ".zattrs", ".zmetadata")
ARRAY_FILES = (".zarray", ".zattrs")
_CHUNK = re.compile(r"(0|[1-9][0-9]*)(\.(0|[1-9][0-9]*))*")
# Zarr reads these as paths, or as its own files.
_RESERVED = re.compile(
    r"[.\s]*|.*[/\\\x00-\x1f].*|\.(z.*|update|.*\.partial)|zarr\.json|wavecore-.*", re.S | re.I
)


def _write_json(path: Path, content: Any) -> None:
    path.write_text(json.dumps(content, indent=1))


def read_description(path: Path) -> dict[str, Any]:
    """One of Zarr's JSON files, which another program may have changed. It is empty if it cannot be read."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}


def is_unreadable(description: Path) -> bool:
    try:
        json.loads(description.read_bytes())
    except (OSError, ValueError, RecursionError):
        return True
    return False


def read_or_recover(group: Path, key: str) -> dict[str, Any]:
    """A description in a group or, if it is damaged, its copy in the group's `.zmetadata`."""
    if is_unreadable(group / key):
        return read_description(group / ".zmetadata").get("metadata", {}).get(key, {})
    return read_description(group / key)


def mark_group(folder: Path) -> None:
    _write_json(folder / ".zgroup", {"zarr_format": 2})


def claim(group: Path, name: str) -> str:
    """Make the folder of an array, and give its name: `name` itself wherever the file system allows."""
    if not _RESERVED.fullmatch(name):
        # This fails for S beside s where case is ignored, and for names that are too long or reserved.
        with suppress(OSError, UnicodeError):
            (group / name).mkdir()
            return name
    other = formats.unused(f"array-{sum(entry.is_dir() for entry in group.iterdir())}", os.listdir(group))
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
        (folder / ".".join("0" * values.ndim)).write_bytes(values.tobytes())


def consolidate(group: Path, attributes: Mapping[str, Any], arrays: Sequence[str]) -> None:
    mark_group(group)
    _write_json(group / ".zattrs", attributes)
    keys = [".zgroup", ".zattrs", *(f"{name}/{part}" for name in arrays for part in (".zarray", ".zattrs"))]
    everything = {key: json.loads((group / key).read_bytes()) for key in keys}
    (group / ".zmetadata").write_bytes(_consolidated(everything))


def _consolidated(metadata: Mapping[str, Any]) -> bytes:
    return json.dumps({"zarr_consolidated_format": 1, "metadata": metadata}, indent=1).encode()


def hide_arrays(group: Path) -> None:
    """Show xarray an empty group, so that it never reads new chunks by an old description."""
    _files.write_whole(group / ".zmetadata", _consolidated({".zgroup": {"zarr_format": 2}, ".zattrs": {}}))


def consolidate_with_additions(group: Path, own: Path) -> None:
    """List the arrays that the file `own` lists, and those that the user added."""
    metadata = json.loads(own.read_bytes())["metadata"]
    names = sorted(entry.name for entry in group.iterdir() if entry.is_dir())
    sizes: dict[str, int] = {}
    for name in sorted(names, key=lambda name: f"{name}/.zarray" not in metadata):
        folder = group / name
        if (folder / ".zarray").exists():
            dims, shape = dimensions(folder), read_description(folder / ".zarray").get("shape", [])
            own_sizes = dict(zip(dims, shape, strict=False))
            # One array that does not fit the others would stop xarray from opening any.
            if len(dims) != len(shape) or any(sizes.get(dim, n) != n for dim, n in own_sizes.items()):
                continue
            sizes |= own_sizes
            parts = [folder / ".zarray", folder / ".zattrs"]
        elif (folder / ".zgroup").exists() and not name.startswith("wavecore-"):
            parts = [part for kind in (".zgroup", ".zarray", ".zattrs") for part in folder.rglob(kind)]
        else:
            continue
        metadata |= {part.relative_to(group).as_posix(): read_description(part) for part in parts}
    _files.write_whole(group / ".zmetadata", _consolidated(metadata))


def dimensions(array: Path) -> list[str]:
    return read_description(array / ".zattrs").get("_ARRAY_DIMENSIONS", [])


def keep_added_attributes(group: Path, staging: Path, name: str) -> None:
    """Give a staged array, or the group ".", the attributes that only the one that it replaces has."""
    key, new = Path(name, ".zattrs").as_posix(), staging / name
    attributes = read_or_recover(group, key) | read_description(new / ".zattrs")
    _write_json(new / ".zattrs", attributes)
    if (new / ".zmetadata").exists():
        metadata = read_description(new / ".zmetadata")["metadata"] | {".zattrs": attributes}
        (new / ".zmetadata").write_bytes(_consolidated(metadata))


def chunk_counts(array: Path) -> list[int]:
    """How many chunks an array has along each axis. Empty if nothing describes it."""
    description = read_or_recover(array.parent, f"{array.name}/.zarray")
    with suppress(LookupError, TypeError, ValueError, ZeroDivisionError):
        sizes = zip(description["shape"], description["chunks"], strict=True)
        return [math.ceil(size / chunk) for size, chunk in sizes]
    return []


def is_chunk(name: str, counts: Sequence[int]) -> bool:
    """Whether an array with these `chunk_counts` reads a file of this name."""
    index = [int(part) for part in name.split(".")] if _CHUNK.fullmatch(name) else []
    return len(index) == len(counts) > 0 and all(k < count for k, count in zip(index, counts, strict=True))


def remove_array(folder: Path, counts: Sequence[int]) -> None:
    """The folder stays if the user keeps anything else in it."""
    _files.remove_scratch(folder)
    for name in os.listdir(folder):
        if (name in ARRAY_FILES or is_chunk(name, counts)) and (folder / name).is_file():
            (folder / name).unlink()
    if not os.listdir(folder):
        folder.rmdir()


def has_room_for_array(path: Path) -> bool:
    """Whether the path is free, or is a folder that Zarr does not know, as `remove_array` may leave one."""
    if path.is_symlink() or not path.is_dir():
        return not os.path.lexists(path)
    return {*ARRAY_FILES, ".zgroup", "zarr.json"}.isdisjoint(os.listdir(path))
