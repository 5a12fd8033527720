"""The speed of a front, as the limit of shots that reach rest ever further ahead.

A shot that must be at rest a distance L ahead has one speed, c(L). For a pushed or bistable front it
settles exponentially fast. For a pulled front it creeps up like 1/L^2, and is extrapolated.
Where that would take too long a shot, a front is shown to be pulled by finding its wave at the linear speed.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import Any

import numpy as np

from wavecore._analysis.growth import growth
from wavecore._analysis.lattice import only_fixed_jumps
from wavecore._analysis.linearise import Linearisation
from wavecore._errors import ConvergenceError
from wavecore._waves import newton
from wavecore._waves.continuation import (
    LENGTH_RATIO,
    at_speed,
    check_sign,
    deepened,
    lengthen,
    room_ahead,
    with_longer_wake,
)
from wavecore._waves.discrete.pinning import pinned_shot
from wavecore._waves.equation import SLOW, WaveEquation, broad_kernels, far_field, has_slow_tails
from wavecore._waves.guess import Stuck, from_guesses
from wavecore._waves.problem import Problem
from wavecore._waves.shot import FAR_TAIL, ORDER, TAIL_CELL, Shot

_FEWEST_SHOTS, _SHOTS_TO_FIT, _MOST_SHOTS = 4, 8, 16  # to see a trend, to fit a pulled limit, and in all
_EXTENSIONS, _LONGEST_WAKE = 8, 20_000  # a wake that still matters after so many goes on to so many cells
_FIRST_ROUGHNESS = 1e-4  # that the first grid aims for; later ones are refined by the speed's own error
_REFINEMENT, _MOST_GRIDS = 1.6, 7  # each finer grid cuts a smooth front's error about fortyfold

# Errors of the speed, relative to `Problem.velocity`.
_REFUSED = 1e-3  # a less certain speed is not returned
RESOLUTION = 1e-7  # speeds that are this close are not told apart
_STEP_RESOLUTION = 5e-6  # the aim where growth has steps, whose kinks make further digits costly
_FIT_GOAL, _REAR_GOAL = 3e-8, 1e-9  # for the extrapolation and for the wake's length, so both stay below it
_SETTLED, _SETTLING = 1e-10, 1e-5  # the last change and the one before, when convergence is exponential
_UNSEEN = 5e-9  # from cutting the kernels and ending Newton's steps, which no refinement shows
_DOUBTFUL = 1e-6  # a pulled speed that is less certain is tested at the linear speed

# Rates of `_rise`, relative to the linear decay.
_SLIGHT_RISE = 1e-5  # a smaller one could be the grid's error, so it is measured again on a finer grid
_LEAST_RISE = 1e-8  # a smaller one could be the linear decay's own error


@dataclass(frozen=True)
class SolvedFront:
    """A speed as `WaveSpeed` gives it, with the shot that it came from."""

    speed: float
    error: float
    decay: float
    kind: str
    shot: Shot
    pinned: bool = False  # whether a lattice holds it, so that the shot has only its sites
    lurches: bool = False  # whether the wave is unstable at its front, so that a run has another speed


def find_front(problem: Problem) -> SolvedFront | None:
    """None if no seed starts a front."""
    if (held := pinned_shot(problem)) is not None:
        error = _UNSEEN * problem.velocity(held)
        return SolvedFront(0.0, error, _stable_decay(problem, 0.0), "bistable", held, pinned=True)
    return from_guesses(problem, lambda guess, decay: _converged(problem, *first_shot(problem, guess, decay)))


def first_shot(problem: Problem, shot: Shot, decay: float) -> tuple[Shot, float]:
    """The shortest shot, on a grid that resolves it, and the rate of its tail."""
    for halvings in range(5):
        shot = newton.settle(WaveEquation(problem, shot, decay), shot, "speed")
        check_sign(problem, shot)
        if not (shot.floor and problem.has_steps):  # such a tail may end at a corner
            decay = max(problem.linear_decay, shot.decay(problem.lead))
        if not decay > 0:
            raise ConvergenceError("the trial wave has no leading tail")
        spacing = min(TAIL_CELL / decay, shot.spacing * (_FIRST_ROUGHNESS / shot.roughness()) ** (1 / ORDER))
        if problem.has_steps:  # they leave kinks, which are rough on any grid
            spacing = TAIL_CELL / decay
        elif shot.leaps and halvings >= 2 and shot.roughness() > 1 and abs(shot.speed) < shot.spacing:
            raise Stuck("the front has a jump and hardly moves, as if hosts that stay had pinned it")
        if spacing > 0.8 * shot.spacing:  # a smaller gain is not worth a solve
            return shot, decay
        shot = shot.resampled(max(spacing, shot.spacing / 2))
    raise ConvergenceError("the front stays sharp however fine the grid")


def _converged(problem: Problem, first: Shot, decay: float) -> SolvedFront:
    """By the limit in length or by the wave at the linear speed, whichever suits the front."""
    slow = has_slow_tails(problem, float(np.fmax(first.speed, problem.linear_speed)))
    if slow or broad_kernels(problem):
        # With such long tails, c(L) may still be far from its limit when the invader underflows.
        if front := _shown_pulled(problem, first, decay):
            return front
        if slow:
            with suppress(ConvergenceError):
                return _limit(problem, deepened(problem, first, decay, "speed"), decay)
        return _limit(problem, first, decay)
    try:
        front = _limit(problem, first, decay)
    except ConvergenceError:
        if front := _shown_pulled(problem, first, decay):
            return front
        raise
    if front.kind == "pulled" and front.error > _DOUBTFUL * problem.velocity(first):
        return _shown_pulled(problem, first, decay) or front
    return front


def _shown_pulled(problem: Problem, first: Shot, decay: float) -> SolvedFront | None:
    """The front at the linear speed, if a wave of that speed exists and never changes sign.

    No front is slower than the linear speed, so that wave is the slowest, and the front is pulled.
    """
    speed = problem.linear_speed
    if not (problem.linear_decay and first.speed < speed):
        return None
    try:
        shot = deepened(problem, at_speed(problem, first, decay, speed, speed), decay, "miss")
        better = with_longer_wake(WaveEquation(problem, shot, decay), shot, "miss")
        if abs(_rise(problem, better)) < _SLIGHT_RISE * problem.linear_decay:
            finer = better.resampled(better.spacing / 2)
            shot, better = better, newton.solve(WaveEquation(problem, finer, decay), finer, "miss")
    except ConvergenceError:
        return None
    rise = _rise(problem, better)
    doubt = _LEAST_RISE * problem.linear_decay + 3 * abs(rise - _rise(problem, shot))
    if not (rise > doubt and _keeps_rising(problem, better, rise)):
        return None
    error = problem.scales.linear.error + _UNSEEN * problem.velocity(better)
    return SolvedFront(speed, error, problem.linear_decay, "pulled", better)


def _rise(problem: Problem, shot: Shot) -> float:
    """The least rate at which an invader times exp(decay z) grows, where it is too faint to be nonlinear.

    At the linear speed that product tends to A z + B. If the front is pushed, it falls and changes sign.
    """
    tail = shot.values[
        problem.invades, shot.origin + shot.ahead // 2 : shot.origin + int(FAR_TAIL * shot.ahead)
    ]
    return problem.linear_decay + float(np.log(tail[:, 1:] / tail[:, :-1]).min()) / shot.spacing


def _keeps_rising(problem: Problem, shot: Shot, rise: float) -> bool:
    """Whether the other fields' tails, further ahead, help the invader too little to bend its own down.

    The product w obeys w'' + q w = 0, where q is the gain in growth over the diffusivity. By Hille's
    criterion w keeps its sign if z times the integral of q beyond z stays below 1/4.
    """
    far, linear = far_field(problem, shot.speed), problem.scales.linear
    length = 1 / far.rates.min(initial=SLOW * problem.linear_decay)
    block = [problem.system.fields.index(name) for name in linear.block]
    departure = (shot.values[:, shot.origin + shot.ahead // 2] - problem.stored_rest) * ~problem.invades
    later = far.carried(departure, np.outer(1 / far.rates, (0.5, 2)).ravel())

    def growth_at(departure: np.ndarray) -> float:
        response = Linearisation(problem.system, problem.system.named(problem.rest + departure)).response
        return float(growth(response.part(block, block), -problem.sign * problem.linear_decay))

    gain = max(map(growth_at, (departure, *later.T))) - growth_at(0 * departure)
    return 4 * gain * length * (length + 1 / rise) <= linear.diffusivity


def _limit(problem: Problem, first: Shot, decay: float) -> SolvedFront:
    front = extrapolate_in_length(problem, first, decay)
    scale = problem.velocity(first)
    for _ in range(2):
        # A pulled speed is the linear one. If the extrapolation cannot explain the gap, refine the grid.
        explained = 3 * front.error + 2 * RESOLUTION * scale
        if front.kind != "pulled" or abs(front.speed - problem.linear_speed) <= explained:
            break
        first, decay = first_shot(problem, first.resampled(first.spacing / 1.5), decay)
        front = extrapolate_in_length(problem, first, decay)
    if front.kind == "pulled":
        # The extrapolation's error matters only if the front might be slightly pushed.
        doubt = min(front.error, RESOLUTION * scale) if _has_pulled_tail(problem, front.shot) else front.error
        front = replace(front, error=doubt + 2 * abs(front.speed - problem.linear_speed))
        if problem.system.generations:  # a leap makes the end of a shot blunt, and so its limit less exact
            front = replace(front, speed=problem.linear_speed)
    else:
        front = _refined(problem, front)
    if not front.error <= _REFUSED * scale:
        raise ConvergenceError(f"the speed, near {front.speed:.3g}, does not settle as the grid is refined")
    if front.speed + front.error < problem.linear_speed:
        raise ConvergenceError("the only wave found is slower than its own leading edge")
    # On a lattice a slow front's tail is a staircase, whose slope at one place says little.
    if problem.stable and (front.shot.floor or only_fixed_jumps(problem.system)):
        front = replace(front, decay=_stable_decay(problem, front.speed))
    return replace(front, error=front.error + _UNSEEN * scale)


def extrapolate_in_length(problem: Problem, shot: Shot, decay: float) -> SolvedFront:
    """The limit of the speed on one grid, as the shot grows longer."""
    equation, scale = WaveEquation(problem, shot, decay), problem.velocity(shot)
    shot = newton.solve(equation, shot, "speed")
    cells, speeds = [shot.ahead], [shot.speed]
    while len(cells) < _MOST_SHOTS:
        shot = shot.pinned(problem.lead)
        cells = [each + shot.ahead - cells[-1] for each in cells]
        ahead = min(round(LENGTH_RATIO * shot.ahead), room_ahead(problem, shot))
        if ahead < 1.2 * shot.ahead:  # the tail is near underflow, and so small a step would tell little
            break
        try:
            shot = lengthen(equation, shot, ahead, "speed")
        except ConvergenceError:
            if len(cells) < _SHOTS_TO_FIT:
                raise
            break
        cells.append(shot.ahead)
        speeds.append(shot.speed)
        steps = np.abs(np.diff(speeds[-3:]))
        if len(steps) == 2 and steps[1] <= _SETTLED * scale and steps[0] <= _SETTLING * scale:
            return _pushed_or_bistable(problem, shot, shot.speed, steps[1])
        if len(cells) >= _SHOTS_TO_FIT and _fitted_limit(cells, speeds)[1] <= _FIT_GOAL * scale:
            break
    if len(cells) < _FEWEST_SHOTS:
        raise ConvergenceError("the leading tail is too steep to follow")
    before, last = np.diff(speeds[-3:])
    above_linear = shot.speed > problem.linear_speed + RESOLUTION * scale
    if shot.leaps and problem.linear_decay and not above_linear and len(cells) < _SHOTS_TO_FIT:
        raise ConvergenceError("the front leaps too far for its tail to be followed")
    if not problem.linear_decay or above_linear or len(cells) < _SHOTS_TO_FIT:
        ratio = last / before if before else 0.0
        if abs(ratio) > 0.7:  # the changes are summed as a geometric series, which must shrink clearly
            raise ConvergenceError("the speed does not settle as the shot is lengthened")
        return _pushed_or_bistable(problem, shot, shot.speed + last * ratio / (1 - ratio), 3 * abs(last))
    speed, error = _fitted_limit(cells, speeds)
    short = problem.linear_speed - np.array(speeds[-2:])
    # A barely pushed front's shots near the linear speed faster than 1/L^2, and longer ones would pass it.
    # The exponent is a little over 2, to allow for the higher terms of a pulled front.
    closing = short[1] < short[0] * (cells[-2] / cells[-1]) ** 2.12
    if closing and speed > problem.linear_speed and not _has_pulled_tail(problem, shot):
        return _pushed_or_bistable(problem, shot, speed, error + abs(short[1]) + speed - problem.linear_speed)
    return SolvedFront(speed, error, problem.linear_decay, "pulled", shot)


def _has_pulled_tail(problem: Problem, shot: Shot) -> bool:
    """Whether U exp(decay z) still rises well ahead of the front, as the A z + B of a pulled one does."""
    # Look from 25 decay lengths ahead, where the nonlinear terms have faded, to halfway to the end.
    shares = np.linspace(min(25 / (problem.linear_decay * shot.spacing * shot.ahead), 0.3), 0.5, 8)
    return any(shot.decay(problem.lead, share) < problem.linear_decay for share in shares)


def _pushed_or_bistable(problem: Problem, shot: Shot, speed: float, error: float) -> SolvedFront:
    kind = "bistable" if problem.stable else "pushed"
    return SolvedFront(float(speed), float(error), shot.decay(problem.lead), kind, shot)


def _stable_decay(problem: Problem, speed: float) -> float:
    """The tail's rate ahead of a stable rest, from the linear equations. It may be infinite."""
    from scipy.optimize import brentq

    kernels = [each.jumps for each in problem.system.operators if each.jumps]
    limit = min((abs(each._mgf_range()[problem.sign > 0]) for each in kernels), default=math.inf)

    def excess(decay: Any) -> np.ndarray:  # bounded, since a growth rate may be infinite
        rate = growth(problem.scales.linear.response, -problem.sign * decay) - speed * decay
        return np.arctan(rate * problem.scales.time)

    decays = np.append(0.0, np.minimum(2.0 ** np.arange(-20, 7) / problem.scales.length, limit))
    if not (first := int((excess(decays) > 0).argmax())):
        return limit
    return float(brentq(lambda decay: excess(np.array(decay)), *decays[first - 1 : first + 1]))


