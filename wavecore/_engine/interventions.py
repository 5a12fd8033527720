"""Changes that a host program makes between steps. Each is checked before anything is touched."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from wavecore._engine import active, labels, snapshots, stiffness
from wavecore._engine.blueprint import Blueprint
from wavecore._engine.checks.events import check_count
from wavecore._engine.ground import leading_part, trial_points
from wavecore._engine.snapshots import KINK
from wavecore._engine.step_size import RateSurvey, choose_steps, stiff_pays
from wavecore._errors import ModelError
from wavecore._graph.graph import ZERO
from wavecore._model.system import System
from wavecore._native import core
from wavecore._plan import anchors
from wavecore._space.numpy_eval import tail_tilt

_JUMP = 0
_BAND = 0.03  # values within this share of each other allow the same steps
_DAMPING = 0.5  # of the longest stable step, at which itself a fast mode would never fade
_NEAR_LIMIT = 0.3  # of the longest stable step: a step that stability limits wanders no lower
_STEEPER = 1.05  # a tail this much steeper than the kernels were cut for needs them cut again


def _alike(a: Iterable[float], b: Iterable[float]) -> bool:
    """Whether each pair lies in one band of 3%. The bands are fixed, so a slow drift is noticed too."""

    def band(value: float) -> float:
        return value and math.copysign(30_000 + math.log(abs(value)) // _BAND, value)

    return list(map(band, a)) == list(map(band, b))


def _extremes(state: np.ndarray) -> list[float]:
    return [*map(np.min, state), *map(np.max, state)]


def _with_steps_for(blueprint: Blueprint, stepper: core.Stepper, state: np.ndarray, method: str) -> Blueprint:
    grid, settings = blueprint.grid, blueprint.settings
    survey = RateSurvey(blueprint.chains.system, grid, state, stepper.t, stepper.offset * grid.dx)
    choice = choose_steps(survey, method, settings.dt, settings.rtol)
    if (choice.method, choice.rules) == (blueprint.method, blueprint.rules):
        return blueprint
    return replace(blueprint, method=choice.method, rules=choice.rules)


def turned_stiff(old: Blueprint, stepper: core.Stepper) -> Blueprint | None:
    """The run under "stiff", if only stability keeps its steps short. It must follow a step at once."""
    state, rest = stepper.bank(0), old.chains.system.uniform_rest.values()
    slow, land = stiffness.slow_change(old.grid, old.settings.rtol), old.grid._land
    for now, before, level in zip(state, stepper.bank(1), rest, strict=True):
        now, before = (now, before) if land is None else (now[land], before[land])
        if not abs(now - before).max() <= slow / 2 * abs(now - level).max():
            return None
    (step,) = stepper.ledger()["previous"]
    survey = RateSurvey(old.chains.system, old.grid, state, stepper.t, stepper.offset * old.grid.dx)
    limit = min(old.rules.longest, survey.stable_everywhere(old.scheme))
    if step < _NEAR_LIMIT * limit or not stiff_pays(survey, step, old.settings.rtol):
        return None
    return replace(old, method="stiff", rules=choose_steps(survey, "stiff", None, old.settings.rtol).rules)


def event_signature(blueprint: Blueprint, stepper: core.Stepper) -> tuple[float, ...]:
    """The rough range of each field that events set. States that share it share their stable step."""
    system, state, marks = blueprint.system, stepper.bank(0), []
    for name in dict.fromkeys(name for event in system.events for name in event.changes):
        row = state[system.fields.index(name)]
        low, high = row.min(), row.max()
        size = max(high, -low) or 1.0
        marks += [math.log(size) // _BAND, low / size // _BAND, high / size // _BAND]
    return tuple(marks)


def steadied(blueprint: Blueprint, stepper: core.Stepper) -> Blueprint:
    """The run with its fixed step taken in parts, if an event has made that unstable."""
    grid, rules = blueprint.grid, blueprint.rules
    survey = RateSurvey(blueprint.chains.system, grid, stepper.bank(0), stepper.t, stepper.offset * grid.dx)
    if blueprint.method == "stiff":
        part = choose_steps(survey, "stiff", rules.dt, rules.rtol).rules.longest
    elif stable := survey.stable_step(blueprint.scheme, min(rules.dt, rules.longest)):
        part = rules.dt / math.ceil(rules.dt / (_DAMPING * stable))
    else:
        return blueprint
    if part < rules.longest:
        blueprint = replace(blueprint, rules=rules._replace(longest=part))
        blueprint.configure(stepper)
    return blueprint


def with_method(old: Blueprint, new: Blueprint, stepper: core.Stepper) -> core.Stepper:
    awake = stepper.awake
    stepper.before_change()
    stepper.after_change(*awake, smoothness=KINK)
    stepper = snapshots.restore(new, snapshots.take(old, stepper))
    stepper.after_change(*awake, smoothness=KINK)
    return stepper


def _with_far_changes(blueprint: Blueprint) -> Blueprint:
    points = trial_points(*blueprint.grid._extent)
    return replace(blueprint, ground=blueprint.ground.with_changes(blueprint.system, points))


def change_state(
    blueprint: Blueprint, stepper: core.Stepper, rows: Mapping[str, np.ndarray]
) -> tuple[Blueprint, core.Stepper]:
    for name in rows.keys() & blueprint.system.renewals:
        raise ModelError(
            f"set_state cannot change {name}, which follows from its own past. To bring in cases, add a "
            "source to its definition, and change that with set_params."
        )
    state = stepper.bank(0).copy()
    extremes = _extremes(state)
    # Those who are put into a class with a set stay never leave it, so its integral form no longer holds.
    moved = {name for name, row in rows.items() if (row != state[blueprint.system.fields.index(name)]).any()}
    if not moved.isdisjoint(blueprint.anchors):
        freed = replace(blueprint, anchors={k: v for k, v in blueprint.anchors.items() if k not in moved})
        return change_state(freed, snapshots.restore(freed, snapshots.take(blueprint, stepper)), rows)
    for name, row in rows.items():
        state[blueprint.system.fields.index(name)] = row
    slight = _alike(extremes, _extremes(state))
    changed = blueprint if slight else _with_steps_for(blueprint, stepper, state, blueprint.method)
    ground, ahead = blueprint.ground, leading_part(blueprint.grid.n, blueprint.leftward)
    # A change to the hosts at a window's leading end is taken to hold beyond it too.
    if altered := [
        name
        for name, old, new in zip(blueprint.system.fields, stepper.bank(0), state, strict=False)
        if name in ground.hosts and name not in ground.changing and (old[ahead] != new[ahead]).any()
    ]:
        ground = replace(ground, changing=[*ground.changing, *altered])
        changed = _with_far_changes(replace(changed, ground=ground))
    awake = stepper.awake
    if awake != stepper.everywhere and not blueprint.grid._is_map:
        awake = active.cover([awake, active.disturbed(state, blueprint.chains.system.uniform_rest.values())])
    stepper.before_change()
    stepper.bank(0)[:] = state
    stepper.after_change(*awake, smoothness=_JUMP)
    changed.configure(stepper)
    return changed, stepper


def change_system(old: Blueprint, stepper: core.Stepper, system: System) -> tuple[Blueprint, core.Stepper]:
    check_count(system, stepper.t, stepper.t + (old.settings.dt or 0.0))
    # Choosing steps again takes milliseconds, and a host may change a parameter slightly at every step.
    same_functions = old.system.functions == system.functions
    slight = same_functions and _alike(old.system.params.values(), system.params.values())
    tilt = old.tilt if slight else tail_tilt(system, old.grid)
    new = replace(old, system=system, tilt=tilt if tilt > _STEEPER * old.tilt else old.tilt)
    new = replace(new, anchors=anchors.surviving(old.anchors, old.system, system))
    if new.ground.hosts and not slight:
        new = _with_far_changes(new)
    if labels.stages(new.chains) != labels.stages(old.chains):
        raise ModelError(
            "This change alters the shape of a gamma delay, whose past is held in a form that depends on it. "
            "Start a new Simulation from the present state."
        )
    # If the method was chosen for the user and their fixed step is now unstable, it changes to IMEX.
    free = old.settings.dt is not None and not old.scheme.implicit
    if not slight:
        new = _with_steps_for(new, stepper, stepper.bank(0), old.settings.method if free else old.method)
    same_plan = same_functions and (new.equations, new.method, new.tilt) == (
        old.equations,
        old.method,
        old.tilt,
    )
    if not same_plan:
        _check_past(old, new, stepper)
    awake = stepper.awake
    if awake != stepper.everywhere and not (same_plan and _may_sleep_on(new)):
        awake = stepper.everywhere
    smoothness = _JUMP if system.renewals else KINK  # a definition jumps with its parameters
    stepper.before_change()
    stepper.after_change(*awake, smoothness=smoothness)
    if same_plan:
        new.configure(stepper)
        return new, stepper
    stepper = snapshots.restore(new, snapshots.take(old, stepper))
    stepper.after_change(*awake, smoothness=smoothness)
    return new, stepper


def _may_sleep_on(blueprint: Blueprint) -> bool:
    equations = blueprint.equations
    unchanged = all(equations.at_rest(source) is ZERO for source in equations.stores)
    unchanged &= all("param" not in equations.at_rest(each).ops for each in equations.observed)
    return unchanged and bool(active.rest_is_steady(blueprint.chains.system, equations))


def _check_past(old: Blueprint, new: Blueprint, stepper: core.Stepper) -> None:
    """Refuses new delays that need a past which was not kept."""
    cure = "Start a new Simulation from the present state, with the history that it needs."
    try:
        stores = new.find_stores(old.stores_by_formula)
    except KeyError:
        raise ModelError(
            f"This change alters which expressions are delayed, and the past of others was not kept. {cure}"
        ) from None
    ledger = stepper.ledger()
    times, opens = ledger["history_times"], ledger["history_opens"]
    spans = list(old.equations.stores.values())
    for store, span in zip(stores, new.equations.stores.values(), strict=True):
        oldest = len(times) - len(stepper.records(store))
        # A constant history is one record at t = 0, and reaches back for ever.
        endless = (
            times[oldest] == 0 and opens[oldest] and (oldest + 1 == len(times) or times[oldest + 1] == 0)
        )
        if span > spans[store] and stepper.t - span < times[oldest] and not endless:
            kept = stepper.t - times[oldest]
            raise ModelError(
                f"A delay cannot grow to {span:g}: only the last {kept:g} of the past was kept. {cure}"
            )
