"""The outbreaks that might start a front: each invader alone, with its partners, or from a large release."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wavecore._analysis.equilibria import is_stable, uniform_states
from wavecore._analysis.habitat import CLEARLY_MORE
from wavecore._analysis.linearise import Block, Linearisation, leading_vector
from wavecore._analysis.scales import SIZES, Seed, past_threshold, rates_near, scales
from wavecore._analysis.speed import grows
from wavecore._errors import ConvergenceError
from wavecore._model.system import System
from wavecore._waves.guess import run_speed, short_run
from wavecore._waves.problem import Problem, disturbed, pose, read_by, restricted

_SHARES = (0.1, 0.5, 0.9)  # of the way through a front, where a partner's effect and growth are tested
_LEFT = 0.05  # the share of the residents that a large release leaves
_FARTHER_STATES = 4  # tried for a front that overtakes, since a periodic reaction has no end of them
_RUN_ERROR = 0.03  # the relative error of a short run's speed
_LEFT_BEHIND = 1e-6  # a partner with less of its amplitude at the front has fallen behind
_HEAD_START = 3  # of a rival, in its front's lengths: seeds that are about even may go either way


@dataclass(frozen=True)
class Outbreak:
    """A start, whose front is marked by `field`."""

    field: str | None
    names: Collection[str] = ()  # the fields that take part, if the others must be held at rest
    seed: Seed = ()  # the state that is released, if not the usual one

    def within(self, system: System) -> System:
        return restricted(system, self.names) if self.names else system

    def problem(self, system: System, direction: str) -> Problem:
        return pose(self.within(system), direction, self.field, self.seed)


def alone(system: System, direction: str, field: str | None) -> list[Outbreak]:
    """Each invader by itself, the likeliest first. `system` holds neither x nor t."""
    if len(system.fields) == 1:
        return [Outbreak(field)]
    linear, found = Linearisation(system), scales(system, direction, field).linear
    growing = [block for block in linear.blocks if grows(block.response)]
    dormant = [block for block in linear.blocks if block.absent and block not in growing]
    unfed = [block for block in dormant if not any(linear.feeds(other, block) for other in growing)]

    def own(block: Block) -> Outbreak:  # a faster block that feeds it would take its place
        fed = any(linear.feeds(other, block) for other in growing)
        return Outbreak(block.fields[-1], disturbed(system, block.fields) if fed else ())

    if field is not None and found.fed:
        return [
            Outbreak(field),
            *(own(each) for each in growing if each.fields in set(found.growing) - {found.block}),
        ]
    if field is not None:
        if found.kind != "none" or not growing or not any(field in block.fields for block in unfed):
            return [Outbreak(field)]
        # The state behind this field's front must not be made stable by invaders that were never released.
        return [Outbreak(field, disturbed(system, [name for block in unfed for name in block.fields]))]
    # One with a lower linear speed may still be the fastest if it is pushed, and so may a bistable one.
    outbreaks = [
        Outbreak(None),
        *(own(each) for each in growing if each.fields != found.block),
    ]
    for block in dormant:
        if (growing and block in unfed) or past_threshold(linear, list(block.indices)) is not None:
            names = disturbed(system, block.fields)
            if growing or len(names) < len(system.fields):
                outbreaks.append(Outbreak(block.fields[-1], names))
    if growing and len(unfed) > 1:  # as two sexes do, they may persist only together
        names = disturbed(system, [name for block in unfed for name in block.fields])
        outbreaks.append(Outbreak(unfed[0].fields[-1], names))
    return outbreaks


def with_partners(system: System, problem: Problem) -> Outbreak | None:
    """The outbreak of this invader together with the absent fields that help it and can come along."""
    own = problem.system.fields
    outside = read_by(system, problem.lead_name) - set(own)
    if not any(system.uniform_rest[name] == 0 for name in outside):
        return None
    linear = Linearisation(system)
    lead = system.fields.index(problem.lead_name)
    step = np.array(
        [problem.scales.behind[name] if name in own else value for name, value in system.uniform_rest.items()]
    )
    step -= linear.state
    others = [block for block in linear.blocks if block.absent and not outside.isdisjoint(block.fields)]
    # An invader that brings the lead along by itself has its own outbreak, which holds both.
    others = [
        each
        for each in others
        if not (grows(each.response) and own[problem.lead] in disturbed(system, each.fields))
    ]
    helpers = [block for block in others if _helps(linear, problem, step, block)]
    names = disturbed(system, [*own, *(name for block in helpers for name in block.fields)])
    # A partner may also help by way of others, as by eating a competitor. The lead then settles higher.
    for group in [helpers] if helpers else [[block] for block in others]:
        present = [k for block in group for k in block.indices]
        allowed = names if helpers else disturbed(system, [*own, *group[0].fields])
        for state in uniform_states(system, [lead, *present], most=16)[0]:
            moved = {name for name, value in zip(system.fields, state != linear.state, strict=True) if value}
            gain = (state - linear.state)[lead] / (step[lead] or np.inf)
            if state[present].all() and moved <= allowed and gain > (0 if helpers else CLEARLY_MORE):
                joint = restricted(system, allowed)
                if is_stable(joint, state[[system.fields.index(name) for name in joint.fields]]):
                    return Outbreak(problem.lead_name, allowed, tuple(system.named(state).items()))
    # With no steady state behind, as in a coinfection without births, a partner must grow inside the front.
    joining = [block for block in linear.blocks if block.absent and set(block.fields) <= names - set(own)]
    for share in _SHARES if helpers else ():
        inside = Linearisation(system, system.named(linear.state + share * step)).response
        if growing := [block for block in joining if grows(inside.part(block.indices, block.indices))]:
            state = linear.state + step
            state[[k for block in growing for k in block.indices]] = abs(step[lead])
            return Outbreak(problem.lead_name, names, tuple(system.named(state).items()))
    return None


def _helps(linear: Linearisation, problem: Problem, step: np.ndarray, partner: Block) -> bool:
    """Whether some amount of `partner` speeds the invader's departure from rest, inside its front."""
    invaders = [linear.system.fields.index(name) for name in problem.invaders]
    amounts = np.outer([0.0, *SIZES[::8]], np.isin(np.arange(len(step)), partner.indices))
    for share in _SHARES:
        with np.errstate(all="ignore"):
            rates = rates_near(linear, share * step + amounts)[:, invaders] * np.sign(step[invaders])
        least = (CLEARLY_MORE - 1) * abs(step[invaders]) / problem.scales.time
        if (rates[1:] - rates[0] > least).any():
            return True
    return False


