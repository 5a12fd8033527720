"""First guesses at a front, so that the user needs none."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import TypeVar

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.scales import stepped_length
from wavecore._engine.trial import Start, Trial, run_trial
from wavecore._errors import ConvergenceError
from wavecore._run.spread import cell_width
from wavecore._waves import newton
from wavecore._waves.equation import WaveEquation, front_length
from wavecore._waves.problem import Problem
from wavecore._waves.shot import END_CELLS, TAIL_CELL, Shot

Result = TypeVar("Result")

_WIDENINGS = (1, 2.5)  # of the first step: a strongly pushed front may be longer and steeper than its scale
_DURATIONS = (40, 400)  # in time scales: an outbreak near its threshold takes long to show its fate
_GENERATIONS, _RENEWED = 20, 0.6  # of a first guess, and the share replaced in each, which damps any cycle
_LEVELS = (0.3, 1e-2, 1e-5)  # of the peak: where z = 0 is put, and the two ends of the tail that is fitted


class Stuck(ConvergenceError):
    """The front was found, and has no smooth profile, so another guess would not help."""


def from_guesses(problem: Problem, use: Callable[[Shot, float], Result]) -> Result | None:
    """`use(shot, the rate of its tail)` for the first guess that serves. None if the seed dies out."""
    if not problem.scales.length:
        raise ConvergenceError("nothing spreads ahead of the front, so it has no leading tail")
    linear = problem.scales.linear
    if not (linear.response.operators or problem.has_steps) and stepped_length(
        linear.response.system, linear.block
    ):
        raise ConvergenceError("the invader spreads only through a step")
    failure = None
    # Relaxation needs growth at rest, or a steady state behind. Without either, it might find an unstable
    # slow pulse where a run would die out or show a faster one.
    if problem.scales.grows or not unbalanced(problem.system, problem.by_field(problem.scales.behind)):
        lengths = sorted({problem.scales.length, front_length(problem)}, reverse=True)
        for length, widening in product(lengths, _WIDENINGS):
            try:
                return use(*_relaxed_step(problem, length, widening))
            except Stuck:
                raise
            except ConvergenceError as error:
                failure = failure or error
    for long in (False, True):
        try:
            guess = _simulated(problem, long)
            if guess is not None:
                return use(*guess)
            if not problem.scales.grows:
                return None
        except ConvergenceError as error:
            failure = failure or error
    raise failure or ConvergenceError("no front formed")


def run_speed(problem: Problem, long: bool, start: Start | None = None) -> float:
    """The speed in a coarse run from a step, right to a few percent; NaN if the invader dies out."""
    if not problem.scales.length:
        return math.nan
    return short_run(problem, long, start)[0].speed


def _relaxed_step(problem: Problem, length: float, widening: float) -> tuple[Shot, float]:
    """From a logistic step, with 8 cells to a length scale, and 15 of those behind it and 10 ahead.

    `widening` makes the grid so many times longer, and so many times finer.
    """
    decay = 1 / length
    speed = problem.linear_speed if problem.linear_decay else _carried(problem)
    behind, ahead = (round(8 * widening * each / length) for each in _room_to_leap(problem, speed))
    cells = np.arange(-round(120 * widening**2) - behind, round(80 * widening**2) + ahead)
    logistic = 1 / (1 + 2 * np.exp(cells / (8 * widening)))
    values = problem.stored_rest[:, None] + np.outer(problem.step, logistic)
    shot = problem.shot(values, 0.125 / (decay * widening), -int(cells[0]), speed)
    equation = WaveEquation(problem, shot, decay)
    return newton.relax(equation, _iterated(equation, shot) if shot.leaps else shot, "speed"), decay


def _iterated(equation: WaveEquation, shot: Shot) -> Shot:
    """After some generations in a frame that follows the front.

    The speed is inside a shift, so Newton's method finds it only from nearby.
    """
    lead, nodes = equation.problem.lead, np.arange(shot.count)
    level = abs(shot.values[lead, shot.origin])
    span = 1 + sum(each.lag for each in equation.problem.system.operators)  # generations that share a move
    for _ in range(_GENERATIONS):
        values = shot.values + _RENEWED * equation.evaluate(shot).residual
        height = np.abs(values[lead])
        last = np.flatnonzero(height > level).max(initial=0)
        if not (0 < last < shot.count - 1 and np.isfinite(values).all()):
            break
        moved = last + (height[last] - level) / (height[last] - height[last + 1]) - shot.origin
        values = np.array([np.interp(nodes + moved, nodes, row) for row in values])
        shot = replace(shot, values=values, speed=float(shot.speed + moved * shot.spacing / span))
    return shot


def _carried(problem: Problem) -> float:
    """The mean jump of a generation. In continuous time the equation is linear in c, so any guess serves."""
    means = [each.jumps._moments()[0] for each in problem.system.operators if each.jumps]
    return problem.sign * float(np.mean(means)) if means and problem.system.generations else 0.0


def _room_to_leap(problem: Problem, speed: float) -> tuple[float, float]:
    """The further distances that a shot needs behind and ahead, as a generation may cover many lengths."""
    if not problem.system.generations:
        return 0.0, 0.0
    scatter = math.sqrt(2 * problem.scales.linear.diffusivity)  # of the jumps that make the tail
    return abs(speed - _carried(problem)), 2 * max(scatter, abs(speed) * problem.stays)


def _simulated(problem: Problem, long: bool) -> tuple[Shot, float] | None:
    """From a coarse run, cut to 15 length scales behind its front. None if the invader dies out."""
    (state, speed), dx = short_run(problem, long)
    if not math.isfinite(speed):
        return None
    values = state - problem.shift[:, None]
    height = np.abs(values[problem.lead])
    origin, near, far = (int(np.flatnonzero(height >= share * height.max())[-1]) for share in _LEVELS)
    if far < near + 3 or origin < END_CELLS or far > len(height) - 2:
        raise ConvergenceError("a run shows no front with a smooth tail")
    decay = max(math.log(height[near] / height[far]) / ((far - near) * dx), problem.linear_decay)
    start = max(origin - int(15 * max(1 / decay, problem.scales.length) / dx), 0)
    shot = problem.shot(values[:, start:far], dx, origin - start, speed)
    return shot.resampled(min(TAIL_CELL / decay, shot.width() / 8)), decay


def short_run(problem: Problem, long: bool, start: Start | None = None) -> tuple[Trial, float]:
    """A coarse run from a step, and the width of its cells."""
    system, scales = problem.system, problem.scales
    dx, duration = cell_width(system, scales, 6), _DURATIONS[long] * scales.time
    return run_trial(system, scales, problem.lead_name, problem.sign, dx, duration, start=start), dx
