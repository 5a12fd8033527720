"""Makes the choices for a new run, checks them, and starts its stepper."""

from __future__ import annotations

import numpy as np

from wavecore._arguments import thread_count
from wavecore._engine import active
from wavecore._engine.advice import check_front
from wavecore._engine.blueprint import Blueprint
from wavecore._engine.past import sample_past, varies
from wavecore._engine.step_size import Survey, choose_pace, suits_chains
from wavecore._errors import ModelError
from wavecore._graph import graph
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._native import core
from wavecore._plan.chains import Chained, chained
from wavecore._space import transport
from wavecore._space.discrete import Discretiser, outside_values
from wavecore._space.numpy_eval import Past, Twin, tail_tilt
from wavecore._store.settings import Settings
from wavecore._suggest import hint


def start(
    system: System,
    grid: Grid,
    initial: np.ndarray,
    history: Past | None,
    settings: Settings,
    threads: int | None,
    duration: float | None,
    track: bool,
    reserve: float,
) -> tuple[Blueprint, core.Stepper]:
    outside_values(system, grid)
    leftward = _window_goes_left(system, grid, initial, settings.follow)
    past = initial if history is None else history
    tilt = tail_tilt(system)
    twin = Twin(system, grid, past, tilt=tilt)
    survey, chains, state = Survey(system, grid, initial, 0.0, 0.0), chained(system), initial
    if _needs_hidden_past(chains, past) or not suits_chains(
        survey, chains, grid, settings.method, settings.dt
    ):
        chains = Chained(system)
    if chains.links:
        state = np.vstack([initial, *_chain_starts(chains, grid, twin, initial, past)])
        survey = Survey(chains.system, grid, state, 0.0, 0.0)
    pace = choose_pace(survey, settings.method, settings.dt, settings.rtol)
    tracked = len(system.fields) if track else 0
    blueprint = Blueprint(
        system,
        grid,
        settings,
        thread_count(threads),
        pace.method,
        pace.rules,
        tilt,
        bool(chains.links),
        tracked,
        leftward,
        _densities(system, initial) if settings.dt is None else (),
    )
    equations = blueprint.equations
    steady = active.rest_is_steady(chains.system, equations)
    if settings.follow is not None and steady is False:
        raise ModelError(
            "A moving window fills its new cells with rest, which is no equilibrium here. Give the model's "
            "rest=."
        )

    hidden = (lambda t: _with_hidden(past(t), state)) if callable(past) else _with_hidden(past, state)
    whole = Twin(chains.system, grid, hidden, tilt=tilt)
    sampled = sample_past(equations.stores, whole, hidden, blueprint.scheme.order, settings.dt, settings.rtol)
    capacity = list(map(max, blueprint.capacity(pace.typical, duration), sampled.counts))
    stepper = blueprint.build(blueprint.plan(), sum(capacity), reserve)
    stepper.bank(0)[:] = state

    outbreak = active.disturbed(state, chains.system.uniform_rest.values()) if steady else None
    spans = [outbreak]
    if equations.stores:
        opens = np.arange(len(sampled.times)) == 0
        stepper.lay_out_history(
            sampled.times, opens, sampled.counts, sampled.counts if settings.dt is None else capacity
        )
        for store, source in enumerate(equations.stores):
            for record, values in zip(stepper.records(store), sampled.records(store), strict=True):
                record[:] = values
                if steady:
                    spans.append(
                        active.disturbed(record[None], active.resting_value(chains.system, equations, source))
                    )
    # The stepper keeps its margin around the state alone, so a history that reaches further wakes all.
    contained = history is None or not any(spans) or active.cover(spans) == outbreak
    awake = (0, grid.n)
    if steady and contained and settings.follow is None:
        awake = active.cover([*spans, *active.restless_walls(chains.system, equations, grid)])
    continuous = not equations.stores or np.allclose(past(0.0) if callable(past) else past, initial, 1e-12, 0)
    stepper.begin(*awake, smoothness=int(continuous))
    check_front(blueprint, initial, duration)
    return blueprint, stepper


def _densities(system: System, initial: np.ndarray) -> tuple[str, ...]:
    return tuple(
        name
        for name, row in zip(system.fields, initial, strict=True)
        if min(row.min(), system.uniform_rest[name]) >= 0
    )


def _needs_hidden_past(chains: Chained, past: Past) -> bool:
    """Whether a delay reads a hidden field that changed before time 0, when only its start is known."""
    delays = [each for each in graph.walk(chains.system.rates) if each.op in ("delay", "kernel_delay")]
    read = [each.value for each in graph.walk(delays) if each.op == "field"]
    return any(varies(chains.links[name].source, past) for name in read if name in chains.links)


def _with_hidden(rows: np.ndarray, state: np.ndarray) -> np.ndarray:
    return rows if len(rows) == len(state) else np.vstack([rows, state[len(rows) :]])


def _chain_starts(
    chains: Chained, grid: Grid, twin: Twin, initial: np.ndarray, past: Past
) -> list[np.ndarray]:
    origins = [link.origin if varies(link.source, past) else link.settled for link in chains.links.values()]
    discrete = Discretiser(chains.system, grid, outside_values(twin.system, grid))(
        transport.normalised(tuple(origins))
    )
    rows = twin(discrete, initial if callable(past) else past, 0.0)
    if not np.isfinite(rows).all():
        raise ModelError("A delayed expression is not finite on the history. Give a history on which it is.")
    return rows


def _window_goes_left(system: System, grid: Grid, initial: np.ndarray, follow: str | None) -> bool:
    """The window moves towards the end that is nearer rest, or failing that away from the outbreak."""
    if follow is None:
        return False
    if follow not in system.fields:
        raise ModelError(f"follow names '{follow}', which is not a field. {hint(follow, system.fields)}")
    if grid._ends[0] == "periodic":
        raise ModelError('A ring has no room to move in. Use follow with another boundary, such as "noflux".')
    departure = abs(initial[system.fields.index(follow)] - system.uniform_rest[follow])
    at_left, at_right = departure[[0, -1]] > departure.max() / 2
    if at_left != at_right:
        return bool(at_right)
    return bool(departure @ np.linspace(-0.6, 0.4, grid.n) > 0)
