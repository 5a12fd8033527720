"""`wave_profile`: the slowest wave, or the one at a given speed."""

import math
import warnings
from numbers import Real

from wavecore._analysis.projection import facing, heading
from wavecore._analysis.speed import linear_speed
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, NoWaveError, warn
from wavecore._facade import Model, check_model
from wavecore._model.events.event import refuse_events
from wavecore._model.system import System
from wavecore._waves import finish
from wavecore._waves.bounds.longest_jumps import at_the_limit
from wavecore._waves.continuation import at_speed
from wavecore._waves.discrete.steadiness import has_unstable_wake
from wavecore._waves.domain_limit import RESOLUTION, SolvedFront, first_shot
from wavecore._waves.guess import from_guesses
from wavecore._waves.problem import Problem, check_kernels
from wavecore._waves.profile import WaveProfile
from wavecore._waves.result import WaveSpeed
from wavecore._waves.selection import selected
from wavecore._waves.shot import Shot
from wavecore._waves.speed import explained, shoot, solver


def wave_profile(
    model: Model, speed: float | None = None, *, direction: str | float = "right"
) -> WaveProfile:
    """Find the shape of a travelling wave.

    Args:
        model: The model.
        speed: The wave's speed. The default is that of the slowest wave.
        direction: "right", "left", or the angle of a straight front's normal in the plane, in degrees
            anticlockwise from +x.

    Returns:
        The wave, with z = 0 at the invader's foremost half-maximum.

    Raises:
        NoWaveError: There is no such wave.
        ConvergenceError: There may be such a wave, but the solver did not find it.

    Examples:
        At speed 5/√6, Fisher's equation has the wave u = (1 + (√2 - 1) exp(z/√6))⁻².

        >>> wave = wc.wave_profile(wc.load_model("fisher_kpp"), speed=5 / 6**0.5)
        >>> np.allclose(wave["u"], (1 + (2**0.5 - 1) * np.exp(wave.z / 6**0.5)) ** -2, atol=1e-6)
        True
    """
    check_model(model)
    refuse_events(model._system.events, "wave_profile")
    if speed is not None:
        speed = finite_number(speed, "speed")
    problem, front = existing_front(*facing(model._system, direction))
    if front.pinned:
        raise NoWaveError(
            "There is no travelling wave: the lattice pins the front, so its speed is 0 and it has only "
            "one value at each site. simulate(model) shows those."
        )
    slowest = speed is None or abs(speed - front.speed) <= _speed_tolerance(problem, front)
    if speed is not None and not slowest:
        if front.kind == "bistable":
            raise NoWaveError(
                f"There is no wave at speed {speed:.10g}. Rest is stable, so the front is bistable and has "
                f"one speed only, c = {front.speed:.8g} ± {front.error:.1g}. Leave `speed` out to get it."
            )
        if speed < front.speed:
            raise NoWaveError(
                f"There is no wave at speed {speed:.10g}: the minimal speed is c* = {front.speed:.7g} ± "
                f"{front.error:.1g}, and slower solutions change sign. Leave `speed` out to get that wave."
            )
    goal = float(front.speed) if speed is None else speed

    def from_guess(guess: Shot, decay: float) -> finish.Wave:
        shot, decay = first_shot(problem, guess, decay)
        if slowest and front.kind != "pulled":
            return finish.whole_wave(problem, shot, decay, "speed", front.shot.ahead * front.shot.spacing)
        shot = at_speed(problem, shot, decay, max(goal, front.speed), front.speed)
        return finish.whole_wave(problem, shot, max(shot.decay(problem.lead), decay * slowest), "miss")

    with explained('simulate(model) shows the front, and wave_speed(model, method="simulation") times it.'):
        check_kernels(problem)
        if (wave := from_guesses(problem, from_guess)) is None:
            raise ConvergenceError("no front formed")
        if problem.system.generations and has_unstable_wake(problem, wave.behind):
            warn(
                "The state behind this front is unstable, so a run leaves cycles or chaos there, and follows "
                "this profile only near the front. simulate(model) shows that wake."
            )
    return finish.as_profile(model, wave, finish.half_maximum(wave), heading(direction), goal)


def finite_number(value: object, name: str) -> float:
    number = getattr(value, "speed", value)
    if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
        raise ModelError(f"{name} must be a finite number, not {value!r}.")
    return float(number)


def other_front(system: System, direction: str, field: str | None) -> WaveSpeed | None:
    """The front that an outbreak becomes, if that is not the wave into the rest state far ahead."""
    solve = solver("shooting", direction)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # `existing_front` gives these
        plain = solve(system, field)
    seen = selected(system, direction, field, solve, plain)
    return None if seen is plain else seen


def existing_front(system: System, direction: str, field: str | None = None) -> tuple[Problem, SolvedFront]:
    linear = linear_speed(system, direction, field, feeds_known=True)
    if linear.kind == "accelerating":
        raise NoWaveError(
            "There is no wave of constant speed: a kernel has a fat tail, so the front accelerates."
        )
    if at_the_limit(system, direction, linear):
        raise NoWaveError(
            f"There is no smooth wave: the front moves at {linear.speed:.7g}, as fast as its longest jumps "
            "allow, and has a sharp edge. simulate(model) shows it."
        )
    found = shoot(system, direction, field)
    if seen := other_front(system, direction, field):
        message = f"An outbreak moves at {seen.speed:.7g}, but not as a wave into the rest state far ahead"
        if found is None:
            raise NoWaveError(f"{message}. Use forced_wave(model) or simulate(model) to see its shape.")
        warn(f"{message}, which is what this is. Use forced_wave(model) or simulate(model) to see its shape.")
    if found is None and linear.kind != "none":
        raise NoWaveError(f"There is no wave: {', '.join(linear.block)} grows, but nothing carries it along.")
    if found is None:
        raise NoWaveError(
            f"There is no wave, because nothing invades: a little {', '.join(linear.block)} does not grow at "
            "rest (R0 <= 1), and no larger outbreak sustains a front."
        )
    return found


def _speed_tolerance(problem: Problem, front: SolvedFront) -> float:
    """How near a speed must be to the slowest to mean it. A bistable front has only one, so allow more."""
    return front.error + RESOLUTION * problem.velocity(front.shot) * (50 if front.kind == "bistable" else 1)
