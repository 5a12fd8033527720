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


def even_indices(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spread indices below `count`, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def edges(centres: np.ndarray) -> np.ndarray:
    """The edges of the cells round these rising centres."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])
