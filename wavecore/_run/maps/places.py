"""Values at places between the nodes. A place is counted in cells, with 0 at the first node."""

from itertools import product
from typing import Any, Literal

import numpy as np

from wavecore._errors import ModelError
from wavecore._grid import Domain


def wraps(grid: Domain) -> list[bool]:
    """Whether each axis of an array is periodic."""
    return [kind == "periodic" for kind in grid._wall_kinds[::2]][::-1]


def in_cells(grid: Domain, points: np.ndarray) -> np.ndarray:
    """Points as rows of (x) or (x, y), to one row for each axis of an array."""
    return ((points - np.array(grid._extents)[:, 0]) / grid._spacings - 0.5).T[::-1]


def places_on(
    grid: Domain, at: Any, shape: tuple[int, ...], first: int = 0
) -> tuple[np.ndarray, tuple[int, ...]]:
    """A user's places in cells, and the shape that they came in. The array begins at cell `first`."""
    try:
        given = np.asarray(at, float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if not np.isfinite(given).all() or (grid._is_map and given.shape[-1:] != (2,)):
        form = "an (x, y) pair, or an array of pairs" if grid._is_map else "a position, or an array of them"
        raise ModelError(f"A place on this grid is {form}, with finite numbers; got {at!r:.60}.")
    points = given.reshape(-1, len(shape))
    cells = in_cells(grid, points) - first
    inside = is_inside(grid, cells, shape)
    if not inside.all():
        ends = [
            f"{axis} = {low + first * dx:g} to {low + (first + n) * dx:g}"
            for axis, (low, _), dx, n in zip(
                grid._axes, grid._extents, grid._spacings, shape[::-1], strict=True
            )
        ]
        raise ModelError(f"{_named(points[~inside][0])} is off the grid, which covers {' and '.join(ends)}.")
    if grid._land is not None and not (ashore := grid._land[_nearest(grid, cells, shape)]).all():
        raise ModelError(f"{_named(points[~ashore][0])} is at sea. Move it to a cell that is in the mask.")
    return cells, given.shape[:-1] if grid._is_map else given.shape


def _named(point: np.ndarray) -> str:
    return "The place " + ", ".join(f"{axis} = {value:g}" for axis, value in zip("xy", point, strict=False))


def is_inside(grid: Domain, cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    slack = 1e-9  # a place on a wall may round to beyond it
    axes = zip(cells, shape, wraps(grid), strict=True)
    return np.all([ring | (abs(row - (n - 1) / 2) <= n / 2 + slack) for row, n, ring in axes], axis=0)


def _index(grid: Domain, whole: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    axes = zip(whole.astype(int), shape, wraps(grid), strict=True)
    return tuple(row % n if ring else row.clip(0, n - 1) for row, n, ring in axes)


def _nearest(grid: Domain, cells: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return _index(grid, np.floor(cells + 0.5), shape)


def between_nodes(
    grid: Domain, values: np.ndarray, cells: np.ndarray, wanted: Literal["nearest", "all"] = "nearest"
) -> np.ndarray:
    """Linear interpolation among the land nodes around each place that have a value.

    It is NaN at sea, and where the `wanted` ones of those nodes are NaN.
    """
    low = np.floor(cells)
    total, weights = np.zeros((2, cells.shape[1]))
    nearest = _nearest(grid, cells, values.shape)
    known = np.isfinite(values[nearest]) & (True if grid._land is None else grid._land[nearest])
    for corner in product((0, 1), repeat=len(cells)):
        node = low + np.array(corner)[:, None]
        index = _index(grid, node, values.shape)
        land = np.bool_(True) if grid._land is None else grid._land[index]
        has_value = land & np.isfinite(values[index])
        weight = np.prod(1 - abs(cells - node), axis=0) * has_value
        total += weight * np.where(has_value, values[index], 0.0)
        weights += weight
        if wanted == "all":
            known &= has_value | ~land
    return np.divide(total, weights, out=np.full(len(total), np.nan), where=known)
