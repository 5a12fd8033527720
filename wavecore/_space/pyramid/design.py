"""From a kernel's parts to terms: cut each part into pieces, and give each piece a level."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from wavecore._space.pyramid import radial, stencils
from wavecore._space.pyramid.axis import Axis
from wavecore._space.pyramid.profile import Profile
from wavecore._space.pyramid.taps import Bell, Taps, coarsest_level, fit_taps
from wavecore._space.pyramid.terms import Axes, Level, Term, merged
from wavecore.kernels._numerics import panel_rule
from wavecore.kernels._plane import Part

# A fat tail is followed for this many diagonals of the grid. Longer jumps still count beside a wall that
# extends, and on a ring, but where they land is then right to the tolerance.
_DIAGONALS = 32
# The least variance of a table's weights, in squared nodes: for a core or a ring, and for a Gaussian's tail.
_TIGHT_SPREAD, _TAIL_SPREAD = 0.5, 1.6
_RING_SPREAD = 0.9  # for the rings of a law with a tail, which the tight spread would miss by 10% at 1e-6
_CHEAP_SIGMA = 8  # cells. A wider Gaussian costs so little that it always gets the larger spread.
_NEGLIGIBLE_CORE = 1e-9
_SAFE_SIGMA = (
    0.91  # A Gaussian usually passes its trial on a level that could just carry this share of its sigma.
)
# Shares of the mgf's limit. A tail is followed in proportion to 1 / (1 - share), and a table costs the square
# of that. Fisher's front reaches the first if growth is 15 times as fast as jumps, and the second at 40.
_STEEP_SHARE, _STEEPEST_ASKEW = 0.85, 0.9
_MOST_RETRIES = 2  # on finer levels, for taps that fail their trial. Each cuts the pyramid's error 256-fold.


class Wish(NamedTuple):
    """A piece of a kernel: the coarsest level that can carry it, and its term on that or any finer level."""

    level: Level
    term: Callable[[Level], Term]


class Shape:
    """One part of a kernel on a grid: a jump of `profile` moves by matrix @ jump + mean cells."""

    def __init__(
        self, part: Part, spacings: tuple[float, float], cells: float, tilt: float, tolerance: float
    ) -> None:
        self._tolerance = tolerance
        self.share, self.mean = part.share, np.divide(part.mean, spacings)
        matrix = np.divide(part.matrix, np.array(spacings)[:, None])
        covariance = matrix @ matrix.T
        self.is_aligned = abs(covariance[0, 1]) <= 1e-12 * math.sqrt(np.diag(covariance).prod())
        if self.is_aligned:
            matrix = np.diag(np.sqrt(np.diag(covariance)))
        self._longest, self._shortest = np.linalg.svd(matrix, compute_uv=False)
        self._part, self._matrix, self._cells = part, matrix, cells + math.hypot(*self.mean)
        self._tilt = _own_tilt(part, abs(tilt), self.is_aligned)
        self.profile, self.matrix = self._in_units(self._shortest)

    def _in_units(self, cells: float) -> tuple[Profile, np.ndarray]:
        horizon = _DIAGONALS * max(self._cells * cells / self._shortest, self._part.law.width * cells)
        profile = Profile(self._part.law, 1 / cells, self._tilt / cells, horizon, self.share, self._tolerance)
        return profile, self._matrix / cells

    def wishes(self, axes: Axes, masked: bool) -> Iterator[Wish]:
        """With a mask, a compact kernel is summed exactly, since a blurred one could cross a strait."""
        profile, matrix, law = self.profile, self.matrix, self._part.law
        confined = masked and profile.radius < self._cells  # or else no jump on the grid is too long
        split: radial.Split | None = None
        if confined:
            split = radial.Split((), profile.radius)
        elif law.sigma is not None:
            if self.is_aligned or profile.width >= 1:
                split = radial.Split((radial.Rings(law.sigma / profile.unit, np.ones(1), np.zeros(1)),), 0.0)
        elif self.is_aligned:
            # Separable Gaussians can be narrower than a cell along one axis, so the other sets the unit.
            finer, finer_matrix = self._in_units(self._longest)
            if split := radial.as_gaussians(finer, partial(_separable_cost, axes[0])):
                profile, matrix = finer, finer_matrix
        else:
            split = radial.as_gaussians(profile, partial(_separable_cost, axes[0]))
        if split is None:
            plain = stencils.plain_cost(profile, matrix, self.mean)
            spread = _TIGHT_SPREAD if profile.radius < math.inf else _RING_SPREAD
            blur_of = partial(_least_sigma, axes, spread)
            split = radial.as_rings(profile, blur_of, self._longest / self._shortest, plain)
        for rings in split.pieces:
            if rings.is_gaussian and self.is_aligned:
                yield _separable(
                    Bell(profile, rings.masses.sum(), rings.sigma), np.diag(matrix), self.mean, axes
                )
            else:
                yield _smooth(rings, profile, matrix, self.mean, axes)
        if split.core:
            core = _core(split, profile, matrix, self.mean)
            if core.masses.sum() > _NEGLIGIBLE_CORE:
                yield Wish((0, 0), lambda _: stencils.rough_stencil(core, axes, confined))


def _own_tilt(part: Part, tilt: float, is_aligned: bool) -> float:
    """The steepest tail that a part is planned for, in the units of its law."""
    longest, shortest = map(float, np.linalg.svd(part.matrix, compute_uv=False))
    limit = part.law.mgf_limit
    own = tilt * longest
    if own >= limit:
        # No front has such a tail along the long axis, so another kernel or direction has set the tilt.
        own = max(tilt * shortest, _STEEP_SHARE * limit)
    return own if is_aligned else min(own, _STEEPEST_ASKEW * limit)


def _separable_cost(axis: Axis, sigma: float) -> float:
    """About how many multiply-adds a Gaussian of a mixture takes for each cell."""
    level = coarsest_level(axis, _SAFE_SIGMA * sigma)
    return 2 * (1 + 8 * math.sqrt(sigma**2 - axis.blur(level)) / 2**level) / 4**level


def _least_sigma(axes: Axes, spread: float, level: int) -> float:
    """The first level has only two phases, and is accurate with the tight spread."""
    spread = spread if level > 1 else _TIGHT_SPREAD
    return max(math.sqrt(axis.blur(level) + spread * axis.spacing(level) ** 2) for axis in axes)


def _separable(bell: Bell, stretches: np.ndarray, means: np.ndarray, axes: Axes) -> Wish:
    @cache
    def taps(axis: Axis, sigma: float, mean: float, level: int) -> Taps:
        return fit_taps(axis, level, bell, sigma, mean)

    along = [(axes[k], bell.sigma * stretches[k], means[k]) for k in range(2)]

    def coarsest(axis: Axis, sigma: float, mean: float) -> int:
        first = coarsest_level(axis, sigma)
        levels = range(first, max(first - _MOST_RETRIES, 0) - 1, -1)
        passed = (
            level for level in levels if taps(axis, sigma, mean, level).error <= bell.profile.tolerance / 2
        )
        return next(passed, levels[-1])

    def term(level: Level) -> Term:
        x, y = (taps(*along[k], level[k]) for k in range(2))
        return Term(level, (x.first, y.first), bell.mass * y.shares[:, None], x.shares)

    return Wish((coarsest(*along[0]), coarsest(*along[1])), term)


def _smooth(rings: radial.Rings, profile: Profile, matrix: np.ndarray, mean: np.ndarray, axes: Axes) -> Wish:
    sigma = rings.sigma
    if rings.is_gaussian:
        bell = Bell(profile, rings.masses.sum(), sigma)
        end = sigma * (bell.extent + 2)
        # It has a tail if it still makes a tenth of the density at four sigmas.
        has_tail = sigma > _CHEAP_SIGMA or bool(bell.importance(np.array(4.0)) > 0.1)
    else:
        end, has_tail = rings.radii.max() + sigma * (8 + sigma * profile.tilt), False
    distances, widths = (
        each.ravel() for each in panel_rule(np.linspace(0, end, math.ceil(end / sigma / 3) + 1))
    )
    masses = 2 * math.pi * distances * widths * rings.density(distances)

    def carries(level: Level) -> bool:
        spread = _TAIL_SPREAD if has_tail else _TIGHT_SPREAD
        needed = [
            axis.blur(k) + spread * axis.spacing(k) ** 2 * (k > 0)
            for axis, k in zip(axes, level, strict=True)
        ]
        return np.linalg.eigvalsh(1.000001 * sigma**2 * matrix @ matrix.T - np.diag(needed))[0] >= 0

    level = (0, 0)
    for step in ((1, 1), (1, 0), (0, 1)):
        while carries(coarser := (level[0] + step[0], level[1] + step[1])):
            level = coarser
    piece = stencils.Piece(profile, matrix, mean, rings.density_by_table, end, distances, masses)
    return Wish(level, partial(stencils.smooth_stencil, piece, rings, axes))


def _core(split: radial.Split, profile: Profile, matrix: np.ndarray, mean: np.ndarray) -> stencils.Piece:
    def density(r: np.ndarray) -> np.ndarray:
        return profile.density(r) - sum(piece.density(r) for piece in split.pieces)

    distances, areas = profile.rule(split.core)
    masses = areas * density(distances)
    # No rule resolves a singular centre, so its first node takes what the others miss.
    masses[0] += max(1 - profile.beyond(split.core) - areas @ profile.density(distances), 0)
    # The smooth pieces are right at the core's own edge.
    end = split.core * (1 - 1e-9 if split.pieces else 1)
    return stencils.Piece(profile, matrix, mean, density, end, distances, masses)


def design(
    shapes: Sequence[Shape], axes: Axes, masked: bool, caution: int = 0, spared: int = 0
) -> list[Term]:
    """Terms whose masses sum to 1, and whose levels rise along both axes.

    `caution` lowers every level, but not below `spared`.
    """
    wishes = [(wish, k) for k, shape in enumerate(shapes) for wish in shape.wishes(axes, masked)]
    wishes.sort(key=lambda each: sum(each[0].level))
    # One pyramid holds all the pieces, so none may be coarser along an axis than a later one can be.
    levels = np.minimum.accumulate(np.array([wish.level for wish, _ in wishes])[::-1])[::-1]
    levels = np.maximum(levels - caution, np.minimum(levels, spared))
    # Halving one axis once would save little work, and cost as much memory as a field.
    levels[levels.sum(1) == 1] = 0
    terms = [wish.term((int(x), int(y))) for (wish, _), (x, y) in zip(wishes, levels, strict=True)]
    owners = [k for _, k in wishes]
    factors = np.array([shape.share for shape in shapes]) / np.bincount(owners, [term.mass for term in terms])
    return merged([term.scaled(factors[k]) for term, k in zip(terms, owners, strict=True)])
