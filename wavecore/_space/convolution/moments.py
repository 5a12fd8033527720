"""Non-negative weights on equally spaced nodes that have given moments."""

import math

import numpy as np

_MOST_MOMENTS = 6


def nearest_non_negative(signed: np.ndarray, guess: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Weights near `guess` that share as many leading moments with `signed` as non-negative weights can.

    The distance is sum((weights - guess)^2 / freedom). A node without freedom gets no weight.
    """
    free = freedom > 0
    total = signed.sum()
    result = np.where(free, guess, 0.0)
    if total <= 0 or not free.any():
        return result
    nodes = np.arange(len(signed))
    mean = signed @ nodes / total
    below = math.floor(mean)
    least_variance = (mean - below) * (below + 1 - mean)
    if signed @ (nodes - mean) ** 2 < total * least_variance and 0 <= below < len(signed) - 1:
        return total * np.maximum(1 - np.abs(nodes - mean), 0)
    powers = np.vander((nodes - mean) / 4, _MOST_MOMENTS, increasing=True).T
    missing = powers @ (signed - result) / total
    scale = np.sqrt(freedom[free] / total)
    for count in range(min(_MOST_MOMENTS, free.sum()), 0, -1):
        rows = powers[:count, free]
        step = _shortest_step(rows * scale, missing[:count], -result[free] / total / scale)
        change = np.maximum(scale * step, -result[free] / total)
        if np.abs(rows @ change - missing[:count]).max() < 1e-12:
            result[free] = np.maximum(result[free] + total * change, 0)
            break
    return result


def _shortest_step(rows: np.ndarray, target: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The shortest z >= floor with rows @ z = target. Where there is none, a z that breaks the floor."""
    basis, triangle = np.linalg.qr(rows.T, mode="complete")
    count = len(rows)
    step = basis[:, :count] @ np.linalg.lstsq(triangle[:count].T, target)[0]
    if (step >= floor).all() or count == len(floor):
        return step
    from scipy.optimize import nnls

    # Lawson and Hanson's reduction of a least-distance problem to non-negative least squares.
    system = np.vstack([basis[:, count:].T, floor - step])
    unit = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, unit, maxiter=30 * len(floor))[0] - unit
    except RuntimeError:
        return step
    return step - basis[:, count:] @ residual[:-1] / residual[-1] if residual[-1] < -1e-9 else step
