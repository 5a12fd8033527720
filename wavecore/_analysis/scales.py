"""A model's own length, time and amplitudes, and a state that starts its front."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.equilibria import is_stable, uniform_states, with_own_rest
from wavecore._analysis.growth import growth, neutral_rate
from wavecore._analysis.habitat import phases, stand_ins
from wavecore._analysis.linearise import Linearisation, at_rest, leading_vector
from wavecore._analysis.pulses import averaged
from wavecore._analysis.response import Response, radius
from wavecore._analysis.speed import LinearSpeed, check_field, grows, invasion, reach
from wavecore._errors import ModelError
from wavecore._graph import graph, operators
from wavecore._model.integrals import held_at_rest
from wavecore._model.system import System

Seed = tuple[tuple[str, float], ...]  # a uniform state, as pairs of field and value

SIZES = 2.0 ** np.arange(-100.0, 100.0, 0.5)
_SMALL_SEED = 1e-4  # of the usual one: far below the level at which a front is tracked
_FAR = 4  # a field that spreads this many times as far as the others is a fast partner
_ALONE = 0.8  # the share of their growth that the others must keep without it
# Growth is a spike if it is this many times that at rest, and that at this share of the front to each side.
_SPIKE, _SLIVER = 3, 0.05
_LEAPS = 1.5  # strides in one jump, so that the dozen behind a front hold several jumps
_TRIES = 16  # sets of fields in which to seek another equilibrium


@dataclass(frozen=True)
class Scales:
    """Estimates, right to within a small factor. For a pulled front `length` is exactly 1/decay."""

    length: float  # over which the front rises; 0 if nothing spreads
    time: float  # over which it settles
    amplitude: Mapping[str, float]  # how far each field moves from rest; positive
    lead: str  # the field that best marks the front
    behind: Mapping[str, float]  # a step from rest to this state starts the front
    grows: bool  # rest is unstable
    ignites: bool  # `behind` can sustain itself; if not, it is only a small outbreak
    linear: LinearSpeed  # of the mean habitat, if there are seasons or patches
    top_speed: float  # a generous guess of the front's speed
    abrupt: bool  # there is a term like f - delay(f, tau), so the history must be rest
    equilibria: tuple[Mapping[str, float], ...] = ()  # those farther from rest than `behind`

    @property
    def stride(self) -> float:
        """The unit in which to size a window: `length`, or more if a generation jumps far beyond that."""
        system = self.linear.response.system
        if not system.generations:
            return self.length
        widths = [each.jumps._width() for each in system.operators if each.jumps]
        leap = drift(self.linear.response, self.length) + min(widths, default=0.0)
        return max(self.length, leap / _LEAPS)

    def start(self, system: System) -> np.ndarray:
        """The step from rest that starts a run of the front."""
        behind = np.array([self.behind[name] for name in system.fields])
        # A seed with no past never recovers, and a large one would dwarf the pulse that it starts.
        lingers = self.abrupt and self.grows and unbalanced(next(stand_ins(system, "right")), behind)
        return (behind - system.rest_state()) * (_SMALL_SEED if lingers else 1.0)


def scales(system: System, direction: str = "right", field: str | None = None, seed: Seed = ()) -> Scales:
    """The scales of any model. It uses the mean of varying coefficients, and replaces an unsteady rest.

    With a `seed`, they are those of the front that starts from that state.
    """
    check_field(system, field)
    return _scales(system, direction, field, seed)


def wake(system: System, direction: str) -> Mapping[str, float]:
    """`scales(...).behind`, at a fraction of the cost."""
    found = _outline(system, direction, None, (), needs_speed=False)
    return found.linear.system.named(found.behind)


class _Outline(NamedTuple):
    """What invades, and what it leaves behind."""

    linear: Linearisation
    found: LinearSpeed
    rate: float
    outbreak: np.ndarray | None
    behind: np.ndarray
    ignites: bool
    states: list[np.ndarray]


def _outline(system: System, direction: str, field: str | None, seed: Seed, needs_speed: bool) -> _Outline:
    linears = []
    for option in map(with_own_rest, _options(held_at_rest(system), direction)):
        linears.append(at_rest(option))
        if growing := [block for block in linears[-1].blocks if grows(block.response)]:
            break
    linear = linears[-1 if growing else 0]
    system, rest = linear.system, linear.state
    block = (growing or linear.blocks)[0]
    found = LinearSpeed(np.nan, np.nan, np.nan, "linear" if growing else "none", block.fields, block.response)
    if needs_speed or len(growing) != 1 or linear.cornered:  # otherwise it is plain what invades
        with suppress(ModelError):
            found = invasion(system, direction, field)
    own = [system.fields.index(name) for name in found.block]
    unstable = found.kind != "none"
    rate = float(growth(found.response, 0.0)) if np.isfinite(found.response.slopes).all() else np.nan

    outbreak, behind = None, None
    states: list[np.ndarray] = []
    if seed:
        behind = np.array([dict(seed)[name] for name in system.fields])
    elif unstable and rate > neutral_rate(found.response):
        # A field that is present can rise or fall. Take the direction that leads to an equilibrium.
        ways = [(way, *_state_behind(linear, own, way, field)) for way in _saturations(linear, own, rate)]
        outbreak, behind, states = next((each for each in ways if each[1] is not None), ways[0])
    else:
        behind, states = _state_behind(linear, own, None, field)
    if behind is None and outbreak is not None:
        behind = rest.copy()
        behind[own] += outbreak[own]
    if behind is None:
        behind = past_threshold(linear, own)
    ignites = unstable or behind is not None
    if behind is None:
        behind = rest.copy()
        behind[own] += 0.01 * (abs(rest).max() or 1.0)
    behind = np.where(np.isclose(behind, rest, 1e-13, 0), rest, behind)  # ignore rounding errors
    return _Outline(linear, found, rate, outbreak, behind, ignites, states)


@lru_cache(maxsize=8)
def _scales(system: System, direction: str, field: str | None, seed: Seed) -> Scales:
    linear, found, rate, outbreak, behind, ignites, states = _outline(
        system, direction, field, seed, needs_speed=True
    )
    system, rest, unstable = linear.system, linear.state, found.kind != "none"
    own = [system.fields.index(name) for name in found.block]
    moves = np.maximum(abs(behind - rest), 0.0 if outbreak is None else abs(outbreak))
    moves = np.where((rest > 0) & (behind <= rest), np.minimum(moves, np.maximum(rest, rest - behind)), moves)
    lead = _lead(system, rest, behind, own, field)
    amplitude = np.where(moves > 0, moves, np.where(rest != 0, abs(rest), moves[lead]))
    length, time, top_speed = map(float, _front_scales(linear, behind, found, rate))
    if system.generations:
        time = max(time, 1.0)
    sizes, name, left = system.named(amplitude), system.fields[lead], system.named(behind)
    others = tuple(map(system.named, states))
    return Scales(
        length, time, sizes, name, left, unstable, ignites, found, top_speed, _is_abrupt(linear), others
    )


def _options(system: System, direction: str) -> Iterator[System]:
    """Uniform stand-ins, the most relevant first. A phase that upsets rest, like a campaign, is last."""
    if system.events:
        for endless_only in (True, False):
            yield from _options(averaged(system, endless_only), direction)
        return
    stages = list(phases(system))
    if len(stages) > 1:
        stages.sort(key=lambda each: bool(unbalanced(next(stand_ins(each, direction)), system.rest_state())))
    for stage in stages:
        yield from stand_ins(stage, direction)


def drift(response: Response, length: float) -> float:
    """The largest speed at which drift carries any field."""
    if response.system.generations:  # the slopes are multipliers, and a generation jumps once
        means = [abs(each.jumps._moments()[0]) for each in response.system.operators if each.jumps]
        return max(filter(np.isfinite, means), default=0.0)
    s = 1e-3j / (length or 1e6)
    with np.errstate(all="ignore"):
        return radius(response.matrix(s, 0.0).imag) / s.imag


def _is_abrupt(linear: Linearisation) -> bool:
    """Whether a field that is absent at rest has a negative delayed term."""
    if linear.system.renewals:  # their past is the seed
        return False
    absent = np.flatnonzero(linear.state == 0).tolist()
    part = linear.response.part(absent, absent)
    lagged = [any(operator.lag for operator in chain) for chain in part.chains]
    return bool((part.slopes[np.array(lagged) & part.local] < 0).any())


def rates_near(linear: Linearisation, moves: np.ndarray, rate: float = 0.0) -> np.ndarray:
    """The `changes` at rest plus each row of `moves`. Delays see the moves as having grown at `rate`."""
    system = linear.system
    states = linear.state + np.vstack([np.zeros(len(linear.state)), moves])
    values: dict[graph.Node, Any] = {graph.param(name): value for name, value in system.params.items()}
    values |= {graph.field(name): column for name, column in zip(system.fields, states.T, strict=True)}

    def other(current: graph.Node, args: list[Any]) -> Any:
        if current.op == "call":
            return system.function(current)(*args)
        operator, base = system.bind(current), np.ravel(args[0])[0]
        return base * operator.symbol(0.0, 0.0) + (args[0] - base) * operator.symbol(0.0, rate)

    rates = graph.evaluate(system.changes, values, other)
    found = np.array([np.broadcast_to(each, len(states))[1:] for each in rates]).T
    instant = linear.response.instant
    return found if instant is None else found + rate * moves @ instant


def _saturations(linear: Linearisation, own: list[int], rate: float) -> list[np.ndarray]:
    """The departures from rest at which the growing mode has lost half of its growth."""
    matrix = np.nan_to_num(linear.matrix(0.0, rate), posinf=0.0, neginf=0.0)
    gain = np.expm1(rate) if linear.system.generations else rate
    inner = matrix[np.ix_(own, own)]
    mode, weights = np.zeros(len(matrix)), leading_vector(inner.T)
    mode[own] = leading_vector(inner)
    driven = [k for k in np.flatnonzero(linear.reaches[:, own[0]]) if k not in own]
    shifted = gain * (1 + 1e-6) * np.eye(len(driven)) - matrix[np.ix_(driven, driven)]
    mode[driven] = np.linalg.solve(shifted, matrix[driven] @ mode)
    present = abs(linear.state[own]).max()
    sizes = SIZES[1e-6 * present < SIZES]
    # A renewal's rate has an arbitrary pace. Only its balance at half the growth tells when that is reached.
    renews = not linear.system.renewals.keys().isdisjoint(linear.system.fields[k] for k in own)
    seen, at_first = rate / 2 if renews else rate, 1.0
    if renews:
        at_first = (
            weights @ linear.matrix(0.0, seen)[np.ix_(own, own)] @ mode[own] / (rate * weights @ mode[own])
        )
    found = []
    for side in (1.0, -1.0) if present else (1.0,):
        with np.errstate(all="ignore"):
            kept = rates_near(linear, side * np.outer(sizes, mode), seen)[:, own] @ weights
            kept /= side * sizes * gain * (weights @ mode[own])
            kept = 0.5 + 0.5 * (kept - 0.5) / (at_first - 0.5) if renews else kept
        # 1 - exp(-u) rounds to zero for tiny u, so ignore sizes below the first that shows the growth.
        lost = (kept < 0.5) & np.maximum.accumulate(kept > 0.75)
        if lost.any():
            # New cases are the hosts' loss times the growth, which has halved by then.
            found.append(side * sizes[lost.argmax()] * mode / (2 if renews else 1))
    return found or [(present or 1.0) * mode]


def _state_behind(
    linear: Linearisation, own: list[int], outbreak: np.ndarray | None, field: str | None
) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """The equilibrium that a front most likely leaves behind, stable and near rest; and those beyond it."""
    system, rest = linear.system, linear.state
    present = [] if outbreak is None else [k for k in own if outbreak[k] > 0]
    states, _ = uniform_states(system, present, _TRIES)
    states = [state for state in states if not np.allclose(state, rest, 1e-6, 0)]
    if outbreak is not None:
        related = linear.reaches[own[0]] | linear.reaches[:, own[0]]
        rivals = [k for each in linear.blocks if each.absent and grows(each.response) for k in each.indices]
        rivals = [k for k in rivals if not related[k]]
        states = [s for s in states if ((s - rest)[own] * outbreak[own] > 0).all() and not s[rivals].any()]
    elif field is not None:
        index = system.fields.index(field)
        states = [state for state in states if state[index] != rest[index]]
    units = np.max([abs(rest), *states], axis=0) + 1e-300
    states.sort(key=lambda state: abs((state - rest) / units).sum())
    for k, state in enumerate(states):
        if is_stable(system, state):
            return state, states[k + 1 :]
    states = [state for state in states if (state[own] > rest[own]).all()]
    if outbreak is None and len(states) < 2:  # a single unstable state is a threshold, not a wake
        return None, []
    return max(states, key=lambda state: state[own[0]], default=None), []


def past_threshold(linear: Linearisation, own: list[int]) -> np.ndarray | None:
    """A state well past the threshold at which the invader sustains itself, as in an excitable medium."""
    inner = np.nan_to_num(linear.matrix(0.0, 0.0)[np.ix_(own, own)], posinf=1e100, neginf=-1e100)
    ways = [(unit, unit) for unit in np.eye(len(own))]
    ways.append((abs(leading_vector(inner)), abs(leading_vector(inner.T))))
    sizes = SIZES[1e-6 * abs(linear.state[own]).max() < SIZES]
    for shape, weights in ways:
        mode = np.zeros(len(linear.state))
        mode[own] = shape
        with np.errstate(all="ignore"):
            gains = rates_near(linear, np.outer(sizes, mode))[:, own] @ weights
        rising = np.flatnonzero(gains > 1e-12 * linear.response.rate * sizes)
        if len(rising):
            top = min(sizes[rising[-1]], 16 * sizes[rising[0]]) if rising[0] else min(sizes[rising[-1]], 1.0)
            return linear.state + top * mode
    return None


def _lead(system: System, rest: np.ndarray, behind: np.ndarray, own: list[int], field: str | None) -> int:
    """The field that best marks the front: `field` if it moves, or else preferably one of the invader's."""
    moved = [k for k in range(len(rest)) if not np.isclose(behind[k], rest[k], 1e-9, 0)]
    if field is not None and system.fields.index(field) in moved:
        return system.fields.index(field)
    return max(moved or own, key=lambda k: (k in own, rest[k] == 0, k if rest[k] == 0 else -k))


