"""The speed that a tracked front is tending to, with all that may make it wrong."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavecore._analysis.habitat import landmarks, last_intervention, periods
from wavecore._analysis.lattice import is_lattice_of
from wavecore._analysis.limits import sign_of, varies
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.scales import Scales, scales
from wavecore._analysis.speed import Tail, critical_tail
from wavecore._analysis.varying.seasons import seasonal_tail
from wavecore._engine.advice import cut_wake_error
from wavecore._engine.generations import life_cycle
from wavecore._engine.trial import run_trial
from wavecore._errors import ConvergenceError, ModelError, warn
from wavecore._graph import operators
from wavecore._grid import Domain
from wavecore._model import integrals
from wavecore._model.system import System
from wavecore._plan.equations import split
from wavecore._plan.schemes import SCHEMES
from wavecore._public import public
from wavecore._run.fronts import outlook
from wavecore._run.fronts.doubts import late_change
from wavecore._run.fronts.edges import beyond_edges
from wavecore._run.fronts.laws import fit_track
from wavecore._run.track import FrontInFrames, leaps
from wavecore._space.discrete import GridSymbols
from wavecore._space.transport import normalised

UNDERFLOW = 690.0  # a tail is cut where it has fallen by this many factors of e
_MOST_LEAPS = 2  # a track that leaps more often is one front that moves by leaps
_NOTABLE = 0.05  # a limit that may differ from the measured speed by this share of it draws a warning
# The short runs that measure the grid's error.
_TRIAL_TIMES, _TRIAL_WINDOW = 25, (12, 48)  # in the model's own scales: enough for a front to form
_TRIAL_CELLS, _TRIAL_GRIDS = 6, 5  # the most cells to a length on the first grid, and the most grids
_TRIAL_WORK = 4e7  # steps times nodes times fields: about a second
_TRIAL_NOISE = 1e-4  # the relative error that their time steps leave in the speed
_SPLIT_STEP_ERROR = 0.005  # the most in a speed, if the core splits fixed steps to follow growth and errors


@public
@dataclass(frozen=True)
class Speed:
    """The speed of a front, as `Solution.speed` measured it. `float(result)` is its `speed`.

    Attributes:
        speed: Positive when the invader advances, and infinite if the front accelerates without limit.
        error: A bound on the error of `speed`, and infinite when `speed` is.

    Examples:
        >>> run = wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 150, dx=0.25), {"u": "x < 5"}, 50)
        >>> measured = run.speed("u")
        >>> abs(measured.speed - 2) < measured.error < 0.1
        True
    """

    speed: float
    error: float

    def __float__(self) -> float:
        return self.speed


def fit_speed(
    system: System,
    t: np.ndarray,
    x: np.ndarray,
    direction: str,
    grid: Domain | None = None,
    settings: Mapping[str, Any] | None = None,
    field: str | None = None,
    *,
    room: np.ndarray | None = None,
    frames: FrontInFrames | None = None,
    on_sites: bool = False,
) -> Speed:
    """With the run's `grid` and `settings`, the error also counts its cells, its steps and its window.

    `room` is the open ground ahead of each position, where no wall bounds it. `on_sites` says that `grid`
    only samples a run on a lattice's own sites, so that its cells add no error.
    """
    sign, settings = sign_of(direction), settings or {}
    scale = scales(system, direction, field if field in system.fields else None)
    window = grid is not None and settings.get("follow")
    t, x = np.asarray(t, float), sign * np.asarray(x, float)
    if grid is not None and not window and not grid._is_periodic:
        room = sign * grid._extent[sign > 0] - x
    before_gaps = t[:-1][np.isnan(x[1:])]
    t, x = _last_front(*_free_part(t, x, room, scale.length, life_cycle(system)), scale.length)
    if len(t) < 2:
        raise ModelError(
            f"The run has no front on the {direction} to measure. Start the invader in one part of the grid, "
            "with room to spread, or ask for the other direction."
        )
    forced = any(velocity for _, velocity in landmarks(system))
    from_start = 0.0
    if frames and grid is not None and not window and not forced:
        for departure, floor in frames.departures(scale.linear.block, 0.0):
            from_start = max(from_start, outlook.speed_from_start(scale, sign, grid.dx, departure, floor))
        # A tail in the history, or in a reservoir, shows in the invader only later.
        for departure, floor in frames.departures(scale.linear.block, t[-1]):
            tail_ahead = departure[sign * grid.x[::sign] > x[-1]]
            # Beyond another outbreak, what falls off is that one's wake.
            if not grid._is_periodic and tail_ahead.size and tail_ahead[0] > tail_ahead.max() / 2:
                later = outlook.speed_from_start(scale, sign, grid.dx, tail_ahead, floor)
                from_start = max(from_start, later) if later < math.inf else from_start
    fat_tailed = from_start == math.inf or (scale.linear.kind == "accelerating" and not forced)
    if fat_tailed or _accelerates(t, x, scale):
        return Speed(math.inf, math.inf)
    euler_step = (settings.get("dt") or 0.0) if settings.get("method") == "euler" else 0.0
    tail = tail_on_grid(scale, sign, grid.dx if grid and not on_sites else 0.0, euler_step)
    if grid is None or grid._is_straight:
        speed, error = fit_track(system, t, x, tail)
    else:
        speed, error = _fit_circle(system, grid, scale, t, x, tail)
    if np.isnan(error):
        error = abs(speed) + 2 * abs(scale.top_speed)
    if not scale.ignites and not forced:  # a bump that merely spreads follows none of these laws
        error += scale.length / math.sqrt(scale.time * t[-1])
    pulled = tail is not None and abs(speed - tail.speed) < error + 0.02 * abs(tail.speed)
    if pulled and tail is not None:
        error += cut_tail_error(tail, 0.8 * grid.n * grid.dx if grid and window else math.inf, t[-1])
    if grid is not None and not (on_sites or is_lattice_of(system, [grid.dx])):
        from_cells = _grid_error(system, scale, grid.dx, sign, pulled)
        # The model's own length is a guess, and the front of two rivals can be several times as steep.
        if frames and not pulled and (length := frames.length(scale, t[-1], sign * x[-1])) < scale.length / 2:
            from_cells += abs(speed) * (grid.dx / length) ** _order(system) / 24
        if not pulled and not forced and scale.ignites and scale.length:
            from_cells = max(from_cells, _measured_grid_error(scale, grid.dx, sign))
        error += from_cells
    if grid is not None and window and not pulled:
        error += abs(speed) * cut_wake_error(scale, grid.n * grid.dx)
    error += abs(speed) * step_error(scale, speed, settings)
    # A front that invades an unstable, uniform rest ends no slower than its tail, so a slower one is young.
    least = scale.linear.speed if tail is None else tail.speed
    repeats = any(periods(system)) and not landmarks(system) and not last_intervention(system)
    unchanging = repeats or not varies(system.rates)
    unchanging &= not system.events and not integrals.found_in(system.rates)
    uniform = scale.grows and unchanging
    if uniform and speed + error < least and frames and frames.invades_rest(scale, t[-1], sign * x[-1]):
        if not repeats:
            error += max(least, scale.linear.speed, scale.top_speed) - speed
        elif (seasonal := seasonal_tail(system, sign, scale.linear)) and speed + error < seasonal[0]:
            error += seasonal[0] - speed
    if grid and not grid._is_straight and sign > 0 and speed > error and (latest := outlook.retreat(t, x)):
        warn(
            f"The circle is shrinking, though a straight front would advance at {speed:.3g}. It is below the "
            "critical radius, so this is only its latest speed. Use a wider seed."
        )
        return Speed(latest, float(speed - latest + error))
    # No fit to the whole track tells where a front is heading once its speed has changed.
    # But one that is about to be lost races off, as all the ground ahead nears its level.
    # And one that retreats until nothing is left has not changed its speed, but has ended.
    ended = t[-1] in before_gaps or (
        speed < 0 and frames and frames.has_collapsed(scale, t[-1], sign * x[-1])
    )
    change = None if ended else late_change(t, x, scale.length)
    if change and abs(change[1] - speed) > error:
        when, latest = change
        warn(
            f"The front's speed changed from about {speed:.3g} to {latest:.3g} near t = {when:.3g}, too late "
            "in the run for a limit to be fitted, so this is only its latest speed. Run to "
            f"t = {3 * when:.3g} or beyond, or read the positions from front()."
        )
        return Speed(float(latest), float(abs(latest - speed) + error))
    doubts: list[outlook.Doubt | None] = []
    if not forced and not ended and scale.ignites:
        error += outlook.cut_off_error(scale, sign, t[-1])
        doubts = [
            find(system, sign, t, x, speed)
            for find in (outlook.unseen_cycle, outlook.unfinished_change, outlook.late_event)
        ]
        if from_start > max(speed + error, 0) and unchanging:
            words = (
                f"The start has a shallow tail further on, which will drive the front at {from_start:.3g}. "
                "Cut that tail off, or run for longer"
            )
            doubts.append(outlook.Doubt(from_start - speed, words))
    if not forced and not ended and frames and grid is not None and not grid._is_periodic:
        ahead = frames.first_state_ahead(sign * x[-1])
        doubts.append(outlook.changing_hosts(system, scale, sign, ahead[:, -1:] if window else ahead, t[-1]))
    if not ended and grid is not None and not grid._is_periodic:
        is_seeded = frames.is_seeded if frames else lambda _: False
        doubts += beyond_edges(
            system,
            scale.linear.block,
            sign,
            grid.dx,
            (speed, error),
            window=bool(window),
            is_seeded=is_seeded,
        )
    error = _with_doubts(speed, error, [each for each in doubts if each])
    return Speed(float(speed), float(error))


def _with_doubts(speed: float, error: float, doubts: Sequence[outlook.Doubt]) -> float:
    for gap, words in doubts:
        gap = abs(speed) if math.isnan(gap) else gap
        if gap > _NOTABLE * abs(speed):
            warn(f"{words}. The speed of {speed:.3g} is that of this run alone.")
        error += gap
    return error


def tail_on_grid(scale: Scales, sign: int, dx: float, euler_step: float = 0.0) -> Tail | None:
    """The slowest exponential tail of the discretised equations, if there is one."""
    if not 0 < scale.linear.decay < math.inf:
        return None
    found, system = scale.linear, scale.linear.response.system
    # The grid takes d_dx(d_dx(u)) as one derivative, so linearise the equations in the form that it steps.
    stepped = replace(system, rates=normalised(system.rates))
    linear = Linearisation(
        stepped, system.uniform_rest, mode=(-sign * found.decay, found.speed * found.decay)
    )
    own = [system.fields.index(name) for name in found.block]
    block = linear.response.part(own, own)
    tail = critical_tail(
        replace(block, symbol=GridSymbols(dx, found.decay)) if dx else block, sign, dx, euler_step
    )
    return tail if tail.diffusivity > 0 else None


def cut_tail_error(tail: Tail, room: float, duration: float) -> float:
    """The speed lost by ending the tail after `room` (Brunet and Derrida, 1997), once the front feels it."""
    room = min(room, UNDERFLOW / tail.decay)
    felt = 5 * np.exp(-(room**2) / (4 * tail.diffusivity * duration))
    return float(1.5 * np.pi**2 * tail.diffusivity / (tail.decay * room**2) * min(1.0, felt))


def _fit_circle(
    system: System, grid: Domain, scale: Scales, t: np.ndarray, x: np.ndarray, tail: Tail | None
) -> tuple[float, float]:
    """`fit_track` for a circle of radius |x|. It moves at c - D/x, so the integral of D/x is added back."""
    curvature = np.sign(x) / np.maximum(abs(x), scale.length or abs(x).max())
    turned = np.r_[0.0, np.cumsum(np.diff(t) * (curvature[1:] + curvature[:-1]) / 2)]
    diffusivities, others = split(system, grid)
    numbers = system.evaluate(diffusivities)
    # D is known for a pulled front, and where all fields just diffuse alike. Otherwise it is bracketed.
    guesses = [0.0, 2 * max(*numbers, scale.length**2 / scale.time)]
    if len(set(numbers)) == 1 and not any(rate.ops & operators.KINDS for rate in others):
        guesses = numbers[:1]
    elif tail is not None:
        speed, error = fit_track(system, t, x + tail.speed / (2 * tail.decay) * turned, tail)
        guesses = [tail.speed / (2 * tail.decay)] if abs(speed - tail.speed) < error else guesses
    speeds, errors = np.transpose([fit_track(system, t, x + each * turned, tail) for each in guesses])
    second_order = guesses[-1] * scale.length * curvature[len(t) // 2] ** 2 / 2
    return speeds.mean(), errors.max() + np.ptp(speeds) / 2 + second_order


def _free_part(
    t: np.ndarray, x: np.ndarray, room: np.ndarray | None, length: float, pause: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The track until the front first comes near the wall, or is lost for good: for over `pause` steps."""
    known = np.isfinite(x) & (np.diff(t, prepend=-np.inf) > 0)
    if not known.any():
        return t[:0], x[:0]
    first = int(known.argmax())
    if room is not None:
        near = known & (room < min(10 * length, 0.2 * np.fmax.reduce(room[known])))
        away = np.maximum.accumulate(known & ~near)
        known &= away & ~np.maximum.accumulate(near & away)
    # After a long gap, it is the wake that crosses the level, so keep the longest unbroken part.
    kept = np.flatnonzero(known)
    gaps = np.flatnonzero((np.diff(kept) > 1 + pause) & (np.diff(t[kept]) > 0.05 * (t[-1] - t[first])))
    kept = max(np.split(kept, gaps + 1), key=len)
    return t[kept], x[kept]


