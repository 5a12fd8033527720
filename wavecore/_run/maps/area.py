"""The length or area where a frame is above a level, with the values taken as linear between the nodes."""

from itertools import product

import numpy as np

from wavecore._grid import Domain
from wavecore._run.maps.places import wraps


def area_above(grid: Domain, values: np.ndarray, level: float) -> float:
    excess = _with_border(grid, grid._at_sea(values - level, np.nan))
    return _on_a_map(grid, excess) if grid._is_map else _on_a_line(grid, excess)


def _with_border(grid: Domain, values: np.ndarray) -> np.ndarray:
    """One more cell on each side: the far edge if the axis wraps, and else the edge again."""
    for axis, ring in enumerate(wraps(grid)):
        nodes = np.arange(-1, values.shape[axis] + 1)
        values = values.take(nodes, axis, mode="wrap" if ring else "clip")
    return values


def _on_a_line(grid: Domain, excess: np.ndarray) -> float:
    centre, total = excess[1:-1], 0.0
    for side, neighbour in ((-1, excess[:-2]), (1, excess[2:])):
        face = (centre + neighbour) / 2
        crosses = (centre > 0) != (face > 0)
        share = np.divide(np.maximum(centre, face), abs(centre - face), out=1.0 * (centre > 0), where=crosses)
        middle = grid.x + side * grid.dx / 2 * np.where(centre > 0, share / 2, 1 - share / 2)
        total += np.sum(share * grid._face_area(middle)) * grid.dx / 2
    return float(total)


def _on_a_map(grid: Domain, excess: np.ndarray) -> float:
    """A cell by the contour is cut into eight triangles, each from its centre to a face and to a corner."""
    (ny, nx), above, below = grid._shape, excess > 0, excess <= 0
    near_above, near_below = (
        np.logical_or.reduce([each[y : y + ny, x : x + nx] for y, x in product(range(3), repeat=2)])
        for each in (above, below)
    )
    cut = near_above & near_below & (above | below)[1:-1, 1:-1]
    y, x = (index + 1 for index in np.nonzero(cut))
    cells, centre = np.count_nonzero(above[1:-1, 1:-1] & ~cut), excess[y, x]
    for up, across in product((-1, 1), repeat=2):
        beside = excess[y + up, x], excess[y, x + across]
        corner = np.nanmean([centre, *beside, excess[y + up, x + across]], axis=0)
        for neighbour in beside:
            cells += _share_above(centre, np.nanmean([centre, neighbour], axis=0), corner).sum() / 8
    return float(cells * np.prod(grid._spacings))


def _share_above(*vertices: np.ndarray) -> np.ndarray:
    """Of triangles with these values at their vertices."""
    low, middle, high = np.sort(vertices, axis=0)
    with np.errstate(all="ignore"):
        tip, notch = high / (high - low) * high / (high - middle), low / (high - low) * low / (middle - low)
    return np.select([high <= 0, middle <= 0, low <= 0], [0.0, tip, 1 - notch], 1.0)
