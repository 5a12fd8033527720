"""Carriers that diffuse while they wait. They meet walls and coasts as diffusion does."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from wavecore._errors import warn
from wavecore._grid import Grid2D
from wavecore._space.diffusing import AfterExponentialWait, AfterFixedWait
from wavecore._space.plane.edges import COAST, Jumps, kinds
from wavecore._space.plane.walk import Walk
from wavecore._space.pyramid.images import WithImages, with_images

WIDEST_WALK = 32  # the standard deviation in cells, at which a fixed wait takes 3,000 steps
_SIGNS = {"noflux": 1, "extend": 1, "value": -1, "periodic": 0}
_AGES = 200  # in the sum that shares arrivals among the walls, which is then right to about 1e-4
_MIXED = 10  # times the square of the distance to a wall. By then it has absorbed all but 2e-11.


@dataclass(frozen=True)
class Diffusion(Jumps):
    """A walk where there is a coast, and otherwise a kernel that sees mirror images beyond the walls."""

    kernel: AfterFixedWait | AfterExponentialWait

    @property
    def _deviation(self) -> float:
        return self.kernel.sigma if isinstance(self.kernel, AfterFixedWait) else 2**0.5 * self.kernel.scale

    def walks(self, grid: Grid2D) -> bool:
        return grid.mask is not None and self._deviation <= WIDEST_WALK * min(grid._spacings)

    def planned(self, grid: Grid2D, tilt: float) -> Walk | WithImages:
        if self.walks(grid):
            return Walk(self.kernel, grid)
        if grid.mask is not None:
            warn(
                f"Carriers of a Diffusing delay spread over more than {WIDEST_WALK} cells, which is too far "
                "to follow them round the coast, so they jump over the sea. Use larger cells, or make the "
                "waiting class a field with laplace. A GammaDelay of whole shape does that after its start."
            )
        return self._mirrored(grid, tilt)

    def _mirrored(self, grid: Grid2D, tilt: float) -> WithImages:
        return with_images(self.kernel, grid, tuple(_SIGNS[kind] for kind in grid._wall_kinds), tilt)

    def holds_back(self, grid: Grid2D) -> bool:
        return grid.mask is not None and not self.walks(grid) and kinds(grid)[COAST] != "value"

    def stayers(self, grid: Grid2D, tilt: float) -> np.ndarray:
        return self._from_sea(grid, tilt)

    def _from_sea(self, grid: Grid2D, tilt: float) -> np.ndarray:
        assert grid.mask is not None
        return self._mirrored(grid, tilt).apply(~grid.mask)

    def arrivals(self, grid: Grid2D, tilt: float, edges: tuple[int, ...]) -> np.ndarray:
        if self.walks(grid):
            return Walk(self.kernel, grid).arrivals(edges)
        total = self._mirrored(grid, tilt).absorbed()
        valued = [wall for wall, kind in enumerate(grid._wall_kinds) if kind == "value"]
        if others := [wall for wall in valued if wall not in edges]:
            own, other = (self._first_met(grid, each) for each in (set(valued) - set(others), others))
            total *= own / np.maximum(own + other, np.finfo(float).tiny)
        return total + self._from_sea(grid, tilt) if COAST in edges else total

    def _first_met(self, grid: Grid2D, walls: Collection[int]) -> np.ndarray:
        """The chance that a carrier meets one of these walls before any other that has a value.

        It moves along x and along y independently, so this is a sum over its ages of products.
        """
        is_fixed = isinstance(self.kernel, AfterFixedWait)
        # A narrower kernel still reaches the next cell, where the true chance would underflow.
        area = max(self._deviation, max(grid._spacings) / 4) ** 2 / 2
        youngest = min(area, min(grid._spacings) ** 2) / 100
        areas = np.geomspace(youngest, area if is_fixed else 40 * area, _AGES)
        waiting = 1.0 if is_fixed else np.exp(-np.sqrt(areas * np.append(0, areas[:-1])) / area)
        met = [_met(grid, wall, np.append(youngest / 100, areas)) for wall in range(4)]
        total = np.zeros(grid.shape)
        for wall in walls:
            free = np.maximum(1 - (met[2] + met[3] if wall < 2 else met[0] + met[1]), 0)
            own, across = np.maximum(np.diff(met[wall]), 0) * waiting, (free[:, 1:] + free[:, :-1]) / 2
            total += across @ own.T if wall < 2 else own @ across.T
        return total


def _met(grid: Grid2D, wall: int, areas: np.ndarray) -> np.ndarray:
    """[cell, area]: the chance that `wall` has absorbed a carrier on a line, at each D times age."""
    from scipy.special import erfc

    n, spacing = grid.shape[1 - wall // 2], grid._spacings[wall // 2]
    total = np.zeros((n, len(areas)))
    if grid._wall_kinds[wall] == "value":
        sign = _SIGNS[grid._wall_kinds[wall ^ 1]]
        cells, widths = np.arange(0.5, n)[:, None], 2 * np.sqrt(np.minimum(areas / spacing**2, _MIXED * n**2))
        for k in range(math.ceil(3 * widths.max() / n)):  # images out to six widths
            near, far = erfc((2 * k * n + cells) / widths), erfc((2 * (k + 1) * n - cells) / widths)
            total += (-sign) ** k * (near + sign * far)
    return total[::-1] if wall % 2 else total
