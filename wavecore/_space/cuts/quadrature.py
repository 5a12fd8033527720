"""Integrates a function with edges over cells, along chords that are cut at those edges.

A box is sliced wherever an edge meets its sides, so that the integral along a chord varies smoothly across
each slice. That is exact for straight edges, however close together they lie. It is done along x and along y,
and a box in which the results disagree is quartered.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol, Self

import numpy as np

from wavecore._grid import Domain
from wavecore._space.sampling import ON_FACE

MOST_CELLS = 2**17  # with one edge that are integrated by chords; more would take many seconds
_TOLERANCE = 1e-5  # of a cell's own mean
_ORDERS = (4, 3)  # Gauss points across a slice, for the result and for its check
_DEPTH = 24  # quarterings of a cell
_PROBED = 16  # cells by which the work is judged
_BATCH = 1024  # cells that are integrated at once
_SPARE_BOXES = 2048  # that a batch may be quartered into, besides two for each of its cells
_SCATTERED = 2**25  # samples in all, where too many cells are cut
_PLASTIC = 1.324717957244746  # the multiples of its inverse and its inverse square fill a square evenly


class Boxes(NamedTuple):
    low: np.ndarray  # x and y, by boxes
    high: np.ndarray

    @classmethod
    def of_cells(cls, grid: Domain, corners: np.ndarray, size: int = 1) -> Self:
        """Squares of `size` cells within the grid. `corners` has the first column and row of each."""
        origin, spacings = np.array(grid._extents)[:, :1], np.array(grid._spacings)[:, None]
        ends = np.minimum(corners + size, np.array(grid._shape)[::-1, None])
        return cls(origin + spacings * corners, origin + spacings * ends)

    def take(self, chosen: np.ndarray | slice) -> "Boxes":
        return Boxes(self.low[:, chosen], self.high[:, chosen])

    def inside(self) -> "Boxes":
        """Without their sides, so that an edge along a face cuts neither cell."""
        margin = ON_FACE * (self.high - self.low)
        return Boxes(self.low + margin, self.high - margin)

    def quarters(self) -> "Boxes":
        """The first quarter of every box, then the second of every box, and so on."""
        middle = (self.low + self.high) / 2
        upper = np.array([[0, 1, 0, 1], [0, 0, 1, 1]], bool)[:, :, None]
        low = np.where(upper, middle[:, None], self.low[:, None])
        high = np.where(upper, self.high[:, None], middle[:, None])
        return Boxes(low.reshape(2, -1), high.reshape(2, -1))


class Segments(NamedTuple):
    """Parts of lines that run along one axis."""

    axis: int
    line: np.ndarray  # which line each is a part of
    level: np.ndarray  # its place on the other axis
    start: np.ndarray
    end: np.ndarray

    def take(self, chosen: np.ndarray) -> "Segments":
        return Segments(self.axis, *(each[chosen] for each in self[1:]))

    def along(self, shares: np.ndarray) -> np.ndarray:
        """Places at these shares of each one's length, as segments by shares."""
        return self.start[:, None] + (self.end - self.start)[:, None] * shares

    def points(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and y, for places given as segments by anything."""
        level = np.broadcast_to(self.level[:, None], places.shape)
        return (level, places) if self.axis else (places, level)

    def cut(self, chosen: np.ndarray, places: np.ndarray) -> "Segments":
        """The `chosen` ones end at these places, and what remains of them comes last."""
        rest, end = self.take(chosen)._replace(start=places), self.end.copy()
        end[chosen] = places
        pairs = zip(self._replace(end=end)[1:], rest[1:], strict=True)
        return Segments(self.axis, *map(np.concatenate, pairs))


class Integrand(Protocol):
    points: int  # of Gauss, that a piece between two edges needs
    negligible: float  # an error in its values

    def __call__(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """Its values, followed by those of any parts of it that show its detail."""

    def pieces(self, segments: Segments) -> Segments:
        """The segments, cut so that it is smooth along each piece."""

    def judge(self, boxes: Boxes, spreads: np.ndarray, cut: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether detail was seen in each box, and whether some may have been missed.

        `spreads` has the range of each part's samples, and `cut` says whether `pieces` cut any line.
        """


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def corners_of(grid: Domain, cells: np.ndarray) -> np.ndarray:
    """The columns and the rows of cells that are counted through the flattened grid."""
    return np.array(np.divmod(cells, grid._shape[1])[::-1])


def around(grid: Domain, cells: np.ndarray, reach: int) -> np.ndarray:
    """These cells and all within `reach` of them, rising."""
    ny, nx = grid._shape
    if len(cells) > MOST_CELLS:
        return cells
    steps = np.arange(-reach, reach + 1)[:, None]
    cells = np.unique(cells - cells % nx + np.clip(cells % nx + steps, 0, nx - 1))
    return np.unique(cells % nx + nx * np.clip(cells // nx + steps, 0, ny - 1))


def cell_means(
    integrand: Integrand, grid: Domain, cells: np.ndarray, depth: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The mean over each cell, and whether it showed any detail. Each is first quartered `depth` times."""
    means, seen = np.empty(len(cells)), np.ones(len(cells), bool)
    if not len(cells):
        return means, seen
    with np.errstate(all="ignore"):
        some = Boxes.of_cells(grid, corners_of(grid, cells[:: len(cells) // _PROBED + 1]))
        # Each edge in a cell adds both chords and pieces of chords, so the work grows as their square.
        work = len(_slices(integrand, some, 0).line) + len(_slices(integrand, some, 1).line)
        work = max(work / some.low.shape[1] / 4, 1) ** 2
        by_chords = work * len(cells) <= MOST_CELLS
        count = math.ceil(_BATCH / work) if by_chords else 16 * _BATCH
        for batch in (slice(first, first + count) for first in range(0, len(cells), count)):
            boxes = Boxes.of_cells(grid, corners_of(grid, cells[batch]))
            if by_chords:
                means[batch], seen[batch] = _adaptive(integrand, boxes, depth)
            else:
                samples = min(max(_SCATTERED // len(cells), 2), 1024)
                means[batch] = _scattered(integrand, boxes, cells[batch], samples)
    return means, seen


def _scattered(integrand: Integrand, boxes: Boxes, cells: np.ndarray, count: int) -> np.ndarray:
    """Each cell has points of its own, so that a pattern which repeats is right on average."""
    total = np.zeros(len(cells))
    for k in range(count):
        shares = (0.5 + (cells * count + k) / _PLASTIC ** np.array([[1], [2]])) % 1
        total += integrand(*(boxes.low + (boxes.high - boxes.low) * shares))[0]
    return total / count


def _adaptive(integrand: Integrand, boxes: Boxes, depth: int) -> tuple[np.ndarray, np.ndarray]:
    count = boxes.low.shape[1]
    cell, spare = np.arange(count), _SPARE_BOXES + 2 * count
    for _ in range(depth):
        boxes, cell = boxes.quarters(), np.tile(cell, 4)
    total, size, seen = np.zeros(count), np.zeros(count), np.zeros(count, bool)
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    for level in range(depth, _DEPTH + 1):
        both = [_by_chords(integrand, boxes, axis) for axis in (0, 1)]
        estimates, area = np.concatenate([each.means for each in both]), 0.25**level
        low, high = np.fmin(*(each.low for each in both)), np.fmax(*(each.high for each in both))
        shows, hides = integrand.judge(boxes, (high - low)[1:], both[0].cut | both[1].cut)
        seen[cell[shows]] = True
        np.fmin.at(least, cell, low[0])
        np.fmax.at(most, cell, high[0])
        parts = area * (both[0].means[0] + both[1].means[0]) / 2
        allowed = _TOLERANCE * (size + np.bincount(cell, abs(parts), count))[cell] / area
        rough = hides | (np.ptp(estimates, axis=0) > allowed + integrand.negligible)
        spare -= 4 * rough.sum()
        rough &= spare >= 0 and level < _DEPTH
        total += np.bincount(cell[~rough], parts[~rough], count)
        size += np.bincount(cell[~rough], abs(parts[~rough]), count)
        if not rough.any():
            break
        boxes, cell = boxes.take(rough).quarters(), np.tile(cell[rough], 4)
    return np.clip(total, least, most), seen  # rounding must not take a share beyond 1


class _Estimate(NamedTuple):
    means: np.ndarray  # orders by boxes
    low: np.ndarray  # of the samples: the function and its parts, by boxes
    high: np.ndarray
    cut: np.ndarray


def _slices(integrand: Integrand, boxes: Boxes, axis: int) -> Segments:
    """Across the chords along `axis`: the spans between the places where edges meet a box's two sides."""
    across, inner, count = 1 - axis, boxes.inside(), boxes.low.shape[1]
    box = np.tile(np.arange(count), 2)
    levels = np.r_[inner.low[axis], inner.high[axis]]
    sides = integrand.pieces(Segments(across, box, levels, boxes.low[across, box], boxes.high[across, box]))
    sides = sides.take(np.lexsort((sides.start, sides.line)))
    is_last = np.diff(sides.line, append=-1) != 0
    ends = np.where(is_last, boxes.high[across, sides.line], np.roll(sides.start, -1))
    return sides._replace(end=ends).take(ends > sides.start)


def _by_chords(integrand: Integrand, boxes: Boxes, axis: int) -> _Estimate:
    count, sizes = boxes.low.shape[1], boxes.high - boxes.low
    slices = _slices(integrand, boxes, axis)
    shares, weights = np.concatenate([gauss(order) for order in _ORDERS], axis=1)
    box = np.repeat(slices.line, len(shares))
    order = np.tile(np.repeat(np.arange(len(_ORDERS)), _ORDERS), len(slices.line))
    breadths = np.outer(slices.end - slices.start, weights).ravel() / (sizes[0] * sizes[1])[box]
    ends = boxes.low[axis, box], boxes.high[axis, box]
    pieces = integrand.pieces(Segments(axis, np.arange(len(box)), slices.along(shares).ravel(), *ends))
    pieces = pieces.take(pieces.end > pieces.start)
    shares, weights = gauss(integrand.points)
    values = integrand(*pieces.points(pieces.along(shares)))
    parts = (values[0] * weights).sum(axis=1) * (pieces.end - pieces.start) * breadths[pieces.line]
    owner = box[pieces.line]
    means = np.bincount(order[pieces.line] * count + owner, parts, len(_ORDERS) * count)

    def extreme(pick: np.ufunc) -> np.ndarray:
        found = np.full((len(values), count), np.nan)
        for row, samples in zip(found, values, strict=True):
            pick.at(row, owner, pick.reduce(samples, axis=1))
        return found

    cut = np.bincount(owner, minlength=count) > sum(_ORDERS)
    return _Estimate(means.reshape(-1, count), extreme(np.fmin), extreme(np.fmax), cut)


Locate = Callable[[Segments], tuple[np.ndarray, np.ndarray]]


def cut_until_smooth(segments: Segments, locate: Locate, rounds: int) -> Segments:
    """`locate` says which segments need a cut, and where. Both halves are then examined again."""
    waiting = np.arange(len(segments.line))
    for _ in range(rounds):
        chosen, places = locate(segments.take(waiting))
        if not len(places):
            break
        count, waiting = len(segments.line), waiting[chosen]
        segments = segments.cut(waiting, places)
        waiting = np.r_[waiting, count : len(segments.line)]
    return segments
