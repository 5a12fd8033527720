"""A ray across a map, and the path of the front along it, from the frames or from the arrival times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._grid import Domain
from wavecore._run import derived, starts
from wavecore._run.maps.places import between_nodes, in_cells, is_inside, wraps
from wavecore._store.record import Record
from wavecore.kernels._plane import direction as unit_vector

_LAPS = 4  # how often a ray goes round a periodic map
_LEAST_CREST = 0.2  # of the map's highest. A ray with nothing so high meets only the outbreak's fringe


@dataclass(frozen=True, eq=False)
class Ray:
    grid: Domain
    origin: np.ndarray
    angle: float

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Distances from the origin, half a cell apart, and their places in cells."""
        way, grid = np.array(unit_vector(self.angle)), self.grid
        step = 0.5 / np.hypot(*way / grid._spacings)
        crossing = 1 / (abs(way) / np.ptp(grid._extents, axis=1)).max()
        r = step * np.arange(int(crossing * (_LAPS if self.wraps else 1) / step) + 1)
        cells = in_cells(grid, self.origin + r[:, None] * way)
        inside = is_inside(grid, cells, grid._shape)
        return r[inside], cells[:, inside]

    @property
    def r(self) -> np.ndarray:
        return self._samples[0]

    @property
    def wraps(self) -> bool:
        return any(
            ring and part for ring, part in zip(wraps(self.grid)[::-1], unit_vector(self.angle), strict=True)
        )

    def of(self, values: np.ndarray) -> np.ndarray:
        """The values along it. They are NaN at sea, and beside land that has none."""
        return between_nodes(self.grid, values, self._samples[1], wanted="all")

    def beside(self, distance: float) -> Ray:
        """The parallel ray this far to the left."""
        return Ray(self.grid, self.origin + distance * np.array(unit_vector(self.angle + 90)), self.angle)


def ray_from(record: Record, origin: Any, angle: float) -> Ray:
    grid = record.setup.grid
    if origin is None:
        return Ray(grid, _centroid(grid, _seed(record)), angle)
    try:
        point = np.asarray(origin, float)
    except (TypeError, ValueError):
        point = np.empty(0)
    if point.shape != (2,) or not np.isfinite(point).all():
        raise ModelError(f"origin must be a pair of finite numbers, (x, y); got {origin!r:.60}.")
    if not is_inside(grid, in_cells(grid, point[None]), grid._shape).all():
        raise ModelError(f"The origin ({point[0]:g}, {point[1]:g}) is off the grid. Give a place on it.")
    return Ray(grid, point, angle)


def _seed(record: Record) -> np.ndarray:
    """How much of the seed each cell has. Fields that are absent at rest mark it best."""
    model, timeline = record.setup.model, record.timeline
    if len(timeline.t) and timeline.t[0] == 0:
        system = model._system
        whole = system.groups.gathered(system.fields)
        for name in sorted(whole, key=lambda name: system.rest_of(name) != 0):
            rows = (abs(record.frames[0, k] - rest_of(record, system.fields[k], 0)) for k in whole[name])
            if (seed := reduce(np.add, rows)).any():
                return seed
        raise ModelError("This run was never seeded, so it has no front to follow. Give a seed in `initial`.")
    for times in timeline.arrivals:
        if np.nanmax(times, initial=0) > 0:
            return 1.0 * (times == np.nanmin(times))
    raise ModelError("This run has no frame at t = 0 to show its seed. Give origin=(x, y).")


def _centroid(grid: Domain, weights: np.ndarray) -> np.ndarray:
    """On an axis that wraps, the seed is seen from its mean angle."""
    point = []
    for axis, (nodes, ring) in enumerate(zip(grid._coordinates.values(), wraps(grid)[::-1], strict=True)):
        x, mass, (low, high) = nodes.ravel(), weights.sum(axis), grid._extents[axis]
        if ring:
            period = high - low
            middle = np.angle(mass @ np.exp(2j * np.pi * x / period)) * period / (2 * np.pi)
            x = middle + (x - middle + period / 2) % period - period / 2
        point.append(low + (mass @ x / mass.sum() - low) % (high - low))
    return np.array(point)


def rest_of(record: Record, name: str, k: int) -> np.ndarray:
    """What the name would be in frame k with no outbreak. It is 0 at sea."""
    model, grid, _ = record.setup
    if name in model._system.fields:
        return starts.rest_on(model._system, grid, record.timeline.t[k])[model._system.fields.index(name)]
    return grid._at_sea(derived.at_rest(record, name, k), 0.0)


def excess(
    ray: Ray, frame: np.ndarray, rest: np.ndarray, level: float | None, highest: float = np.inf
) -> np.ndarray:
    """Along the ray, positive past the level, or past half the field's height there, up to `highest`."""
    if level is not None:
        return ray.of(np.where(level < rest, level - frame, frame - level))
    along = ray.of(departure := abs(frame - rest))
    return along - min(np.nanmax(along, initial=_LEAST_CREST * departure.max()), highest) / 2


def edges(r: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The far end of each stretch that is reached. It is NaN if that is a coast or a wall."""
    r, excess = np.append(r, np.nan), np.append(excess, np.nan)
    k = np.flatnonzero((excess[:-1] > 0) & ~(excess[1:] > 0))
    return r[k] + (r[k + 1] - r[k]) * excess[k] / (excess[k] - excess[k + 1])


def path_in_frames(ray: Ray, excesses: list[np.ndarray]) -> np.ndarray:
    """Each frame's farthest edge. A ray that wraps meets the outbreak again, and keeps to the first."""
    found, r = np.full(len(excesses), np.nan), ray.r
    last, limit = None, np.inf
    for k, each in enumerate(excesses):
        ends = edges(r, each)
        if not ray.wraps:
            found[k] = ends[-1] if len(ends) else np.nan
        elif len(ends := ends[np.isfinite(ends)]):
            behind = r[(each <= 0) & (r <= last)].max(initial=-np.inf) if last is not None else -np.inf
            inside = last is None or np.interp(last, r, each) > 0
            last = ends[(ends > behind).argmax()] if inside else ends[abs(ends - last).argmin()]
            if last > limit:  # it has merged with the outbreak's other side
                break
            found[k], limit = last, ends[ends > last].min(initial=np.inf) - (r[1] - r[0])
    return found


def path_in_arrivals(ray: Ray, arrivals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times and places at which the farthest point that had been reached moved on."""
    t, r = ray.of(arrivals), ray.r
    if ray.wraps:  # beyond the first ridge, or the first land never reached, lies the other side
        begun = np.fmin.accumulate(t) < t
        unreached = np.isnan(t) & np.isfinite(ray.of(np.zeros(arrivals.shape)))
        over = np.maximum.accumulate(begun) & (unreached | (t < np.fmax.accumulate(np.where(begun, t, 0))))
        t = np.where(np.maximum.accumulate(over), np.nan, t)
    later = np.fmin.accumulate(np.append(t, np.inf)[::-1])[::-1][1:]
    kept = (t > 0) & (t < later)
    return t[kept], r[kept]
