"""The speed of a front, measured in runs that are lengthened and refined until it settles."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.departures import in_departures
from wavecore._analysis.equilibria import is_stable
from wavecore._analysis.habitat import last_intervention, periods, stand_ins
from wavecore._analysis.limits import settled, sign_of, varies
from wavecore._analysis.linearise import Linearisation, doubt_default_rest
from wavecore._analysis.scales import Scales, scales
from wavecore._analysis.speed import check_field, grows
from wavecore._engine.engine import Engine, Settings
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, warn
from wavecore._facade import Model
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._run.speed import cut_tail_error, fit_track, step_error, tail_on_grid
from wavecore._run.spread import cell_width
from wavecore._waves.problem import moves
from wavecore._waves.result import WaveSpeed

_TOLERANCE = 7e-4  # relative, for the fit and again for the grid
_PROMISED = 2e-3
_BUDGET = 2e9  # steps times nodes times fields for one run: about a minute
_NOTHING = WaveSpeed(math.nan, math.nan, math.nan, math.nan, "none")


@dataclass(frozen=True)
class _Reading:
    speed: float
    error: float
    lag: float  # the coefficient of ln t in the front's position, in lengths: 1.5 if it is pulled
    decay: float
    work: float
    duration: float


def simulated_speed(model: Model, direction: str = "right", field: str | None = None) -> WaveSpeed:
    sign_of(direction)
    system = model._system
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
    growing = [block for block in mean.blocks if grows(block.response)]
    if not growing:
        doubt_default_rest(uniform)
    rivals = [block.fields[-1] for block in growing] if field is None and len(growing) > 1 else [field]
    results = [_Front(system, mean, direction, rival).speed() for rival in rivals]
    fastest = max(results, key=lambda result: -math.inf if result.kind == "none" else result.speed)
    return replace(fastest, linear=max(result.linear for result in results))


class _Front:
    def __init__(self, system: System, mean: Linearisation, direction: str, field: str | None) -> None:
        self.system, self.mean, self.direction = system, mean, direction
        self.scale: Scales = scales(system, direction, field)
        # A field that is fed may drive out its source, so it has to mark its own front.
        self.lead = field if field and self.scale.linear.fed else self.scale.lead
        self.linear = math.nan if varies(system.rates) else self.scale.linear.speed
        self.patches, seasons = periods(system)
        pace = self.scale.length / self.scale.time or 1.0
        self.periods = seasons + [patch / pace for patch in self.patches]
        growing = [block for block in mean.blocks if grows(block.response)]
        self.shifted = [name for block in growing if not block.absent for name in block.fields]

    def speed(self) -> WaveSpeed:
        scale = self.scale
        if not scale.ignites:
            return _NOTHING
        if scale.linear.kind == "accelerating":
            return WaveSpeed(math.inf, 0.0, 0.0, self.linear, "accelerating")
        if not moves(self.system):
            return replace(_NOTHING, linear=self.linear)
        if not scale.length:
            known = np.isfinite(self.linear)  # nothing spreads, so at most the invader is carried along
            return (
                WaveSpeed(self.linear, scale.linear.error, math.inf, self.linear, "pulled")
                if known
                else _NOTHING
            )
        readings = self._refine()
        last = readings[-1]
        if (change := last_intervention(self.system)) > last.duration / 2:
            warn(
                f"The equations change at t = {change:.6g}, but the run ended at t = {last.duration:.3g}. "
                "For the speed after that change, give the model its final values."
            )
        if np.isnan(last.speed):
            return replace(_NOTHING, linear=self.linear)
        speed, grid_error = _limit(readings)
        error = last.error + grid_error
        if error > 2 * _PROMISED * self._size(speed):
            warn(f"The simulated speed is known only to {error:.1g}: the front is unsteady, or too sharp.")
        kind = self._kind(speed, error, last.lag)
        decay = scale.linear.decay if kind == "pulled" and np.isfinite(self.linear) else last.decay
        return WaveSpeed(float(speed), float(error), float(decay), self.linear, kind)

    def _size(self, speed: float) -> float:
        """What errors are relative to. A front that nearly stands still cannot be its own measure."""
        return max(abs(speed), 0.03 * self.scale.length / self.scale.time)

    def _refine(self) -> list[_Reading]:
        """Settled readings, each on cells half as wide as the last."""
        scale = self.scale
        first = duration = max(100 * scale.time, 12 * max(self.periods, default=0.0))
        dx, rtol = cell_width(self.system, scale, 4), 4e-6
        readings: list[_Reading] = []
        while True:
            reading = self._run(dx, duration, rtol)
            if np.isnan(reading.speed):
                return [reading]
            goal = _TOLERANCE * self._size(reading.speed)
            room = _BUDGET / reading.work
            if reading.error > goal and duration < 64 * first and room > (3 if readings else 12):
                duration *= 2
                continue
            readings.append(reading)
            goal *= 2 if room < 20 else 1  # a costly refinement must be worth more
            spent = room < 4 or len(readings) > 7
            if len(readings) > 1 and (spent or _limit(readings)[1] < goal + reading.error):
                return readings
            dx, rtol = dx / 2, rtol / 4

    def _run(self, dx: float, duration: float, rtol: float) -> _Reading:
        system, scale, sign = self.system, self.scale, sign_of(self.direction)
        # The tail that steers a pulled front spreads like the square root of time.
        width = max(
            100 * scale.length,
            7 * math.sqrt(scale.linear.diffusivity * duration),
            10 * max(self.patches, default=0),
        )
        behind, follow = 0.19 * width, None if scale.linear.fed else self.lead
        if follow is None:  # the source's own front falls behind, and a window would lose it
            width += 2 * abs(scale.top_speed) * duration
        cells = [math.ceil(behind / dx), math.ceil((width - behind) / dx)][::sign]
        moving = in_departures(system, self.shifted) if self.shifted else system
        rest = np.array([[moving.uniform_rest[name]] for name in system.fields])
        step = np.array([[scale.behind[name] - system.uniform_rest[name]] for name in system.fields])
        ends = ("extend", dict(moving.uniform_rest))[::sign]
        grid = Grid(-cells[0] * dx, cells[1] * dx, n=sum(cells), boundary=ends)
        state = rest + step * (sign * grid.x < 0)
        history = rest + 0 * state if scale.abrupt else None
        settings = Settings(rtol=rtol, follow=follow)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # refinement is the judge of this grid
            engine = Engine.start(moving, grid, state, history, settings, duration=duration)

        lead, height = system.fields.index(self.lead), scale.amplitude[self.lead]
        t = duration * np.linspace(
            0.1, 1, int(np.clip(24 * duration / min(self.periods, default=np.inf), 400, 8000))
        )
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
            if peaks[k] > 1e12 * max(scale.amplitude.values()):
                raise ConvergenceError(
                    f'{self.lead} grows without limit, so it forms no front. Use method="linear".'
                )
            x[k] = sign * engine.offset + dx * _cells_invaded(profile, min(0.02 * height, 0.2 * peaks[k]))
        late, work = t > duration / 2, engine.steps * state.size
        if peaks[t > 0.7 * duration].max() < 1e-6 * height:
            return _Reading(math.nan, math.nan, math.nan, math.nan, work, duration)
        tail = tail_on_grid(scale, sign, dx)
        speed, error = fit_track(system, t, x, tail)
        error += self._size(speed) * step_error(scale, speed, {"rtol": rtol})
        lag = np.polyfit(np.log(t[late]), speed * t[late] - x[late], 1)[0]
        if tail is not None:
            error += cut_tail_error(tail, 0.8 * width, duration)
            if abs(speed - tail.speed) < error:  # the stencils' effect on a pulled front is known exactly
                speed -= tail.speed - scale.linear.speed
        return _Reading(speed, error, lag / scale.length, _decay(profile, dx), work, duration)

    def _kind(self, speed: float, error: float, lag: float) -> str:
        if not self.scale.grows:
            return "bistable" if is_stable(self.mean.system, self.mean.state) else "pushed"
        if np.isfinite(self.linear):
            return "pushed" if speed - self.linear > error else "pulled"
        return "pulled" if lag > 0.5 else "pushed"


def _cells_invaded(profile: np.ndarray, level: float) -> float:
    """How many cells lie behind the front. Unlike a crossing, this never jumps from patch to patch."""
    envelope = np.maximum.accumulate(profile[::-1])
    return float(np.tanh((np.minimum(envelope, 10 * level) / level) ** 2).sum()) if level else 0.0


def _limit(readings: list[_Reading]) -> tuple[float, float]:
    """The speed on cells of no width, and its error."""
    speeds = np.array([reading.speed for reading in readings])
    changes, noise = np.diff(speeds), readings[-1].error
    plain = speeds[-1], 1.2 * abs(changes[-1])
    if len(changes) < 2 or abs(changes[-1]) < noise:
        return plain
    ratios = changes[:-1] / changes[1:]
    if 3.3 < ratios[-1] < 4.8:  # second order, as the stencils are
        return speeds[-1] + changes[-1] / 3, abs(changes[-1]) * (abs(ratios[-1] - 4) / 3 + 0.1) + noise
    if len(ratios) > 1 and (ratios[-2:] > 1.5).all():  # a lower order, as at a step or a sharp edge
        rests = changes[-2:] / (ratios[-2:] - 1)
        before, last = speeds[-2:] + rests
        return last, 2 * abs(last - before) + 0.2 * abs(rests[-1]) + noise
    return plain if abs(ratios[-1]) > 2 else (speeds[-1], 2 * abs(changes[-2:]).sum())


def _decay(profile: np.ndarray, dx: float) -> float:
    """The rate at which the leading tail falls from 1e-4 of its height to 1e-8."""
    start, end = (np.flatnonzero(profile > share * profile.max())[-1] for share in (1e-4, 1e-8))
    return math.log(profile[start] / profile[end]) / ((end - start) * dx) if end > start else math.inf
