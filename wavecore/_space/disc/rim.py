"""What the rim does to carriers that diffuse: it reflects them, or holds them at its value.

A straight wall has a mirror image, and a curved one has none. So the rim's effect is the ratio of two
solutions of the grid's own diffusion, with the rim and without. That ratio multiplies the weights of the open
plane. The kernel is a Gaussian after a fixed wait, and a Laplace after an exponential one.
"""

import math
from typing import Any

import numpy as np

from wavecore.kernels import Gaussian

_TRUSTED = 1e-9  # sums over modes are good to about 1e-16, so smaller values come from the mirror image


def depth(kernel: Any, dx: float) -> int:
    """The cells over which the kernel falls to `_TRUSTED`."""
    fall = -math.log(_TRUSTED)
    length = kernel.sigma * math.sqrt(2 * fall) if isinstance(kernel, Gaussian) else kernel.scale * fall
    return math.ceil(length / dx) + 2


def spread(kernel: Any, dx: float, first: int, end: int, held: bool) -> np.ndarray:
    """At [i, j], the share of ring first + i that diffuses to ring first + j, times its radius.

    Nothing flows inwards from ring `first`, nor out of the last ring unless carriers are `held` there.
    """
    from scipy.linalg import eigh_tridiagonal

    roots, faces = np.sqrt(np.arange(first, end) + 0.5), np.arange(first, end + 1.0)
    faces[0], faces[-1] = 0, 2 * end * held
    diagonal, beside = (faces[:-1] + faces[1:]) / roots**2, faces[1:-1] / (roots[:-1] * roots[1:])
    rates, modes = eigh_tridiagonal(diagonal, -beside)
    # The slowest rate of a closed disc is 0, and a wide kernel would magnify its rounding.
    rates[0] *= held
    exposure = rates * kernel._moments()[1] / (2 * dx**2)
    kept = np.exp(-exposure) if isinstance(kernel, Gaussian) else 1 / (1 + exposure)
    modes = roots[:, None] * modes[:, kept > 1e-20]
    return np.maximum((modes * kept[kept > 1e-20]) @ modes.T, 0)


def on_small_disc(kernel: Any, dx: float, n: int, held: bool) -> tuple[np.ndarray, np.ndarray]:
    """The exchanges, and the share of each ring that the rim takes, where the kernel spans the whole disc."""
    matrix, exchanges = spread(kernel, dx, 0, n, held), np.zeros((n, n))
    for gap in range(1, n):
        exchanges[gap - 1, : n - gap] = matrix.diagonal(gap)
    return exchanges, held * np.maximum(1 - matrix.sum(axis=1) / (np.arange(n) + 0.5), 0)


def meet(exchanges: np.ndarray, kernel: Any, dx: float, held: bool) -> np.ndarray:
    """Change the open plane's `exchanges` to a disc's. Returns each ring's share that the rim takes."""
    (reach, n), deep = exchanges.shape, depth(kernel, dx)
    first, radii = max(n - 2 * deep, 0), np.arange(n) + 0.5
    walled = spread(kernel, dx, first, n, held)
    free = spread(kernel, dx, first, n + deep, False)[: n - first, : n - first]
    with np.errstate(all="ignore"):
        logs = kernel._log_pdf(dx * np.arange(2.0 * n))
    taken = np.zeros(n)
    for gap, row in enumerate(exchanges, 1):
        inside = max(n - gap, 0)
        taken[inside:] += 2 * row[inside:] / radii[inside:]  # as many reach a straight wall as end beyond it
        row[inside:] = 0
        factor = 1 + (-1 if held else 1) * np.exp(logs[2 * n - 1 - gap :: -2][:inside] - logs[gap])
        open_plane = free.diagonal(gap)
        trusted = np.flatnonzero(open_plane > _TRUSTED * radii[first:][: len(open_plane)])
        factor[first + trusted] = walled.diagonal(gap)[trusted] / open_plane[trusted]
        row[:inside] *= factor
    lost = 1 - walled.sum(axis=1) / radii[first:]
    taken[first:] = np.where(lost > _TRUSTED, lost, taken[first:])
    taken[: max(n - reach, 0)] = 0
    return held * taken
