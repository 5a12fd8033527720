"""Gauss rules on panels, and sums of exponentials that keep their relative accuracy."""

from functools import cache

import numpy as np

ORDER = 20


@cache
def gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(order)


@cache
def to_legendre(order: int) -> np.ndarray:
    """`values @ to_legendre(order)` is the Legendre series through values at the Gauss nodes."""
    return np.linalg.inv(np.polynomial.legendre.legvander(gauss(order)[0], order - 1)).T


def panel_rule(edges: np.ndarray, order: int = ORDER) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights, one row for each panel."""
    nodes, weights = gauss(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + nodes), half * weights


def legendre_moments(nodes: np.ndarray, masses: np.ndarray, edges: np.ndarray, count: int) -> np.ndarray:
    """The first Legendre moments of point masses on each panel, one row a panel."""
    panel = np.clip(np.searchsorted(edges, nodes, side="right") - 1, 0, len(edges) - 2)
    local = 2 * (nodes - edges[panel]) / np.diff(edges)[panel] - 1
    moments = np.empty((len(edges) - 1, count))
    before, term = 0 * masses, masses
    for k in range(count):
        moments[:, k] = np.bincount(panel, term, len(moments))
        before, term = term, ((2 * k + 1) * local * term - k * before) / (k + 1)
    return moments


def halvings(count: int) -> np.ndarray:
    """1/2**count, ..., 1/2: panels that shrink towards a singular point."""
    return 2.0 ** np.arange(-count, 0)


def mirrored(points: np.ndarray) -> np.ndarray:
    return np.unique(np.concatenate([-points, [0.0], points]))


def log1p(z: np.ndarray) -> np.ndarray:
    """NumPy's own loses the real part of a small complex argument."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    near = 0.5 * np.log1p(z.real * (2 + z.real) + z.imag**2) + 1j * np.arctan2(z.imag, 1 + z.real)
    return np.where(np.abs(z) < 0.5, near, np.log(1 + z))


def log_mean_exp(
    weights: np.ndarray, powers: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log(sum(weights * exp(powers))) along the last axis, and its derivative. The weights sum to 1."""
    sized = powers + np.log(np.abs(weights))
    top = sized.real.max(axis=-1, keepdims=True)
    terms = np.sign(weights) * np.exp(sized - top)
    total = terms.sum(axis=-1)
    excess = np.expm1(powers) @ weights
    value = np.where(np.abs(excess) < 0.5, log1p(excess), top[..., 0] + np.log(total))
    return np.where(top[..., 0] == np.inf, np.inf, value), (terms * slopes).sum(axis=-1) / total


def polynomial_cumulant(z: np.ndarray, power: int) -> tuple[np.ndarray, np.ndarray]:
    """log E[exp(zY)] and its derivative, for the density (1 - y^2)^power on [-1, 1].

    The mean F_k is a scaled spherical Bessel function, and F_k' = z F_{k+1} / (2k + 3).
    """

    def series_minus_one(k: int) -> np.ndarray:
        total = np.zeros_like(z)
        for j in range(17, 0, -1):
            total = (1 + total) * square / (2 * j * (2 * j + 2 * k + 1))
        return total

    square = z * z
    excess = series_minus_one(power)
    outward = np.where(z.real < 0, -z, z)
    decayed = np.exp(-2 * outward)
    lower, upper = (1 + decayed) / 2, (1 - decayed) / (2 * outward)  # F_-1 and F_0, over exp(outward)
    for k in range(power + 1):
        lower, upper = upper, (2 * k + 1) * (2 * k + 3) * (lower - upper) / square
    lower = np.where(lower == 0, 1e-300, lower)  # Underflow must not hide the exponential.
    small = np.abs(z) < 4
    ratio = np.where(small, (1 + series_minus_one(power + 1)) / (1 + excess), upper / lower)
    return np.where(small, log1p(excess), outward + np.log(lower)), z * ratio / (2 * power + 3)
