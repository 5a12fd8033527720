"""Jumps of fixed lengths as jumps by whole cells. The weights are never negative, and keep the mean."""

import numpy as np

from wavecore._analysis.lattice import snapped


def on_cells(cells: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole jumps and their shares, for jumps in cells along one axis.

    A jump is shared between the whole ones on either side, which adds to its variance. For one that is far
    shorter than a cell, that would be most of the variance. So those within a cell are shared out together.
    """
    cells = snapped(cells)
    short = np.abs(cells) < 1
    below = np.floor(cells[~short])
    further = shares[~short] * (cells[~short] - below)
    mean = shares[short] @ cells[short]
    square = max(shares[short] @ cells[short] ** 2, abs(mean))
    near = [(square - mean) / 2, max(shares[short].sum() - square, 0.0), (square + mean) / 2]
    jumps, which = np.unique(np.concatenate([below, below + 1, [-1, 0, 1]]), return_inverse=True)
    totals = np.bincount(which, np.concatenate([shares[~short] - further, further, near]))
    return jumps[totals > 0], totals[totals > 0]


def on_map_cells(cells: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for rows of (x, y): along x within each line, and then along y within each column."""
    cells = snapped(cells)
    for _ in "xy":
        rows = []
        for across in np.unique(cells[:, 1]):
            mine = cells[:, 1] == across
            jumps, totals = on_cells(cells[mine, 0], shares[mine])
            rows.append([np.full(len(jumps), across), jumps, totals])  # the axes change places
        table = np.hstack(rows)
        cells, shares = table[:2].T, table[2]
    return cells, shares
