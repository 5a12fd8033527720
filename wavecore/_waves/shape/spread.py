"""`spread_shape`: how fast an outbreak's edge moves along each ray, from the speeds of straight fronts."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from wavecore._analysis.projection import facing
from wavecore._analysis.speed import invasion
from wavecore._arguments import column
from wavecore._errors import AccuracyWarning, ModelError, warn
from wavecore._facade import Model, check_model
from wavecore._graph import operators
from wavecore._model.events.event import refuse_events
from wavecore._model.system import System
from wavecore._space.transport import normalised
from wavecore._waves.result import WaveSpeed
from wavecore._waves.shape.result import SpreadShape
from wavecore._waves.shape.wulff import Region, interpolated
from wavecore._waves.speed import wave_speed

Fronts = Callable[[float], WaveSpeed]  # by the angle of their normal

# A front that is pushed only between two of these normals is about 1e-4 faster than the linear one.
_FIRST = np.arange(16) * 22.5
_TOLERANCE = (
    5e-5  # of a speed that is foretold from its neighbours; once it is known, they do 60 times better
)
_SLOW = 0.01  # a speed below this share of the greatest need be no more exact than one at it
_MOST_FRONTS = {"linear": 1024, "shooting": 128, "simulation": 32}  # each takes up to about a minute in all
_ON_A_MAP = "Use simulate(model, Grid2D(...)) and run.speed(field, direction=...) instead."


def spread_shape(
    model: Model, angles: ArrayLike | None = None, *, method: str = "shooting", field: str | None = None
) -> SpreadShape:
    """Find the shape into which an outbreak from one place grows, in the plane.

    Along the ray e, its edge moves at the least of c(n)/(n·e), where c(n) is the speed of the straight front
    with the normal n. That holds for pulled, pushed and bistable fronts alike.

    Args:
        model: The model. Its coefficients must not vary in space.
        angles: The rays, in degrees anticlockwise from +x. The default is every degree.
        method: How to find the speeds of straight fronts, as for `wave_speed`.
        field: Which of several invaders to follow. The default is the fastest.

    Returns:
        The speed along each ray.

    Examples:
        A wind of 1 carries Fisher's circle, which grows at 2, along with it.

        >>> windy = wc.Model({"u": "laplace(u) - d_dx(u) + u*(1 - u)"})
        >>> wc.spread_shape(windy, [0, 90, 180], method="linear").speed.round(4)
        array([3.    , 1.7321, 1.    ])
    """
    check_model(model)
    refuse_events(model._system.events, "spread_shape")
    rays = np.arange(360.0) if angles is None else np.array(column(np.atleast_1d(angles), "angles"))
    if any("x" in rate.ops for rate in model._system.rates):
        raise ModelError(
            f"A coefficient varies with x or y, so an outbreak has no one shape. {_ON_A_MAP} For the shape "
            "in one kind of habitat, make the coefficient a parameter."
        )
    with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as caught:
        shape = _shape(model, rays, method, field)
    # Every direction may raise the same doubt, with other numbers in it.
    for each in {"".join(filter(str.isalpha, str(each.message))): each for each in caught}.values():
        if each.category is AccuracyWarning:
            warn(str(each.message))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return shape


def _shape(model: Model, rays: np.ndarray, method: str, field: str | None) -> SpreadShape:
    normals = _FIRST[:1] if _is_round(model._system) else _FIRST
    fronts = _fronts(model, method, field)
    first = [fronts(angle) for angle in normals]
    speeds, kinds = np.array([each.speed for each in first]), {each.kind for each in first}
    kind = kinds.pop() if len(kinds) == 1 else "mixed"
    if kind in ("none", "accelerating"):
        return SpreadShape(rays, np.full(len(rays), speeds[0]), kind, None)
    if not np.isfinite(speeds).all():
        k = int(np.isfinite(speeds).argmin())
        cause = "accelerates" if np.isinf(speeds[k]) else "does not exist"
        raise ModelError(
            f"The straight front at {normals[k]:g} degrees {cause}, though others have a speed, so an "
            f"outbreak has no steady shape. {_ON_A_MAP}"
        )
    if len(normals) == 1:
        region = Region(_FIRST, np.full(len(_FIRST), speeds[0]))
        reach = np.full(len(rays), speeds[0] if speeds[0] >= 0 else np.nan)
    else:
        if kind == "pulled" and method == "shooting":
            method, fronts = "linear", _fronts(model, "linear", field)
        _doubt_rivals(
            model._system, None if field in model._system.totals else model._system.groups.canonical(field)
        )
        region = Region(*_resolved(fronts, _MOST_FRONTS[method]))
        reach = region.reach(rays)
    if not region.holds_origin:
        warn(
            "The outbreak does not surround its origin, because some straight fronts stand still or retreat. "
            "Each speed is that of the far edge, and is NaN on a ray that misses the outbreak. plot() shows "
            "the whole shape."
            if region.outline().size
            else "Straight fronts retreat, so every outbreak shrinks away, and its speeds are NaN. "
            "wave_speed(model, direction=...) gives the speed of the retreat."
        )
    return SpreadShape(rays, reach, kind, region)


def _is_round(system: System) -> bool:
    """Whether all directions are alike. It refuses a kernel that has no form in the plane."""
    parts = [part for each in system.operators if each.jumps for part in each.jumps._parts()]
    # These three components are alike only if a part is neither stretched nor shifted.
    for part in parts:
        if (
            any(part.mean)
            or np.ptp([part.along(angle)[0] for angle in (0, 45, 90)]) > 1e-14 * part.along(0)[0]
        ):
            return False
    along_an_axis = {kind for kind, each in operators.OPERATORS.items() if each.axes in ("x", "y")}
    return any(
        all(rate.ops.isdisjoint(along_an_axis) for rate in rates)
        for rates in (system.rates, normalised(system.rates, 2))
    )


def _fronts(model: Model, method: str, field: str | None) -> Fronts:
    found: dict[object, WaveSpeed] = {}

    @cache
    def front(angle: float) -> WaveSpeed:
        line, side = facing(model._system, angle)
        key = (side, line.rates, *line.kernels.values())  # mirror images share their line
        if key not in found:
            found[key] = wave_speed(model, method=method, direction=angle, field=field)
        return found[key]

    return front


def _resolved(fronts: Fronts, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Angles and their speeds. Each gap is halved until its neighbours foretell the speed in its middle."""
    angles, doubtful = _FIRST, np.ones(len(_FIRST), bool)  # of the gap that follows each angle
    speeds, worst = np.array([fronts(angle).speed for angle in angles]), math.inf
    while doubtful.any() and len(angles) + doubtful.sum() <= most:
        middles = (angles + np.diff(angles, append=360) / 2)[doubtful]
        found, errors = np.array([(fronts(angle).speed, fronts(angle).error) for angle in middles]).T
        if not np.isfinite(found).all():
            raise ModelError(f"Some straight fronts have no speed, so there is no steady shape. {_ON_A_MAP}")
        sizes = np.maximum(abs(found), _SLOW * abs(speeds).max()) + 1e-300
        misses = (abs(interpolated(angles, speeds, middles) - found) - 2 * errors) / sizes
        doubtful[doubtful], worst = misses > _TOLERANCE, misses.max()
        order = np.argsort(np.r_[angles, middles])
        angles, speeds = np.r_[angles, middles][order], np.r_[speeds, found][order]
        doubtful = np.r_[doubtful, misses > _TOLERANCE][order]
    if doubtful.any():
        warn(
            f"The speed changes so sharply with direction that the shape is known only to about {worst:.1g} "
            'of its size there. If the fronts are pulled, method="linear" examines more directions.'
        )
    return angles, speeds


def _doubt_rivals(system: System, field: str | None) -> None:
    with suppress(ModelError):  # seasons have no linear speed
        leaders = set()
        for angle in _FIRST:
            found = invasion(*facing(system, angle), field)
            if len(found.growing) < 2:
                return
            leaders.add(", ".join(found.block))
        if len(leaders) > 1:
            warn(
                f"Different invaders lead in different directions ({'; '.join(sorted(leaders))}), so this "
                "shape may be too large between them. Ask for each one's own, with field=."
            )
