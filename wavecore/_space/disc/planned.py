"""A round kernel's matrix on a disc. It is never negative, keeps constants, and keeps mass."""

from collections import OrderedDict
from threading import Lock

import numpy as np

from wavecore._errors import ModelError
from wavecore._grid import Domain
from wavecore._memory import available, readable
from wavecore._native import core
from wavecore._space.convolution import quadrature
from wavecore._space.disc import rim, rings
from wavecore.kernels import Mixture
from wavecore.kernels._base import SpaceKernel, kernel
from wavecore.kernels._round import Planar

_COPIES = 6  # arrays of n by reach that are alive at once, with the core's own
_RIM_COPIES = 36  # squares with the side rim.depth, for the modes near the rim
_MODEST = 2**26  # bytes that any machine has
_KEPT = 2**28  # bytes of matrices that are kept, since a named output needs them again in every frame
_kept: OrderedDict[tuple[SpaceKernel, Domain, float], tuple[core.Convolver, int]] = OrderedDict()
_lock = Lock()


@kernel
class Diffused(Planar):
    """Marks a kernel that stands for diffusion on a disc. Its matrix holds all that the rim does."""

    spread: SpaceKernel
    _line = property(lambda self: self.spread)


def round_parts(jumps: SpaceKernel) -> list[tuple[float, SpaceKernel, float]]:
    """The kernel as a mixture: each part's share, a kernel with one round law, and a factor on its jumps."""
    places, stayers = jumps._fixed_jumps()
    if places.any():
        raise ModelError(
            f"{jumps!r} is not round: it has jumps of fixed lengths and directions, as PointMasses makes. "
            "Use a round kernel, or else a Grid or a Grid2D."
        )
    if (moving := jumps._density()) is None:
        return []
    for part in moving._parts():
        matrix = np.array(part.matrix)
        longer, shorter = np.linalg.svd(matrix, compute_uv=False)
        shifted = np.hypot(*part.mean) > 1e-12 * longer * part.law.width
        if shifted or longer - shorter > 1e-12 * longer:
            raise ModelError(
                f"{jumps!r} is not round: it has {'a mean' if shifted else 'a long axis'}. "
                "Use a round kernel, or else a Grid2D."
            )

    def parts(each: SpaceKernel, share: float, factor: float) -> list[tuple[float, SpaceKernel, float]]:
        if isinstance(each, Mixture):
            return [part for own, inner in each._shares for part in parts(inner, share * own, factor)]
        if isinstance(each, Planar):
            return parts(each._line, share, factor * each._factor)
        return [(share, each._along(90), factor)]  # which drops a mean that another has cancelled

    return parts(moving, 1 - stayers.sum(), 1.0)


def convolver(jumps: SpaceKernel, grid: Domain, tilt: float) -> core.Convolver:
    key = jumps, grid, tilt
    with _lock:
        if key not in _kept:
            band = _band(*_exchanges(jumps, grid, tilt))
            _kept[key] = core.Convolver.banded(band), band.nbytes
        _kept.move_to_end(key)
        while len(_kept) > 1 and sum(size for _, size in _kept.values()) > _KEPT:
            _kept.popitem(last=False)
        return _kept[key][0]


def _exchanges(jumps: SpaceKernel, grid: Domain, tilt: float) -> tuple[np.ndarray, np.ndarray]:
    """As `rings.exchanges` gives them, and the share of each ring that the rim takes."""
    n, dx, held = grid.n, grid.dx, grid._wall_kinds[1] == "value"
    depth = rim.depth(jumps.spread, dx) if isinstance(jumps, Diffused) else 0
    if isinstance(jumps, Diffused) and depth >= n:
        _check_memory(jumps.spread, grid, n, _COPIES * n * n)
        return rim.on_small_disc(jumps.spread, dx, n, held)
    parts = []
    for share, part, factor in round_parts(jumps):
        weights = quadrature.weights(part, dx / factor, tilt=tilt * factor, limit=n)
        parts.append((share, part._parts()[0].law, dx / factor, weights[len(weights) // 2 :]))
    reach = max([1, *(len(weights) - 1 for *_, weights in parts)])
    _check_memory(getattr(jumps, "spread", jumps), grid, reach, _COPIES * n * reach + _RIM_COPIES * depth**2)
    exchanges = np.zeros((reach, n))
    for share, law, cell, weights in parts:
        exchanges[: len(weights) - 1] += share * rings.exchanges(law, cell, weights, n)
    return exchanges, rim.meet(exchanges, jumps.spread, dx, held) if isinstance(
        jumps, Diffused
    ) else np.zeros(n)


def _check_memory(jumps: SpaceKernel, grid: Domain, reach: int, doubles: int) -> None:
    if 8 * doubles > _MODEST and 8 * doubles > (free := available()):
        raise ModelError(
            f"On a disc, each of the {grid.n:,} nodes has its own weights, and {jumps!r} reaches {reach:,} "
            f"cells. That needs {readable(8 * doubles)} of memory, but {readable(free)} is free. Use a "
            "larger dx or a smaller radius. Far from the centre a front is straight, and a Grid may serve."
        )


def _band(exchanges: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """At [i, reach + k], the weight that ring i gives to ring i + k. Whoever does not jump stays."""
    reach, n = exchanges.shape
    radii = np.arange(n) + 0.5
    moving = exchanges.sum(axis=0)
    for gap, row in enumerate(exchanges[: n - 1], 1):
        moving[gap:] += row[:-gap]
    # Where hardly anyone stays, small errors could make that share negative.
    room = np.append(radii / np.maximum(moving, radii), np.ones(reach))
    band = np.zeros((n, 2 * reach + 1))
    for gap, row in enumerate(exchanges, 1):
        allowed = row * np.minimum(room[:n], room[gap : n + gap])
        band[:, reach + gap] = allowed / radii
        band[gap:, reach - gap] = allowed[:-gap] / radii[gap:]
    staying = np.maximum(1 - band.sum(axis=1), 0)
    near = np.arange(max(n - reach, 0), n)
    lost = np.minimum(taken, staying)
    band[near, reach + n - near] += lost[near]  # the first ghost holds the rim's value
    band[:, reach] = staying - lost
    return band
