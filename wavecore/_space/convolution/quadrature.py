"""A kernel of jumps as non-negative weights on a grid.

Plain samples of a smooth density are spectrally accurate. They need correcting only near a kink, or near
detail finer than the grid. The node nearest to such a point is called an anchor.

A cell's defect is its true mass, less the mass that a centred high-order rule finds from the samples. The
defects add up to the error of sampling. So they are added to the weights around the nearest anchor, in a way
that keeps their moments. Those weights are then made non-negative, with their moments unchanged.
"""

import math
from functools import cache

import numpy as np

from wavecore._errors import ModelError
from wavecore._space.convolution.sharing import on_cells
from wavecore._space.convolution.steps import deviation
from wavecore.kernels import Mixture
from wavecore.kernels._base import SpaceKernel
from wavecore.kernels._numerics import ORDER

_RULE_REACH = 6  # the rule for one cell reads this many samples each way
_FIX_REACH = 3  # a defect is put back on this many weights each way
_DEFECT_REACH = 14  # defects are negligible this far from even a singular point
_MARGIN = _DEFECT_REACH + _RULE_REACH
_REPAIR_REACH = 6
_MOST_MOMENTS = 6  # that a repair keeps
_WIDEST_REPAIR = 12  # the standard deviation, in cells, of the mass that is repaired in one piece
_MOST_CELLS = 50_000_000
_FEW_PARTS = 8  # a mixture with fewer is tested for symmetry on all their nodes


def weights(kernel: SpaceKernel, dx: float, *, tilt: float = 0.0, limit: int | None = None) -> np.ndarray:
    """The share that jumps k cells is at [len // 2 + k]. The shares sum to 1.

    Tails as steep as exp(-tilt |x|) are kept. With `limit`, all longer jumps count as that many cells.
    """
    if len(kernel._fixed_jumps()[1]):
        shares = _with_fixed_jumps(kernel, dx, tilt, limit)
    else:
        shares = _shares(kernel, dx, tilt, limit)
        if _is_symmetric(kernel):
            shares = shares + shares[::-1]
    unused = np.flatnonzero(shares + shares[::-1])[0]
    shares = shares[unused : len(shares) - unused]
    return shares / shares.sum()


