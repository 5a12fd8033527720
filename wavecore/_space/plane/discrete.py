"""The discretiser of a map. Its graph differs from a line's in these nodes:

| op | args | value |
|---|---|---|
| halo | e, to be read at other cells | what e is at rest, twice |
| convolve | a halo | `Jumps`. It is the plain sum: 0 at sea, and beyond a wall that does not wrap or extend |
| convolve | a halo | `Diffusion`. It meets each edge as diffusion does, with 0 for any value there |
| neighbour | a halo | the wall that it lies towards. It is 0 at sea, and beyond a wall it wraps or repeats |
| nine_point | a halo, whose Laplacian it is, with no flux through a wall or a coast | |
| cells | | `Cells` |
| face | | as on a line, or 3 and 5 for the y of a cell's bottom and top faces; 1 and 4 are its centre |
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, X, Y, node
from wavecore._graph.operators import BoundOperator
from wavecore._grid import Domain, Grid2D
from wavecore._model.system import System
from wavecore._space import transport
from wavecore._space.cells import cells
from wavecore._space.cuts.coefficients import MapMeans
from wavecore._space.diffusing import AfterExponentialWait, AfterFixedWait
from wavecore._space.discrete import Discretiser, on_uniform
from wavecore._space.plane import edges
from wavecore._space.plane.carriers import Diffusion
from wavecore._space.plane.edges import COAST, Jumps
from wavecore._space.plane.outside import arriving
from wavecore._space.walls.inflows import FieldWalls
from wavecore._space.walls.jumps import Walled
from wavecore.kernels._base import SpaceKernel


class PlaneDiscretiser(Discretiser):
    _grid: Grid2D
    _means_type = MapMeans

    def halo(self, source: Node) -> Node:
        resting = on_uniform(source, {graph.field(name): each for name, each in self._system.rest.items()})
        return node("halo", source, value=(resting if transport.is_constant(resting) else ZERO,) * 2)

    def _values(self, source: Node, at_walls: bool) -> dict[Node, tuple[int, ...]]:
        """What `source` is on the edges that have values, and the edges on which it is that."""
        found = defaultdict(list)
        for edge, kind in enumerate(edges.kinds(self._grid)):
            if kind == "value":
                value = on_uniform(source, self._outside[edge])
                if at_walls and edge != COAST:
                    place = graph.const(self._grid._extents[edge // 2][edge % 2])
                    (value,) = graph.substitute([value], {(X, Y)[edge // 2]: place})
                found[value].append(edge)
        return {value: tuple(where) for value, where in found.items()}

    def neighbour(self, source: Node, side: int, axis: int = 0) -> Node:
        wall = 2 * axis + (side > 0)
        ghosts = [(2 * value - source, where) for value, where in self._values(source, True).items()]
        if edges.kinds(self._grid)[COAST] in ("noflux", "extend"):
            ghosts.append((source, (COAST,)))
        result = node("neighbour", self.halo(source), value=wall)
        for ghost, where in ghosts:
            result = self._beside(where, wall, ghost, result)
        return result

    def _beside(self, where: tuple[int, ...], wall: int, there: Node, elsewhere: Node) -> Node:
        if not (met := tuple(edge for edge in where if edge in (wall, COAST))):
            return elsewhere
        return node("where", cells(edges.Beside(self._grid, met, wall)), there, elsewhere)

    def _midway(self, row: Node, side: int, axis: int, mean: Node) -> Node:
        valued = tuple(edge for edge, kind in enumerate(edges.kinds(self._grid)) if kind == "value")
        inside = 0.75 * row + 0.25 * self.neighbour(row, side, axis)
        return self._beside(valued, 2 * axis + (side > 0), inside, mean)

    def _exposures(self, source: Node) -> list[tuple[Node, Node]]:
        values = self._values(source, True)
        return [(cells(edges.Exposure(self._grid, where)), value) for value, where in values.items()]

    def laplace(self, source: Node, _: BoundOperator) -> Node:
        pulls = (rate * node("difference", value, source) for rate, value in self._exposures(source))
        return reduce(derive.plus, pulls, node("nine_point", self.halo(source)))

    def wall_formulas(self, field: Node) -> tuple[Node, ...]:
        if not (exposures := self._exposures(field)):
            return ()
        sinks, sources = zip(*((rate, derive.times(rate, value)) for rate, value in exposures), strict=True)
        return reduce(derive.plus, sinks), reduce(derive.plus, sources)

    def contacts(self, source: Node, operator: BoundOperator) -> Node:
        assert operator.jumps is not None
        jumps = Jumps(operator.jumps, "extend" in self._grid._wall_kinds)
        return node("convolve", self.halo(source), value=jumps)

    def _spread(self, source: Node, kernel: SpaceKernel) -> Node:
        return self._spread_on(self._grid, source, kernel, lambda at_walls: self._values(source, at_walls))

    def _spread_on(
        self,
        grid: Grid2D,
        source: Node,
        kernel: SpaceKernel,
        values: Callable[[bool], Mapping[Node, tuple[int, ...]]],
    ) -> Node:
        """Between the edges of `grid`. `values` is as `_values`."""
        jumps = (
            Diffusion(kernel) if isinstance(kernel, AfterFixedWait | AfterExponentialWait) else Jumps(kernel)
        )
        total = node(
            "convolve", self.halo(source), value=jumps if grid is self._grid else Walled(jumps, grid)
        )
        if jumps.holds_back(grid):
            total += cells(edges.Stayers(grid, jumps)) * source
        for value, where in values(isinstance(jumps, Diffusion)).items():
            total = derive.plus(total, arriving(self._system, grid, jumps, where, value))
        return total

    def _diffused_parts(self, parts: Mapping[float, Node], diffusivity: float) -> Node:
        """A walk's cost grows with its length, so older carriers walk on together with the younger."""
        if self._grid.mask is None:
            return super()._diffused_parts(parts, diffusivity)
        total = ZERO
        for age, younger in pairwise([*sorted(parts, reverse=True), 0.0]):
            total = self._diffused(derive.plus(total, parts[age]), diffusivity * (age - younger))
        return total

    def _jumps_beside_contacts(self, source: Node, operator: BoundOperator) -> Node:
        """Here `jumps` is built on the sum that `contacts` is, so they share it already."""
        return self.jumps(source, operator)


class PlaneFieldWalls(FieldWalls, PlaneDiscretiser):
    _spread_on = PlaneDiscretiser._spread_on


def discretiser(
    system: System, grid: Domain, outside: Sequence[Mapping[Node, Node]] | None = None
) -> Discretiser:
    """The one that suits the grid."""
    if not grid._has_plain_walls:
        return (PlaneFieldWalls if grid._is_map else FieldWalls)(system, grid)
    return (PlaneDiscretiser if grid._is_map else Discretiser)(system, grid, outside)
