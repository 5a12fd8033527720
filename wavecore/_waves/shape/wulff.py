"""The region that no straight front has left by time 1: the points p with p·n <= c(n) for every normal n."""

import numpy as np

_NORMALS = 8192  # the region's edge is then within about 1e-7 of the true one
_BETWEEN = 16  # normals from each known speed to the next, since those crowd where the speed turns sharply
_RAYS_AT_ONCE = 128  # bounds the memory
_BULGE = 4  # the edge's radius between two known normals is at most this times the lesser of theirs
_OUTLINE = np.linspace(0, 2 * np.pi, 1441)


def interpolated(angles: np.ndarray, speeds: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The speeds between rising `angles`, in degrees from 0."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(np.r_[angles, 360], np.r_[speeds, speeds[0]], 5, bc_type="periodic")(wanted)


def _floor(angles: np.ndarray, speeds: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The least speeds that the bend of the edge allows. A spline rings, and would cut a corner off."""
    gaps, ahead = np.radians(np.diff(angles, append=360)), np.roll(speeds, -1)
    before = np.roll(gaps, 1)
    # Each known front bounds a polygon along a side of this length. Over its angle, that is a radius.
    sides = (ahead - speeds * np.cos(gaps)) / np.sin(gaps)
    sides += (np.roll(speeds, 1) - speeds * np.cos(before)) / np.sin(before)
    radii = np.maximum(2 * sides / (gaps + before), 0)
    k = np.searchsorted(angles, wanted, "right") - 1
    past = np.radians(wanted - angles[k])
    left = gaps[k] - past
    corner = (speeds[k] * np.sin(left) + ahead[k] * np.sin(past)) / np.sin(gaps[k])
    return corner - _BULGE * np.minimum(radii, np.roll(radii, -1))[k] * past * left / 2


class Region:
    """That region, given the speed c(n) of enough straight fronts."""

    def __init__(self, angles: np.ndarray, speeds: np.ndarray) -> None:
        steps = np.arange(len(angles) * _BETWEEN) / _BETWEEN
        between = np.interp(steps, np.arange(len(angles) + 1), np.r_[angles, 360])
        dense = np.union1d(between, np.arange(_NORMALS) * (360 / _NORMALS))
        self._normals = _unit(np.radians(dense))
        self._speeds = np.maximum(interpolated(angles, speeds, dense), _floor(angles, speeds, dense))
        # Speeds this small are the interpolation's error about 0.
        self._slack = 5e-7 * abs(speeds).max()

    @property
    def holds_origin(self) -> bool:
        return bool(self._speeds.min() > self._slack)

    def reach(self, angles: np.ndarray) -> np.ndarray:
        """How far each ray from the origin goes before it leaves the region. NaN if it never meets it."""
        near, far = self._crossings(np.radians(angles), np.zeros(2))
        return np.where(far >= near, far, np.nan)

    def outline(self) -> np.ndarray:
        """Points round the edge, as rows of x and y. There are none if the region is empty."""
        from scipy.optimize import linprog

        # The centre of the largest disc that fits inside sees all of the edge.
        scale = abs(self._speeds).max() or 1.0
        normals, speeds = self._normals[::8], self._speeds[::8] / scale
        disc = linprog([0, 0, -1], np.c_[normals, np.ones(len(normals))], speeds, bounds=(None, None))
        centre = scale * disc.x[:2]
        near, far = self._crossings(_OUTLINE, centre)
        return (centre + far[:, None] * _unit(_OUTLINE))[far >= near].T

    def _crossings(self, rays: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distances from `start` at which each ray has entered the region, and has left it."""
        room = self._speeds - self._normals @ start
        if room.min() <= self._slack:  # a region with no width, or with its edge here, must not be lost
            room += self._slack
        near, far = np.zeros((2, len(rays)))
        for first in range(0, len(rays), _RAYS_AT_ONCE):
            part = slice(first, first + _RAYS_AT_ONCE)
            cosines = _unit(rays[part]) @ self._normals.T
            with np.errstate(all="ignore"):
                distances = room / cosines
            far[part] = distances.min(axis=1, where=cosines > 0, initial=np.inf)
            near[part] = distances.max(axis=1, where=cosines < 0, initial=0.0)
        return near, far


def _unit(radians: np.ndarray) -> np.ndarray:
    return np.column_stack([np.cos(radians), np.sin(radians)])
