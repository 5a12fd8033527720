"""Gives non-negative weights the moments that they should have, and keeps them non-negative."""

import numpy as np

_MOST_STEPS = 80  # A weight that must vanish falls by a factor of e in each.
_CLOSE = 1e-12


def tilted(guess: np.ndarray, features: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """The weights nearest to `guess` in relative entropy for which features @ weights is `target`.

    They are guess * exp(a combination of the features), found by Newton's method. None if there are none.
    """
    weights, scale = guess, np.maximum(np.abs(target), 1)
    for _ in range(_MOST_STEPS):
        missing = target - features @ weights
        if np.abs(missing / scale).max() < _CLOSE:
            return weights
        curvature = (features * weights) @ features.T
        sizes = np.sqrt(np.maximum(np.diag(curvature), 1e-300))
        step = np.linalg.lstsq(curvature / np.outer(sizes, sizes), missing / sizes, rcond=1e-14)[0] / sizes
        exponent = step @ features
        # Backtrack on the convex dual, whose change is written so that nothing large cancels.
        for length in 0.5 ** np.arange(14):
            change = np.minimum(length * exponent, 100)
            if weights @ (np.expm1(change) - change) <= 0.9 * length * (step @ missing):
                break
        else:
            return None
        weights = weights * np.exp(change)
    return None


def least_variance(mean: np.ndarray | float) -> np.ndarray:
    """Of jumps by whole cells that have this mean."""
    fraction = np.mod(mean, 1)
    return fraction * (1 - fraction)
