"""A kernel's weights on a grid, and the convolver that applies them."""

from dataclasses import dataclass

import numpy as np

from wavecore._grid import Domain
from wavecore._native import core
from wavecore._space.convolution import quadrature
from wavecore._space.convolution.choice import choose
from wavecore.kernels._base import SpaceKernel

# On a ring, a kernel's weights are computed out to this many laps or cells, whichever is further.
_LAPS = 4
_CELLS = 2**18


@dataclass(frozen=True)
class Planned:
    weights: np.ndarray
    convolver: core.Convolver


def plan(kernel: SpaceKernel, grid: Domain, *, tilt: float = 0.0) -> Planned:
    """The quadrature of `kernel` on `grid`, right for tails as steep as exp(-tilt |x|), and its convolver."""
    if grid._is_periodic:
        weights, applied = _on_ring(kernel, grid, tilt)
    else:
        # Every jump of n cells or more leaves the domain, so they can all be counted as n cells.
        weights = applied = quadrature.weights(kernel, grid.dx, tilt=tilt, limit=grid.n)
    weights.flags.writeable = False
    return Planned(weights, choose(applied, tilt * grid.dx).convolver)


def _on_ring(kernel: SpaceKernel, grid: Domain, tilt: float) -> tuple[np.ndarray, np.ndarray]:
    """The quadrature, and the same wrapped so that it reaches no more than halfway round."""
    n, half = grid.n, grid.n // 2
    limit = max(_LAPS, _CELLS // n) * n + half
    weights = quadrature.weights(kernel, grid.dx, tilt=tilt, limit=limit)
    reach = len(weights) // 2
    if reach <= half:
        return weights, weights
    followed, beyond = weights, 0.0
    if reach == limit:
        # The end weights also hold all longer jumps. Spread those evenly, since they go many laps.
        # On an even ring both ends fall on one node, and share it.
        ends = np.minimum(weights[[0, -1]], weights[[1, -2]] / (2 - n % 2))
        followed = np.r_[ends[0], weights[1:-1], ends[1]]
        beyond = (weights[[0, -1]] - ends).sum()
    ring = np.bincount(np.arange(half - reach, half + reach + 1) % n, followed, n) + beyond / n
    if n % 2 == 0:
        ring = np.r_[ring[0] / 2, ring[1:], ring[0] / 2]
    if np.array_equal(weights, weights[::-1]):
        ring = (ring + ring[::-1]) / 2
    return (ring if reach == limit else weights), ring
