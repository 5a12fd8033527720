"""A model's operators on a grid. The compiled program and `numpy_eval` both start from this graph.

| op | args | value |
|---|---|---|
| halo | e, to be read at other nodes | what e is beyond the left and the right wall, in x, t and parameters |
| halo | e, for contacts | (), since there is nobody beyond a wall and nobody stays at one |
| convolve | a halo | a kernel |
| stayers | e, of which this is the share that cannot jump through a no-flux wall | a kernel |
| neighbour | a halo | -1 or 1 |
| curvature | left, middle and right values | |
| difference | a and b, subtracted as they are, so that equal values give exactly 0 | |
| face | | 0 for the x of a cell's left face, 2 for its right |
| lookup | e, to be read from the history | a Lag |
| summed | e, to be added up over all cells on land | |
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from wavecore._analysis.lattice import has_sites
from wavecore._errors import ModelError
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ZERO, Node, node
from wavecore._graph.operators import BoundOperator
from wavecore._graph.text import to_text
from wavecore._grid import Domain, RadialGrid
from wavecore._model.place import within
from wavecore._model.system import System
from wavecore._model.walls import is_plain
from wavecore._space import diffusing, disc, lags, thresholds, transport
from wavecore._space.cells import FaceValues
from wavecore._space.convolution.quadrature import weights
from wavecore._space.lags import Lag
from wavecore._space.means import AtSites, CellMeans
from wavecore._space.walls.conditions import at_edge, check_walls
from wavecore.kernels._base import TimeKernel

ROWS = (
    "field",
    "convolve",
    "stayers",
    "lookup",
    "neighbour",
    "curvature",
    "difference",
    "nine_point",
    "cells",
)
_GRADIENTS = ("gradient", "gradient_y")  # by axis
_RESOLVED = 10  # a kernel this many cells wide has its own mgf on the grid, for all that a front notices


def outside_values(system: System, grid: Domain) -> list[dict[Node, Node]]:
    """For each plain wall with values, and then a map's coast, those of the fields. Any other is at rest."""
    return [
        at_edge(system, wall, "a wall").given if is_plain(wall) and not isinstance(wall, str) else {}
        for wall in grid._edges
    ]


def check_coordinates(grid: Domain | None, roots: Sequence[Node], what: str = "A coefficient") -> None:
    """Refuses y, except on a map. None stands for a line that is yet to be chosen."""
    if (grid is None or len(grid._axes) == 1) and graph.holds_y(roots):
        kind = "line" if grid is None else type(grid).__name__
        raise ModelError(
            f"{what} depends on y, but a {kind} has only x. Use a Grid2D, or if y is meant as "
            "a number, add it to `params`."
        )


def check_operators(system: System, grid: Domain, roots: Sequence[Node]) -> None:
    """Refuses, by name, an operator or a coordinate that has no form on this grid."""
    check_coordinates(grid, roots)
    check_walls(system, grid)
    for each in () if grid._is_straight else filter(operators.is_operator, graph.walk(roots)):
        if system.bind(each).moves and not RULES[each.op].follows_geometry:
            raise ModelError(
                f"{to_text(each)[:80]} cannot run on a {type(grid).__name__}, because it has no circular "
                "symmetry. There, write movement with laplace, div(D*grad(u)) or conv, or else use a Grid."
            )
        if (jumps := system.bind(each).jumps) and isinstance(grid, RadialGrid):
            with within(f"{to_text(each)[:80]}, on a RadialGrid"):
                disc.round_parts(jumps)


def is_sum(expression: Node) -> bool:
    return expression.op == "summed"


def on_uniform(expression: Node, values: Mapping[Node, Node], keeps_lookups: bool = False) -> Node:
    """A model's or a grid's expression where each field has had one value everywhere and always.

    That is its value away from the walls. A sum over the grid stays as it is, since `values` may hold only
    beyond a wall or far from an outbreak.
    """

    def rule(current: Node, args: list[Node]) -> Node:
        match current.op:
            case "lookup" if keeps_lookups:
                return current
            case "summed":
                return current
            case kind if kind in operators.KINDS:
                return derive.on_constant(current, args[0])
            case "halo" | "convolve" | "neighbour" | "lookup":
                return args[0]
            case "curvature" | "stayers" | "nine_point":
                return ZERO
            case "cells" if current.value.inland is not None:
                return graph.const(current.value.inland)
            case "difference":
                return derive.minus(*args)
        return values[current] if current.op == "field" else derive.simplified(current, args)

    return graph.fold([expression], rule, is_sum)[0]


