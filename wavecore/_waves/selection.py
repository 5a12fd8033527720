"""Fronts whose speed is not that of a wave into the rest state far ahead.

A habitat's edge may outrun the front, the invader may follow in another's wake, or it may ride on the tail
of a field that feeds it. Theory composes such a speed from simpler ones, and a short run then confirms it.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.equilibria import is_stable, with_own_rest
from wavecore._analysis.habitat import CLEARLY_MORE, landmarks, localities, stand_ins
from wavecore._analysis.limits import settled, sign_of, varies
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.scales import scales
from wavecore._analysis.speed import grows, invasion
from wavecore._errors import ConvergenceError, ModelError, warn
from wavecore._model.system import System
from wavecore._waves.composed.edges import confirmed_behind, drawn_along
from wavecore._waves.composed.feeds import confirmed_feed, on_a_feed
from wavecore._waves.composed.runs import MEASURE, NO_FRONT
from wavecore._waves.composed.wakes import Solve, following, is_favoured
from wavecore._waves.outbreaks import falls_short
from wavecore._waves.problem import disturbed, pose, read_by, restricted
from wavecore._waves.result import WaveSpeed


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
    if field is None and math.isfinite(plain.linear) and _is_unfed(system, direction):
        return plain  # the usual case, which needs no more work
    linear = Linearisation(next(stand_ins(system, direction)))
    growing = [block for block in linear.blocks if grows(block.response)]
    if field is not None and not any(
        linear.reaches[system.fields.index(field), each.indices[0]] for each in growing
    ):
        wakes = [_in_wake(system, direction, field, solve, each.fields[-1], plain, depth) for each in growing]
        return max([plain, *filter(None, wakes)], key=_rank)
    fading = [block for block in linear.blocks if block.absent and block not in growing]
    if field is not None and fading:  # these stay absent, unless the field's own outbreak makes them
        index = system.fields.index(field)
        seeds = [name for each in growing if linear.reaches[index, each.indices[0]] for name in each.fields]
        made = disturbed(linear.system, seeds)
        fading = [block for block in fading if block.fields[0] in made]
    feeds = []
    for source, target in product(growing + fading, growing):
        follows = field is None or linear.reaches[system.fields.index(field), target.indices[0]]
        # A run through seasons or patches has measured a growing field's linear feed already.
        measured = source in growing and linear.feeds(source, target) and math.isnan(plain.linear)
        if source is not target and follows and not measured:
            front = on_a_feed(linear, direction, source, target)
            feeds += [(source, target, front)] if front and front.speed > _rank(plain) else []
    if not feeds:
        return plain
    if math.isnan(plain.linear):
        warn(f"One field feeds another, and together they may outrun this speed. {MEASURE}")
        return plain
    fastest = max(feeds, key=lambda each: each[2].speed)
    found = fastest[2] if plain.kind == "linear" else confirmed_feed(linear, direction, *fastest)
    return replace(found, linear=plain.linear)


def _is_unfed(system: System, direction: str) -> bool:
    """Whether there is one invader, and it depends on no other field that is absent at rest."""
    found = invasion(system, direction)
    others = read_by(system, found.block[0]) - set(found.block)
    return len(found.growing) == 1 and all(system.uniform_rest[name] for name in others)


def _in_wake(
    system: System, direction: str, field: str, solve: Solve, leader: str, plain: WaveSpeed, depth: int
) -> WaveSpeed | None:
    """The front of a field that cannot grow at rest, behind that of `leader`, if it may exceed `plain`."""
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
    wake = replace(uniform.resting_at({**system.uniform_rest, **behind}), rest_given=True)
    own, first = None, pose(alone, direction, leader)
    if not (varies(system.rates) or unbalanced(alone, state)) and is_stable(alone, state):
        # A front that the leader drives back is hard to solve, and of no use.
        with suppress(ConvergenceError):
            if math.isfinite(plain.speed) and falls_short(pose(wake, direction, field), plain.speed):
                own = NO_FRONT
                if not is_favoured(wake, first, field, math.nan):
                    return None
        own = own or _among_invaders(wake, direction, field, solve, solve(wake, field), depth + 1)
    return following(system, wake, first, field, solve, own, plain)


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
                warn(f"The habitat moves, and is best {place}. That part may draw the front along. {MEASURE}")
                break
    if not behind.speed > 0:
        return ahead
    if len(velocities) > 1:
        warn(f"Parts of the habitat move at different speeds, so this speed may not hold. {MEASURE}")
    if behind.speed >= edge:
        front = WaveSpeed(edge, 0.0, math.nan, behind.linear, "forced")
    else:
        front = max(behind, drawn_along(system, rear, direction, field, edge) or behind, key=_rank)
    found = confirmed_behind(system, rear, direction, field, front, behind)
    return ahead if math.isnan(found.speed) else found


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