def _fitted_limit(cells: list[int], speeds: list[float]) -> tuple[float, float]:
    """The limit of c + a2/(L + s)^2 + ... + a6/(L + s)^6, and twice its change over the last shots."""
    lengths, values = np.array(cells) / cells[-1], np.array(speeds) - speeds[-1]
    # The shift s that makes the last three shots follow the leading term alone.
    shifts = np.linspace(-0.5 * lengths[-_SHOTS_TO_FIT], 1.0, 400)
    drops = np.diff((lengths[-3:] + shifts[:, None]) ** -2.0)
    rises = np.diff(values[-3:])
    shift = shifts[np.abs(drops[:, 1] / drops[:, 0] * rises[0] - rises[1]).argmin()]
    limits = []
    for end in range(len(cells) - 2, len(cells) + 1):
        inverse = (lengths[end - 1] + shift) / (lengths[end - 6 : end] + shift)
        powers = inverse[:, None] ** np.array([0, 2, 3, 4, 5, 6])
        limits.append(np.linalg.solve(powers, values[end - 6 : end])[0])
    return speeds[-1] + float(limits[-1]), 2 * float(np.abs(np.diff(limits)).max())


def _with_enough_wake(equation: WaveEquation, shot: Shot, scale: float) -> tuple[Shot, float]:
    """The shot with a wake so long that more would not change its speed, and the error that is left."""
    error = math.inf
    for extensions in count(1):
        longer = with_longer_wake(equation, shot, "speed")
        error, before = 2 * abs(longer.speed - shot.speed), error
        if error <= _REAR_GOAL * scale:
            break
        shot = longer
        if extensions >= _EXTENSIONS and error <= RESOLUTION * scale:
            break
        if extensions >= _EXTENSIONS and shot.count > _LONGEST_WAKE:
            if error > 0.6 * before:  # twice the last change bounds the rest only if the changes shrink
                raise ConvergenceError("the speed does not settle as the wake is lengthened")
            break
    return shot, error


