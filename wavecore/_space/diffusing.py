"""Carriers that diffuse while they wait: a sum of lookups, each spread for the age that it stands for."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import groupby
from typing import Any

import numpy as np

from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node, node
from wavecore._grid import Domain, Grid, RadialGrid
from wavecore._native import core
from wavecore._space import convolution, disc, lags
from wavecore._space.lags import Lag
from wavecore._space.walls.jumps import unwalled
from wavecore.kernels import Gaussian, Laplace
from wavecore.kernels._base import SpaceKernel, TimeKernel


class Mirrored:
    """Marks a kernel that stands for diffusion. It sees an image of the grid beyond each wall.

    The image is even at a closed wall, and odd about the wall's value at one that has a value.
    """


class AfterFixedWait(Mirrored, Gaussian):
    """Where carriers are after diffusing for a given time."""


class AfterExponentialWait(Mirrored, Laplace):
    """Where carriers are after diffusing through one stage of a chain."""


def on_grid(kernel: Any, grid: Domain) -> SpaceKernel:
    """The kernel as the grid applies it. A disc's rim is curved, so it has no mirror image."""
    is_mirrored = isinstance(kernel, Mirrored)
    return disc.Diffused(kernel) if isinstance(grid, RadialGrid) and is_mirrored else kernel


def convolver(kernel: SpaceKernel, grid: Domain, tilt: float) -> core.Convolver:
    """Of any kernel, mirrored or not."""
    kernel, grid = unwalled(kernel, grid)
    if isinstance(grid, RadialGrid):
        return disc.convolver(kernel, grid, tilt)
    if not isinstance(kernel, Mirrored):
        return convolution.plan(kernel, grid, tilt=tilt).convolver
    # The images repeat after four lengths of the grid, whatever the two walls are.
    return _on_ring(kernel, grid.n * (1 if grid._is_periodic else 4), grid.dx, tilt, core.instruction_set())


@lru_cache(maxsize=64)  # one delay has dozens of kernels, which a named output needs again in every frame
def _on_ring(kernel: SpaceKernel, n: int, dx: float, tilt: float, instruction_set: str) -> core.Convolver:
    return convolution.plan(kernel, Grid(0, n * dx, dx=dx, boundary="periodic"), tilt=tilt).convolver


def by_age(source: Node, wait: TimeKernel) -> dict[float, Node]:
    """`source` delayed by `wait`, in parts that have each diffused for one age."""
    parts: dict[float, Node] = {}
    for edges, terms in groupby(lags.diffusing_terms(wait), lambda term: tuple(term[1].tolist())):
        ages, _, densities = zip(*terms, strict=True)
        for age, part in _segment(source, wait, edges, ages, densities):
            parts[age] = derive.plus(parts.get(age, ZERO), part)
    return parts


def _segment(
    source: Node,
    wait: TimeKernel,
    edges: tuple[float, ...],
    ages: Sequence[float],
    series: Sequence[np.ndarray],
) -> list[tuple[float, Node]]:
    """The parts for the waits between the first and the last edge.

    Their densities have negative lobes. After an abrupt past a part may then be negative, and the core raises
    it to 0 to keep a tail positive. That adds carriers. So the parts are scaled down, and the remainder goes
    to the segment's two ends, such that the number of carriers and their mean age are both exact.
    """

    def lookup(density: np.ndarray) -> Node:
        # A lookup keeps constants, so its mass stands outside it.
        mass = float(density[:, 0] @ np.diff(edges))
        return mass * node("lookup", source, value=Lag.of(wait, edges, density / mass))

    parts = [lookup(each) for each in series]
    if len(parts) == 1:
        return [(ages[0], parts[0])]
    older = (np.array(ages) - edges[0]) / (edges[-1] - edges[0])
    ends, cut = [], ZERO
    for shares in 1 - older, older:
        exact = lookup(np.tensordot(shares, series, 1))
        found = _weighted(shares, parts)
        cut = node("max", cut, (found - exact) / _weighted(shares, [node("abs", part) for part in parts]))
        ends.append((exact, found))
    kept = 1 - node("min", cut, ONE)
    youngest, oldest = (node("max", exact - kept * found, ZERO) for exact, found in ends)
    return [
        (edges[0], youngest),
        *zip(ages, (kept * part for part in parts), strict=True),
        (edges[-1], oldest),
    ]


def _weighted(weights: np.ndarray, parts: Sequence[Node]) -> Node:
    return reduce(derive.plus, map(derive.times, map(graph.const, weights), parts))
