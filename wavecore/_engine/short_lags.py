"""Splits a fixed step that is too long for a strong term with a short lag.

A term b*delay(u, lag) acts like b*u - b*lag*du/dt. A step longer than the lag extrapolates that derivative,
which loses accuracy under every scheme once |b|*lag passes about 0.05, and can be unstable from 0.3.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from wavecore._engine.spectrum import spectral_bound
from wavecore._graph import graph
from wavecore._graph.graph import Node

_WEAK = 0.05  # |b| times the lag
_LONGEST_WHOLE, _LONGEST_PART = 0.5, 0.2  # |b| times a step that is not split, and times a part of one
_RANGES: dict[str, tuple[float, float]]
_RANGES = dict.fromkeys(graph.COMPARISONS, (0, 1)) | dict.fromkeys(("sin", "cos", "tanh", "erf"), (-1, 1))
_RANGES |= {"sech": (0, 1), "erfc": (0, 2), "atan": (-math.pi / 2, math.pi / 2)}

Jacobians = Callable[[Sequence[Node], float], np.ndarray]


def parts_of(dt: float, lags: Sequence[float], rates: Sequence[Node], jacobians: Jacobians) -> int:
    """`jacobians` gives those of some rates, in which lags up to a given length count as instantaneous."""
    short = sorted({lag for lag in lags if lag < dt})
    if not short:
        return 1
    return max(
        _parts(dt, short, [jacobians(each, lag) for lag in (0.0, *short)]) for each in at_extremes(rates)
    )


def at_extremes(rates: Sequence[Node]) -> list[tuple[Node, ...]]:
    """A term may be switched on later, so coefficients in t are tried at their extremes too."""
    timed = [each for each in graph.walk(rates) if each.op in _RANGES and "t" in each.ops]
    extremes = ({each: graph.const(_RANGES[each.op][side]) for each in timed} for side in (0, 1))
    return list(dict.fromkeys(tuple(graph.substitute(rates, changes)) for changes in ({}, *extremes)))


def _parts(dt: float, lags: Sequence[float], jacobians: Sequence[np.ndarray]) -> int:
    # A delayed field may also drive another, which acts back on it within the step.
    feedback = dt * jacobians[-1] * (1 - np.eye(jacobians[-1].shape[-1]))
    slopes = [
        max(spectral_bound(each).max() for each in (longer - shorter, feedback @ (longer - shorter)))
        for shorter, longer in pairwise(jacobians)
    ]
    is_strong = np.dot(lags, slopes) > _WEAK and dt * sum(slopes) > _LONGEST_WHOLE
    return math.ceil(dt * sum(slopes) / _LONGEST_PART) if is_strong else 1
