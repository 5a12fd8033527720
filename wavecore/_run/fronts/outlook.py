"""What lies in store for a front, beyond the end of its run, that no fit to its track can show.

Positions here rise in the direction of travel, which is `sign` along x.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wavecore._analysis.growth import growth
from wavecore._analysis.habitat import coefficients, periods, stand_ins
from wavecore._analysis.limits import settled, varies
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.scales import Scales, scales
from wavecore._analysis.speed import critical_tail, envelope
from wavecore._engine.trial import run_trial
from wavecore._errors import ConvergenceError, ModelError
from wavecore._graph import derive, graph
from wavecore._graph.graph import Node, T, X, Y
from wavecore._graph.tables import is_of_steps
from wavecore._model.system import System

FEWEST_CYCLES = 2  # seasons or patches, for a track to show its mean speed through them
_HORIZON = 1e3  # a coefficient's limit is read after this many times the run's duration
_STILL = 1e-3  # a coefficient that changes by less than this share, late in the run, is constant
_MOST_STEPS = 1000  # in following the hosts alone; those that settle need a few hundred
_SETTLES = 0.5  # a speed is fitted to the track from this share of its duration on
_MARGIN = 1.2  # on a change of speed, which is only estimated
_TRIAL_TIMES, _TRIAL_WINDOW, _TRIAL_CELLS, _TRIAL_WORK = 25, (12, 48), 4, 1e7  # a rough speed is enough
_SHORTEST_TAIL = 64  # cells, so that an eighth of it still has a slope
_FATTENS = 5e-3  # the least share by which a fat tail's decay falls, each time the distance doubles
_PLATEAU = (-4.0, -3.0)  # powers of ten of a front's height, at which its tail grows as if it had no cut-off


class Doubt(NamedTuple):
    """How far the limit may lie from the measured speed, and the cause and the cure."""

    gap: float
    words: str


def speed_from_start(scale: Scales, sign: int, dx: float, departure: np.ndarray, floor: float) -> float:
    """The least speed that the far tail of an invader's start forces, or 0. It is known above `floor`."""
    if not scale.grows or not departure.any():
        return 0.0
    tail = departure[np.flatnonzero(departure >= departure.max() / 2)[-1] :]
    falls = (np.diff(tail) < 0) & (tail[1:] > floor)
    count = len(falls) if falls.all() else int(falls.argmin())
    if count < _SHORTEST_TAIL:
        return 0.0
    # The last tenth may feel a wall.
    cells = (0.9 * count / np.array([8, 4, 2, 1])).astype(int)
    decays = np.log(tail[cells - 1] / tail[cells + 1]) / (2 * dx)
    drops = -np.diff(np.log(decays))
    # The decay of exp(-x^p) falls by one factor at each doubling. One that has a limit falls half as much.
    if (drops > _FATTENS).all() and (abs(np.log(drops[1:] / drops[:-1])) < 0.3).all():
        return math.inf
    if abs(drops[-1]) > 10 * _FATTENS or not decays[-1] < scale.linear.decay:
        return 0.0
    return float(envelope(scale.linear.response, -sign * decays[-1:])[0] / decays[-1])


def cut_off_error(scale: Scales, sign: int, duration: float) -> float:
    """The speed that a front has yet to lose, if its invader cannot grow below some tiny density.

    The loss is that of Brunet and Derrida (1997). It sets in as news of the cut diffuses along the tail.
    """
    system = scale.linear.response.system
    rest, own = system.rest_state(), [system.fields.index(name) for name in scale.linear.block]
    step = np.array([scale.behind[name] for name in system.fields]) - rest

    def block_at(power: float) -> Any:
        return Linearisation(system, system.named(rest + 10**power * step)).response.part(own, own)

    def rate(block: Any) -> float:
        return float(growth(block, 0.0)) if np.isfinite(block.slopes).all() else math.nan

    free = block_at(_PLATEAU[0])
    full, at_rest = rate(free), rate(scale.linear.response)
    if not (full > 0 and at_rest < 0.8 * full and abs(rate(block_at(_PLATEAU[1])) / full - 1) < 0.2):
        return 0.0
    low, high = -300.0, _PLATEAU[0]
    while high - low > 0.1:
        middle = (low + high) / 2
        low, high = (low, middle) if rate(block_at(middle)) > (full + at_rest) / 2 else (middle, high)
    tail = critical_tail(free, sign)
    if not tail.diffusivity > 0:
        return 0.0
    relaxation = tail.diffusivity * (np.pi * tail.decay / (high * math.log(10))) ** 2
    return 1.5 * relaxation / tail.decay * min(1.0, 3 * math.exp(-relaxation * duration))


