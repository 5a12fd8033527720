"""A kernel's plan on a map, and the convolver that applies it."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from wavecore._grid import Grid2D
from wavecore._native import core
from wavecore._space.one_thread import one_blas_thread
from wavecore._space.pyramid import trial
from wavecore._space.pyramid.axis import Axis
from wavecore._space.pyramid.beyond import from_beyond
from wavecore._space.pyramid.design import Shape, design
from wavecore._space.pyramid.points import fixed_terms
from wavecore._space.pyramid.profile import TOLERANCE
from wavecore._space.pyramid.reference import reference_sum
from wavecore._space.pyramid.terms import Axes, Level, Term
from wavecore.kernels._base import SpaceKernel
from wavecore.kernels._plane import Part

# Orders of the binomial filters. A lone Gaussian has no wider one to hide its tail, so it needs the higher.
# The first filter does most of the work, and has little to remove once the Gaussian is this many cells wide.
_LOW_ORDER, _HIGH_ORDER, _WIDE = 8, 12, 7.5
# Weights that miss the tolerance by less than the first factor are fitted again, tighter by the second.
_NEAR_MISS, _TIGHTER = 3, 0.6
# A plan whose mgf is further off is tried again on finer levels, if the kernel is so many cells wide.
_MOST_MGF_ERROR, _RESOLVED = 5e-5, 2.0
_DEAR_TABLE = 300  # multiply-adds on the first level, which would be 16 times as many on the grid itself
_LEAST_BEYOND = 512  # cells beyond a wall whose values may count, or the length of the grid if that is more
ROW_GRAIN = 16  # The core's rows are a multiple of this long.


class PlannedPlane:
    """The sum with non-negative weights W. Each wall is "zero", "periodic" or "extend".

    `errors` tells how far W is from the kernel, and `reach` how many cells it spans along either axis.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        axes: Axes,
        walls: Sequence[str],
        spacings: tuple[float, float],
        errors: Mapping[str, float],
    ) -> None:
        self.terms, self._axes, self._walls, self._spacings = terms, axes, walls, spacings
        self.errors: Mapping[str, float] = MappingProxyType(dict(errors))
        self._stored = [term.stored(axes) for term in terms]
        self.reach = max(min(_reach(term, axes, k), axes[k].n) for term in self._stored for k in range(2))
        self.core = _convolver(self._stored, axes, walls, self.reach)
        self.levels_bytes = 8 * self.core.levels_size

    def apply(self, array: ArrayLike, threads: int = 0) -> np.ndarray:
        """W times an array [y, x] of finite values."""
        return applied(self.core, array, (self._axes[1].n, self._axes[0].n), threads)

    def transposed(self, array: ArrayLike, threads: int = 0) -> np.ndarray:
        """The same with W's transpose, and with zeros beyond the walls that are not periodic."""
        return applied(self._transpose, array, (self._axes[1].n, self._axes[0].n), threads)

    @cached_property
    def _transpose(self) -> core.PlaneConvolver:
        walls = [wall if wall == "periodic" else "zero" for wall in self._walls]
        return _convolver([term.reversed() for term in self._stored], self._axes, walls, self.reach)

    @cached_property
    def reversed(self) -> "PlannedPlane":
        """The plan with every jump turned back, and the same walls."""
        terms = [term.reversed() for term in self.terms]
        return PlannedPlane(terms, self._axes, self._walls, self._spacings, self.errors)

    def from_beyond(self, values: Sequence[float]) -> np.ndarray:
        """W times what is 0 on the grid, and `values` beyond its zero walls: left, right, bottom, top.

        A corner between two such walls has their mean. The result is right however small it is.
        """
        with one_blas_thread(), np.errstate(under="ignore"):
            return from_beyond(self._stored, self._axes, self._walls, values)

    def beyond_walls(self, walls: Collection[int]) -> tuple["PlannedPlane", list[int]]:
        """The same weights on a grid that goes on beyond these walls, and by how many cells at each wall.

        A jump from further still, as in a fat tail, finds the last cell repeated.
        """
        axes, margins = [], []
        for k, axis in enumerate(self._axes):
            reach = max(_reach(term, self._axes, k) for term in self.terms)
            reach = min(reach, max(axis.n, _LEAST_BEYOND))
            # W repeats only after the spacing of its coarsest level.
            grain = 2 ** min(max(term.level[k] for term in self.terms), reach.bit_length())
            margins += [-(-reach // grain) * grain * (wall in walls) for wall in (2 * k, 2 * k + 1)]
            axes.append(Axis(axis.n + sum(margins[-2:]), axis.periodic, (axis.order(1), axis.order(2))))
        kinds = ["extend" if wall in walls else kind for wall, kind in enumerate(self._walls)]
        return PlannedPlane(self.terms, (axes[0], axes[1]), kinds, self._spacings, self.errors), margins

    def mgf(self, sx: ArrayLike, sy: ArrayLike) -> np.ndarray:
        """Of W's jumps, at real rates per unit length."""
        x, y = np.broadcast_arrays(np.multiply(sx, self._spacings[0]), np.multiply(sy, self._spacings[1]))
        values = [term.mgf(self._axes, np.array([x.ravel(), y.ravel()])) for term in self.terms]
        return np.sum(values, axis=0).reshape(x.shape)[()]

    def reference(self, array: ArrayLike) -> np.ndarray:
        """What `apply` gives, by slow and plain means."""
        return reference_sum(self._stored, self._axes, self._walls, np.asarray(array, float))


def plane_convolver(
    kernel: SpaceKernel, grid: Grid2D, *, tilt: float = 0.0, closed: bool = False
) -> PlannedPlane:
    """The plan of `kernel` on `grid`, right for tails as steep as exp(-tilt * distance).

    A wall that has a value or no flux is zero to the plan. If `closed`, so is one that extends.
    """
    kept = ("periodic",) if closed else ("periodic", "extend")
    walls = tuple(wall if wall in kept else "zero" for wall in grid._wall_kinds)
    return plan_of(kernel, grid.shape, (grid.dx, grid.dy), walls, tilt, grid.mask is not None)


def plan_of(
    kernel: SpaceKernel,
    shape: tuple[int, int],
    spacings: tuple[float, float],
    walls: tuple[str, ...],
    tilt: float,
    masked: bool = False,
) -> PlannedPlane:
    parts = tuple(part for part in kernel._parts() if part.share > 0)
    # A mask matters only to a compact kernel, and a no-flux wall is no strait.
    masked = masked and any(0 < part.law.radius < math.inf for part in parts)
    return _planned(parts, shape, spacings, walls, abs(tilt), masked, core.instruction_set())


@lru_cache(maxsize=16)
def _planned(
    parts: tuple[Part, ...],
    shape: tuple[int, int],
    spacings: tuple[float, float],
    walls: tuple[str, ...],
    tilt: float,
    masked: bool,
    instruction_set: str,
) -> PlannedPlane:
    fixed = [part for part in parts if not part.law.radius]
    others = [part for part in parts if part.law.radius]
    if not fixed:
        terms, axes, errors = _densities(others, shape, spacings, walls, tilt, masked)
        return PlannedPlane(terms, axes, walls, spacings, errors)
    terms, error = fixed_terms(fixed, spacings, tilt)
    axes, errors = _axes([], shape, walls), {"weights": 0.0, "mgf": 0.0}
    if others:
        more, axes, errors = _densities(others, shape, spacings, walls, tilt, masked)
        terms += more
    return PlannedPlane(terms, axes, walls, spacings, errors | {"mgf": max(errors["mgf"], error)})


def _densities(
    parts: Sequence[Part],
    shape: tuple[int, int],
    spacings: tuple[float, float],
    walls: tuple[str, ...],
    tilt: float,
    masked: bool,
) -> tuple[list[Term], Axes, dict[str, float]]:
    """The terms of parts that have a density, the axes that carry them, and their errors."""

    def shapes_within(tolerance: float) -> list[Shape]:
        return [Shape(part, spacings, math.hypot(*shape), tilt, tolerance) for part in parts]

    def attempt(
        shapes: list[Shape], caution: int = 0, spared: int = 0
    ) -> tuple[list[Term], dict[str, float]]:
        terms = design(shapes, axes, masked, caution, spared)
        return terms, {
            "weights": trial.weights_error(terms, shapes, axes),
            "mgf": trial.mgf_error(terms, shapes, axes),
        }

    with one_blas_thread(), np.errstate(under="ignore"):
        shapes = shapes_within(TOLERANCE)
        axes = _axes(shapes, shape, walls)
        terms, errors = attempt(shapes)
        if TOLERANCE < errors["weights"] < _NEAR_MISS * TOLERANCE:
            tighter = attempt(shapes_within(_TIGHTER * TOLERANCE))
            terms, errors = min((terms, errors), tighter, key=lambda plan: plan[1]["weights"])
        is_resolved = min(each.profile.width for each in shapes) >= _RESOLVED
        if errors["mgf"] > _MOST_MGF_ERROR and is_resolved and any(any(term.level) for term in terms):
            is_dear = any(term.level == (1, 1) and term.cost > _DEAR_TABLE for term in terms)
            safer = attempt(shapes, caution=1, spared=int(is_dear))
            if is_dear and safer[1]["mgf"] > _MOST_MGF_ERROR:
                safer = attempt(shapes, caution=1)
            if safer[1]["mgf"] < errors["mgf"] / 2:
                terms, errors = safer
        return terms, axes, errors


def _axes(shapes: Sequence[Shape], shape: tuple[int, int], walls: Sequence[str]) -> Axes:
    order = _HIGH_ORDER if all(each.profile.law.sigma is not None for each in shapes) else _LOW_ORDER
    first_order = order if any(each.profile.width < _WIDE for each in shapes) else _LOW_ORDER
    along = (shape[1], walls[0] == "periodic"), (shape[0], walls[2] == "periodic")
    # Equal axes are one object, so that they share their taps.
    distinct = {each: Axis(*each, (first_order, order)) for each in along}
    return distinct[along[0]], distinct[along[1]]


def _reach(term: Term, axes: Axes, k: int) -> int:
    axis, level, jumps = axes[k], term.level[k], term.jumps(k)
    longest = max(-jumps[0], jumps[-1]) * axis.spacing(level) + axis.blur_reach(level)
    return math.ceil(longest)


def _convolver(terms: Sequence[Term], axes: Axes, walls: Sequence[str], reach: int) -> core.PlaneConvolver:
    chain: list[Level] = [(0, 0)]
    for term in terms:
        while (last := chain[-1]) != term.level:
            chain.append((min(last[0] + 1, term.level[0]), min(last[1] + 1, term.level[1])))

    def along(k: int, index: int) -> tuple:
        level = chain[index][k]
        is_halved = index > 0 and level > chain[index - 1][k]
        return axes[k].size(level), *(axes[k].maps(level) if is_halved else (None, None))

    # The core reads from where a jump starts, so its stencils are the terms turned back.
    stencils: dict[Level, list[core.PlaneStencil]] = {level: [] for level in chain}
    for term in map(Term.reversed, terms):
        across = [] if term.across is None else term.across.tolist()
        stencils[term.level].append(core.PlaneStencil(*term.first, term.weights, across))
    levels = [(along(0, index), along(1, index), stencils[level]) for index, level in enumerate(chain)]
    return core.PlaneConvolver(levels, walls, reach)


def applied(
    convolver: core.PlaneConvolver, array: ArrayLike, shape: tuple[int, int], threads: int
) -> np.ndarray:
    values = np.require(np.broadcast_to(array, shape), float, ["C_CONTIGUOUS", "ALIGNED"])
    if padding := -shape[1] % ROW_GRAIN:
        values = np.pad(values, ((0, 0), (0, padding)))
    out = np.empty(values.shape)
    convolver.apply(values, np.empty(convolver.levels_size), out, threads)
    return np.ascontiguousarray(out[:, : shape[1]])
