"""Any kernel: a tree of blocks, with low-rank sums between them and plain sums only at kinks.

The jumps from one block of B nodes to another form a Toeplitz matrix, which reads a window of 2B - 1
weights. Where that window is smooth, the matrix can be interpolated from a few of the blocks' own nodes,
their skeleton. Each pair of blocks is summed at the highest level where its window is smooth. Every entry is
held to its own tolerance, so the relative error can be small on any input at all.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from wavecore._space.convolution.steps import INPUT, Steps, Term, at

_LEAVES = (4, 8, 16, 32)
_ROUND_OFF = 2e-16  # the rounding error in a window, relative to its largest weight
_NOISE_GAIN = 10  # interpolation magnifies noise this much; fitting below that only raises the rank
_MOST_TERMS = 24  # a window is smooth if a polynomial with this many terms fits it
_MOST_NEAR_TAPS = 200_000
_BATCH = 1024  # windows that are tested at once


def factor(weights: np.ndarray, tolerance: np.ndarray, noise: np.ndarray, budget: float) -> Steps | None:
    """The cheapest cascade that applies each weight within its tolerance, unless it costs over `budget`."""
    shifts = (0, 4, 8, 12) if len(weights) < 20_000 else (8,)
    trees = (Tree(weights, tolerance, noise, shift) for shift in shifts)
    tree = min(trees, key=lambda tree: tree.near_taps(16))
    leaves = [leaf for leaf in _LEAVES if tree.near_taps(leaf) < min(budget, _MOST_NEAR_TAPS)]
    if not leaves:
        return None
    tree.find_skeletons()
    options = [tree.steps(leaf) for leaf in leaves if leaf <= tree.levels[-1].size]
    affordable = [steps for steps in options if steps.cost < budget]
    return min(affordable, key=lambda steps: steps.cost, default=None)


@dataclass
class Level:
    """The blocks of one size.

    Window d holds the weights that link a block to the one d blocks back: the jumps within `size` of d * size
    - shift. Its children, on the level below, are the windows 2d - 1, 2d and 2d + 1.
    """

    size: int
    windows: np.ndarray  # those with a rough parent, which the level above does not sum in full
    smooth: np.ndarray  # whether each of those is smooth
    skeleton: np.ndarray = field(init=False)
    interpolation: np.ndarray = field(init=False)  # from the skeleton to the children's skeletons

    @property
    def rough(self) -> np.ndarray:
        return self.windows[~self.smooth]


class Tree:
    """Source blocks start `shift` nodes after target blocks, which can fit them better to the kinks."""

    def __init__(self, weights: np.ndarray, tolerance: np.ndarray, noise: np.ndarray, shift: int) -> None:
        self.weights, self.tolerance, self.noise, self.shift = weights, tolerance, _NOISE_GAIN * noise, shift
        self.levels = self._classify()

    def near_taps(self, leaf: int) -> int:
        """The plain multiply-adds for each node, with leaves of this size."""
        level = self.levels[_LEAVES.index(leaf)]
        place = np.arange(1 - leaf, leaf)
        used = at(self.weights, self._jumps(level.size, level.rough, place)) > 0
        return int((used * (leaf - np.abs(place))).sum() / leaf)

    def _jumps(self, size: int, windows: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.add.outer(windows * size - self.shift, places)

    def _classify(self) -> list[Level]:
        """The levels, from the smallest blocks to the largest, each with its smooth and rough windows.

        Above the largest leaf size, a window is smooth if its children are, and a polynomial fits a sample of
        its weights. From that size down, every weight is tested.
        """
        half, size = len(self.weights) // 2, _LEAVES[-1]
        reach = half // size + 2
        windows = np.arange(-reach, reach + 1)
        smooth = {size: self._are_smooth(size, windows)}
        while size < half:
            below, size = smooth[size], 2 * size
            windows = np.arange(-(half // size + 2), half // size + 3)
            eligible = ~np.any([at(~below, 2 * windows + child) for child in (-1, 0, 1)], axis=0)
            eligible[eligible] = self._are_smooth(size, windows[eligible])
            smooth[size] = eligible
        levels: list[Level] = []
        while size >= _LEAVES[0]:
            windows = windows[np.abs(windows * size - self.shift) < half + size]
            rough = at(~smooth[size], windows) > 0 if size in smooth else ~self._are_smooth(size, windows)
            if levels:  # An odd window has two parents. If either is smooth, the window counts as smooth too.
                rough &= np.isin([windows // 2, (windows + 1) // 2], levels[-1].rough).all(axis=0)
            levels.append(Level(size, windows, ~rough))
            windows, size = np.unique(2 * windows[rough, None] + [-1, 0, 1]), size // 2
        for level in levels:  # An empty window needs no sum.
            probes = self._jumps(level.size, level.windows, np.arange(-1, 2) * (level.size - 1))
            kept = ~level.smooth | at(self.weights, probes).any(axis=1)
            level.windows, level.smooth = level.windows[kept], level.smooth[kept]
        return levels[::-1]

    def _are_smooth(self, size: int, windows: np.ndarray) -> np.ndarray:
        """Whether a polynomial, or the exponential of one, follows each window within its tolerance."""
        if len(windows) > _BATCH:
            batches = np.array_split(windows, len(windows) // _BATCH + 1)
            return np.concatenate([self._are_smooth(size, batch) for batch in batches])
        points = min(size, _LEAVES[-1])
        jumps = self._jumps(size, windows, np.arange(1 - points, points) * (size // points))
        values, tolerance = at(self.weights, jumps), at(self.tolerance, jumps)
        basis = _polynomials(2 * points - 1, min(_MOST_TERMS, 5 * points // 4))
        largest = values.max(axis=1, initial=0)
        resolved = _ROUND_OFF * largest <= tolerance.min(axis=1, initial=np.inf)
        tolerance = np.maximum(tolerance, at(self.noise, jumps).max(axis=1, initial=0, keepdims=True))
        smooth = (np.abs(values - values @ basis @ basis.T) <= tolerance).all(axis=1)
        again = resolved & ~smooth & (values > 0).all(axis=1)
        logs = np.log(values[again] / largest[again, None])
        errors = values[again] * np.abs(logs - logs @ basis @ basis.T)
        smooth[again] = (errors <= tolerance[again]).all(axis=1)
        return smooth & resolved

    def find_skeletons(self) -> None:
        """Choose each level's skeleton. It must interpolate the smooth windows of that level and above."""
        while len(self.levels) > 1 and not self.levels[-1].smooth.any():
            self.levels.pop()
        candidates = np.arange(_LEAVES[0])
        for index, level in enumerate(self.levels):
            starts = []
            for height, above in enumerate(self.levels[index:]):
                # Chebyshev points cluster at a window's ends, which lie nearest to any kink.
                share = (1 - np.cos(np.linspace(0, np.pi, (25, 17, 9, 5)[min(height, 3)]))) / 2
                places = np.unique(np.rint(share * (2 * above.size - 1 - level.size))).astype(int)
                jumps = self._jumps(above.size, above.windows[above.smooth], places + 1 - above.size)
                starts.append(jumps.ravel())
            jumps = candidates[:, None] + np.unique(np.concatenate(starts))
            scale = np.maximum(at(self.tolerance, jumps).min(axis=0), at(self.noise, jumps).max(axis=0))
            samples = at(self.weights, jumps)[:, scale > 0] / scale[scale > 0]
            chosen, level.interpolation = _interpolate(samples)
            level.skeleton = candidates[chosen]
            candidates = np.r_[level.skeleton, level.skeleton + level.size]

    def steps(self, leaf: int) -> Steps:
        """The cascade whose smallest blocks have `leaf` nodes."""
        levels = self.levels[_LEAVES.index(leaf) :]
        basis = self.levels[0].interpolation
        for level in self.levels[1 : _LEAVES.index(leaf) + 1]:
            basis = np.kron(np.eye(2), basis) @ level.interpolation

        # Source blocks use the targets' basis, reversed. They hold means, because sums could overflow.
        steps = Steps(overreach=levels[-1].size // _LEAVES[-1])  # the gap between a window's samples
        means = [steps.add(leaf, (INPUT, leaf, self.shift + np.arange(leaf), basis[::-1] / leaf))]
        for level in levels[1:]:
            count = len(level.interpolation)
            matrix = np.roll(level.interpolation, count // 2, axis=0) / 2
            means.append(steps.add(level.size, (means[-1], count, np.arange(count), matrix)))

        inherited: list[Term] = []
        parent = None
        for level, source in zip(levels[::-1], means[::-1], strict=True):
            sums = steps.add(2 * level.size, *inherited, self._pairs(level, parent, source))
            rank, matrix = len(level.skeleton), basis if level.size == leaf else level.interpolation
            inherited, parent = [(sums, rank, np.arange(rank), matrix.T)], level

        sources = self._jumps(leaf, levels[0].rough, -np.arange(leaf)).ravel()
        near = at(self.weights, sources[:, None] + np.arange(leaf))
        steps.add(leaf, (INPUT, leaf, -sources, near), *inherited)
        return steps

    def _pairs(self, level: Level, parent: Level | None, source: int) -> Term:
        """The term that adds to two sibling blocks from the source blocks that their parent did not sum."""
        rank, size, windows = len(level.skeleton), level.size, level.windows[level.smooth]
        mine = [
            windows[np.isin((windows + 1 - child) // 2, parent.rough)] if parent else windows
            for child in (0, 1)
        ]
        blocks = np.union1d(-mine[0], 1 - mine[1]) if len(windows) else np.zeros(1, int)
        matrix = np.zeros((len(blocks), rank, 2, rank))
        places = np.add.outer(level.skeleton, level.skeleton) + 1 - size
        for child, own in enumerate(mine):
            entries = at(self.weights, self._jumps(size, own, places))
            matrix[np.searchsorted(blocks, child - own), :, child] = size * entries
        offsets = np.add.outer(rank * blocks, np.arange(rank)).ravel()
        return source, 2 * rank, offsets, matrix.reshape(-1, 2 * rank)


@cache
def _polynomials(points: int, terms: int) -> np.ndarray:
    return np.linalg.qr(np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, points), terms - 1))[0]


def _interpolate(samples: np.ndarray) -> tuple[list[int], np.ndarray]:
    """An interpolative decomposition, by complete pivoting.

    Returns a few of the rows, and the matrix that gives every row from them with errors well below 1.
    """
    residual = samples.copy()
    chosen: list[int] = []
    matrix = np.zeros((len(samples), 0))
    while residual.size:
        row, column = divmod(int(np.abs(residual).argmax()), residual.shape[1])
        if abs(residual[row, column]) < 0.2:
            break
        multipliers = residual[:, column] / residual[row, column]
        residual -= np.outer(multipliers, residual[row])
        matrix = np.c_[matrix - np.outer(multipliers, matrix[row]), multipliers]
        chosen.append(row)
    return (chosen, matrix) if chosen else ([0], np.ones((len(samples), 1)))
