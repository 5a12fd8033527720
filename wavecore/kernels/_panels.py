"""Cuts the distances from 0 into panels, such that one Gauss rule resolves a density on each."""

import math
from collections.abc import Callable

import numpy as np

from wavecore.kernels import _numerics

UNDERFLOW = -690  # the logarithm of a mass that counts as zero
NARROWEST = 1e-12  # a panel's width over its distance; rounding blurs the nodes of a narrower one
_TOLERANCE = 1e-10  # of a panel's interpolant; its Gauss rule has about twice as many digits
_MOST_SPLITS = 1024  # in one round; only noise needs more


def doubled(edges: np.ndarray) -> np.ndarray:
    """Positive rising edges, and more between them, so that none is over twice the one before."""
    counts = np.ceil(np.log2(edges[1:] / edges[:-1]) - 1e-9).astype(int)
    wide = np.flatnonzero(counts > 1)
    inner = [np.geomspace(edges[i], edges[i + 1], counts[i] + 1)[1:-1] for i in wide]
    return np.unique(np.concatenate([edges, *inner]))


def resolved(edges: np.ndarray, log_density: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`edges` with its panels halved as far as the density needs, and with no empty ones at the far end."""
    order = _numerics.ORDER
    # A kink may hide between the outermost node and the edge, so the interpolant is tried there too.
    places = np.concatenate([[-1 + 1e-9], _numerics.gauss(order)[0], [1 - 1e-9]])
    at_ends = np.polynomial.legendre.legvander(places[[0, -1]], order - 1).T
    left, right, found, end = edges[:-1], edges[1:], [edges], edges[1]
    total = -math.inf  # the log of the largest mass on a panel
    while left.size:
        width = right - left
        r = left[:, None] + width[:, None] * (1 + places) / 2
        logs = log_density(np.clip(r, np.nextafter(left, right)[:, None], np.nextafter(right, left)[:, None]))
        top = logs.max(axis=1)
        values = np.exp(logs - top[:, None])
        series = values[:, 1:-1] @ _numerics.to_legendre(order)
        error = np.abs(np.hstack([series[:, -2:], (series @ at_ends - values[:, [0, -1]]) / 30])).max(axis=1)
        log_mass = top + np.log(2 * math.pi * right) + np.log(width)
        occupied = log_mass > UNDERFLOW
        split = occupied & (error > _TOLERANCE + 1e-15 * right / width) & (width > NARROWEST * right)
        total = max(total, log_mass.max())
        split &= ~is_noise(error * np.exp(log_mass - total), width / right)
        split &= split.sum() <= _MOST_SPLITS
        end = right[occupied & ~split].max(initial=end)
        middle = (left + right)[split] / 2
        found.append(middle)
        left, right = np.append(left[split], middle), np.append(middle, right[split])
    edges = np.unique(np.concatenate(found))
    return edges[edges <= end]


def is_noise(mass: np.ndarray, relative_width: np.ndarray) -> np.ndarray:
    """Whether to ignore this misplaced mass. Where a table falls to zero, its last digits are rounding."""
    return (mass < 1e-19) & (relative_width < 1e-3)


def divided(left: np.ndarray, right: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of Gauss rules on equal pieces of each panel."""
    panel = np.repeat(np.arange(len(counts)), counts)
    piece = np.arange(len(panel)) - np.repeat(np.cumsum(counts) - counts, counts)
    nodes, weights = _numerics.gauss(_numerics.ORDER)
    half = ((right - left) / counts / 2)[panel, None]
    return (left[panel, None] + half * (2 * piece[:, None] + 1 + nodes)).ravel(), (half * weights).ravel()
