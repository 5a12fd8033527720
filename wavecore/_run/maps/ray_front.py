"""The front of one name along a ray, and its speed.

Near the ray a front is nearly straight, so it is measured along its normal, by the laws for a line or a disc.
With wind that normal differs from the ray, along which the front then moves at c / cos of their angle.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from wavecore._analysis.lattice import is_lattice_of
from wavecore._analysis.projection import turned
from wavecore._analysis.scales import scales
from wavecore._engine.ground import Ground
from wavecore._errors import ModelError
from wavecore._grid import Domain, Grid, RadialGrid
from wavecore._model.system import System
from wavecore._plan.schemes import scheme_on
from wavecore._run.fronts.doubts import Profile, Runner, find_runner, outruns, warn_of_runner
from wavecore._run.fronts.heights import with_heights
from wavecore._run.fronts.members import principal
from wavecore._run.maps import rays
from wavecore._run.maps.rays import Ray
from wavecore._run.speed import Speed, fit_speed
from wavecore._run.track import FrontInFrames
from wavecore._store.record import Record

_MANY_FRAMES = 50  # with fewer, arrival times give a better track
_FEWEST_FRAMES = 8  # that must show the front, for a spline through them to follow its lag
_SIDE = 0.12  # rays this share of the distance apart show the front's slope and bend
# Curvature times distance is 1 for a circle, and 0 for a straight front. Between these, it may be either.
_STRAIGHT, _ROUND = 0.1, 0.5
_LATE = 0.75  # the share of the track at which the front's shape is measured: the middle of the part fitted
_HIDDEN = 0.7  # an outbreak that is lower than this share of the ray's highest may be hidden by it
_KERNEL_ERROR = 1e-4  # the share of a speed by which a map's convolution may miss


@dataclass(frozen=True)
class _AlongRay:
    """A map's frames, as those of a line whose nodes lie at these distances along a ray."""

    frames: Any
    ray: Ray
    distances: np.ndarray

    def __getitem__(self, index: tuple[int, int]) -> np.ndarray:
        values = self.ray.of(self.frames[index])
        land = np.isfinite(values)
        return np.interp(self.distances, self.ray.r[land], values[land])


