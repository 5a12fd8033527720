"""Following a wave backwards, until it settles or shows that it never will."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavecore._errors import ConvergenceError
from wavecore._waves import newton
from wavecore._waves.banded import MOST_ENTRIES
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import Problem
from wavecore._waves.shot import TINY, Shot

_SETTLED = 1e-12
_SHORTEST = 24  # cells in a piece


def margin(equation: WaveEquation, shot: Shot) -> int:
    """The cells at the rear that feel the end of the grid."""
    length = max(12 / equation.decay, 3 * shot.width())
    return max(
        int(length / shot.spacing), min(equation.reach(shot.speed)[0], int(4 * length / shot.spacing)), 40
    )


def extended(equation: WaveEquation, shot: Shot, cells: int) -> Shot:
    """With `cells` more behind. Each new piece is solved on its own, given the wave ahead of it."""
    overlap, goal, stride = margin(equation, shot), shot.origin + cells, cells
    while shot.origin < goal:
        stride = min(stride, goal - shot.origin)
        try:
            shot = _piece(equation, shot, stride, min(overlap, shot.origin))
            stride *= 2
        except ConvergenceError:
            if stride < _SHORTEST:
                raise
            stride //= 4
    return shot


def _piece(equation: WaveEquation, shot: Shot, cells: int, overlap: int) -> Shot:
    problem, skip = equation.problem, overlap // 2  # the outermost nodes are bent by the end
    longer = shot.part(skip, shot.count)
    longer = longer.with_rear(_continued(longer, problem.positive, cells + skip))
    joint = cells + overlap
    try:
        rear = newton.solve(equation, longer.part(0, joint), None, 14).values
    except ConvergenceError:
        if cells >= _SHORTEST:
            raise
        rear = newton.relax(equation, longer.part(0, joint), None, 60).values
    allowed = np.where(problem.invades, 1e-12, 1e-4) * shot.ranges()
    if np.any(-allowed[problem.positive] > rear[problem.positive, skip:].T):
        raise ConvergenceError("the wake changes sign")
    return replace(longer, values=np.hstack([rear, longer.values[:, joint:]]))


def _continued(shot: Shot, positive: np.ndarray, cells: int) -> np.ndarray:
    """A field that is levelling off goes on doing so, and a scarce one goes on exponentially."""
    edge, inner, third = shot.values[:, :3].T[:, :, None]
    steps = np.arange(cells, 0, -1)
    with np.errstate(all="ignore"):
        ratio = (edge - inner) / (inner - third)
        ratio = np.where((ratio > 0) & (ratio < 1 - 1e-4), ratio, 0.0)
        levelled = edge + (edge - inner) * ratio * (1 - ratio**steps) / (1 - ratio)
        growth = np.log(edge / inner)
        scarce = (edge < 0.3 * shot.ranges()[:, None]) & (
            np.abs(growth) > np.abs(np.log(inner / third)) * 0.97
        )
        exponential = positive[:, None] & np.isfinite(growth) & (edge > 0) & (scarce | (levelled[:, :1] < 0))
        ceiling = np.maximum(edge, 0.3 * shot.ranges()[:, None])
        return np.where(exponential, np.minimum(edge * np.exp(growth * steps), ceiling), levelled)


def followed(equation: WaveEquation, shot: Shot, solved: int) -> Shot:
    """With the wake extended until it ends, or could go on with a coarser grid, or fills the memory.

    The rearmost `solved` nodes are those that this grid is responsible for.
    """
    problem, overlap, fields = equation.problem, margin(equation, shot), len(shot.values)
    band = fields * sum(equation.reach(shot.speed))
    most = shot.origin + min(MOST_ENTRIES // (2 * fields * band) - solved, 30_000)
    start, ceiling = shot.origin, 1e5 * shot.ranges()[problem.lead]
    while shot.origin < most and not finished(shot, overlap, problem.lead):
        if shot.origin - start > 1000 + 2 * overlap and coarsening(problem, shot, overlap, start) > 1:
            break
        try:
            shot = extended(equation, shot, min(max(overlap, (shot.origin - start) // 2), most - shot.origin))
        except ConvergenceError:
            break
        if shot.ranges()[problem.lead] > ceiling:
            raise ConvergenceError("the invader grows without bound behind the front")
    return shot


def coarsening(problem: Problem, shot: Shot, overlap: int, start: int) -> int:
    """How many times wider the cells could be in the rear half of the wake beyond `start` cells."""
    stretch = shot.values[:, overlap : overlap + (shot.origin - start - overlap) // 2]
    for factor in (8, 4, 2):
        sparse = stretch[:, ::factor]
        if sparse.shape[1] < 60 or steepness(sparse[problem.positive]) > 0.15:
            continue
        allowed = 1e-7 * (np.ptp(sparse, axis=1) + 1e-4 * shot.ranges())
        if np.all(np.abs(np.diff(sparse, 8)).max(axis=1) < allowed):
            return factor
    return 1


def steepness(densities: np.ndarray) -> float:
    """The most that a logarithm changes in one cell. A steep tail drowns in a sawtooth."""
    seen = (np.abs(densities[:, 1:]) > 1e-250) & (np.abs(densities[:, :-1]) > 1e-250)
    ratios = densities[:, 1:][seen] / densities[:, :-1][seen]
    return float(np.abs(np.log(np.maximum(ratios, 0.1))).max(initial=0.0))


def finished(shot: Shot, overlap: int, lead: int, slack: float = 1.0) -> bool:
    if shot.origin < 2 * overlap:
        return False
    # A running total, such as the cases so far, ends in a straight line.
    rear = shot.values[:, overlap : 2 * overlap]
    size = np.abs(rear[:, 0])
    allowed = slack * _SETTLED * (shot.ranges() + 100 * np.minimum(size, shot.ranges()))
    bent = np.ptp(np.diff(rear), axis=1) > allowed / overlap + slack * 2e-14 * size
    moving = np.ptp(rear, axis=1) > allowed + slack * 2e-13 * size
    # In a deep trough between two outbreaks nothing else moves, but the invader is on its way back.
    returning = abs(rear[lead, 0]) > 1.001 * abs(rear[lead, -1]) > 0
    return not (bent.any() or moving[lead] or returning) or persists(shot.values[lead, overlap : shot.origin])


def swings(row: np.ndarray) -> np.ndarray:
    """The height of each rise and fall of a field, from the rear forwards."""
    steps = np.diff(row)
    turns = np.flatnonzero(steps[1:] * steps[:-1] < 0) + 1
    heights = np.abs(np.diff(row[turns]))
    return heights[heights > 1e-9 * np.ptp(row) + TINY]


def persists(row: np.ndarray) -> bool:
    """Whether a wake has swung many times, and the swings have stopped shrinking."""
    heights = swings(row)
    return len(heights) >= 16 and heights[:4].max() > 0.998 * heights[4:12].max()
