"""A trial wave on a uniform grid, and the ways to stretch, cut and refine it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from wavecore._errors import ConvergenceError
from wavecore._waves import stencils

MOST_NODES = 400_000
TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Shot:
    """The wave moves towards rising z, whichever way that is in x.

    `values` (fields by nodes) holds an invader's departure from rest, and any other field itself, so that
    both tails keep their digits. `beyond` holds the nodes past the leading end, and its last column goes
    on for ever. Behind, the first node repeats, so the state there is an output.
    """

    values: np.ndarray
    beyond: np.ndarray
    spacing: float
    origin: int  # the node at z = 0
    speed: float
    spans: np.ndarray | float = 0.0  # the ranges of the wave that this is a part of

    @property
    def count(self) -> int:
        return self.values.shape[1]

    @property
    def ahead(self) -> int:
        """Cells from z = 0 to the first node beyond the end."""
        return self.count - self.origin

    @property
    def z(self) -> np.ndarray:
        return (np.arange(self.count) - self.origin) * self.spacing

    def padded(self, before: int, after: int) -> np.ndarray:
        beyond = self.beyond[:, np.minimum(np.arange(after), self.beyond.shape[1] - 1)]
        return np.hstack([np.repeat(self.values[:, :1], before, axis=1), self.values, beyond])

    def sizes(self) -> np.ndarray:
        """The largest magnitude within four nodes: the scale of each unknown and of its equation."""
        size = np.pad(np.abs(self.values), ((0, 0), (4, 4)), constant_values=TINY)
        for shift in (1, 2, 4, 1):
            size = np.maximum(size[:, shift:], size[:, :-shift])
        return np.maximum(size, TINY)

    def ranges(self) -> np.ndarray:
        """How much each field varies."""
        return np.maximum(
            np.maximum(np.ptp(self.values, axis=1), self.spans), 1e-9 * np.abs(self.values).max(axis=1) + TINY
        )

    def width(self) -> float:
        """The distance in which the steepest field would cross its range."""
        steepest = (np.abs(np.diff(self.values)).max(axis=1) / self.ranges()).max()
        return float(self.spacing / max(steepest, 1 / self.count))

    def decay(self, field: int, share: float = 0.5) -> float:
        """The rate at which a field falls, `share` of the way from z = 0 to the end."""
        node = min(self.origin + int(share * self.ahead), self.count - 2)
        near, far = np.abs(self.values[field, node : node + 2]) + TINY
        return math.log(near / far) / self.spacing

    def roughness(self) -> float:
        """The largest eighth difference, away from the ends, over the field's range."""
        inner = self.values[:, min(16, self.origin // 2) : self.origin + max(self.ahead // 2, 9)]
        return float((np.abs(np.diff(inner, 8)).max(axis=1) / self.ranges()).max())

    def resampled(self, spacing: float) -> Shot:
        ratio = self.spacing / spacing
        if not self.count * ratio <= MOST_NODES:
            raise ConvergenceError("the front is too sharp for its length")
        origin = int(self.origin * ratio)
        cells = np.arange(-origin, round(self.ahead * ratio))
        positions = self.origin + cells / ratio
        values = stencils.interpolate(self.padded(0, 8), positions)
        # Polynomials overshoot where a field falls by orders of magnitude from node to node.
        straight = np.array([np.interp(positions, np.arange(self.count), row) for row in self.values])
        values = np.where(np.sign(values) == np.sign(straight), values, straight)
        return replace(self, values=values, beyond=self.beyond[:, -1:], spacing=spacing, origin=origin)

    def lengthened(self, ahead: int, rest: np.ndarray) -> Shot:
        """With `ahead` cells before the end, by an exponential piece set into the middle of the tail."""
        cut, extra = self.origin + self.ahead // 2, ahead - self.ahead
        departure = self.values[:, cut - 1 :] - rest[:, None]
        with np.errstate(all="ignore"):
            ratio = departure[:, 1:2] / departure[:, :1]
        ratio = np.where((ratio > 0) & (ratio < 1), ratio, 1.0)
        piece = departure[:, 1:2] * ratio ** np.arange(extra)
        tail = rest[:, None] + np.hstack([piece, departure[:, 1:] * ratio**extra])
        return replace(self, values=np.hstack([self.values[:, :cut], tail]), beyond=rest[:, None])

    def pinned(self, field: int) -> Shot:
        """With z = 0 moved down the front if it has come near the peak, which could then sink past it."""
        row = np.abs(self.values[field])
        if row[self.origin] < 0.6 * row.max():
            return self
        return replace(self, origin=int(np.flatnonzero(row >= 0.2 * row.max())[-1]))

    def part(self, low: int, high: int) -> Shot:
        """Nodes `low` to `high`, with those that follow as its `beyond`."""
        beyond = np.hstack([self.values[:, high:], self.beyond])
        return replace(
            self,
            values=self.values[:, low:high],
            beyond=beyond,
            origin=self.origin - low,
            spans=self.ranges(),
        )

    def with_rear(self, rear: np.ndarray) -> Shot:
        return replace(self, values=np.hstack([rear, self.values]), origin=self.origin + rear.shape[1])
