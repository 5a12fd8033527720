"""Warns of a barrier in which a diffusing field falls too steeply for the grid, which then leaks too much.

Where the loss is k, the field falls by sqrt(k/D) e-folds a length. A grid gives acosh(1 + k dx^2/2D) a cell.
"""

import math

import numpy as np

from wavecore._errors import warn
from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, node
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._plan.equations import split
from wavecore._space import means, transport

_MOST_MISSED = 0.25  # e-folds across one barrier
_SEEN = 14.0  # e-folds; a leak below a millionth matters only if it then grows
_STEEP = 0.3  # e-folds a cell, from which a cell belongs to a barrier


def check_barriers(system: System, grid: Domain, duration: float | None) -> bool:
    """On a line, or on one transect of a map. Returns whether it warned."""
    if not any("x" in rate.ops for rate in system.rates):
        return False
    rest = {graph.field(name): value for name, value in system.rest.items()}
    diffusivities = system.evaluate(split(system, grid)[0])
    for field, rate, diffusivity in zip(rest, derive.uniform(system.rates), diffusivities, strict=True):
        (slope,) = graph.substitute(derive.derivative([rate], field), rest)
        if not diffusivity or "x" not in slope.ops or "t" in slope.ops or not transport.is_given(slope):
            continue
        growth = means.on_cells(system, grid, slope, grid.x)(0.0)
        found = np.arccosh(1 + np.maximum(-growth, 0) * grid.dx**2 / (2 * diffusivity))
        if not found.max() > _STEEP:
            continue
        steepness = node("sqrt", node("max", -slope, ZERO) * (grid.dx**2 / diffusivity))
        true = means.on_cells(system, grid, steepness, grid.x)(0.0)
        regrown = max(growth.max(), 0) * duration if duration else math.inf if growth.max() > 0 else 0.0
        # Steep ground that runs on to a wall has nothing beyond it.
        edges = np.flatnonzero(np.diff(np.r_[True, true > _STEEP, True]))
        for first, end in edges[1:-1].reshape(-1, 2):
            depth = found[first:end].sum()
            if (missed := true[first:end].sum() - depth) > _MOST_MISSED and depth < _SEEN + regrown:
                # The depth that is missed is about (dx * sqrt(k/D))^2 / 24 of the whole.
                finer = grid.dx / true[first:end].max() * min(0.5, true[first:end].sum() ** -0.5)
                x = grid._letter
                warn(
                    f"{field.value} falls too steeply for the grid in the barrier near {x} = "
                    f"{grid.x[(first + end) // 2]:.4g}, so about {math.exp(min(missed, 700)):.2g} times too "
                    f"much gets through. Use d{x} = {finer:.2g} or less."
                )
                return True
    return False
