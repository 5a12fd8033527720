"""Fewer points than nodes, with every peak and trough kept."""

import numpy as np

LINE_BINS = 2000


def thin_line(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a line and the lowest and highest point of each bin, in their order."""
    kept = extremes(y)
    return x[kept], y[kept]


def extremes(y: np.ndarray) -> np.ndarray:
    if len(y) <= 2 * LINE_BINS:
        return np.arange(len(y))
    width = -(-len(y) // LINE_BINS)
    bins = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    starts = np.arange(0, len(y), width)
    kept = np.concatenate([[0, len(y) - 1], starts + bins.argmin(axis=1), starts + bins.argmax(axis=1)])
    return np.unique(kept)


def thin_row(row: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """One value for each bin: its minimum if it lies below its neighbours, or else its maximum."""
    low, high = np.fmin.reduceat(row, starts), np.fmax.reduceat(row, starts)
    middle = low / 2 + high / 2
    beside = np.pad(middle, 1, mode="edge")
    return np.where(middle < beside[:-2] / 2 + beside[2:] / 2, low, high)


def thin_map(values: np.ndarray, most: tuple[int, int]) -> np.ndarray:
    """`thin_row` in the plane, to at most this shape. A block is NaN only if all of it is."""
    if values.shape[0] <= most[0] and values.shape[1] <= most[1]:
        return values
    low, high = (over_blocks(extreme, values, most) for extreme in (np.fmin, np.fmax))
    middle = low / 2 + high / 2
    wide = np.pad(middle, 1, mode="edge")
    beside = wide[:-2, 1:-1], wide[2:, 1:-1], wide[1:-1, :-2], wide[1:-1, 2:]
    excess = sum(np.nan_to_num(middle / 4 - each / 4) for each in beside)
    return np.where(excess < 0, low, high)


def over_blocks(combine: np.ufunc, values: np.ndarray, most: tuple[int, int]) -> np.ndarray:
    """The least or the greatest value in each of at most this many blocks, which are nearly equal."""
    for axis, (count, blocks) in enumerate(zip(values.shape, most, strict=True)):
        if count > blocks:
            bounds = np.linspace(0, count, blocks + 1).round().astype(int)
            found = values.take(bounds[:-1], axis)
            for k in range(1, np.diff(bounds).max()):  # several times as fast as reduceat down columns
                combine(found, values.take(np.minimum(bounds[:-1] + k, bounds[1:] - 1), axis), out=found)
            values = found
    return values


def even_indices(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spread indices below `count`, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def edges(centres: np.ndarray) -> np.ndarray:
    """The edges of the cells round these rising centres."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])
