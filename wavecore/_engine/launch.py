"""Makes the choices for a new run, checks them, and starts its stepper."""

from collections.abc import Sequence

import numpy as np

from wavecore._analysis.projection import without_walls
from wavecore._arguments import thread_count
from wavecore._engine import active, generations
from wavecore._engine.advice import advise
from wavecore._engine.blueprint import Blueprint
from wavecore._engine.checks.events import check_count
from wavecore._engine.engine import Engine
from wavecore._engine.ground import Ground
from wavecore._engine.pace import check_reachable
from wavecore._engine.past import sample_past, varies
from wavecore._engine.renewal import panels
from wavecore._engine.renewal.start import renewed
from wavecore._engine.step_size import RateSurvey, choose_steps, suits_chains
from wavecore._errors import ModelError
from wavecore._graph import graph, operators
from wavecore._grid import Domain
from wavecore._model import integrals
from wavecore._model.events.event import formulas_of
from wavecore._model.system import System
from wavecore._native import core
from wavecore._plan import anchors
from wavecore._plan.chains import Chained, chained
from wavecore._space.cancelling import delaying_changes
from wavecore._space.discrete import check_operators, outside_values
from wavecore._space.numpy_eval import Evaluator, Past, tail_tilt
from wavecore._space.plane.discrete import discretiser
from wavecore._space.walls.fluxes import read_elsewhere
from wavecore._store.settings import Settings
from wavecore._suggest import hint


def start(
    system: System,
    grid: Domain,
    initial: np.ndarray,
    history: Past | None,
    settings: Settings,
    *,
    threads: int | None = None,
    duration: float | None = None,
    track: bool = False,
    reserve: float = 0,
    resumable: bool = True,
    ground: Ground | None = None,
) -> Engine:
    """`duration` is how long the caller will run, and `reserve` the bytes of memory that it needs besides.

    A run that is not `resumable` can never go beyond `duration`, so it holds only the history that it reads.
    """
    check_operators(system, grid, [*system.rates, *formulas_of(system.events)])
    settings = generations.stepping(system, settings)
    check_count(system, 0.0, max(duration or 0.0, settings.dt or 0.0))
    _check_arrivals(system, grid, settings)
    outside_values(system, grid)
    system = system if settings.follow is None else without_walls(system)
    past, tilt = initial if history is None else history, tail_tilt(system, grid)
    breaks = panels.breaks(system, past, settings.dt, settings.rtol)
    evaluate = Evaluator(system, grid, past, tilt=tilt, breaks=breaks)
    initial = renewed(evaluate, initial)
    leftward = window_goes_left(system, grid, initial, settings.follow)
    chains, state, survey = _with_chains(evaluate, initial, past, settings)
    choice = choose_steps(survey, settings.method, settings.dt, settings.rtol)
    blueprint = Blueprint(
        system,
        grid,
        settings,
        thread_count(threads),
        choice.method,
        choice.rules,
        tilt,
        uses_chains=bool(chains.hidden),
        tracked=len(system.tracked) if track and not grid._is_map else 0,
        leftward=leftward,
        densities=_densities(system, initial) if settings.dt is None else (),
        ground=ground or Ground(),
        anchors=anchors.choose(system, grid, initial, past, choice.typical, bool(settings.dt), tilt),
    )
    check_reachable(blueprint, 0.0, duration or 0.0)
    steady = active.rest_is_steady(chains.system, blueprint.equations)
    if settings.follow is not None and steady is False and not blueprint.ground.changing:
        raise ModelError(
            "A moving window fills its new cells with rest, which is no equilibrium here. Give the model's "
            "rest=."
        )
    end = np.inf if resumable or duration is None else duration
    capacity = blueprint.capacity(choice.typical, duration)
    stepper = _filled(blueprint, state, past, evaluate.breaks, capacity, reserve, end)
    resting = map(blueprint.equations.at_rest, blueprint.equations.observed)
    sleeps = steady and settings.follow is None and all("t" not in each.ops for each in resting)
    awake = _awake(blueprint, stepper, has_history=history is not None) if sleeps else stepper.everywhere
    stores = blueprint.equations.stores
    continuous = not stores or np.allclose(past(0.0) if callable(past) else past, initial, 1e-12, 0)
    stepper.begin(*awake, smoothness=int(continuous and not system.renewals))
    advise(blueprint, initial, duration)
    return Engine(blueprint, stepper)