def stepped_length(system: System, names: tuple[str, ...]) -> float:
    """How far these fields spread through a step, as in conv(J, u > h). No slope shows that spread."""
    rates = [system.rates[system.fields.index(name)] for name in names]
    steps = [
        each for each in graph.walk(rates) if each.op in (*graph.COMPARISONS, "floor") and "field" in each.ops
    ]
    used = [system.bind(each) for each in graph.walk(rates) if operators.is_operator(each)] if steps else []
    lengths = [
        each.jumps._width() if each.jumps else np.sqrt(2 * each.diffusivity * each.lag) for each in used
    ]
    return max(lengths, default=0.0)


def _without_fast_partners(driver: Response, rate: float) -> Response:
    """The fields that drive a front. One that spreads much farther is left out if they grow without it."""
    fields = list(range(driver.slopes.shape[-1]))
    if len(fields) == 1 or not rate > 0:
        return driver
    reaches = [reach(driver.part([k], [k]), rate) for k in fields]
    near = [k for k in fields if _FAR * reaches[k] < max(reaches)]
    if not any(reaches[k] for k in near):
        return driver
    alone = driver.part(near, near)
    return alone if growth(alone, 0.0) > _ALONE * rate else driver


def _growing(linear: Linearisation) -> list[tuple[float, Response]]:
    """The rate and the response of each block that grows."""
    return [
        (float(growth(each.response, 0.0)), each.response)
        for each in linear.blocks
        if np.isfinite(each.response.slopes).all() and grows(each.response)
    ]


