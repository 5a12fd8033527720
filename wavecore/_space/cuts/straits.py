"""Finds sea that a mask's formula describes, but that lies between the centres of the cells."""

import numpy as np

from wavecore._errors import warn
from wavecore._graph import operators
from wavecore._grid import Grid2D
from wavecore._model.parse import Scope, parse_formula
from wavecore._model.system import System
from wavecore._space.cuts.formulas import Formula
from wavecore._space.cuts.quadrature import MOST_CELLS, Segments, around, corners_of

_FEWEST = 3  # links across a thin sea; the tip of any pointed bay crosses one or two
_CURE = "Use a smaller dx, or make the sea at least 1.5 cells wide."


def check_mask(system: System, grid: Grid2D) -> None:
    """Warns of a formula that removes no cell, or whose sea has gaps through which hosts can diffuse."""
    if (text := vars(grid)["_mask_formula"]) is None:
        return
    formula = parse_formula(text, Scope(), "the mask")
    if grid.mask is None:
        if "x" in formula.ops:
            warn(
                f"The mask {text[:80]!r} holds at the centre of every cell, so the map has no sea. Its sea "
                f"is off the map, or thinner than a cell. {_CURE}"
            )
    elif any(rate.ops & operators.DERIVATIVES for rate in system.rates):
        gaps = _gaps(Formula(system, grid, formula, 0.0), grid, grid.mask)
        if len(gaps) >= min(_FEWEST, *grid.shape):
            warn(
                f"The sea of the mask {text[:80]!r} is thinner than a cell near "
                f"{grid._place(gaps[len(gaps) // 2])}, so the land on its two sides is joined. {_CURE}"
            )


def _gaps(formula: Formula, grid: Grid2D, land: np.ndarray) -> np.ndarray:
    """Cells whose link to the next crosses sea, with no way round by land in the lines beside it."""
    cells = around(grid, formula.touched(), 1)
    cells = cells[:: len(cells) // MOST_CELLS + 1]
    nx = grid.shape[1]
    columns, rows = corners_of(grid, cells)
    places, strides = (grid.x[columns], grid.y[rows]), (1, nx)

    def is_linked(starts: np.ndarray, axis: int) -> np.ndarray:
        inside = (starts >= 0) & (starts + strides[axis] < grid.n) & ((starts % nx < nx - 1) | bool(axis))
        return inside & land.take(starts, mode="clip") & land.take(starts + strides[axis], mode="clip")

    wet = []
    for axis, spacing in enumerate(grid._spacings):
        links = Segments(axis, cells, places[1 - axis], places[axis], places[axis] + spacing)
        with np.errstate(all="ignore"):
            links = links.take(is_linked(cells, axis))
            pieces = formula.pieces(links._replace(line=np.arange(len(links.line))))
            values = formula(*pieces.points(pieces.along(np.array([0.5]))))[0][:, 0]
        wet.append(np.unique(links.line[pieces.line[(values == 0) & (pieces.end > pieces.start)]]))

    def is_dry(starts: np.ndarray, axis: int) -> np.ndarray:
        return is_linked(starts, axis) & ~np.isin(starts, wet[axis])

    gaps = []
    for axis, starts in enumerate(wet):
        along, across = strides[axis], strides[1 - axis]
        detours = [
            is_dry(starts + side, axis) & is_dry(rung, 1 - axis) & is_dry(rung + along, 1 - axis)
            for side, rung in ((across, starts), (-across, starts - across))
        ]
        gaps.append(starts[~np.any(detours, axis=0)])
    return np.concatenate(gaps)
