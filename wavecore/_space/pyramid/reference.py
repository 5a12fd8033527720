"""The sum with a plan's weights, as plain products of matrices. It is slow, and tests hold the core to it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wavecore._space.pyramid.axis import Axis
from wavecore._space.pyramid.terms import Axes, Term


def reference_sum(terms: Sequence[Term], axes: Axes, walls: Sequence[str], u: np.ndarray) -> np.ndarray:
    total = np.zeros(u.shape)
    x_walls, y_walls = walls[:2], walls[2:]
    for term in terms:
        x_down, x_up = _there_and_back(axes[0], term.level[0], x_walls)
        y_down, y_up = _there_and_back(axes[1], term.level[1], y_walls)
        coarse = y_down @ u @ x_down.T
        ny, nx = coarse.shape
        from_x = np.arange(nx)[:, None] - term.jumps(0)
        from_y = np.arange(ny)[:, None] - term.jumps(1)
        rows = np.eye(term.weights.shape[1]) if term.across is None else term.across[None]
        moved = sum(
            _matrix(from_y, column, ny, y_walls) @ coarse @ _matrix(from_x, row, nx, x_walls).T
            for column, row in zip(term.weights.T, rows, strict=True)
        )
        total += y_up @ moved @ x_up.T
    return total


def _there_and_back(axis: Axis, level: int, walls: Sequence[str]) -> tuple[Any, Any]:
    down = up = _matrix(np.arange(axis.n)[:, None], np.ones(1), axis.n, walls)
    for k in range(1, level + 1):
        fine, coarse = np.arange(axis.size(k - 1)), np.arange(axis.size(k))
        (first, weights), (first_up, weights_up) = axis.maps(k)
        read = 2 * coarse[:, None] + first + np.arange(weights.shape[1])
        down = _matrix(read, weights[coarse % len(weights)], len(fine), walls) @ down
        read = fine[:, None] // 2 + first_up + np.arange(weights_up.shape[1])
        up = up @ _matrix(read, weights_up[fine % len(weights_up)], len(coarse), walls)
    return down, up


def _matrix(read: np.ndarray, weights: np.ndarray, n: int, walls: Sequence[str]) -> Any:
    """Row i has the `weights` of the nodes read[i], which may lie beyond the walls of `n` nodes."""
    from scipy.sparse import csr_array

    lost = (read < 0) & (walls[0] == "zero") | (read >= n) & (walls[1] == "zero")
    values = np.where(lost, 0, weights)
    rows, taps = np.nonzero(values)
    columns = read % n if walls[0] == "periodic" else np.clip(read, 0, n - 1)
    return csr_array((values[rows, taps], (rows, columns[rows, taps])), shape=(len(read), n))
