"""One axis of the pyramid: its levels, and the binomial filters between them. Lengths are in cells."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

_MARGIN = 6  # nodes of a coarse level beyond a wall: half the highest order
_LEAST_RING = 32  # a ring of fewer nodes is not halved, and has its stencils wrapped round it


class AxisMap(NamedTuple):
    """Node i gets weights[i % rows] times the nodes from `first` past 2i (down) or i // 2 (up)."""

    first: int
    weights: np.ndarray


class Axis:
    """The levels along an axis of `n` cells. `orders` are those of the first filter and of the rest.

    Levels have no end, but a ring stores only those up to `top`. `lowered` moves taps from the others to it.
    """

    def __init__(self, n: int, periodic: bool, orders: tuple[int, int]) -> None:
        self.n, self.periodic, self._orders = n, periodic, orders
        self.top = 0 if periodic else 10**6
        while periodic and self.size(self.top) >= _LEAST_RING:
            self.top += 1

    def order(self, level: int) -> int:
        """Of the filter down to `level`."""
        return self._orders[level > 1]

    def size(self, level: int) -> int:
        if self.periodic or level == 0:
            return -(-self.n // 2**level)
        # From _MARGIN nodes before the first cell to as many after the last.
        return -(-(self.n - 1) // 2**level) + 1 + 2 * _MARGIN

    def spacing(self, level: int) -> float:
        """A ring of odd size has half a node too many on its next level, which is so a little denser."""
        stored = min(level, self.top)
        return 2.0 ** (level - stored) * self.n / self.size(stored) if self.periodic else 2.0**level

    def blur(self, level: int, power: int = 2) -> float:
        """The cumulant of this even `power` that the way down to `level` and back adds to a jump."""
        of_a_coin = {2: 1 / 4, 4: -1 / 8, 6: 1 / 4}[power]
        return of_a_coin * sum(2 * self.order(k + 1) * self.spacing(k) ** power for k in range(level))

    def log_blur_mgf(self, level: int, s: np.ndarray) -> np.ndarray:
        total = np.zeros(np.shape(s))
        for k in range(level):
            half = np.abs(s) * self.spacing(k) / 2
            total += 2 * self.order(k + 1) * (half + np.log1p(np.expm1(-2 * half) / 2))
        return total

    def blur_at_nodes(self, level: int) -> np.ndarray:
        """What the way down and back does to taps, seen at the jumps that are whole numbers of nodes."""
        spline = np.ones(1)
        for k in range(1, level + 1):
            spline = np.convolve(spline, binomial(2 * self.order(k)))
            spline = 2 * spline[len(spline) // 2 % 2 :: 2]
        return spline

    def blur_reach(self, level: int) -> float:
        return sum((self.order(k + 1) + 2 * self._slips(k + 1)) * self.spacing(k) for k in range(level))

    def _slips(self, level: int) -> bool:
        return self.periodic and level <= self.top and self.size(level - 1) % 2 == 1

    def maps(self, level: int) -> tuple[AxisMap, AxisMap]:
        """Down to a stored level, and back up."""
        down, up = self._unbounded_maps(level)
        shift = 0 if self.periodic else _MARGIN * (2 if level == 1 else 1)
        return AxisMap(down.first - shift, down.weights), AxisMap(up.first + shift // 2, up.weights)

    def _unbounded_maps(self, level: int) -> tuple[AxisMap, AxisMap]:
        order = self.order(level)
        return _odd_ring_maps(self.size(level - 1), order) if self._slips(level) else _even_maps(order)

    def transfer(self, level: int, sources: np.ndarray, targets: np.ndarray, taps: range) -> np.ndarray:
        """[i, k]: the share that goes from sources[i] to targets[i] for each unit of the tap at taps[k].

        The axis has no ends here: a ring is unrolled.
        """
        cells, which = np.unique(np.append(sources, targets), return_inverse=True)
        first, rows = self._interpolation(level, cells)
        source, target = which.reshape(2, -1)
        width = rows.shape[1]
        overlap = np.zeros((len(source), 2 * width + 1))
        for k in range(width):
            overlap[:, width - k : 2 * width - k] += rows[source, k, None] * rows[target]
        lag = np.array(taps) - (first[target] - first[source])[:, None] + width
        return np.take_along_axis(overlap, np.clip(lag, 0, 2 * width), 1) / self.spacing(level)

    def _interpolation(self, level: int, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the first node of `level` that it takes from on the way up, and the weights."""
        first = cells
        rows: np.ndarray = np.ones((len(cells), 1))
        for k in range(1, level + 1):
            up = self._unbounded_maps(k)[1]
            laps, node = np.divmod(first[:, None] + np.arange(rows.shape[1]), len(up.weights))
            anchors = laps * ((len(up.weights) + 1) // 2) + node // 2 + up.first
            first = anchors[:, 0]
            columns = (anchors - first[:, None])[..., None] + np.arange(up.weights.shape[1])
            width = columns.max() + 1
            flat = columns + width * np.arange(len(cells))[:, None, None]
            shares = rows[..., None] * up.weights[node]
            rows = np.bincount(flat.ravel(), shares.ravel(), width * len(cells)).reshape(-1, width)
        return first, rows

    def lowered(self, level: int, first: int, taps: np.ndarray) -> tuple[int, np.ndarray]:
        """Taps along the first axis of an array, from the jump `first` on, made to fit the stored level."""
        stored = min(level, self.top)
        n = self.size(stored)
        if level == stored and len(taps) <= n and (self.periodic or -n <= first <= n - len(taps)):
            return first, taps
        jumps = first + np.arange(len(taps))
        if not self.periodic:  # All jumps of n nodes or more leave the level.
            jumps = np.clip(jumps, -n, n)
            folded = np.zeros((jumps[-1] - jumps[0] + 1, *taps.shape[1:]))
            np.add.at(folded, jumps - jumps[0], taps)
            return int(jumps[0]), folded
        folded = np.zeros((n, *taps.shape[1:]))
        np.add.at(folded, (jumps * pow(2, level - stored, n) + n // 2) % n, taps)
        for k in range(stored, level):
            order, step = self.order(k + 1), pow(2, k - stored, n)
            shifted = [np.roll(folded, step * shift, 0) for shift in range(-order, order + 1)]
            folded = np.tensordot(binomial(2 * order), shifted, 1)
        return -(n // 2), folded


@cache
def binomial(order: int) -> np.ndarray:
    return np.array([math.comb(order, k) for k in range(order + 1)]) / 2**order


@cache
def _even_maps(order: int) -> tuple[AxisMap, AxisMap]:
    taps = binomial(order)
    up = 2 * np.array([taps[::2], np.append(0, taps[1::2])])
    return AxisMap(-order // 2, taps[None]), AxisMap(-order // 4, up)


@lru_cache(maxsize=64)
def _odd_ring_maps(n: int, order: int) -> tuple[AxisMap, AxisMap]:
    """Maps for a ring whose (n + 1) / 2 coarse nodes are evenly spread, and so slip past the fine ones.

    Each coarse node has the binomial filter, moved by a fraction of a node. Constants and mass are kept.
    """
    from scipy.special import binom

    m, half = (n + 1) // 2, order // 2 + 1
    offsets = np.arange(-half, half + 1)
    z = offsets - (0.5 - (np.arange(m)[:, None] + 0.5) / m)
    down = np.where(np.abs(z) < half, binom(order, order // 2 + z), 0) / 2**order

    # Give each filter the binomial's moments. Its even and its odd taps must also have the same moments.
    def moments(z: np.ndarray) -> np.ndarray:
        powers = (z[..., None] / half) ** np.arange(5)
        return np.concatenate([powers, (-1.0) ** offsets[:, None] * powers[..., :3]], -1)

    features, target = moments(z), binomial(order) @ moments(offsets)[1:-1]
    for _ in range(4):
        weighted = np.swapaxes(down[..., None] * features, 1, 2)
        step = np.linalg.solve(weighted @ features, (target - weighted.sum(2))[..., None])
        down = down * np.exp((features @ step)[..., 0])

    # Make each fine node's shares exact. Then pass what a coarse node has too much on to its neighbour.
    fine = (2 * np.arange(m)[:, None] + offsets) % n
    down *= m / n / np.bincount(fine.ravel(), down.ravel())[fine]
    excess = down.sum(1) - 1
    flow = np.cumsum(excess - excess.mean())[:-1]
    down[:-1, half + 1] -= flow
    down[1:, half - 1] += flow

    up = np.zeros((n, order // 2 + 2))
    laps = (2 * np.arange(m)[:, None] + offsets) // n
    column = np.arange(m)[:, None] - laps * m - fine // 2 + order // 4
    used = down > 0
    up[fine[used], column[used]] = down[used] * n / m
    return AxisMap(-half, down), AxisMap(-order // 4, up)
