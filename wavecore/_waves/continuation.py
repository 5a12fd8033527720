"""From one shot to the next: a longer one, a faster one, or one whose slow tails go on beyond its end."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wavecore._errors import ConvergenceError
from wavecore._waves import newton, wake
from wavecore._waves.equation import WaveEquation, far_field, has_slow_tails
from wavecore._waves.problem import Problem
from wavecore._waves.shot import FAR_TAIL, MOST_NODES, ORDER, TAIL_CELL, Shot

LENGTH_RATIO = math.sqrt(2)  # of each shot to the last: a larger one lands on waves that change sign
_DEEPEST_TAIL = 1e-290  # just above underflow
_FAINT = 1e-12  # of the invader's range: there it has no effect on the other fields, nor on itself
_EASING, _LEAST_EASING = 2.0, 1.05  # the factor by which the far field's rates are lowered at a time
_HIGHEST_PIN = 0.15  # of the peak: low, since the peak may halve as the front widens
_MOST_ROUNDS = 60  # of growing a shot: enough for scales a million times apart

# Continuation in the speed. A stride is relative to the model's own scale of speed.
_FIRST_STRIDE, _LEAST_STRIDE, _MOST_STRIDES = 0.1, 1e-3, 200  # it doubles on success, so few are needed
_WIDENING = 0.8  # the grid widens by this much for each unit of stride, since a faster wave is longer
_ROUGHNESS = 1e-5  # that the grid aims for on the way; the last one is refined further
_TAIL_FALL = 3e-3  # the shot is lengthened if its far tail is above this share of the value at z = 0


def check_sign(problem: Problem, shot: Shot) -> None:
    """Refuses a tail that oscillates about rest. Such solutions exist at lower speeds, but are no fronts."""
    # The tail of a true bistable front may oscillate, so only its start is checked.
    reach = shot.ahead // 8 if problem.stable else shot.ahead - shot.end_cells
    tail = shot.values[problem.lead, shot.origin : shot.origin + max(reach, 1)]
    if not (np.all(tail * np.sign(tail[0]) > 0) or (shot.floor and tail[0])):
        raise ConvergenceError("the trial wave changes sign")


def lengthen(equation: WaveEquation, shot: Shot, ahead: int, free: newton.Free, halvings: int = 3) -> Shot:
    """The shot with `ahead` cells before its end, reached in shorter strides if one fails."""
    problem = equation.problem
    try:
        longer = newton.solve(equation, shot.lengthened(ahead, problem.far(shot)), free, 15)
        check_sign(problem, longer)
    except ConvergenceError:
        if not halvings:
            raise
        between = lengthen(equation, shot, (shot.ahead + ahead) // 2, free, halvings - 1)
        return lengthen(equation, between, ahead, free, halvings - 1)
    return longer


def room_ahead(problem: Problem, shot: Shot) -> int:
    """The most cells ahead that the tail can have before it underflows."""
    if shot.floor:
        return MOST_NODES
    level = abs(shot.values[problem.lead, shot.origin + shot.ahead // 2])
    fall = max(shot.decay(problem.lead), shot.decay(problem.lead, FAR_TAIL))
    e_folds = math.log(max(level, _DEEPEST_TAIL) / _DEEPEST_TAIL)
    return shot.ahead // 2 + int(e_folds / max(fall * shot.spacing, 1e-6))  # finite for a flat tail too


def at_speed(problem: Problem, shot: Shot, decay: float, speed: float, slowest: float) -> Shot:
    """Continues the shot to `speed` in strides, with the tail's value at the leading end left free."""
    start, stride = shot.speed, _FIRST_STRIDE
    for _ in range(_MOST_STRIDES):
        pace = problem.pace + abs(shot.speed - start)
        goal = speed if abs(speed - shot.speed) <= stride * pace else shot.speed + stride * pace
        wider = 1 + _WIDENING * max(goal - shot.speed, 0.0) / pace
        trial = replace(shot, speed=goal, spacing=shot.spacing * wider)
        try:
            trial = newton.solve(WaveEquation(problem, trial, decay), trial, "miss", 12)
            check_sign(problem, trial)
            # Below the slowest speed only a short shot keeps its sign.
            shot = trial if goal < slowest else _refitted(problem, trial.pinned(problem.lead), decay)
        except ConvergenceError:
            if stride < _LEAST_STRIDE:
                raise
            stride /= 3
            continue
        if goal == speed:
            return shot
        stride = min(2 * stride, 1.0)
    raise ConvergenceError(f"the wave could not be followed beyond speed {shot.speed:.6g}")


