"""A plan that sees mirror images beyond the walls. It is the plan of a larger grid, which holds them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavecore._grid import Grid2D
from wavecore._native import core
from wavecore._space.pyramid.planned import ROW_GRAIN, applied, plan_of
from wavecore.kernels._base import SpaceKernel


class _Unfolded(NamedTuple):
    """One axis of the larger grid."""

    own: slice  # the nodes that are the cells themselves
    sources: np.ndarray  # the cell that each node shows
    signs: np.ndarray
    wall: str


def _unfolded(n: int, signs: Sequence[int], reach: int) -> _Unfolded:
    before, after = signs
    period = n * (1 if not before else 2 if before == after else 4)
    margin = -(-reach // ROW_GRAIN) * ROW_GRAIN
    is_ring = period <= n + 2 * margin
    nodes = np.arange(period) if is_ring else np.arange(-margin, n + margin)
    image, cell = np.divmod(nodes, n)
    offset = -int(nodes[0])
    return _Unfolded(
        slice(offset, offset + n),
        np.where(image % 2, n - 1 - cell, cell),
        np.array([1.0, after, after * before, before])[image % 4],
        "periodic" if is_ring else "zero",
    )


class WithImages:
    """`signs` are those of the images beyond the left, right, bottom and top walls, and 0 on a ring."""

    def __init__(
        self,
        kernel: SpaceKernel,
        shape: tuple[int, int],
        spacings: tuple[float, float],
        signs: tuple[int, ...],
        tilt: float,
    ) -> None:
        self._shape, reach = shape, 0
        while True:  # The first plan tells how far the images must go.
            x, y = self._axes = _unfolded(shape[1], signs[:2], reach), _unfolded(shape[0], signs[2:], reach)
            size, walls = (len(y.sources), len(x.sources)), (x.wall, x.wall, y.wall, y.wall)
            self._larger = plan_of(kernel, size, spacings, walls, tilt)
            if self._larger.reach <= reach:
                break
            reach = self._larger.reach
        across, up = (
            (shape[1 - k], axis.own.start, axis.sources, self._mix(k)) for k, axis in enumerate((x, y))
        )
        self.core = self._larger.core.with_images(across, up, min(reach + 1, max(shape)))

    def _mix(self, k: int) -> np.ndarray:
        """For each node along an axis, the shares of the cell that it shows and of that cell's neighbours.

        A pyramid's weights vary a little from cell to cell, so a cell and its image together send out a
        little more or less than they hold. Passing that excess on to the next cell keeps mass and constants.
        """
        axis, across = self._axes[k], self._axes[1 - k]
        inside = np.zeros(len(axis.sources))
        inside[axis.own] = 1
        reached = self._larger.apply(np.expand_dims(inside, k)).take(across.own.start, k)
        sent = np.bincount(axis.sources, reached)
        flow = np.cumsum(sent - 1)[:-1]
        back, on = np.append(0, np.maximum(-flow, 0)) / sent, np.append(np.maximum(flow, 0), 0) / sent
        return np.stack([back, 1 - back - on, on], 1)[axis.sources] * axis.signs[:, None]

    def apply(self, array: ArrayLike) -> np.ndarray:
        return applied(self.core, array, self._shape, 0)

    def absorbed(self) -> np.ndarray:
        """1 less the plan applied to 1, right however small it is."""
        x, y = self._axes
        return self._larger.apply(1 - np.outer(y.signs, x.signs))[y.own, x.own]


@lru_cache(maxsize=64)  # one delay has dozens of kernels, which a named output needs again in every frame
def _kept(instruction_set: str, *arguments: Any) -> WithImages:
    return WithImages(*arguments)


def with_images(kernel: SpaceKernel, grid: Grid2D, signs: tuple[int, ...], tilt: float) -> WithImages:
    """The kernel must be the same when turned back along either axis."""
    return _kept(core.instruction_set(), kernel, grid.shape, (grid.dx, grid.dy), signs, tilt)