def large_releases(system: System, direction: str, field: str | None) -> Iterator[Outbreak]:
    """Releases that replace most of the residents, and that start a front in a short run.

    An invader that grows neither at rest nor at any steady state may still grow on the decline that it
    causes, as a gene drive does. One that declines even among few residents needs no run.
    """
    linear = Linearisation(system)
    for block in linear.blocks if linear.state.any() else ():
        if not block.absent or field not in (None, *block.fields) or grows(block.response):
            continue
        own, inner = list(block.indices), np.nan_to_num(block.response.matrix(0.0, 0.0), posinf=0, neginf=0)
        mode = np.zeros(len(linear.state))
        mode[own] = abs(leading_vector(inner))
        names = disturbed(system, block.fields)
        removed = (1 - _LEFT) * linear.state * np.isin(system.fields, list(names))
        with np.errstate(all="ignore"):
            gains = rates_near(linear, np.outer(SIZES, mode) - removed)[:, own] @ abs(leading_vector(inner.T))
        rising = SIZES[gains > 1e-9 * linear.response.rate * SIZES]
        # Try as many as were removed, and then the most that still grow, in case the units differ.
        for size in (
            (removed.max(), min(rising[-1], 1e3 * removed.max())) if len(rising) and removed.any() else ()
        ):
            seed = tuple(system.named(linear.state - removed + size * mode).items())
            outbreak = Outbreak(block.fields[-1], names, seed)
            with suppress(ConvergenceError):
                if outruns(outbreak.problem(system, direction), 0.0, lasting=True):
                    yield outbreak
                    break


def outruns(problem: Problem, speed: float, lasting: bool = False) -> float | None:
    """The speed of the problem's front in a short run, if that is clearly above `speed`."""
    least = speed + _RUN_ERROR * max(abs(speed), problem.pace / 2)
    measured = run_speed(problem, long=False)
    if lasting and measured > least:  # a large release may spread for a while as it dies
        measured = run_speed(problem, long=True)
    return measured if measured > least else None


