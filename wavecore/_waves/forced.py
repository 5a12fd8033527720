"""`forced_wave`: the waves that keep pace with a shifting habitat."""

import math
from dataclasses import replace

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.equilibria import with_own_rest
from wavecore._analysis.habitat import coefficients, landmarks
from wavecore._analysis.lattice import only_fixed_jumps
from wavecore._analysis.limits import far_ahead
from wavecore._analysis.linearise import Linearisation, check_rest, leading_vector
from wavecore._analysis.multipliers import refuse_derivatives
from wavecore._analysis.projection import project
from wavecore._analysis.scales import scales
from wavecore._analysis.speed import grows, invasion, tail_speed
from wavecore._errors import ConvergenceError, ModelError, NoWaveError
from wavecore._facade import Model, check_model
from wavecore._graph import derive, graph
from wavecore._graph.graph import T, X
from wavecore._model.events.event import refuse_events
from wavecore._model.system import System
from wavecore._space.transport import JUMPS
from wavecore._waves import finish, newton
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import Problem, check_kernels, disturbed, restricted
from wavecore._waves.profile import WaveProfile
from wavecore._waves.shot import MOST_NODES, TAIL_CELL, Shot
from wavecore._waves.speed import explained, shoot
from wavecore._waves.travelling import finite_number

# The habitat is probed at these distances from its landmarks, and at these times, to suit any units.
_DISTANCES = 2.0 ** np.arange(-40, 60, 0.125)
_TIMES = (0.37e-3, 1.37, 1.37e3)  # not round, so as to miss the period of a season
_SAME, _AGREEING = 1e-6, 0.98  # a relative match, at this share of places: rounding moves a few across a jump
_VARYING = 1e-4  # of a coefficient's range: nearer than this to its far value, it has stopped changing
_PLACES = 33  # across the habitat's change, at which growth is tested
_LARGEST_EXPONENT = 500  # of the tail's height, safely short of overflow at 709
_MARGIN, _MOST_SLOPE, _INFLOW_LENGTHS = 12, 20, 30  # the first grid's room, in length scales: see `_relaxed`


def forced_wave(model: Model, shape: str = "front", *, amplitude: float = 1) -> WaveProfile:
    """Find the wave that keeps pace with a moving habitat.

    Args:
        model: A model whose coefficients depend on x - c*t.
        shape: A "front" joins rest, on the unfavourable side, to the endemic state. A "pulse" has rest at
            both ends.
        amplitude: Where the favourable side lies ahead there is a family of pulses, and this picks the one
            whose invader is `amplitude * exp(-decay * z)` far ahead. Otherwise it is not used.

    Returns:
        The wave, as a profile in z = x - c t.

    Raises:
        NoWaveError: There is no such wave.
        ConvergenceError: There may be such a wave, but the solver did not find it.

    Examples:
        >>> wave = wc.forced_wave(wc.Model({"u": "laplace(u) + u*(tanh(x - t) - u)"}))
        >>> print(wave.speed, wave["u"][[0, -1]].round(3))
        1.0 [0. 1.]
    """
    check_model(model)
    refuse_events(model._system.events, "forced_wave")
    if not isinstance(shape, str) or shape not in ("front", "pulse"):
        raise ModelError(f'shape must be "front" or "pulse", not {shape!r}.')
    if (amplitude := finite_number(amplitude, "amplitude")) <= 0:
        raise ModelError(f"amplitude must be positive, not {amplitude:g}.")
    system = project(model._system, 0.0)
    velocity, places = _habitat(system)
    is_sharp = any(not each.ops.isdisjoint(JUMPS) for each in coefficients(system.rates))
    if is_sharp and system.generations and only_fixed_jumps(system):
        raise ModelError(
            "On a lattice in generations, nothing smooths a habitat's sharp edge, so what follows it has a "
            "value at each site and no profile between them. Use simulate(model), or give the habitat a "
            "smooth edge, as with tanh."
        )
    sign, speed = (1 if velocity >= 0 else -1), abs(velocity)
    forward, backward = ("right", "left")[::sign]
    ahead, behind = _far_sides(system, forward, backward)
    system = replace(system, rest=ahead.rest)
    local = [_frozen(system, place) for place in places]
    home, favourable = _home(ahead, behind, local)
    refuse_derivatives(Linearisation(home, home.uniform_rest).response)
    found = scales(home, forward)
    invaders = frozenset({*found.linear.block, found.lead})
    centre = min((place for place, _ in landmarks(system)), key=lambda x: abs(x - places.mean()), default=0.0)
    moved = disturbed(system, invaders | _driven(system, behind, local))
    problem = Problem(restricted(system, moved), sign, found, invaders, found.lead, True, centre)
    endemic = not unbalanced(home, np.array([found.behind[name] for name in home.fields]))
    with explained("simulate(model) shows what follows the habitat."):
        check_kernels(problem)
        if not any(favourable):
            if shape == "front":
                raise NoWaveError(
                    'There is no front, as both far sides are unfavourable. A patch carries shape="pulse".'
                )
        elif shape == "front" and not endemic:
            raise NoWaveError(
                'There is no front, as the favourable side has no endemic state. Try shape="pulse".'
            )
        elif shape == "pulse" and home is ahead and found.grows:
            problem = replace(problem, inflow=_inflow(problem, ahead, forward, speed, amplitude))
        elif shape == "pulse" and endemic:
            raise NoWaveError('There is no pulse, as the favourable side fills up. It carries shape="front".')
        else:
            _check_keeps_up(home, shape, *((backward, -speed) if home is ahead else (forward, speed)))
        shot, decay = _relaxed(problem, speed, sign * (places - centre), favourable)
        wave = finish.whole_wave(problem, shot, decay, None)
    return finish.as_profile(model, wave, -sign * centre, "right", velocity)


