"""Any expression on a grid, in NumPy: for histories, named outputs and `Model.rhs`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wavecore._analysis.habitat import coefficients, stand_ins
from wavecore._analysis.projection import turned
from wavecore._analysis.pulses import averaged
from wavecore._analysis.scales import scales
from wavecore._analysis.speed import invasion, steepest_decay
from wavecore._errors import ModelError
from wavecore._graph import graph, operators
from wavecore._graph.graph import Node
from wavecore._grid import Domain, Grid2D
from wavecore._model.system import System
from wavecore._native import core
from wavecore._space import diffusing, transport
from wavecore._space.cancelling import exact_near_rest
from wavecore._space.discrete import check_operators
from wavecore._space.lags import Lag, panels
from wavecore._space.plane.discrete import discretiser
from wavecore._space.plane.numpy_eval import MapOperations
from wavecore._space.walls.jumps import unwalled

Past = Callable[[float], np.ndarray] | np.ndarray


class Evaluator:
    """Evaluates discretised expressions. `past` gives the state at an earlier time, or is that state.

    The past may jump at t = 0 and at its `breaks`, and is smooth between them.
    """

    def __init__(
        self,
        system: System,
        grid: Domain,
        past: Past | None = None,
        *,
        offset: float = 0.0,
        tilt: float = 0.0,
        breaks: Sequence[float] = (),
    ) -> None:
        self.breaks = breaks
        self.system, self.grid, self._past, self._tilt = system, grid, past, tilt
        self._left = grid._extents[0][0] + offset
        self._on_map = MapOperations(grid, tilt) if isinstance(grid, Grid2D) else None
        self._walls = grid._wall_kinds
        self._sums: dict[Node, float] = {}  # what lies beyond a wall may depend on these
        self._convolvers: dict[Any, core.Convolver] = {}

    def __call__(self, roots: Sequence[Node], state: np.ndarray, t: float) -> list[np.ndarray]:
        values: dict[Node, Any] = {graph.param(name): value for name, value in self.system.params.items()}
        values |= {graph.field(name): row for name, row in zip(self.system.fields, state, strict=False)}
        values[graph.T] = t
        for current in graph.walk(roots, lambda each: each.op == "lookup"):
            if current.op == "lookup":
                values[current] = self._lookup(current.args[0], current.value, t)
        results = graph.evaluate(roots, values, lambda current, args: self._apply(current, args, t))
        return [self._row(result) for result in results]

    def discretised(self, roots: Sequence[Node]) -> list[Node]:
        return _discretised(self.system, self.grid, roots)

    def undiscretised(self, root: Node, state: np.ndarray, t: float) -> np.ndarray:
        """The values of an expression in the model's own operators."""
        return np.array(self(_discretised(self.system, self.grid, [root]), state, t)[0])

    def _row(self, value: Any) -> np.ndarray:
        """As in the core, whatever is stored is 0 at sea."""
        land = self.grid._land
        return np.broadcast_to(
            np.asarray(value if land is None else np.where(land, value, 0.0), float), self.grid._shape
        )

    def _apply(self, current: Node, args: list[Any], t: float) -> Any:
        if self._on_map and current.op in self._on_map.OPS:
            return self._on_map(current, args)
        n, dx = self.grid.n, self.grid.dx
        match current.op:
            case "x" if current is graph.X:
                return self._left + np.arange(0.5, n) * dx
            case "face":
                faces = np.arange(n) + current.value // 2
                return self._left + (faces % n if self._walls[0] == "periodic" else faces) * dx
            case "cells":
                return current.value.values(self._tilt)
            case "halo":
                return self._row(args[0])
            case "curvature":
                return (args[0] - args[1]) + (args[2] - args[1])
            case "difference":
                return args[0] - args[1]
            case "neighbour":
                return self._neighbour(current, args[0], t)
            case "convolve":
                return self._convolve(current, args[0], t)
            case "stayers":
                return self._stayers(current.value) * args[0]
            case "summed":
                self._sums[current] = self._row(args[0]).sum()
                return self._sums[current]
            case "call":
                return self.system.functions[current.value](*args)
        raise graph.unknown(current)

    def _outside(self, reader: Node, side: int, cells: Any, t: float) -> Any:
        x = self._left + cells * self.grid.dx
        places = {graph.X: x, graph.node("face", value=0): x, graph.node("face", value=2): x, graph.T: t}
        (value,) = self.system.evaluate([reader.args[0].value[side]], places | self._sums)
        return np.broadcast_to(value, np.shape(cells))

    def _neighbour(self, current: Node, row: np.ndarray, t: float) -> np.ndarray:
        shifted, side = np.roll(row, -current.value), int(current.value > 0)
        if self._walls[side] == "value":
            shifted[-side] = 2 * self._outside(current, side, side * len(row), t) - row[-side]
        elif self._walls[side] != "periodic":
            shifted[-side] = row[-side]
        return shifted

    def _convolver(self, kernel: Any) -> core.Convolver:
        if kernel not in self._convolvers:
            self._convolvers[kernel] = diffusing.convolver(kernel, self.grid, self._tilt)
        return self._convolvers[kernel]

    def _stayers(self, kernel: Any) -> np.ndarray:
        """The share of each node's hosts that no-flux walls hold back."""
        shares = np.zeros(self.grid.n)
        for side, inwards in enumerate((shares, shares[::-1])):
            if self._walls[side] == "noflux":
                leaving = self._convolver(kernel).leaving(bool(side))[: len(shares)]
                inwards[: len(leaving)] += leaving
        return shares

    def _convolve(self, current: Node, row: np.ndarray, t: float) -> np.ndarray:
        (kernel, grid), n = unwalled(current.value, self.grid), len(row)
        convolver, walls = self._convolver(current.value), grid._wall_kinds
        left: str | float
        right: str | float
        if not current.args[0].value:  # contacts, with zeros beyond the walls
            counts, left, right, padded = [0, 0], 0.0, 0.0, np.array(row)
        elif isinstance(kernel, diffusing.Mirrored) and not self.grid._is_periodic:
            counts, left, right = [convolver.reach] * 2, "extend", "extend"
            padded = self._with_images(current, row, convolver.reach, t)
        else:
            counts = [convolver.reach if wall == "value" else 0 for wall in walls]
            left, right = ("extend" if wall == "value" else wall for wall in walls)
            before = self._outside(current, 0, np.arange(-counts[0], 0) + 0.5, t)
            after = self._outside(current, 1, np.arange(n, n + counts[1]) + 0.5, t)
            padded = np.concatenate([before, row, after])
        out = np.empty_like(padded)
        if core.Convolution(convolver, len(padded), left, right, 1).apply(padded, out) >= 0:
            out.fill(np.nan)
        return out[counts[0] : counts[0] + n]

    def _with_images(self, reader: Node, row: np.ndarray, reach: int, t: float) -> np.ndarray:
        """The row, with its mirror images for `reach` nodes beyond each wall."""

        def image(values: np.ndarray, side: int) -> np.ndarray:
            odd = unwalled(reader.value, self.grid)[1]._wall_kinds[side] == "value"
            return 2 * self._outside(reader, side, side * len(row), t) - values[::-1] if odd else values[::-1]

        before = after = row[:0]
        while len(before) < reach:
            before, after = image(np.r_[row, after], 0), image(np.r_[before, row], 1)
        return np.r_[before[len(before) - reach :], row, after[:reach]]

    def _lookup(self, source: Node, lag: Lag, t: float) -> np.ndarray:
        past = self._past
        if past is None:
            raise ModelError(
                "This needs the model's past, because it has a delay. Use wc.simulate or wc.Simulation."
            )
        lags, weights = _quadrature(lag, t - np.r_[0.0, self.breaks])
        if not callable(past) and "t" not in source.ops:
            return weights.sum() * self([source], past, t)[0]
        total = np.zeros(self.grid._shape)
        for when, weight in zip((t - lags).tolist(), weights, strict=True):
            total += weight * self([source], past(when) if callable(past) else past, when)[0]
        return total


