"""A sweep's results as Zarr arrays, and as a netCDF or CSV file.

A sweep is repeated as a matter of course, long after the user has begun to work on these. So it keeps a
digest of all that it writes, and replaces only what still has that digest.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wavecore import _files
from wavecore._errors import ModelError, warn
from wavecore._store import folders, formats, updates, zarr_layout

if TYPE_CHECKING:
    from xarray import Dataset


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


def note_no_arrays(folder: Path) -> None:
    _arrays_note(folder).write_text(json.dumps({"arrays": {}}))


def has_notes(folder: Path) -> bool:
    return _arrays_note(folder).exists()


def adopt(folder: Path, path: Path, dataset: Dataset) -> None:
    """Release 0.1.0 kept no digests. What agrees with `dataset`, from its journal, counts as unedited."""
    if path != folder:
        files = [_digest_of_files([path])] if path.is_file() and _is_export_of(dataset, path) else []
        _write_note(_export_note(folder), files=files, results=_digest_of_results(dataset))
    arrays = {}
    for array in _arrays_in(folder):
        name = zarr_layout.read_description(array / ".zattrs").get("long_name")
        if name in dataset.variables and (array.name == name or re.fullmatch(r"array-\d+", array.name)):
            chunk = array / ".".join("0" * dataset[name].ndim)
            if chunk.is_file() and chunk.read_bytes() == dataset[name].values.tobytes():
                arrays[array.name] = _digest_of_array(array)
    _write_note(_arrays_note(folder), arrays=arrays)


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
    """The arrays that are as a sweep wrote them."""
    noted = zarr_layout.read_description(_arrays_note(folder)).get("arrays", {})
    arrays = (array for array in _arrays_in(folder) if array.name in noted)
    return [array.name for array in arrays if noted[array.name] == _digest_of_array(array)]


def write_arrays(folder: Path, dataset: Dataset) -> None:
    results, note = _digest_of_results(dataset), zarr_layout.read_description(_arrays_note(folder))
    if note.get("results") == results and all(
        (folder / name / ".zarray").exists() for name in note["arrays"]
    ):
        return

    def fill(staging: Path) -> None:
        stored = {name: zarr_layout.claim(staging, str(name)) for name in dataset.variables}
        labels = " ".join(stored[name] for name in _labels(dataset) if _is_one_word(stored[name]))
        for name, variable in dataset.variables.items():
            attributes = {"long_name": name} | ({"coordinates": labels} if name in dataset.data_vars else {})
            dims = [stored[dim] for dim in variable.dims]
            zarr_layout.write_array(staging / stored[name], dims, variable.values, attributes)
        zarr_layout.consolidate(staging, dataset.attrs, list(stored.values()))
        digests = {name: _digest_of_array(staging / name) for name in stored.values()}
        _arrays_note(staging).write_text(json.dumps({"results": results, "arrays": digests}))

    updates.apply(folders.state_folder(folder, "sweep"), fill, own_arrays(folder))


def _labels(dataset: Dataset) -> list[str]:
    return [str(name) for name in dataset.coords if name not in dataset.dims]


def _is_one_word(name: str) -> bool:
    """A file lists coordinates with spaces between, so a label of several words is stored as a variable."""
    return name.split() == [name]


def _is_unedited(folder: Path, path: Path) -> bool:
    files = zarr_layout.read_description(_export_note(folder)).get("files", ())
    return path.is_file() and not path.is_symlink() and _digest_of_files([path]) in files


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
        if name in ("", ".") or re.search("[\0\ud800-\udfff]", name):
            raise ModelError(
                f"A netCDF file cannot hold a result named {name!r}. Return it under another name, or write "
                f"to a .zarr or .csv. The points are kept in {folder}."
            )
    phrases = [name for name in _labels(dataset) if not _is_one_word(name)]
    dataset.reset_coords(phrases).to_netcdf(path, engine="h5netcdf")


def _csv(dataset: Dataset) -> bytes:
    table = dataset.to_dataframe().reset_index()
    return table.map(_as_text).rename(columns=_as_text).to_csv(index=False).encode()


def _as_text(cell: Any) -> Any:
    """Quote a string that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
