"""The speed of a front, as the limit of shots that reach rest ever further ahead.

A shot that must be at rest a distance L ahead has one speed, c(L). For a pushed or bistable front it
settles exponentially fast. For a pulled front it creeps up like 1/L^2, and is extrapolated.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wavecore._errors import ConvergenceError
from wavecore._waves import newton, wake
from wavecore._waves.equation import WaveEquation
from wavecore._waves.guess import from_guesses
from wavecore._waves.problem import Problem
from wavecore._waves.shot import Shot

RUNG = math.sqrt(2)  # longer strides land on waves that change sign
DEEPEST = 1e-290
_WORST = 1e-3  # a speed that is less certain than this is refused


@dataclass(frozen=True)
class Front:
    speed: float
    error: float
    decay: float
    kind: str
    shot: Shot


def find_front(problem: Problem) -> Front | None:
    """None if no seed starts a front."""
    return from_guesses(problem, lambda guess, decay: _converged(problem, *opening(problem, guess, decay)))


def opening(problem: Problem, shot: Shot, decay: float) -> tuple[Shot, float]:
    """The shortest shot, on a grid that resolves it, and the rate of its tail."""
    for _ in range(5):
        shot = newton.settle(WaveEquation(problem, shot, decay), shot, "speed")
        check_sign(problem, shot)
        decay = max(problem.linear_decay, shot.decay(problem.lead))
        if not decay > 0:
            raise ConvergenceError("the trial wave has no leading tail")
        spacing = min(0.15 / decay, shot.spacing * (1e-4 / shot.roughness()) ** (1 / 8))
        if spacing > 0.8 * shot.spacing:
            return shot, decay
        shot = shot.resampled(max(spacing, shot.spacing / 2))
    raise ConvergenceError("the front stays sharp however fine the grid")


def check_sign(problem: Problem, shot: Shot) -> None:
    """Slower solutions exist that swing about rest. They are not fronts."""
    reach = shot.ahead // 8 if problem.stable else shot.ahead - 12
    tail = shot.values[problem.lead, shot.origin : shot.origin + max(reach, 1)]
    if not np.all(tail * np.sign(tail[0]) > 0):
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
    level = abs(shot.values[problem.lead, shot.origin + shot.ahead // 2])
    fall = max(shot.decay(problem.lead), shot.decay(problem.lead, 0.75))
    return shot.ahead // 2 + int(math.log(max(level, DEEPEST) / DEEPEST) / max(fall * shot.spacing, 1e-6))


def _converged(problem: Problem, first: Shot, decay: float) -> Front:
    front = _climb(problem, first, decay)
    scale = problem.velocity(first)
    for _ in range(2):
        # The grid's error in a pulled speed is its distance from the linear one, less the ladder's own.
        if (
            front.kind != "pulled"
            or abs(front.speed - problem.linear_speed) <= 3 * front.error + 2e-7 * scale
        ):
            break
        first, decay = opening(problem, first.resampled(first.spacing / 1.5), decay)
        front = _climb(problem, first, decay)
    if front.kind == "pulled":
        # What is in doubt is whether the front is slightly pushed, unless its tail shows that it is not.
        doubt = min(front.error, 1e-7 * scale) if _led_by_tail(problem, front.shot) else front.error
        front = replace(front, error=doubt + 2 * abs(front.speed - problem.linear_speed))
    else:
        front = _refined(problem, front)
    if not front.error <= _WORST * scale:
        raise ConvergenceError(f"the speed, near {front.speed:.3g}, does not settle as the grid is refined")
    if front.speed + front.error < problem.linear_speed:
        raise ConvergenceError("the only wave found is slower than its own leading edge")
    # Cutting the kernels and ending Newton's steps leave errors that no refinement shows.
    return replace(front, error=front.error + 5e-9 * scale)


def _climb(problem: Problem, shot: Shot, decay: float) -> Front:
    equation, scale = WaveEquation(problem, shot, decay), problem.velocity(shot)
    shot = newton.solve(equation, shot, "speed")
    cells, speeds = [shot.ahead], [shot.speed]
    while len(cells) < 16:
        shot = shot.pinned(problem.lead)
        cells = [each + shot.ahead - cells[-1] for each in cells]
        ahead = min(round(RUNG * shot.ahead), room_ahead(problem, shot))
        if ahead < 1.2 * shot.ahead:
            break
        try:
            shot = lengthen(equation, shot, ahead, "speed")
        except ConvergenceError:
            if len(cells) < 8:
                raise
            break
        cells.append(shot.ahead)
        speeds.append(shot.speed)
        steps = np.abs(np.diff(speeds[-3:]))
        if len(steps) == 2 and steps[1] <= 1e-10 * scale and steps[0] <= 1e-5 * scale:
            return _steep(problem, shot, shot.speed, steps[1])
        if len(cells) >= 8 and _extrapolated(cells, speeds)[1] <= 3e-8 * scale:
            break
    if len(cells) < 4:
        raise ConvergenceError("the leading tail is too steep to follow")
    before, last = np.diff(speeds[-3:])
    if not problem.linear_decay or shot.speed > problem.linear_speed + 1e-7 * scale or len(cells) < 8:
        ratio = last / before if before else 0.0
        if abs(ratio) > 0.7:
            raise ConvergenceError("the speed does not settle as the shot is lengthened")
        return _steep(problem, shot, shot.speed + last * ratio / (1 - ratio), 3 * abs(last))
    speed, error = _extrapolated(cells, speeds)
    short = problem.linear_speed - np.array(speeds[-2:])
    # Just past the transition, the shots close on the linear speed faster than 1/L^2, and would cross it.
    closing = short[1] < short[0] * (cells[-2] / cells[-1]) ** 2.12
    if closing and speed > problem.linear_speed and not _led_by_tail(problem, shot):
        return _steep(problem, shot, speed, error + abs(short[1]) + speed - problem.linear_speed)
    return Front(speed, error, problem.linear_decay, "pulled", shot)


def _led_by_tail(problem: Problem, shot: Shot) -> bool:
    """Whether U exp(decay z) still rises well ahead of the front, as the A z + B of a pulled one does."""
    shares = np.linspace(min(25 / (problem.linear_decay * shot.spacing * shot.ahead), 0.3), 0.5, 8)
    return any(shot.decay(problem.lead, share) < problem.linear_decay for share in shares)


def _steep(problem: Problem, shot: Shot, speed: float, error: float) -> Front:
    kind = "bistable" if problem.stable else "pushed"
    return Front(float(speed), float(error), shot.decay(problem.lead), kind, shot)


def _extrapolated(cells: list[int], speeds: list[float]) -> tuple[float, float]:
    """The limit of c + a2/(L + s)^2 + ... + a6/(L + s)^6, and twice its change over the last rungs."""
    lengths, values = np.array(cells) / cells[-1], np.array(speeds) - speeds[-1]
    # The shift s that makes the last three rungs follow the leading term alone.
    shifts = np.linspace(-0.5 * lengths[-8], 1.0, 400)
    drops = np.diff((lengths[-3:] + shifts[:, None]) ** -2.0)
    rises = np.diff(values[-3:])
    shift = shifts[np.abs(drops[:, 1] / drops[:, 0] * rises[0] - rises[1]).argmin()]
    limits = []
    for end in range(len(cells) - 2, len(cells) + 1):
        inverse = (lengths[end - 1] + shift) / (lengths[end - 6 : end] + shift)
        limits.append(
            np.linalg.solve(inverse[:, None] ** np.array([0, 2, 3, 4, 5, 6]), values[end - 6 : end])[0]
        )
    return speeds[-1] + float(limits[-1]), 2 * float(np.abs(np.diff(limits)).max())


def _refined(problem: Problem, front: Front) -> Front:
    """A pushed or bistable speed depends on the whole front, so its wake and its grid are both varied."""
    shot, scale, decay = front.shot, problem.velocity(front.shot), max(front.decay, problem.linear_decay)
    equation = WaveEquation(problem, shot, decay)
    start = shot = newton.solve(equation, shot, "speed")
    for _ in range(8):
        longer = newton.solve(equation, wake.extended(equation, shot, shot.origin // 2), "speed")
        rear_error = 2 * abs(longer.speed - shot.speed)
        if rear_error <= 1e-9 * scale:
            break
        shot = longer
    speeds = [shot.speed]
    # Across a kink the error is erratic, so one small change proves nothing.
    needed = 1 if problem.smooth else 2
    grid_error = math.inf
    while len(speeds) <= 6 and grid_error > 2e-7 * scale:
        try:
            finer = shot.resampled(shot.spacing / 1.6)
            shot = newton.solve(WaveEquation(problem, finer, decay), finer, "speed")
        except ConvergenceError:
            if math.isinf(grid_error):
                raise
            break
        speeds.append(shot.speed)
        changes = [abs(b - a) for a, b in pairwise(speeds)]
        if len(changes) >= needed and changes[-1] <= 1e-7 * scale:
            grid_error = 2 * sum(changes[-needed:])
        elif len(changes) >= 2:
            grid_error = 2 * sum(changes[-2:])
    check_sign(problem, shot)
    speed, error = front.speed + shot.speed - start.speed, front.error + rear_error + grid_error
    return Front(speed, error, shot.decay(problem.lead), front.kind, shot)
