"""From a short shot to a whole wave: both tails followed to their ends, on a grid fine enough to trust."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wavecore._analysis.equilibria import uniform_states
from wavecore._analysis.limits import far_ahead
from wavecore._errors import ConvergenceError, warn
from wavecore._facade import Model
from wavecore._waves import newton, stencils, wake
from wavecore._waves.continuation import LENGTH_RATIO, deepened, lengthen, room_ahead
from wavecore._waves.equation import WaveEquation, far_field, has_slow_tails
from wavecore._waves.problem import Problem
from wavecore._waves.profile import BATCH, WaveProfile
from wavecore._waves.shot import ORDER, Shot

_KEPT = 0.7  # of the leading tail: the rest is distorted by the end of the grid
_MOST_AHEAD = 40_000  # cells of leading tail, which bounds the time
_MOST_REFINEMENTS, _MOST_SEGMENTS = 5, 8  # likewise
_JOINT = 55  # coarse cells that a segment shares with the one ahead, more than the least `wake.margin`
_SLACK = 30  # loosens `wake.finished`, so that a change of grid alone does not unsettle a wake
_PHASES = 32  # at which a ripple in the wake is averaged
_AIMED_POINTS, _MOST_POINTS = 50_000, 2_000_000  # of a profile: enough for a spline, and 16 MB a field

# Relative to each field's range.
_FAINTEST = 1e-31  # where an invader's tail may end: a run that starts from a shorter one loses its shape
_AT_REST = 1e-11  # where other tails may end, since rounding hides much less beside a rest state
_GOAL, _WARNED, _REFUSED = 1e-7, 2e-5, 1e-2  # errors of the profile
_AT_A_KINK, _KINK_REFINEMENTS = 1e-4, 3  # the goal where growth has steps, and the grids that it is worth
_LEVEL, _LEVEL_CUT = 1e-8, 1e-6  # a wake that varies less is constant; looser where `_collapse` cuts it


class Segment(NamedTuple):
    """Part of a wave: `shot` holds from z = `start` to where the segment ahead of it starts."""

    shot: Shot
    start: float


@dataclass(frozen=True)
class Wave:
    """The first segment holds the front. A long wake goes on in coarser ones."""

    problem: Problem
    segments: list[Segment]
    residual: float
    behind: np.ndarray | None

    @property
    def shot(self) -> Shot:
        return self.segments[0].shot

    def at(self, z: np.ndarray) -> np.ndarray:
        """The stored values."""
        values, far = np.empty((len(self.shot.values), len(z))), self.problem.far(self.shot)[:, None]
        owner = np.minimum(sum(z < start for _, start in self.segments), len(self.segments) - 1)
        for index, (shot, _) in enumerate(self.segments):
            mine = np.flatnonzero(owner == index)
            for part in np.array_split(mine, len(mine) // BATCH + 1):
                cells = z[part] / shot.spacing + shot.origin
                plain, departure = stencils.interpolate(np.array([shot.values, shot.values - far]), cells)
                # Near rest, the departure is interpolated with less rounding than the value.
                values[:, part] = np.where(np.abs(departure) < np.abs(plain), far + departure, plain)
        if self.shot.has_far_field:
            end, departure = self._end
            modes = far_field(self.problem, self.shot.speed)
            values[:, z > end] = far + modes.carried(departure, z[z > end] - end)
        return values

    @property
    def _end(self) -> tuple[float, np.ndarray]:
        """The last z that the end of the grid does not distort, and the departure from rest there."""
        node = self.shot.origin + math.ceil(_KEPT * self.shot.ahead)
        return self.shot.z[node], self.shot.values[:, node] - self.problem.far(self.shot)

    def foremost(self) -> float:
        """The z at which the profile ends. A far field takes it on until every field is at rest."""
        shot, (end, departure) = self.shot, self._end
        if shot.has_far_field:
            modes = far_field(self.problem, shot.speed)
            sizes = np.abs(modes.shapes / shot.ranges()[:, None] * (modes.amplitudes @ departure)).max(axis=0)
            if further := (np.log(np.maximum(sizes / _AT_REST, 1.0)) / modes.rates).max(initial=0.0):
                return float(end + further)
        return _KEPT * shot.ahead * shot.spacing


def whole_wave(problem: Problem, shot: Shot, decay: float, free: newton.Free, length: float = 0.0) -> Wave:
    """`length` is the least distance ahead at which the shot may end."""
    if free and has_slow_tails(problem, shot.speed):
        shot = deepened(problem, shot, decay, free)
    equation = WaveEquation(problem, shot, decay)
    shot = _to_rest(equation, shot.cropped() if free else shot, free, length)
    shot = wake.followed(equation, shot, shot.count)
    rear = min(wake.margin(equation, shot), shot.origin // 2) * shot.spacing
    collapse = _collapse(problem, shot)
    if collapse is not None:
        rear = min(rear, collapse * shot.spacing)
    shot, residual, doubt = _refined(problem, newton.solve(equation, shot, free), decay, free, rear)
    first, last = _span(shot, rear)
    doubt = max(doubt, _unfinished(problem, shot, last))
    if not doubt < _REFUSED:
        raise ConvergenceError("the profile does not settle as its grid is refined and lengthened")
    lowest = shot.values[:, first:last].min(axis=1) / shot.ranges()
    if np.any(lowest[problem.positive] < -max(doubt, _GOAL)):
        raise ConvergenceError("the profile changes sign")
    if doubt > (2 * _AT_A_KINK if problem.has_steps else _WARNED):
        warn(f"This profile is right only to about {doubt:.0e} of its height: it is rough or very long.")
    if (collapse := _collapse(problem, shot)) is not None:
        behind = _rounded(problem, shot, np.median(shot.values[:, :collapse], axis=1), _LEVEL_CUT)
        return Wave(problem, [Segment(shot, shot.z[collapse])], residual, behind)
    segments, overlap = _coarser(problem, shot, decay, first)
    return Wave(problem, segments, residual, _behind(problem, segments[-1].shot, overlap))


def _unfinished(problem: Problem, shot: Shot, last: int) -> float:
    """How far the leading tail is from rest at node `last`, apart from what the far field accounts for."""
    departure = shot.values[:, last:] - problem.far(shot)[:, None]
    if shot.has_far_field:
        distances = shot.spacing * np.arange(departure.shape[1])
        departure = departure - far_field(problem, shot.speed).carried(departure[:, 0], distances)
        return float((np.abs(departure).max(axis=1) / shot.ranges()).max())
    return float((np.abs(departure[:, 0]) / shot.ranges()).max())


def _collapse(problem: Problem, shot: Shot) -> int | None:
    """The node at which to cut a wake whose invader vanishes too steeply for the grid, or None.

    Too steeply is by 40% in a cell. The wake is cut only if all the fields are level behind that node.
    """
    lead = shot.values[problem.lead, : shot.origin]
    with np.errstate(all="ignore"):
        steep = np.flatnonzero(~(lead[:-1] / lead[1:] > 0.6) & (np.abs(lead[1:]) > wake.MEASURABLE))
    if not (problem.positive[problem.lead] and len(steep)):
        return None
    node = max(min(int(steep[-1]) + 1, int((lead > _LEVEL * lead.max()).argmax())), 1)
    return node if np.all(np.ptp(shot.values[:, : node + 1], axis=1) < _LEVEL_CUT * shot.ranges()) else None


def _rounded(problem: Problem, shot: Shot, stored: np.ndarray, share: float) -> np.ndarray:
    """The state, with each field rounded to zero or to rest if it is within `share` of its range."""
    state = stored + problem.shift
    for level in (problem.rest, 0.0):
        state = np.where(np.abs(state - level) < share * shot.ranges(), level, state)
    return state


def _refined(
    problem: Problem, shot: Shot, decay: float, free: newton.Free, rear: float
) -> tuple[Shot, float, float]:
    """The shot on a fine enough grid, its residual, and its likely error.

    At a kink the residual stays large, so the error is the change between grids where that is smaller.
    """
    change = math.inf
    goal, most = (_AT_A_KINK, _KINK_REFINEMENTS) if problem.has_steps else (_GOAL, _MOST_REFINEMENTS)
    for refinements in range(most + 1):
        residual = _defect(problem, shot, decay, rear)
        steepness = wake.steepness(shot.values[problem.positive, slice(*_span(shot, rear))])
        resolved = steepness < 0.3 or refinements >= 2 or shot.floor  # a tail may be too steep for any grid
        if (min(residual, change) < 2 * goal and resolved) or refinements == most:
            break
        # The residual is one order less accurate than the values. Refine by enough to be worth a solve,
        # but at most twofold, so that the old shot is still a good guess.
        ratio = max((residual / goal) ** (1 / (ORDER - 1)), 1.0 if resolved else steepness / 0.2)
        try:
            finer = shot.resampled(shot.spacing / min(max(ratio, 1.3), 2.0))
            shot = newton.solve(WaveEquation(problem, finer, decay), finer, free)
        except ConvergenceError:
            break
        inside = slice(*_span(shot, rear))
        change = float((np.abs(shot.values - finer.values)[:, inside].max(axis=1) / shot.ranges()).max())
    return shot, residual, min(residual, change)


def _coarser(problem: Problem, shot: Shot, decay: float, overlap: int) -> tuple[list[Segment], int]:
    """The segments of the wave, and the cells at the rear of the last that its end distorts."""
    segments: list[Segment] = []
    start = 0
    while not wake.finished(shot, overlap, problem.lead, _SLACK) and len(segments) < _MOST_SEGMENTS:
        factor = wake.coarsening(problem, shot, overlap, start)
        if factor == 1:
            break
        try:
            coarse = shot.resampled(factor * shot.spacing)
            coarse = coarse.part(overlap // factor, coarse.count)
            start = coarse.origin - _JOINT
            equation = WaveEquation(problem, coarse, decay)
            coarse = wake.followed(equation, coarse, _JOINT)
            joint = coarse.origin - start
            rear = newton.solve(equation, coarse.part(0, joint), None).values
        except ConvergenceError:
            break
        segments.append(Segment(shot, -(start + ORDER) * coarse.spacing))
        shot = replace(coarse, values=np.hstack([rear, coarse.values[:, joint:]]))
        overlap = min(wake.margin(equation, shot), joint // 2)
    return [*segments, Segment(shot, shot.z[overlap])], overlap


def _to_rest(equation: WaveEquation, shot: Shot, free: newton.Free, length: float) -> Shot:
    """The shot, lengthened until its leading tail has reached rest or can be followed no further."""
    problem = equation.problem
    while True:
        shot, far = shot.pinned(problem.lead) if free else shot, problem.far(shot)
        left = np.abs(shot.values[:, shot.origin + int(_KEPT * shot.ahead)] - far)
        share = np.where(problem.invades & (far == 0) & (not shot.floor), _FAINTEST, _AT_REST)
        enough = shot.ranges() * share + 1e-14 * np.abs(far)  # the second term is rounding
        if np.all(left <= enough) and shot.ahead * shot.spacing >= length:
            return shot
        ahead = round(LENGTH_RATIO * shot.ahead)
        ahead = ahead if far[problem.lead] else min(ahead, room_ahead(problem, shot))
        if not 1.1 * shot.ahead < ahead < _MOST_AHEAD:  # no room is left, or no time
            return shot
        try:
            shot = lengthen(equation, shot, ahead, free)
        except ConvergenceError:
            if left[problem.lead] > 1e-12 * shot.ranges()[problem.lead]:  # too soon to end the tail
                raise
            return shot


def _span(shot: Shot, rear: float) -> tuple[int, int]:
    """The nodes that neither end distorts."""
    return math.ceil(rear / shot.spacing), shot.origin + int(_KEPT * shot.ahead)


def _defect(problem: Problem, shot: Shot, decay: float, rear: float) -> float:
    """The residual on a grid twice as fine, which the solver has not seen, over the size of the terms."""
    finer = shot.resampled(shot.spacing / 2)
    equation = WaveEquation(problem, finer, decay)
    evaluation, inside = equation.evaluate(finer), slice(*_span(finer, rear))
    largest = np.abs(evaluation.residual[:, inside]).max(axis=1)
    return float((largest / equation.terms(finer, evaluation)).max())


def _behind(problem: Problem, shot: Shot, first: int) -> np.ndarray | None:
    ranges, rear = shot.ranges(), shot.values[:, first : 2 * first]
    if np.all(np.ptp(rear, axis=1) <= _LEVEL * ranges):
        return _rounded(problem, shot, rear[:, 0], _LEVEL / 10)
    if wake.finished(shot, first, problem.lead, _SLACK):
        if not (shot.leaps and np.all(np.abs(wake.leap(shot, first).T) <= _LEVEL * ranges)):
            return None
        phases = (np.arange(_PHASES) / _PHASES) * abs(shot.speed) / shot.spacing
        return _rounded(problem, shot, stencils.interpolate(shot.values, first + phases).mean(axis=1), _LEVEL)
    # The wake was too long to hold. Take it to end in a uniform state if each third of it is 10% nearer
    # to that state than the one ahead, and the last is within 5%.
    tail = shot.values[:, first : shot.origin] + problem.shift[:, None]
    system = far_ahead(problem.system, "left" if problem.sign > 0 else "right")
    goal = None
    for candidate in uniform_states(system)[0]:
        gaps = [np.abs((part.T - candidate) / ranges).max() for part in np.array_split(tail, 3, axis=1)]
        if gaps[0] < 0.9 * gaps[1] < 0.81 * gaps[2] and gaps[0] < 0.05:
            goal = candidate
    held = (shot.origin - first) * shot.spacing
    result = "the state behind is not known" if goal is None else "it ends before it has settled"
    warn(f"The wake is longer than the {held:.3g} that this profile holds, so {result}.")
    return goal


def half_maximum(wave: Wave) -> float:
    """The foremost z at which the lead field has half of its largest departure from rest."""
    from scipy.optimize import brentq

    def height(z: np.ndarray) -> np.ndarray:
        return np.abs(wave.at(z)[wave.problem.lead])

    z = np.unique(np.concatenate([shot.z[shot.z >= start] for shot, start in wave.segments]))
    heights = height(z)
    top = int(heights.argmax())
    half = height(np.linspace(z[max(top - 1, 0)], z[top + 1], 1001)).max() / 2
    node = np.flatnonzero(heights > half)[-1]
    low, high = z[node] - wave.shot.spacing / 100, z[node + 1] + wave.shot.spacing / 100
    root = brentq(lambda place: height(np.array([place]))[0] - half, low, high, xtol=1e-12 * (high - low))
    return float(root)


def _warn_if_cut(wave: Wave, low: float, high: float) -> None:
    """For a wave that is too long to give in full at an even spacing."""
    ends = wave.at(np.array([low, high])) - wave.at(np.array([wave.segments[-1].start, wave.foremost()]))
    if (left := np.abs(ends.T / wave.shot.ranges()).max()) > _WARNED:
        warn(
            f"The wave is longer than the {high - low:.3g} that {_MOST_POINTS:,} even points hold, so the "
            f"profile ends {left:.0e} of its height before it has settled. `behind` gives the wake's end."
        )


def as_profile(model: Model, wave: Wave, zero: float, direction: str | float, speed: float) -> WaveProfile:
    """The public profile, with z = 0 at `zero`. Its points are close enough for a cubic spline."""
    problem, shot = wave.problem, wave.shot
    low, high = wave.segments[-1].start - zero, wave.foremost() - zero
    spacing = shot.spacing / min(max(_AIMED_POINTS * shot.spacing // (high - low), 1), 8)  # 1 to 8 a cell
    if high - low > _MOST_POINTS * spacing:
        high = min(high, max(low + _MOST_POINTS * spacing, _MOST_POINTS * spacing / 2))
        low = max(low, high - _MOST_POINTS * spacing)
        _warn_if_cut(wave, zero + low, zero + high)
    steps = np.arange(math.ceil(low / spacing), math.floor(high / spacing) + 1)
    values, far = wave.at(zero + steps * spacing), problem.far(shot)
    # Clip negative values that are within the solver's error.
    densities = (problem.shift == 0) & (values.min(axis=1) > -_GOAL * shot.ranges()) | problem.positive
    values[densities] = np.maximum(values[densities], 0.0)

    def named(state: np.ndarray) -> dict[str, float]:
        return dict(model._system.uniform_rest) | dict(
            zip(problem.system.fields, state.tolist(), strict=True)
        )

    rows = dict(zip(problem.system.fields, values + problem.shift[:, None], strict=True))
    table = np.array(
        [
            rows.get(name, np.full(len(steps), model._system.uniform_rest[name]))
            for name in model._system.fields
        ]
    )
    z, ahead = problem.sign * steps * spacing + 0.0, far + problem.shift
    decay = shot.decay(problem.lead, 0.6) if not far[problem.lead] else math.nan  # just inside `_KEPT`
    behind = None if wave.behind is None else named(wave.behind)
    z, table = (np.ascontiguousarray(each[..., :: problem.sign]) for each in (z, table))
    return WaveProfile(
        z, speed, behind, wave.residual, model, direction, table, named(ahead), problem.sign, decay
    )
