"""A run as one netCDF or CSV file, written a frame at a time."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from wavecore import _files
from wavecore._grid import Domain
from wavecore._store import formats
from wavecore._store.record import Record, Setup, assemble, fingerprint

SUFFIXES = (".nc", ".csv")
_GROUP = "wavecore-run"
_HDF5_SIGNATURE = b"\x89HDF"


def write(record: Record, path: Path, overwrite: bool) -> None:
    _files.check_file_is_free(path, overwrite)
    with _files.writing(path):
        _files.make_parents(path)
        with _files.replacing(path) as scratch:
            (_write_csv if path.suffix.lower() == ".csv" else _write_netcdf)(record, scratch)
            _files.check_file_is_free(path, overwrite)  # a file may have appeared meanwhile


def _write_csv(record: Record, path: Path) -> None:
    setup, timeline = record.setup, record.timeline
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(
            ["t", *reversed(setup.axes), *setup.model._system.fields, *setup.arrival_names.values()]
        )
        for k, (t, offset) in enumerate(zip(timeline.t.tolist(), timeline.offset, strict=True)):
            x = (setup.grid.x + offset).tolist()
            rows = np.array([*record.state(k), *(record.arrival(name, k) for name in setup.arrival_names)])
            for columns in _lines(setup.grid, rows):
                table.writerows(zip(repeat(t), x, *columns))


def _lines(grid: Domain, state: np.ndarray) -> Iterator[list[Any]]:
    """For each line of nodes along x, the columns that follow x. A field is empty at sea."""
    if not grid._is_map:
        yield state.tolist()
        return
    for row, y in enumerate(grid._coordinates["y"].ravel().tolist()):
        values = state[:, row].astype(object)
        if grid._land is not None:
            values[:, ~grid._land[row]] = None
        yield [repeat(y), *values.tolist()]


def _write_netcdf(record: Record, path: Path) -> None:
    import h5netcdf
    import h5py

    setup, timeline = record.setup, record.timeline
    fingerprints = np.zeros((len(timeline.t), len(setup.model._system.fields)), np.uint64)
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(setup.header("run"))
        for axis, values in {"t": timeline.t, **setup.axes}.items():
            file.dimensions[axis] = len(values)
            file.create_variable(axis, (axis,), data=values)
        file.create_variable(record.offset_name, ("t",), data=timeline.offset)
        axes = ("t", *setup.axes)
        missing = None if setup.grid._land is None else np.nan
        groups, slots = setup.group_axes, setup.slots
        for axis, labels in dict(groups.values()).items():
            file.dimensions[axis] = len(labels)
            kind = h5py.string_dtype() if labels.dtype.kind == "U" else labels.dtype
            file.create_variable(axis, (axis,), kind, data=labels.astype(kind))
        variables = {
            name: file.create_variable(
                name, ("t", *groups.get(name, ())[:1], *axes[1:]), float, fillvalue=missing
            )
            for name in setup.variables
        }
        for variable in variables.values():
            variable.attrs["coordinates"] = record.offset_name
        for k in range(len(timeline.t)):
            for field, row in enumerate(record.exported_state(k)):
                name, member = slots[field]
                variables[name][k, *member] = row
                fingerprints[k, field] = fingerprint(row)
        for name, array in setup.arrival_names.items():
            times = file.create_variable(array, axes[1:], data=record.arrival(name), fillvalue=np.nan)
            times.attrs["level"] = setup.settings["arrival"][name]
        group = file.create_group(_GROUP)
        beside = timeline.arrays() | record.prehistory._asdict() | {"fingerprints": fingerprints}
        beside["finished"] = np.int8(timeline.finished)
        for name, values in beside.items():
            sizes = {f"{name}_{axis}": size for axis, size in enumerate(np.shape(values))}
            group.dimensions.update(sizes)
            group.create_variable(name, tuple(sizes), data=values)


def _read_row(
    path: Path, fields: Sequence[str], k: int, field: int, members: Sequence[tuple[int, ...]] = ()
) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        return file[fields[field]][k, *(members[field] if members else ())].ravel()


def read(path: Path, functions: Mapping[str, Any] | None) -> Record:
    with formats.reading(path):
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"t,x,":
            raise formats.foreign(path, "run", ": a CSV export holds no model. Read it with pandas.read_csv.")
        if start != _HDF5_SIGNATURE:
            raise formats.foreign(path, "run")
        import h5py

        with h5py.File(path, "r") as file:
            if "wavecore_format" not in file.attrs:
                raise formats.foreign(path, "run")
            attributes = {
                name: np.asarray(value).item() for name, value in file.attrs.items() if np.size(value) == 1
            }
            formats.check_header(attributes, "run", path)
            arrays = {name: values[()] for name, values in file[_GROUP].items()}
        setup = Setup.from_attributes(attributes, functions)
        names, members = zip(*setup.slots, strict=True)
        return assemble(setup, arrays, path, partial(_read_row, path, names, members=members))
