"""Splits a fixed step that is too long for a strong term with a short lag.

A term b*delay(u, lag) acts like b*u - b*lag*du/dt. A step longer than the lag extrapolates that derivative,
which loses accuracy under every scheme once |b|*lag passes about 0.05, and can be unstable from 0.3.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from wavecore._engine.spectrum import spectral_bound
from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._model.functions import Table
from wavecore._model.system import System

_WEAK = 0.05  # |b| times the lag
_LONGEST_WHOLE, _LONGEST_PART = 0.5, 0.2  # |b| times a step that is not split, and times a part of one
_MOST_ODD_ONES = 6  # each costs two more Jacobians
_RANGES: dict[str, tuple[float, float]]
_RANGES = dict.fromkeys(graph.COMPARISONS, (0, 1)) | dict.fromkeys(("sin", "cos", "tanh", "erf"), (-1, 1))
_RANGES |= {"sech": (0, 1), "erfc": (0, 2), "atan": (-math.pi / 2, math.pi / 2)}

Jacobians = Callable[[Sequence[Node], float], np.ndarray]


def parts_of(
    system: System, dt: float, lags: Sequence[float], rates: Sequence[Node], jacobians: Jacobians, stiff: bool
) -> int:
    """`jacobians` gives those of some rates, in which lags up to a given length count as instantaneous."""
    short = sorted({lag for lag in lags if lag < dt})
    if not short:
        return 1
    return max(
        _parts(dt, short, [jacobians(each, lag) for lag in (0.0, *short)], stiff)
        for each in at_extremes(system, rates)
    )


def at_extremes(system: System, rates: Sequence[Node]) -> list[tuple[Node, ...]]:
    """A term may be switched on later, so coefficients in t are tried at their extremes too."""

    def range_of(current: Node) -> tuple[float, float] | None:
        if "t" not in current.ops:
            return None
        table = system.functions.get(current.value) if current.op == "call" else None
        if isinstance(table, Table) and "field" not in current.ops:
            return float(table.values.min()), float(table.values.max())
        return _RANGES.get(current.op)

    outermost = graph.walk(rates, lambda each: range_of(each) is not None)
    ranges = {each: ends for each in outermost if (ends := range_of(each))}
    # One may fall as the others rise, as a lockdown does beside a season.
    odd_ones = [None, *list(ranges)[:_MOST_ODD_ONES]]
    extremes = (
        {each: graph.const(ends[side != (each is odd)]) for each, ends in ranges.items()}
        for odd in odd_ones
        for side in (False, True)
    )
    return list(dict.fromkeys(tuple(graph.substitute(rates, changes)) for changes in ({}, *extremes)))


def _parts(dt: float, lags: Sequence[float], jacobians: Sequence[np.ndarray], stiff: bool) -> int:
    # Under "stiff", a field that decays quickly follows what drives it, and does not pile it up.
    losses = stiff * np.maximum(-jacobians[0].diagonal(axis1=-2, axis2=-1).real, 0.0)[..., None]
    # A delayed field may also drive another, which acts back on it within the step.
    feedback = dt * jacobians[-1] * (1 - np.eye(jacobians[-1].shape[-1])) / (1 + dt * losses)
    slopes = [
        max(
            spectral_bound(term / (1 + lag * losses)).max(),
            spectral_bound(feedback @ (term / (1 + dt * losses))).max(),
        )
        for lag, term in zip(lags, np.diff(jacobians, axis=0), strict=True)
    ]
    is_strong = np.dot(lags, slopes) > _WEAK and dt * sum(slopes) > _LONGEST_WHOLE
    return math.ceil(dt * sum(slopes) / _LONGEST_PART) if is_strong else 1
