"""The seed, the duration and the number of frames of a run on a map, where the caller gave none."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wavecore import _bits
from wavecore._analysis.projection import turned
from wavecore._engine import budget, generations
from wavecore._graph.graph import X, Y
from wavecore._grid import Domain, Grid2D, masks
from wavecore._model.parse import Scope, parse_formula
from wavecore._model.stored.run_table import GRID_KEYS
from wavecore._model.system import System
from wavecore._run import starts
from wavecore._run.spread import Outbreak, Spread
from wavecore._space.cuts.formulas import line_along

_SURVEYED = 256  # cells along each axis, among which the seed's place is sought
_MOST_CELLS = 2**22  # of a map whose dx nobody gave
_TO_THE_COAST = 1.5  # undoes the room and the generous speed that keep a front off a wall
_COUNTS = (101, 51, 21, 11, 6, 3, 2)  # of frames, so that their times stay round
_IN_MEMORY, _ON_DISK = 2**31, 2**34  # bytes of frames that nobody asked for


def from_table(system: System, table: Mapping[str, Any]) -> Grid2D:
    """The map of a [run] table. Without dx, a mask's cells give it, or else the model's own scales."""
    given = {key: table[key] for key in GRID_KEYS if key in table}
    width, height = (high - low for low, high in (table["x"], table["y"]))
    if isinstance(mask := table.get("mask"), Mapping):
        (ny, nx), given["mask"] = mask["shape"], _bits.unpacked(mask["bits"], mask["shape"])
        given = {"dx": width / nx, "dy": height / ny} | given
    elif "dx" not in table:
        dx = min(Spread(turned(system, angle), None).dx for angle in (0.0, 90.0))
        given["dx"] = min(max(dx, math.sqrt(width * height / _MOST_CELLS)), min(width, height) / 8)
    return Grid2D(**given)


def choose(system: System, grid: Domain, initial: Any, t_end: float | None) -> tuple[Any, float]:
    speed = getattr(initial, "speed", None)
    spreads = [Spread(turned(system, angle), speed) for angle in (0.0, 90.0)]
    if initial is None:
        initial = _seed(spreads, grid)
    if t_end is None:
        spans = _occupied(system, grid, initial)
        lines = (line_along(grid, axis) for axis in (X, Y))
        times = [each.duration(line, *span) for each, line, span in zip(spreads, lines, spans, strict=True)]
        # A straight front is limited only along its own axis.
        limits = [time for time, span in zip(times, spans, strict=True) if np.isfinite(span).any()]
        t_end = min(limits or times)
        # An outbreak is meant to meet a coast, so it goes on until it has crossed the land the long way.
        if grid._land is not None and limits and spreads[0].right.ignites:
            t_end = generations.lasting(system, float(f"{_TO_THE_COAST * max(limits):.2g}"))
    return initial, t_end


def _seed(spreads: list[Spread], grid: Domain) -> Outbreak:
    """A disc, as far inland as can be."""
    spread = max(spreads, key=lambda each: each.length)
    if not spread.length or any(velocity for each in spreads for _, velocity in each.marks):
        return spread.initial(-math.inf, math.inf)
    scale, side = spread.right, max(high - low for low, high in grid._extents)
    # A front that invades a stable rest needs a large seed, since a small disc shrinks.
    radius = side / 4 if scale.ignites and not scale.grows else min(10 * spread.length, side / 16)
    radius = max(radius, 1.5 * max(grid._spacings))
    x, y = _inland(grid)
    outbreak = spread.within(f"((x - {x!r})^2 + (y - {y!r})^2 < {float(radius) ** 2!r})")
    # The model may have a y of its own.
    outbreak.update({name: parse_formula(text, Scope(), "the seed") for name, text in outbreak.items()})
    return outbreak


def _inland(grid: Domain) -> tuple[float, float]:
    """The place that is farthest from any coast or wall."""
    from scipy.ndimage import distance_transform_edt

    if (land := grid._land) is None:
        return sum(grid._extents[0]) / 2, sum(grid._extents[1]) / 2
    strides = np.array(land.shape) // _SURVEYED + 1
    some = land[:: strides[0], :: strides[1]]
    row, column = np.unravel_index(land.argmax(), land.shape)
    if some.any():
        depth = distance_transform_edt(np.pad(some, 1), strides * grid._spacings[::-1])[1:-1, 1:-1]
        deepest = np.argwhere(depth == depth.max())
        row, column = strides * deepest[len(deepest) // 2]
    return float(grid.x[column]), float(grid._coordinates["y"][row, 0])


def _occupied(system: System, grid: Domain, initial: Any) -> list[tuple[float, float]]:
    """Along each axis, the interval on which `initial` departs from rest. It is infinite at a wall."""
    state, land = starts.starting_states(system, grid, initial, None)[0], grid._land
    inside = np.zeros(grid._shape, bool)
    for name, values in zip(system.fields, state, strict=True):
        values -= system.uniform_rest[name]
        np.abs(values, out=values)
        least = values.min(where=True if land is None else land, initial=math.inf)
        # A field that is off rest everywhere, such as a uniform background, marks no place.
        level = least + 0.05 * (grid._at_sea(values, least).max() - least)
        for band in masks.bands(grid._shape):
            inside[band] |= values[band] > level
    spans = []
    for axis, nodes in enumerate(grid._coordinates.values()):
        found = np.flatnonzero(inside.any(axis=axis))
        low = nodes.flat[found[0]] if found.size and found[0] > 0 else -math.inf
        spans.append((low, nodes.flat[found[-1]] if found.size and found[-1] < nodes.size - 1 else math.inf))
    return spans


def frame_count(frame_bytes: int, streamed: bool) -> int:
    room = _ON_DISK if streamed else _IN_MEMORY
    if not streamed and _COUNTS[0] * frame_bytes > budget.MODEST:
        room = min(room, int(budget.available() / 3))
    return next((count for count in _COUNTS if count * frame_bytes <= room), _COUNTS[-1])
