"""How fast each Fourier mode of the grid changes, with coefficients frozen at a few nodes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from wavecore._analysis.linearise import components, reachable
from wavecore._graph import derive, graph
from wavecore._graph.graph import Node
from wavecore._graph.operators import DELAYS, DERIVATIVES, DISPERSALS, OPERATORS, BoundOperator
from wavecore._graph.tangent import Terms, tangent
from wavecore._grid import Domain, Grid2D
from wavecore._model import integrals
from wavecore._model.system import System
from wavecore._space.discrete import GridSymbols
from wavecore._space.numpy_eval import Evaluator
from wavecore._space.plane.symbols import MapSymbols

ANGLES = np.linspace(0, np.pi, 9)  # wavenumbers times dx
# On a map, each of those with a whole turn along y.
_MAP_ANGLES = np.repeat(ANGLES, 4), np.tile(np.pi * np.array([-0.5, 0, 0.5, 1]), len(ANGLES))
_FARTHEST_JUMP = 4096  # in cells; longer jumps barely change the symbol at these angles
_IN_CACHE = 2**16  # entries of Jacobians that are worked on at a time
_MOST_SUMMED = 2**16  # values from which the effect of an integral on the step is estimated


def laplace_symbol(grid: Domain) -> np.ndarray:
    """On unequal cells too it bounds the rates, since a cell's two faces average its own cross-section."""
    if isinstance(grid, Grid2D):
        return MapSymbols(grid, *_MAP_ANGLES, _FARTHEST_JUMP).laplace
    return (GridSymbols(grid.dx).across_face(1j * ANGLES / grid.dx) ** 2).real


def mean_over_modes(values: np.ndarray, grid: Domain) -> np.ndarray:
    """Along the second axis. The mean of a symbol is the weight of the cell itself."""
    if grid._is_map:
        values = values.reshape(len(values), len(ANGLES), -1, *values.shape[2:]).mean(axis=2)
    return np.trapezoid(values, ANGLES, axis=1) / np.pi


def _symbols(grid: Domain) -> Callable[[BoundOperator], np.ndarray]:
    if isinstance(grid, Grid2D):
        return MapSymbols(grid, *_MAP_ANGLES, _FARTHEST_JUMP)
    symbol = GridSymbols(grid.dx, limit=min(grid.n, _FARTHEST_JUMP))
    return lambda operator: symbol(operator, 1j * ANGLES / grid.dx, 0.0)


def jacobians(
    system: System,
    grid: Domain,
    rates: Sequence[Node],
    states: np.ndarray,
    places: Mapping[Node, np.ndarray],
    t: float,
    short_lag: float,
    nearby: bool = False,
) -> np.ndarray:
    """The Jacobian of `rates`, by sample, angle, row and column.

    A delayed term counts as instantaneous if its lag is at most `short_lag`, and otherwise as frozen.
    With `nearby`, it has only what method="stiff" solves for, as _plan/stiff/jacobian.py lists.
    """
    fields = tuple(map(graph.field, system.fields))
    linear = tangent(tuple(rates), fields)
    values: dict[Node, Any] = dict(zip(fields, states, strict=True)) | {**places, graph.T: t}
    slopes = dict(zip(linear.slopes, system.evaluate(derive.uniform(linear.slopes), values), strict=True))
    symbol, modes = _symbols(grid), len(laplace_symbol(grid))

    given = _nested(linear.operators) if nearby else set()

    def total(terms: Terms[np.ndarray | int], out: np.ndarray | None = None) -> np.ndarray:
        """The change of a field itself is given by its column."""
        result = np.zeros((states.shape[1], modes, len(fields)), complex) if out is None else out
        for slope, change in terms:
            # An infinite slope, as of sqrt(u) at 0, limits no step.
            finite = np.where(abs(slopes[slope]) < 1e150, slopes[slope], 0.0)
            if isinstance(change, int):
                result[:, :, change] += finite.reshape(-1, 1)
            else:
                result += finite.reshape(-1, 1, 1) * change
        return result

    def operate(current: Node, terms: Terms[np.ndarray | int]) -> np.ndarray | int:
        operator = system.bind(current)
        if "t" in operator.traits.axes:
            return total(terms) * float(operator.lag <= short_lag)
        if nearby and (current in given or not operator.traits.order):
            return total(terms) * float(current not in given and operator.traits.keeps_constants)
        return total(terms) * symbol(operator)[:, None]

    with np.errstate(all="ignore"):
        columns: dict[Node, np.ndarray | int] = {field: column for column, field in enumerate(fields)}
        rows = linear.propagate(columns, operate)
        found = np.zeros((states.shape[1], modes, len(rows), len(fields)), complex)
        for row, terms in enumerate(rows):
            total(terms, found[:, :, row])
        return found if np.isfinite(found.sum()) else np.nan_to_num(found, posinf=0.0, neginf=0.0)


