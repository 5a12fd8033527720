"""How far a plan is from its kernel."""

import math
from collections.abc import Sequence

import numpy as np

from wavecore._space.pyramid.design import Shape
from wavecore._space.pyramid.profile import HELD_DEPTH
from wavecore._space.pyramid.terms import Axes, Term
from wavecore.kernels._plane import Part

_ANGLES = np.radians([0, 17, 45, 90, 118, 180, 225, 290])
_RAYS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_DISTANCES = 40
_MOST_ERROR = 0.05  # A faithful fit may be off by 3% at HELD_DEPTH.
_CENTRE = 2.0  # cells. Nearer to a part's centre, weights stand for moments and not for densities.


def weights_error(terms: Sequence[Term], shapes: Sequence[Shape], axes: Axes) -> float:
    """The largest relative error of what spikes turn into, down to HELD_DEPTH of the peak."""
    jumps = np.hstack([_jumps_to_try(shape) for shape in shapes])
    wanted, scale, judged, peak = 0.0, 0.0, True, 0.0
    for shape in shapes:
        offsets = jumps - shape.mean[:, None]
        r = np.hypot(*np.linalg.solve(shape.matrix, offsets))
        share = shape.share / abs(np.linalg.det(shape.matrix))
        wanted = wanted + np.minimum(share * shape.profile.density(r), 1)
        # A compact law falls to 0, so its errors are measured by its peak.
        height = shape.profile.envelope(
            np.minimum(r, shape.profile.width / 4) if shape.profile.radius < math.inf else r
        )
        scale = scale + share * height * (r <= shape.profile.far)
        judged = judged & (np.hypot(*offsets) >= _CENTRE) & ~shape.profile.is_on_edge(r)
        peak = max(peak, share * shape.profile.peak)
    judged = judged & (scale >= HELD_DEPTH * peak)
    if not np.any(judged):
        return 0.0
    jumps = jumps[:, judged]
    # Each jump starts from a cell of its own, so that all phases of the levels are met.
    sources = np.arange(jumps.shape[1]) * np.array([[37], [101]])
    found = np.zeros(jumps.shape[1])
    for level in dict.fromkeys(term.level for term in terms):
        own = [term for term in terms if term.level == level]
        for group in [own] if len(shapes) == 1 else [[term] for term in own]:
            taps = [
                range(min(t.first[k] for t in group), max(t.jumps(k).stop for t in group)) for k in (0, 1)
            ]
            x, y = (axes[k].transfer(level[k], sources[k], sources[k] + jumps[k], taps[k]) for k in (0, 1))
            for term in group:
                found += term.contract(
                    x[:, np.isin(taps[0], term.jumps(0))], y[:, np.isin(taps[1], term.jumps(1))]
                )
    return float((np.abs(found - np.asarray(wanted)[judged]) / np.asarray(scale)[judged]).max())


def _jumps_to_try(shape: Shape) -> np.ndarray:
    profile = shape.profile
    r = np.geomspace(min(1, profile.far / 2), profile.far, 400)
    end = r[profile.envelope(r) >= HELD_DEPTH * profile.peak].max(initial=r[0])
    r = np.append(np.geomspace(r[0], end, _DISTANCES // 2), np.linspace(0, end, _DISTANCES // 2))
    return np.rint(shape.matrix @ np.kron(r, _RAYS) + shape.mean[:, None]).astype(int)


def mgf_error(terms: Sequence[Term], shapes: Sequence[Shape], axes: Axes) -> float:
    """The largest relative error of the mgf, on the tails that are served. A fat tail has only its mass."""
    # Along each ray, go as far as every part is planned for.
    steepest = np.min([shape.profile.tilt / np.hypot(*(shape.matrix.T @ _RAYS)) for shape in shapes], axis=0)
    s = np.kron([0, 0.3, 0.7, 1], np.minimum(steepest, 1.0) * _RAYS)
    # Far downwind both mgfs would overflow, so the jumps are counted from the first part's mean.
    origin = shapes[0].mean
    with np.errstate(all="ignore"):
        wanted = sum(
            shape.share
            * (1 + shape.profile.growth(np.hypot(*(shape.matrix.T @ s))))
            * np.exp((shape.mean - origin) @ s)
            for shape in shapes
        )
        found = np.sum([term.mgf(axes, s, origin) for term in terms], axis=0)
        errors = np.abs(found / wanted - 1)[np.isfinite(wanted)]
    return float(np.nan_to_num(errors, nan=math.inf).max())


def is_misshapen(parts: Sequence[Part], spacing: float, error: float) -> bool:
    """Whether a plan with this error of its weights misrepresents a kernel that has a tail.

    The weights of a compact kernel, or of one that is narrower than the cells, stand for its moments.
    """
    return error > _MOST_ERROR and all(
        part.law.radius == math.inf and part.law.width * np.linalg.norm(part.matrix, -2) >= _CENTRE * spacing
        for part in parts
        if part.law.radius
    )
