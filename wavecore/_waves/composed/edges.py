"""Fronts behind the moving edge of a habitat."""

import math
from dataclasses import replace

import numpy as np

from wavecore._analysis.equilibria import with_own_rest
from wavecore._analysis.habitat import coefficients, landmarks, stand_ins
from wavecore._analysis.limits import settled, sign_of, varies
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.scales import scales
from wavecore._analysis.varying.edges import drawn_tail
from wavecore._errors import ConvergenceError, warn
from wavecore._graph.graph import T, X
from wavecore._model.system import System
from wavecore._waves.composed.feeds import ROOT_ERROR
from wavecore._waves.composed.runs import MEASURE, SEED_WIDTH, Claim, Setup, confirmed, first_run
from wavecore._waves.composed.wakes import with_follower
from wavecore._waves.outbreaks import alone, large_releases
from wavecore._waves.problem import disturbed, restricted
from wavecore._waves.result import WaveSpeed

_DISTANCES = 2.0 ** np.arange(-2, 20, 0.25)  # in front lengths, at which an edge's reach is tested
_UNCHANGED = 0.02  # the share of its whole change by which a coefficient may differ at the seed


def confirmed_behind(
    system: System, rear: System, direction: str, field: str | None, front: WaveSpeed, free: WaveSpeed
) -> WaveSpeed:
    """`front`, if an outbreak behind the edge bears it out. With no edge, it would have the front `free`."""
    forced = front.kind == "forced"
    # A run leads a forced front until it meets the edge, and lags one that the edge draws along.
    # The linear method does not ask whether the front is pushed.
    claim = Claim(front, may_lag=not forced, may_lead=forced or free.kind == "linear")
    try:
        found = front
        for setup in _outbreaks(system, rear, direction, field, front, free):
            seen, _ = confirmed(setup, [claim])
            if seen is front:
                return front
            if math.isnan(seen.speed):  # the edge is to blame only if the same seed lives without it
                layers = [(math.inf, setup.rear), setup.layers[-1]]
                uniform = restricted(rear, setup.system.fields)
                control = replace(setup, system=uniform, layers=layers, speeds=[free.speed], delay=0.0)
                if math.isnan(first_run(control).speed):
                    continue
            if found is front or math.isnan(found.speed) or seen.speed > found.speed:
                found = replace(seen, linear=front.linear)
        return found
    except ConvergenceError as error:
        if forced:
            warn(f"No run confirms that the outbreak survives at the habitat's edge: {error}. {MEASURE}")
        return front


def _outbreaks(
    system: System, rear: System, direction: str, field: str | None, front: WaveSpeed, free: WaveSpeed
) -> list[Setup]:
    """A seed of each invader, just behind the edge."""
    sign, uniform = sign_of(direction), next(stand_ins(rear, direction))
    problems = [each.problem(uniform, direction) for each in alone(uniform, direction, field)]
    problems = [each for each in problems if each.scales.ignites] or [
        each.problem(uniform, direction) for each in large_releases(uniform, direction, field)
    ]
    if not problems and field is not None:  # it lives only in another invader's front
        problems = [each.problem(uniform, direction) for each in alone(uniform, direction, None)]
        problems = [each for each in problems if each.scales.grows]
    far = with_own_rest(next(stand_ins(system, direction))).uniform_rest
    places = [sign * place for place, _ in landmarks(system)]
    setups = []
    for problem in problems:
        if not (length := problem.scales.stride):
            continue
        step = problem.scales.start(problem.system)
        seed, mark = dict(uniform.uniform_rest) | problem.system.named(problem.rest + step), problem.lead_name
        if field is not None and field not in problem.system.fields:
            seed, mark = with_follower(uniform, seed, problem, field), field
        # The edge may disturb fields that the outbreak does not, such as the density of hosts.
        present = {name for name in far if far[name] or uniform.uniform_rest[name]}
        part = restricted(system, disturbed(system, [*problem.system.fields, mark]) | present)
        ahead, behind, state = (
            np.array([each[name] for name in part.fields]) for each in (far, uniform.uniform_rest, seed)
        )
        start = min(places) - (0.0 if varies(rear.rates) else _reach(system, sign, min(places), length))
        start -= SEED_WIDTH / 4 * length  # room for the front to form
        gain = free.speed - front.speed
        delay = (max(places) - start) / gain if front.kind == "forced" and gain > 0 else 0.0
        layers = [(math.inf, ahead), (max(places), behind), (start, state)]
        setups.append(Setup(part, sign, [mark], [problem.scales], layers, behind, [front.speed], delay))
    return setups


def _reach(system: System, sign: int, place: float, length: float) -> float:
    """How far behind `place` the coefficients still differ from their limit."""
    distances = length * _DISTANCES
    x = sign * (place + np.r_[-distances, distances[-1]])
    reach = 0.0
    with np.errstate(all="ignore"):
        for values in system.evaluate(coefficients(system.rates), {X: x, T: 0.0}):
            change = abs(np.broadcast_to(values, x.shape) - np.broadcast_to(values, x.shape)[-2])
            reach = max(reach, distances[change[:-1] > _UNCHANGED * change.max()].max(initial=0.0))
    return reach


def drawn_along(
    system: System, rear: System, direction: str, field: str | None, edge: float
) -> WaveSpeed | None:
    """The front behind a faster edge, if growth beyond the edge keeps its tail shallow."""
    sign = sign_of(direction)
    own = scales(rear, direction, field).linear
    if not 0 < own.decay < math.inf:
        return None
    indices = [system.fields.index(name) for name in own.block]
    far = Linearisation(with_own_rest(next(stand_ins(system, direction)))).response.part(indices, indices)
    if not (drawn := drawn_tail(own.response, far, sign, edge, own.decay)):
        return None
    if varies(rear.rates) or varies(settled(system, system.rates, direction)):
        warn(f"Growth beyond the habitat's edge may draw the front along faster than this. {MEASURE}")
        return None
    speed, decay = drawn
    return WaveSpeed(speed, ROOT_ERROR * abs(speed), decay, own.speed, "pulled")
