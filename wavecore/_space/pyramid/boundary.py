"""The rules of walls and coasts, as two arrays: J * u = W u + stayers u + inflow, on land."""

from collections.abc import Sequence

import numpy as np

from wavecore._space.pyramid.planned import PlannedPlane


def stayers(
    planned: PlannedPlane, walls: Sequence[object], coast: object, land: np.ndarray | None
) -> np.ndarray | None:
    """The share of each cell whose jump would end at sea or beyond a wall, where there is no flux.

    A coast that extends has no edge to repeat, so the sea takes the value of the cell that it sends to.
    None if no one stays.
    """
    parts = []
    if "noflux" in walls:
        parts.append(planned.reversed.from_beyond([float(wall == "noflux") for wall in walls]))
    if land is not None and coast in ("noflux", "extend"):
        parts.append((planned.reversed if coast == "noflux" else planned).apply(~land))
    return np.sum(parts, axis=0) if parts else None


def inflow(
    planned: PlannedPlane, walls: Sequence[float], coast: float, land: np.ndarray | None
) -> np.ndarray | None:
    """What arrives from the sea and from beyond the walls, which have these values. None if all are 0."""
    parts = []
    if any(walls):
        parts.append(planned.from_beyond(walls))
    if land is not None and coast:
        parts.append(coast * planned.apply(~land))
    return np.sum(parts, axis=0) if parts else None
