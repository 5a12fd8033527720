"""Newton's method for one shot, and a slower relaxation for guesses that it cannot use."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from wavecore._errors import ConvergenceError
from wavecore._waves.banded import Factors, Iteration
from wavecore._waves.equation import Evaluation, WaveEquation
from wavecore._waves.shot import FAR_TAIL, ORDER, TINY, Shot

# Fixing the lead field's value at z = 0 makes room for one more unknown. That is either the speed, or the
# "miss": the tail's distance from rest at the leading end. Forced waves and pieces of wake fix no value.
Free = Literal["speed", "miss"] | None

# A step has two sizes: `overall` is relative to each field's range, and `local` to the value at each node.
_CONVERGED = 1e-9  # local: well below the error of the grid
_NOISY_LOCAL, _NOISY_OVERALL = 1e-6, 1e-7  # below both, rounding may stop the progress of a stiff model
_NEGLIGIBLE = 1e-12  # overall: too small to change a speed or a profile
_FAST, _SLOW = 1e-3, 0.3  # between these ratios of a step to the last, convergence is still under way
_REUSE_RATIO, _REUSE_LOCAL = 0.1, 0.5  # factoring is costly, so reuse the factors while below both
_LONGEST_STEP = 0.3  # overall: the linearisation is not trusted further
_FAR, _LEAST_KEPT = 0.01, 0.1  # far from the answer, a step may shrink a density only to this share
_DIFFERENCE = 1e-7  # for the derivative by the free unknown: near the square root of the rounding error

# Relaxation sets its time step by the change that a step makes, relative to each field's range.
_FIRST_DT = 0.2  # of the model's time scale, so that the first steps follow the dynamics
_AIMED_CHANGE, _MOST_CHANGE = 0.15, 0.4  # the aim leaves a margin, since a step over the most is rejected
_DT_CUT, _DT_WARY, _DT_GROWTH = 0.25, 1.5, 4.0  # bounds on dt's factor; wary if a local step exceeds 1
_NEWTON_DT, _NEWTON_CHANGE = 1e3, 1e-3  # Newton takes over when dt has grown so much, and changes so little
_EXTINCT = 1e-9  # of the invader's usual amplitude


class Extinct(ConvergenceError):
    """The invader died out while the trial wave relaxed."""


class _Linearised:
    """The Jacobian at one shot, bordered by the column of the free unknown."""

    def __init__(
        self, equation: WaveEquation, shot: Shot, evaluation: Evaluation, free: Free, inverse_dt: float = 0.0
    ) -> None:
        problem = equation.problem
        self.pinned = (problem.lead, shot.origin) if free else None
        self.sizes = shot.sizes()
        band = Factors(equation.jacobian(shot, evaluation), self.sizes, self.pinned, inverse_dt)
        self.solver: Factors | Iteration = band
        if not equation.is_banded(shot):
            self.solver = Iteration(band, equation.derivative(shot, evaluation), self.pinned, inverse_dt)
        # One unit of the free unknown changes the speed, or the tail beyond the end, by this much.
        self.speed = problem.velocity(shot) if free == "speed" else 0.0
        self.tail = np.zeros_like(shot.beyond)
        if free == "miss":
            self.tail = shot.beyond - problem.stored_rest[:, None]
            self.tail *= self.sizes[problem.lead, -1] / self.tail[problem.lead, 0]
        if self.pinned:
            moved = equation.evaluate(self.moved(shot, 0.0, _DIFFERENCE)).residual
            column = (moved - evaluation.residual) / self.sizes / _DIFFERENCE
            corner, column[self.pinned] = column[self.pinned], 0.0
            self.response = self.solver.solve(column)
            self.pivot = corner - self.solver.aside(self.response)

    def step(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """The change of the values, and of the free unknown."""
        target = -residual / self.sizes
        if not self.pinned:
            return self.solver.solve(target) * self.sizes, 0.0
        defect, target[self.pinned] = target[self.pinned], 0.0
        change = self.solver.solve(target)
        shift = (defect - self.solver.aside(change)) / self.pivot
        return (change - shift * self.response) * self.sizes, float(shift)

    def moved(self, shot: Shot, change: np.ndarray | float, shift: float) -> Shot:
        speed, beyond = shot.speed + shift * self.speed, shot.beyond + shift * self.tail
        return replace(shot, values=shot.values + change, speed=speed, beyond=beyond)


def _with_open_end(equation: WaveEquation, shot: Shot, free: Free) -> Shot:
    """If the miss is free, the shot with its tail continued exponentially beyond the leading end."""
    if free != "miss" or shot.beyond.shape[1] > 1:
        return shot
    problem, node = equation.problem, shot.origin + int(FAR_TAIL * shot.ahead)
    cells = shot.count - node + np.arange(equation.reach(shot.speed)[1] + ORDER)
    fall = np.exp(-max(shot.decay(problem.lead, FAR_TAIL), 0.0) * shot.spacing * cells)
    tail = np.outer(shot.values[:, node] * problem.invades, fall)
    return replace(shot, beyond=problem.stored_rest[:, None] + tail)


def _step_sizes(shot: Shot, change: np.ndarray, shift: float, free: Free) -> tuple[float, float]:
    """The overall and the local size of a step."""
    ranges = shot.ranges()[:, None]
    scale = shot.sizes()
    if free == "speed":  # what has died out behind the front cannot change its speed
        scale[:, : shot.origin] += _NEGLIGIBLE * ranges
    overall = max(float((np.abs(change) / ranges).max()), abs(shift) * (free == "speed"))
    local = float((np.abs(change) / (scale + 1e-280)).max())  # smaller values are about to underflow
    if not math.isfinite(overall + local):
        raise ConvergenceError("the equations are not finite near the trial wave")
    return overall, local


def _size_in_tail(equation: WaveEquation, shot: Shot, change: np.ndarray) -> float:
    """A step's relative size in the invaders' leading tail."""
    return float(np.abs(change / shot.sizes())[equation.problem.invades, shot.origin :].max(initial=0.0))


def _kept_positive(equation: WaveEquation, old: Shot, new: Shot) -> Shot:
    """Far from the answer, a density that would change sign shrinks instead."""
    crossed = equation.problem.positive[:, None] & (old.values > 0) & (new.values < _LEAST_KEPT * old.values)
    return replace(new, values=np.where(crossed, _LEAST_KEPT * old.values, new.values))


def solve(equation: WaveEquation, shot: Shot, free: Free, steps: int = 25) -> Shot:
    """The wave nearest to `shot`, with the same value of the lead field at z = 0."""
    shot, linearised, previous, stalls = _with_open_end(equation, shot, free), None, math.inf, 0
    with np.errstate(all="ignore"):
        for _ in range(steps):
            evaluation = equation.evaluate(shot)
            if linearised is not None:
                change, shift = linearised.step(evaluation.residual)
                overall, local = _step_sizes(shot, change, shift, free)
            if linearised is None or local > _REUSE_RATIO * previous:
                linearised = None  # frees the old factors first
                linearised = _Linearised(equation, shot, evaluation, free)
                change, shift = linearised.step(evaluation.residual)
                overall, local = _step_sizes(shot, change, shift, free)
            share = min(1.0, _LONGEST_STEP / max(overall, TINY))
            moved = linearised.moved(shot, share * change, share * shift)
            shot = _kept_positive(equation, shot, moved) if overall > _FAR else moved
            noisy = local < _NOISY_LOCAL and overall < _NOISY_OVERALL
            if local < _CONVERGED or (noisy and not _FAST < local / previous < _SLOW):
                return shot
            # In `f - delay(f, tau)` the terms cancel, so the relative error stalls. Stop after three stalls.
            stalls = stalls + 1 if overall < _NEGLIGIBLE and local > _SLOW * previous else stalls
            if stalls >= 3 and _size_in_tail(equation, shot, change) < _NOISY_LOCAL:
                return shot
            if local > _REUSE_LOCAL:
                linearised = None
            previous = local
    raise ConvergenceError("Newton's method did not converge")


def relax(equation: WaveEquation, shot: Shot, free: Free, steps: int = 120) -> Shot:
    """Pseudo-transient continuation: implicit time steps in the wave's frame, growing into Newton steps."""
    problem, shot = equation.problem, _with_open_end(equation, shot, free)
    lead, may_die_out = problem.lead, problem.forced and not problem.inflow and shot.ahead > 0
    dt = start = _FIRST_DT * problem.scales.time
    with np.errstate(all="ignore"):
        for _ in range(steps):
            evaluation = equation.evaluate(shot)
            linearised = _Linearised(equation, shot, evaluation, free, 1 / dt)
            change, shift = linearised.step(evaluation.residual)
            local = _step_sizes(shot, change, shift, free)[1]
            # A field that starts flat has no range yet, so a fifth of its usual amplitude stands in.
            size = float(np.abs(change.T / np.maximum(shot.ranges(), 0.2 * problem.amplitude)).max())
            if may_die_out and shot.ranges()[lead] < _EXTINCT * problem.amplitude[lead]:
                raise Extinct("the invader died out")
            if dt > _NEWTON_DT * start and np.abs(change.T / shot.ranges()).max() < _NEWTON_CHANGE:
                return solve(equation, shot, free)
            tail = (lead, slice(shot.origin, shot.count - shot.end_cells))
            if free and dt > start and not problem.stable and np.any(change[tail] / shot.values[tail] < -1):
                size = max(size, 0.5)  # rejects it: a tail that changes sign leads to a wave that is no front
            if size < _MOST_CHANGE:
                shot = _kept_positive(equation, shot, linearised.moved(shot, change, shift))
            dt *= min(max(_AIMED_CHANGE / max(size, TINY), _DT_CUT), _DT_WARY if local > 1 else _DT_GROWTH)
    raise ConvergenceError("the trial wave did not settle")


def settle(equation: WaveEquation, shot: Shot, free: Free) -> Shot:
    """By Newton's method if that converges, and otherwise by relaxation."""
    try:
        return solve(equation, shot, free)
    except ConvergenceError:
        return relax(equation, shot, free)