def _front_scales(
    linear: Linearisation, behind: np.ndarray, found: LinearSpeed, rate: float
) -> tuple[float, float, float]:
    """The front's length, time and top speed."""
    system, block = linear.system, found.response

    def at(share: float) -> Linearisation:
        return Linearisation(system, system.named(linear.state + share * (behind - linear.state)))

    # A pushed or bistable front is driven by growth at the states between rest and `behind`.
    shares = (0.1, 0.3, 0.5, 0.7, 0.9)
    inside = [at(share) for share in shares]
    driving = []
    for share, part in zip(shares, inside, strict=True):
        found_here = _growing(part)
        # A steep switch has a huge slope in a sliver of the front, but drives it no more than a step.
        if (peak := max((each for each, _ in found_here), default=0.0)) > _SPIKE * abs(rate):
            beside = [each for way in (-1, 1) for each in _growing(at(share + way * _SLIVER))]
            if _SPIKE * max((each for each, _ in beside), default=0.0) < peak:
                found_here = beside
        driving += found_here
    fastest, driver = max(driving, key=lambda pair: pair[0], default=(0.0, block))
    if system.generations and stepped_length(system, found.block):  # no slope shows the growth at a step
        own = [system.fields.index(name) for name in found.block]
        moves = np.outer(shares, behind - linear.state)
        with np.errstate(all="ignore"):
            per_head = np.log1p(rates_near(linear, moves)[:, own] / moves[:, own]).min(axis=1)
        fastest = per_head[np.isfinite(per_head)].max(initial=fastest)
    driver = _without_fast_partners(driver, fastest)
    if np.isfinite(found.decay) and found.decay > 0:
        length, relaxation = 1 / found.decay, found.diffusivity * found.decay**2
        rate = rate if rate > 0 else relaxation
        top_speed = found.speed + 2 * length * (np.sqrt(max(fastest, rate) * rate) - rate)
        if fastest > 4 * rate:
            return min(length, reach(driver, fastest) or length), 1 / fastest, top_speed
        return length, 1 / min(rate, relaxation or rate), top_speed
    lag = linear.response.lag
    choices = (max(fastest, rate), -rate, block.rate, linear.response.rate, 1 / lag if lag else 0.0)
    pace = next((each for each in choices if 1e-9 * block.rate < each < np.inf), 0.0)
    lengths = (reach(response, pace or 1.0) for response in (driver, block, inside[2].response))
    length = next((each for each in lengths if each), 0.0)
    if not reach(block, 1.0):  # as with diffusion in proportion to density, which is weak at the very edge
        length = max(length, reach(inside[2].response, pace or 1.0))
    length = length or stepped_length(system, found.block)
    if system.generations:  # if only offspring disperse, no stage spreads by itself, and `reach` sees nothing
        widths = [each._width() for part in inside for each in part.response.jump_kernels]
        length = max(length, min(widths, default=0.0) / 2)
    pace = pace or 1.0
    carried = max(drift(part.response, length) for part in (linear, *inside))
    return length, 1 / pace, 2 * length * pace + carried
