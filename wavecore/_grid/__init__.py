"""The domains that a model runs on."""

import reprlib
from collections.abc import Mapping
from typing import Any

from wavecore._errors import ModelError
from wavecore._grid.base import Domain
from wavecore._grid.line import Grid
from wavecore._grid.plane import Grid2D
from wavecore._grid.radial import RadialGrid

__all__ = ["Domain", "Grid", "Grid2D", "RadialGrid", "check_grid", "grid_from_dict"]

_TYPES: dict[str, type[Domain]] = {kind.__name__: kind for kind in (Grid, RadialGrid, Grid2D)}


def check_grid(grid: object) -> None:
    if not isinstance(grid, Domain):
        kinds = " or a ".join(_TYPES)
        raise ModelError(f"grid must be a {kinds}, such as wc.Grid(0, 100, dx=0.1); got {grid!r:.60}.")


def grid_from_dict(data: Mapping[str, Any]) -> Domain:
    """The grid that `_to_dict` stored. One with no type is a line."""
    try:
        arguments = dict(data)
        return _TYPES[arguments.get("type", "Grid")]._from_dict(arguments)
    except (TypeError, KeyError):
        raise ModelError(
            f"A stored grid needs its extent, dx and boundary, not {reprlib.repr(data)}."
        ) from None