def _refined(problem: Problem, front: SolvedFront) -> SolvedFront:
    """A pushed or bistable speed depends on the whole front, so its wake and its grid are both varied."""
    shot, scale, decay = front.shot, problem.velocity(front.shot), max(front.decay, problem.linear_decay)
    goal = (_STEP_RESOLUTION if problem.has_steps else RESOLUTION) * scale
    equation = WaveEquation(problem, shot, decay)
    start = newton.solve(equation, shot, "speed")
    shot, rear_error = _with_enough_wake(equation, start.cropped(), scale)
    speeds = [shot.speed]
    # Across a kink the error is erratic, so one small change proves nothing.
    needed = 1 if problem.smooth else 2
    grid_error = math.inf
    while len(speeds) < _MOST_GRIDS and grid_error > 2 * goal:
        try:
            finer = shot.resampled(shot.spacing / _REFINEMENT)
            shot = newton.solve(WaveEquation(problem, finer, decay), finer, "speed")
        except ConvergenceError:
            if math.isinf(grid_error):
                raise
            break
        speeds.append(shot.speed)
        changes = [abs(b - a) for a, b in pairwise(speeds)]
        if len(changes) >= needed and changes[-1] <= goal:
            grid_error = 2 * sum(changes[-needed:])
        elif len(changes) >= 2:
            grid_error = 2 * sum(changes[-2:])
    check_sign(problem, shot)
    speed, error = front.speed + shot.speed - start.speed, front.error + rear_error + grid_error
    return SolvedFront(speed, error, shot.decay(problem.lead), front.kind, shot)
