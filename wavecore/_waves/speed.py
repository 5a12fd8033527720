"""`wave_speed`: how fast a front moves, by shooting, by linearisation or by simulation."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from wavecore._analysis.limits import far_ahead
from wavecore._analysis.projection import facing
from wavecore._analysis.speed import LinearSpeed, linear_speed
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, warn
from wavecore._facade import Model, check_model
from wavecore._model.events.event import refuse_events
from wavecore._model.system import System
from wavecore._waves.bounds.comparison import pulled_by_comparison
from wavecore._waves.bounds.longest_jumps import at_the_limit
from wavecore._waves.composed.wakes import Solve
from wavecore._waves.discrete.crossings import dispersal_last, has_bare_steps, keeps_steps
from wavecore._waves.discrete.steadiness import lurches
from wavecore._waves.domain_limit import SolvedFront, find_front
from wavecore._waves.outbreaks import (
    alone,
    falls_short,
    held_back,
    large_releases,
    outruns,
    overtaking,
    with_partners,
)
from wavecore._waves.problem import Problem, check_kernels
from wavecore._waves.result import WaveSpeed
from wavecore._waves.selection import leads, selected
from wavecore._waves.simulated import pulsed_speed, simulated_speed

_METHODS = ("shooting", "linear", "simulation")
_WARNED = 1e-4  # a relative error of the speed, far above what a smooth front leaves

Found = tuple[Problem, SolvedFront]


def wave_speed(
    model: Model, *, method: str = "shooting", direction: str | float = "right", field: str | None = None
) -> WaveSpeed:
    """Find the speed at which the model's rest state is invaded.

    Args:
        model: The model.
        method: "shooting" solves the nonlinear wave equation, and says whether the front is pulled, pushed
            or bistable. "linear" examines only the leading edge. "simulation" measures a run, and also
            serves for seasons, patches, repeated events and sharp fronts.
        direction: "right", "left", or the angle of a straight front's normal in the plane, in degrees
            anticlockwise from +x. The speed is positive if the invader advances that way.
        field: Which of several invaders to follow. The default is the fastest.

    Returns:
        The speed, with its error, the decay rate of the leading tail and the kind of front.

    Raises:
        ConvergenceError: There may be a front, but the solver did not find it.

    Examples:
        >>> found = wc.wave_speed(wc.Model({"u": "laplace(u) + u*(1 - u)*(1 + 8*u)"}))
        >>> found.kind, round(found.speed, 6), round(found.linear, 6)
        ('pushed', 2.5, 2.0)
    """
    check_model(model)
    if not isinstance(method, str) or method not in _METHODS:
        raise ModelError(f'method must be "shooting", "linear" or "simulation", not {method!r}.')
    if model._system.events and method == "simulation":
        return pulsed_speed(model._system, direction, field)
    refuse_events(model._system.events, f'wave_speed with method="{method}"')
    field = fastest_member(model, field, method, direction)
    system, side = facing(model._system, direction)
    solve = solver(method, side)
    found = selected(system, side, field, solve, solve(system, field))
    return replace(found, kind="linear") if method == "linear" and found.kind == "pulled" else found


def fastest_member(model: Model, field: str | None, method: str, direction: str | float) -> str | None:
    """The field whose front is meant. For a whole group, that is its fastest member."""
    if field is None or not model._system.groups:
        return field

    def speed(member: str) -> float:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            found = wave_speed(model, method=method, direction=direction, field=member).speed
        return -math.inf if math.isnan(found) else found

    members = leads(*facing(model._system, direction), field)
    return max(members, key=speed) if len(members) > 1 else members[0]


def solver(method: str, direction: str) -> Solve:
    """What finds the front into the rest state far ahead."""

    def solve(system: System, field: str | None) -> WaveSpeed:
        if method == "simulation":
            return simulated_speed(system, direction, field)
        linear = linear_speed(system, direction, field, feeds_known=method != "linear")
        if method == "linear" or linear.kind == "accelerating":
            return WaveSpeed(linear.speed, linear.error, linear.decay, linear.speed, linear.kind)
        if at_the_limit(system, direction, linear) or pulled_by_comparison(system, direction, linear):
            return WaveSpeed(linear.speed, linear.error, linear.decay, linear.speed, "pulled")
        try:
            if has_bare_steps(system) and (field is None or len(system.fields) == 1):
                found = shoot(dispersal_last(far_ahead(system, direction)), direction, None)
            else:
                found = shoot(system, direction, field)
        except ConvergenceError:
            if not (has_bare_steps(system) or keeps_steps(system)):
                raise
            return simulated_speed(system, direction, field)  # a front with a jump solves no smooth equation
        # If a tail travels, something invades, though no outbreak that was tried started it.
        if found[1].lurches if found else linear.speed > 0:
            return simulated_speed(system, direction, field)
        return as_result(found, linear)

    return solve


def as_result(found: Found | None, linear: LinearSpeed) -> WaveSpeed:
    if found is None:
        return WaveSpeed(math.nan, math.nan, math.nan, linear.speed, "none")
    front = found[1]
    return WaveSpeed(float(front.speed), float(front.error), float(front.decay), linear.speed, front.kind)


@contextmanager
def explained(
    cure: str = 'wave_speed(model, method="simulation") measures the speed instead.',
) -> Iterator[None]:
    """Turns the solver's reason for giving up into a whole message."""
    try:
        with np.errstate(all="ignore"):  # trial waves may overflow, and are judged by their results
            yield
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The wave equation could not be solved: {error}. This happens with sharp fronts, steps in the "
            f"equations, and invasions that are no steady wave. {cure}"
        ) from None


