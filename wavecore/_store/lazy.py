"""An array of frames by nodes, or frames by ny by nx, that reads frames only when they are indexed."""

import math
from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class LazyFrames(NDArrayOperatorsMixin):
    """Stands in for a large array. Indexing reads those frames alone, and any other use reads them all."""

    dtype = np.dtype(float)

    def __init__(self, read: Callable[[int], np.ndarray], frames: int, *nodes: int) -> None:
        self._read = read
        self.shape = (frames, *nodes)
        self.size = math.prod(self.shape)
        self.nbytes = 8 * self.size

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._read, range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        parts = list(key) if isinstance(key, tuple) else [key]
        if not parts or any(part is None for part in parts) or np.ndim(parts[0]) > 1:
            return self[:][key]
        if parts[0] is ...:
            taken = sum(np.ndim(part) if np.asarray(part).dtype == bool else 1 for part in parts[1:])
            parts[:1] = [slice(None)] * (self.ndim - taken)
        frames, *nodes = parts
        chosen = np.arange(len(self))[frames]
        if isinstance(chosen, Integral):
            return self._read(int(chosen))[None][0, *nodes]
        if np.ndim(frames) and any(map(np.ndim, nodes)):  # NumPy pairs the entries of index arrays
            return self[frames][np.arange(len(chosen)), *nodes]
        values = np.empty((len(chosen), *np.broadcast_to(0.0, self.shape[1:])[*nodes].shape))
        for row, k in enumerate(chosen.tolist()):
            values[row] = self._read(k)[*nodes]
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, LazyFrames) for target in options.get("out", ())):
            raise ValueError("The frames of a run are read-only. Change a copy.")
        arrays = (value[:] if isinstance(value, LazyFrames) else value for value in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self[:], name)

    def __repr__(self) -> str:
        nodes = " by ".join(f"{count:,}" for count in self.shape[1:])
        return f"<{len(self):,} frames by {nodes} nodes, read when indexed>"