def _check_arrivals(system: System, grid: Domain, settings: Settings) -> None:
    names = [*system.fields, *system.defined]
    for name in settings.arrival:
        if name not in names:
            raise ModelError(f"arrival names {name!r}, which is no field or definition. {hint(name, names)}")
        if name in system.defined:
            check_operators(system, grid, [system.defined[name]])
            integrals.refuse_window([system.defined[name]] if settings.follow else [])


def _with_chains(
    evaluate: Evaluator, initial: np.ndarray, past: Past, settings: Settings
) -> tuple[Chained, np.ndarray, RateSurvey]:
    """The system with hidden fields if they pay, its state at t = 0, and its rates there."""
    system, grid = evaluate.system, evaluate.grid
    survey, chains = RateSurvey(system, grid, initial, 0.0, 0.0), chained(delaying_changes(system))
    if (
        _needs_hidden_past(chains, past)
        or _meets_walls(chains, grid)
        or not suits_chains(survey, chains, grid, settings.method, settings.dt)
    ):
        return chained(system, 0), initial, survey
    starts = tuple(
        each.start if varies(each.source, past) else each.settled for each in chains.hidden.values()
    )
    discrete = discretiser(chains.system, grid, outside_values(system, grid))(starts)
    rows = evaluate(discrete, initial if callable(past) else past, 0.0)
    if not np.isfinite(rows).all():
        raise ModelError("A delayed expression is not finite on the history. Give a history on which it is.")
    state = np.concatenate([initial, rows])
    return chains, state, RateSurvey(chains.system, grid, state, 0.0, 0.0)


def _filled(
    blueprint: Blueprint,
    state: np.ndarray,
    past: Past,
    breaks: Sequence[float],
    capacity: list[int],
    reserve: float,
    end: float,
) -> core.Stepper:
    """A stepper that holds the state, and the history that a run to `end` reads."""
    stores, settings = blueprint.equations.stores, blueprint.settings
    whole = (lambda t: _with_hidden(past(t), state)) if callable(past) else _with_hidden(past, state)
    evaluate = Evaluator(blueprint.chains.system, blueprint.grid, whole, tilt=blueprint.tilt, breaks=breaks)
    reads = [(-each.value.edges[-1], end - each.value.edges[0]) for each in blueprint.equations.lookups]
    accuracy = blueprint.scheme.order, settings.dt, settings.rtol
    if panels.needs_panels(blueprint.system):
        sampled = panels.sample_in_panels(blueprint.equations, evaluate, whole, *accuracy)
    else:
        sampled = sample_past(stores, evaluate, whole, *accuracy, reads)
    capacity = list(map(max, capacity, sampled.counts))
    stepper = blueprint.build(plan := blueprint.plan(), sum(capacity), reserve)
    stepper.bank(0)[:] = state
    # The core never visits a sleeping cell, so each cell gets its first values here.
    observed = blueprint.equations.observed
    for arrival, each, (times, *earlier) in zip(plan.arrivals, observed, stepper.arrival_rows(), strict=True):
        (values,) = evaluate([each], state, 0.0)
        times[:] = np.where(values > arrival.level, 0.0, np.nan)
        for row in earlier if each.op == "field" else [*earlier, stepper.work_row(arrival.source)]:
            row[:] = values
    if stores:
        stepper.lay_out_history(
            sampled.times, sampled.opens, sampled.counts, capacity if settings.dt else sampled.counts
        )
    for store in range(len(stores)):
        for record, values in zip(stepper.records(store), sampled.records(store), strict=True):
            record[:] = values
    return stepper


