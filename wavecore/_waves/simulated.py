"""The speed of a front, measured in runs that are lengthened and refined until it settles."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.departures import in_departures
from wavecore._analysis.equilibria import is_stable, with_own_rest
from wavecore._analysis.habitat import CLEARLY_MORE, last_intervention, periods, stand_ins
from wavecore._analysis.lattice import first_face, is_lattice_of
from wavecore._analysis.limits import settled, sign_of, varies
from wavecore._analysis.linearise import Linearisation, doubt_default_rest
from wavecore._analysis.multipliers import refuse_derivatives
from wavecore._analysis.projection import Direction, facing
from wavecore._analysis.pulses import averaged
from wavecore._analysis.scales import Scales, scales
from wavecore._analysis.speed import check_field, grows
from wavecore._analysis.varying.seasons import seasonal_tail
from wavecore._engine import generations, launch
from wavecore._engine.ground import Ground, trial_points
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, warn
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._run.fronts.laws import fit_track
from wavecore._run.speed import cut_tail_error, step_error, tail_on_grid
from wavecore._run.spread import cell_width
from wavecore._store.settings import Settings
from wavecore._waves.outbreaks import Outbreak, alone, held_back, large_releases, overtaking, with_partners
from wavecore._waves.problem import read_by
from wavecore._waves.result import WaveSpeed

_TOLERANCE = 7e-4  # relative, for the fit and again for the grid, so that together they keep the promise
_PROMISED = 2e-3  # twice this error draws a warning
_LEAST_SPEED = 0.03  # near speed 0, tolerances are relative to this times front width / time scale
_BUDGET = 2e9  # steps times nodes times fields for one run: about a minute
_FIRST_TIMES, _FIRST_PERIODS = 100, 12  # the first run lasts so many time scales or periods, to settle
_MOST_LENGTHENING, _MOST_GRIDS = 64, 8  # these end the search if the budget does not
_FIRST_CELLS, _FIRST_RTOL = 4, 4e-6  # cells to a length scale, and a time error far below that grid's
_PER_PERIOD, _SAMPLES = 24, (400, 8000)  # of the front's position: enough to average a season, within limits
_DIED_OUT, _UNBOUNDED = 1e-6, 1e12  # peaks, relative to the usual amplitude
_PULLED_LAG = 0.5  # well between a pushed front's lag of 0 and a pulled one's of 1.5
_NOTHING = WaveSpeed(math.nan, math.nan, math.nan, math.nan, "none")


@dataclass(frozen=True)
class _Measurement:
    speed: float
    error: float
    lag: float  # the coefficient of ln t in the front's position, in lengths: 1.5 if it is pulled
    decay: float
    work: float
    duration: float


def simulated_speed(system: System, direction: str, field: str | None) -> WaveSpeed:
    sign_of(direction)
    check_field(system, field)
    system = replace(system, rates=tuple(settled(system, system.rates, direction)), new_infections={})
    uniform = next(stand_ins(system, direction))
    if varies(system.rates) and (
        names := unbalanced(uniform, np.array([system.uniform_rest[f] for f in system.fields]))
    ):
        raise ModelError(
            f"{', '.join(names)} would leave the rest state. Give the state that is invaded as rest=... "
            "If it follows the seasons or patches, start simulate(model, ...) from it and read run.speed."
        )
    mean = Linearisation(uniform)
    refuse_derivatives(mean.response)
    growing = [block for block in mean.blocks if grows(block.response)]
    if not growing:
        doubt_default_rest(uniform)
    outbreaks = alone(uniform, direction, field)
    if field is None and len(growing) > 1:
        # Leave out the invaders that one only feeds, since their scales would set the grid of its run.
        leads = [block.fields[-1] for block in growing]
        own = [Outbreak(lead, read_by(system, lead)) for lead in leads]
        outbreaks = own + outbreaks[len(growing) :]
    results = [(_FrontRuns(system, direction, each).speed(), each) for each in outbreaks]
    linear = max(result.linear for result, _ in results)
    fronts = [pair for pair in results if pair[0].kind != "none"]
    if not fronts and system.moves:
        released = large_releases(uniform, direction, field)
        fronts = [(_FrontRuns(system, direction, each).speed(), each) for each in released]
    if not (fronts := [pair for pair in fronts if pair[0].kind != "none"]):
        return results[0][0]
    fastest, outbreak = max(fronts, key=lambda pair: pair[0].speed)
    if not math.isfinite(fastest.speed):
        return fastest
    partners = (
        [] if field else [with_partners(uniform, each.problem(uniform, direction)) for _, each in fronts]
    )
    for joint in {frozenset(each.names): each for each in partners if each}.values():
        together = _FrontRuns(system, direction, joint).speed()
        if together.speed - together.error > fastest.speed + fastest.error:
            fastest, outbreak = together, joint
    problem = outbreak.problem(uniform, direction)
    rivals = [] if field else [(each.problem(uniform, direction), its.speed) for its, each in fronts]
    doubts = [held_back(uniform, problem, fastest.speed, rivals)]
    if not varies(system.rates):
        doubts.append(overtaking(problem, direction, fastest.speed))
    for doubt in filter(None, doubts):
        warn(doubt)
    return replace(fastest, linear=linear)


def pulsed_speed(model: System, direction: Direction, field: str | None) -> WaveSpeed:
    """The same where events repeat for ever. Their mean effect sets the runs' scales, and nothing else."""
    for event in model.events:
        if not event.times.is_endless or varies(list(event.changes.values())):
            raise ModelError(
                "wave_speed serves only events that repeat alike for ever and everywhere, and "
                f"events[{event.number}] does not. Use simulate(model, ...) and read run.speed."
            )
    # The limit does not depend on when they began, but it does on their phases.
    model = replace(
        model, events=tuple(replace(each, times=each.times.from_the_start()) for each in model.events)
    )
    system, side = facing(model, direction)
    asked = system.groups.members(field) if field and system.groups else [field]
    check_field(system, asked[0])
    system = replace(system, rates=tuple(settled(system, system.rates, side)), new_infections={})
    flow = next(stand_ins(replace(system, events=()), side))
    if names := unbalanced(flow, system.rest_state()):
        raise ModelError(f"{', '.join(names)} would leave rest. Give the state that is invaded as rest=...")
    moved = _far_ground(system, system.fields).changing
    mean = with_own_rest(next(stand_ins(averaged(system), side)))
    invaders = [each for each in Linearisation(mean).blocks if each.absent and each.fields[-1] not in moved]
    if not invaders:
        raise ModelError(
            "With events, wave_speed needs an invader that is 0 at rest, and that they leave at 0 there. Use "
            "simulate(model, ...), and read run.speed with a level."
        )
    growing = [each.fields[-1] for each in invaders if grows(each.response)]
    # A host is pulsed ahead of the front too, so the invader marks its front.
    named = [own[0] for each in invaders if (own := [name for name in each.fields if name in asked])]
    leads = named or growing or [invaders[0].fields[-1]]
    results = [_FrontRuns(system, side, Outbreak(lead)).speed() for lead in leads]
    return max(results, key=lambda each: -math.inf if each.kind == "none" else each.speed)