def look_back(system: System, roots: Sequence[Node]) -> float:
    """How far into the past these expressions read."""

    def rule(node: Node, inner: list[float]) -> float:
        wait = system.bind(node).wait if node.op in operators.DELAYS else 0.0
        lag = wait if isinstance(wait, int | float) else panels(wait)[0][-1]
        return float(lag) + max(inner, default=0.0)

    return max(graph.fold(roots, rule), default=0.0)


def _quadrature(lag: Lag, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lags and their weights. A panel is split at the lags in `breaks`."""
    edges = np.array(lag.edges)
    if len(edges) == 1:
        return edges, np.ones(1)
    series = np.reshape(lag.density, (len(edges) - 1, -1))
    cuts = np.union1d(edges, np.clip(breaks, edges[0], edges[-1]))
    panel, halves = np.searchsorted(edges, cuts[:-1], "right") - 1, np.diff(cuts)[:, None] / 2
    # A smooth density may have one panel, across which the past still turns many times.
    nodes, weights = np.polynomial.legendre.leggauss(max(8, 48 // len(series)))
    lags = cuts[:-1, None] + halves * (nodes + 1)
    local = 2 * (lags - edges[panel, None]) / np.diff(edges)[panel, None] - 1
    density = np.polynomial.legendre.legval(local, series[panel].T[..., None], tensor=False)
    return lags.ravel(), (halves * weights * density).ravel()


def _discretised(system: System, grid: Domain, roots: Sequence[Node]) -> list[Node]:
    check_operators(system, grid, roots)
    return discretiser(system, grid)(roots)


def tail_tilt(system: System, grid: Domain) -> float:
    """The steepest tail that the model's convolutions must carry."""
    convolves = any(operator.jumps or operator.diffusivity for operator in system.operators)
    if not convolves:
        return 0.0
    if system.events:  # their mean may leave a tail too shallow, or leave nothing that invades
        rest = scales(turned(system, 0.0)).linear.response.system.uniform_rest
        means = (averaged(system, endless_only).resting_at(rest) for endless_only in (True, False))
        return max(tail_tilt(each, grid) for each in (*means, replace(system, events=())))
    if not grid._is_map:
        return steepest_decay(system) or _decay_in_best_habitat(system)
    # Wind and stretched kernels make the tail depend on the direction.
    kernels = [operator.jumps for operator in system.operators if operator.jumps]
    is_round = all(kernel._along(45) == kernel for kernel in kernels) and not any(
        operator.traits.order and operator.traits.axes in ("x", "y") for operator in system.operators
    )
    parts = [part for kernel in kernels for part in kernel._parts()]
    angles = list(dict.fromkeys([0] if is_round else [0, 45, 90, 135, *(part.long_axis for part in parts)]))
    lines = [turned(system, angle) for angle in angles]
    decays = [steepest_decay(line) for line in lines]
    if not any(decays):
        decays = [_decay_in_best_habitat(line) for line in lines]
    if not parts or any(operator.diffusivity for operator in system.operators):
        return max(decays)
    # A plan serves the tilt along a part's long axis, and so a tail steeper in proportion along any other.
    return max(
        decay * (part.along(angle)[0] / part.along(part.long_axis)[0])
        for angle, decay in zip(angles, decays, strict=True)
        for part in parts
    )


def _decay_in_best_habitat(system: System) -> float:
    """For a medium with no far limit, or none that is invaded: the tail where a front would be fastest."""
    if not coefficients(system.rates):
        return 0.0
    fronts = []
    with suppress(ModelError, np.linalg.LinAlgError):
        for uniform in dict.fromkeys(each for way in ("right", "left") for each in stand_ins(system, way)):
            with suppress(ModelError, np.linalg.LinAlgError):
                fronts += [invasion(uniform, way) for way in ("right", "left")]
    tails = [(abs(front.speed), front.decay) for front in fronts if np.isfinite(front.speed * front.decay)]
    return max(tails, default=(0.0, 0.0))[1]


def rhs(system: System, grid: Domain) -> Callable[[float, Any], np.ndarray]:
    if system.generations:
        raise ModelError(
            'With time="discrete" the equations give the next generation, so there is no time derivative for '
            "rhs to return. Use wc.simulate, or wc.Simulation and its step()."
        )
    check_operators(system, grid, system.rates)
    exact = exact_near_rest(
        system, transport.normalised(system.rates, len(grid._axes)), not grid._has_plain_walls
    )
    rates = discretiser(system, grid).rates(exact)
    if any("lookup" in rate.ops for rate in rates):
        raise ModelError(
            "A model with a delay needs its past, so it has no f(t, y). Use wc.simulate or wc.Simulation."
        )
    evaluator, shape = Evaluator(system, grid, tilt=tail_tilt(system, grid)), (len(system.fields), grid.n)

    def slope(t: float, y: Any) -> np.ndarray:
        state = np.asarray(y, float)
        if state.size != shape[0] * shape[1]:
            raise ModelError(
                f"y has {state.size} values, but {shape[0]} fields on {shape[1]} nodes need "
                f"{shape[0] * shape[1]}, field after field."
            )
        return np.concatenate(evaluator(rates, state.reshape(-1, *grid._shape), t)).reshape(state.shape)

    return slope
