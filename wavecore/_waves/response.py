"""`sensitivity` and `calibrate`: how the speed answers to the parameters."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise

from wavecore._analysis.limits import far_ahead, sign_of
from wavecore._analysis.speed import invasion
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, NoWaveError
from wavecore._facade import Model
from wavecore._model.suggest import nearest
from wavecore._waves import newton
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import restricted
from wavecore._waves.speed import check_model, explained, wave_speed
from wavecore._waves.travelling import existing_front, finite_number

Curve = Callable[[float], float]


def sensitivity(model: Model, *, direction: str = "right", field: str | None = None) -> dict[str, float]:
    """The derivative of the front's speed by each parameter. Rest and the kernels follow the parameters."""
    check_model(model)
    problem, front = existing_front(model, direction, field)
    core, scale = problem.core(), problem.velocity(front.shot)
    decay = max(front.decay, problem.linear_decay)

    def speed_of(changed: Model) -> float:
        if front.kind == "pulled":  # its speed is the linear one for all nearby parameters
            return invasion(changed._system, direction, problem.lead_name).speed
        nearby = replace(core, system=restricted(far_ahead(changed._system, direction), core.system.fields))
        moved = (nearby.stored_rest - core.stored_rest)[:, None]
        shot = replace(front.shot, beyond=front.shot.beyond + moved)
        return newton.solve(WaveEquation(nearby, shot, decay), shot, "speed").speed

    def along(name: str) -> Curve:
        return cache(lambda value: speed_of(model.replace(**{name: value})))

    with explained():
        return {name: _slope(along(name), name, value, scale) for name, value in model.params.items()}


def _slope(speed_at: Curve, name: str, value: float, scale: float) -> float:
    """By differences, with a step that moves the speed by a small share of `scale`."""

    def change(step: float) -> float:
        try:
            return speed_at(value + step) - speed_at(value)
        except (ModelError, ConvergenceError):
            return math.nan

    step = 1e-4 * abs(value) or 1e-9
    for _ in range(12):
        up, down = change(step), change(-step)
        size = max((abs(each) for each in (up, down) if math.isfinite(each)), default=math.inf)
        if size > 3e-4 * scale or (math.isnan(up + down) and value and step > 1e-7 * abs(value)):
            step /= 8
        elif size < 1e-6 * scale and not value and step < 1:  # a parameter at zero says nothing of its units
            step *= 30
        else:
            break
    if max(abs(up), abs(down)) <= 1e-13 * scale:
        return 0.0
    if math.isfinite(up + down):
        return (up - down) / (2 * step)
    step = step if math.isfinite(up) else -step
    slope = (4 * change(step) - change(2 * step)) / (2 * step)
    if math.isnan(slope):
        raise ModelError(
            f"The speed has no derivative by {name}: the model, or its front, is lost as {name} changes."
        )
    return slope


def calibrate(
    model: Model, parameter: str, speed: float, *, direction: str = "right", field: str | None = None
) -> Model:
    """The model whose front has this speed, found by changing one parameter (or "J.sigma") from its value.

    If several values give the speed, this is one of the nearest. NoWaveError says that none was found.
    """
    check_model(model)
    sign_of(direction)
    speed, start = finite_number(speed, "speed"), _value_of(model, parameter)

    def changed(value: float) -> Model:
        return model.replace(**{parameter: value})

    def excess(method: str) -> Curve:
        @cache
        def curve(value: float) -> float:
            try:
                found = wave_speed(changed(value), method=method, direction=direction, field=field)
            except (ModelError, ConvergenceError):
                if value == start:
                    raise
                return math.nan
            return found.speed - speed

        return curve

    linear, shot = excess("linear"), excess("shooting")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        # The linear speed is quick, and is the answer if the front there proves to be pulled.
        value, seen = _root(linear, start, 12, 1e-14)
        if value is None or not abs(shot(value)) <= 1e-6 * abs(speed):
            pulled = math.isfinite(linear(start)) and abs(shot(start) - linear(start)) <= 1e-6 * abs(
                shot(start) + speed
            )
            value, more = _root(
                shot, start if value is None else value, 3 if pulled and value is None else 9, 1e-9
            )
            seen = seen + more if pulled else more
    if value is not None:
        found = wave_speed(result := changed(value), direction=direction, field=field)
        if abs(found.speed - speed) <= found.error + 1e-6 * abs(speed):
            return result
    speeds = [each + speed for each in seen]
    span = f"gave speeds from {min(speeds):.6g} to {max(speeds):.6g}" if speeds else "gave no front"
    raise NoWaveError(f"No value of {parameter} was found for speed {speed:g}. Those that were tried {span}.")


def _value_of(model: Model, parameter: str) -> float:
    known = dict(model.params)
    for name, kernel in model._system.kernels.items():
        known |= {
            f"{name}.{key}": value
            for key, value in kernel._to_dict().items()
            if isinstance(value, int | float)
        }
    if not isinstance(parameter, str) or parameter not in known:
        guess = nearest(str(parameter), known)
        hint = f" Did you mean {guess!r}?" if guess else ""
        raise ModelError(
            f"There is no parameter {parameter!r}.{hint} The model has {', '.join(known) or 'none'}."
        )
    return float(known[parameter])


def _root(excess: Curve, start: float, strides: int, tolerance: float) -> tuple[float | None, list[float]]:
    """A zero near `start`, by ever longer strides each way, and the finite values that were met."""
    from scipy.optimize import brentq

    tried = {start: excess(start)}

    def bracket() -> tuple[float, float] | None:
        values = sorted(tried)
        pairs = [(a, b) for a, b in pairwise(values) if tried[a] * tried[b] <= 0]
        return min(pairs, key=lambda pair: abs(pair[0] - start) + abs(pair[1] - start), default=None)

    def close_in() -> None:
        """Where the front is lost between two values, the speeds in between may be the ones wanted."""
        values = sorted(tried)
        for good, bad in [*pairwise(values), *pairwise(reversed(values))]:
            if math.isfinite(tried[good]) and not math.isfinite(tried[bad]):
                for _ in range(3 * strides):
                    middle = (good + bad) / 2
                    tried[middle] = excess(middle)
                    if bracket() or abs(tried[middle]) > abs(tried[good]):
                        break
                    good, bad = (middle, bad) if math.isfinite(tried[middle]) else (good, middle)
            if bracket():
                return

    unit = start or 1.0
    factors = [1.3 ** (1.6**k) for k in range(min(strides, 10))]
    trials = [unit * factor**way for factor in factors for way in (1, -1)]
    # A drift or a threshold may have to change sign.
    crossing = [0.0, *(-value for value in [unit, *trials][: 2 * strides - 3])]
    for group in (trials, crossing):
        for value in group:
            if bracket():
                break
            tried[value] = excess(value)
        if not bracket():
            close_in()
    seen = [each for each in tried.values() if math.isfinite(each)]
    if (ends := bracket()) is None:
        return None, seen
    try:
        return float(
            brentq(
                excess,
                *ends,
                xtol=tolerance * min(abs(end) or abs(unit) for end in ends),
                rtol=tolerance,
                maxiter=200,
            )
        ), seen
    except ValueError:  # the front is lost somewhere between the ends
        return None, seen
