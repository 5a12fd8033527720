"""The oscillations that delays make grow. The core's survey of modes takes each delayed term as given."""

import math
from collections.abc import Sequence

import numpy as np

# The past is held as a polynomial of this degree, which finds the roots up to this size over the longest lag.
_DEGREE, _RESOLVED = 16, 12.0
_MOST_UNKNOWNS = 400  # their eigenvalues take a tenth of a second
_ROUNDING = 1e-13  # of the fastest rate: growth below it may be rounding
# A step times a root's size, at rtol = 1e-6 and at most, as in csrc/time/growth.cpp.
_USUAL_STRIDE, _MOST_STRIDE = 0.25, 0.5


def roots(present: np.ndarray, lags: Sequence[float], delayed: Sequence[np.ndarray]) -> np.ndarray:
    """The slower roots of u' = present u + the sum of delayed u(t - lag), by Chebyshev's collocation."""
    count, read = len(present), np.flatnonzero(np.any(delayed, axis=(0, 1)))
    if not read.size or count + _DEGREE * read.size > _MOST_UNKNOWNS:
        return np.empty(0)
    chebyshev = np.polynomial.chebyshev
    points, span = chebyshev.chebpts2(_DEGREE + 1)[::-1], max(lags)
    series = np.linalg.inv(chebyshev.chebvander(points, _DEGREE))
    slopes = chebyshev.chebval(points, chebyshev.chebder(series)).T * 2 / span
    # The unknowns are the state, and then the fields that are read at each earlier point.
    whole = np.eye(count + _DEGREE * read.size)
    past = np.vstack([whole[read], whole[count:]])
    rates = present @ whole[:count]
    for lag, matrix in zip(lags, delayed, strict=True):
        rates = rates + np.kron(chebyshev.chebval(1 - 2 * lag / span, series), matrix[:, read]) @ past
    found = np.linalg.eigvals(np.vstack([rates, np.kron(slopes[1:], np.eye(read.size)) @ past]))
    return found[abs(found) * span < _RESOLVED]


def longest_step(lags: Sequence[float], jacobians: np.ndarray, rtol: float) -> float:
    """The longest that follows the fastest-growing mode of each sample, if that is an oscillation.

    `jacobians` is by sample, and then by how many of the rising `lags` count as instantaneous.
    """
    pace = 0.0
    for each in np.unique(jacobians, axis=0):
        found = roots(each[0], lags, list(np.diff(each, axis=0)))
        leading = max(found, key=np.real, default=0j)
        if _ROUNDING * abs(each[0].diagonal()).max() < leading.real < abs(leading.imag):
            pace = max(pace, float(abs(leading)))
    return min(_USUAL_STRIDE * (rtol / 1e-6) ** 0.25, _MOST_STRIDE) / pace if pace else math.inf
