"""Which nodes are awake. The others are at rest, and stay so until something reaches them."""

from collections.abc import Iterable

import numpy as np

from wavecore._graph import derive, graph
from wavecore._graph.graph import Node
from wavecore._graph.operators import is_operator
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._plan.equations import Equations
from wavecore._space import transport
from wavecore._space.discrete import is_sum, on_uniform, outside_values
from wavecore._space.walls.conditions import restless_edges
from wavecore._space.walls.jumps import unwalled
from wavecore.kernels._base import SpaceKernel

_ROUNDING = 1e-14
FIND = (0, 1)  # on a map, a span that is not whole has the core find what is not at rest


def numeric(system: System, expression: Node) -> Node:
    """The expression with numbers for its parameters, simplified."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op == "param" and current.value in system.params:
            return graph.const(system.params[current.value])
        return current if is_sum(current) else derive.simplified(current, args)

    return graph.fold([expression], rule, is_sum)[0]


def rest_is_steady(system: System, equations: Equations) -> bool | None:
    """Whether rest is an equilibrium at every x and t. None if the expressions do not settle it."""
    if any(value.op != "const" for value in equations.rest):
        return None
    # An outbreak changes a sum everywhere at once, and sleeping cells add a fixed amount to one.
    summed = [each.args[0] for each in graph.walk(equations.explicit + equations.beside) if is_sum(each)]
    if any(not equations.at_rest(each).ops.isdisjoint({"t", "summed"}) for each in summed) or any(
        "summed" in equations.at_rest(each).ops for each in equations.observed
    ):
        return None
    read = [
        each for each in graph.walk(equations.explicit + equations.beside) if each.op in ("halo", "lookup")
    ]
    resting = [numeric(system, equations.at_rest(each)) for each in [*read, *equations.explicit]]
    if not all(map(transport.is_constant, resting)):
        return None
    state = {graph.field(name): value for name, value in system.uniform_rest.items()}
    residuals = system.evaluate(resting[len(read) :])
    for name, rate, residual in zip(equations.fields, derive.uniform(system.rates), residuals, strict=True):
        residual -= system.generations * system.uniform_rest[name]
        if residual != 0:
            # A residual is mere rounding if a change in the field's last digits could cause it.
            (slope,) = system.evaluate(
                derive.derivative([rate], graph.field(name)),
                state | {graph.X: 0.0, graph.Y: 0.0, graph.T: 0.0},
            )
            scale = abs(float(slope) * system.uniform_rest[name]) if np.isfinite(slope) else 0.0
            scale += system.generations * abs(system.uniform_rest[name])
            if not abs(residual) <= _ROUNDING * scale:
                return None if abs(residual) <= 1e-6 * scale else False
    return True


def resting_value(system: System, equations: Equations, source: Node) -> list[float]:
    return system.evaluate([numeric(system, equations.at_rest(source))])


def cover(spans: Iterable[tuple[int, int] | None]) -> tuple[int, int]:
    """The shortest span that holds them all, and at least one node."""
    starts, ends = zip(*(list(filter(None, spans)) or [(0, 1)]), strict=True)
    return min(starts), max(ends)


def disturbed(rows: np.ndarray, rest: Iterable[float]) -> tuple[int, int] | None:
    """The nodes from the first to the last at which any row is not at rest."""
    moved = np.zeros(rows.shape[1], bool)
    for row, value in zip(rows, rest, strict=True):
        slack = _ROUNDING * abs(value)
        moved |= (row < value - slack) | (row > value + slack)
    return (int(moved.argmax()), len(moved) - int(moved[::-1].argmax())) if moved.any() else None


def disturbing_walls(system: System, equations: Equations, grid: Domain) -> list[tuple[int, int]]:
    """The end nodes that a wall moves from rest."""
    convolutions = [each for each in graph.walk(equations.explicit) if each.op == "convolve"]
    # An asymmetric kernel piles a uniform density up against one wall, and draws it away from the other.
    piles = any(
        equations.at_rest(each) is not graph.ZERO and _is_asymmetric(unwalled(each.value, grid)[0])
        for each in convolutions
    )
    # Contacts with hosts that are present at rest are fewer near a wall.
    thins = any(equations.at_rest(each) is not graph.ZERO and not each.args[0].value for each in convolutions)
    spans, restless = [], restless_edges(system, grid)
    for side, wall in enumerate(grid._wall_kinds):
        if wall == "value":
            outside = [numeric(system, walls[side]) for walls in equations.walls]
            moves = outside != list(equations.rest)
        else:
            moves = wall == "noflux" and piles
        if moves or thins or side in restless:
            spans.append((grid.n - 1, grid.n) if side else (0, 1))
    return spans


def _is_asymmetric(kernel: SpaceKernel) -> bool:
    places, shares = kernel._fixed_jumps()
    if len(shares):
        density = kernel._density()
        right, left = (sorted(zip(sign * places[:, 0], shares, strict=True)) for sign in (1, -1))
        return right != left or (density is not None and _is_asymmetric(density))
    jumps = kernel._width() * np.geomspace(1e-3, 1e2, 200)
    return not np.allclose(kernel.pdf(jumps), kernel.pdf(-jumps), rtol=1e-13, atol=0)


def edges_disturb(system: System, equations: Equations, grid: Domain) -> bool:
    """Whether a map's walls or coast may move cells from rest."""
    if restless_edges(system, grid):
        return True
    rest = dict(zip(map(graph.field, equations.fields), equations.rest, strict=True))
    moved = graph.walk(
        each for each in graph.walk(system.rates) if is_operator(each) and system.bind(each).moves
    )
    for outside in outside_values(system, grid):
        if any(value is not rest[field] for field, value in outside.items() if field in moved):
            return True
    if grid._land is None and set(grid._wall_kinds) == {"periodic"}:
        return False
    # Contacts are fewer near an edge, and wind piles hosts up against it.
    bound = {each: system.bind(each) for each in filter(is_operator, graph.walk(system.rates))}
    return any(
        operator.traits.stops_at_walls or any(any(part.mean) for part in operator.jumps._parts())
        for each, operator in bound.items()
        if operator.jumps and on_uniform(each.args[0], rest) is not graph.ZERO
    )
