"""From a short shot to a whole wave: both tails followed to their ends, on a grid fine enough to trust."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wavecore._analysis.equilibria import uniform_states
from wavecore._analysis.limits import far_ahead
from wavecore._errors import ConvergenceError, warn
from wavecore._facade import Model
from wavecore._waves import newton, stencils, wake
from wavecore._waves.domain_limit import RUNG, lengthen, room_ahead
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import Problem
from wavecore._waves.profile import WaveProfile
from wavecore._waves.shot import Shot

FAINTEST = 1e-31  # a run that starts from a shorter tail soon loses its shape
_MOST_POINTS = 2_000_000
_SLACK = 30  # a wake that had settled is not reopened for a change of grid
_KEPT = 0.7  # of the tail: the rest of it feels the end of the grid


class Stretch(NamedTuple):
    """Part of a wave: `shot` holds from z = `start` to where the stretch ahead of it starts."""

    shot: Shot
    start: float


@dataclass(frozen=True)
class Wave:
    """The first stretch holds the front. A long wake goes on in coarser ones."""

    problem: Problem
    stretches: list[Stretch]
    residual: float
    behind: np.ndarray | None

    @property
    def shot(self) -> Shot:
        return self.stretches[0].shot

    def at(self, z: np.ndarray) -> np.ndarray:
        """The stored values."""
        values, far = np.empty((len(self.shot.values), len(z))), self.problem.far(self.shot)[:, None]
        owner = np.minimum(sum(z < start for _, start in self.stretches), len(self.stretches) - 1)
        for index, (shot, _) in enumerate(self.stretches):
            mine = np.flatnonzero(owner == index)
            for part in np.array_split(mine, len(mine) // 50_000 + 1):
                cells = z[part] / shot.spacing + shot.origin
                plain, departure = stencils.interpolate(np.array([shot.values, shot.values - far]), cells)
                # Rounding must not ripple a field that is at rest.
                values[:, part] = np.where(np.abs(departure) < np.abs(plain), far + departure, plain)
        return values


def whole(problem: Problem, shot: Shot, decay: float, free: newton.Free, length: float = 0.0) -> Wave:
    """`length` is the least distance ahead at which the shot may end."""
    equation = WaveEquation(problem, shot, decay)
    shot = _to_rest(equation, shot, free, length)
    shot = wake.followed(equation, shot, shot.count)
    rear = min(wake.margin(equation, shot), shot.origin // 2) * shot.spacing
    collapse = _collapse(problem, shot)
    if collapse is not None:
        rear = min(rear, collapse * shot.spacing)
    shot, residual, doubt = _refined(problem, newton.solve(equation, shot, free), decay, free, rear)
    first, last = _span(shot, rear)
    doubt = max(doubt, (np.abs(shot.values[:, last] - problem.far(shot)) / shot.ranges()).max())
    if not doubt < 1e-2:
        raise ConvergenceError("the profile does not settle as its grid is refined and lengthened")
    lowest = shot.values[:, first:last].min(axis=1) / shot.ranges()
    if np.any(lowest[problem.positive] < -max(doubt, 1e-7)):
        raise ConvergenceError("the profile changes sign")
    if doubt > 2e-5:
        warn(f"This profile is right only to about {doubt:.0e} of its height: it is rough or very long.")
    if (collapse := _collapse(problem, shot)) is not None:
        behind = _rounded(problem, shot, np.median(shot.values[:, :collapse], axis=1), 1e-6)
        return Wave(problem, [Stretch(shot, shot.z[collapse])], residual, behind)
    stretches, overlap = _coarser(problem, shot, decay, first)
    return Wave(problem, stretches, residual, _behind(problem, stretches[-1].shot, overlap))


def _collapse(problem: Problem, shot: Shot) -> int | None:
    """The node behind which an invader that has all but gone falls too steeply for the grid, if it does."""
    lead = shot.values[problem.lead, : shot.origin]
    with np.errstate(all="ignore"):
        steep = np.flatnonzero(~(lead[:-1] / lead[1:] > 0.6) & (np.abs(lead[1:]) > 1e-250))
    if not (problem.positive[problem.lead] and len(steep)):
        return None
    node = max(min(int(steep[-1]) + 1, int((lead > 1e-8 * lead.max()).argmax())), 1)
    return node if np.all(np.ptp(shot.values[:, : node + 1], axis=1) < 1e-6 * shot.ranges()) else None


def _rounded(problem: Problem, shot: Shot, stored: np.ndarray, share: float) -> np.ndarray:
    """The state, with each field that is within this share of its range of zero, or of rest, put there."""
    state = stored + problem.shift
    for level in (problem.rest, 0.0):
        state = np.where(np.abs(state - level) < share * shot.ranges(), level, state)
    return state


def _refined(
    problem: Problem, shot: Shot, decay: float, free: newton.Free, rear: float
) -> tuple[Shot, float, float]:
    """The shot, its residual, and its likely error, which at a kink is the far smaller of the two."""
    change = math.inf
    for refinements in range(6):
        residual = _defect(problem, shot, decay, rear)
        steepness = wake.steepness(shot.values[problem.positive, slice(*_span(shot, rear))])
        resolved = steepness < 0.3 or refinements >= 2
        if (min(residual, change) < 2e-7 and resolved) or refinements == 5:
            break
        ratio = max((residual / 1e-7) ** (1 / 7), 1.0 if resolved else steepness / 0.2)
        try:
            finer = shot.resampled(shot.spacing / min(max(ratio, 1.3), 2.0))
            shot = newton.solve(WaveEquation(problem, finer, decay), finer, free)
        except ConvergenceError:
            break
        inside = slice(*_span(shot, rear))
        change = float((np.abs(shot.values - finer.values)[:, inside].max(axis=1) / shot.ranges()).max())
    return shot, residual, min(residual, change)


def _coarser(problem: Problem, shot: Shot, decay: float, overlap: int) -> tuple[list[Stretch], int]:
    """The stretches of the wave, and the cells at the rear of the last that feel its end."""
    stretches: list[Stretch] = []
    start = 0
    while not wake.finished(shot, overlap, problem.lead, _SLACK) and len(stretches) < 8:
        factor = wake.coarsening(problem, shot, overlap, start)
        if factor == 1:
            break
        try:
            coarse = shot.resampled(factor * shot.spacing)
            coarse = coarse.part(overlap // factor, coarse.count)
            start, joint = coarse.origin - 55, 55
            equation = WaveEquation(problem, coarse, decay)
            coarse = wake.followed(equation, coarse, joint)
            joint = coarse.origin - start
            rear = newton.solve(equation, coarse.part(0, joint), None).values
        except ConvergenceError:
            break
        stretches.append(Stretch(shot, -(start + 8) * coarse.spacing))
        shot = replace(coarse, values=np.hstack([rear, coarse.values[:, joint:]]))
        overlap = min(wake.margin(equation, shot), joint // 2)
    return [*stretches, Stretch(shot, shot.z[overlap])], overlap


def _to_rest(equation: WaveEquation, shot: Shot, free: newton.Free, length: float) -> Shot:
    problem = equation.problem
    while True:
        shot, far = shot.pinned(problem.lead) if free else shot, problem.far(shot)
        left = np.abs(shot.values[:, shot.origin + int(_KEPT * shot.ahead)] - far)
        enough = shot.ranges() * np.where(problem.invades & (far == 0), FAINTEST, 1e-11) + 1e-14 * np.abs(far)
        if np.all(left <= enough) and shot.ahead * shot.spacing >= length:
            return shot
        ahead = round(RUNG * shot.ahead)
        ahead = ahead if far[problem.lead] else min(ahead, room_ahead(problem, shot))
        if not 1.1 * shot.ahead < ahead < 40_000:
            return shot
        try:
            shot = lengthen(equation, shot, ahead, free)
        except ConvergenceError:
            if left[problem.lead] > 1e-12 * shot.ranges()[problem.lead]:
                raise
            return shot


def _span(shot: Shot, rear: float) -> tuple[int, int]:
    return math.ceil(rear / shot.spacing), shot.origin + int(_KEPT * shot.ahead)


def _defect(problem: Problem, shot: Shot, decay: float, rear: float) -> float:
    """The residual on a grid twice as fine, which the solver has not seen, over the size of the terms."""
    finer = shot.resampled(shot.spacing / 2)
    equation = WaveEquation(problem, finer, decay)
    evaluation, inside = equation.evaluate(finer), slice(*_span(finer, rear))
    return float(
        (np.abs(evaluation.residual[:, inside]).max(axis=1) / equation.terms(finer, evaluation)).max()
    )


def _behind(problem: Problem, shot: Shot, first: int) -> np.ndarray | None:
    ranges, rear = shot.ranges(), shot.values[:, first : 2 * first]
    if np.all(np.ptp(rear, axis=1) <= 1e-8 * ranges):
        return _rounded(problem, shot, rear[:, 0], 1e-9)
    if wake.finished(shot, first, problem.lead, _SLACK):
        return None
    # The wake was too long to hold. It may still be plain where it is heading.
    tail = shot.values[:, first : shot.origin] + problem.shift[:, None]
    system = far_ahead(problem.system, "left" if problem.sign > 0 else "right")
    goal = None
    for candidate in uniform_states(system)[0]:
        gaps = [np.abs((part.T - candidate) / ranges).max() for part in np.array_split(tail, 3, axis=1)]
        if gaps[0] < 0.9 * gaps[1] < 0.81 * gaps[2] and gaps[0] < 0.05:
            goal = candidate
    warn(
        f"The wake is longer than the {(shot.origin - first) * shot.spacing:.3g} that this profile holds"
        + (
            ", so it ends before it has settled."
            if goal is not None
            else ", so the state behind is not known."
        )
    )
    return goal


def half_maximum(wave: Wave) -> float:
    """The foremost z at which the lead field has half of its largest departure from rest."""
    from scipy.optimize import brentq

    def height(z: np.ndarray) -> np.ndarray:
        return np.abs(wave.at(z)[wave.problem.lead])

    z = np.unique(np.concatenate([shot.z[shot.z >= start] for shot, start in wave.stretches]))
    heights = height(z)
    top = int(heights.argmax())
    half = height(np.linspace(z[max(top - 1, 0)], z[top + 1], 1001)).max() / 2
    node = np.flatnonzero(heights > half)[-1]
    low, high = z[node] - wave.shot.spacing / 100, z[node + 1] + wave.shot.spacing / 100
    return float(
        brentq(lambda place: height(np.array([place]))[0] - half, low, high, xtol=1e-12 * (high - low))
    )


def presented(model: Model, wave: Wave, zero: float, direction: str, speed: float) -> WaveProfile:
    """With z = 0 moved to `zero`, and points close enough for a spline through them to keep the accuracy."""
    problem, shot = wave.problem, wave.shot
    low, high = wave.stretches[-1].start - zero, _KEPT * shot.ahead * shot.spacing - zero
    spacing = shot.spacing / min(max(50_000 * shot.spacing // (high - low), 1), 8)
    low = max(low, high - _MOST_POINTS * spacing)
    steps = np.arange(math.ceil(low / spacing), math.floor(high / spacing) + 1)
    values, far = wave.at(zero + steps * spacing), problem.far(shot)
    # What is below zero only by the solver's error is zero.
    densities = (problem.shift == 0) & (values.min(axis=1) > -1e-7 * shot.ranges()) | problem.positive
    values[densities] = np.maximum(values[densities], 0.0)

    def named(state: np.ndarray) -> dict[str, float]:
        return dict(model.rest) | dict(zip(problem.system.fields, state.tolist(), strict=True))

    rows = dict(zip(problem.system.fields, values + problem.shift[:, None], strict=True))
    table = np.array([rows.get(name, np.full(len(steps), model.rest[name])) for name in model.fields])
    z, ahead = problem.sign * steps * spacing + 0.0, far + problem.shift
    decay = shot.decay(problem.lead, 0.6) if not far[problem.lead] else math.nan
    behind = None if wave.behind is None else named(wave.behind)
    z, table = (np.ascontiguousarray(each[..., :: problem.sign]) for each in (z, table))
    return WaveProfile(
        z, speed, behind, wave.residual, model, direction, table, named(ahead), problem.sign, decay
    )
