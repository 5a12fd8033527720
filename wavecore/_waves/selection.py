"""Fronts whose speed is not that of a wave into the rest state far ahead.

A habitat's edge may outrun the front, the invader may follow in another's wake, or it may ride on the tail
of a field that feeds it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.equilibria import is_stable, with_own_rest
from wavecore._analysis.growth import growth
from wavecore._analysis.habitat import CLEARLY_MORE, landmarks, localities, stand_ins
from wavecore._analysis.limits import settled, sign_of, varies
from wavecore._analysis.linearise import Block, Linearisation
from wavecore._analysis.scales import rates_near, scales
from wavecore._analysis.speed import critical_tail, grows, invasion
from wavecore._errors import ConvergenceError, ModelError, warn
from wavecore._model.system import System
from wavecore._waves.outbreaks import falls_short
from wavecore._waves.problem import disturbed, pose, read_by, restricted
from wavecore._waves.result import WaveSpeed

Solve = Callable[[System, str | None], WaveSpeed]  # the front of a field into the rest state far ahead

_ROOT_ERROR = 1e-9  # relative, of a speed that is found from the crossing of two growth rates
_SMALL = np.array([1e-5, 1e-6])  # shares of an outbreak at which a feed is a plain power of it
_MEASURE = "Use simulate(model, ...) and run.speed to measure it."


def selected(system: System, direction: str, field: str | None, solve: Solve, plain: WaveSpeed) -> WaveSpeed:
    """The front that an outbreak becomes. It is `plain`, from `solve`, unless that one is never seen."""
    found = _among_invaders(system, direction, field, solve, plain)
    return _behind_an_edge(system, direction, field, solve, found) if varies(system.rates) else found


def _rank(found: WaveSpeed) -> float:
    return -math.inf if math.isnan(found.speed) else found.speed


def _among_invaders(
    system: System, direction: str, field: str | None, solve: Solve, plain: WaveSpeed, depth: int = 0
) -> WaveSpeed:
    # Rivals that invade one another in a cycle would lead from wake to wake for ever.
    if len(system.fields) == 1 or depth > len(system.fields):
        return plain
    if field is None and not varies(system.rates) and plain.kind == "none" and math.isnan(plain.linear):
        return plain  # nothing grows, so nothing feeds another
    if field is None and math.isfinite(plain.linear) and len(invasion(system, direction).growing) == 1:
        return plain  # the usual case, which needs no more work
    linear, fastest = Linearisation(next(stand_ins(system, direction))), plain
    growing = [block for block in linear.blocks if grows(block.response)]
    if field is not None and not any(
        linear.reaches[system.fields.index(field), each.indices[0]] for each in growing
    ):
        wakes = [
            _in_wake(system, direction, field, solve, block.fields[-1], plain.speed, depth)
            for block in growing
        ]
        return max([plain, *filter(None, wakes)], key=_rank)
    for source, target in permutations(growing, 2):
        follows = field is None or linear.reaches[system.fields.index(field), target.indices[0]]
        # A run through seasons or patches has measured a linear feed already.
        if follows and not (linear.feeds(source, target) and math.isnan(plain.linear)):
            fastest = max(fastest, _on_a_feed(linear, direction, source, target) or plain, key=_rank)
    if fastest is not plain and math.isnan(plain.linear):
        warn(f"One invader feeds another, and together they may outrun this speed. {_MEASURE}")
        return plain
    return plain if fastest is plain else replace(fastest, linear=plain.linear)


def _in_wake(
    system: System, direction: str, field: str, solve: Solve, leader: str, least: float, depth: int
) -> WaveSpeed | None:
    """The front of a field that cannot grow at rest, behind that of `leader`, if it may exceed `least`."""
    system = replace(system, rates=tuple(settled(system, system.rates, direction)), new_infections={})
    uniform = next(stand_ins(system, direction))
    names = disturbed(uniform, [leader])
    if field in names:
        return solve(system, leader)
    if names.isdisjoint(read_by(system, field)):
        return None
    alone = restricted(uniform, names)
    behind = scales(alone, direction, leader).behind
    state = np.array([behind[name] for name in alone.fields])
    if varies(system.rates) or unbalanced(alone, state) or not is_stable(alone, state):
        warn(f"{field} may invade the wake of {leader}, which settles to no known state. {_MEASURE}")
        return None
    wake = replace(system.resting_at({**system.uniform_rest, **behind}), rest_given=True)
    with suppress(ConvergenceError):  # a front that the leader drives back is hard to solve, and of no use
        if math.isfinite(least) and falls_short(pose(wake, direction, field), least):
            return None
    own = _among_invaders(wake, direction, field, solve, solve(wake, field), depth + 1)
    if math.isnan(own.speed) or own.speed < (limit := solve(system, leader)).speed:
        return own
    if limit.kind == "pushed" and field in read_by(system, leader):
        warn(f"{field} catches up with the pushed front of {leader}, and may change its speed. {_MEASURE}")
    return limit


def _on_a_feed(linear: Linearisation, direction: str, source: Block, target: Block) -> WaveSpeed | None:
    """The front of `target`, if a power of `source` feeds it a tail that outruns both.

    If the source grows at g(decay), its p-th power grows at p g(decay/p). Where that crosses the target's own
    growth rate, between their critical decays, the two tails travel together.
    """
    from scipy.optimize import brentq

    system, sign = linear.system, sign_of(direction)
    if target.fields[0] not in disturbed(system, source.fields):
        return None
    power = 1.0 if linear.feeds(source, target) else _power_of_feed(linear, direction, source, target)
    low, high = power * _own_decay(system, direction, source), _own_decay(system, direction, target)
    if not 0 < low < high:
        return None

    def lead(decay: float) -> float:  # bounded, since a growth rate may be infinite
        own, fed = (
            growth(target.response, -sign * decay),
            power * growth(source.response, -sign * decay / power),
        )
        return float(np.arctan((fed - own) / target.response.rate))

    high = min(high, 1e6 * low)  # a target that does not move has no critical decay
    if not lead(low) < 0 < lead(high):
        return None
    decay = brentq(lead, low, high, xtol=1e-14 * low)
    speed = float(growth(target.response, -sign * decay)) / decay
    return WaveSpeed(speed, _ROOT_ERROR * abs(speed), decay, speed, "pulled")


def _power_of_feed(linear: Linearisation, direction: str, source: Block, target: Block) -> float:
    system, carried = linear.system, linear.reaches[:, source.indices[0]]
    behind = scales(system, direction, source.fields[-1]).behind
    step = (np.array([behind[name] for name in system.fields]) - linear.state) * carried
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


def _behind_an_edge(
    system: System, direction: str, field: str | None, solve: Solve, ahead: WaveSpeed
) -> WaveSpeed:
    """The front in a habitat that moves. The front far `ahead` holds if it outruns the edge."""
    sign = sign_of(direction)
    velocities = {float(f"{sign * velocity:.12g}") for _, velocity in landmarks(system)}
    edge = max(velocities, default=0.0)
    if edge <= max(_rank(ahead), 0.0):
        return ahead
    opposite = "left" if sign > 0 else "right"
    rear = replace(system, rates=tuple(settled(system, system.rates, opposite)), new_infections={})
    rear = rear if varies(rear.rates) else with_own_rest(rear)
    behind = _among_invaders(rear, direction, field, solve, solve(rear, field))
    best = max(_rank(ahead), _rank(behind), 0.0)
    for place, local in localities(system, ends=False):
        with suppress(ModelError):
            if invasion(with_own_rest(local), direction, field).speed > CLEARLY_MORE * best and best < edge:
                warn(
                    f"The habitat moves, and is best {place}. That part may draw the front along. {_MEASURE}"
                )
                break
    if not behind.speed > 0:
        return ahead
    if len(velocities) > 1:
        warn(f"Parts of the habitat move at different speeds, so this speed may not hold. {_MEASURE}")
    if behind.speed >= edge:
        return WaveSpeed(edge, 0.0, math.nan, behind.linear, "forced")
    return max(behind, _drawn_along(system, rear, direction, field, edge) or behind, key=_rank)


def _drawn_along(
    system: System, rear: System, direction: str, field: str | None, edge: float
) -> WaveSpeed | None:
    """The front behind a faster edge, if growth beyond the edge keeps its tail shallow.

    At the edge, the density falls in time at the rate max(decay * edge - g(decay)) of the side ahead. The
    tail behind must match that rate there.
    """
    from scipy.optimize import brentq

    sign = sign_of(direction)
    own = scales(rear, direction, field).linear
    if not 0 < own.decay < math.inf:
        return None
    indices = [system.fields.index(name) for name in own.block]
    far = Linearisation(with_own_rest(next(stand_ins(system, direction)))).response.part(indices, indices)
    decays = own.decay * 2.0 ** np.arange(-30.0, 30.0)
    for _ in range(8):  # each round narrows the search eightfold, and the peak is flat
        falls = decays * edge - growth(far, -sign * decays)
        top = int(np.clip(falls.argmax(), 1, len(decays) - 2))
        decays, fall = np.linspace(decays[top - 1], decays[top + 1], 17), falls.max()

    def excess(decay: float) -> float:
        return decay * edge - float(growth(own.response, -sign * decay)) - fall

    if not excess(0.0) < 0 < excess(own.decay):
        return None
    if varies(rear.rates) or varies(settled(system, system.rates, direction)):
        warn(f"Growth beyond the habitat's edge may draw the front along faster than this. {_MEASURE}")
        return None
    decay = brentq(excess, 0.0, own.decay, xtol=1e-14 * own.decay)
    speed = float(growth(own.response, -sign * decay)) / decay
    return WaveSpeed(speed, _ROOT_ERROR * abs(speed), decay, own.speed, "pulled")


def leads(system: System, direction: str, field: Any) -> list[Any]:
    """The members, of which the fastest has the front of the sum. Any other `field` stands for itself.

    Members that the same invaders disturb have the same front, so one of them stands for all.
    """
    field = system.groups.canonical(field)
    if not isinstance(field, str) or field not in system.totals:
        return [field]
    members = system.parts(field)
    with suppress(ModelError):  # then each member's own search says why
        linear = Linearisation(next(stand_ins(system, direction)))
        block_of = {name: block.fields for block in linear.blocks for name in block.fields}
        growing = [block.fields for block in linear.blocks if grows(block.response)]
        reached = [disturbed(linear.system, fields) for fields in growing]
        kinds: dict[Any, str] = {}
        for name in members:
            causes = tuple(name in each for each in reached)
            kinds.setdefault(
                causes if any(causes) and block_of[name] not in growing else block_of[name], name
            )
        members = list(kinds.values())
    return members
