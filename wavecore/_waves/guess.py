"""First guesses at a front, so that the user needs none."""

import math
import warnings
from collections.abc import Callable
from itertools import product
from typing import TypeVar

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.scales import stepped_length
from wavecore._engine import launch
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, SimulationError
from wavecore._grid import Grid
from wavecore._run.spread import cell_width
from wavecore._store.settings import Settings
from wavecore._waves import newton
from wavecore._waves.equation import WaveEquation, front_length
from wavecore._waves.problem import Problem
from wavecore._waves.shot import END_CELLS, TAIL_CELL, Shot

Result = TypeVar("Result")

_MOST_WORK = 1e8  # steps times nodes times fields: a few seconds
_WIDENINGS = (1, 2.5)  # of the first step: a strongly pushed front may be longer and steeper than its scale
_DURATIONS = (40, 400)  # in time scales: an outbreak near its threshold takes long to show its fate
_RUN_LENGTHS = (25, 100)  # of the run's window behind and ahead of the step, in length scales
_DIED_OUT = 1e-3  # of the invader's usual amplitude
_LEVELS = (0.3, 1e-2, 1e-5)  # of the peak: where z = 0 is put, and the two ends of the tail that is fitted


def from_guesses(problem: Problem, use: Callable[[Shot, float], Result]) -> Result | None:
    """`use(shot, the rate of its tail)` for the first guess that serves. None if the seed dies out."""
    if not problem.scales.length:
        raise ConvergenceError("nothing spreads ahead of the front, so it has no leading tail")
    linear = problem.scales.linear
    if not linear.response.operators and stepped_length(linear.response.system, linear.block):
        raise ConvergenceError("the invader spreads only through a step")
    failure = None
    # Relaxation needs growth at rest, or a steady state behind. Without either, it might find an unstable
    # slow pulse where a run would die out or show a faster one.
    if problem.scales.grows or not unbalanced(problem.system, problem.by_field(problem.scales.behind)):
        lengths = sorted({problem.scales.length, front_length(problem)}, reverse=True)
        for length, widening in product(lengths, _WIDENINGS):
            try:
                return use(*_relaxed_step(problem, length, widening))
            except ConvergenceError as error:
                failure = failure or error
    for duration in _DURATIONS:
        try:
            guess = _simulated(problem, duration * problem.scales.time)
            if guess is not None:
                return use(*guess)
            if not problem.scales.grows:
                return None
        except ConvergenceError as error:
            failure = failure or error
    raise failure or ConvergenceError("no front formed")


def run_speed(problem: Problem, long: bool) -> float:
    """The speed in a coarse run from a step, right to a few percent; NaN if the invader dies out."""
    if not problem.scales.length:
        return math.nan
    dx = cell_width(problem.system, problem.scales, 6)
    values, speed = _run(problem, dx, _DURATIONS[long] * problem.scales.time)
    return (
        speed
        if np.abs(values[problem.lead]).max() > _DIED_OUT * problem.amplitude[problem.lead]
        else math.nan
    )


def _relaxed_step(problem: Problem, length: float, widening: float) -> tuple[Shot, float]:
    """From a logistic step, with 8 cells to a length scale, and 15 of those behind it and 10 ahead.

    `widening` makes the grid so many times longer, and so many times finer.
    """
    decay = 1 / length
    cells = np.arange(-round(120 * widening**2), round(80 * widening**2))
    logistic = 1 / (1 + 2 * np.exp(cells / (8 * widening)))
    values = problem.stored_rest[:, None] + np.outer(problem.step, logistic)
    speed = problem.linear_speed if problem.linear_decay else 0.0
    shot = Shot(values, problem.stored_rest[:, None], 0.125 / (decay * widening), -int(cells[0]), speed)
    return newton.relax(WaveEquation(problem, shot, decay), shot, "speed"), decay


def _simulated(problem: Problem, duration: float) -> tuple[Shot, float] | None:
    """From a coarse run, cut to 15 length scales behind its front. None if the invader dies out."""
    dx = cell_width(problem.system, problem.scales, 6)
    values, speed = _run(problem, dx, duration)
    height = np.abs(values[problem.lead])
    if not (height.max() > _DIED_OUT * problem.amplitude[problem.lead] and math.isfinite(speed)):
        return None
    origin, near, far = (int(np.flatnonzero(height >= share * height.max())[-1]) for share in _LEVELS)
    if far < near + 3 or origin < END_CELLS or far > len(height) - 2:
        raise ConvergenceError("a run shows no front with a smooth tail")
    decay = max(math.log(height[near] / height[far]) / ((far - near) * dx), problem.linear_decay)
    start = max(origin - int(15 * max(1 / decay, problem.scales.length) / dx), 0)
    shot = Shot(values[:, start:far], problem.stored_rest[:, None], dx, origin - start, speed)
    return shot.resampled(min(TAIL_CELL / decay, shot.width() / 8)), decay


def _run(problem: Problem, dx: float, duration: float) -> tuple[np.ndarray, float]:
    """The stored values along z, some time after a step, and their front's speed over the last fifth."""
    system, scales, sign = problem.system, problem.scales, problem.sign
    behind, ahead = (math.ceil(lengths * scales.length / dx) for lengths in _RUN_LENGTHS)
    ends = ("extend", dict(system.uniform_rest))[::sign]
    low, high = (behind, ahead)[::sign]
    grid = Grid(-low * dx, high * dx, n=low + high, boundary=ends)
    state = problem.rest[:, None] + np.outer(scales.start(system), sign * grid.x < 0)
    history = problem.rest[:, None] + 0 * state if scales.abrupt else None
    settings = Settings(rtol=1e-5, follow=problem.lead_name)
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # this is only a guess
            engine = launch.start(
                system, grid, state, history, settings, threads=1, duration=duration, track=True
            )
        while not engine.sample(duration, state, duration):
            if engine.steps * state.size > _MOST_WORK:
                raise ConvergenceError("the model's rates are too far apart for a first guess")
    except (SimulationError, ModelError) as error:
        raise ConvergenceError(f"a run from a step failed ({str(error).partition('. ')[0]})") from None
    t, fronts = engine.track()
    late = np.interp([0.8 * duration, duration], t, sign * fronts[:, problem.lead, int(sign < 0)])
    return state[:, ::sign] - problem.shift[:, None], float(late[1] - late[0]) / (0.2 * duration)