def _far_ground(system: System, hosts: Sequence[str]) -> Ground:
    return Ground(hosts=list(hosts)).with_changes(system, trial_points(0.0, 1.0))


class _FrontRuns:
    """The runs that measure the speed of one invader."""

    def __init__(self, system: System, direction: str, outbreak: Outbreak) -> None:
        system, field = outbreak.within(system), outbreak.field
        uniform = next(stand_ins(averaged(system), direction))
        mean = Linearisation(with_own_rest(uniform) if system.events else uniform)
        self.system, self.mean, self.direction = system, mean, direction
        self.scale: Scales = scales(system, direction, field, outbreak.seed)
        # A field that another feeds may displace that source, so its own front is the one to track.
        self.lead = field if field and (self.scale.linear.fed or system.events) else self.scale.lead
        self.linear = math.nan if varies(system.rates) or system.events else self.scale.linear.speed
        self.patches, seasons = periods(system)
        pace = self.scale.length / self.scale.time or 1.0
        self.periods = seasons + [patch / pace for patch in self.patches]
        growing = [block for block in mean.blocks if grows(block.response)]
        self.shifted = [name for block in growing if not block.absent for name in block.fields]
        self.ground = Ground()
        if system.events:
            self.shifted = []
            self.ground = _far_ground(system, [name for name in system.fields if name != self.lead])

    def speed(self) -> WaveSpeed:
        scale = self.scale
        if not scale.ignites and not self.system.events:
            return _NOTHING
        if scale.linear.kind == "accelerating":
            return WaveSpeed(math.inf, 0.0, 0.0, self.linear, "accelerating")
        if not self.system.moves:
            return replace(_NOTHING, linear=self.linear)
        if not scale.length:
            known = np.isfinite(self.linear)  # nothing spreads, so at most the invader is carried along
            carried = WaveSpeed(self.linear, scale.linear.error, math.inf, self.linear, "pulled")
            return carried if known else _NOTHING
        runs = self._refine()
        last = runs[-1]
        if (change := last_intervention(self.system)) > last.duration / 2:
            warn(
                f"The equations change at t = {change:.6g}, but the run ended at t = {last.duration:.3g}. "
                "For the speed after that change, give the model its final values."
            )
        if np.isnan(last.speed):
            return replace(_NOTHING, linear=self.linear)
        speed, grid_error = _limit(runs)
        error = last.error + grid_error
        if error > 2 * _PROMISED * self._size(speed):
            warn(f"The simulated speed is known only to {error:.1g}: the front is unsteady, or too sharp.")
        kind = self._kind(speed, error, last.lag)
        decay = scale.linear.decay if kind == "pulled" and np.isfinite(self.linear) else last.decay
        if self.system.events:
            # Only the lag tells, since the mean of the events may be wrong about growth at rest.
            kind, decay = (
                "pulled" if last.lag * scale.length * last.decay > _PULLED_LAG else "unknown",
                math.nan,
            )
        elif varies(self.system.rates) and kind in ("pulled", "unknown"):
            # Such a tail nears its rate too slowly for a run to show it.
            tail = seasonal_tail(self.system, sign_of(self.direction), scale.linear)
            agrees = tail and abs(tail[0] - speed) < error + _TOLERANCE * self._size(speed)
            kind, decay = ("pulled", tail[1]) if tail and agrees else (kind, math.nan)
        return WaveSpeed(float(speed), float(error), float(decay), self.linear, kind)

    def _size(self, speed: float) -> float:
        """The speed that errors are relative to."""
        return max(abs(speed), _LEAST_SPEED * self.scale.length / self.scale.time)

    def _refine(self) -> list[_Measurement]:
        """Runs that were long enough for their fit, each on cells half as wide as the last."""
        scale = self.scale
        duration = max(_FIRST_TIMES * scale.time, _FIRST_PERIODS * max(self.periods, default=0.0))
        first = duration = generations.lasting(self.system, duration)
        dx, rtol = cell_width(self.system, scale, _FIRST_CELLS), _FIRST_RTOL
        runs: list[_Measurement] = []
        while True:
            run = self._run(dx, duration, rtol)
            if np.isnan(run.speed):
                return [run]
            goal = _TOLERANCE * self._size(run.speed)
            # Twice the time costs about 3 times the work, and half the cell 4 times or more. The first grid
            # must leave room for both, since it takes two grids to judge the error.
            room = _BUDGET / run.work
            if run.error > goal and duration < _MOST_LENGTHENING * first and room > (3 if runs else 12):
                duration *= 2
                continue
            runs.append(run)
            goal *= 2 if room < 20 else 1  # accept more error where refining is costly
            spent = room < 4 or len(runs) >= _MOST_GRIDS
            if len(runs) > 1 and (spent or _limit(runs)[1] < goal + run.error):
                return runs
            on_sites = is_lattice_of(self.system, [dx])  # finer cells would add sites that the model has not
            if on_sites and self.system.generations:
                return [run, run]
            dx, rtol = dx if on_sites else dx / 2, rtol / 4

    def _run(self, dx: float, duration: float, rtol: float) -> _Measurement:
        system, scale, sign = self.system, self.scale, sign_of(self.direction)
        # The window holds the front, several patches, and the tail that sets a pulled front's speed,
        # which spreads like the square root of time. Four fifths of it lie ahead.
        width = max(
            100 * scale.stride,
            7 * math.sqrt(scale.linear.diffusivity * duration),
            10 * max(self.patches, default=0),
        )
        behind, follow = 0.19 * width, None if scale.linear.fed else self.lead
        if follow is None:  # the source's own front falls behind, and a window would lose it
            width += 2 * abs(scale.top_speed) * duration
        cells = [math.ceil(behind / dx), math.ceil((width - behind) / dx)][::sign]
        moving = in_departures(system, self.shifted) if self.shifted else system
        rest = np.array([[moving.uniform_rest[name]] for name in system.fields])
        step = scale.start(system)[:, None]
        ends = ("extend", dict(moving.uniform_rest))[::sign]
        if self.ground.changing:
            # The hosts start near the cycle that the events give them, and no wall holds them at rest.
            ends = ("extend", "noflux")[::sign]
            step, rest = step + rest - self.mean.state[:, None], self.mean.state[:, None]
        face = first_face(system, dx)
        grid = Grid(face - cells[0] * dx, face + cells[1] * dx, n=sum(cells), boundary=ends)
        state = rest + step * (sign * grid.x < 0)
        history = rest + 0 * state if scale.abrupt else None
        settings = Settings(rtol=rtol, follow=follow)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # refinement tests the grid
            engine = launch.start(
                moving, grid, state, history, settings, duration=duration, ground=self.ground
            )

        lead, height = system.fields.index(self.lead), scale.amplitude[self.lead]
        samples = int(np.clip(_PER_PERIOD * duration / min(self.periods, default=np.inf), *_SAMPLES))
        t = duration * np.linspace(0.1, 1, samples)  # the front takes the first tenth to form
        if system.events:  # the front leaps at an event, so each period is sampled at the same phases
            period = max(each.times.every for each in system.events)
            count = period / (t[1] - t[0])
            spacing = period / math.ceil(count) if count > 1 else period * math.floor(1 / count)
            t = np.arange(t[0], duration, spacing)
        t = np.unique(t.round()) if system.generations else t
        x, peaks = np.zeros((2, len(t)))
        for k, time in enumerate(t):
            while not engine.sample(time, state, duration):
                if engine.steps * state.size > 3 * _BUDGET:
                    raise ConvergenceError(
                        f"The front would take too long to simulate: {engine.steps:,} steps reached only "
                        f"t = {engine.t:.3g} of {duration:.3g}. Its rates are too far apart; try shooting."
                    )
            profile = abs(state[lead] - rest[lead])[::sign]
            peaks[k] = profile.max()
            if peaks[k] > _UNBOUNDED * max(scale.amplitude.values()):
                raise ConvergenceError(
                    f'{self.lead} grows without limit, so it forms no front. Use method="linear".'
                )
            # A low level marks the leading edge, which the wake's swings and poor patches do not disturb.
            x[k] = sign * engine.offset + dx * _cells_invaded(profile, min(0.02 * height, 0.2 * peaks[k]))
        late, work = t > duration / 2, engine.steps * state.size
        if peaks[t > 0.7 * duration].max() < _DIED_OUT * height:
            return _Measurement(math.nan, math.nan, math.nan, math.nan, work, duration)
        tail = tail_on_grid(scale, sign, dx)
        speed, error = fit_track(system, t, x, tail)
        error += self._size(speed) * step_error(scale, speed, {"rtol": rtol})
        lag = self._lag(t[late], speed * t[late] - x[late], speed)
        if tail is not None:
            error += cut_tail_error(tail, 0.8 * width, duration)
            if abs(speed - tail.speed) < error:  # the stencils' effect on a pulled front is known exactly
                speed -= tail.speed - scale.linear.speed
        return _Measurement(speed, error, lag / scale.length, _decay(profile, dx), work, duration)

    def _lag(self, t: np.ndarray, shortfall: np.ndarray, speed: float) -> float:
        """The coefficient of ln t in `shortfall`, averaged over a season and over the crossing of a patch."""
        seasons = periods(self.system)[1]
        logs = np.log(t)
        for period in (max(seasons, default=0.0), max(self.patches, default=0.0) / self._size(speed)):
            count = int(np.clip(round(period / (t[1] - t[0])), 1, len(logs) // 2))
            logs, shortfall = (
                np.convolve(each, np.full(count, 1 / count), "valid") for each in (logs, shortfall)
            )
        return float(np.polyfit(logs, shortfall, 1)[0])

    def _kind(self, speed: float, error: float, lag: float) -> str:
        if not self.scale.grows:
            return "bistable" if is_stable(self.mean.system, self.mean.state) else "pushed"
        if np.isfinite(self.linear):
            return "pushed" if speed - self.linear > error else "pulled"
        if lag > _PULLED_LAG:
            return "pulled"
        if is_stable(self.mean.system, self.mean.state):  # only some seasons or patches let it grow
            return "unknown"
        # A small error in the speed can hide the lag, so also ask that growth be faster inside the front.
        boosted = not self.scale.top_speed <= CLEARLY_MORE * self.scale.linear.speed
        return "pushed" if boosted else "unknown"


def _cells_invaded(profile: np.ndarray, level: float) -> float:
    """A smooth count of the cells behind the front. A level crossing would jump from patch to patch."""
    envelope = np.maximum.accumulate(profile[::-1])
    return float(np.tanh((np.minimum(envelope, 10 * level) / level) ** 2).sum()) if level else 0.0


def _limit(runs: list[_Measurement]) -> tuple[float, float]:
    """The speed extrapolated to cells of no width, and its error.

    The ratio of successive changes gives the order: 4 is second order. The factors on the error are
    margins of safety, wider where the order is less clear.
    """
    speeds = np.array([run.speed for run in runs])
    changes, noise = np.diff(speeds), runs[-1].error
    plain = speeds[-1], 1.2 * abs(changes[-1])
    if len(changes) < 2 or abs(changes[-1]) <= noise:
        return plain
    ratios = changes[:-1] / changes[1:]
    if 3.3 < ratios[-1] < 4.8:  # second order, as the stencils are
        return speeds[-1] + changes[-1] / 3, abs(changes[-1]) * (abs(ratios[-1] - 4) / 3 + 0.1) + noise
    if len(ratios) > 1 and (ratios[-2:] > 1.5).all():  # a lower order, as at a step or a sharp edge
        remainders = changes[-2:] / (ratios[-2:] - 1)
        before, last = speeds[-2:] + remainders
        return last, 2 * abs(last - before) + 0.2 * abs(remainders[-1]) + noise
    return plain if abs(ratios[-1]) > 2 else (speeds[-1], 2 * abs(changes[-2:]).sum())


def _decay(profile: np.ndarray, dx: float) -> float:
    """The rate at which the leading tail falls from 1e-4 of its height to 1e-8."""
    start, end = (np.flatnonzero(profile > share * profile.max())[-1] for share in (1e-4, 1e-8))
    return math.log(profile[start] / profile[end]) / ((end - start) * dx) if end > start else math.inf
