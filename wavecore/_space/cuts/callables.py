"""Finds edges and narrow peaks from samples alone, for a function of x and y that can only be called."""

import math

import numpy as np

from wavecore._grid import Domain, masks
from wavecore._space.cuts.formulas import SKIRT, STEEP, TAIL, Function, is_misweighed
from wavecore._space.cuts.quadrature import (
    MOST_CELLS,
    Boxes,
    Segments,
    around,
    cell_means,
    cut_until_smooth,
)
from wavecore._space.sampling import NOISE

_FINEST = 15  # samples along each side of a cell, in the search
_SECTIONS = np.linspace(0, 1, 9)
_ZOOMS = 8  # that place a jump, each by a factor of 8
_MARGIN = 1e-6  # of a segment's length, at each end, which covers the doubt in the place of an earlier cut
_ROUNDS = 4  # of cuts along one line
_SAMPLES_PER_BOX = 4096  # about what it costs to integrate one


def means(function: Function, nodes: np.ndarray, grid: Domain, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells that take their means, and those means. The search takes about so many `samples`."""
    each = min(max(math.isqrt(samples // grid.n), 1), _FINEST)
    each -= 1 - each % 2  # so that the nodes are among the samples
    odd, steep = _suspects(function, nodes, grid, each)
    if len(odd) > MOST_CELLS:  # it is rough everywhere, as data are
        return np.empty(0, int), np.empty(0)

    def integrated(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        depth = int(np.clip(math.log(samples / _SAMPLES_PER_BOX / max(len(cells), 1), 4), 0, 2))
        return cell_means(_Sampled(function), grid, cells, depth)

    # An edge may clip the corner of a cell, and miss all its samples.
    cells = around(grid, odd, 1)
    values, jumps = integrated(cells)
    cells, values = cells[jumps], values[jumps]
    peaked = np.setdiff1d(around(grid, np.setdiff1d(steep, around(grid, cells, 1)), SKIRT), cells)
    if not len(cells) and is_misweighed(function, grid, ground := _ground(nodes)):
        peaked = np.union1d(peaked, ground)
    return np.r_[cells, peaked], np.r_[values, integrated(peaked)[0]]


def _ground(nodes: np.ndarray) -> np.ndarray:
    """The cells that peaks cover. There are none if the function is steep at a wall, which cuts it off."""
    sloped = np.zeros(nodes.shape, bool)
    with np.errstate(all="ignore"):
        span = np.ptp(nodes)
        for values, marks in ((nodes, sloped), (nodes.T, sloped.T)):
            for band in masks.bands(values.shape):
                rises = abs(np.diff(values[band]))
                if (rises[:, :1] > 10 * TAIL * span).any() or (rises[:, -1:] > 10 * TAIL * span).any():
                    return np.empty(0, int)
                marks[band, 1:] |= rises > TAIL * span
                marks[band, :-1] |= rises > TAIL * span
    return np.flatnonzero(sloped)


def _suspects(
    function: Function, nodes: np.ndarray, grid: Domain, each: int
) -> tuple[np.ndarray, np.ndarray]:
    """The cells in which a rise is unlike those beside it, and those in which one is steep."""
    lattice = nodes
    if each > 1:
        x, y = (
            low + width * np.arange(0.5, count * each) / each
            for (low, _), width, count in zip(grid._extents, grid._spacings, grid._shape[::-1], strict=True)
        )
        lattice = np.concatenate(
            [function(*np.meshgrid(x, y[band])) for band in masks.bands((len(y), len(x)))]
        )
    odd, steep = np.zeros((2, *grid._shape), bool)
    with np.errstate(all="ignore"):
        span, half = np.fmax.reduce(lattice, None) - np.fmin.reduce(lattice, None), each // 2
        for values, marks in ((lattice, (odd, steep)), (lattice.T, (odd.T, steep.T))):
            for band in masks.bands(values.shape):
                rows = np.ascontiguousarray(values[band])
                if (rows == rows[0, 0]).all():
                    continue
                climbs = half and abs(rows[:, half:] - rows[:, :-half]) > STEEP * span * 2 * half / each
                for mark, found in zip(marks, (_is_odd(rows), np.atleast_2d(climbs)), strict=True):
                    row, column = np.nonzero(found)
                    mark[(band.start + row) // each, column // each] = True
    return np.flatnonzero(odd), np.flatnonzero(steep)


def _excess(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each rise is from the median of it and its neighbours, and that median."""
    rises = np.diff(rows)
    if rises.shape[1] < 3:
        return abs(rises), np.zeros_like(rises)
    padded = np.concatenate([rises[:, 2:3], rises, rises[:, -3:-2]], axis=1)
    before, after = padded[:, :-2], padded[:, 2:]
    usual = np.clip(rises, np.minimum(before, after), np.maximum(before, after))
    return abs(rises - usual), usual


def _is_odd(rows: np.ndarray) -> np.ndarray:
    excess, usual = _excess(rows)
    found = excess > np.maximum(0.1 * abs(usual), NOISE * np.maximum(abs(rows[:, 1:]), abs(rows[:, :-1])))
    # At an end a smooth tail differs from the median too, but by less than a jump does.
    found[:, :1] &= excess[:, :1] > 8 * abs(usual[:, :1])
    found[:, -1:] &= excess[:, -1:] > 8 * abs(usual[:, -1:])
    return found


class _Sampled:
    points, negligible = 4, 0.0

    def __init__(self, function: Function) -> None:
        self._function = function

    def __call__(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        return [self._function(x, y)]

    def pieces(self, segments: Segments) -> Segments:
        return cut_until_smooth(segments, self._jumps, _ROUNDS)

    def judge(self, boxes: Boxes, spreads: np.ndarray, cut: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return cut, np.zeros_like(cut)

    def _jumps(self, segments: Segments) -> tuple[np.ndarray, np.ndarray]:
        """Closes in on the oddest rise of each segment, until it fades or is a jump."""
        alive = np.arange(len(segments.line))
        places = segments.along(np.clip(_SECTIONS, _MARGIN, 1 - _MARGIN))
        least = None
        for _ in range(_ZOOMS):
            values = self._function(*segments.take(alive).points(places))
            excess, rows = np.nan_to_num(_excess(values)[0]), np.arange(len(alive))
            k = excess.argmax(axis=1)
            if least is None:
                least = np.maximum(0.3 * excess[rows, k], NOISE * abs(values).max(axis=1))
            lasts = excess[rows, k] > least
            places = np.linspace(places[rows, k], places[rows, k + 1], len(_SECTIONS), axis=1)[lasts]
            alive, least = alive[lasts], least[lasts]
            if not alive.size:
                break
        return alive, places.mean(axis=1)
