"""Rewrites formulas so that a cell which holds a jump or a narrow peak takes its mean.

The cell is cut at each feature, and the whole term is integrated over the pieces, with the fields held at
their values in that cell. The result is an ordinary expression. So the core computes it once if it is fixed,
and at every stage if it moves. A formula with no features is left as it is.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, T, X, const, node
from wavecore._graph.operators import is_operator
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._space import features, sampling
from wavecore._space.features import Features
from wavecore._space.transport import is_given
from wavecore._space.walls.conditions import kinds_at

_FLUXES = {"divergence": ("gradient", X), "divergence_y": ("gradient_y", graph.Y)}
_DRIFTS = ("d_dx", "d_dy")  # by axis
_MOST_CUTS = 48  # in one cell
_SKIRT = 8  # cells beside a peak that take their means too, so that its whole mass is right
_VANISHED = 1e-9  # a flux at a wall, over that half a cell inside, that is 0 but for rounding
_BLOCK = 2**14  # nodes that NumPy evaluates at once, since it keeps every intermediate value

# Gauss points in a piece, where a term is constant between its jumps, smooth between them, or has a peak.
_STEPPED, _SMOOTH, _PEAKED = 1, 3, 5


class CellMeans:
    """Operators count as fields here. Their operands are for the caller to rewrite, or for `throughout`."""

    _flux_axis: Node | None = None  # of the flux in hand

    def __init__(self, system: System, grid: Domain) -> None:
        self._system, self._grid, self._finder = system, grid, features.Finder(system, grid)
        self._features: dict[Node, Features] = {}
        self._rough: dict[Node, bool] = {}

    def throughout(self, root: Node, own: Node | None = None) -> Node:
        """With the operands of operators too. If `root` is the rate of a field, that field is `own`."""
        if "x" not in root.ops:
            return root
        drifts: dict[Node, Node] = {}  # each with its flux as written

        def rule(current: Node, args: list[Node]) -> Node:
            if current.op in _FLUXES:
                gradient, self._flux_axis = _FLUXES[current.op]
                inner = [each for each in graph.walk(args, is_operator) if each.op == gradient]
                driving = [each for each in inner if own is None or own in graph.walk([each])]
                args = [self._conducting(args[0], driving, between_nodes=True)]
            elif is_operator(current):
                args[0] = self._conducting(args[0], [own] if own and current.op == "laplace" else [])
                if current.op in _DRIFTS and {"x", "field"} <= current.ops:
                    drifts[graph.rebuild(current, args)] = current.args[0]
            return graph.rebuild(current, args)

        mean = self._conducting(graph.fold([root], rule)[0], [node("laplace", own)] if own else [])
        closed = {drift: self._closed(drift, flux, own) for drift, flux in drifts.items()}
        return graph.substitute([mean], closed)[0] if closed else mean

    def outside_operators(self, root: Node) -> Node:
        """With the operands of operators left as they are."""
        return self._conducting(root, [])

    def _closed(self, drift: Node, flux: Node, own: Node | None) -> Node:
        """A closed wall mirrors the last cell's flux, which would leak where the flux is 0 at the wall."""
        grid, total = self._grid, drift
        rng = np.random.default_rng(0)
        values = {each: rng.uniform(0.1, 1, 8) for each in graph.walk([flux]) if each.op == "field"}
        values[T] = 10 ** rng.uniform(-2, 4, 8)
        axis = _DRIFTS.index(drift.op)
        along, dx = (X, graph.Y)[axis], grid._spacings[axis]
        if grid._is_map:
            values[(graph.Y, X)[axis]] = rng.uniform(*grid._extents[1 - axis], 8)
        fields = [*(each for each in values if each.op == "field"), *filter(None, [own])]
        for place, wall, inward in zip(grid._extents[axis], (2 * axis, 2 * axis + 1), (1, -1), strict=True):
            if kinds_at(self._system, grid, wall, fields) != {"noflux"}:
                continue
            values[along] = place + inward * dx * np.array([[0.0], [0.5]])
            at_wall, inside = abs(
                self._system.evaluate(derive.uniform([flux]), values)[0] + 0 * values[along]
            )
            if inside.any() and (at_wall <= _VANISHED * inside).all():
                # A window moves, so x alone cannot tell where its wall is. There the slope of x is halved.
                beside = node("lt", node("abs", along - place), const(dx))
                last = beside * node("lt", graph.rebuild(drift, [along]), const(0.75))
                total = total + node("where", last, drift.args[0] * (inward / dx), ZERO)
        return total

    def is_rough(self, root: Node) -> bool:
        """Whether any cell may take a mean of it."""
        for current in graph.walk([root], lambda each: each in self._rough or _is_opaque(each)):
            if current not in self._rough:
                own = self._features[current] = self._finder(current)
                inherits = not _is_opaque(current) and any(self._rough[arg] for arg in current.args)
                self._rough[current] = inherits or own != Features()
        return self._rough[root]

    def _conducting(self, root: Node, carriers: Sequence[Node], between_nodes: bool = False) -> Node:
        """The mean, but harmonic for the coefficient of each carrier, since resistances in a row add up."""
        if not self.is_rough(root):
            return root
        total = ZERO
        for carrier in carriers:
            coefficient, others = _linear_in(root, carrier)
            if self.is_rough(coefficient):
                total = derive.plus(total, self._mean(coefficient, between_nodes, harmonic=True) * carrier)
                root = others
        return derive.plus(total, self._mean(root, between_nodes, harmonic=False))

    def _mean(self, root: Node, between_nodes: bool, harmonic: bool) -> Node:
        """Sums and plain factors stay outside the mean, so that most often it is of a fixed coefficient."""

        def is_plain(factor: Node) -> bool:
            return not self.is_rough(factor) and not ("x" in factor.ops and is_given(factor))

        def is_whole(current: Node) -> bool:
            if not self.is_rough(current):
                return True
            if current.op in ("mul", "div"):
                return not any(map(is_plain, current.args if current.op == "mul" else current.args[1:]))
            return current.op not in (("neg",) if harmonic else ("neg", "add", "sub"))

        def rule(current: Node, args: list[Node]) -> Node:
            if args:
                return graph.rebuild(current, args)
            return self._integral(current, between_nodes, harmonic) if self.is_rough(current) else current

        return graph.fold([root], rule, is_whole)[0]

    def _integral(self, term: Node, between_nodes: bool, harmonic: bool) -> Node:
        """The mean over the cell around x, or over the span between the two nodes at the face x."""
        grid, dx = self._grid, self._grid.dx
        found = [self._features[each] for each in graph.walk([term], _is_opaque)]
        edges = list(dict.fromkeys(edge for each in found for edge in each.edges))
        peaks = [peak for each in found for peak in each.peaks]
        parts = max(each.parts for each in found)
        # Pieces double in length away from a peak, until they are half a cell long.
        gaps = [(mark, dx * 0.5**k) for mark, depth in peaks for k in range(depth + 2)]
        edges += [mark for mark, _ in peaks] + [mark + side * gap for mark, gap in gaps for side in (-1, 1)]
        low, high = const(-0.5), const(0.5)
        wrapped: Callable[[Node], Node] = _unchanged
        if between_nodes and grid._is_periodic:
            edges, wrapped = self._across_the_seam(edges)
        elif between_nodes:
            low, high = self._within_walls()
        cuts = self._cuts(list(dict.fromkeys(edges)), parts, low, high)
        count = _PEAKED if peaks or parts > 1 else _STEPPED if features.is_stepped(term) else _SMOOTH
        points, weights = np.polynomial.legendre.leggauss(count)
        total = ZERO
        for start, end in zip([low, *cuts], [*cuts, high], strict=True):
            length = end - start
            for point, weight in zip(points.tolist(), weights.tolist(), strict=True):
                # An empty piece is read at the centre, since the term need not be finite at a face.
                place = X + dx * node("where", length, start + length * ((point + 1) / 2), ZERO)
                share = length * (weight / 2) / (high - low)
                if not grid._is_straight:
                    share = share * (grid._face_area(place) / grid._face_area(X))
                value = _moved(term, wrapped(place))
                total = derive.plus(total, share / value if harmonic else share * value)
        near = [node("lt", node("abs", X - mark), const(_SKIRT * dx)) for mark, _ in peaks]
        applies = reduce(_larger, near, node("lt", cuts[0], high))
        if between_nodes and peaks:
            applies = applies * node("lt", low, high)  # a closed wall has no span
        return node("where", applies, 1 / total if harmonic else total, term)

    def _cuts(self, edges: list[Node], parts: int, low: Node, high: Node) -> list[Node]:
        """The edges between `low` and `high`, rising, in cells from x. Spare cuts lie at `high`."""
        most = min(self._most_in_a_cell(edges) + parts - 1, _MOST_CUTS)
        offsets = [(edge - X) * (1 / self._grid.dx) for edge in edges]
        cuts: list[Node] = []
        for offset in offsets + [const(k / parts - 0.5) for k in range(1, parts)]:
            inside = node("gt", offset, low + sampling.ON_FACE) * node("lt", offset, high - sampling.ON_FACE)
            carried = node("where", inside, offset, high)
            for k, cut in enumerate(cuts):
                cuts[k], carried = node("min", cut, carried), node("max", cut, carried)
            cuts += [carried] if len(cuts) < most else []
        return cuts

    def _most_in_a_cell(self, edges: list[Node]) -> int:
        """Fixed edges are counted. Any of the others may come to share a cell with them."""
        fixed = np.sort([self._finder.number(edge) for edge in edges if edge.ops.isdisjoint({"x", "t"})])
        crowds = np.searchsorted(fixed, fixed + self._grid.dx, "right") - np.arange(len(fixed))
        return int(crowds.max(initial=0)) + len(edges) - len(fixed)

    def _across_the_seam(self, edges: list[Node]) -> tuple[list[Node], Callable[[Node], Node]]:
        """The first face of a ring has its left node at the far end."""
        start, end = self._grid._extent
        lap = end - start
        edges = [*edges, const(start), *(features.at(edge, X + lap) - lap for edge in edges)]
        return edges, lambda place: node("where", node("lt", place, const(start)), place + lap, place)

    def _within_walls(self) -> tuple[Node, Node]:
        """A wall's value is half a cell from a node. At any other wall, there is no span to average over."""
        grid, bounds = self._grid, [const(-0.5), const(0.5)]
        for side, (place, kind) in enumerate(zip(grid._extent, grid._wall_kinds, strict=True)):
            at_wall = node("lt", node("abs", X - place), const(grid.dx / 4))
            for bound in (side,) if kind == "value" or not grid._has_plain_walls else (0, 1):
                bounds[bound] = node("where", at_wall, ZERO, bounds[bound])
        return bounds[0], bounds[1]


