"""`wave_speed`: how fast a front moves, by shooting, by linearisation or by simulation."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import combinations

import numpy as np

from wavecore._analysis.growth import growth
from wavecore._analysis.habitat import stand_ins
from wavecore._analysis.limits import far_ahead
from wavecore._analysis.linearise import Block, Linearisation
from wavecore._analysis.scales import scales
from wavecore._analysis.speed import LinearSpeed, grows, linear_speed
from wavecore._errors import ConvergenceError, ModelError, warn
from wavecore._facade import Model, check_model
from wavecore._model.system import System
from wavecore._waves.domain_limit import SolvedFront, find_front
from wavecore._waves.problem import Problem, check_kernels, pose
from wavecore._waves.result import WaveSpeed
from wavecore._waves.simulated import simulated_speed

_METHODS = ("shooting", "linear", "simulation")
_WARNED = 1e-4  # a relative error of the speed, far above what a smooth front leaves
_HELPED = 1.001  # the least factor on a growth rate that counts as help


def wave_speed(
    model: Model, *, method: str = "shooting", direction: str = "right", field: str | None = None
) -> WaveSpeed:
    """Find the speed at which the model's rest state is invaded.

    Args:
        model: The model.
        method: "shooting" solves the nonlinear wave equation, and says whether the front is pulled, pushed
            or bistable. "linear" examines only the leading edge. "simulation" measures a run, and also
            serves for seasons, patches and sharp fronts.
        direction: "right" or "left". The speed is positive if the invader advances that way.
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
    if method == "simulation":
        found = simulated_speed(model, direction, field)
    else:
        found = _solved(model._system, method, direction, field)
    if field is None and method != "linear" and math.isfinite(found.speed):
        _warn_of_mutual_help(model._system, direction)
    return found


def _solved(system: System, method: str, direction: str, field: str | None) -> WaveSpeed:
    linear = linear_speed(system, direction, field)
    if method == "linear" or linear.kind == "accelerating":
        return WaveSpeed(linear.speed, linear.error, linear.decay, linear.speed, linear.kind)
    found = shoot(system, direction, field, linear)
    if found is None:
        return WaveSpeed(math.nan, math.nan, math.nan, linear.speed, "none")
    front = found[1]
    return WaveSpeed(float(front.speed), float(front.error), float(front.decay), linear.speed, front.kind)


def _warn_of_mutual_help(system: System, direction: str) -> None:
    """Each invader's speed is found alone. Two that help each other, as in a coinfection, may be faster."""
    linear = Linearisation(next(stand_ins(system, direction)))
    growing = [block for block in linear.blocks if grows(block.response)]

    def helps(ally: Block, block: Block) -> bool:
        state = scales(linear.system, direction, ally.fields[-1]).behind
        beside = Linearisation(linear.system, state).response.part(block.indices, block.indices)
        return bool(growth(beside, 0.0) > _HELPED * growth(block.response, 0.0))

    for one, other in combinations(growing, 2):
        if helps(one, other) and helps(other, one):
            warn(
                f"{', '.join(one.fields)} and {', '.join(other.fields)} help each other, so together they "
                "may outrun this speed, which is that of one alone. Run simulate(model, ...) from both."
            )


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


def shoot(
    system: System, direction: str, field: str | None, linear: LinearSpeed
) -> tuple[Problem, SolvedFront] | None:
    """The fastest front, or None if nothing invades."""
    rivals: list[str | None] = [field]
    if field is None and linear.kind != "none":
        # An invader with a lower linear speed may still be the fastest, if its front is pushed.
        blocks = Linearisation(system, direction=direction).blocks
        rivals += [each.fields[-1] for each in blocks if each.fields != linear.block and grows(each.response)]
    fronts = []
    with explained():
        for rival in rivals:
            try:
                if found := _front_of(system, direction, rival):
                    fronts.append(found)
            except ConvergenceError:
                if not fronts:
                    raise
                warn(f'The front of {rival} was not found, and might be faster. Try method="simulation".')
    if not fronts:
        return None
    problem, front = max(fronts, key=lambda pair: pair[1].speed)
    if front.error > _WARNED * problem.velocity(front.shot):
        warn(f'The speed is known only to {front.error:.1g}. Compare it with method="simulation".')
    return problem, front


@lru_cache(maxsize=4)  # a model's profiles and sensitivities all start from its front
def _front_of(system: System, direction: str, field: str | None) -> tuple[Problem, SolvedFront] | None:
    problem = pose(far_ahead(system, direction), direction, field)
    core = problem.core()
    if not problem.scales.ignites or not core.system.moves:
        return None
    check_kernels(core)
    front = find_front(core)
    return None if front is None else (problem, front)
