"""Jumps of fixed lengths, as terms on the grid itself."""

from collections.abc import Sequence

import numpy as np

from wavecore._space.convolution.sharing import on_map_cells
from wavecore._space.pyramid.terms import Term
from wavecore.kernels._plane import Part

_DENSE = 4  # a table with at most this many entries for each jump is cheaper than a term for each


def fixed_terms(
    parts: Sequence[Part], spacings: tuple[float, float], tilt: float
) -> tuple[list[Term], float]:
    """The terms, and the largest relative error of their mgf along an axis."""
    from scipy.special import logsumexp

    exact = np.array([part.mean for part in parts]) / spacings
    shares = np.array([part.share for part in parts])
    cells, weights = on_map_cells(exact, shares)
    # With no front to set the tilt, a tail falls by about e over the longest jump.
    steepest = np.multiply(spacings, tilt) if tilt else 1 / np.maximum(np.abs(exact).max(axis=0), 1)
    rates = np.kron([-1, 1], np.diag(np.minimum(steepest, 1.0)))
    found, wanted = (
        logsumexp(places @ rates + np.log(masses)[:, None], axis=0)
        for places, masses in ((cells, weights), (exact, shares))
    )
    return _terms(cells.astype(int), weights), float(np.abs(np.expm1(found - wanted)).max())


def _terms(cells: np.ndarray, weights: np.ndarray) -> list[Term]:
    """One table if that is dense enough. Otherwise, its longer side is halved."""
    first, size = cells.min(axis=0), np.ptp(cells, axis=0) + 1
    if size.prod(dtype=float) <= _DENSE * len(weights):
        table = np.zeros(size[::-1])
        table[tuple((cells - first).T[::-1])] = weights
        return [Term((0, 0), (int(first[0]), int(first[1])), table)]
    along = cells[:, size.argmax()]
    near = along <= (along.min() + along.max()) // 2
    return _terms(cells[near], weights[near]) + _terms(cells[~near], weights[~near])
