"""The front of an invader that rides on the tail of a field that feeds it."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wavecore._analysis.growth import growth
from wavecore._analysis.limits import sign_of
from wavecore._analysis.linearise import Block, Linearisation
from wavecore._analysis.scales import drift, rates_near, scales
from wavecore._analysis.speed import critical_tail, grows, reach
from wavecore._errors import ConvergenceError
from wavecore._model.system import System
from wavecore._waves.composed.runs import Claim, Setup, confirmed
from wavecore._waves.problem import disturbed, restricted
from wavecore._waves.result import WaveSpeed

ROOT_ERROR = 1e-9  # relative, of a speed that is found from the crossing of two growth rates
_SMALL = np.array([1e-5, 1e-6])  # shares of an outbreak at which a feed is a plain power of it
_SHALLOW = 1e-4  # a decay, times the source's reach, at which spreading adds nothing to its growth


def on_a_feed(linear: Linearisation, direction: str, source: Block, target: Block) -> WaveSpeed | None:
    """The front of `target`, if a power of `source` feeds it a tail that outruns both.

    If the source grows at g(decay), its p-th power grows at p g(decay/p). Where that crosses the target's own
    growth rate, between their critical decays, the two tails travel together. A source that decays has no
    critical decay, and any tail of it may serve.
    """
    from scipy.optimize import brentq

    system, sign = linear.system, sign_of(direction)
    if target.fields[0] not in disturbed(system, source.fields):
        return None
    power = 1.0 if linear.feeds(source, target) else _power_of_feed(linear, direction, source, target)
    high = _own_decay(system, direction, target)
    if grows(source.response):
        low = power * _own_decay(system, direction, source)
    elif not (math.isfinite(power) and _adds_to(linear, source, target)):
        return None
    elif any(kernel._mgf_range()[sign > 0] == 0 for kernel in source.response.jump_kernels):
        return WaveSpeed(math.inf, 0.0, 0.0, math.inf, "accelerating")
    else:
        rate = target.response.rate
        lengths = [reach(source.response, rate), drift(source.response, 0.0) / rate]
        low = _SHALLOW / max(lengths) if any(lengths) else math.inf
    if not 0 < low < high:
        return None

    def lead(decay: float) -> float:  # bounded, since a growth rate may be infinite
        own, fed = (
            growth(target.response, -sign * decay),
            power * growth(source.response, -sign * decay / power),
        )
        return float(np.arctan((fed - own) / target.response.rate))

    high = min(high, 1e9 * low)  # a target that does not move has no critical decay
    if not lead(low) < 0 < lead(high):
        return None
    decay = brentq(lead, low, high, xtol=1e-14 * low)
    speed = float(growth(target.response, -sign * decay)) / decay
    return WaveSpeed(speed, ROOT_ERROR * abs(speed), decay, speed, "pulled")


def confirmed_feed(
    linear: Linearisation, direction: str, source: Block, target: Block, front: WaveSpeed
) -> WaveSpeed:
    """`front`, unless a run from both is faster. A weak feed takes long to show, so the run may lag."""
    if not math.isfinite(front.speed):
        return front
    system = restricted(linear.system, disturbed(linear.system, [*source.fields, *target.fields]))
    own = scales(restricted(system, disturbed(system, target.fields)), direction, target.fields[-1])
    seed = linear.system.named(linear.state + _source_step(linear, direction, source))
    seed |= {name: own.behind[name] for name in target.fields}
    rest, state = system.rest_state(), np.array([seed[name] for name in system.fields])
    fronts = [own, replace(own, length=1 / front.decay)]
    layers = [(math.inf, rest), (0.0, state)]
    setup = Setup(system, sign_of(direction), target.fields[-1:], fronts, layers, rest, [front.speed])
    with suppress(ConvergenceError):
        found, _ = confirmed(setup, [Claim(front, may_lag=True)])
        return found if found.speed > front.speed else front
    return front


def _source_step(linear: Linearisation, direction: str, source: Block) -> np.ndarray:
    """The departure from rest of an outbreak of `source`, in the fields that it drives in proportion."""
    system = linear.system
    if not grows(source.response):  # it has no outbreak of its own, so it borrows the others' size
        size = max(scales(system, direction).amplitude.values())
        return size * np.isin(system.fields, source.fields)
    behind = scales(system, direction, source.fields[-1]).behind
    step = np.array([behind[name] for name in system.fields]) - linear.state
    return step * linear.reaches[:, source.indices[0]]


def _adds_to(linear: Linearisation, source: Block, target: Block) -> bool:
    """Whether a little of `source` raises a field on the way to `target`. Taking away seeds no tail."""
    inside = np.isin(linear.system.fields, source.fields)
    gains = rates_near(linear, _SMALL[0] * inside[None])[0, linear.reaches[target.indices[0]] & ~inside]
    return not target.absent or not (gains < 0).any() or bool((gains > 0).any())


def _power_of_feed(linear: Linearisation, direction: str, source: Block, target: Block) -> float:
    carried, step = linear.reaches[:, source.indices[0]], _source_step(linear, direction, source)
    feeds = rates_near(linear, np.outer(_SMALL, step))[:, linear.reaches[target.indices[0]] & ~carried]
    with np.errstate(all="ignore"):
        powers = np.log(feeds[0] / feeds[1]) / np.log(_SMALL[0] / _SMALL[1])
    return round(float(powers[np.isfinite(powers)].min(initial=np.inf)), 3)


def _own_decay(system: System, direction: str, block: Block) -> float:
    """The block's critical decay, even if a faster block feeds it."""
    found = scales(system, direction, block.fields[-1]).linear
    return (
        found.decay
        if found.block == block.fields
        else critical_tail(block.response, sign_of(direction)).decay
    )