def _regridded(problem: Problem, shot: Shot, decay: float, free: newton.Free) -> Shot:
    """On a grid that suits its new shape."""
    fall = max(shot.decay(problem.lead), 1e-3 / (shot.ahead * shot.spacing))  # positive for a flat tail too
    spacing = min(TAIL_CELL / fall, shot.spacing * min((_ROUGHNESS / shot.roughness()) ** (1 / ORDER), 2.0))
    if not 0.8 < spacing / shot.spacing < 1.5:  # a smaller change is not worth a solve
        shot = shot.resampled(spacing)
        shot = newton.solve(WaveEquation(problem, shot, decay), shot, free)
    return shot


def _refitted(problem: Problem, shot: Shot, decay: float) -> Shot:
    """On a grid that suits its new shape, and long enough for its new tail."""
    shot = _regridded(problem, shot, decay, "miss")
    lead = abs(shot.values[problem.lead])
    if lead[shot.origin + int(FAR_TAIL * shot.ahead)] > _TAIL_FALL * lead[shot.origin]:
        shot = lengthen(WaveEquation(problem, shot, decay), shot, round(LENGTH_RATIO * shot.ahead), "miss")
    return shot


def deepened(problem: Problem, shot: Shot, decay: float, free: newton.Free) -> Shot:
    """The shot, grown until the invader is faint halfway to its end, and the far field has its true rates.

    Slow tails can change the whole front, so they are let in by degrees, and both ends recede as it widens.
    """
    easing = _EASING
    if has_slow_tails(problem, shot.speed) and not shot.has_far_field:
        shot = replace(shot, least_rate=1 / shot.spacing)
    shot = newton.solve(WaveEquation(problem, shot, decay), shot, free)
    for _ in range(_MOST_ROUNDS):
        shot = _regridded(problem, shot.pinned(problem.lead, _HIGHEST_PIN), decay, free)
        equation = WaveEquation(problem, shot, decay)
        if shot.has_far_field and shot.origin < shot.ahead // 2:
            with suppress(ConvergenceError):  # a wake may be too steep to follow, and then matters little
                shot = with_longer_wake(equation, shot, free)
        lead = np.abs(shot.values[problem.lead])
        if lead[shot.origin + shot.ahead // 2] > _FAINT * lead.max():
            shot = lengthen(equation, shot, round(LENGTH_RATIO * shot.ahead), free)
        elif not shot.has_far_field or not shot.least_rate:
            return shot
        else:
            # Rates that are much faster than 1/L all act like a wall, so the first step can be long.
            rate = min(shot.least_rate, 8 / (shot.ahead * shot.spacing)) / easing
            rate = rate if rate > far_field(problem, shot.speed).rates.min(initial=rate) else 0.0
            try:
                eased = newton.solve(equation, replace(shot, least_rate=rate), free)
                check_sign(problem, eased)
                shot = eased
            except ConvergenceError:
                if (easing := math.sqrt(easing)) < _LEAST_EASING:
                    raise
    raise ConvergenceError("the front's shortest and longest scales are too far apart")


def with_longer_wake(equation: WaveEquation, shot: Shot, free: newton.Free) -> Shot:
    """With half as many cells again behind z = 0."""
    return newton.solve(equation, wake.extended(equation, shot, shot.origin // 2), free)