def _habitat(system: System) -> tuple[float, np.ndarray]:
    """The habitat's velocity, and places at t = 0 that span the region where it varies."""
    varying = coefficients(system.rates)
    velocities = []
    for node in graph.walk(varying):
        if {"x", "t"} <= node.ops:
            inner = node.args[0] - node.args[1] if node.op in graph.COMPARISONS else node
            slopes = [derive.derivative([inner], variable)[0] for variable in (X, T)]
            if not coefficients(slopes) and (along := system.evaluate(slopes))[0]:
                velocities.append(float(-along[1] / along[0]) + 0.0)
    if not velocities:
        raise ModelError(
            "A forced wave needs a habitat that moves, such as beta(x - c*t), and the equations have none. "
            "wave_profile(model) gives the free wave."
        )
    centres = [place for place, _ in landmarks(system)] or [0.0]
    x = np.unique(np.add.outer(centres, np.append(-_DISTANCES, _DISTANCES)))
    velocity, span = velocities[0], np.zeros(len(x), dtype=bool)
    for root in varying:
        now = np.broadcast_to(system.evaluate([root], {X: x, T: 0.0})[0], x.shape)
        finite = np.isfinite(now)
        for t in _TIMES:
            later = system.evaluate([root], {X: x + velocity * t, T: t})[0]
            same = np.isclose(later, now, _SAME, _SAME * np.abs(now[finite]).max())
            # Leave out the places that are lost in rounding when the shift is added.
            if same[finite & (np.abs(x) > 1e-9 * abs(velocity * t))].mean() < _AGREEING:
                raise ModelError(
                    "The coefficients are not all functions of one x - c*t, so no wave can keep pace. "
                    "simulate(model) shows what happens."
                )
        first, last = now[finite][[0, -1]]
        gaps = np.abs(now[finite] - np.array([[first], [last]])) > _VARYING * np.ptp(now[finite])
        if gaps.any(axis=1).all():
            low, high = x[finite][gaps[0]][0], x[finite][gaps[1]][-1]
            span |= (x >= min(low, high)) & (x <= max(low, high))
    changing = x[span] if span.any() else np.array(centres)
    return velocity, np.linspace(changing[0], changing[-1], _PLACES)


def _far_sides(system: System, forward: str, backward: str) -> tuple[System, System]:
    """The systems far ahead and far behind. Each has its own rest, as the habitat may set the hosts."""
    sides = far_ahead(system, forward), far_ahead(system, backward)
    rest = np.array([system.uniform_rest[name] for name in system.fields])
    if all(unbalanced(side, rest) for side in sides):
        check_rest(sides[0], rest)
    return with_own_rest(sides[0]), with_own_rest(sides[1])


def _frozen(system: System, place: float) -> System:
    rates = graph.substitute(system.rates, {X: graph.const(place), T: graph.ZERO})
    return replace(system, rates=tuple(rates), new_infections={})


def _driven(system: System, behind: System, local: list[System]) -> set[str]:
    """The fields that the habitat alone may move away from rest."""
    rest = np.array([system.uniform_rest[name] for name in system.fields])
    rates = zip(system.fields, system.rates, strict=True)
    present = {
        name
        for name, rate in rates
        if "x" in rate.ops and (system.uniform_rest[name] or behind.uniform_rest[name])
    }
    return present.union(*(unbalanced(each, rest) for each in local))


