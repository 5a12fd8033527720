"""The linear spreading speed: the least of g(decay)/decay, for the block that invades."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wavecore._analysis import multipliers
from wavecore._analysis.growth import abscissa, cooperative, growth, neutral_rate, outgrows
from wavecore._analysis.limits import far_ahead, sign_of
from wavecore._analysis.linearise import Block, Linearisation, at_rest, check_rest, doubt_default_rest
from wavecore._analysis.response import Response, radius
from wavecore._errors import ModelError, warn
from wavecore._model.events.event import refuse_events
from wavecore._model.integrals import held_at_rest
from wavecore._model.system import System
from wavecore._suggest import hint

_DECAYS = 2.0 ** np.arange(-52, 53)  # wide enough for any unit of length
_NODES = chebyshev.chebpts2(17)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, 16))
_CUT_WARNED = 1e-4  # the relative error of a kernel's mgf that draws a warning, as that of a shot does
_SIMULATE = 'wave_speed(model, method="simulation") measures the speed instead.'


class Tail(NamedTuple):
    """The slowest exponential tail."""

    speed: float
    error: float
    decay: float
    diffusivity: float  # g''/2, at which disturbances of the tail diffuse as seen from the front


@dataclass(frozen=True)
class LinearSpeed:
    """`kind` is "linear", "none" or "accelerating". `decay` is infinite if the invader cannot spread."""

    speed: float
    error: float
    decay: float
    kind: str
    block: tuple[str, ...]  # the fields that invade; with a stable rest, those that would
    response: Response  # of that block
    diffusivity: float = 0.0
    fed: str = ""  # the warning to give if one growing block feeds another
    growing: tuple[tuple[str, ...], ...] = ()  # the fields of each block that grows


def linear_speed(
    system: System, direction: str = "right", field: str | None = None, *, feeds_known: bool = False
) -> LinearSpeed:
    """With `feeds_known`, the caller finds the speed at which one absent invader feeds another."""
    refuse_events(system.events, "The linear speed")
    result = invasion(system, direction, field)
    rest = result.response.system.uniform_rest
    if result.fed and not (feeds_known and not any(rest[name] for each in result.growing for name in each)):
        warn(result.fed)
    if result.kind == "linear" and np.isfinite(result.decay):
        s = sign_of(direction) * result.decay
        if any(kernel._cut_error(s) > _CUT_WARNED for kernel in result.response.jump_kernels):
            warn(
                f"The speed rests on the far tail of a Custom kernel, which was cut, so it is known only to "
                f"{result.error:.1g}. Give the kernel a finite support, or use a built-in one with that tail."
            )
    if result.kind == "none":
        doubt_default_rest(system, direction)
    return result


def invasion(system: System, direction: str = "right", field: str | None = None) -> LinearSpeed:
    """`linear_speed`, without its warning."""
    sign_of(direction)
    if isinstance(field, str) and field in system.totals:  # a sum has the front of its fastest member
        found = [_invasion(system, direction, member) for member in system.parts(field)]
        return max(found, key=lambda each: -np.inf if np.isnan(each.speed) else each.speed)
    check_field(system, field)
    return _invasion(system, direction, field)


@lru_cache(maxsize=8)  # a front's scales, its rivals and its result all start from it
def _invasion(system: System, direction: str, field: str | None) -> LinearSpeed:
    sign = sign_of(direction)
    ahead = far_ahead(held_at_rest(system), direction)
    check_rest(ahead, ahead.rest_state())
    linear = at_rest(ahead)
    result = _fastest(linear, sign, field)
    for _ in range(20):  # at a corner the slopes depend on the mode, and the mode on the slopes
        if not (linear.cornered and 0 < result.decay < np.inf):
            break
        linear = Linearisation(system, None, direction, (-sign * result.decay, result.speed * result.decay))
        before, result = result, _fastest(linear, sign, field)
        change = abs(result.speed - before.speed)
        if not change > result.error:
            return result
        result = replace(result, error=change)
    return result


def steepest_decay(system: System) -> float:
    """The steepest tail that a run must carry: the larger critical decay of the two directions, or 0."""
    decays = [0.0]
    for direction in ("right", "left"):
        with suppress(ModelError, np.linalg.LinAlgError):
            decays.append(invasion(system, direction).decay)
    return max(decay for decay in decays if np.isfinite(decay))


def tail_speed(system: System, decay: Any, direction: str = "right") -> Any:
    """The speed of a tail exp(-decay z). It is infinite if a kernel's tail falls more slowly than that."""
    try:
        decays = np.asarray(decay, float)
    except (TypeError, ValueError):
        decays = np.array(np.nan)
    if not (np.isfinite(decays) & (decays > 0)).all():
        raise ModelError(f"decay must be a positive number, the rate at which the tail falls, not {decay!r}.")
    block = invasion(system, direction).response
    speeds = envelope(block, -sign_of(direction) * decays.ravel()).reshape(decays.shape) / decays
    return speeds if speeds.ndim else float(speeds)