class AtSites(CellMeans):
    """On a lattice, nothing lies between the nodes."""

    def __init__(self, system: System, grid: Domain) -> None:
        self._system, self._grid = system, grid

    def is_rough(self, root: Node) -> bool:
        return False


def on_cells(system: System, grid: Domain, formula: Node, x: np.ndarray) -> Callable[[float], Any]:
    """A formula in x and t on the cells whose centres are `x`, as a function of time."""
    mean = CellMeans(system, grid).throughout(formula)
    blocks = np.array_split(x, len(x) // _BLOCK + 1)

    def values(t: float) -> Any:
        if mean is formula:
            return system.evaluate([formula], {X: x, T: t})[0]
        return np.concatenate([system.evaluate([mean], {X: block, T: t})[0] for block in blocks])

    return values


def _is_opaque(current: Node) -> bool:
    return "x" not in current.ops or is_operator(current)


def _unchanged(place: Node) -> Node:
    return place


def _larger(a: Node, b: Node) -> Node:
    return node("max", a, b)


def _moved(term: Node, place: Node) -> Node:
    """The term at another place in the same cell."""

    def rule(current: Node, args: list[Node]) -> Node:
        return place if current is X else graph.rebuild(current, args) if args else current

    return graph.fold([term], rule, _is_opaque)[0]


def _linear_in(root: Node, carrier: Node) -> tuple[Node, Node]:
    """a and b, where root = a * carrier + b and neither reads the carrier. If there are none, 0 and root."""
    reading = {carrier}
    for each in graph.walk([root], is_operator):
        if is_operator(each) or reading.isdisjoint(each.args):
            continue
        reads = [arg in reading for arg in each.args]
        linear = {"mul": not all(reads), "div": not reads[-1], "where": not reads[0]}
        if not linear.get(each.op, each.op in ("add", "sub", "neg")):
            return ZERO, root
        reading.add(each)

    def rule(current: Node, args: list[Node]) -> Node:
        return ZERO if current is carrier else derive.simplified(current, args) if args else current

    others = graph.fold([root], rule, lambda each: each is carrier or each not in reading)[0]
    return derive.derivative([root], carrier)[0], others