class RayFront:
    def __init__(self, record: Record, name: str, frames: Any, ray: Ray, level: float | None) -> None:
        self._record, self._name, self._frames, self._ray, self._level = record, name, frames, ray, level

    def _excess(self, ray: Ray, k: int) -> np.ndarray:
        return rays.excess(
            ray, self._frames[k], rays.rest_of(self._record, self._name, k), self._level, self._highest
        )

    def _departure(self, k: int) -> np.ndarray:
        return self._ray.of(abs(self._frames[k] - rays.rest_of(self._record, self._name, k)))

    @cached_property
    def _highest(self) -> float:
        """An outbreak's usual height, if something higher stays behind its front. Otherwise infinity."""
        model, t, ray = self._record.setup.model, self._record.timeline.t, self._ray
        if self._level is not None or self._name not in model._system.fields or len(t) < 2:
            return math.inf
        scale = scales(turned(model._system, ray.angle), "right")
        usual = with_heights(Ground(), [scale], "right", t[-1]).usual.get(self._name, math.inf)
        if not usual < _HIDDEN * np.nanmax(self._departure(len(t) - 1), initial=0.0):
            return math.inf
        rows = [self._departure(k) for k in range(len(t))]
        low = rays.path_in_frames(ray, [row - usual / 2 for row in rows])
        high = rays.path_in_frames(ray, [row - np.nanmax(row, initial=0.0) / 2 for row in rows])
        return usual if outruns(t, low, high, scale.length) else math.inf

    def check_ahead(self) -> Runner | None:
        """Warns if the frames show a lower front that outruns the default one, and returns it."""
        if self._level is not None or self._ray.wraps:
            return None
        t, r, fronts = self._record.timeline.t, self._ray.r, self.in_frames

        def profile(k: int) -> Profile:
            departure, rest = self._departure(k), rays.rest_of(self._record, self._name, k)
            land = np.isfinite(departure)
            return Profile(t[k], r[land], departure[land], fronts[k], abs(rest).max())

        if not (found := find_runner(t, np.flatnonzero(np.isfinite(fronts)), profile)):
            return None
        k, runner = found
        level = float(np.interp(runner.place, r, self._ray.of(self._frames[k])))
        warn_of_runner(self._name, runner, t[k], f"a distance of {runner.place:.4g}", level)
        return runner

    @cached_property
    def in_frames(self) -> np.ndarray:
        return rays.path_in_frames(self._ray, [self._excess(self._ray, k) for k in range(len(self._frames))])

    def in_arrivals(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The track in the arrival times, if they are of this level and tell more than the frames."""
        level = self._record.setup.settings.get("arrival", {}).get(self._name)
        if level is None or self._level not in (None, level) or len(self._frames) >= _MANY_FRAMES:
            return None
        t, r = rays.path_in_arrivals(self._ray, self._record.arrival(self._name))
        return (t, r) if len(t) > len(self._frames) else None

    def _track(self) -> tuple[np.ndarray, np.ndarray, Callable[..., np.ndarray]]:
        """Times, distances, and a function that gives the excess along any ray at one of those times."""
        if track := self.in_arrivals():
            arrivals = self._record.arrival(self._name)
            return *track, lambda ray, t: t - ray.of(arrivals)
        times, r = self._record.timeline.t, self.in_frames
        seen = np.isfinite(r)
        if len(times) and not seen.any():
            raise ModelError(
                f"The run has no front of {self._name} on the ray at {self._ray.angle:g} degrees. Choose "
                "another direction or origin, or seed the invader in one part of the map."
            )
        if seen.sum() < _FEWEST_FRAMES:
            raise ModelError(
                f"On a map a speed comes from the frames, and only {seen.sum()} of them show the front on "
                f'this ray. Save {_MANY_FRAMES} or more, or run with arrival={{"{self._name}": level}}.'
            )
        t, r = _filled_in(times, r) if seen.sum() < _MANY_FRAMES else (times, r)
        return t, r, lambda ray, t: self._excess(ray, int(abs(np.where(seen, times, np.inf) - t).argmin()))

    def speed(self) -> Speed:
        t, r, excess_on = self._track()
        seen, model = np.isfinite(r), self._record.setup.model
        late = np.flatnonzero(seen)[int(_LATE * (seen.sum() - 1))]
        slope, bend = _slope_and_bend(self._ray, partial(excess_on, t=t[late]), r[late])
        kinds = [kind for kind, fits in ((Grid, bend < _ROUND), (RadialGrid, bend > _STRAIGHT)) if fits]
        fits = [self._fit(t, r, kind, math.atan(slope)) for kind in kinds]
        speeds = [each.speed for each in fits]
        if not np.isfinite(speeds).all():
            return Speed(math.inf, math.inf)
        speed, error = np.mean(speeds), max(each.error for each in fits) + np.ptp(speeds) / 2
        error += _KERNEL_ERROR * abs(speed) * any(each.jumps for each in model._system.operators)
        if not self.in_arrivals() and (runner := self.check_ahead()):
            error += runner.error_of(float(speed))
        return Speed(float(speed), float(error))

    def _fit(self, t: np.ndarray, r: np.ndarray, kind: type, turn: float) -> Speed:
        """By the laws of this kind of grid, where the normal lies `turn` radians clockwise of the ray."""
        record, ray, name, cos = self._record, self._ray, principal(self._record, self._name), math.cos(turn)
        model, grid, settings = record.setup
        normal = math.radians(ray.angle) - turn
        system = turned(model._system, math.degrees(normal))
        dx = float(np.hypot(*np.multiply(grid._spacings, (math.cos(normal), math.sin(normal)))))
        n = max(round(self._reach(t, r) * cos / dx), 2)
        line = Grid(0, n * dx, n=n) if kind is Grid else RadialGrid(n * dx, n=n)
        along: Any = _AlongRay(record.frames, ray, line.x / cos)
        on_line = record._replace(setup=record.setup._replace(grid=line), frames=along)
        frames = (
            FrontInFrames(on_line, name, 1)
            if name in model._system.fields and len(record.timeline.t)
            else None
        )
        if scheme_on(line, settings["method"]).implicit:  # on a map, both split diffusion off at second order
            settings = settings | {"method": "sbdf2"}
        on_sites = is_lattice_of(model._system, grid._spacings)
        fit = fit_speed(system, t, r * cos, "right", line, settings, name, frames=frames, on_sites=on_sites)
        scale, moved = scales(system, "right", name if frames else None), 0.0
        if errors := settings.get("check", {}).get("errors"):
            # A logistic front that shifts by s changes by s / (4 length) of its height.
            last = np.nanargmax(r)
            shown = frames.length(scale, t[last], r[last] * cos) if frames else math.inf
            length = max(shown, scale.length) if shown < math.inf else 2 * scale.length
            moved = 4 * length * errors.get(name, max(errors.values())) / record.timeline.t[-1]
        slanted = _slanted_drift_error(model._system, grid, normal, scale.length)
        # Halving the spacing removes only three quarters of a second-order error.
        return Speed(fit.speed / cos, (fit.error + slanted + 1.5 * moved) / cos)

    def _reach(self, t: np.ndarray, r: np.ndarray) -> float:
        """How far the front could go: to the next coast or wall, or to where it met the outbreak again."""
        ray, farthest = self._ray, np.nanmax(r)
        if ray.wraps and t[np.isfinite(r)][-1] < 0.95 * self._record.timeline.t[-1]:
            return farthest
        sea = np.isnan(ray.of(np.zeros(ray.grid._shape)))
        return ray.r[sea & (ray.r > farthest)].min(initial=ray.r[-1])


def _slanted_drift_error(system: System, grid: Domain, normal: float, length: float) -> float:
    """A drift's differences err as cos on a line along the normal, but as cos³ on the map."""
    if not length or all(each.traits.axes not in ("x", "y") for each in system.operators):
        return 0.0
    error = 0.0
    for axis, width in zip((0.0, 90.0), grid._spacings, strict=True):
        along, cos = turned(system, axis), math.cos(normal - math.radians(axis))
        drift = abs(scales(along, "right").top_speed - scales(along, "left").top_speed) / 2
        error += drift * abs(cos - cos**3) * (width / length) ** 2 / 6
    return error


def _filled_in(t: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The longest unbroken part of a sparse track, on a spline, with enough points for a fit."""
    from scipy.interpolate import CubicSpline

    seen = np.flatnonzero(np.isfinite(r))
    part = max(np.split(seen, np.flatnonzero(np.diff(seen) > 1) + 1), key=len)
    if len(part) < _FEWEST_FRAMES:
        return t, r
    times = np.linspace(t[part[0]], t[part[-1]], 2 * _MANY_FRAMES)
    return times, CubicSpline(t[part], r[part])(times)


def _slope_and_bend(ray: Ray, excess_on: Callable[[Ray], np.ndarray], near: float) -> tuple[float, float]:
    """How much farther the front lies for each step to the left, and its curvature times its distance.

    It is `near` this distance. A channel that is too narrow to show them keeps a front straight.
    """
    points = []
    for offset in _SIDE * near * np.arange(-2, 3):
        other = ray.beside(offset)
        ends = rays.edges(other.r, excess_on(other))
        if len(ends := ends[abs(ends - near) < near / 2]):
            points.append((offset, ends[abs(ends - near).argmin()]))
    if len(points) < 3:
        return 0.0, 0.0
    offsets, distances = np.transpose(points)
    curve, slope, _ = np.polyfit(offsets, distances, 2)
    return float(slope), float(-2 * curve * near / (1 + slope**2))
