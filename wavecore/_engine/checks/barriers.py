"""Warns of a barrier in which a diffusing field falls too steeply for the grid, which then leaks too much.

Where the loss is k, the field falls by sqrt(k/D) e-folds a length. A grid gives acosh(1 + k dx^2/2D) a cell.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from wavecore._errors import warn
from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, node
from wavecore._grid import Domain, RadialGrid
from wavecore._model.system import System
from wavecore._space import means, transport

_MOST_MISSED = 0.25  # e-folds across one barrier
_SEEN = 14.0  # e-folds; a leak below a millionth matters only if it then grows
_STEEP = 0.3  # e-folds a cell, from which a cell belongs to a barrier
_MOMENTS = 5  # at which a loss that varies in time is tried
_SINK_CELLS = 8  # a sink at a disc's centre that is wider than this is resolved
_FINER = 64  # the grid that stands for the truth there
_SINK_ERROR = 0.03  # of what the sink takes up


def check_barriers(system: System, grid: Domain, duration: float | None) -> bool:
    """On a line, or on one transect of a map. Returns whether it warned."""
    if not any("x" in rate.ops for rate in system.rates):
        return False
    rest = {graph.field(name): value for name, value in system.rest.items()}
    for field, rate, local in zip(
        rest, transport.normalised(system.rates), derive.uniform(system.rates), strict=True
    ):
        slope, diffusivity = graph.substitute(
            [*derive.derivative([local], field), transport.diffusivity(rate, field)], rest
        )
        if diffusivity is ZERO or "x" not in slope.ops or not transport.is_given(slope * diffusivity):
            continue
        timed = duration and "t" in slope.ops | diffusivity.ops
        for t in np.linspace(0, duration or 0, _MOMENTS if timed else 1):
            on = partial(_on_cells, system, t)
            with np.errstate(all="ignore"):
                if _check_strips(field.value, on, slope, diffusivity, grid, duration):
                    return True
                if not grid._is_straight and _check_centre(field.value, on, slope, diffusivity, grid):
                    return True
    return False


def _on_cells(system: System, t: float, grid: Domain, formula: Node) -> np.ndarray:
    return np.broadcast_to(means.on_cells(system, grid, formula, grid.x)(t), grid.n)


_OnCells = Callable[[Domain, Node], np.ndarray]


def _check_strips(
    name: str, on: _OnCells, slope: Node, diffusivity: Node, grid: Domain, duration: float | None
) -> bool:
    growth = on(grid, slope)
    if not growth.min() < 0:
        return False
    # Where nothing diffuses, nothing leaks.
    resistance = np.nan_to_num(on(grid, 1 / diffusivity), posinf=0.0)
    found = np.arccosh(1 + np.maximum(-growth * resistance, 0) * grid.dx**2 / 2)
    if not found.max() > _STEEP:
        return False
    true = on(grid, node("sqrt", node("max", -slope / diffusivity, ZERO))) * grid.dx
    regrown = max(growth.max(), 0) * duration if duration else math.inf if growth.max() > 0 else 0.0
    # Steep ground that runs on to a wall has nothing beyond it.
    edges = np.flatnonzero(np.diff(np.r_[True, true > _STEEP, True]))
    for first, end in edges[1:-1].reshape(-1, 2):
        depth = found[first:end].sum()
        if math.inf > (missed := true[first:end].sum() - depth) > _MOST_MISSED and depth < _SEEN + regrown:
            # The depth that is missed is about (dx * sqrt(k/D))^2 / 24 of the whole.
            finer = grid.dx / true[first:end].max() * min(0.5, true[first:end].sum() ** -0.5)
            x = grid._letter
            warn(
                f"{name} falls too steeply for the grid in the barrier near {x} = "
                f"{grid.x[(first + end) // 2]:.4g}, so about {math.exp(min(missed, 700)):.2g} times too "
                f"much gets through. Use d{x} = {finer:.2g} or less."
            )
            return True
    return False


def _check_centre(name: str, on: _OnCells, slope: Node, diffusivity: Node, grid: Domain) -> bool:
    """Round a small sink the field falls as log r, so the grid must see its radius."""
    cells = min(_SINK_CELLS, grid.n)
    loss = node("max", -slope / diffusivity, ZERO)

    def resistance(finer: int) -> float:
        """To a steady inflow from the rim, in units of 1 / (2 pi D)."""
        disc = RadialGrid(cells * grid.dx, n=cells * finer)
        conductance = 0.0
        for k, uptake in enumerate(on(disc, loss) * disc.x * disc.dx):
            conductance = 1 / (1 / np.float64(conductance + uptake) + 1 / (k + 1))
        return 1 / conductance + math.log(grid.n * grid.dx / (disc.x[-1] + disc.dx))

    near = on(RadialGrid(cells * grid.dx, n=cells), loss) * grid.dx**2
    if not near[0] > _STEEP**2 > near[-1]:
        return False
    true = resistance(_FINER)
    if not abs(error := true / resistance(1) - 1) > _SINK_ERROR:
        return False
    finer = next((k for k in (2, 4, 8, 16) if abs(true / resistance(k) - 1) < _SINK_ERROR / 2), _FINER)
    warn(
        f"{name} falls too steeply for the grid in the sink at the centre, which takes up about "
        f"{abs(error):.0%} too {'much' if error > 0 else 'little'}. Use dx = {grid.dx / finer:.2g} or less."
    )
    return True