def _last_front(t: np.ndarray, x: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The track since it last leapt to a front further on. Leaps that recur are the front's own gait."""
    found = leaps(t, x, 3 * length)
    if not 0 < len(found) <= _MOST_LEAPS or (x[found + 1] < x[found]).any() or found[-1] + 2 >= len(t):
        return t, x
    return t[found[-1] + 1 :], x[found[-1] + 1 :]


def _accelerates(t: np.ndarray, x: np.ndarray, scale: Scales) -> bool:
    """Whether the front keeps speeding up, far past the model's speeds, as a fat initial tail makes it."""
    speeds = np.diff(np.interp(np.linspace(t[0], t[-1], 7)[2:], t, x)) / ((t[-1] - t[0]) / 6)
    gains = np.diff(speeds)
    fast = scale.grows and speeds[-1] > 2 * abs(scale.top_speed) and t[-1] > 5 * scale.time
    return bool(fast and (gains > 0.05 * abs(speeds[1:])).all() and (np.diff(gains) > -0.3 * gains[1:]).all())


def _grid_error(system: System, scale: Scales, dx: float, sign: int, pulled: bool) -> float:
    if pulled and (tail := tail_on_grid(scale, sign, dx)):
        return 1.2 * abs(tail.speed - scale.linear.speed) + 1e-6 * abs(tail.speed)
    if not scale.length:
        return 0.0
    return (dx / scale.length) ** _order(system) / 12 * scale.length / scale.time


def _measured_grid_error(scale: Scales, dx: float, sign: int) -> float:
    """The error of the cells, from short runs on ever finer ones; 0 if it is no more than a smooth front's.

    A threshold, a steep reaction or a sharp edge gives a front structure that is far finer than its length,
    and lowers the order of the error. Runs on a fine grid are costly, so coarser ones stand in for it.
    """
    system, duration = scale.linear.response.system, _TRIAL_TIMES * scale.time
    widest = max(dx, scale.length / _TRIAL_CELLS)
    expected = _grid_error(system, scale, widest, sign, pulled=False)
    speeds: list[float] = []
    with suppress(ConvergenceError):
        for width in widest / 2.0 ** np.arange(_TRIAL_GRIDS):
            speed = run_trial(
                system, scale, scale.lead, sign, width, duration, lengths=_TRIAL_WINDOW, most_work=_TRIAL_WORK
            ).speed
            if math.isnan(speed):
                break
            speeds.append(speed)
            if len(speeds) > 1 and abs(speed) * duration > width:  # a finer grid may set a pinned front free
                last, whole = abs(speed - speeds[-2]), abs(speed - speeds[0])
                if 2 * whole < expected + _TRIAL_NOISE * abs(speed):
                    return 0.0
                if 2 * last < whole:
                    break
    if len(speeds) < 2:
        return 0.0
    changes = abs(np.diff(speeds)) + 1e-300
    order = np.clip(0.9 * np.log2(changes[-2:][0] / changes[-1]), 1, 2)
    # At first order or better, what is left is no more than the last change.
    return float((abs(speeds[-1] - speeds[0]) + 1.2 * changes[-1]) * (dx / widest) ** order)


def _order(system: System) -> int:
    return 2 if any(rate.ops & operators.DERIVATIVES for rate in system.rates) else 4


def step_error(scale: Scales, speed: float, settings: Mapping[str, Any]) -> float:
    """The relative error from time steps. Euler's counts as 0: users choose it to reproduce a paper."""
    if scale.linear.response.system.generations:
        return 0.0
    if not settings.get("dt"):
        return 60 * settings.get("rtol", 0.0)
    if (order := SCHEMES[settings["method"]].order) == 1:
        return 0.0
    step = settings["dt"] * max(1 / scale.time, abs(speed) / (scale.length or np.inf))
    error = 3 * step**order / math.factorial(order + 1)
    return min(error, _SPLIT_STEP_ERROR) if SCHEMES[settings["method"]].splits_steps else error
