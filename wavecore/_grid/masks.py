"""Which cells of a map are land: from an array or a formula."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wavecore._arguments import is_formula
from wavecore._errors import ModelError
from wavecore._graph import graph
from wavecore._model.parse import Scope, parse_formula

_BAND = 2**16  # cells that are handled at once, so that temporary arrays stay in the cache


def bands(shape: tuple[int, ...]) -> Iterator[slice]:
    """Runs of rows that together cover an array [y, x]."""
    rows = max(_BAND // shape[-1], 1)
    return (slice(first, min(first + rows, shape[-2])) for first in range(0, shape[-2], rows))


def read_mask(given: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """A private, read-only array [y, x] that is true on land, or None if every cell is land."""
    if given is None:
        return None
    land = np.empty((len(y), len(x)), bool)
    parts = _judged(given, x, y) if is_formula(given) else _listed(given, land.shape)
    for band, values in zip(bands(land.shape), parts, strict=True):
        missing = np.isnan(np.ma.getdata(values)) | np.ma.getmask(values)
        if missing.any():
            row, column = np.argwhere(missing)[0]
            raise ModelError(
                f"The mask is NaN or missing at x = {x[column]:g}, y = {y[band][row]:g}, so that cell is "
                "neither land nor sea. Give true or false for every cell, as with np.isfinite(values)."
            )
        land[band] = values
    if not land.any():
        raise ModelError(
            "The mask is false in every cell, so the grid is all sea. A mask is true where hosts can be. "
            "Check its sense, and that some land lies within x and y."
        )
    land.flags.writeable = False
    return None if land.all() else land


def _judged(text: str, x: np.ndarray, y: np.ndarray) -> Iterator[np.ndarray]:
    formula = parse_formula(text, Scope(), "the mask")
    if "t" in formula.ops:
        raise ModelError(
            f"The mask {text[:80]!r} uses t, but a coast cannot move. For a habitat that moves, put the "
            "condition in the equations."
        )
    for band in bands((len(y), len(x))):
        (values,) = graph.evaluate([formula], {graph.X: x, graph.Y: y[band, None]})
        values = np.broadcast_to(values, (len(y[band]), len(x)))
        if (values < 0).any():
            raise ModelError(f'The mask {text[:80]!r} is negative in places. Write a condition: "... > 0".')
        yield values


def _listed(given: Any, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    try:
        values = np.asanyarray(in_map_order(given))
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "biuf" or not values.ndim:
        raise ModelError(
            'A mask must be an array [y, x] that is true on land, or a formula such as "x^2 + y^2 < 25"; '
            f"got {given!r:.60}."
        )
    if values.shape != shape:
        raise ModelError(f"The mask {wrong_shape(values.shape, shape)}")
    for band in bands(shape):
        if np.any(values[band] < 0):
            raise ModelError(
                "The mask holds negative numbers, which are neither land nor sea. Give true or false for "
                "every cell, as with values > 0."
            )
        yield values[band]


def in_map_order(values: Any) -> Any:
    """An xarray array says which axis is which, and its rows often run from north to south."""
    if set(getattr(values, "dims", ())) != {"x", "y"}:
        return values
    return values.transpose("y", "x").sortby([axis for axis in "yx" if axis in values.coords]).values


def wrong_shape(given: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    """The end of a sentence about an array that does not fit a map."""
    cure = "It looks transposed, so give its .T." if given == wanted[::-1] else "Give a value for each cell."
    return f"has the shape {given}, and the grid has {wanted}, since arrays are [y, x]. {cure}"