def falls_short(problem: Problem, speed: float, partners: Collection[str] = ()) -> bool:
    """Whether the front, in a short run, is clearly slower than `speed` or leaves `partners` behind."""
    if not problem.scales.length:
        return False
    (state, measured), _ = short_run(problem, long=False)
    most = speed - 2 * _RUN_ERROR * max(abs(speed), problem.pace / 2)
    if not (problem.linear_speed > most or measured > most):
        return True
    shares = abs(state - problem.rest[:, None]) / problem.amplitude[:, None]
    front = np.flatnonzero(shares[problem.lead] >= shares[problem.lead].max() / 2)[-1]
    rows = [problem.system.fields.index(name) for name in partners]
    return bool(rows) and math.isfinite(measured) and shares[rows, front:].max() < _LEFT_BEHIND


def held_back(system: System, problem: Problem, speed: float, rivals: Sequence[tuple[Problem, float]]) -> str:
    """A warning, if slower invaders that start beside this one keep it from its own speed.

    A leading edge escapes any slower rival. But a pushed or bistable front needs its bulk, which a rival can
    suppress. `rivals` holds the other outbreaks, with their speeds.
    """
    lead, own = problem.lead_name, set(problem.system.fields)
    outside = read_by(system, lead) - own
    rivals = [(each, pace) for each, pace in rivals if not outside.isdisjoint(each.system.fields)]
    if not rivals or speed <= 0 or problem.linear_speed > max(pace for _, pace in rivals):
        return ""
    # All together first. One may also spare the lead by suppressing another, so then try each alone.
    for group in [rivals, *([each] for each in rivals if len(rivals) > 1)]:
        others, (rival, pace) = [each for each, _ in group], max(group, key=lambda pair: pair[1])
        names = disturbed(system, own.union(*(each.system.fields for each in others)))
        joint = replace(problem, system=restricted(system, names))
        start = partial(_side_by_side, joint.system, problem, others)
        least = min((speed + max(pace, 0.0)) / 2, speed - _RUN_ERROR * max(speed, problem.pace / 2))
        with suppress(ConvergenceError):
            if not any(run_speed(joint, long, start) > least for long in (False, True)):
                name, moves = rival.lead_name, "alone moves"
                if name in own:  # the rival lives on this invader, so its front holds both
                    name = ", ".join(each for each in rival.system.fields if each in outside)
                    moves = "together they move"
                return (
                    f"The speed depends on the seed. This is the front of {lead} where it starts alone or "
                    f"well ahead. Seeded beside it, {name} holds it back, and {moves} at {pace:.4g}. "
                    "Choose one with field=, or give simulate(model, ...) your seed and read run.speed."
                )
    return ""


def _side_by_side(system: System, first: Problem, rivals: Sequence[Problem], z: np.ndarray) -> np.ndarray:
    """The departures from rest when all start together. A field that several move takes their mean."""
    total, count = np.zeros((2, len(system.fields), len(z)))
    for each in (first, *rivals):
        rows = [system.fields.index(name) for name in each.system.fields]
        seeded = z < (0 if each is first else _HEAD_START * each.scales.length)
        step = np.outer(each.scales.start(each.system), seeded)
        total[rows] += step
        count[rows] += step != 0
    return total / np.maximum(count, 1)


def overtaking(problem: Problem, direction: str, speed: float) -> str:
    """A warning, if a front from a farther stable state would catch up with this one and speed it up."""
    system, lead, found = problem.system, problem.lead_name, problem.scales
    rest = system.uniform_rest[lead]

    def distance(state: Mapping[str, float]) -> float:
        return (state[lead] - rest) / (found.behind[lead] - rest or np.inf)

    farther = [
        state
        for state in sorted(found.equilibria, key=distance)
        if distance(state) > CLEARLY_MORE
        and all(state[name] == found.behind[name] for name in state if name not in system.fields)
        and is_stable(system, problem.by_field(state))
    ]
    for state in reversed(farther[:_FARTHER_STATES]):
        with suppress(ConvergenceError):
            if faster := outruns(pose(system, direction, lead, tuple(state.items())), speed):
                return (
                    f"This front leads to {lead} = {found.behind[lead]:.4g}. A larger outbreak, from "
                    f"{lead} = {state[lead]:.4g}, overtakes it and moves at about {faster:.2g}. To time "
                    "that front, start simulate(model, ...) from that state and read run.speed."
                )
    return ""
