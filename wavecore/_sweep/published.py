"""A sweep's results as Zarr arrays, and as a netCDF or CSV file.

A sweep is repeated as a matter of course, long after the user has begun to work on these. So it keeps a
digest of all that it writes, and replaces only what still has that digest.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore import _files
from wavecore._errors import ModelError, warn
from wavecore._store import folders, formats, updates, zarr_layout

if TYPE_CHECKING:
    from xarray import Dataset

_OWN_ATTRIBUTES = ("_ARRAY_DIMENSIONS", "long_name", "coordinates")
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")  # a null ends netCDF's text, and UTF-8 has no surrogates
_STAND_IN = re.compile(r"array-\d+")  # the folder of an array whose own name cannot be used


def _arrays_note(folder: Path) -> Path:
    return folders.state_folder(folder, "sweep") / "arrays.json"


def _export_note(folder: Path) -> Path:
    return folders.state_folder(folder, "sweep") / "export.json"


def _digest_of_files(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _digest_of_array(array: Path) -> str:
    """Of the values alone, since xarray rewrites the descriptions when it adds a variable."""
    chunks = (entry for entry in array.iterdir() if re.fullmatch(r"0(\.0)*", entry.name))
    return _digest_of_files(sorted(filter(Path.is_file, chunks)))


def _digest_of_results(dataset: Dataset) -> str:
    digest = hashlib.sha256()
    for name in sorted(dataset.variables, key=str):
        digest.update(json.dumps([name, dataset[name].values.tolist()]).encode())
    return digest.hexdigest()


def note_no_arrays(staging: Path, replaced: Path) -> None:
    """Begin a sweep's notes. They keep the user's attributes until there are arrays to put them on."""
    added = _added_attributes(replaced) if folders.kind_of(replaced) else {}
    _arrays_note(staging).write_text(json.dumps({"arrays": {}, "attributes": added}))


def _added_attributes(folder: Path) -> dict[str, dict[str, Any]]:
    """For each result or coordinate, the attributes that the user gave it."""
    added = zarr_layout.read_description(_arrays_note(folder)).get("attributes", {})
    for array in own_arrays(folder):
        found = zarr_layout.read_or_recover(folder, f"{array}/.zattrs")
        name = str(found.get("long_name", array)) if _STAND_IN.fullmatch(array) else array
        if theirs := {key: value for key, value in found.items() if key not in _OWN_ATTRIBUTES}:
            added[name] = theirs
    return added


def _is_cut_short(array: Path) -> bool:
    """No edit leaves a chunk too short. An absent one may be an edit, since Zarr drops a chunk of NaN."""
    description, whole = zarr_layout.read_description(array / ".zarray"), 1
    with suppress(LookupError, TypeError):
        if not (description["compressor"] or description["filters"]):
            whole = np.dtype(description["dtype"]).itemsize * math.prod(description["chunks"])
    counts = zarr_layout.chunk_counts(array)
    chunk = array / ".".join("0" * len(counts))
    return chunk.is_file() and chunk.stat().st_size < whole


def _needs_repair(folder: Path, arrays: Collection[str]) -> bool:
    descriptions = [folder / name for name in zarr_layout.GROUP_FILES]
    descriptions += [folder / name / part for name in arrays for part in zarr_layout.ARRAY_FILES]
    return any(map(zarr_layout.is_unreadable, descriptions)) or any(
        _is_cut_short(folder / name) for name in arrays
    )


def has_notes(folder: Path) -> bool:
    export = _export_note(folder)
    return not (
        zarr_layout.is_unreadable(_arrays_note(folder))
        or (export.exists() and zarr_layout.is_unreadable(export))
    )


def adopt(folder: Path, path: Path, dataset: Dataset) -> None:
    """Make the notes that release 0.1.0 did not keep, or that are damaged.

    What agrees with `dataset`, from the journal, counts as unedited.
    """
    if path != folder:
        files = [_digest_of_files([path])] if path.is_file() and _is_export_of(dataset, path) else []
        _write_note(_export_note(folder), files=files, results=_digest_of_results(dataset))
    arrays = {}
    for array in _arrays_in(folder):
        name = zarr_layout.read_description(array / ".zattrs").get("long_name")
        if name in dataset.variables and (array.name == name or _STAND_IN.fullmatch(array.name)):
            chunk = array / ".".join("0" * dataset[name].ndim)
            if chunk.is_file() and dataset[name].values.tobytes().startswith(chunk.read_bytes()):
                arrays[array.name] = _digest_of_array(array)
    _write_note(
        _arrays_note(folder), **(zarr_layout.read_description(_arrays_note(folder)) | {"arrays": arrays})
    )


def _is_export_of(dataset: Dataset, path: Path) -> bool:
    import xarray

    if path.suffix.lower() == ".csv":
        return path.read_bytes() == _csv(dataset)
    with suppress(OSError, ValueError):
        found = xarray.load_dataset(path, engine="h5netcdf")
        return found.identical(
            dataset.assign_attrs({key: found.attrs.get(key) for key in formats.header("")})
        )
    return False


def _write_note(path: Path, **content: Any) -> None:
    _files.write_whole(path, json.dumps(content).encode())


def _arrays_in(folder: Path) -> list[Path]:
    return [entry for entry in folder.iterdir() if (entry / ".zarray").exists() and not entry.is_symlink()]


def own_arrays(folder: Path) -> list[str]:
    """The arrays that are as a sweep wrote them, or damaged."""
    noted = zarr_layout.read_description(_arrays_note(folder)).get("arrays", {})
    arrays = (array for array in _arrays_in(folder) if array.name in noted)
    return [
        array.name for array in arrays if noted[array.name] == _digest_of_array(array) or _is_cut_short(array)
    ]


def write_arrays(folder: Path, dataset: Dataset) -> None:
    results, note = _digest_of_results(dataset), zarr_layout.read_description(_arrays_note(folder))
    if note.get("results") == results and not _needs_repair(folder, note["arrays"]):
        return
    added = _added_attributes(folder)

    def fill(staging: Path) -> None:
        stored = {name: zarr_layout.claim(staging, str(name)) for name in dataset.variables}
        labels = " ".join(stored[name] for name in _labels(dataset) if _is_one_word(stored[name]))
        for name, variable in dataset.variables.items():
            attributes = {"long_name": name} | ({"coordinates": labels} if name in dataset.data_vars else {})
            attributes |= added.pop(str(name), {})
            dims = [stored[dim] for dim in variable.dims]
            zarr_layout.write_array(staging / stored[name], dims, variable.values, attributes)
        zarr_layout.consolidate(staging, dataset.attrs, list(stored.values()))
        digests = {name: _digest_of_array(staging / name) for name in stored.values()}
        _arrays_note(staging).write_text(
            json.dumps({"results": results, "arrays": digests, "attributes": added})
        )

    updates.apply(folders.state_folder(folder, "sweep"), fill, own_arrays(folder))


def _labels(dataset: Dataset) -> list[str]:
    return [str(name) for name in dataset.coords if name not in dataset.dims]


def _is_one_word(name: str) -> bool:
    """A file lists coordinates with spaces between, so a label of several words is stored as a variable."""
    return name.split() == [name]


def _is_unedited(folder: Path, path: Path) -> bool:
    """An empty file holds no work of the user's, and is what a full disk or a failed copy leaves."""
    if path.is_symlink() or not path.is_file():
        return False
    files = zarr_layout.read_description(_export_note(folder)).get("files", ())
    return not path.stat().st_size or _digest_of_files([path]) in files


