"""Gauss rules on panels, and sums of exponentials that keep their relative accuracy."""

from functools import cache

import numpy as np

ORDER = 20  # Gauss nodes on each panel
_BLOCK, _UNSEEN = (
    200,
    50,
)  # nodes that are skipped together, if they add so many factors of e less than others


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
    """log(1 + z). `np.log1p` is inaccurate in the real part when z is small and complex."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    near = 0.5 * np.log1p(z.real * (2 + z.real) + z.imag**2) + 1j * np.arctan2(z.imag, 1 + z.real)
    return np.where(np.abs(z) < 0.5, near, np.log(1 + z))


def log_mean_exp(weights: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """log(sum(weights * exp(powers))) along the last axis. The weights sum to 1, and may be negative."""
    logs = powers + np.log(np.abs(weights))
    largest = logs.real.max(axis=-1)
    total = (np.sign(weights) * np.exp(logs - largest[..., None])).sum(axis=-1)
    excess = np.expm1(powers) @ weights
    value = np.where(np.abs(excess) < 0.5, log1p(excess), largest + np.log(total))
    return np.where(largest == np.inf, np.inf, value)


def steep_log_mean_exp(weights: np.ndarray, nodes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """`log_mean_exp` of each real rate times rising nodes. It skips the blocks of nodes that add nothing."""
    starts = np.arange(0, len(nodes), _BLOCK)
    ends = np.minimum(starts + _BLOCK, len(nodes))
    logs, low, high = np.log(np.add.reduceat(weights, starts)), nodes[starts], nodes[ends - 1]
    values = np.empty(len(rates))
    for k, rate in enumerate(rates.tolist()):
        least, most = (logs + rate * end for end in ((low, high) if rate > 0 else (high, low)))
        first, last = np.flatnonzero(~(most < least.max() - _UNSEEN))[[0, -1]]
        kept = slice(starts[first], ends[last])
        powers = np.log(weights[kept]) + rate * nodes[kept]
        values[k] = top = powers.max()
        if np.isfinite(top):
            values[k] += np.log(np.exp(powers - top).sum())
        if abs(values[k]) < 1:  # a mean near 1 keeps its digits only with all the weights
            values[k] = log_mean_exp(weights, rate * nodes)
    return values


def polynomial_cumulant(z: np.ndarray, power: int) -> np.ndarray:
    """log E[exp(zY)], for the density (1 - y^2)^power on [-1, 1].

    The mean, F_power, is a scaled spherical Bessel function. It is summed as a series for small z, and
    found by the recurrence in the power for large z.
    """
    square, excess = z * z, np.zeros_like(z)
    for j in range(17, 0, -1):
        excess = (1 + excess) * square / (2 * j * (2 * j + 2 * power + 1))
    outward = np.where(z.real < 0, -z, z)
    decayed = np.exp(-2 * outward)
    lower, upper = (1 + decayed) / 2, (1 - decayed) / (2 * outward)  # F_-1 and F_0, over exp(outward)
    for k in range(power):
        lower, upper = upper, (2 * k + 1) * (2 * k + 3) * (lower - upper) / square
    upper = np.where(upper == 0, 1e-300, upper)  # If it underflows, the mgf must still come out infinite.
    return np.where(np.abs(z) < 4, log1p(excess), outward + np.log(upper))
