"""A model's operators on a grid. The compiled program and its NumPy twin both start from this graph.

| op | args | value |
|---|---|---|
| halo | e, to be read with its halo | what e is beyond the left and the right wall, in x, t and parameters |
| convolve | a halo | a kernel |
| neighbour | a halo | -1 or 1 |
| curvature | left, middle and right values | |
| difference | a and b, subtracted as they are, so that equal values give exactly 0 | |
| face | | 0 for the x of a cell's left face, 2 for its right |
| lookup | e | a Lag |
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from wavecore._errors import ModelError
from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, const, node
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._space import lags, transport
from wavecore._suggest import hint
from wavecore.kernels import Diffusing, Gaussian
from wavecore.kernels._base import TimeKernel


class Lag(NamedTuple):
    """One lag if there is one edge, or else a density, as a Legendre series between each two edges."""

    edges: tuple[float, ...]
    density: tuple[float, ...] = ()
    kinks: tuple[float, ...] = ()  # where the density is not smooth


def wall_kinds(grid: Grid) -> tuple[str, ...]:
    return tuple(end if isinstance(end, str) else "value" for end in grid._ends)


def outside_values(system: System, grid: Grid) -> list[dict[Node, Node]]:
    """For each wall that has values, those of the fields. A field that a wall leaves out is at rest."""
    walls: list[dict[Node, Node]] = []
    for end in grid._ends:
        if isinstance(end, str):
            walls.append({})
            continue
        given = end if isinstance(end, Mapping) else dict.fromkeys(system.fields, end)
        for name in given:
            if name not in system.fields:
                raise ModelError(
                    f"The boundary names '{name}', which is not a field. {hint(name, system.fields)}"
                )
        walls.append(
            {graph.field(name): const(given.get(name, system.uniform_rest[name])) for name in system.fields}
        )
    return walls


def on_uniform(expression: Node, values: Mapping[Node, Node]) -> Node:
    """A model's or a grid's expression where each field has had one value everywhere and always."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op in ("laplace", "d_dx", "curvature"):
            return ZERO
        if current.op in ("conv", "delay", "kernel_delay", "halo", "convolve", "neighbour", "lookup"):
            return args[0]
        if current.op == "difference":
            return derive.minus(*args)
        return values[current] if current.op == "field" else derive.simplified(current, args)

    return graph.fold([expression], rule)[0]


class Discretiser:
    def __init__(
        self, system: System, grid: Grid, outside: Sequence[Mapping[Node, Node]] | None = None
    ) -> None:
        self._system = system
        self._dx = grid.dx
        self._outside = outside_values(system, grid) if outside is None else outside

    def __call__(self, roots: Sequence[Node]) -> list[Node]:
        """`roots` must have been normalised by `transport`."""
        return graph.fold(roots, self._rule)

    def halo(self, source: Node) -> Node:
        return node(
            "halo", source, value=tuple(on_uniform(source, wall) if wall else ZERO for wall in self._outside)
        )

    def _rule(self, current: Node, args: list[Node]) -> Node:
        match current.op, current.value:
            case "conv", name:
                return node("convolve", self.halo(args[0]), value=self._system.kernels[name])
            case "laplace", _:
                return (
                    node("curvature", self._next(args[0], -1), args[0], self._next(args[0], 1)) * self._dx**-2
                )
            case "d_dx", None:
                return node("difference", self._next(args[0], 1), self._next(args[0], -1)) * (0.5 / self._dx)
            case "d_dx", transport.FROM_FACES:
                return node("difference", self._at_face(args[0], 1), self._at_face(args[0], -1)) * (
                    1 / self._dx
                )
            case "delay", _:
                return self._delayed(args[0], float(self._system.evaluate([args[1]])[0]))
            case "kernel_delay", name:
                return self._remembered(args[0], self._system.kernels[name])
        return graph.rebuild(current, args)

    def _next(self, source: Node, side: int) -> Node:
        return node("neighbour", self.halo(source), value=side)

    def _at_face(self, flux: Node, side: int) -> Node:
        """Both cells at a face compute the same number there, so mass is kept."""

        def is_leaf(current: Node) -> bool:
            return current.op in ("field", "d_dx", "convolve", "lookup", "curvature", "difference")

        def rule(current: Node, args: list[Node]) -> Node:
            if current is graph.X:
                return node("face", value=1 + side)
            if not is_leaf(current):
                return graph.rebuild(current, args)
            source = current.args[0] if current.op == "d_dx" else current
            left, right = (source, self._next(source, side))[::side]
            return (
                node("difference", right, left) * (1 / self._dx)
                if current.op == "d_dx"
                else 0.5 * (left + right)
            )

        return graph.fold([flux], rule, is_leaf)[0]

    def _delayed(self, source: Node, lag: float) -> Node:
        if lag == 0:
            return source
        if "field" not in source.ops and source.ops.isdisjoint(("halo", "lookup")):
            return graph.substitute([source], {graph.T: graph.T - lag})[0]
        return node("lookup", source, value=Lag((lag,)))

    def _remembered(self, source: Node, kernel: Any) -> Node:
        wait, diffusivity = (
            (kernel.delay, kernel.diffusivity) if isinstance(kernel, Diffusing) else (kernel, 0)
        )
        if not isinstance(wait, TimeKernel):
            return self._spread(self._delayed(source, wait), diffusivity * wait)
        terms = lags.diffusing_terms(wait) if diffusivity else [(0.0, *lags.panels(wait))]
        total = ZERO
        for age, edges, series in terms:
            lag = Lag(tuple(edges.tolist()), tuple(series.ravel().tolist()), tuple(map(float, wait._kinks())))
            total = derive.plus(total, self._spread(node("lookup", source, value=lag), diffusivity * age))
        return total

    def _spread(self, source: Node, area: float) -> Node:
        sigma = math.sqrt(2 * area)
        return (
            node("convolve", self.halo(source), value=Gaussian(sigma)) if sigma > 1e-9 * self._dx else source
        )
