"""A model's operators on a grid. The compiled program and `numpy_eval` both start from this graph.

| op | args | value |
|---|---|---|
| halo | e, to be read at other nodes | what e is beyond the left and the right wall, in x, t and parameters |
| convolve | a halo | a kernel |
| neighbour | a halo | -1 or 1 |
| curvature | left, middle and right values | |
| difference | a and b, subtracted as they are, so that equal values give exactly 0 | |
| face | | 0 for the x of a cell's left face, 2 for its right |
| lookup | e, to be read from the history | a Lag |
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from wavecore._errors import ModelError
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ZERO, Node, node
from wavecore._graph.operators import BoundOperator
from wavecore._graph.text import to_text
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._space import lags
from wavecore._space.convolution.quadrature import weights
from wavecore._space.means import CellMeans
from wavecore._suggest import hint
from wavecore.kernels import Gaussian
from wavecore.kernels._base import TimeKernel

_RESOLVED = 10  # a kernel this many cells wide has its own mgf on the grid, for all that a front notices


class Lag(NamedTuple):
    """One lag if there is one edge, or else a density, as a Legendre series between each two edges."""

    edges: tuple[float, ...]
    density: tuple[float, ...] = ()
    kinks: tuple[float, ...] = ()  # where the density is not smooth


def outside_values(system: System, grid: Domain) -> list[dict[Node, Node]]:
    """For each wall that has values, those of the fields. A field that a wall leaves out is at rest."""

    def values(wall: float | Mapping[str, float]) -> dict[Node, Node]:
        given = wall if isinstance(wall, Mapping) else dict.fromkeys(system.fields, wall)
        for name in given:
            if name not in system.fields:
                raise ModelError(
                    f"The boundary names '{name}', which is not a field. {hint(name, system.fields)}"
                )
        return {
            graph.field(name): graph.const(given[name]) if name in given else rest
            for name, rest in system.rest.items()
        }

    return [{} if isinstance(wall, str) else values(wall) for wall in grid._walls]


def check_operators(system: System, grid: Domain, roots: Sequence[Node]) -> None:
    """Refuses, by name, an operator that has no form on this grid."""
    for each in () if grid._is_straight else filter(operators.is_operator, graph.walk(roots)):
        if system.bind(each).moves and not RULES[each.op].follows_geometry:
            why = "has no circular symmetry" if each.op in operators.DERIVATIVES else "moves by jumps"
            raise ModelError(
                f"{to_text(each)[:80]} cannot run on a {type(grid).__name__}, because it {why}. "
                "There, write movement with laplace, or else use a Grid."
            )


def on_uniform(expression: Node, values: Mapping[Node, Node]) -> Node:
    """A model's or a grid's expression where each field has had one value everywhere and always."""

    def rule(current: Node, args: list[Node]) -> Node:
        match current.op:
            case kind if kind in operators.KINDS:
                return derive.on_constant(current, args[0])
            case "halo" | "convolve" | "neighbour" | "lookup":
                return args[0]
            case "curvature":
                return ZERO
            case "difference":
                return derive.minus(*args)
        return values[current] if current.op == "field" else derive.simplified(current, args)

    return graph.fold([expression], rule)[0]


class Discretiser:
    """Replaces operators by stencils, convolutions and lookups. Each kind has its entry in `RULES`."""

    def __init__(
        self, system: System, grid: Domain, outside: Sequence[Mapping[Node, Node]] | None = None
    ) -> None:
        self._system, self._grid, self.dx = system, grid, grid.dx
        self._outside = outside_values(system, grid) if outside is None else outside
        self._means = CellMeans(system, grid)
        self.origins: dict[Node, Node] = {}  # what became of each delayed expression that carries its origin

    def __call__(self, roots: Sequence[Node]) -> list[Node]:
        """`roots` must have been normalised by `transport`."""
        return graph.fold([self._means.throughout(root) for root in roots], self._rule)

    def rates(self, rates: Sequence[Node]) -> list[Node]:
        """The same for the rate of each field, in which its own diffusivity has a mean of another kind."""
        fields = map(graph.field, self._system.fields)
        return graph.fold(list(map(self._means.throughout, rates, fields)), self._rule)

    def _rule(self, current: Node, args: list[Node]) -> Node:
        if not operators.is_operator(current):
            graph.check_pointwise(current)
            return graph.rebuild(current, args)
        if args[-1].op == "origin":
            self.origins[args[-1].value] = args[0]
        return RULES[current.op].apply(self, args[0], self._system.bind(current))

    def halo(self, source: Node) -> Node:
        outside = tuple(on_uniform(source, wall) if wall else ZERO for wall in self._outside)
        return node("halo", source, value=outside)

    def neighbour(self, source: Node, side: int) -> Node:
        """`source` one cell to the left (-1) or to the right (1)."""
        return node("neighbour", self.halo(source), value=side)

    def laplace(self, source: Node, _: BoundOperator) -> Node:
        if not self._grid._is_straight:
            return self._net_flux(lambda side: self._slope(source, side))
        return node("curvature", self.neighbour(source, -1), source, self.neighbour(source, 1)) * self.dx**-2

    def central(self, source: Node, _: BoundOperator) -> Node:
        return node("difference", self.neighbour(source, 1), self.neighbour(source, -1)) * (0.5 / self.dx)

    def divergence(self, flux: Node, _: BoundOperator) -> Node:
        return self._net_flux(lambda side: self._at_face(flux, side))

    def _net_flux(self, through: Callable[[int], Node]) -> Node:
        """The flux through each face times its area, right less left, over the cell's volume.

        Both cells at a face compute the same flux there, so mass is kept.
        """
        if self._grid._is_straight:
            return node("difference", through(1), through(-1)) * (1 / self.dx)
        volume = self._grid._volume(graph.X)
        left, right = (self._grid._face_area(node("face", value=1 + side)) / volume for side in (-1, 1))
        return node("difference", right * through(1), left * through(-1))

    def _slope(self, source: Node, side: int) -> Node:
        left, right = (source, self.neighbour(source, side))[::side]
        return node("difference", right, left) * (1 / self.dx)

    def _at_face(self, flux: Node, side: int) -> Node:
        def is_leaf(current: Node) -> bool:
            return current.op in (
                "field",
                "gradient",
                "convolve",
                "lookup",
                "neighbour",
                "curvature",
                "difference",
            )

        def rule(current: Node, args: list[Node]) -> Node:
            if current is graph.X:
                return node("face", value=1 + side)
            if current.op == "gradient":
                return self._slope(current.args[0], side)
            if not is_leaf(current):
                return graph.rebuild(current, args)
            left, right = (current, self.neighbour(current, side))[::side]
            return 0.5 * (left + right)

        return graph.fold([flux], rule, is_leaf)[0]

    def jumps(self, source: Node, operator: BoundOperator) -> Node:
        return node("convolve", self.halo(source), value=operator.jumps)

    def delayed(self, source: Node, operator: BoundOperator) -> Node:
        wait, diffusivity = operator.wait, operator.diffusivity
        if not isinstance(wait, TimeKernel):
            return self._diffused(self._earlier(source, wait), diffusivity * wait)
        terms = lags.diffusing_terms(wait) if diffusivity else [(0.0, *lags.panels(wait))]
        total = ZERO
        for age, edges, series in terms:
            lag = Lag(tuple(edges.tolist()), tuple(series.ravel().tolist()), tuple(map(float, wait._kinks())))
            total = derive.plus(total, self._diffused(node("lookup", source, value=lag), diffusivity * age))
        return total

    def _earlier(self, source: Node, lag: float) -> Node:
        if lag == 0:
            return source
        if source.ops.isdisjoint(("field", "halo", "lookup")):
            return graph.substitute([source], {graph.T: graph.T - lag})[0]
        return node("lookup", source, value=Lag((lag,)))

    def _diffused(self, source: Node, area: float) -> Node:
        sigma = math.sqrt(2 * area)
        return (
            node("convolve", self.halo(source), value=Gaussian(sigma)) if sigma > 1e-9 * self.dx else source
        )


class GridSymbols:
    """The factor by which each discrete operator multiplies exp(s x + g t), away from the walls.

    Kernels keep tails as steep as exp(-tilt |x|). Ripples need a `limit` on the cells that they reach.
    """

    def __init__(self, dx: float, tilt: float = 0.0, limit: int | None = None) -> None:
        self.dx, self._tilt, self._limit = dx, tilt, limit

    def __call__(self, operator: BoundOperator, s: Any, g: Any) -> Any:
        return RULES[operator.kind].symbol(self, operator, s, g)

    def central(self, s: Any) -> Any:
        """Of the difference between a cell's two neighbours."""
        return np.sinh(s * self.dx) / self.dx

    def across_face(self, s: Any) -> Any:
        """Of the difference between the two cells at a face."""
        return 2 * np.sinh(s * self.dx / 2) / self.dx

    def jumps(self, operator: BoundOperator, s: Any, g: Any) -> Any:
        kernel: Any = operator.jumps
        if self._limit is None and kernel._width() >= _RESOLVED * self.dx:
            return operator.symbol(s, g)
        lengths, shares = _lattice(kernel, self.dx, self._tilt, self._limit)
        return 1 + np.expm1(np.multiply.outer(-s, lengths)) @ shares

    def delayed(self, operator: BoundOperator, s: Any, g: Any) -> Any:
        return operator.symbol(self.across_face(s), g)


