"""Newton's method for many fields, each of which meets only a few others."""

from collections.abc import Sequence

import numpy as np

from wavecore._graph import graph
from wavecore._graph.graph import Node

_SHARPENINGS = 4  # each scales a direction by s²/(s² + flat²), so that noise in a slope s moves nothing
_LOST = 1e-4  # of a random vector of unit entries: far above rounding, and far below a whole direction


def reads(roots: Sequence[Node], fields: Sequence[str]) -> np.ndarray:
    """Entry (i, j) says whether root i holds field j."""
    index = {name: k for k, name in enumerate(fields)}
    pattern = np.zeros((len(roots), len(fields)), bool)
    for row, root in zip(pattern, roots, strict=True):
        row[[index[each.value] for each in graph.walk([root]) if each.op == "field"]] = True
    return pattern


def groups(pattern: np.ndarray) -> np.ndarray:
    """A number for each field. No root holds two fields of one group, so one difference serves them all."""
    numbers = np.full(pattern.shape[1], -1)
    for field, holders in enumerate(pattern.T):
        taken = set(numbers[pattern[holders].any(axis=0)].tolist())
        numbers[field] = min(set(range(len(taken) + 1)) - taken)
    return numbers


def least_squares(
    pattern: np.ndarray, slopes: np.ndarray, targets: np.ndarray, present: np.ndarray, flat: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each matrix A, the shortest x that brings A x nearest its target, and whether A is singular.

    Each row of `slopes` holds the entries of one A where `pattern` is true. Singular values below `flat`
    count as 0, and only the `present` fields can make A singular.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    count, (height, width) = len(slopes), pattern.shape
    rows, columns = np.nonzero(pattern)
    starts = np.arange(count)[:, None]
    places = (rows + height * starts).ravel(), (columns + width * starts).ravel()
    matrix = sparse.coo_array((slopes.ravel(), places), shape=(count * height, count * width))
    # This minimises |A x - target|² + |flat x|², without squaring the condition number.
    above, below = (flat * sparse.eye_array(size) for size in matrix.shape)
    factors = splu(sparse.block_array([[above, matrix], [matrix.T, -below]], format="csc"))

    def solve(target: np.ndarray) -> np.ndarray:
        return factors.solve(np.r_[target, np.zeros(count * width)])[count * height :].reshape(count, width)

    # A singular matrix loses part of a random vector, which no solve can bring back.
    probe = present * np.random.default_rng(0).normal(size=width)
    lost = abs(solve(matrix @ probe.ravel()) - probe).max(axis=1)
    steps = solve(targets.ravel())
    for _ in range(_SHARPENINGS):
        steps = solve(matrix @ steps.ravel())
    return steps, lost > _LOST
