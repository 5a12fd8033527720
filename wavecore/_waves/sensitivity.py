"""`sensitivity` and `calibrate`: how the speed depends on the parameters."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.equilibria import follow
from wavecore._analysis.limits import far_ahead
from wavecore._analysis.projection import Direction, facing, heading
from wavecore._analysis.speed import invasion
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, NoWaveError, warn
from wavecore._facade import Model, check_model
from wavecore._graph import graph
from wavecore._graph.operators import DELAYS
from wavecore._model.changes import changed as with_changes
from wavecore._model.events.event import refuse_events
from wavecore._suggest import hint
from wavecore._waves import newton
from wavecore._waves.bounds.comparison import pulled_by_comparison
from wavecore._waves.bounds.longest_jumps import at_the_limit
from wavecore._waves.discrete.crossings import has_bare_steps
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import disturbed, restricted
from wavecore._waves.speed import explained, fastest_member, wave_speed
from wavecore._waves.travelling import existing_front, finite_number, other_front

Curve = Callable[[float], float]

# Changes of the speed, relative to its scale.
_LINEAR_NOISE, _SHOT_NOISE = 1e-13, 1e-11  # what rounding leaves in a linear speed, and in a shot's
_LEAST_CHANGE, _MOST_CHANGE = 1e-6, 3e-4  # for a difference: well above the noise, and still nearly linear
_MATCHED = 1e-6  # calibration takes speeds this close as equal

_FIRST_STEP, _STEP_FROM_ZERO = 1e-4, 1e-9  # of a difference: relative to the parameter, and absolute
_STRIDES = (1.5, 4.0, 16.0, 256.0, 1e4, 1e6, 1e9, 1e12)  # factors on a parameter: near first, then any units
_PROGRESS = 0.97  # a stride must cut the distance from the goal to this share, or the speed has levelled off


def sensitivity(
    model: Model, *, direction: str | float = "right", field: str | None = None
) -> dict[str, float]:
    """Find how the front's speed changes with each parameter.

    The rest state and the kernels follow the parameters.

    Args:
        model: The model.
        direction: "right", "left", or the angle of a straight front's normal in the plane, in degrees
            anticlockwise from +x.
        field: Which of several invaders to follow. The default is the fastest.

    Returns:
        The derivative of the speed with respect to each parameter, or each entry, such as "gamma[3]". The
            name of a whole vector or matrix gives an array.

    Examples:
        Fisher's front has the speed 2 √(D r).

        >>> slopes = wc.sensitivity(wc.load_model("fisher_kpp", D=4, r=1))
        >>> round(slopes["D"], 5), round(slopes["r"], 5)
        (0.5, 2.0)
    """
    check_model(model)
    refuse_events(model._system.events, "sensitivity")
    field = fastest_member(model, field, "shooting", direction)
    line, side = facing(model._system, direction)
    seen = other_front(line, side, field)
    bounded = (each(line, side, invasion(line, side, field)) for each in (at_the_limit, pulled_by_comparison))
    if not seen and (has_bare_steps(line) or any(bounded)):
        seen = wave_speed(model, direction=direction, field=field)
    if seen and seen.kind == "unknown":
        raise ModelError(
            "This speed is known only from runs, and too roughly for a derivative. Compare wave_speed at "
            "values that are a few percent apart."
        )
    if seen:  # no one shot gives its speed, so find each afresh
        method = "linear" if seen.kind == "pulled" else "shooting"

        def afresh(changed: Model) -> float:
            return wave_speed(changed, method=method, direction=direction, field=field).speed

        return _slopes(model, direction, afresh, abs(seen.speed), _SHOT_NOISE)
    problem, front = existing_front(line, side, field)
    if front.lurches:
        raise ModelError(
            "The front lurches, so its mean speed is known only from runs, and too roughly for a derivative. "
            "Compare wave_speed at values that are a few percent apart."
        )
    if front.pinned:  # it stays so over a whole range of each parameter
        return dict.fromkeys(model.params, 0.0)
    core, scale = problem.core(), problem.velocity(front.shot)
    decay = max(front.shot.decay(core.lead) if front.shot.floor else front.decay, problem.linear_decay)

    def speed_of(changed: Model) -> float:
        if front.kind == "pulled":  # its speed is the linear one for all nearby parameters
            return invasion(*facing(changed._system, direction), problem.lead_name).speed
        system = far_ahead(*facing(changed._system, direction))
        # A parameter that leaves zero can draw in a field that this shot does not hold.
        if len(disturbed(system, problem.system.fields)) > len(problem.system.fields):
            again = wave_speed(changed, direction=direction, field=problem.lead_name)
            return speed_of(model) + again.speed - front.speed
        nearby = replace(core, system=restricted(system, core.system.fields))
        moved = (nearby.stored_rest - core.stored_rest)[:, None]
        shot = replace(front.shot, beyond=front.shot.beyond + moved)
        return newton.solve(WaveEquation(nearby, shot, decay), shot, "speed").speed

    return _slopes(
        model, direction, speed_of, scale, _LINEAR_NOISE if front.kind == "pulled" else _SHOT_NOISE
    )


def _slopes(
    model: Model, direction: Direction, speed_of: Callable[[Model], float], scale: float, noise: float
) -> dict[str, float]:
    """The derivative of `speed_of` by each parameter. `noise` is relative to `scale`."""

    def along(name: str) -> Curve:
        @cache
        def curve(value: float) -> float:
            try:
                return speed_of(_varied(model, name, value, direction))
            except (ModelError, ConvergenceError):
                return math.nan

        return curve

    whole = _whole_numbers(model)
    with explained():
        slopes = {
            name: math.nan if name in whole else _slope(along(name), name, value, scale, scale * noise)
            for name, value in model._system.params.items()
        }
    return model._system.regrouped(slopes)


def _varied(model: Model, name: str, value: Any, direction: Direction) -> Model:
    """The model with one value changed. A rest state that was given as numbers moves with its equilibrium."""
    if model._source.rest_kind == "followed":
        return model.replace(**{name: value})
    source = with_changes(model._source, {name: value}, model._system.groups)
    ahead = far_ahead(*facing(model._sibling(replace(source, rest_kind="unchecked"))._system, direction))
    if unbalanced(ahead, ahead.rest_state(), _LINEAR_NOISE):
        before = facing(model._system, direction)[0]
        source = with_changes(source, {"rest": follow(replace(before, rest=ahead.rest), ahead)}, ahead.groups)
    return model._sibling(source)


def _slope(speed_at: Curve, name: str, value: float, scale: float, noise: float) -> float:
    """By differences, with a step that moves the speed by a small share of `scale` but more than `noise`."""

    def changes(step: float) -> tuple[float, float]:
        return speed_at(value + step) - speed_at(value), speed_at(value - step) - speed_at(value)

    def size(step: float) -> float:
        return max((abs(each) for each in changes(step) if math.isfinite(each)), default=math.inf)

    def quotient(step: float) -> float:
        up, down = changes(step)
        if math.isfinite(up + down):
            return (up - down) / (2 * step)
        step = step if math.isfinite(up) else -step
        return (4 * changes(step)[0] - changes(2 * step)[0]) / (2 * step)

    step = _FIRST_STEP * abs(value) or _STEP_FROM_ZERO
    for _ in range(12):
        # If one side has no front, a shorter step may find one, until it nears the parameter's rounding.
        one_sided = math.isnan(sum(changes(step))) and step > 1e-7 * abs(value) > 0
        if size(step) <= _MOST_CHANGE * scale and not one_sided:
            break
        step /= 8
    # The step may be far too short for a value near zero. Lengthen it while the slope stays the same.
    while size(step) < _LEAST_CHANGE * scale and step < 0.01 * max(abs(value), 1.0):
        longer = 30 * step
        if not abs(quotient(longer) - quotient(step)) <= noise / step:
            break
        step = longer
    if size(step) <= noise:
        return 0.0
    if math.isnan(slope := quotient(step)):
        raise ModelError(
            f"The speed has no derivative by {name}: the model, or its front, is lost as {name} changes."
        )
    return slope


def calibrate(
    model: Model, parameter: str, speed: float, *, direction: str | float = "right", field: str | None = None
) -> Model:
    """Change one parameter so that the front has a given speed.

    Args:
        model: The model. The search starts from the parameter's value in it.
        parameter: The name of a parameter, or of a kernel's argument, such as "J.sigma", or of an entry,
            such as "gamma[3]". A whole vector or matrix is scaled by one factor.
        speed: The speed to reach.
        direction: "right", "left", or the angle of a straight front's normal in the plane, in degrees
            anticlockwise from +x.
        field: Which of several invaders to follow. The default is the fastest.

    Returns:
        The changed model. If several values give the speed, it has one of those nearest to the start.

    Raises:
        NoWaveError: No value was found that gives the speed.

    Examples:
        >>> round(wc.calibrate(wc.load_model("fisher_kpp"), "r", speed=6).params["r"], 6)
        9.0
    """
    check_model(model)
    refuse_events(model._system.events, "calibrate")
    heading(direction)
    speed, given = finite_number(speed, "speed"), _value_of(model, parameter)
    if parameter in _whole_numbers(model):
        raise ModelError(
            f"{parameter} sets a lag, which is a whole number of generations, so no search can tune it. "
            "Try its values with sweep."
        )
    unit, start = (given, 1.0) if np.ndim(given) else (1.0, given)

    def changed(value: float) -> Model:
        return _varied(model, parameter, value * unit, direction)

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
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        # The linear speed is quick, and gives the answer if the front there proves to be pulled.
        # Shooting is slower and less exact, so its search is less patient and less strict.
        search = _Search(linear, start)
        value = search.root(1e-14, patience=8)
        if value is None or not abs(shot(value)) <= _MATCHED * abs(speed):
            search = _Search(shot, start if value is None else value)
            value = search.root(1e-9, patience=3)
    if value is not None:
        found = wave_speed(result := changed(value), direction=direction, field=field)
        if abs(found.speed - speed) <= found.error + _MATCHED * abs(speed):
            if value * start < 0:
                warn(f"{parameter} had to change sign, to {value:.6g}. Check that this makes sense.")
            return result
    speeds = [each + speed for each in search.tried.values() if math.isfinite(each)]
    span = f"gave speeds from {min(speeds):.6g} to {max(speeds):.6g}" if speeds else "gave no front"
    raise NoWaveError(f"No value of {parameter} was found for speed {speed:g}. Those that were tried {span}.")


def _whole_numbers(model: Model) -> set[str]:
    """In generations a lag is a whole number, so the speed has no derivative by its parameters."""
    system = model._system
    lags = [each.args[1] for each in graph.walk(system.rates) if each.op in DELAYS and len(each.args) > 1]
    return {each.value for each in graph.walk(lags) if system.generations and each.op == "param"}


def _value_of(model: Model, parameter: str) -> Any:
    known = dict(model.params)
    if model._system.groups.select(parameter)[0][0] in list(model._system.params):
        return model.params[parameter]
    for name, kernel in model._system.kernels.items():
        known |= {f"{name}.{path}": value for path, value in kernel._numbers().items()}
    if not isinstance(parameter, str) or parameter not in known:
        raise ModelError(f"There is no parameter {parameter!r}. {hint(parameter, known)}")
    return float(known[parameter])


class _Search:
    """Seeks a zero of `excess`, which is NaN where there is no front, by ever longer strides from `start`."""

    def __init__(self, excess: Curve, start: float) -> None:
        self.excess, self.start = excess, start
        self.tried = {start: excess(start)}

    def root(self, tolerance: float, patience: int) -> float | None:
        """`patience` is the number of strides that may be taken with no sign of progress."""
        from scipy.optimize import brentq

        unit = self.start or 1.0
        paths = [[unit * factor**way for factor in _STRIDES] for way in (1, -1)]
        if not self.start:
            paths = [[way * factor / 16 for factor in _STRIDES[1:]] for way in (1, -1)]
        self._walk(paths, patience)
        # A drift or a threshold may have to change sign.
        if self.start and not self._bracket() and self._nearer_at(paths[1][2]):
            self._walk([[0.0, -unit / 4, *(-each for each in paths[0])]], 1)
        if (ends := self._bracket()) is None:
            return None
        least = min(abs(end) or abs(unit) for end in ends)
        try:
            return float(brentq(self.excess, *ends, xtol=tolerance * least, rtol=tolerance, maxiter=200))
        except ValueError:  # the front is lost somewhere between the ends
            return None

    def _nearer_at(self, value: float) -> bool:
        return abs(self.tried.get(value, math.nan)) < (1 - _MATCHED) * abs(self.tried[self.start])

    def _bracket(self) -> tuple[float, float] | None:
        pairs = [(a, b) for a, b in pairwise(sorted(self.tried)) if self.tried[a] * self.tried[b] <= 0]
        return min(pairs, key=lambda pair: abs(sum(pair) / 2 - self.start), default=None)

    def _walk(self, paths: list[list[float]], patience: int) -> None:
        """Strides along the paths by turns, and drops each one that leads away from the zero or stalls."""
        ends = dict.fromkeys(range(len(paths)), self.start)
        for stride in range(max(map(len, paths))):
            for index, before in list(ends.items()):
                if self._bracket():
                    return
                value = ends[index] = paths[index][stride]
                self.tried[value] = self.excess(value)
                old, new = abs(self.tried[before]), abs(self.tried[value])
                if math.isfinite(old) != math.isfinite(new):
                    self._bisect(*((before, value) if math.isfinite(old) else (value, before)), 3 * patience)
                worse = math.isfinite(old) and not new <= old * (1 + _MATCHED)
                stalled = not (new < _PROGRESS * old or (math.isfinite(new) and math.isnan(old)))
                hopeless = stalled and stride + 1 >= patience
                if (worse and (stride or math.isnan(new))) or hopeless or stride + 1 == len(paths[index]):
                    del ends[index]

    def _bisect(self, good: float, bad: float, halvings: int) -> None:
        """Bisects towards the value at which the front is lost, since the zero may lie just before it."""
        for _ in range(halvings):
            middle = (good + bad) / 2
            self.tried[middle] = self.excess(middle)
            if self._bracket() or abs(self.tried[middle]) > abs(self.tried[good]):
                return
            good, bad = (middle, bad) if math.isfinite(self.tried[middle]) else (good, middle)
