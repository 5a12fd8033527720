"""The faces that lie on walls and coasts, as rows of data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavecore._graph import graph
from wavecore._graph.graph import ONE, Node, node
from wavecore._grid import Domain, Grid2D
from wavecore._space.cells import cells
from wavecore._space.plane.edges import COAST, Beside
from wavecore._space.walls.conditions import Conditions

_SMOOTHING = 2.0  # cells, over which a coast's direction is judged. A circle's length is then right to 2%


@dataclass(frozen=True, eq=False)
class Faces:
    """All those that look one way, and where the same conditions hold."""

    grid: Domain
    edges: tuple[int, ...]
    axis: int
    side: int
    conditions: Conditions

    @cached_property
    def present(self) -> Node:
        """A row that is not 0 in the cells that have such a face."""
        wall = 2 * self.axis + (self.side > 0)
        return cells(
            _Lengths(self.grid, self.edges, wall)
            if isinstance(self.grid, Grid2D)
            else _End(self.grid.n, wall)
        )

    @cached_property
    def beside(self) -> np.ndarray:
        """The cells of a map's land that have such a face, counted through the flattened grid."""
        assert isinstance(self.grid, Grid2D)
        found = Beside(self.grid, self.edges, 2 * self.axis + (self.side > 0)).values()
        return np.flatnonzero(self.grid._at_sea(found, False))

    def shares_a_cell(self, other: "Faces") -> bool:
        return bool(np.isin(self.beside, other.beside).any())

    @property
    def length(self) -> Node:
        """How much of the true wall a face stands for, over its own size."""
        return self.present if COAST in self.edges else ONE

    @property
    def place(self) -> dict[Node, Node]:
        return {(graph.X, graph.Y)[self.axis]: node("face", value=3 * self.axis + 1 + self.side)}

    @property
    def width(self) -> float:
        return self.grid._spacings[self.axis]

    @property
    def area_over_volume(self) -> Node:
        grid = self.grid
        if grid._is_straight:
            return graph.const(1 / self.width)
        return graph.const(grid._face_area(grid._extent[1]) / grid._volume(grid._extent[1] - grid.dx / 2))

    def where(self, there: Node, elsewhere: Node) -> Node:
        return elsewhere if there is elsewhere else node("where", self.present, there, elsewhere)


def faces_of(grid: Domain, conditions: list[Conditions]) -> list[Faces]:
    """Leaves out those where every field has a zero gradient, since the stencils assume that."""
    found = []
    for wall in range(len(grid._walls)):
        edges = [wall, COAST] if len(conditions) > COAST else [wall]
        edges = [k for k in edges if any(each.kind in ("value", "flux") for each in conditions[k].values())]
        is_shared = len(edges) == 2 and conditions[wall] == conditions[COAST]
        for alike in [edges] if is_shared else [[k] for k in edges]:
            found.append(Faces(grid, tuple(alike), wall // 2, wall % 2 * 2 - 1, conditions[alike[0]]))
    return found


@dataclass(frozen=True)
class _End:
    n: int
    wall: int
    inland = 0.0

    def values(self, tilt: float) -> np.ndarray:
        row = np.zeros(self.n)
        row[-self.wall] = 1
        return row


@dataclass(frozen=True)
class _Lengths:
    """1 on an outer wall. On a coast, the cosine between a face and the line that its stairs follow."""

    grid: Grid2D
    edges: tuple[int, ...]
    wall: int
    inland = 0.0

    def values(self, tilt: float) -> np.ndarray:
        lengths = Beside(self.grid, self.edges, self.wall).values() * 1.0
        if COAST in self.edges:
            np.copyto(lengths, self._cosines(), where=self._shore(self.wall))
        return lengths

    def _shore(self, wall: int) -> np.ndarray:
        return Beside(self.grid, (COAST,), wall).values() & self.grid._land

    def _steps(self, wall: int) -> np.ndarray:
        """The faces of the shore that neither neighbour continues."""
        shore, along = self._shore(wall), wall // 2
        return shore & ~np.roll(shore, 1, along) & ~np.roll(shore, -1, along)

    def _cosines(self) -> np.ndarray:
        """From how many faces nearby look each way. A slope has single steps, which a true corner has not."""
        from scipy.ndimage import gaussian_filter

        grid, axis = self.grid, self.wall // 2
        modes = ["wrap" if kind == "periodic" else "constant" for kind in grid._wall_kinds[2::-2]]

        def extent(chosen: list[np.ndarray], axis: int) -> np.ndarray:
            return (
                gaussian_filter(np.sum(chosen, axis=0, dtype=float), _SMOOTHING, mode=modes)
                * grid._spacings[1 - axis]
            )

        across = (2 - 2 * axis, 3 - 2 * axis)
        own = extent([self._shore(self.wall), self._shore(self.wall ^ 1)], axis)
        every, single = (extent(list(map(find, across)), 1 - axis) for find in (self._shore, self._steps))
        with np.errstate(invalid="ignore"):
            return own / np.hypot(own, np.where(self._steps(self.wall), every, single))
