"""What a plan brings in from beyond the walls.

It could be had as 1 less what comes from the grid, but that would leave rounding noise at every cell. The
regions beyond the walls are products of a stretch of x and a stretch of y, so each axis is done by itself.
"""

from collections.abc import Sequence

import numpy as np

from wavecore._space.pyramid.axis import Axis, AxisMap
from wavecore._space.pyramid.terms import Axes, Term


def from_beyond(
    terms: Sequence[Term], axes: Axes, walls: Sequence[str], values: Sequence[float]
) -> np.ndarray:
    """The sum with stored `terms`, of 0 on the grid and `values` beyond its "zero" walls."""
    left, right, bottom, top = values
    regions = np.add.outer([bottom, 0, top], [left, 0, right]) / np.array([[2, 1, 2], [1, 1, 1], [2, 1, 2]])
    x, y = _Stretches(axes[0], walls[:2]), _Stretches(axes[1], walls[2:])
    along_x, along_y = [], []
    for term in terms:
        from_x, from_y = x.sources(term.level[0], term.jumps(0)), y.sources(term.level[1], term.jumps(1))
        if term.across is not None:
            from_x = from_x @ term.across[:, None]
        along_x.append(x.lifted(term.level[0], regions @ from_x))
        along_y.append(y.lifted(term.level[1], from_y @ term.weights))
    return np.hstack(along_y) @ np.hstack(along_x).T


class _Stretches:
    """Three functions along one axis: 1 before the grid, 1 on it, and 1 after it."""

    def __init__(self, axis: Axis, walls: Sequence[str]) -> None:
        self._axis, self._walls = axis, walls
        self._levels = [np.tile([0.0, 1.0, 0.0], (axis.n, 1))]

    def sources(self, level: int, jumps: range) -> np.ndarray:
        """[node, function, jump]: the value where that jump to that node starts."""
        while (k := len(self._levels)) <= level:
            anchors = 2 * np.arange(self._axis.size(k))
            self._levels.append(self._mapped(self._levels[-1], anchors, self._axis.maps(k)[0]))
        nodes = np.arange(self._axis.size(level))
        return self._read(self._levels[level], nodes[:, None] - jumps).swapaxes(1, 2)

    def lifted(self, level: int, values: np.ndarray) -> np.ndarray:
        """Values by node of `level`, as a matrix with a row for each cell."""
        values = values.reshape(len(values), -1)
        for k in range(level, 0, -1):
            (first, weights), nodes = self._axis.maps(k)[1], np.arange(self._axis.size(k - 1))
            # The margins are so wide that only a ring is read beyond its ends on the way up.
            coarse, values = values, np.zeros((len(nodes), values.shape[1]))
            for tap, column in enumerate(weights.T):
                values += column[nodes % len(column), None] * coarse[(nodes // 2 + first + tap) % len(coarse)]
        return values

    def _mapped(self, values: np.ndarray, anchors: np.ndarray, down: AxisMap) -> np.ndarray:
        read = self._read(values, anchors[:, None] + down.first + np.arange(down.weights.shape[1]))
        return (down.weights[..., None] * read).sum(1)

    def _read(self, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        if self._walls[0] == "periodic":
            return values[nodes % len(values)]
        before = values[0] if self._walls[0] == "extend" else [1, 0, 0]
        after = values[-1] if self._walls[1] == "extend" else [0, 0, 1]
        return np.vstack([before, values, after])[np.clip(nodes + 1, 0, len(values) + 1)]