def unseen_cycle(system: System, sign: int, t: np.ndarray, x: np.ndarray, speed: float) -> Doubt | None:
    """If the track is too short for its seasons or patches, the limit may be the speed of any part of one."""
    direction = "right" if sign > 0 else "left"
    patches, seasons = periods(replace(system, rates=tuple(settled(system, system.rates, direction))))
    season, patch = max(seasons, default=0.0), max(patches, default=0.0)
    if t[-1] - t[0] < FEWEST_CYCLES * season:
        words = f"The front was followed through under {FEWEST_CYCLES} seasons of {season:.4g}"
        cure = f"Run to t = {3 * season:.4g} or beyond"
    elif np.ptp(x) < FEWEST_CYCLES * patch and abs(speed) * t[-1] > np.ptp(x) / 4:  # or else it is pinned
        words = f"The front crossed under {FEWEST_CYCLES} of the habitat's periods of {patch:.4g}"
        cure = "Let it cross five or more"
    else:
        return None
    ahead = replace(system, rates=tuple(settled(system, system.rates, direction)))
    speeds = np.array([_rough_speed(each, sign) for each in stand_ins(ahead, direction)])
    gap = math.nan if system.events else np.minimum(np.ptp(speeds), abs(speeds - speed).max())
    return Doubt(float(gap), f"{words}, so its speed in the long run may differ. {cure}")


def unfinished_change(system: System, sign: int, t: np.ndarray, x: np.ndarray, speed: float) -> Doubt | None:
    """If a coefficient at the front is still drifting one way, how much that will yet change the speed."""
    cycles = {
        each: each
        for each in graph.walk(system.rates)
        if each.op in ("mod", "floor", *graph.WAVES) and varies([each]) and not is_of_steps(each)
    }
    steady = graph.substitute(system.rates, dict.fromkeys(cycles, graph.const(0.37)))
    if not (varying := coefficients(steady)):
        return None
    late = t[0] + (t[-1] - t[0]) * np.linspace(0.75, 1, 9)
    times = np.append(late, _HORIZON * t[-1])
    places = sign * np.append(np.interp(late, t, x), x[-1] + speed * (times[-1] - t[-1]))
    with np.errstate(all="ignore"):
        values = [each + 0 * times for each in system.evaluate(varying, {X: places, Y: 0.0, T: times})]
    if not any(map(_is_drifting, values)):
        return None

    def speed_at(k: int) -> float:
        held: dict[Node, Node] = {X: graph.const(places[k]), Y: graph.ZERO, T: graph.const(times[k])}
        return _rough_speed(replace(system, rates=tuple(graph.substitute(system.rates, held | cycles))), sign)

    gap = _MARGIN * abs(speed_at(-1) - speed_at(0)) if np.isfinite(values).all() else math.inf
    return Doubt(
        gap,
        "A coefficient is still changing at the front when the run ends, so its speed in the long run will "
        "differ. Run until the coefficient has settled",
    )


def late_event(system: System, sign: int, t: np.ndarray, x: np.ndarray, speed: float) -> Doubt | None:
    """If an event that repeats for ever began late in the track, or after it, how much that matters."""
    late = [
        each for each in system.events if each.times.starts_late and each.times.span[0] > _SETTLES * t[-1]
    ]
    if not late:
        return None
    before = replace(system, events=tuple(each for each in system.events if each not in late))
    now, limit = (_rough_speed(each, sign) for each in (before, system))
    first = late[0].times.span[0]
    return Doubt(
        _MARGIN * abs(limit - now),
        f"events[{late[0].number}] begins at t = {first:.4g}, too late for the front's track to show its "
        f"effect, so the speed in the long run will differ. Follow the front to t = {3 * first:.4g}",
    )


def retreat(t: np.ndarray, radius: np.ndarray) -> float:
    """The latest speed of a circle that has shrunk all through the second half of its run, or else 0."""
    speeds = np.diff(np.interp(np.linspace(0.5, 1, 5) * t[-1], t, radius)) / (t[-1] / 8)
    return float(speeds[-1]) if (speeds < 0).all() else 0.0


