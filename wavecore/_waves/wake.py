"""Following a wave backwards, until it settles or shows that it never will."""

from dataclasses import replace

import numpy as np

from wavecore._errors import ConvergenceError
from wavecore._waves import newton, stencils
from wavecore._waves.banded import MOST_ENTRIES
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import Problem
from wavecore._waves.shot import ORDER, TINY, Shot

_SETTLED = 1e-12  # of a field's range: a wake that changes less has ended
_SHORTEST = 24  # cells: a shorter piece that fails is relaxed, and not cut again
_MOST_CELLS = 30_000  # of wake on one grid, which bounds the time
_UNBOUNDED = 1e5  # an invader that grows by this factor behind the front will not level off
_SCARCE = 0.3  # of its range: a smaller density may be growing or falling exponentially
_COARSE_ROUGHNESS = 1e-7  # the eighth differences that a coarser grid may have, relative to the range
_SWINGS, _UNDAMPED = 16, 0.998  # so many swings, the last keeping this share of the height, go on for ever
MEASURABLE = 1e-250  # a smaller density is too near underflow for its ratios to mean anything


def margin(equation: WaveEquation, shot: Shot) -> int:
    """The cells at the rear that the end of the grid distorts.

    They cover 12 decay lengths (a factor of 1e-5), 3 widths of the front, most of the operators' reach,
    and five stencils at the least.
    """
    length = max(12 / equation.decay, 3 * shot.width())
    reach = min(equation.reach(shot.speed)[0], int(4 * length / shot.spacing))
    return max(int(length / shot.spacing), reach, 5 * ORDER)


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
    # A negative invader would grow, so it may dip by rounding only. Other fields may dip by the grid's error.
    allowed = np.where(problem.invades, _SETTLED, 1e-4) * shot.ranges()
    if np.any(-allowed[problem.positive] > rear[problem.positive, skip:].T):
        raise ConvergenceError("the wake changes sign")
    return replace(longer, values=np.hstack([rear, longer.values[:, joint:]]))


def _continued(shot: Shot, positive: np.ndarray, cells: int) -> np.ndarray:
    """A guess at `cells` more behind. A field either levels off geometrically, or changes exponentially."""
    edge, inner, third = shot.values[:, :3].T[:, :, None]
    steps = np.arange(cells, 0, -1)
    with np.errstate(all="ignore"):
        ratio = (edge - inner) / (inner - third)
        ratio = np.where((ratio > 0) & (ratio < 1 - 1e-4), ratio, 0.0)  # nearer 1, the sum loses digits
        levelled = edge + (edge - inner) * ratio * (1 - ratio**steps) / (1 - ratio)
        growth = np.log(edge / inner)
        low = _SCARCE * shot.ranges()[:, None]
        scarce = (edge < low) & (np.abs(growth) > np.abs(np.log(inner / third)) * 0.97)  # at a steady rate
        exponential = positive[:, None] & np.isfinite(growth) & (edge > 0) & (scarce | (levelled[:, :1] < 0))
        ceiling = np.maximum(edge, low)
        return np.where(exponential, np.minimum(edge * np.exp(growth * steps), ceiling), levelled)


def followed(equation: WaveEquation, shot: Shot, solved: int) -> Shot:
    """With the wake extended until it ends, or could go on with a coarser grid, or fills the memory.

    The rearmost `solved` nodes will be solved together on this grid, so they count against the memory.
    """
    problem, overlap, fields = equation.problem, margin(equation, shot), len(shot.values)
    band = fields * equation.bandwidth(shot)
    most = shot.origin + min(MOST_ENTRIES // (2 * fields * band) - solved, _MOST_CELLS)
    start, ceiling = shot.origin, _UNBOUNDED * shot.ranges()[problem.lead]
    while shot.origin < most and not finished(shot, overlap, problem.lead):
        # A change of grid pays only for a long wake.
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
    rear = shot.values[:, overlap : overlap + (shot.origin - start - overlap) // 2]
    for factor in (8, 4, 2):
        sparse = rear[:, ::factor]
        # The wider cells must be enough to judge by, and must still resolve each density's tail.
        if sparse.shape[1] < 60 or steepness(sparse[problem.positive]) > 0.15:
            continue
        allowed = _COARSE_ROUGHNESS * (np.ptp(sparse, axis=1) + 1e-4 * shot.ranges())
        if np.all(np.abs(np.diff(sparse, ORDER)).max(axis=1) < allowed):
            return factor
    return 1


def steepness(densities: np.ndarray) -> float:
    """The largest change of a density's logarithm in one cell. Too steep a tail turns into a sawtooth."""
    seen = (np.abs(densities[:, 1:]) > MEASURABLE) & (np.abs(densities[:, :-1]) > MEASURABLE)
    ratios = densities[:, 1:][seen] / densities[:, :-1][seen]
    return float(np.abs(np.log(np.maximum(ratios, 0.1))).max(initial=0.0))


def finished(shot: Shot, overlap: int, lead: int, slack: float = 1.0) -> bool:
    """Whether the wake has settled or oscillates for good. `slack` multiplies the tolerances."""
    if shot.origin < 2 * overlap:
        return False
    # A running total, such as the cases so far, ends in a straight line.
    rear = shot.values[:, overlap : 2 * overlap]
    size = np.abs(rear[:, 0])
    allowed = slack * _SETTLED * (shot.ranges() + 100 * np.minimum(size, shot.ranges()))
    # The terms in `size` allow for rounding.
    bent = np.ptp(np.diff(rear), axis=1) > allowed / overlap + slack * 2e-14 * size
    if shot.leaps:
        bent &= np.ptp(leap(shot, overlap), axis=1) > allowed + slack * 2e-14 * size
    moving = np.ptp(rear, axis=1) > allowed + slack * 2e-13 * size
    # In a deep trough between two outbreaks nothing else moves, but the invader is on its way back.
    returning = abs(rear[lead, 0]) > 1.001 * abs(rear[lead, -1]) > 0
    return not (bent.any() or moving[lead] or returning) or persists(shot.values[lead, overlap : shot.origin])


def leap(shot: Shot, overlap: int) -> np.ndarray:
    """What a generation changes at the rear.

    A wake that no longer changes may still ripple, as a running total does. What a place has added up
    depends on where the front landed beside it, which repeats at each leap.
    """
    cells = np.arange(overlap, 2 * overlap)
    return shot.values[:, cells] - stencils.interpolate(shot.values, cells + shot.speed / shot.spacing)


def swings(row: np.ndarray) -> np.ndarray:
    """The height of each rise and fall of a field, from the rear forwards, apart from rounding noise."""
    steps = np.diff(row)
    turns = np.flatnonzero(steps[1:] * steps[:-1] < 0) + 1
    heights = np.abs(np.diff(row[turns]))
    return heights[heights > 1e-9 * np.ptp(row) + TINY]


def persists(row: np.ndarray) -> bool:
    """Whether a wake has swung many times, and the swings have stopped shrinking."""
    heights = swings(row)
    return len(heights) >= _SWINGS and heights[:4].max() > _UNDAMPED * heights[4:12].max()