def _with_fixed_jumps(kernel: SpaceKernel, dx: float, tilt: float, limit: int | None) -> np.ndarray:
    places, masses = kernel._fixed_jumps()
    cells, shares = on_cells(places[:, 0] / dx, masses)
    cells = cells if limit is None else np.clip(cells, -limit, limit)
    _check_reach(kernel, dx, np.abs(cells).max())
    if (density := kernel._density()) is not None:
        others = max(1 - masses.sum(), 0.0) * weights(density, dx, tilt=tilt, limit=limit)
        cells, shares = np.append(cells, np.arange(len(others)) - len(others) // 2), np.append(shares, others)
    reach = int(np.abs(cells).max())
    total = np.bincount(cells.astype(int) + reach, shares, 2 * reach + 1)
    return total + total[::-1] if np.allclose(total, total[::-1], rtol=1e-13, atol=0) else total


def _shares(kernel: SpaceKernel, dx: float, tilt: float, limit: int | None) -> np.ndarray:
    low, high = (end / dx for end in kernel._support(tilt))
    # Cut a little beyond the limit, so that the corrections for the cut all fall in the two end weights.
    bound = math.inf if limit is None else limit + _MARGIN
    _check_reach(kernel, dx, min(max(-low, high), bound))
    inner_low, inner_high = (min(max(end, -bound), bound) for end in (low, high))
    first, last = math.floor(inner_low), math.ceil(inner_high)
    cuts = [end for end, whole in ((inner_low, low), (inner_high, high)) if end != whole]
    if last - first <= 2 and not cuts:
        first, local = _three_points(kernel, dx)
    else:
        local = _corrected_samples(kernel, dx, inner_low, inner_high, cuts)
    cells = first + np.arange(len(local))
    if cuts:
        nodes, masses = kernel._rule([-bound * dx, bound * dx])
        cells = np.append(cells, [-int(bound), int(bound)])
        local = np.append(local, [masses[nodes < -bound * dx].sum(), masses[nodes > bound * dx].sum()])
    reach = int(np.abs(cells).max())
    reach = reach if limit is None else min(reach, limit)
    return np.bincount(np.clip(cells, -reach, reach) + reach, local, 2 * reach + 1)


def _check_reach(kernel: SpaceKernel, dx: float, cells: float) -> None:
    if cells == math.inf:
        raise ModelError(
            f"{kernel!r} has fat tails, which cannot be cut. Say how many cells they must reach."
        )
    if cells > _MOST_CELLS:
        raise ModelError(
            f"{kernel!r} reaches {cells:.3g} cells of {dx:g}, too many to hold in memory. "
            "Use a larger dx, and check that the kernel and the grid have the same units."
        )


def _three_points(kernel: SpaceKernel, dx: float) -> tuple[int, np.ndarray]:
    """For a kernel narrower than the grid: the cell of the first of three weights, and those weights.

    They have its mean and its variance, or the least variance that the grid allows for that mean.
    """
    mean, variance = kernel._moments()
    centre = round(mean / dx)
    shift = mean / dx - centre
    square = max(variance / dx**2 + shift**2, abs(shift))
    return centre - 1, np.array([(square - shift) / 2, max(1 - square, 0), (square + shift) / 2])


def _corrected_samples(
    kernel: SpaceKernel, dx: float, low: float, high: float, cuts: list[float]
) -> np.ndarray:
    """Weights from floor(low) to ceil(high) for the density between those ends, which are in cells."""
    cells = np.arange(math.floor(low) - 2 * _MARGIN, math.ceil(high) + 2 * _MARGIN + 1)
    inside = (cells >= low) & (cells <= high)
    # A sample above 1 has hit a spike. Clip it: the correction will restore the true mass.
    samples = np.where(inside, np.minimum(dx * kernel.pdf(dx * cells), 1), 0)
    rough = np.append(_rough_points(kernel, dx), cuts)
    anchors = np.unique(np.rint(rough[(rough >= low) & (rough <= high)])).astype(int) - cells[0]
    if anchors.size:
        near = _widened(anchors, _DEFECT_REACH, len(cells))
        edges = (cells[near, None] + np.array([-0.5, 0, 0.5])).ravel()
        nodes, masses = kernel._rule(dx * np.append(edges, [low, high]))
        kept = (nodes > low * dx) & (nodes < high * dx)
        nodes, masses = nodes[kept] / dx, masses[kept]
        corrected = samples + _defects(samples, anchors, near, nodes, masses, cells[0])
        below = np.floor(nodes)
        index = np.append(below, below + 1).astype(int) - cells[0]
        interpolated = np.append(masses * (below + 1 - nodes), masses * (nodes - below))
        nearby = np.bincount(index, interpolated, len(cells))
        nearby[: 2 * _MARGIN] = nearby[-2 * _MARGIN :] = 0
        changed = _widened(anchors, _FIX_REACH, len(cells))
        wrong = (corrected < 0) | (corrected > 3 * nearby)
        # For a nearly resolved density with no inner kink, plain samples are better than corrected ones.
        if len(kernel._kinks()) <= 2:
            for run in _stretches(changed):
                wrong[run] |= _cancels(corrected[run] - samples[run])
        samples = _repaired(corrected, samples, nearby, changed[wrong[changed]])
    return samples[2 * _MARGIN : -2 * _MARGIN]


def _rough_points(kernel: SpaceKernel, dx: float) -> np.ndarray:
    """A point, in cells, for each cell that holds a kink or detail too fine to sample."""
    if isinstance(kernel, Mixture):  # Breaks of different parts may be close without any fine detail.
        return np.concatenate([_rough_points(part, dx) for _, part in kernel._shares])
    breaks = kernel._breaks() / dx
    fine = np.flatnonzero(np.diff(breaks) < 2)
    left, right = breaks[fine], breaks[fine + 1]
    return np.concatenate([np.divide(kernel._kinks(), dx), left, (left + right) / 2, right])


def _widened(indices: np.ndarray, reach: int, length: int) -> np.ndarray:
    marked = np.zeros(length, bool)
    for shift in range(-reach, reach + 1):
        marked[np.clip(indices + shift, 0, length - 1)] = True
    return np.flatnonzero(marked)


def _lagrange(points: np.ndarray, reach: int) -> np.ndarray:
    """The Lagrange polynomials of the nodes -reach..reach, along a new first axis."""
    nodes = range(-reach, reach + 1)
    return np.array([math.prod((points - j) / (i - j) for j in nodes if j != i) for i in nodes])


@cache
def _cell_rule() -> np.ndarray:
    nodes, gauss_weights = np.polynomial.legendre.leggauss(_RULE_REACH + 1)
    return _lagrange(nodes / 2, _RULE_REACH) @ gauss_weights / 2


def _defects(
    samples: np.ndarray,
    anchors: np.ndarray,
    near: np.ndarray,
    nodes: np.ndarray,
    masses: np.ndarray,
    start: int,
) -> np.ndarray:
    """The defect of each cell in `near`, interpolated on to the nodes around its nearest anchor."""
    cell = np.rint(nodes).astype(int) - start
    read = near[:, None] + np.arange(-_RULE_REACH, _RULE_REACH + 1)
    # Skip a defect that is only rounding error, because moving it to the anchor would magnify it.
    mass = np.bincount(cell, masses, len(samples))[near]
    faulty = np.abs(mass - samples[read] @ _cell_rule()) > 1e-15 * (100 + np.abs(near + start)) * mass
    active = np.intersect1d(anchors, _widened(near[faulty], _RULE_REACH, len(samples)))
    faulty |= np.isin(near, _widened(active, _RULE_REACH, len(samples)))
    near, read = near[faulty], read[faulty]
    anchor_of = np.full(len(samples), -1)
    anchor_of[near] = anchors[np.searchsorted((anchors[1:] + anchors[:-1]) / 2, near)]
    owner = anchor_of[cell]
    owned = owner >= 0
    offsets = np.append(nodes[owned] - (owner[owned] + start), read - anchor_of[near, None])
    amounts = np.append(masses[owned], -samples[read] * _cell_rule())
    owners = np.append(owner[owned], np.repeat(anchor_of[near], read.shape[1]))
    shares = enumerate(_lagrange(offsets, _FIX_REACH), -_FIX_REACH)
    return np.sum([np.bincount(owners + k, amounts * share, len(samples)) for k, share in shares], axis=0)


def _stretches(indices: np.ndarray) -> list[np.ndarray]:
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)