def changing_hosts(system: System, scale: Scales, sign: int, ahead: np.ndarray, end: float) -> Doubt | None:
    """If the hosts ahead of the front are not what they will be, how much that will yet change the speed.

    `ahead` holds the start of each field, from the front's last place onwards.
    """
    rest = system.rest_state()[:, None]
    sizes = np.array([[scale.amplitude[name]] for name in system.fields])
    # A field that is absent at the far end is some invader, and has no part in the ground.
    is_host = (abs(ahead[:, -1:]) > _STILL * sizes) & [
        [name not in scale.linear.block] for name in system.fields
    ]
    ahead = np.where(is_host, ahead, rest)
    if varies(system.rates) or system.events or (ahead == rest).all():
        return None
    now, limit = _without_outbreak(system, ahead[:, -1], (end, _HORIZON * end))
    if not np.allclose(now, limit, _STILL, 0):
        gap = _MARGIN * abs(_speed_among(system, limit, sign) - _speed_among(system, now, sign))
        words = (
            "The hosts ahead of the front are still changing when the run ends, so its speed in the long run"
        )
        return Doubt(gap, f"{words} will differ. Run until they have settled")
    steps = np.diff(ahead)
    if not steps.size or not ((steps > 0).all(axis=1) | (steps < 0).all(axis=1)).any():
        return None
    near, far = (
        _speed_among(system, _without_outbreak(system, ahead[:, k], (end,))[0], sign) for k in (4, -1)
    )
    if not abs(far - near) > _STILL * abs(near):
        return None
    words = "The hosts keep changing from the front to the end of the grid, so its speed in the long run"
    return Doubt(math.nan, f"{words} will differ. Let it reach ground that is even")


def _without_outbreak(system: System, start: np.ndarray, times: tuple[float, ...]) -> np.ndarray:
    """A uniform state at these times. If it cannot be followed so far, as in a cycle, the start stands in."""
    from scipy.integrate import LSODA

    rates, fields = derive.uniform(system.rates), list(map(graph.field, system.fields))

    def slope(_: float, state: np.ndarray) -> list[Any]:
        return system.evaluate(rates, dict(zip(fields, state, strict=True)))

    if system.generations:
        path = [start]
        while len(path) <= min(times[-1], _MOST_STEPS):
            path.append(np.array(slope(0.0, path[-1])))
        reached = np.array([path[min(int(t), len(path) - 1)] for t in times])
        # Hosts that cycle or overflow have no limit to tell of.
        settles = np.isfinite(reached).all() and np.allclose(path[-1], path[-2], _STILL, 0)
        return reached if settles else np.array([start] * len(times))
    solver = LSODA(slope, 0.0, start, times[-1], rtol=1e-5, atol=1e-9 * abs(start).max())
    states: list[np.ndarray] = []
    for _ in range(_MOST_STEPS):
        if solver.step() or not np.isfinite(solver.y).all():
            break
        states += [solver.dense_output()(t) for t in times[len(states) :] if t <= solver.t]
        if len(states) == len(times):
            return np.array(states)
    return np.array([start] * len(times))


def _speed_among(system: System, hosts: np.ndarray, sign: int) -> float:
    """The speed if the hosts were held in this state, wherever there is no outbreak."""
    held = dict(zip(map(graph.field, system.fields), hosts, strict=True))
    drifts = system.evaluate(derive.uniform(system.changes), held)
    rates = tuple(
        derive.minus(rate, graph.const(drift)) for rate, drift in zip(system.rates, drifts, strict=True)
    )
    rest = dict(zip(system.fields, map(graph.const, hosts), strict=True))
    return _rough_speed(replace(system, rates=rates, rest=rest), sign)


def _is_drifting(values: np.ndarray) -> bool:
    """`values` are those late in the run, and then the limit."""
    steps, change = np.diff(values[:-1]), abs(values[-2] - values[0])
    one_way = (steps > 0).all() or (steps < 0).all()
    remaining = abs(values[-1] - values[-2])
    return bool(one_way and change > _STILL * np.fmin(abs(values[-2]), remaining))


def _rough_speed(system: System, sign: int) -> float:
    """The speed in a uniform habitat: 0 if nothing invades, and NaN if it cannot be told."""
    with suppress(ConvergenceError, ModelError, np.linalg.LinAlgError):
        scale = scales(system, "right" if sign > 0 else "left")
        if not scale.ignites or not scale.length:
            return 0.0
        if scale.grows and scale.top_speed <= scale.linear.speed + 0.01 * scale.length / scale.time:
            return scale.linear.speed
        dx, duration = scale.length / _TRIAL_CELLS, _TRIAL_TIMES * scale.time
        uniform = scale.linear.response.system
        return run_trial(
            uniform, scale, scale.lead, sign, dx, duration, lengths=_TRIAL_WINDOW, most_work=_TRIAL_WORK
        ).speed
    return math.nan