def shoot(system: System, direction: str, field: str | None) -> Found | None:
    """The fastest front, or None if nothing invades."""
    with explained():
        found, doubts = _fastest_front(system, direction, field)
    for doubt in doubts:
        warn(doubt)
    return found


@lru_cache(maxsize=4)  # a model's profiles and sensitivities all start from its front
def _fastest_front(system: System, direction: str, field: str | None) -> tuple[Found | None, list[str]]:
    """The front, and the warnings that go with it."""
    system, doubts = far_ahead(system, direction), []
    fronts: list[Found] = []
    unsolved: list[tuple[Problem, ConvergenceError]] = []
    for outbreak in alone(system, direction, field):
        problem = outbreak.problem(system, direction)
        try:
            fronts += _solved(problem)
        except ConvergenceError as error:
            unsolved.append((problem, error))
    for problem, failure in unsolved:
        fastest = max((front.speed for _, front in fronts), default=-math.inf)
        with suppress(ConvergenceError):
            if fronts and falls_short(problem, fastest):
                continue
        if not fronts or problem.linear_speed > fastest:
            raise failure
        doubts.append(
            f'The front of {problem.lead_name} was not found, and might be faster. Try method="simulation".'
        )
    for outbreak in () if fronts or not system.moves else large_releases(system, direction, field):
        fronts += _solved(outbreak.problem(system, direction))
    if not fronts:
        return None, doubts
    fronts.sort(key=lambda pair: -pair[1].speed)
    problem, front = fronts[0]
    partners = [] if field else [(with_partners(system, each), each) for each, _ in reversed(fronts)]
    for outbreak, single in {frozenset(each.names): (each, its) for each, its in partners if each}.values():
        joint = outbreak.problem(system, direction)
        with suppress(ConvergenceError):  # a search for a wave that does not exist is slow to fail
            if falls_short(joint, front.speed, set(joint.system.fields) - set(single.system.fields)):
                continue
        try:
            for _, together in _solved(joint):
                if together.speed - together.error > front.speed + front.error:
                    problem, front = joint, together
        except ConvergenceError:  # usually the partners fall behind, in a front of their own
            with suppress(ConvergenceError):
                if faster := outruns(joint, front.speed):
                    doubts.append(
                        f"{', '.join(joint.system.fields)} help each other, and together move at about "
                        f'{faster:.2g}, but that wave was not found. Use method="simulation".'
                    )
    if front.error > _WARNED * problem.velocity(front.shot):
        doubts.append(f'The speed is known only to {front.error:.1g}. Compare it with method="simulation".')
    if system.generations and front.kind != "pulled" and not front.pinned:
        front = replace(front, lurches=lurches(problem.core(), front.shot))
    if front.lurches:
        doubts.append(
            "The steady wave is unstable, so the front lurches. wave_speed gives its mean speed in a run, "
            "and wave_profile gives the steady wave, which a run leaves."
        )
    doubts.append(overtaking(problem, direction, front.speed))
    if field is None:
        doubts.append(held_back(system, problem, front.speed, [(each, its.speed) for each, its in fronts]))
    return (problem, front), list(filter(None, doubts))


def _solved(problem: Problem) -> list[Found]:
    """The problem with its front, if it has one."""
    core = problem.core()
    if not problem.scales.ignites or not core.system.moves:
        return []
    check_kernels(core)
    front = find_front(core)
    return [] if front is None else [(problem, front)]