def _numbered(path: Path, word: str) -> Iterable[Path]:
    return (path.with_stem(f"{path.stem}-{word}{k if k > 1 else ''}") for k in count(1))


def set_aside_if_edited(folder: Path, path: Path) -> None:
    """Free an export's name for a sweep that starts afresh."""
    if os.path.exists(path) and not _is_unedited(folder, path):
        path.rename(next(other for other in _numbered(path, "kept") if not os.path.lexists(other)))
        _files.sync([path.parent])


def export(folder: Path, path: Path, dataset: Dataset) -> None:
    """Write the netCDF or CSV file. If the user has changed it, any new results go beside it."""

    def is_free(target: Path) -> bool:
        return not os.path.lexists(target) or _is_unedited(folder, target)

    results, note = _digest_of_results(dataset), zarr_layout.read_description(_export_note(folder))
    files = note.get("files", [])
    if not is_free(path) and results == note.get("results"):
        return
    with _files.drafting(path) as scratch:
        if path.suffix.lower() == ".csv":
            scratch.write_bytes(_csv(dataset))
        else:
            _write_netcdf(dataset, scratch, folder)
        target = path if is_free(path) else next(filter(is_free, _numbered(path, "new")))
        # The file is noted before it appears, and its results after, so that a crash misleads no later call.
        files = sorted({*files, _digest_of_files([scratch])})
        _write_note(_export_note(folder), files=files)
        _files.put_in_place([(scratch, target)])
        _write_note(_export_note(folder), files=files, results=results)
    if target != path:
        warn(f"{path} may have been edited, so it stays as it is. The latest results are in {target.name}.")


def _write_netcdf(dataset: Dataset, path: Path, folder: Path) -> None:
    for name in map(str, dataset.variables):
        if name in ("", ".") or _UNWRITABLE.search(name):
            raise ModelError(
                f"A netCDF file cannot hold a result named {name!r}. Return it under another name, or write "
                f"to a .zarr or .csv. The points are kept in {folder}."
            )
    phrases = [name for name in _labels(dataset) if not _is_one_word(name)]
    _with_writable_text(dataset).reset_coords(phrases).to_netcdf(path, engine="h5netcdf")


def _escaped(text: str) -> str:
    return _UNWRITABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def _with_writable_text(dataset: Dataset) -> Dataset:
    labels = {
        name: label.variable.copy(
            data=np.reshape([_escaped(text) for text in label.values.flat], label.shape)
        )
        for name, label in dataset.coords.items()
        if label.dtype.kind == "U"
    }
    return dataset.assign_coords(labels)


def _csv(dataset: Dataset) -> bytes:
    names = {name: _escaped(str(name)) for name in dataset.variables if _UNWRITABLE.search(str(name))}
    table = _with_writable_text(dataset).rename(names).to_dataframe().reset_index()
    return table.map(_as_text).rename(columns=_as_text).to_csv(index=False).encode()


def _as_text(cell: Any) -> Any:
    """Quote a string that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
