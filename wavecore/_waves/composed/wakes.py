"""The front of a field that can grow only where another invader has been."""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wavecore._analysis.growth import growth
from wavecore._analysis.habitat import stand_ins
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.scales import SIZES, drift, rates_near, scales
from wavecore._errors import AccuracyWarning, ConvergenceError, warn
from wavecore._model.system import System
from wavecore._waves.composed.runs import MEASURE, NO_FRONT, SEED_WIDTH, Claim, Setup, confirmed, first_run
from wavecore._waves.guess import short_run
from wavecore._waves.problem import Problem, disturbed, read_by, restricted
from wavecore._waves.result import WaveSpeed

Solve = Callable[[System, str | None], WaveSpeed]  # the front of a field into the rest state far ahead

_HEAD_START = 3  # of the leader, in its front's lengths
_LITTLE = 0.01  # of the leader's rate: the most that a follower's seed may change any growth by
_SLOWER = 3  # a follower with a time scale so many times the leader's needs a costly run
_KEEPS_UP = 0.98  # of the leader's speed
_PLACES = 12  # in the leader's front, at which the follower's growth is tested
_BETTER = 0.02  # of the leader's rate: a gain in growth that is more than a coarse run's error


def following(
    system: System,
    wake: System,
    leader: Problem,
    field: str,
    solve: Solve,
    own: WaveSpeed | None,
    plain: WaveSpeed,
) -> WaveSpeed:
    """The front of `field`, when it starts together with `leader`.

    `own` is its front into the uniform `wake`, or None if the leader leaves no stable state. `plain` is its
    wave into rest. Theory gives the slower of `own` and the leader's front. But the field may also ride on
    the leader's peak, be drawn along by it, or change the leader's speed, so a run decides.
    """
    name = leader.lead_name
    limit = solve(system, name)
    catches = own is not None and own.speed >= limit.speed
    expected = limit if catches else own or NO_FRONT
    if not math.isfinite(limit.speed):
        return expected
    favoured, linear = True, limit.kind == "linear"
    try:
        favoured = own is None or is_favoured(wake, leader, field, expected.decay)
        # With no peak to ride on, only a drift can part a pulled follower from its leader's wake.
        if not favoured and (
            expected.speed <= 0 or (linear and not drift(Linearisation(wake).response, leader.scales.length))
        ):
            return expected
        setup = _outbreak(system, None if own is None else wake, leader, field, limit.speed)
        setup = replace(setup, speeds=[limit.speed, min(0.0, expected.speed)])
        if favoured and max(each.time for each in setup.scales) > _SLOWER * leader.scales.time:
            # A follower that rides on the peak shows it on the leader's own scales, which is far cheaper.
            brief = replace(setup, scales=[leader.scales])
            seen = first_run(brief)
            setup = (
                brief if seen.speed + seen.error > _KEEPS_UP * limit.speed > 0 and not seen.waning else setup
            )
        # What grows nowhere dies, however slowly. The linear method does not ask whether a front is pushed.
        starves = math.isnan(expected.speed) and not favoured
        claims = [] if catches else [Claim(expected, may_lag=starves, may_lead=linear and not favoured)]
        if math.isfinite(plain.speed):
            claims.append(Claim(plain))
        coupled = field in read_by(system, name) and not linear
        if coupled and own is not None and (catches or favoured):
            with (
                warnings.catch_warnings(action="ignore", category=AccuracyWarning),
                suppress(ConvergenceError),
            ):
                if (joint := solve(setup.system, None)).speed - joint.error > limit.speed + limit.error:
                    claims.append(Claim(joint))
        # Whatever a follower does to a front that its bulk drives changes that front's speed.
        if not coupled or limit.kind == "pulled":
            claims.append(Claim(limit, may_lead=linear))
        found, seen = confirmed(setup, claims)
    except ConvergenceError as error:
        if favoured or (catches and field in read_by(system, name)):
            warn(f"The speed of {field} depends on the front of {name}, but {error}. {MEASURE}")
        return expected
    if found is own and favoured and math.isfinite(own.speed):
        # A peak may draw the front along by less than the run can tell.
        return replace(own, error=max(own.error, abs(seen.speed - own.speed) + seen.error))
    return found


