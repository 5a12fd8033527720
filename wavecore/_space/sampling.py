"""Finds jumps and narrow peaks from samples alone, for a function of x that can only be called."""

from collections.abc import Callable

import numpy as np

from wavecore._grid import Domain

REACH = 16  # the cells each way that `unresolved` reads
ON_FACE = 1e-9  # of a cell: an edge this near a face is on it, but for rounding
_TAPER = 2.5  # in cells, the width of a weight that is too smooth to have any alias of its own
_ALIAS = 1e-3  # of the local range; a Gaussian exceeds it once sigma is below 2/3 of a cell
_STEEP = 0.65  # of the local range, crossed within one cell; a mere corner stays below it
NOISE = 1e-6  # of a value, which covers single precision
_SAMPLES = 2**18  # of a search, but from 4 to 64 in a cell
_HALVINGS = 40  # that place a jump
_SKIRT = 3  # cells beside a peak that take their means too, so that its whole mass is right
MISSED = 1.5e-3  # of a peak's mass: the nodes may be wrong by this much
_WINDOW = 40  # cells each way, in which a peak is weighed. The nodes miss less of any wider one
_TAILS = 0.05  # of a peak's height: it varies by less in the outer halves of that window
_PARTS = 16  # of a cell, in the weighing
_MOST_WEIGHED = 8  # peaks of a function that can only be called
_BLOCK = 4096  # cells that are examined at once

Function = Callable[[np.ndarray], np.ndarray]