def _awake(blueprint: Blueprint, stepper: core.Stepper, has_history: bool) -> tuple[int, int]:
    """The nodes that must be computed from the start, where rest is steady."""
    system, equations = blueprint.chains.system, blueprint.equations
    if blueprint.grid._is_map:
        # The core wakes cells near the present state only, and a history may lie elsewhere.
        restless = (has_history and _past_lies_elsewhere(blueprint, stepper)) or active.edges_disturb(
            system, equations, blueprint.grid
        )
        return stepper.everywhere if restless else active.FIND
    spans = [outbreak := active.disturbed(stepper.bank(0), system.uniform_rest.values())]
    for store, source in enumerate(equations.stores):
        resting = active.resting_value(system, equations, source)
        spans += [active.disturbed(record[None], resting) for record in stepper.records(store)]
    # The stepper wakes nodes near the present state only, so a wider history needs all of them awake.
    if has_history and any(spans) and active.cover(spans) != outbreak:
        return 0, blueprint.grid.n
    return active.cover([*spans, *active.disturbing_walls(system, equations, blueprint.grid)])


def _past_lies_elsewhere(blueprint: Blueprint, stepper: core.Stepper) -> bool:
    """Whether some record is off rest at a cell of the map whose state is at rest."""
    system, equations = blueprint.chains.system, blueprint.equations
    calm = (
        np.ones(blueprint.grid._shape, bool) if blueprint.grid._land is None else blueprint.grid._land.copy()
    )
    for row, rest in zip(stepper.bank(0), system.uniform_rest.values(), strict=True):
        calm &= np.isclose(row, rest, 1e-12, 0)
    for store, source in enumerate(equations.stores):
        (resting,) = active.resting_value(system, equations, source)
        if any((record[calm] != resting).any() for record in stepper.records(store)):
            return True
    return False


def _densities(system: System, initial: np.ndarray) -> tuple[str, ...]:
    return tuple(
        name
        for name, row in zip(system.fields, initial, strict=True)
        if min(row.min(), system.uniform_rest[name]) >= 0
    )


def _needs_hidden_past(chains: Chained, past: Past) -> bool:
    """Whether a delay needs the past of a hidden field. Only its value at t = 0 is known."""
    delays = [
        each for each in graph.walk(chains.system.rates + chains.observed) if each.op in operators.DELAYS
    ]
    read = [each.value for each in graph.walk(delays) if each.op == "field"]
    return any(varies(chains.hidden[name].source, past) for name in read if name in chains.hidden)


def _meets_walls(chains: Chained, grid: Domain) -> bool:
    """Whether a hidden field would need a wall of its own, or its source the past of one."""
    if grid._has_plain_walls or not chains.hidden:
        return False
    system, sources = chains.system, [each.source for each in chains.hidden.values()]
    read = read_elsewhere(system, [*system.rates, *chains.observed, *formulas_of(system.events)])
    return bool(read_elsewhere(system, sources)) or any(field.value in chains.hidden for field in read)


def _with_hidden(rows: np.ndarray, state: np.ndarray) -> np.ndarray:
    return rows if len(rows) == len(state) else np.vstack([rows, state[len(rows) :]])


def window_goes_left(system: System, grid: Domain, initial: np.ndarray, follow: str | None) -> bool:
    """The window moves towards the end that is nearer rest, or failing that away from the outbreak."""
    if follow is None:
        return False
    if follow not in system.tracked:
        raise ModelError(f"follow names '{follow}', which is not a field. {hint(follow, system.tracked)}")
    if not grid._is_straight or grid._is_map:
        raise ModelError(
            f"A {type(grid).__name__} has no moving window. Leave out follow, and enlarge the grid."
        )
    integrals.refuse_window([*system.rates, *formulas_of(system.events)])
    if grid._is_periodic:
        raise ModelError('A ring has no room to move in. Use follow with another boundary, such as "noflux".')
    departure = abs(
        initial[[*map(system.fields.index, system.parts(follow))]].sum(axis=0) - system.rest_of(follow)
    )
    at_left, at_right = departure[[0, -1]] > departure.max() / 2
    if at_left != at_right:
        return bool(at_right)
    return bool(departure @ np.linspace(-0.6, 0.4, grid.n) > 0)