def is_favoured(wake: System, leader: Problem, field: str, decay: float) -> bool:
    """Whether `field` grows somewhere in the leader's front, and faster than in its wake."""
    (state, _), _ = short_run(leader, long=False)
    path = np.cumsum(abs(np.diff(state) / leader.amplitude[:, None]).sum(axis=0))
    columns = [*np.searchsorted(path, np.linspace(0, path[-1], _PLACES)), *state.argmax(axis=1)]
    states = [
        wake.uniform_rest,
        *(dict(wake.uniform_rest) | leader.system.named(state[:, k]) for k in columns),
    ]
    exponents = np.array([0.0, -leader.sign * decay if 0 < decay < math.inf else 0.0])

    def rates(at: dict[str, float]) -> np.ndarray:
        block = next(each for each in Linearisation(wake, at).blocks if field in each.fields)
        return growth(block.response, exponents)

    behind, *inside = (rates(dict(each)) for each in states)
    return bool((np.array(inside) - np.maximum(behind, 0.0)).max() > _BETTER / leader.scales.time)


def with_follower(
    system: System, state: Mapping[str, float], leader: Problem, field: str
) -> dict[str, float]:
    """`state`, with so little of `field` that it harms neither the leader nor itself, whatever its units."""
    index, rows = system.fields.index(field), [system.fields.index(name) for name in leader.system.fields]
    sizes = SIZES[: np.searchsorted(SIZES, leader.amplitude.max())]
    amounts = np.outer(np.r_[0.0, sizes], np.arange(len(system.fields)) == index)
    with np.errstate(all="ignore"):
        rates = rates_near(Linearisation(system, state), amounts)
        per_head = rates[1:, index] / sizes
        effects = np.c_[(rates[1:] - rates[0])[:, rows] / leader.amplitude, np.r_[0.0, np.diff(per_head)]]
    harmless = sizes[abs(effects).max(axis=1) < _LITTLE / leader.scales.time]
    return {**state, field: state[field] + harmless.max(initial=sizes[0])}


def _outbreak(system: System, wake: System | None, leader: Problem, field: str, speed: float) -> Setup:
    """The follower in the leader's wake, a little behind its front."""
    direction = "right" if leader.sign > 0 else "left"
    first = dict(system.uniform_rest) | leader.system.named(leader.rest + leader.scales.start(leader.system))
    uniform, length = next(stand_ins(system, direction)), leader.scales.length
    seed = with_follower(uniform, first, leader, field)
    fronts, states = [leader.scales], [(_HEAD_START * length, first), (0.0, seed)]
    if wake is None:  # the state that a run of the leader leaves behind is held fixed, and stands for it
        left = dict(system.uniform_rest) | leader.system.named(short_run(leader, long=False)[0].state[:, 0])
        others = set(system.fields) - set(leader.system.fields)
        own = scales(restricted(uniform.resting_at(left), others), direction, field)
        if own.ignites:
            fronts.append(own)
            states.append((-SEED_WIDTH / 2 * length, left | dict(own.behind)))
    elif (own := scales(wake, direction, field)).ignites:
        fronts.append(own)
        if own.behind[field] != wake.uniform_rest[field]:
            states[-1] = (0.0, dict(own.behind))
    seeded = [name for _, state in states for name in state if state[name] != system.uniform_rest[name]]
    part = restricted(system, disturbed(system, [*leader.system.fields, *seeded]))
    rest = part.rest_state()
    layers = [(math.inf, rest)]
    layers += [(place, np.array([state[name] for name in part.fields])) for place, state in states]
    return Setup(part, leader.sign, [field], fronts, layers, rest, [speed])
