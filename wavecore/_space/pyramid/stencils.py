"""A round piece of a kernel, stretched and moved, as one table of weights on a level."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from wavecore._errors import ModelError
from wavecore._space.pyramid.moments import least_variance, tilted
from wavecore._space.pyramid.profile import FAITHFUL, Profile
from wavecore._space.pyramid.radial import Rings
from wavecore._space.pyramid.terms import Axes, Level, Term

_MGF_TOLERANCE = (
    2e-6  # as a share of the whole law's mgf less 1: for a slight piece, and ten times it for all
)
_VARIANCE_WEIGHT = 100
_NEGLIGIBLE_MGF = 1e-10
_STEEPEST = 1.5  # per cell. No weights can follow the mgf further.
_SUBCELLS = 16  # along each axis of a cell that an edge cuts
_DECONVOLUTIONS = 12
_SPARE_NODES = 3.5  # round a piece. A narrow ellipse that lies askew needs jumps such as (3, 1).
_MOST_NODES = 20_000_000
_MOST_FOR_HIGH_MOMENTS = 300_000  # nodes. The samples of so large a table have those moments already.
_MOST_CHANGE = 0.3  # the share of the samples' mass that a correction may move
_STAIRS = 32  # different weights in a column of a wide compact kernel, which are then within 3% of its peak
_STAIR_COST, _ROW_COST = 3.7, 6  # in multiply-adds, as in csrc/operators/pyramid/column_sums.cpp
_RESOLVED = 0.7  # nodes. Along an axis with a smaller deviation, only the mean and the variance can be kept.


@dataclass(frozen=True)
class Piece:
    """A density of the distance, out to `end`, which is a part of `profile`.

    `distances` and `masses` are its quadrature. A jump of the profile is `matrix` @ jump + `mean` in cells.
    """

    profile: Profile
    matrix: np.ndarray
    mean: np.ndarray
    density: Callable[[np.ndarray], np.ndarray]
    end: float
    distances: np.ndarray
    masses: np.ndarray


class _Table:
    """The nodes of a level that a piece may use. Offsets are in cells, from the piece's mean."""

    def __init__(self, piece: Piece, axes: Axes, level: Level) -> None:
        self.piece, self.axes, self.level = piece, axes, level
        self.spacing = np.array([axis.spacing(k) for axis, k in zip(axes, level, strict=True)])
        half = piece.end * np.hypot(*piece.matrix.T) / self.spacing + _SPARE_NODES
        if 4 * half.prod() > _MOST_NODES:
            raise ModelError(
                f"A kernel needs {2 * half[0]:,.0f} by {2 * half[1]:,.0f} weights, which is too many. "
                "Use a larger dx, or a kernel that is less stretched, and check their units."
            )
        centre = piece.mean / self.spacing
        self.first = np.ceil(centre - half).astype(int)
        self.x, self.y = (
            (np.arange(self.first[k], math.floor(centre[k] + half[k]) + 1) - centre[k]) * self.spacing[k]
            for k in range(2)
        )
        self.distance = self.measured(np.linalg.inv(piece.matrix))
        self.mass = float(piece.masses.sum())

    def measured(self, inverse: np.ndarray) -> np.ndarray:
        return np.hypot(*(a * self.x + b * self.y[:, None] for a, b in inverse))

    def samples(self) -> np.ndarray:
        area = self.spacing.prod() / abs(np.linalg.det(self.piece.matrix))
        inside = self.distance <= self.piece.end
        values = np.zeros(inside.shape)
        values[inside] = area * np.maximum(self.piece.density(self.distance[inside]), 0)
        return values

    def term(self, weights: np.ndarray) -> Term:
        if not self.piece.mean.any():
            weights = weights + weights[::-1, ::-1]
        if np.count_nonzero(self.piece.matrix) == 2 and self.y[0] == -self.y[-1]:
            weights = weights + weights[::-1]
        rows, columns = np.flatnonzero(weights.any(1)), np.flatnonzero(weights.any(0))
        used = weights[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        first = int(self.first[0] + columns[0]), int(self.first[1] + rows[0])
        return Term(self.level, first, used * (self.mass / used.sum()))

    def with_moments(
        self, guess: np.ndarray, degree: int, widening: float = 0.0, groups: np.ndarray | None = None
    ) -> np.ndarray | None:
        """Weights near `guess` with the piece's moments.

        `widening` adds to the variance along each axis. Nodes with one number in `groups` get one weight.
        """
        if degree > 2 and np.count_nonzero(guess) > _MOST_FOR_HIGH_MOMENTS:
            return None
        # Groups are even in y, so its odd moments are 0 already.
        rows, columns = np.nonzero(guess)
        found = self._moments(rows, columns, degree, widening, step_in_y=1 if groups is None else 2)
        return None if found is None else _matched(guess, *found, groups)

    def with_mgf(self, guess: np.ndarray, by_direction: bool) -> np.ndarray | None:
        """Weights near `guess` with the piece's mean and variance, and its mgf on steep tails."""
        rows, columns = np.nonzero(guess)
        if rows.size > _MOST_FOR_HIGH_MOMENTS or (found := self._moments(rows, columns, 2)) is None:
            return None
        features = self._mgf_features(rows, columns, by_direction)
        return _matched(guess, np.vstack([found[0], features]), np.append(found[1], np.ones(len(features))))

    def _moments(
        self, rows: np.ndarray, columns: np.ndarray, degree: int, widening: float = 0.0, step_in_y: int = 1
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """What each of these nodes adds to each moment, and the piece's moments, in standard deviations."""
        piece = self.piece
        radial = piece.distances ** np.arange(degree + 2)[:, None] @ piece.masses / self.mass
        if not rows.size or (radial <= 0).any():
            return None
        turns = np.arange(8) * math.pi / 4
        ring = piece.matrix @ np.array([np.cos(turns), np.sin(turns)])
        least = (np.array(self.level) == 0) * least_variance(piece.mean)
        deviation = np.sqrt(np.maximum(radial[2] * (ring**2).mean(1) + widening, least))
        most = np.where(deviation < _RESOLVED * self.spacing, 2, degree)
        pairs = [
            (i, j) for i in range(most[0] + 1) for j in range(0, most[1] + 1, step_in_y) if i + j <= degree
        ]
        ring /= deviation[:, None]
        target = {(i, j): radial[i + j] * (ring[0] ** i * ring[1] ** j).mean() for i, j in pairs}
        target |= {pair: 1.0 for pair in ((2, 0), (0, 2)) if pair in target}
        along_x, along_y = (self._blurred_powers(k, deviation[k]) for k in range(2))
        return np.array([along_x[i, columns] * along_y[j, rows] for i, j in pairs]), np.array(
            [*target.values()]
        )

    def _blurred_powers(self, k: int, unit: float) -> np.ndarray:
        """[n, i]: the mean of the nth power of a jump through node i along axis k."""
        c2, c4, c6 = (self.axes[k].blur(self.level[k], n) / unit**n for n in (2, 4, 6))
        blur = {0: 1.0, 2: c2, 4: c4 + 3 * c2**2, 6: c6 + 15 * c4 * c2 + 15 * c2**3}
        z = (self.x, self.y)[k] / unit
        return np.array(
            [sum(math.comb(n, j) * blur[j] * z ** (n - j) for j in blur if j <= n) for n in range(7)]
        )

    @cached_property
    def _rates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rates per cell, at three steepnesses in twelve directions; their sizes to the law; its mgf."""
        from scipy.special import i0

        piece = self.piece
        longest = np.linalg.svd(piece.matrix)[0][:, 0]
        turns = np.arange(12) * math.pi / 6 + math.atan2(longest[1], longest[0])
        rays = np.array([np.cos(turns), np.sin(turns)])
        steepest = np.minimum(
            (piece.profile.tilt or 1 / piece.end) / np.hypot(*(piece.matrix.T @ rays)), _STEEPEST
        )
        s = np.kron([0.03, 0.7, 1], steepest * rays)
        sizes = np.hypot(*(piece.matrix.T @ s))
        return s, sizes, i0(np.minimum(np.outer(sizes, piece.distances), 600)) @ piece.masses

    def mgf_errors(self, term: Term) -> np.ndarray:
        """At each steepness. At the first it is the error of the variance."""
        s, sizes, wanted = self._rates
        found = term.mgf(self.axes, s, self.piece.mean)
        return (np.abs(found - wanted) / self.piece.profile.growth(sizes)).reshape(3, -1).max(1)

    def _mgf_features(self, rows: np.ndarray, columns: np.ndarray, by_direction: bool) -> np.ndarray:
        """What each node adds to the mgf at the two steeper rates, as a share of what it should be."""
        s, _, wanted = self._rates
        blur = sum(axis.log_blur_mgf(self.level[k], s[k]) for k, axis in enumerate(self.axes))
        powers = np.outer(s[0], self.x[columns]) + np.outer(s[1], self.y[rows]) + np.reshape(blur, (-1, 1))
        shares = (np.exp(np.minimum(powers, 600)) * (self.mass / wanted[:, None])).reshape(3, -1, len(rows))
        return np.vstack([shares[1].mean(0), shares[2] if by_direction else shares[2].mean(0)])

    def _badness(self, term: Term, errors: np.ndarray) -> float:
        """The variance comes first, but for a long thin ellipse askew, whose length it would distort."""
        piece = self.piece
        if np.count_nonzero(piece.matrix) == 2 or piece.profile.width * np.linalg.norm(piece.matrix, 2) < 1:
            return float(errors.max() + _VARIANCE_WEIGHT * errors[0])
        s, _, wanted = self._rates
        return float(np.abs(term.mgf(self.axes, s, piece.mean) / wanted - 1).max())

    def best(self, options: Iterator[np.ndarray | None]) -> Term:
        """The first of these weights whose mgf is right. Or else the nearest."""
        tried = []
        for weights in options:
            if weights is not None:
                term = self.term(weights)
                errors = self.mgf_errors(term)
                if errors.max() < _MGF_TOLERANCE * (1 + 9 * self.mass):
                    return term
                tried.append((self._badness(term, errors), term))
        return min(tried, key=lambda option: option[0])[1]


def _matched(
    guess: np.ndarray, features: np.ndarray, target: np.ndarray, groups: np.ndarray | None = None
) -> np.ndarray | None:
    """`features` has a column for each node at which `guess` is not 0."""
    used = guess != 0
    own = np.arange(used.sum()) if groups is None else np.unique(groups[used], return_inverse=True)[1]
    counts = np.bincount(own)
    means = np.array([np.bincount(own, feature) for feature in features]) / counts
    if (found := tilted(np.bincount(own, guess[used]) / guess.sum(), means, target)) is None:
        return None
    weights = np.zeros_like(guess)
    weights[used] = (found / counts)[own]
    return weights


def smooth_stencil(piece: Piece, rings: Rings, axes: Axes, level: Level) -> Term:
    """For a piece that is made of `rings`, and is smooth enough for `level`."""
    from scipy.ndimage import convolve1d

    table = _Table(piece, axes, level)
    along_x, along_y = (axis.blur_at_nodes(k) for axis, k in zip(axes, level, strict=True))

    def blurred(values: np.ndarray) -> np.ndarray:
        return convolve1d(convolve1d(values, along_x, 1, mode="constant"), along_y, 0, mode="constant")

    # The pyramid's blur is nearly Gaussian, so start from rings that are sharper by its variance.
    inverse = np.linalg.inv(piece.matrix)
    blur = np.diag([axis.blur(k) for axis, k in zip(axes, level, strict=True)])
    sharper = rings.sigma**2 * np.eye(2) - inverse @ blur @ inverse.T
    if rings.is_gaussian:
        weights = np.exp(-0.5 * table.measured(np.linalg.solve(np.linalg.cholesky(sharper), inverse)) ** 2)
    else:
        weights = replace(rings, sigma=math.sqrt(np.trace(sharper) / 2)).density_by_table(table.distance)
    samples = table.samples()
    weights *= samples.sum() / weights.sum()
    # Richardson and Lucy's iteration undoes the rest. Errors count relatively, so it mends the tail too.
    counted = np.where(samples > 0, 1 / np.maximum(samples, 1e-200), 0)
    total = np.maximum(blurred(counted), 1e-300)
    for _ in range(_DECONVOLUTIONS if any(level) else 0):
        weights = weights * blurred((samples > 0) / np.maximum(blurred(weights), 1e-200)) / total

    profile, area = piece.profile, table.spacing.prod() / abs(np.linalg.det(piece.matrix))
    matters = weights * blurred(profile.care(table.distance)) > area * profile.tolerance / 30
    if profile.tilt:
        grown = np.cosh(np.minimum(profile.tilt * table.distance, 600)) - 1
        matters |= weights * grown > _NEGLIGIBLE_MGF * profile.growth(np.array([profile.tilt]))[0]
    guess = np.where(matters | (weights > 0.01 * weights.max()), weights, 0)

    def options() -> Iterator[np.ndarray | None]:
        yield table.with_moments(guess, 2)
        yield table.with_moments(guess, 4)
        yield table.with_mgf(guess, by_direction=False)
        yield table.with_mgf(guess, by_direction=True)
        yield guess

    def is_mild(found: np.ndarray | None) -> bool:
        """A correction of the moments must not lift a thin tail far above the law."""
        if found is None or rings.is_gaussian or profile.radius < math.inf:
            return True
        added = (found / found.sum() - guess / guess.sum()) * table.mass / area
        return bool((added <= profile.allowance(table.distance)).all())

    return table.best(filter(is_mild, options()))


def rough_stencil(piece: Piece, axes: Axes, confined: bool) -> Term:
    """For a piece with a cusp, an edge or detail finer than a cell, on the grid itself.

    If `confined`, no jump goes beyond its end, or beyond the neighbouring cells if it is narrower than those.
    """
    table = _Table(piece, axes, (0, 0))
    nearest = np.outer(*(np.maximum(1 - np.abs(offsets), 0) for offsets in (table.y, table.x)))
    samples = np.minimum(_averaged_on_edges(table), table.mass)
    # A sample on a cusp says little, so the cells at the centre take up what the others leave.
    others = np.where(nearest > 0.5, 0, samples)
    centred = np.maximum(others + nearest * (table.mass - others.sum()), 0)
    is_cusp = piece.end < 3 or piece.profile.density(np.array(1e-3)) > 1.01 * piece.profile.envelope(0.1)
    guess = centred if is_cusp or _has_pointed_hole(piece.profile) else samples

    def options() -> Iterator[np.ndarray | None]:
        steps = _staircase(piece, guess)
        starts = (
            [(guess, None)] if steps is None else [(_with_whole_columns(table, guess), steps), (guess, None)]
        )
        for (start, groups), degree in product(starts, (1, 2, 4, 6)):
            weights = table.with_moments(start, degree, groups=groups)
            if weights is not None and np.abs(weights - guess / guess.sum()).sum() < _MOST_CHANGE:
                yield weights
        spread = _spread(table, confined) + 1e-9 * nearest
        for degree in (2, 4, 6):
            yield table.with_moments(spread, degree)
        # A thin ellipse that lies askew of the grid cannot have so small a variance across it.
        for widening in (0.02, 0.06, 0.15, 0.3):
            yield table.with_moments(spread, 2, widening)
        yield table.with_moments(spread, 1)
        yield spread

    return table.best(options())


def _has_pointed_hole(profile: Profile) -> bool:
    centre, beside = profile.density(np.array([1e-3, 1.0]))
    return profile.radius == math.inf and bool(beside - centre > FAITHFUL * profile.peak)


def _averaged_on_edges(table: _Table) -> np.ndarray:
    """Samples, but means where an edge cuts a cell. Otherwise mending the moments bends all the weights."""
    piece, samples = table.piece, table.samples()
    rows, columns = np.nonzero(piece.profile.is_on_edge(table.distance) & (table.distance <= piece.end))
    offsets = (np.arange(_SUBCELLS) + 0.5) / _SUBCELLS - 0.5
    x, y = table.x[columns, None, None] + offsets, table.y[rows, None, None] + offsets[:, None]
    if rows.size:
        r = np.hypot(*(a * x + b * y for a, b in np.linalg.inv(piece.matrix)))
        samples[rows, columns] = np.maximum(piece.density(r).mean((1, 2)), 0) / abs(
            np.linalg.det(piece.matrix)
        )
    return samples


def plain_cost(profile: Profile, matrix: np.ndarray, mean: np.ndarray) -> float:
    """About how many multiply-adds a cell it takes to sum a whole law on the grid."""
    return min(_table_cost(profile, matrix), _staircase_cost(profile, matrix, mean))


def _table_cost(profile: Profile, matrix: np.ndarray) -> float:
    r, areas = profile.rule(profile.far)
    return float(areas[profile.density(r) > 0].sum() * abs(np.linalg.det(matrix)))


def _stair(values: np.ndarray) -> np.ndarray:
    """Stairs are lower near the rim, where the density is small."""
    return np.rint(_STAIRS * np.sqrt(values / values.max())).astype(int)


def _staircase_cost(profile: Profile, matrix: np.ndarray, mean: np.ndarray) -> float:
    """The core sums a table by columns if it is its own mirror image in y, and falls from the middle."""
    if profile.radius == math.inf or np.count_nonzero(matrix) > 2 or mean[1] % 1:
        return math.inf
    r = np.arange(0.5, profile.far, 1 / matrix[1, 1])
    values = profile.density(r)
    if not values.any() or (np.diff(values) > 0).any() or values[0] > 2 * profile.peak:
        return math.inf
    edges = r[np.flatnonzero(np.diff(_stair(values)))].sum() + 2 * profile.far
    return _STAIR_COST * 2 * edges * matrix[0, 0] + _ROW_COST * len(r)


def _staircase(piece: Piece, samples: np.ndarray) -> np.ndarray | None:
    """Numbers the nodes so that each column has few different weights, if that makes the sum cheaper."""
    profile, matrix = piece.profile, piece.matrix
    if piece.end < profile.far or _staircase_cost(profile, matrix, piece.mean) > _table_cost(profile, matrix):
        return None
    # The ends of a column are a group by themselves, which leaves the moments along y free.
    inside = np.pad(samples > 0, ((1, 1), (0, 0)))
    stairs = np.where(inside[2:] & inside[:-2], _stair(samples), _STAIRS + 1)
    return stairs * samples.shape[1] + np.arange(samples.shape[1])


def _with_whole_columns(table: _Table, samples: np.ndarray) -> np.ndarray:
    """The cell at each end of a column stands for all of it that is left, out to the rim."""
    (along_x, _), (_, along_y) = table.piece.matrix
    rim = along_y * np.sqrt(np.maximum(table.piece.end**2 - (table.x / along_x) ** 2, 0))
    left = rim - np.abs(table.y)[:, None]
    return samples * np.where((left < 1) & (table.y[:, None] != 0), 0.5 + np.maximum(left, 0), 1)


def _spread(table: _Table, confined: bool) -> np.ndarray:
    """The piece's mass, with each jump shared among the four cells around it."""
    piece = table.piece
    lengths = np.linalg.svd(piece.matrix, compute_uv=False)
    # Rings a third of a cell apart, each with the mean square of what it gathers.
    ring = (3 * lengths[0] * piece.distances).astype(int)
    masses, squares = (np.bincount(ring, np.maximum(piece.masses, 0) * piece.distances**n) for n in (0, 2))
    weights = np.zeros(table.distance.shape)
    for mass, square in zip(masses[masses > 0], squares[masses > 0], strict=True):
        radius = math.sqrt(square / mass)
        count = 8 * math.ceil(2 * radius * lengths[0] + 1)
        turns = (np.arange(count) + 0.5) * (2 * math.pi / count)
        x, y = piece.matrix @ (radius * np.array([np.cos(turns), np.sin(turns)]))
        (column, right), (row, up) = np.divmod(x - table.x[0], 1), np.divmod(y - table.y[0], 1)
        for j, i in np.ndindex(2, 2):
            shares = (right if i else 1 - right) * (up if j else 1 - up) * (mass / count)
            np.add.at(weights, (row.astype(int) + j, column.astype(int) + i), shares)
    # The variance may need cells that no jump comes near, as when the mean lies between two.
    span = _SPARE_NODES if lengths[0] > 2 * lengths[1] and np.count_nonzero(piece.matrix) > 2 else 1.5
    near = np.outer(np.abs(table.y) < span, np.abs(table.x) < span)
    weights += 1e-3 * table.mass * min(squares.sum() / table.mass * lengths[1] ** 2, 1) * near
    if not confined:
        return weights
    turn, _, _ = np.linalg.svd(piece.matrix)
    least = 1 + np.hypot(*(piece.mean - np.rint(piece.mean)))
    return np.where(
        table.measured((turn / np.maximum(piece.end * lengths, least)).T) <= 1 + 1e-12, weights, 0
    )
