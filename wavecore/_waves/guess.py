"""First guesses at a front, so that the user needs none."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._engine.engine import Engine, Settings
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, SimulationError
from wavecore._grid import Grid
from wavecore._run.spread import cell_width
from wavecore._waves import newton
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import Problem
from wavecore._waves.shot import Shot

Result = TypeVar("Result")

_MOST_WORK = 1e8  # steps times nodes times fields: a few seconds


def from_guesses(problem: Problem, use: Callable[[Shot, float], Result]) -> Result | None:
    """`use(shot, the rate of its tail)` for the first guess that serves. None if the seed dies out."""
    if not problem.scales.length:
        raise ConvergenceError("nothing spreads ahead of the front, so it has no leading tail")
    failure = None
    # A kick may die out, or relax to a slow pulse that no run would show, so only a run can judge it.
    if problem.scales.grows or not unbalanced(problem.system, problem.by_field(problem.scales.behind)):
        for stretch in (1, 2.5):  # a strongly pushed front may be both longer and steeper than its scale
            try:
                return use(*_relaxed_step(problem, stretch))
            except ConvergenceError as error:
                failure = failure or error
    for duration in (40, 400):  # an outbreak near its threshold takes long to show its fate
        try:
            guess = _simulated(problem, duration * problem.scales.time)
            if guess is not None:
                return use(*guess)
            if not problem.scales.grows:
                return None
        except ConvergenceError as error:
            failure = failure or error
    raise failure or ConvergenceError("no front formed")


def _relaxed_step(problem: Problem, stretch: float) -> tuple[Shot, float]:
    decay = 1 / problem.scales.length
    cells = np.arange(-round(120 * stretch**2), round(80 * stretch**2))
    values = problem.stored_rest[:, None] + np.outer(
        problem.step, 1 / (1 + 2 * np.exp(cells / (8 * stretch)))
    )
    speed = problem.linear_speed if problem.linear_decay else 0.0
    shot = Shot(values, problem.stored_rest[:, None], 0.125 / (decay * stretch), -int(cells[0]), speed)
    return newton.relax(WaveEquation(problem, shot, decay), shot, "speed"), decay


def _simulated(problem: Problem, duration: float) -> tuple[Shot, float] | None:
    dx = cell_width(problem.system, problem.scales, 6)
    values, speed = _run(problem, dx, duration)
    height = np.abs(values[problem.lead])
    if not (height.max() > 1e-3 * problem.amplitude[problem.lead] and math.isfinite(speed)):
        return None
    origin, near, far = (
        int(np.flatnonzero(height >= share * height.max())[-1]) for share in (0.3, 1e-2, 1e-5)
    )
    if far < near + 3 or origin < 12 or far > len(height) - 2:
        raise ConvergenceError("a run shows no front with a smooth tail")
    decay = max(math.log(height[near] / height[far]) / ((far - near) * dx), problem.linear_decay)
    start = max(origin - int(15 * max(1 / decay, problem.scales.length) / dx), 0)
    shot = Shot(values[:, start:far], problem.stored_rest[:, None], dx, origin - start, speed)
    return shot.resampled(min(0.15 / decay, shot.width() / 8)), decay


def _run(problem: Problem, dx: float, duration: float) -> tuple[np.ndarray, float]:
    """The stored values along z, some time after a step, and the speed of their front."""
    system, scales, sign = problem.system, problem.scales, problem.sign
    behind, ahead = (math.ceil(lengths * scales.length / dx) for lengths in (25, 100))
    ends = ("extend", dict(system.uniform_rest))[::sign]
    low, high = (behind, ahead)[::sign]
    grid = Grid(-low * dx, high * dx, n=low + high, boundary=ends)
    step = problem.by_field(scales.behind) - problem.rest
    state = problem.rest[:, None] + np.outer(step, sign * grid.x < 0)
    settings = Settings(rtol=1e-5, follow=problem.lead_name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # this is only a guess
            engine = Engine.start(
                system, grid, state, None, settings, threads=1, duration=duration, track=True
            )
        while not engine.sample(duration, state, duration):
            if engine.steps * state.size > _MOST_WORK:
                raise ConvergenceError("the model's rates are too far apart for a first guess")
    except (SimulationError, ModelError) as error:
        raise ConvergenceError(f"a run from a step failed ({str(error).partition('. ')[0]})") from None
    t, fronts = engine.track()
    late = np.interp([0.8 * duration, duration], t, sign * fronts[:, problem.lead, int(sign < 0)])
    return state[:, ::sign] - problem.shift[:, None], float(late[1] - late[0]) / (0.2 * duration)