def critical_tail(block: Response, sign: int, dx: float = 0.0, dt: float = 0.0) -> Tail:
    """The slowest tail of a block.

    To get that of a discretisation, give a block with the grid's symbols, its `dx`, and any Euler step `dt`.
    """

    def rates(decays: np.ndarray) -> np.ndarray:
        exact = growth(block, -sign * decays) if dx else envelope(block, -sign * decays)
        with np.errstate(all="ignore"):
            return np.log1p(exact * dt) / dt if dt else exact

    tried = _decays(block, dx)
    if block.system.generations:
        # Bounded jumps may have no slowest tail, and a multiplier that overflows must not pass for one.
        limit = min((abs(each._mgf_range()[sign > 0]) for each in block.jump_kernels), default=np.inf)
        lost = ~np.isfinite(growth(block, -sign * tried)) & (tried < limit)
        tried = tried[: max(lost.argmax(), 2) if lost.any() else None]
    decay, speed, error = _minimise(lambda decays: rates(decays) / decays, tried)
    if decay == np.inf and block.system.generations:
        # The limit is extrapolated, and falls short of the longest jump if another is nearly as long.
        jumps = np.concatenate([[], *(sign * each._fixed_jumps()[0][:, 0] for each in block.jump_kernels)])
        speed = float(jumps[jumps <= speed + error].max(initial=speed))
    for step in decay * 1e-3 / 8.0 ** np.arange(8 if np.isfinite(decay) else 0):
        nearby = rates(decay + step * np.array([-1.0, 0.0, 1.0]))
        if np.isfinite(nearby).all():
            return Tail(speed, error, decay, max(float(nearby @ [1, -2, 1]) / (2 * step**2), 0.0))
    return Tail(speed, error, decay, 0.0)


def check_field(system: System, field: str | None) -> None:
    if field is not None and not (isinstance(field, str) and field in system.fields):
        raise ModelError(f"There is no field {field!r}. {hint(field, system.fields)}")


def envelope(block: Response, s: np.ndarray) -> np.ndarray:
    """The fastest growth rate of exp((s + i k) x) over all k. For a cooperative block that is at k = 0."""
    return growth(block, s) if block.lag else _with_ripples(block, s)


def _with_ripples(block: Response, s: np.ndarray) -> np.ndarray:
    """`envelope` by a search over k. With delays, only generations allow it, and it is slow."""
    smooth = growth(block, s)
    if not block.operators or cooperative(block):
        return smooth
    if block.system.generations and multipliers.has_derivatives(block):  # only the grid bounds its ripples
        return smooth
    numbers = np.broadcast_to(_wavenumbers(block), (len(s), 96))
    rows = np.arange(len(s))
    for _ in range(9):
        rates = growth(block, s[:, None] + 1j * numbers)
        best = rates.argmax(axis=1)
        if numbers.shape[1] == 96 and not (rates[rows, best] > smooth + 1e3 * neutral_rate(block)).any():
            return smooth
        low, high = (numbers[rows, np.clip(best + step, 0, numbers.shape[1] - 1)] for step in (-1, 1))
        numbers = np.linspace(low, high, 13, axis=1)
    return np.maximum(smooth, rates.max(axis=1))


