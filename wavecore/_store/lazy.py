"""An array of shape (frames, nodes) that reads frames only when they are indexed."""

from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class LazyFrames(NDArrayOperatorsMixin):
    """Stands in for a large array. Indexing reads those frames alone, and any other use reads them all."""

    dtype = np.dtype(float)
    ndim = 2

    def __init__(self, read: Callable[[int], np.ndarray], frames: int, nodes: int) -> None:
        self._read = read
        self.shape = (frames, nodes)
        self.size = frames * nodes
        self.nbytes = 8 * self.size

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._read, range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if not 1 <= len(parts) <= 2 or any(part is None or np.ndim(part) > 1 for part in parts):
            return self[:][key]
        both: list[Any] = [slice(None) if part is ... else part for part in (*parts, ...)]
        frames, nodes = both[:2]
        chosen = np.arange(len(self))[frames]
        if isinstance(chosen, Integral):
            return self._read(int(chosen))[nodes]
        if np.ndim(frames) and np.ndim(nodes):  # NumPy pairs the entries of two index arrays
            return self[frames][np.arange(len(chosen)), nodes]
        values = np.empty((len(chosen), *np.broadcast_to(0.0, self.shape[1])[nodes].shape))
        for row, k in enumerate(chosen.tolist()):
            values[row] = self._read(k)[nodes]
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
        return f"<{self.shape[0]:,} frames by {self.shape[1]:,} nodes, read when indexed>"
