"""Short runs of a whole system from a bounded seed, which confirm or correct a speed that theory composed."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from wavecore._analysis.habitat import periods
from wavecore._analysis.scales import Scales
from wavecore._engine import generations, launch
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, SimulationError, warn
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._run.spread import cell_width
from wavecore._store.settings import Settings
from wavecore._waves.result import WaveSpeed

MEASURE = "Use simulate(model, ...) and run.speed to measure it."
NO_FRONT = WaveSpeed(math.nan, math.nan, math.nan, math.nan, "none")
SEED_WIDTH = 20  # in front lengths: enough to start a bistable front

_TIMES, _PERIODS = 80, 12  # the first run lasts so many time scales or periods
_DOUBLINGS = 4  # of the duration, at most
_CELLS, _FINER = 4, 1.5  # cells to the shortest length, and the ratio of the second grid to the first
_BUDGET = 2e8  # steps times nodes times fields for one run: a few seconds
_SAMPLES = 200  # of the front's position
_LEVEL = 0.01  # of the peak, which marks the front: a low pulse may lead a high wake
_DIED_OUT = 1e-6  # of the highest peak so far
_WANING = 0.97  # an outbreak with less than this share of its size a quarter of the run before may yet die
_SAME_RATE = 0.75  # of waning, in a run twice as long; a fall like 1/t would keep 0.5
_AGREES = 0.006  # relative: the first grid's error, with a margin
_SETTLED, _ROUGH = 0.004, 0.02  # relative errors of a fit that needs no longer run, and that says little


@dataclass(frozen=True, eq=False)
class Setup:
    """An outbreak. Places and speeds are counted in the direction of the front."""

    system: System
    sign: int
    marks: Sequence[str]  # the front is the foremost of these fields'
    scales: Sequence[Scales]  # of each front that takes part
    layers: Sequence[tuple[float, np.ndarray]]  # each state fills all behind its place, over those before it
    rear: np.ndarray  # the rest state behind the seed
    speeds: Sequence[float]  # that the run may show, which size its grid
    delay: float = 0.0  # the time before the outbreak meets what decides its fate

    @property
    def length(self) -> float:
        return max(each.stride for each in self.scales)

    def size(self, speed: float) -> float:
        """The speed that errors are relative to, which is not 0 for a front that stands still."""
        return max(abs(speed), min(each.length / each.time for each in self.scales if each.length))


@dataclass(frozen=True)
class Seen:
    """What a run showed."""

    speed: float  # NaN if the outbreak died out
    error: float
    waning: float = 0.0  # the rate at which the outbreak shrinks, if it clearly does
    work: float = 0.0


@dataclass(frozen=True)
class Claim:
    """An answer from theory. A short run may lag or lead it for long, so one side may prove nothing."""

    front: WaveSpeed
    may_lag: bool = False
    may_lead: bool = False

    def fits(self, seen: Seen, margin: float) -> bool:
        if math.isnan(self.front.speed):  # to lag an outbreak that dies is to die slowly
            return math.isnan(seen.speed) or (self.may_lag and seen.waning > 0)
        if math.isnan(seen.speed):
            return False
        excess = seen.speed - self.front.speed
        return abs(excess) <= seen.error + margin or (self.may_lead if excess > 0 else self.may_lag)


def confirmed(setup: Setup, claims: Sequence[Claim]) -> tuple[WaveSpeed, Seen]:
    """The first claim that the runs bear out, or else what they measure. Also gives the deciding run.

    Raises ConvergenceError if no run can be made.
    """
    seen, failure = None, None
    try:
        for seen in _ever_better(setup):
            size = setup.size(0.0 if math.isnan(seen.speed) else seen.speed)
            fitting = [each.front for each in claims if each.fits(seen, _AGREES * size)]
            if fitting and (math.isnan(fitting[0].speed) or not (seen.waning or seen.error > _ROUGH * size)):
                return fitting[0], seen
    except ConvergenceError as error:
        failure = error
    if seen is None or (failure and math.isnan(seen.speed)):
        raise ConvergenceError(str(failure))
    names = ", ".join(setup.marks)
    if seen.waning:
        warn(f"{names} was still dwindling at the end of a short run, so its front may not last. {MEASURE}")
        return (fitting or [each.front for each in claims] or [NO_FRONT])[0], seen
    if fitting or math.isnan(seen.speed):
        return (fitting or [NO_FRONT])[0], seen
    if failure or seen.error > _ROUGH * size:
        cause = f"only one grid gave it, since {failure}" if failure else "it did not settle in a short run"
        warn(f"The speed of {names} is rough: {cause}. {MEASURE}")
    return WaveSpeed(float(seen.speed), float(seen.error), math.nan, math.nan, "unknown"), seen


def first_run(setup: Setup) -> Seen:
    return next(_ever_better(setup))


def _ever_better(setup: Setup) -> Iterator[Seen]:
    """Runs that are lengthened until they settle, and then one on a finer grid."""
    system, spreading = setup.system, [each for each in setup.scales if each.length]
    if not spreading:
        raise ConvergenceError("nothing spreads")
    dx = min(cell_width(system, each, _CELLS) for each in spreading)
    patches, seasons = periods(system)
    cycle = max([*seasons, *(each / setup.size(max(setup.speeds)) for each in patches)], default=0.0)
    duration = max(_TIMES * max(each.time for each in setup.scales), _PERIODS * cycle)
    duration += min(2 * setup.delay, 2**_DOUBLINGS * duration)
    shorter = seen = _watch(setup, dx, duration)
    yield seen
    for doubling in range(_DOUBLINGS):
        # One longer run is always made, since a steady start may still give way to something else.
        settled = doubling and not seen.waning and seen.error < _SETTLED * setup.size(seen.speed)
        # Twice the time costs 4 times the work, and the finer grid nearly as much again.
        if settled or math.isnan(seen.speed) or 16 * seen.work > _BUDGET:
            break
        duration *= 2
        shorter, seen = seen, _watch(setup, dx, duration)
        yield seen
    finer = min(cell_width(system, each, _FINER * _CELLS) for each in spreading)
    fine = _watch(setup, finer, duration) if finer < dx else seen  # a lattice has only one grid
    # An outbreak that nears a steady size wanes ever more slowly. One that keeps its rate dies out.
    if shorter is not seen and min(seen.waning, fine.waning) > _SAME_RATE * shorter.waning > 0:
        seen = fine = Seen(math.nan, math.nan)
    if math.isnan(fine.speed) != math.isnan(seen.speed) and not (seen.waning or fine.waning):
        raise ConvergenceError("the outbreak lives on one grid and dies on another")
    change = np.nan_to_num(fine.speed - seen.speed) / (_FINER**2 - 1)  # the stencils are of second order
    yield replace(fine, speed=fine.speed + change, error=fine.error + abs(change))


@lru_cache(maxsize=1)  # `confirmed` may start with the run that `first_run` has just made
def _watch(setup: Setup, dx: float, duration: float, room: float = 1.2) -> Seen:
    """One run, on a grid with `room` times the distance that the fastest front should cover."""
    system, sign = setup.system, setup.sign
    duration = generations.lasting(system, duration)
    places = [place for place, _ in setup.layers if math.isfinite(place)]
    back = min(places) - SEED_WIDTH * setup.length + room * min(*setup.speeds, 0.0) * duration
    # A pulled front needs its tail, which spreads like the square root of time.
    tail = setup.length * (SEED_WIDTH + 4 * math.sqrt(duration / max(each.time for each in setup.scales)))
    end = max(places) + room * (max(*setup.speeds, 0.0) * duration + tail)
    first, last = math.floor(back / dx), math.ceil(end / dx)
    if (last - first) * len(system.fields) * _SAMPLES > _BUDGET:
        raise ConvergenceError("the model's scales are too far apart for a short run")
    # The wall behind is at rest, so that it feeds no outbreak that a drift would wash away.
    walls = (system.named(setup.rear), "extend")[::sign]
    grid = Grid(*(sign * first * dx, sign * last * dx)[::sign], n=last - first, boundary=walls)
    z, state = sign * grid.x, np.zeros((len(system.fields), last - first))
    for place, values in setup.layers:
        state[:, z < place] = values[:, None]
    history = setup.rear[:, None] + 0 * state if any(each.abrupt for each in setup.scales) else None
    rows, z = [system.fields.index(name) for name in setup.marks], z[::sign]
    t = np.linspace(0, duration, _SAMPLES + 1)[1:]
    t = np.unique(np.ceil(t)) if system.generations else t
    x, peaks, totals = np.zeros((3, len(rows), len(t)))
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # refinement tests the grid
            engine = launch.start(
                system, grid, state, history, Settings(rtol=1e-5), threads=1, duration=duration
            )
        for k, time in enumerate(t):
            while not engine.sample(time, state, duration) and engine.steps * state.size <= _BUDGET:
                pass
            if engine.steps * state.size > _BUDGET:
                raise ConvergenceError("the model's scales are too far apart for a short run")
            profiles = abs(state[rows] - setup.rear[rows, None])[:, ::sign]
            peaks[:, k], totals[:, k] = profiles.max(axis=1), profiles.sum(axis=1)
            x[:, k] = [_front(z, each) for each in profiles]
            # What is left of a dying outbreak may drift out of the grid.
            if (x[peaks[:, k] > _LEVEL * peaks.max(axis=1), k] > end - tail / 2).any():
                return _watch(setup, dx, duration, 2 * room)
    except (SimulationError, ModelError) as error:
        raise ConvergenceError(f"a short run failed ({str(error).partition('. ')[0]})") from None
    work, late, before = engine.steps * state.size, t > 0.75 * duration, (t > duration / 2)
    size, earlier_size = totals[:, late].mean(axis=1), totals[:, before & ~late].mean(axis=1)
    kept = size > _WANING * earlier_size
    alive = kept | (peaks[:, -1] > _DIED_OUT * peaks.max(axis=1))
    alive &= peaks[:, -1] > _DIED_OUT**2 * peaks.max(axis=1)  # rounding errors do not dwindle
    if not alive.any():
        return Seen(math.nan, math.nan, work=work)
    lead = max(np.flatnonzero(alive), key=lambda row: x[row, -1])
    speed, earlier = (
        _fit(t[part], x[lead, part]) for part in (t > duration / 3, (t > duration / 5) & (t < 0.6 * duration))
    )
    # The seed of a front that retreats shrinks, but not in height.
    retreats = speed < 0 and peaks[lead, -1] > _WANING * peaks[lead, before].max()
    waning = 0.0 if kept[lead] or retreats else math.log(earlier_size[lead] / size[lead]) / (duration / 4)
    return Seen(speed, 2 * abs(speed - earlier), waning, work)


def _front(z: np.ndarray, profile: np.ndarray) -> float:
    level = _LEVEL * profile.max()
    k = np.flatnonzero(profile >= level)[-1]
    if k == len(z) - 1:
        return float(z[k] if level else z[0])
    return float(np.interp(level, profile[[k + 1, k]], z[[k + 1, k]]))


def _fit(t: np.ndarray, x: np.ndarray) -> float:
    """The c of x = c t + a ln t + b, since a pulled front falls behind by a logarithm."""
    share = t / t[-1]
    return float(np.linalg.lstsq(np.c_[share, np.log(share), np.ones(len(t))], x, rcond=None)[0][0] / t[-1])