def _wavenumbers(block: Response) -> np.ndarray:
    """Wavenumbers around the one at which movement starts to matter."""
    return np.concatenate([[0.0], np.geomspace(0.01, 300, 95) / (reach(block, block.rate) or 1.0)])


def reach(response: Response, rate: float) -> float:
    """The length over which spreading, apart from drift, acts as fast as `rate`; 0 if nothing spreads."""

    def first_enough(decays: np.ndarray) -> int | None:
        with np.errstate(all="ignore"):
            even = (response.symbols(decays, 0.0) + response.symbols(-decays, 0.0)) / 2
            sizes = np.where(np.isfinite(response.slopes), abs(response.slopes), 0.0)
            enough = abscissa(np.tensordot(abs(even - response.symbols(0.0, 0.0)), sizes, 1)) > rate
        return int(enough.argmax()) if enough.any() else None

    if response.system.generations and np.isfinite(own := growth(response, 0.0)):
        rate *= max(1.0, float(np.exp(own)))  # the slopes are multipliers, and the rate is of their logarithm
    decays = _decays(response)
    coarse = first_enough(decays)
    if not coarse:  # nothing spreads, or a tail is fat
        return max((kernel._width() for kernel in response.jump_kernels), default=0.0)
    finer = decays[coarse] * 2.0 ** np.linspace(-1, 0, 17)
    return float(1 / finer[first_enough(finer) or -1])


def _decays(response: Response, dx: float = 0.0) -> np.ndarray:
    narrowest = min((kernel._width() for kernel in response.jump_kernels), default=0.0)
    return _DECAYS[_DECAYS * max(narrowest, 100 * dx) < 1e4]


def grows(block: Response) -> bool:
    if len(block.chains) == block.slopes.size == 1 and not block.system.generations and not block.lag:
        return not block.slopes.item() <= neutral_rate(block)  # as most are: one field, and no operator
    if outgrows(block, neutral_rate(block)):
        return True
    known = np.isfinite(block.slopes).all() and (not block.lag or _has_short_lags(block))
    return bool(known and _with_ripples(block, np.zeros(1))[0] > 1e3 * neutral_rate(block))


def _fastest(linear: Linearisation, sign: int, field: str | None) -> LinearSpeed:
    blocks = linear.blocks
    if field is not None:
        target = next(block for block in blocks if field in block.fields)
        blocks = [block for block in blocks if block is target or linear.feeds(block, target)]
    growing = [block for block in blocks if grows(block.response)]
    if not growing:
        block = _likeliest(linear, blocks)
        return LinearSpeed(np.nan, np.nan, np.nan, "none", block.fields, block.response)
    result = max((_block_speed(block, sign) for block in growing), key=lambda each: each.speed)
    result = replace(result, growing=tuple(block.fields for block in growing))
    for pair in product(growing, growing):
        if linear.feeds(*pair):
            names = " feeds ".join(", ".join(block.fields) for block in pair)
            message = f"{names}, and both grow. Together they may outrun the linear speed. {_SIMULATE}"
            if pair[0].absent and not pair[1].absent:
                message = (
                    f"The linear speed is that at rest, but {', '.join(pair[1].fields)} would not stay "
                    f"there: rest is unstable even with no {', '.join(pair[0].fields)}. {_SIMULATE}"
                )
            return replace(result, fed=message)
    return result


def _likeliest(linear: Linearisation, blocks: list[Block]) -> Block:
    """The block most likely to invade a stable rest: absent, driving others, undriven, slowest to decay."""

    def merit(block: Block) -> tuple[bool, int, bool, float]:
        driven = any(linear.feeds(other, block) for other in blocks if other.absent)
        drives = sum(linear.feeds(block, other) for other in blocks)
        return block.absent, drives, not driven, float(growth(block.response, 0.0))

    return max(blocks, key=merit)