def _home(ahead: System, behind: System, local: list[System]) -> tuple[System, tuple[bool, bool]]:
    """A uniform system in which the invader thrives, and whether it does so far ahead and far behind."""
    # Shooting is slow, so it is tried only where nothing grows, and only at every fourth place.
    for thrives, places in ((_grows, local), (_advances, local[4:-4:4])):
        favourable = thrives(ahead), thrives(behind)
        if any(favourable):
            return ahead if favourable[0] else behind, favourable
        if patch := [each for each in map(with_own_rest, places) if thrives(each)]:
            return patch[len(patch) // 2], favourable
    raise NoWaveError(
        "There is no forced wave, because nothing invades: R0 <= 1 everywhere in the habitat, "
        "and no larger outbreak spreads."
    )


def _grows(system: System) -> bool:
    return any(grows(block.response) for block in Linearisation(system, system.uniform_rest).blocks)


def _advances(system: System) -> bool:
    """Whether a bistable front gains ground, as with an Allee effect."""
    free = shoot(system, "right", None)
    back = free and shoot(system, "left", None)
    return bool(free and back and free[1].speed + back[1].speed > free[1].error + back[1].error)


def _check_keeps_up(side: System, shape: str, direction: str, retreat: float) -> None:
    """Refuses a habitat that outruns the invader. Its edge moves at `retreat` in `direction`."""
    linear = invasion(side, direction)
    if not retreat < linear.speed:
        free = shoot(side, direction, None)
        if free is None or retreat >= free[1].speed - free[1].error:
            own = (free[1] if free else linear).speed
            raise NoWaveError(
                f"There is no forced {shape}: the habitat's edge moves {direction} at {retreat:.7g}, and the "
                f"invader falls behind, as it spreads that way at c* = {own:.7g}."
            )


def _inflow(
    problem: Problem, ahead: System, direction: str, speed: float, amplitude: float
) -> tuple[np.ndarray, float]:
    """The vector and decay rate of the shallower of the two linear tails that move at this speed."""
    from scipy.optimize import brentq

    linear = problem.scales.linear
    if not (problem.linear_decay and speed > linear.speed + linear.error):
        raise NoWaveError(
            f"There is no pulse at speed {speed:.7g}: the habitat must move faster than the invader's own "
            f'c* = {linear.speed:.7g}, or the epidemic runs ahead of it. shape="front" has no such limit.'
        )
    low = linear.decay
    while tail_speed(ahead, low, direction) <= speed:
        low /= 2
    decay = brentq(lambda rate: tail_speed(ahead, rate, direction) - speed, low, 2 * low, xtol=1e-15 * low)
    matrix = linear.response.matrix(-problem.sign * decay, speed * decay).real
    mode = dict(zip(linear.block, leading_vector(matrix), strict=True))
    vector = np.array([mode.get(name, 0.0) for name in problem.system.fields])
    height = math.log(amplitude) - decay * problem.sign * problem.centre
    if abs(height) > _LARGEST_EXPONENT:
        raise ModelError(
            "That amplitude puts the pulse too far from the habitat's edge. Move the edge to x = 0."
        )
    return vector / vector[problem.lead] * math.exp(height), decay


def _relaxed(
    problem: Problem, speed: float, places: np.ndarray, favourable: tuple[bool, bool]
) -> tuple[Shot, float]:
    """A short forced wave, and the rate of its steepest tail. `favourable` is (ahead, behind).

    The grid reaches `_MARGIN` past the habitat's change, and holds at most `_MOST_SLOPE` behind its middle.
    A pulse's given tail has `_INFLOW_LENGTHS` decay lengths in which to become linear.
    """
    length, (low, high) = problem.scales.length, np.sort(places[[0, -1]])
    if not length:
        raise ConvergenceError("nothing spreads")
    endemic, middle = problem.step, (low + high) / 2
    room = _MARGIN * length + 2 * speed * problem.system.generations  # a generation leaps by the speed
    reach = max(high, 0.0) + room
    # A slope gets 60 cells, within limits, as it is refined later. A jump needs none finer than the front's.
    jumps = high - low <= 1e-6 * length
    spacing = length * (TAIL_CELL if jumps else np.clip((high - low) / (60 * length), 0.01, TAIL_CELL))
    if any(favourable):  # the rest of a long slope is followed as a wake
        low = max(low, middle - _MOST_SLOPE * length)
    if problem.inflow:
        vector, decay = problem.inflow
        plateau = math.log(abs(vector[problem.lead] / endemic[problem.lead])) / decay
        reach = 2 * max(high, plateau, 0.0) + _INFLOW_LENGTHS / decay
    origin = math.ceil((max(-low, 0.0) + room) / spacing)
    if origin + reach / spacing > MOST_NODES:
        raise ConvergenceError("the habitat changes too gradually for the length of the front")
    z = np.arange(-origin, math.ceil(reach / spacing)) * spacing

    def rising(distance: np.ndarray) -> np.ndarray:
        return np.exp(-np.logaddexp(0.0, -distance))

    share = np.ones(len(z))
    if not favourable[0]:
        share *= rising(((middle if favourable[1] else high) - z) / length)
    if not favourable[1]:
        share *= rising((z - (middle if favourable[0] else low)) / length)
    if problem.inflow:
        share *= rising((plateau - z) * decay)
    far = problem.stored_rest + endemic * (favourable[0] and not problem.inflow)
    shot = problem.shot(problem.stored_rest[:, None] + np.outer(endemic, share), spacing, origin, speed)
    shot = replace(shot, beyond=far[:, None])
    try:
        shot = newton.relax(WaveEquation(problem, shot, 1 / length), shot, None)
    except newton.Extinct:
        raise NoWaveError(f"There is no forced wave: at speed {speed:.7g} the invader dies out.") from None
    if np.ptp(shot.values[problem.lead]) < _SAME * abs(far[problem.lead]):
        raise NoWaveError(f"There is no forced front: at speed {speed:.7g} the invader stays on everywhere.")
    return shot, 1 / length
