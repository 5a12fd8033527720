"""How fast each Fourier mode of the grid changes, with coefficients frozen at a few nodes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._space import transport
from wavecore._space.convolution import quadrature
from wavecore.kernels._base import TimeKernel

_PERIOD = 16
ANGLES = np.linspace(0, np.pi, _PERIOD // 2 + 1)  # wavenumbers times dx


@lru_cache(maxsize=256)
def _partials(expression: Node) -> tuple[list[Node], list[Node]]:
    """The fields and operators that an expression reads, and its slope in each on a uniform state."""
    reads = graph.walk([expression], transport.is_operator)
    leaves = [
        each for each in reads if each.op == "field" or (transport.is_operator(each) and "field" in each.ops)
    ]
    return leaves, derive.uniform([derive.derivative([expression], leaf)[0] for leaf in leaves])


@lru_cache(maxsize=64)
def _kernel_symbol(kernel: Any, dx: float, n: int) -> np.ndarray:
    weights = quadrature.weights(kernel, dx, limit=min(n, 4096))
    jumps = np.arange(len(weights)) - len(weights) // 2
    return np.fft.rfft(np.bincount(jumps % _PERIOD, weights, _PERIOD))


def laplace_symbol(dx: float) -> np.ndarray:
    return -((2 * np.sin(ANGLES / 2) / dx) ** 2)


def _symbol(system: System, grid: Grid, operator: Node, instant: float) -> Any:
    if operator.op == "laplace":
        return laplace_symbol(grid.dx)
    if operator.op == "d_dx":
        return 1j * (np.sin(ANGLES) if operator.value is None else 2 * np.sin(ANGLES / 2)) / grid.dx
    if operator.op == "conv":
        return _kernel_symbol(system.kernels[operator.value], grid.dx, grid.n)
    return float(mean_lag(system, operator) <= instant)


def mean_lag(system: System, operator: Node) -> float:
    if operator.op == "delay":
        return float(system.evaluate([operator.args[1]])[0])
    wait = getattr(system.kernels[operator.value], "delay", system.kernels[operator.value])
    return float(wait._moments()[0] if isinstance(wait, TimeKernel) else wait)


def matrices(
    system: System,
    grid: Grid,
    rates: Sequence[Node],
    states: np.ndarray,
    x: np.ndarray,
    t: float,
    instant: float,
) -> np.ndarray:
    """The Jacobian of `rates`, by sample, angle, row and column. A lag above `instant` is mere forcing."""
    count = len(system.fields)
    values: dict[Node, Any] = {
        graph.field(name): row for name, row in zip(system.fields, states, strict=True)
    }
    values |= {graph.X: x, graph.T: t}
    tangents = {graph.field(name): unit for name, unit in zip(system.fields, np.eye(count), strict=True)}

    def tangent(expression: Node) -> np.ndarray:
        leaves, slopes = _partials(expression)
        total = np.zeros((len(x), len(ANGLES), count), complex)
        for leaf, slope, number in zip(leaves, slopes, system.evaluate(slopes, values), strict=True):
            if slope is not ZERO:
                # An infinite slope, as of sqrt(u) at 0, limits no step.
                total += np.where(abs(number) < 1e150, number, 0.0).reshape(-1, 1, 1) * tangents[leaf]
        return total

    with np.errstate(all="ignore"):
        for current in graph.walk(rates):
            if transport.is_operator(current):
                tangents[current] = tangent(current.args[0]) * np.reshape(
                    _symbol(system, grid, current, instant), (-1, 1)
                )
        return np.nan_to_num(np.stack([tangent(rate) for rate in rates], axis=-2), posinf=0.0, neginf=0.0)


def briskness(jacobians: np.ndarray) -> np.ndarray:
    """For each sample, a measure of its fastest rate that does not depend on the fields' units."""
    sizes = np.sqrt(abs(jacobians))
    return (sizes * sizes.swapaxes(-1, -2)).sum(axis=-1).max(axis=(-1, -2))