def unresolved(samples: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Whether each cell holds detail that nodes would miss. A row has one cell's samples, at these offsets.

    There the values are steep, and their sum over nearby cells depends on where in a cell they are taken.
    Beyond the ends, the values are mirrored.
    """
    cells, each = samples.shape
    padded = np.pad(samples.ravel(), (REACH * each, (REACH + 1) * each), "reflect")
    rows, own = padded.reshape(-1, each), padded[REACH * each : (REACH + cells) * each]
    taper = np.exp(-0.5 * ((np.arange(-REACH, REACH + 1)[:, None] + offsets) / _TAPER) ** 2)
    found = np.zeros(cells, bool)
    with np.errstate(all="ignore"):
        steps = [abs(padded[REACH * each + lag :][: own.size] - own) for lag in (each // 4, each // 2, each)]
        rises = np.max(steps, axis=0).reshape(cells, each).max(axis=1)
        # A cheap test first: a smooth slope rises several times as far across five cells.
        across = abs(rows[REACH + 3 :, 0][:cells] - rows[REACH - 2 :, 0][:cells])
        suspects = np.flatnonzero((rises > _STEEP * across) & (rises > NOISE * abs(samples[:, 0])))
        for first in range(0, len(suspects), _BLOCK):
            block = suspects[first : first + _BLOCK]
            near = rows[block[:, None] + np.arange(2 * REACH + 1)]
            ranges = np.ptp(near, axis=(1, 2))
            sums = (taper * (near - near.mean(axis=(1, 2), keepdims=True))).sum(axis=1)
            # The mirror makes a corner in a plain wave, so near an end the detail must die away.
            beyond = np.maximum(np.ptp(near[:, : REACH // 2], (1, 2)), np.ptp(near[:, -REACH // 2 :], (1, 2)))
            allowed = _ALIAS * ranges + beyond * (np.minimum(block, cells - 1 - block) < REACH)
            found[block] = (rises[block] > _STEEP * ranges) & (np.ptp(sums, axis=1) > allowed)
    return found


def is_misweighed(function: Function, place: float, grid: Domain, left: float, clipped: bool = False) -> bool:
    """Whether the nodes miss the mass of a peak at `place`, as they do at a cusp or a disc's centre.

    `left` is the face of any cell. The window ends at a disc's centre, and if `clipped` at the walls.
    """
    cells = np.floor((place - left) / grid.dx) + np.arange(-_WINDOW, _WINDOW + 1)
    nodes = left + grid.dx * (cells + 0.5)
    if clipped:
        nodes = nodes[(nodes > left) & (nodes < left + grid.n * grid.dx)]
    elif not grid._is_straight:
        nodes = nodes[nodes > 0]
    far = abs(nodes - place) > 0.5 * abs(nodes - place).max(initial=0)
    if far.all() or not far.any():
        return False
    with np.errstate(all="ignore"):
        x = nodes[:, None] + grid.dx * np.r_[0, (np.arange(_PARTS) + 0.5) / _PARTS - 0.5]
        values = function(x.ravel()).reshape(x.shape)
        if not np.ptp(values[far]) < _TAILS * np.ptp(values):
            return False
        masses = (values - np.median(values[far])) * grid._face_area(x)
        return bool(abs((masses[:, 0] - masses[:, 1:].mean(axis=1)).sum()) > MISSED * abs(masses[:, 0]).sum())


def _misweighed(
    function: Function, nodes: np.ndarray, grid: Domain, left: float, edges: np.ndarray
) -> list[int]:
    """The cells of such peaks, among the sharpest turns of the nodes that have no jump nearby."""
    if grid.n < 3:
        return []
    rises = np.diff(nodes, prepend=nodes[0], append=nodes[-1])
    turns = np.flatnonzero((rises[:-1] != 0) & (rises[:-1] * rises[1:] <= 0))
    turns = turns[turns < grid.n - 1]
    turns = turns[np.argsort(-abs(np.diff(rises))[turns])[:_MOST_WEIGHED]].tolist()
    beside = abs(nodes[np.clip(edges.astype(int)[:, None] + [-1, 0, 1], 0, grid.n - 1)])
    edges = edges[beside.max(axis=1) > NOISE * abs(nodes).max()]  # a tail jumps where it underflows
    return [
        cell
        for cell in turns + [0] * (not grid._is_straight)
        if not (abs(edges - cell) < _WINDOW).any()
        and is_misweighed(function, left + grid.dx * (cell + 0.5), grid, left, clipped=True)
    ]


def with_means(function: Function, nodes: np.ndarray, grid: Domain, offset: float = 0.0) -> np.ndarray:
    """The values at the `nodes`, but with its mean in each cell that holds a jump or a narrow peak."""
    each = 2 ** int(np.clip(np.log2(_SAMPLES / grid.n), 2, 6))

    def x(cells: np.ndarray) -> np.ndarray:
        return grid._extent[0] + offset + grid.dx * cells

    places = np.arange(grid.n * each + 1) / each
    samples = function(x(places))
    with np.errstate(all="ignore"):
        edges = _jumps(lambda cells: function(x(cells)), places, samples)
        rough = unresolved(samples[:-1].reshape(-1, each), places[:each])
        # A jump looks rough too, but leaves the cells beside it as they are.
        rough[np.clip(edges.astype(int)[:, None] + [-1, 0, 1], 0, grid.n - 1)] = False
        peaks = np.flatnonzero(rough)[:, None] + np.arange(-_SKIRT, _SKIRT + 1)
        wide = np.array(_misweighed(function, nodes, grid, grid._extent[0] + offset, edges), int)
        peaks = np.union1d(peaks, wide[:, None] + np.arange(-_WINDOW // 2, _WINDOW // 2 + 1))
        peaks = np.unique(np.clip(peaks, 0, grid.n - 1))
        edges = edges[abs(edges - np.rint(edges)) > ON_FACE]
        cut = np.union1d(peaks, edges.astype(int))
        if not cut.size:
            return nodes
        parts = int(np.clip(_SAMPLES // max(len(peaks), 1), each, 4 * each))
        cuts = np.unique(np.r_[cut, cut + 1, edges, (peaks[:, None] + np.arange(parts) / parts).ravel()])
        kept = np.isin(cuts[:-1].astype(int), cut)
        starts, widths = cuts[:-1][kept, None], np.diff(cuts)[kept, None]
        points, weights = np.polynomial.legendre.leggauss(5)
        inner = x(starts + widths * (points + 1) / 2).ravel()
        volumes = (widths * weights).ravel() * grid._face_area(inner)
        owners = np.repeat(starts.astype(int), len(points))
        means = np.bincount(owners, volumes * function(inner), grid.n) / np.bincount(owners, volumes, grid.n)
    return np.where(np.isfinite(means), means, nodes)


def _jumps(function: Function, places: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each rise between two samples that is unlike its neighbours is halved, until it fades or is a jump."""
    rises = np.diff(samples)
    padded = np.pad(rises, 1, "reflect")
    usual = np.median([padded[:-2], rises, padded[2:]], axis=0)
    # The two edges of a thin strip have opposite rises, so the median of three is never that of a jump.
    sizes = np.maximum(abs(samples[:-1]), abs(samples[1:]))
    odd = np.flatnonzero(abs(rises - usual) > np.maximum(0.1 * abs(usual), NOISE * sizes))
    low, before, after, trend = places[odd], samples[odd], samples[odd + 1], usual[odd]
    width, excess = places[1], abs(rises - usual)[odd]
    for _ in range(_HALVINGS):
        if not low.size:
            break
        width, trend = width / 2, trend / 2
        middle = function(low + width)
        later = abs(after - middle - trend) > abs(middle - before - trend)
        low, before, after = (
            low + width * later,
            np.where(later, middle, before),
            np.where(later, after, middle),
        )
        lasts = abs(after - before - trend) > 0.1 * excess
        low, before, after, trend, excess = (each[lasts] for each in (low, before, after, trend, excess))
    return low
