"""A trial wave on a uniform grid, and the ways to stretch, cut and refine it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from wavecore._errors import ConvergenceError
from wavecore._waves import stencils

MOST_NODES = 400_000  # bounds the time and memory of one solve
TINY = 1e-300  # keeps a divisor or a logarithm's argument above zero
ORDER = 8  # of the stencils, and so the cells that they span
TAIL_CELL = 0.15  # the widest cell, in decay lengths: at eighth order the tail's error is then negligible
END_CELLS = 12  # so many cells before the leading end are bent by it, and may change sign
FAR_TAIL = 0.75  # of the way to the leading end: clear of both the front and the end
FLOOR = 1e-4  # of a field's range: Newton's method then leaves errors of 1e-13 in a shot that has a floor
_LEVEL, _ROOM = 1e-12, 1.5  # a cropped shot is so many times as long as the part that varies by more
_FLAT = 1e-9  # the least range of a field, relative to its value, so that rounding is no variation


@dataclass(frozen=True, eq=False)
class Shot:
    """One trial solution. The wave moves towards rising z, whichever way that is in x.

    `values` (fields by nodes) holds an invader's departure from rest, and any other field itself, so that
    both tails keep their digits. `beyond` holds the nodes past the leading end, and its last column goes
    on for ever. Behind, the first node repeats, so the state there is found and not imposed.
    """

    values: np.ndarray
    beyond: np.ndarray
    spacing: float
    origin: int  # the node at z = 0
    speed: float
    spans: np.ndarray | float = 0.0  # the ranges of the wave that this is a part of
    # If this is finite, the slow modes of `far_field` go on beyond the end, and fall at this rate or faster.
    least_rate: float = math.inf
    # Below this share of its range, a field has only absolute accuracy. Its tail need then be no exponential.
    floor: float = 0.0
    leaps: bool = False  # whether it moves by `speed` at once, in each generation
    # For so many generations, hosts that stay where they are have come from beyond the end, and are absent.
    stays: float = 0.0

    @property
    def count(self) -> int:
        return self.values.shape[1]

    @property
    def ahead(self) -> int:
        """Cells from z = 0 to the first node beyond the end."""
        return self.count - self.origin

    @property
    def end_cells(self) -> int:
        """The cells before the leading end that are bent by it, and may change sign."""
        return END_CELLS + min(math.ceil(self.stays * max(self.speed, 0.0) / self.spacing), self.ahead // 3)

    @property
    def has_far_field(self) -> bool:
        return self.least_rate < math.inf

    @property
    def z(self) -> np.ndarray:
        return (np.arange(self.count) - self.origin) * self.spacing

    def padded(self, before: int, after: int) -> np.ndarray:
        beyond = self.beyond[:, np.minimum(np.arange(after), self.beyond.shape[1] - 1)]
        return np.hstack([np.repeat(self.values[:, :1], before, axis=1), self.values, beyond])

    def sizes(self) -> np.ndarray:
        """The largest magnitude within four nodes: the scale of each unknown and of its equation."""
        size = np.pad(np.abs(self.values), ((0, 0), (4, 4)), constant_values=TINY)
        for shift in (1, 2, 4, 1):  # widens the window to 2, 4, 8 and 9 nodes
            size = np.maximum(size[:, shift:], size[:, :-shift])
        if self.stays and self.beyond.shape[1] == 1 and self.end_cells < self.count:
            size[:, -self.end_cells :] = np.maximum(
                size[:, -self.end_cells :], size[:, [-self.end_cells - 1]]
            )
        return np.maximum(size, self.floor * self.ranges()[:, None] + TINY if self.floor else TINY)

    def ranges(self) -> np.ndarray:
        """How much each field varies."""
        least = _FLAT * np.abs(self.values).max(axis=1) + TINY
        return np.maximum(np.maximum(np.ptp(self.values, axis=1), self.spans), least)

    def width(self) -> float:
        """The distance in which the steepest field would cross its range."""
        steepest = (np.abs(np.diff(self.values)).max(axis=1) / self.ranges()).max()
        return float(self.spacing / max(steepest, 1 / self.count))

    def decay(self, field: int, share: float = 0.5) -> float:
        """The rate at which a field falls, `share` of the way from z = 0 to the end."""
        node = min(self.origin + int(share * self.ahead), self.count - 2)
        if self.floor:  # look where the tail is still well above it
            high = np.abs(self.values[field, : node + 1]) > 100 * self.floor * self.ranges()[field]
            node = int(np.flatnonzero(high).max(initial=0))
        near, far = np.abs(self.values[field, node : node + 2]) + TINY
        return math.log(near / far) / self.spacing

    def roughness(self) -> float:
        """The largest eighth difference, away from the ends, over the field's range."""
        first, last = min(2 * ORDER, self.origin // 2), self.origin + max(self.ahead // 2, ORDER + 1)
        return float((np.abs(np.diff(self.values[:, first:last], ORDER)).max(axis=1) / self.ranges()).max())

    def resampled(self, spacing: float) -> Shot:
        ratio = self.spacing / spacing
        if not self.count * ratio <= MOST_NODES:
            raise ConvergenceError("the front is too sharp for its length")
        origin = int(self.origin * ratio)
        cells = np.arange(-origin, round(self.ahead * ratio))
        positions = self.origin + cells / ratio
        padded = self.padded(0, ORDER)
        if self.has_far_field:  # its tails do not drop to `beyond`, but go straight on
            padded = np.pad(self.values, ((0, 0), (0, ORDER)), "reflect", reflect_type="odd")
        values = stencils.interpolate(padded, positions)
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

    def pinned(self, field: int, highest: float = 0.6) -> Shot:
        """If the field at z = 0 is over `highest` of its peak, with z = 0 moved forward to a third of that.

        The value at z = 0 is held fixed, so there would be no solution if the peak fell below it.
        """
        row = np.abs(self.values[field])
        if row[self.origin] < highest * row.max():
            return self
        return replace(self, origin=int(np.flatnonzero(row >= highest / 3 * row.max())[-1]))

    def part(self, low: int, high: int) -> Shot:
        """Nodes `low` to `high`, with those that follow as its `beyond`."""
        beyond = np.hstack([self.values[:, high:], self.beyond])
        values = self.values[:, low:high]
        part = replace(self, values=values, beyond=beyond, origin=self.origin - low, spans=self.ranges())
        return part if high >= self.count else replace(part, least_rate=math.inf)

    def cropped(self) -> Shot:
        """If it has a floor, without most of the level stretch at each end."""
        if not self.floor:
            return self
        level = _LEVEL * self.ranges()[:, None]
        first = int((np.abs(self.values - self.values[:, :1]) > level).any(axis=0).argmax())
        last = self.count - int(
            (np.abs(self.values - self.beyond[:, -1:]) > level).any(axis=0)[::-1].argmax()
        )
        behind, ahead = (
            int(_ROOM * max(cells, 0)) + 5 * ORDER for cells in (self.origin - first, last - self.origin)
        )
        low = max(self.origin - behind, 0)
        return replace(self, values=self.values[:, low : self.origin + ahead], origin=self.origin - low)

    def with_rear(self, rear: np.ndarray) -> Shot:
        return replace(self, values=np.hstack([rear, self.values]), origin=self.origin + rear.shape[1])