def _cancels(change: np.ndarray) -> bool:
    """Whether a change moves almost no mass, for its size."""
    return abs(change.sum()) + abs(np.cumsum(change).sum()) < 0.02 * np.abs(change).sum()


def _repaired(
    corrected: np.ndarray, samples: np.ndarray, nearby: np.ndarray, wrong: np.ndarray
) -> np.ndarray:
    """Replace the `wrong` weights by non-negative ones near their samples, keeping the local moments.

    A few moments say little about a long stretch, so that is split where the least repair is needed.
    """
    if not wrong.size:
        return corrected
    result = corrected.copy()
    result[wrong] = np.minimum(samples[wrong], 2 * nearby[wrong])
    windows = _stretches(_widened(wrong, _REPAIR_REACH, len(result)))
    while windows:
        window = windows.pop()
        masses = nearby[window]
        if masses.any() and deviation(masses / masses.sum()) > _WIDEST_REPAIR:
            change = np.abs(result[window] - corrected[window])
            mending = np.convolve(change, np.ones(2 * _REPAIR_REACH), "same")
            quarter = len(window) // 4
            windows += np.split(window, [quarter + np.argmin(mending[quarter:-quarter])])
        else:
            result[window] = _nearest_non_negative(corrected[window], result[window], masses)
    return result


def _is_symmetric(kernel: SpaceKernel) -> bool:
    if abs(kernel._moments()[0]) > 1e-12 * kernel._width():
        return False
    parts = [(1.0, kernel)]
    if isinstance(kernel, Mixture):  # only the parts that are not symmetric need a mirror image in the others
        parts = [(share, part) for share, part in kernel._shares if not _is_symmetric(part)]
        if not parts:
            return True
    # All parts are evaluated on the nodes of each. With many parts, one node in each panel is enough.
    stride = min(1 + len(parts) // _FEW_PARTS, ORDER)
    rules = [(share, *part._rule()) for share, part in parts]
    nodes = np.concatenate([own[::stride] for _, own, _ in rules])
    masses = np.concatenate([share * stride * own[::stride] for share, _, own in rules])
    here, opposite = kernel.pdf(nodes), kernel.pdf(-nodes)
    # Compare the supports too: a faint tail on one side has almost no mass, but can set the speed.
    differs = ~np.isclose(here, opposite, rtol=1e-9, atol=0)
    low, high = kernel._support()
    return masses[differs].sum() < 1e-12 and math.isclose(-low, high, rel_tol=0.1)


def _nearest_non_negative(signed: np.ndarray, guess: np.ndarray, freedom: np.ndarray) -> np.ndarray:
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
    """The shortest z >= floor with rows @ z = target. If there is none, some of z is below floor."""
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