def _block_speed(invader: Block, sign: int) -> LinearSpeed:
    block, names = invader.response, ", ".join(invader.fields)
    if not np.isfinite(block.slopes).all():
        raise ModelError(
            f"The growth rate of {names} is infinite at rest, so there is no linear speed. Under plain "
            f"diffusion or jumps the front accelerates, and has no finite speed. Otherwise, {_SIMULATE}"
        )
    multipliers.refuse_derivatives(block)
    if any(kernel._mgf_range()[sign > 0] == 0 for kernel in block.jump_kernels):
        return LinearSpeed(np.inf, 0.0, 0.0, "accelerating", invader.fields, block)

    speed, error, decay, diffusivity = critical_tail(block, sign)
    if np.isfinite(decay) or not np.isfinite(speed):
        s, g = -sign * decay, speed * decay
        if not np.isfinite(speed) or (block.lag and _oscillates(block, s, g)):
            raise ModelError(
                f"{names} oscillates as it grows from rest, so it has no simple tail. {_SIMULATE}"
            )
        cut = max((kernel._cut_error(-s) for kernel in block.jump_kernels), default=0.0)
        size = (
            1 + abs(g)
            if block.system.generations
            else radius(np.tensordot(abs(block.symbols(s, g)), block.sizes, 1))
        )
        error += (2e-13 + cut) * size / decay
    return LinearSpeed(speed, error, decay, "linear", invader.fields, block, diffusivity)


def _oscillates(block: Response, s: float, g: float) -> bool:
    """Whether a mode that `envelope` leaves out, for a block with delays, grows faster than g."""
    most = g + 1e-7 * (abs(g) + block.rate)
    if _has_short_lags(block):
        return bool(_with_ripples(block, np.array([s]))[0] > most)
    return outgrows(block, most, s)


def _has_short_lags(block: Response) -> bool:
    return block.system.generations and multipliers.is_short(block)


def _minimise(speeds: Callable[[np.ndarray], np.ndarray], decays: np.ndarray) -> tuple[float, float, float]:
    """The first minimum of the speed over `decays`: its decay, its speed, and that speed's error."""
    values = speeds(decays)
    with np.errstate(all="ignore"):
        rises = np.flatnonzero(np.diff(values) > 1e-12 * abs(values[:-1]))
    if not np.isfinite(values[0]) or values[0] <= 0:
        return np.nan, np.nan, np.nan
    if not len(rises):  # there is no minimum: as tails steepen, the speed falls to that of the drift
        limit = 2 * values[-1] - values[-2]
        error = abs(values[-1] - values[-2])
        return np.inf, float(limit) if abs(limit) > error else 0.0, float(error)
    low, high = decays[max(rises[0] - 1, 0)], decays[rises[0] + 1]
    while True:
        middle, half = (low + high) / 2, (high - low) / 2
        points = middle + half * _NODES
        values = speeds(points)
        best = int(values.argmin())
        if np.isfinite(values).all():
            series = _FIT @ values
            noise = abs(series[-3:]).sum()
            if noise < 1e-12 * abs(values).max() or (half < 1e-2 * middle and noise < 1e-5 * np.ptp(values)):
                slope, place = chebyshev.chebder(series), _NODES[best]
                bend = chebyshev.chebder(slope)
                for _ in range(5):
                    curvature = max(chebyshev.chebval(place, bend), 1e-300)
                    place = np.clip(place - chebyshev.chebval(place, slope) / curvature, -1, 1)
                decay = middle + half * place
                speed = speeds(np.array([decay]))[0]
                return float(decay), float(speed), float(min(noise, abs(speed - values[best])))
        if half < 1e-13 * middle:  # a corner, or the edge of a kernel's range
            return float(points[best]), float(values[best]), float(np.ptp(values[np.isfinite(values)]))
        low, high = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