@lru_cache(maxsize=64)
def _lattice(kernel: Any, dx: float, tilt: float, limit: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The jumps that the grid allows, and the share that makes each."""
    shares = weights(kernel, dx, tilt=tilt, limit=limit)
    cells = np.flatnonzero(shares)
    return (cells - len(shares) // 2) * dx, shares[cells]


class Rule(NamedTuple):
    """One kind of operator on a grid."""

    apply: Callable[[Discretiser, Node, BoundOperator], Node]  # its graph, given that of its operand
    symbol: Callable[[GridSymbols, BoundOperator, Any, Any], Any]  # of that graph, given s and g
    follows_geometry: bool = False  # it is right on cells of unequal volume too


RULES: Mapping[str, Rule] = {
    "laplace": Rule(Discretiser.laplace, lambda grid, _, s, g: grid.across_face(s) ** 2, True),
    "d_dx": Rule(Discretiser.central, lambda grid, _, s, g: grid.central(s)),
    # A divergence reads its flux at the faces: a gradient as a difference, and all else as a mean, whose
    # symbol is cosh(s dx / 2). The divergence's symbol includes that mean, so the gradient's divides it out.
    "gradient": Rule(
        lambda grid, source, _: node("gradient", source),
        lambda grid, _, s, g: grid.across_face(s) / np.cosh(s * grid.dx / 2),
    ),
    "divergence": Rule(Discretiser.divergence, lambda grid, _, s, g: grid.central(s)),
    "conv": Rule(Discretiser.jumps, GridSymbols.jumps),
    "delay": Rule(Discretiser.delayed, GridSymbols.delayed),
    "kernel_delay": Rule(Discretiser.delayed, GridSymbols.delayed),
}
