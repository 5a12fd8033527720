"""Totals that never change in a well-mixed population, such as S + I + R without births."""

from __future__ import annotations

from functools import reduce

import numpy as np

from wavecore._analysis.balance import gains_and_losses
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node
from wavecore._model.system import System


def conserved(system: System, state: np.ndarray) -> list[Node]:
    """Expressions that vanish on the steady states whose totals are those of `state`."""
    laws = _laws(system)
    if not len(laws):
        return []
    fields = [graph.field(name) for name in system.fields]
    amounts = [derive.plus(*pair) for pair in zip(fields, _in_transit(system), strict=True)]
    results = []
    for weights in laws:
        total = reduce(derive.plus, map(derive.times, map(graph.const, weights), amounts))
        results.append(total - float(system.evaluate([total], dict(zip(fields, state, strict=True)))[0]))
    return results


def _laws(system: System) -> np.ndarray:
    """The conservation laws: rows of weights for which the weighted sum of the rates is always zero.

    They are found from the rates at random states. Each law holds as few fields as possible.
    """
    size = len(system.fields)
    random = np.random.default_rng(0)
    centres = np.linspace(-20, 25, 20 + 4 * size)[:, None]
    samples = np.exp(centres + 3 * random.normal(size=(len(centres), size)))
    gains, losses = gains_and_losses(system, derive.uniform(system.rates), samples)
    usable = np.isfinite(gains + losses).all(axis=1) & (gains + losses).any(axis=1)
    if not usable.any():
        return np.zeros((0, size))
    rates, sizes = (gains - losses)[usable], (gains + losses)[usable]
    units = np.ones(size)
    for _ in range(3):
        rows = (sizes / units).max(axis=1, keepdims=True)
        units = (sizes / rows).max(axis=0)
        units[units == 0] = 1.0
    scaled = rates / rows / units
    laws = []
    free: list[int] = []
    for column in range(size):
        weights = np.linalg.lstsq(scaled[:, free], scaled[:, column])[0]
        if abs(scaled[:, free] @ weights - scaled[:, column]).max() > 1e-13:
            free.append(column)
            continue
        law = np.eye(size)[column]
        law[free] = np.where(abs(weights) > 1e-10, -weights, 0.0)
        laws.append([float(f"{weight:.13g}") for weight in law / units * units[column]])
    return np.array(laws)


def _in_transit(system: System) -> list[Node]:
    """For each field, the amount that is on its way through delays: the steady flow times the lag."""
    stretch = graph.param("share of the lag")

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op in operators.DELAYS:
            return args[0] * (1 + stretch * system.bind(current).lag)
        return graph.rebuild(current, args)

    slopes = derive.derivative(derive.uniform(graph.fold(system.rates, rule)), stretch)
    return derive.uniform(graph.substitute(slopes, {stretch: graph.ZERO}))