class Discretiser:
    """Replaces operators by stencils, convolutions and lookups. Each kind has its entry in `RULES`."""

    _means_type: type[CellMeans] = CellMeans

    def __init__(
        self, system: System, grid: Domain, outside: Sequence[Mapping[Node, Node]] | None = None
    ) -> None:
        self._system, self._grid, self.dx = system, grid, grid.dx
        self._outside = outside_values(system, grid) if outside is None else outside
        self._means = (AtSites if has_sites(system, grid._spacings) else self._means_type)(system, grid)
        self._shares_cells = thresholds.has_thresholds(system)
        self._contacts: set[tuple[Any, Node]] = set()  # their kernels and operands
        self.origins: dict[Node, Node] = {}  # what became of each delayed expression that carries its origin

    def __call__(self, roots: Sequence[Node]) -> list[Node]:
        normal = transport.normalised(tuple(roots), len(self._grid._axes))
        return self._replaced([self._means.throughout(root) for root in normal])

    def rates(self, rates: Sequence[Node]) -> list[Node]:
        """The same for each field's normalised rate, in which its diffusivity has a mean of another kind."""
        fields = map(graph.field, self._system.fields)
        return self._replaced(list(map(self._means.throughout, rates, fields)), are_rates=True)

    def _replaced(self, roots: Sequence[Node], are_rates: bool = False) -> list[Node]:
        return graph.fold(self._prepared(roots, are_rates), self._rule)

    def _prepared(self, roots: Sequence[Node], are_rates: bool) -> Sequence[Node]:
        if self._shares_cells:
            roots = thresholds.with_shares(roots, are_rates)
        contacts = [each for each in graph.walk(roots) if each.op == "contacts"]
        self._contacts = {(self._system.bind(each).jumps, each.args[0]) for each in contacts}
        return roots

    def _rule(self, current: Node, args: list[Node]) -> Node:
        if current.op in thresholds.OPS:
            return thresholds.on_grid(current, args, self._neighbours)
        if not operators.is_operator(current):
            graph.check_pointwise(current)
            return graph.rebuild(current, args)
        if args[-1].op == "origin":
            self.origins[args[-1].value] = args[0]
        operator = self._system.bind(current)
        if current.op == "conv" and (operator.jumps, current.args[0]) in self._contacts:
            return self._jumps_beside_contacts(args[0], operator)
        return RULES[current.op].apply(self, args[0], operator)

    def _neighbours(self, source: Node) -> thresholds.Neighbours:
        axes = range(len(self._grid._axes))
        return [(self.neighbour(source, -1, axis), self.neighbour(source, 1, axis)) for axis in axes]

    def halo(self, source: Node) -> Node:
        outside = tuple(on_uniform(source, wall) if wall else ZERO for wall in self._outside)
        return node("halo", source, value=outside)

    def leave_out(self, diffusivities: Sequence[Node]) -> None:
        """Says that `rates` will come without this diffusion, and so must leave out its part of the walls."""

    def laplacian(self, field: Node) -> Node:
        """Of diffusion that is left out."""
        return self([node("laplace", field)])[0]

    def inflow(self, field: Node) -> Node:
        """The part of that diffusion's rate that walls give, if `laplacian` does not hold it."""
        return ZERO

    def wall_formulas(self, field: Node) -> tuple[Node, ...]:
        """What the grid operator that diffuses a field must know of the walls."""
        return self.halo(field).value

    def neighbour(self, source: Node, side: int, axis: int = 0) -> Node:
        """`source` one cell back (-1) or on (1) along an axis."""
        return node("neighbour", self.halo(source), value=side)

    def laplace(self, source: Node, _: BoundOperator) -> Node:
        if not self._grid._is_straight:
            return self._net_flux(lambda side: self._slope(source, side, 0), 0)
        return node("curvature", self.neighbour(source, -1), source, self.neighbour(source, 1)) * self.dx**-2

    def central(self, source: Node, axis: int) -> Node:
        ahead, behind = (self.neighbour(source, side, axis) for side in (1, -1))
        return node("difference", ahead, behind) * (0.5 / self._grid._spacings[axis])

    def divergence(self, flux: Node, axis: int) -> Node:
        return self._net_flux(lambda side: self._at_face(flux, side, axis), axis)

    def _net_flux(self, through: Callable[[int], Node], axis: int) -> Node:
        """The flux through each face times its area, right less left, over the cell's volume.

        Both cells at a face compute the same flux there, so mass is kept.
        """
        if self._grid._is_straight:
            return node("difference", through(1), through(-1)) * (1 / self._grid._spacings[axis])
        volume = self._grid._volume(graph.X)
        left, right = (self._grid._face_area(node("face", value=1 + side)) / volume for side in (-1, 1))
        return node("difference", right * through(1), left * through(-1))

    def _slope(self, source: Node, side: int, axis: int) -> Node:
        left, right = (source, self.neighbour(source, side, axis))[::side]
        return node("difference", right, left) * (1 / self._grid._spacings[axis])

    def _at_face(self, flux: Node, side: int, axis: int) -> Node:
        """The flux, with each row as the mean of the two cells at the face."""
        gradient = _GRADIENTS[axis]

        def is_leaf(current: Node) -> bool:
            return current.op in ROWS or current.op == gradient or is_sum(current)

        # Each result is a pair: its value at the face, and its value in the middle of the gradient's span.
        def rule(current: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
            if current is (graph.X, graph.Y)[axis]:
                return (node("face", value=3 * axis + 1 + side),) * 2
            if current.op == gradient:
                return (self._slope(current.args[0], side, axis),) * 2
            if is_sum(current):
                return current, current
            if isinstance(current.value, FaceValues):
                return (current.value.sides[side],) * 2
            if is_leaf(current):
                left, right = (current, self.neighbour(current, side, axis))[::side]
                return 0.5 * (left + right), self._midway(current, side, axis, 0.5 * (left + right))
            at_face, midway = (graph.rebuild(current, [arg[k] for arg in args]) for k in (0, 1))
            driven = [gradient in arg.ops for arg in current.args]
            if current.op in ("mul", "div") and any(driven):
                at_face = graph.rebuild(
                    current, [arg[not own] for arg, own in zip(args, driven, strict=True)]
                )
            return at_face, midway

        return graph.fold([flux], rule, is_leaf)[0][0]

    def _midway(self, row: Node, side: int, axis: int, mean: Node) -> Node:
        """A row in the middle of the span of a face's gradient, which is where a diffusivity belongs.

        That is the face itself, but for a wall with a value: there the span is the half cell inside the wall.
        At the wall itself a diffusivity such as u may be 0, though hosts flow out.
        """
        if self._grid._wall_kinds[side > 0] != "value":
            return mean
        ghost = self.neighbour(row, side)
        # A window moves, so x cannot tell where its wall is. Only there does a change of wall show.
        far = (graph.const(1e300),) * 2
        at_wall = node("ne", ghost, node("neighbour", node("halo", row, value=far), value=side))
        return node("where", at_wall, 0.75 * row + 0.25 * ghost, mean)

    def jumps(self, source: Node, operator: BoundOperator) -> Node:
        return self._spread(source, operator.jumps)

    def _spread(self, source: Node, kernel: Any) -> Node:
        return node("convolve", self.halo(source), value=diffusing.on_grid(kernel, self._grid))

    def contacts(self, source: Node, operator: BoundOperator) -> Node:
        if self._grid._is_periodic:
            return self.jumps(source, operator)
        kernel = diffusing.on_grid(operator.jumps, self._grid)
        return node("convolve", node("halo", source, value=()), value=kernel)

    def _jumps_beside_contacts(self, source: Node, operator: BoundOperator) -> Node:
        """The same convolution serves both, unless hosts arrive from beyond a wall.

        Stayers are added to contacts, since taking them away from conv would cost a tail its digits.
        """
        walls = self._grid._wall_kinds
        if self._grid._is_periodic or "extend" in walls or self.halo(source).value != (ZERO, ZERO):
            return self.jumps(source, operator)
        contacts = self.contacts(source, operator)
        return contacts + node("stayers", source, value=contacts.value) if "noflux" in walls else contacts

    def integral(self, source: Node, _: BoundOperator) -> Node:
        grid = self._grid
        weighted = source if grid._is_straight else grid._face_area(graph.X) * source
        return node("summed", weighted) * math.prod(grid._spacings)

    def delayed(self, source: Node, operator: BoundOperator) -> Node:
        wait, diffusivity = operator.wait, operator.diffusivity
        if not isinstance(wait, TimeKernel):
            return self._diffused(self._earlier(source, wait), diffusivity * wait)
        if not diffusivity:
            return node("lookup", source, value=Lag.of(wait, *lags.panels(wait))._replace(whole=wait))
        return self._diffused_parts(diffusing.by_age(source, wait), diffusivity)

    def _diffused_parts(self, parts: Mapping[float, Node], diffusivity: float) -> Node:
        return reduce(derive.plus, (self._diffused(part, diffusivity * age) for age, part in parts.items()))

    def _earlier(self, source: Node, lag: float) -> Node:
        if lag == 0:
            return source
        if source.ops.isdisjoint(("field", "halo", "lookup")):
            return graph.substitute([source], {graph.T: graph.T - lag})[0]
        return node("lookup", source, value=Lag((lag,)))

    def _diffused(self, source: Node, area: float) -> Node:
        sigma = math.sqrt(2 * area)
        if sigma <= 1e-9 * self.dx:
            return source
        return self._spread(source, diffusing.AfterFixedWait(sigma))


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
        if self._limit is None and kernel._width() >= _RESOLVED * self.dx and kernel._density() is kernel:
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


RULES: dict[str, Rule] = {
    "laplace": Rule(
        lambda on, source, operator: on.laplace(source, operator),
        lambda grid, _, s, g: grid.across_face(s) ** 2,
        True,
    ),
    "d_dx": Rule(lambda on, source, _: on.central(source, 0), lambda grid, _, s, g: grid.central(s)),
    # A divergence reads its flux at the faces: a gradient as a difference, and all else as a mean, whose
    # symbol is cosh(s dx / 2). The divergence's symbol includes that mean, so the gradient's divides it out.
    "gradient": Rule(
        lambda grid, source, _: node("gradient", source),
        lambda grid, _, s, g: grid.across_face(s) / np.cosh(s * grid.dx / 2),
    ),
    "divergence": Rule(lambda on, flux, _: on.divergence(flux, 0), lambda grid, _, s, g: grid.central(s)),
    "conv": Rule(Discretiser.jumps, GridSymbols.jumps, True),
    "contacts": Rule(lambda on, source, operator: on.contacts(source, operator), GridSymbols.jumps, True),
    "delay": Rule(Discretiser.delayed, GridSymbols.delayed, True),
    "kernel_delay": Rule(Discretiser.delayed, GridSymbols.delayed, True),
    "integral": Rule(Discretiser.integral, lambda grid, operator, s, g: operator.symbol(s, g), True),
}
RULES["grad"] = RULES["gradient"]._replace(follows_geometry=True)
RULES["net_flux"] = RULES["divergence"]._replace(follows_geometry=True)
# These run only on a map. A line stands for a straight front that moves along x, so there they are 0.
RULES |= {
    "d_dy": Rule(lambda on, source, _: on.central(source, 1), lambda grid, _, s, g: 0 * s),
    "gradient_y": Rule(lambda on, source, _: node("gradient_y", source), lambda grid, _, s, g: 0 * s),
    "divergence_y": Rule(lambda on, flux, _: on.divergence(flux, 1), lambda grid, _, s, g: 0 * s),
}
TWINS_ALONG_X = {"d_dy": "d_dx", "gradient_y": "gradient", "divergence_y": "divergence"}
