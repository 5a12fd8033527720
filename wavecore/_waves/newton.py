"""Newton's method for one shot, and a slower relaxation for guesses that it cannot use."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from wavecore._errors import ConvergenceError
from wavecore._waves.banded import Factors
from wavecore._waves.equation import Evaluation, WaveEquation
from wavecore._waves.shot import Shot

# With the lead field pinned at z = 0, either the speed is unknown or the miss: how far from rest the tail
# is at the leading end. A forced wave, or a piece of a wake, has neither a pin nor an unknown.
Free = Literal["speed", "miss"] | None


class Extinct(ConvergenceError):
    """The invader died out while the trial wave relaxed."""


class _Linearised:
    """The Jacobian at one shot, bordered by the free parameter's column."""

    def __init__(
        self, equation: WaveEquation, shot: Shot, evaluation: Evaluation, free: Free, inertia: float = 0.0
    ) -> None:
        problem = equation.problem
        self.pinned = (problem.lead, shot.origin) if free else None
        self.sizes = shot.sizes()
        self.factors = Factors(equation.jacobian(shot, evaluation), self.sizes, self.pinned, inertia)
        # The parameter is counted in these units.
        self.speed = problem.velocity(shot) if free == "speed" else 0.0
        self.tail = np.zeros_like(shot.beyond)
        if free == "miss":
            self.tail = shot.beyond - problem.stored_rest[:, None]
            self.tail *= self.sizes[problem.lead, -1] / self.tail[problem.lead, 0]
        if self.pinned:
            moved = equation.evaluate(self.moved(shot, 0.0, 1e-7)).residual
            column = (moved - evaluation.residual) / self.sizes / 1e-7
            corner, column[self.pinned] = column[self.pinned], 0.0
            self.response = self.factors.solve(column)
            self.pivot = corner - self.factors.aside(self.response)

    def step(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """The change of the values, and of the parameter."""
        target = -residual / self.sizes
        if not self.pinned:
            return self.factors.solve(target) * self.sizes, 0.0
        defect, target[self.pinned] = target[self.pinned], 0.0
        change = self.factors.solve(target)
        shift = (defect - self.factors.aside(change)) / self.pivot
        return (change - shift * self.response) * self.sizes, float(shift)

    def moved(self, shot: Shot, change: np.ndarray | float, shift: float) -> Shot:
        speed, beyond = shot.speed + shift * self.speed, shot.beyond + shift * self.tail
        return replace(shot, values=shot.values + change, speed=speed, beyond=beyond)


def _opened(equation: WaveEquation, shot: Shot, free: Free) -> Shot:
    """A shot that may miss has a tail beyond its end, carried on from well inside the grid."""
    if free != "miss" or shot.beyond.shape[1] > 1:
        return shot
    problem, node = equation.problem, shot.origin + int(0.75 * shot.ahead)
    cells = shot.count - node + np.arange(equation.reach(shot.speed)[1] + 8)
    fall = np.exp(-max(shot.decay(problem.lead, 0.75), 0.0) * shot.spacing * cells)
    tail = np.outer(shot.values[:, node] * problem.invades, fall)
    return replace(shot, beyond=problem.stored_rest[:, None] + tail)


def _sizes(shot: Shot, change: np.ndarray, shift: float, free: Free) -> tuple[float, float]:
    """A step's size against each field's range, and against the values where it falls."""
    ranges = shot.ranges()[:, None]
    scale = shot.sizes()
    if free == "speed":  # what has died out behind the front cannot change its speed
        scale[:, : shot.origin] += 1e-12 * ranges
    overall = max(float((np.abs(change) / ranges).max()), abs(shift) * (free == "speed"))
    local = float((np.abs(change) / (scale + 1e-280)).max())
    if not math.isfinite(overall + local):
        raise ConvergenceError("the equations are not finite near the trial wave")
    return overall, local


def _leading(equation: WaveEquation, shot: Shot, change: np.ndarray) -> float:
    """A step's relative size in the invaders' leading tail."""
    return float(np.abs(change / shot.sizes())[equation.problem.invades, shot.origin :].max(initial=0.0))


def _kept_positive(equation: WaveEquation, old: Shot, new: Shot) -> Shot:
    """Far from the answer, a density that would change sign shrinks instead."""
    crossed = equation.problem.positive[:, None] & (old.values > 0) & (new.values < 0.1 * old.values)
    return replace(new, values=np.where(crossed, 0.1 * old.values, new.values))


def solve(equation: WaveEquation, shot: Shot, free: Free, steps: int = 25) -> Shot:
    """The wave nearest to `shot`, with the same value of the lead field at z = 0."""
    shot, linearised, previous, stalls = _opened(equation, shot, free), None, math.inf, 0
    with np.errstate(all="ignore"):
        for _ in range(steps):
            evaluation = equation.evaluate(shot)
            if linearised is not None:
                change, shift = linearised.step(evaluation.residual)
                overall, local = _sizes(shot, change, shift, free)
            if linearised is None or local > 0.1 * previous:
                linearised = None  # frees the old factors first
                linearised = _Linearised(equation, shot, evaluation, free)
                change, shift = linearised.step(evaluation.residual)
                overall, local = _sizes(shot, change, shift, free)
            share = min(1.0, 0.3 / max(overall, 1e-300))
            moved = linearised.moved(shot, share * change, share * shift)
            shot = _kept_positive(equation, shot, moved) if overall > 0.01 else moved
            # Rounding ends the progress early where the equations are stiff.
            if local < 1e-9 or (local < 1e-6 and overall < 1e-7 and not 1e-3 < local / previous < 0.3):
                return shot
            # A class that loses what it gained a delay ago ends in rounding noise, which never converges.
            stalls = stalls + 1 if overall < 1e-12 and local > 0.3 * previous else stalls
            if stalls >= 3 and _leading(equation, shot, change) < 1e-6:
                return shot
            if local > 0.5:
                linearised = None
            previous = local
    raise ConvergenceError("Newton's method did not converge")


def relax(equation: WaveEquation, shot: Shot, free: Free, steps: int = 120) -> Shot:
    """Implicit time steps in the wave's frame, lengthened until they are Newton's own."""
    problem, shot = equation.problem, _opened(equation, shot, free)
    lead = problem.lead
    pause = start = 0.2 * problem.scales.time
    with np.errstate(all="ignore"):
        for _ in range(steps):
            evaluation = equation.evaluate(shot)
            linearised = _Linearised(equation, shot, evaluation, free, 1 / pause)
            change, shift = linearised.step(evaluation.residual)
            local = _sizes(shot, change, shift, free)[1]
            # A field that starts flat has no range of its own yet.
            size = float(np.abs(change.T / np.maximum(shot.ranges(), 0.2 * problem.amplitude)).max())
            if (
                problem.forced
                and not problem.inflow
                and shot.ahead > 0
                and shot.ranges()[lead] < 1e-9 * problem.amplitude[lead]
            ):
                raise Extinct("the invader died out")
            if pause > 1e3 * start and np.abs(change.T / shot.ranges()).max() < 1e-3:
                return solve(equation, shot, free)
            tail = slice(shot.origin, shot.count - 12)
            if (
                free
                and pause > start
                and not problem.stable
                and np.any(change[lead, tail] / shot.values[lead, tail] < -1)
            ):
                size = max(size, 0.5)  # past a change of sign lie slower solutions that are not fronts
            if size < 0.4:
                shot = _kept_positive(equation, shot, linearised.moved(shot, change, shift))
            pause *= min(max(0.15 / max(size, 1e-300), 0.25), 1.5 if local > 1 else 4.0)
    raise ConvergenceError("the trial wave did not settle")


def settle(equation: WaveEquation, shot: Shot, free: Free) -> Shot:
    try:
        return solve(equation, shot, free)
    except ConvergenceError:
        return relax(equation, shot, free)
