"""A run as an xarray Dataset. Importing this module imports xarray."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from wavecore._store.lazy import LazyFrames
from wavecore._store.record import Record


class _OnDisk(xr.backends.BackendArray):
    def __init__(self, frames: LazyFrames) -> None:
        self._frames, self.shape, self.dtype = frames, frames.shape, frames.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        frames, *nodes = key
        # Each axis is indexed by itself, where NumPy would pair an array with a whole number.
        if not np.ndim(frames) and not isinstance(frames, slice):
            return np.asarray(self._frames[frames][*nodes])
        return np.asarray(self._frames[key])


def to_dataset(record: Record, fields: Mapping[str, np.ndarray | LazyFrames]) -> xr.Dataset:
    """`fields` holds the frames, with the sea missing."""

    def variable(name: str, frames: np.ndarray | LazyFrames) -> xr.Variable:
        data = frames if isinstance(frames, np.ndarray) else indexing.LazilyIndexedArray(_OnDisk(frames))
        return xr.Variable(("t", *groups.get(name, ())[:1], *axes), data)

    timeline, axes, groups = record.timeline, record.setup.axes, record.setup.group_axes
    arrivals = {
        array: xr.Variable(
            tuple(axes), record.arrival(name).copy(), {"level": record.setup.settings["arrival"][name]}
        )
        for name, array in record.setup.arrival_names.items()
    }
    return xr.Dataset(
        {name: variable(name, frames) for name, frames in fields.items()} | arrivals,
        {"t": timeline.t, **dict(groups.values()), **axes, record.offset_name: ("t", timeline.offset)},
        record.setup.attributes(),
    )
