"""The grid, the initial state and the duration of a run, where the caller gave none."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from wavecore._analysis.lattice import first_face, is_lattice_of
from wavecore._errors import ModelError
from wavecore._facade import Model
from wavecore._grid import Domain, Grid, Grid2D, RadialGrid
from wavecore._model import integrals
from wavecore._model.functions import Table
from wavecore._model.groups.states import by_member
from wavecore._model.system import System
from wavecore._run import starts
from wavecore._run.maps import defaults as on_maps
from wavecore._run.spread import Spread

_MOST_NODES = 2**23


def choose(
    model: Model,
    grid: Domain | None,
    initial: Any,
    t_end: float | None,
    *,
    use_run_table: bool = True,
    follow: str | None = None,
) -> tuple[Domain, Any, float]:
    """Whatever is None comes from the model's [run] table, or else from its own scales."""
    table = model._run if use_run_table else {}
    initial = table.get("initial") if initial is None else initial
    t_end = table.get("t_end") if t_end is None else t_end
    boundary, has_extent = table.get("boundary", "noflux"), "x" in table or "radius" in table
    if grid is None and use_run_table:
        grid = map_in_table(model)
    if grid is None and has_extent and "dx" in table:
        grid = _from_table(table, dx=table["dx"])
    initial = by_member(model._system, initial, "initial", grid._shape if grid else None)
    if grid is not None and initial is not None and t_end is not None:
        return grid, initial, t_end
    if grid is None and not has_extent:
        integrals.refuse(model._system.rates, "No grid can be chosen for a model with", "Give the grid.")
    else:
        model = model._on(grid or _from_table(table, n=1))
    if grid is not None and grid._is_map:
        return grid, *on_maps.choose(model._system, grid, initial, t_end)

    spread = Spread(model._system, getattr(initial, "speed", None))
    nodes = _nodes_in(initial)
    if grid is None and has_extent:
        low, high = table.get("x") or (0.0, table["radius"])
        cells = (high - low) / spread.dx
        on_sites = is_lattice_of(model._system, [spread.dx]) and math.isclose(cells, round(cells))
        nodes = nodes or min(round(cells) if on_sites else max(math.ceil(cells), 200), _MOST_NODES)
        grid = _from_table(table, n=nodes)
    dx = table.get("dx", spread.dx)
    face = first_face(model._system, dx)
    if grid is None and (nodes or not spread.length):
        grid = Grid(face, face + (nodes or 1) * dx, n=nodes or 1, boundary=boundary)

    if initial is None:
        occupied = spread.seed_on(grid)
        initial = spread.initial(*occupied)
    else:
        occupied = _occupied(model._system, initial, grid, spread.length)
    if t_end is None:
        t_end = spread.duration(None if follow else grid, *occupied)
    if grid is None:
        low, high = spread.window(*occupied) if follow else spread.domain(*occupied, t_end)
        first, last = math.floor(low / dx / 50) * 50, math.ceil(high / dx / 50) * 50
        if last - first > _MOST_NODES:
            raise ModelError(
                f"By t = {t_end:g} the front may need {last - first:.2g} nodes. Give a grid, lower t_end, "
                f"or pass follow={spread.right.lead!r}, so that a short window moves with the front."
            )
        grid = Grid(face + first * dx, face + last * dx, n=last - first, boundary=boundary)
    return grid, initial, t_end


def map_in_table(model: Model) -> Grid2D | None:
    return on_maps.from_table(model._system, model._run) if "y" in model._run else None


def start_of(system: System, history: Any, grid: Domain | None) -> Any:
    """The history at t = 0, as an initial state. None if it is at rest then, and so starts nothing."""
    if not isinstance(history, Mapping):
        return None if isinstance(history, str) else history
    history = by_member(system, history, "history", grid._shape if grid else None)
    initial = {
        name: partial(_at_time_0, value) if callable(value) and not isinstance(value, Table) else value
        for name, value in history.items()
    }
    if any(name in system.renewals for key in history for name in system.groups.members(key)):
        return initial  # an earlier pulse seeds a renewal too
    if grid is not None and grid._is_map:
        state = starts.starting_states(system, grid, initial, None)[0]
        return None if np.array_equal(state, starts.rest_on(system, grid)) else initial
    nodes = _nodes_in(initial)
    x = np.arange(0.5, nodes) if nodes else np.sinh(np.linspace(-14, 14, 4001))
    with suppress(ModelError):  # the run itself reports a fault, or a formula fails only so far out
        if np.array_equal(_state_on(system, x, initial), starts.at_rest(system, x)):
            return None
    return initial


def _at_time_0(history: Callable[..., Any], *place: Any) -> Any:
    return history(*place, 0.0)


def _from_table(table: Mapping[str, Any], **cells: Any) -> Domain:
    kind, extent = (Grid, table["x"]) if "x" in table else (RadialGrid, [table["radius"]])
    return kind(*extent, boundary=table.get("boundary", "noflux"), **cells)


def _nodes_in(initial: Any) -> int | None:
    if isinstance(initial, np.ndarray) and initial.ndim == 2:
        return initial.shape[1]
    rows = initial.values() if isinstance(initial, Mapping) else ()
    return next((len(row) for row in rows if isinstance(row, list | tuple) or np.ndim(row) == 1), None)


def _state_on(system: System, x: np.ndarray, initial: Any) -> np.ndarray:
    """What is no initial state at all reads as rest here, and is refused when the run starts."""
    state = starts.at_rest(system, x)
    if hasattr(initial, "_state") and initial.model._system.fields == system.fields:
        return initial._state(x, 0.0)
    if isinstance(initial, Mapping):
        for name, row in starts.rows_at(system, x, 0.0, initial, "initial").items():
            state[system.fields.index(name)] = row
    return state


def _occupied(system: System, initial: Any, grid: Domain | None, length: float) -> tuple[float, float]:
    """The interval on which `initial` departs from rest. An end that goes on for ever is infinite."""
    if grid is not None:
        x, state = grid.x, starts.starting_states(system, grid, initial, None)[0]
    else:
        x = length * np.sinh(np.linspace(-14, 14, 40001))
        try:
            state = _state_on(system, x, initial)
        except ModelError:  # a formula may overflow so far out
            x = x[abs(x) < 100 * length]
            state = _state_on(system, x, initial)
    departures = abs(state - starts.at_rest(system, x))
    # A field that is off rest everywhere, such as a uniform background, marks no place.
    ranges = np.ptp(departures, axis=1, keepdims=True)
    inside = np.flatnonzero((departures - departures.min(axis=1, keepdims=True) > 0.05 * ranges).any(axis=0))
    if not len(inside):
        return -math.inf, math.inf
    near = max(1, len(x) // 100) if grid is None else 1
    low = -math.inf if inside[0] < near else x[inside[0]]
    high = math.inf if inside[-1] >= len(x) - near else x[inside[-1]]
    return low, high