def with_integrals_held(
    system: System, grid: Domain, rates: Sequence[Node], state: np.ndarray, t: float
) -> tuple[list[Node], np.ndarray | float]:
    """`rates` with each integral at its value in this state, and what the integrals add to their Jacobian.

    They act on the uniform mode alone. A rate a(x) integral(b(x) u) gives it the integral of a b.
    """
    if not (found := integrals.found_in(rates)):
        return list(rates), 0.0
    evaluate = Evaluator(system, grid, state)
    held = {
        each: graph.const(np.nan_to_num(evaluate.undiscretised(each, state, t).flat[_first_land(grid)]))
        for each in found
    }
    land = np.arange(grid.n) if grid._land is None else np.flatnonzero(grid._land)
    cells: Any = np.unravel_index(land[:: len(land) * len(state) // _MOST_SUMMED + 1], grid._shape)
    fields, places = tuple(map(graph.field, system.fields)), grid._places_of(cells)
    linear = tangent(tuple(rates), fields)
    values: dict[Node, Any] = dict(zip(fields, state[:, *cells], strict=True)) | {**places, graph.T: t}
    numbers = system.evaluate(derive.uniform(graph.substitute(linear.slopes, held)), values)
    slopes = {
        key: np.where(abs(one) < 1e150, one, 0.0) for key, one in zip(linear.slopes, numbers, strict=True)
    }
    volumes = np.broadcast_to(grid._face_area(places[graph.X]), len(cells[0]))

    def total(terms: Terms[np.ndarray]) -> np.ndarray:
        start = np.zeros((len(volumes), len(fields)))
        return sum((slopes[slope].reshape(-1, 1) * change for slope, change in terms), start)

    def mean_jacobian(size: float) -> np.ndarray:
        def operate(current: Node, terms: Terms[np.ndarray]) -> np.ndarray:
            return total(terms) * (size if current in held else float(not system.bind(current).traits.order))

        rows = linear.propagate(dict(zip(fields, np.eye(len(fields)), strict=True)), operate)
        return np.array([volumes @ total(terms) for terms in rows]) / volumes.sum()

    uniform = (laplace_symbol(grid) == 0)[:, None, None]
    return graph.substitute(rates, held), uniform * (mean_jacobian(grid._size) - mean_jacobian(0.0))


def _first_land(grid: Domain) -> int:
    return 0 if grid._land is None else int(grid._land.argmax())


def _nested(found: Sequence[Node]) -> set[Node]:
    """The operators that together reach beyond a cell's neighbours. A flux and its gradients do not."""
    nested = set()
    for outer in found:
        inner = graph.walk(outer.args[:1], lambda each: each.op in DELAYS) if outer.op not in DELAYS else ()
        for each in inner:
            if each.op in DERIVATIVES and (OPERATORS[each.op].typed or outer.op not in DERIVATIVES):
                nested |= {outer, each} if outer.op in DERIVATIVES else {outer}
            elif each.op in DISPERSALS and outer.op in DERIVATIVES:
                nested.add(each)
    return nested


def diagonal_blocks(jacobians: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The sets of fields that all drive one another. Their eigenvalues are those of the whole.

    For each size of set: the fields by set, and the Jacobians by sample, angle, set, row and column.
    """
    if (jacobians == jacobians[0]).all():  # as all samples at rest are, in a uniform habitat
        jacobians = jacobians[:1]
    if not jacobians.imag.any():
        jacobians = jacobians.real
    sets = components(reachable(np.count_nonzero(jacobians, axis=(0, 1)) > 0))
    alike = (np.array([each for each in sets if len(each) == size]) for size in set(map(len, sets)))
    return [(fields, jacobians[:, :, fields[:, :, None], fields[:, None]]) for fields in alike]


def spectral_bound(jacobians: np.ndarray) -> np.ndarray:
    """For each sample, an estimate of its fastest rate that does not depend on the fields' units."""
    if jacobians.ndim == 4 and len(jacobians) > 1 and jacobians.size > _IN_CACHE:
        return np.concatenate([spectral_bound(half) for half in np.array_split(jacobians, 2)])
    sizes = np.sqrt(abs(jacobians))
    return (sizes * sizes.swapaxes(-1, -2)).sum(axis=-1).max(axis=(-1, -2))
