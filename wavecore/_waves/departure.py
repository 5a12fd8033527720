"""Evaluation that keeps departures from rest, however small.

A front is steered by departures of 1e-100, which `1 - exp(-I)`, or `1 - u` near a rest state of 1, would
round to nothing. So each expression carries its departure beside its value, and a sum takes whichever of
the two loses fewer digits.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from wavecore._graph.graph import POINTWISE
from wavecore._waves.stencils import Stencil

_ROUNDING = 1e-13  # a rest state is an equilibrium only this nearly
_PROBE = 1e-5  # a parabola through departures of this size gives smaller ones to ten digits


class Split(NamedTuple):
    """value = rest + departure, each to its own relative accuracy."""

    rest: Any
    departure: Any
    value: Any


def fixed(value: Any) -> Split:
    return Split(value, 0.0, value)


def _zero(number: Any) -> bool:
    return not (number.any() if isinstance(number, np.ndarray) else number)


def pointwise(op: str, function: Callable[..., Any], args: Sequence[Split]) -> Split:
    rest, value = function(*(arg.rest for arg in args)), function(*(arg.value for arg in args))
    if op == "neg":
        return Split(rest, -args[0].departure, value)
    if op in ("add", "sub"):
        a, b = args
        rest = np.where(np.abs(rest) <= _ROUNDING * np.abs(a.rest), 0.0, rest)
        departure = function(a.departure, b.departure)
        near = np.abs(a.departure) + np.abs(b.departure) < np.abs(a.value) + np.abs(b.value)
        return _choose(near, rest, departure, value)
    if op in ("mul", "div"):
        if _zero(rest):
            return Split(0.0, value, value)
        a, b = args
        if op == "mul":
            departure = a.departure * b.value + a.rest * b.departure
        else:
            departure = POINTWISE["div"](a.departure - rest * b.departure, b.value)
        return _choose(np.abs(departure) < np.abs(value), rest, departure, value)
    return _by_parabola(function, args, rest, value)


def _choose(near: Any, rest: Any, departure: Any, value: Any) -> Split:
    return Split(rest, np.where(near, departure, value - rest), np.where(near, rest + departure, value))


def _by_parabola(function: Callable[..., Any], args: Sequence[Split], rest: Any, value: Any) -> Split:
    moving = [arg for arg in args if not _zero(arg.departure)]
    if not moving or (_zero(rest) and all(_zero(arg.rest) for arg in moving)):
        return Split(rest, value - rest, value)
    nudged = function(*(arg.rest * (1 + _ROUNDING) for arg in args))
    rest = np.where(np.abs(rest) < np.abs(nudged - rest) / 2, 0.0, rest)  # as sin(pi) is
    sizes = [np.abs(arg.departure / np.where(arg.rest == 0, 1.0, arg.rest)) for arg in moving]
    share = np.maximum(reduce(np.maximum, sizes) / _PROBE, 1e-300)
    one, two = (function(*(arg.rest + k * arg.departure / share for arg in args)) - rest for k in (1, 2))
    departure = share * (2 * one - two / 2 + share * (two / 2 - one))
    # A kink between rest and the probes spoils the parabola, which then disagrees with the plain value.
    rounding = _ROUNDING * np.where(rest == 0, sum(np.abs(arg.rest) for arg in moving), np.abs(rest))
    return _choose((share < 1) & (np.abs(departure - (value - rest)) <= rounding), rest, departure, value)


def linear(stencil: Stencil, keeps_constants: bool, arg: Split, count: int) -> Split:
    """A stencil applied to `arg`. It either keeps constants or sends them to zero."""
    value = stencil(np.broadcast_to(arg.value, count))
    if _zero(arg.rest):
        return Split(0.0, value, value)
    rest = stencil(arg.rest) if np.ndim(arg.rest) else arg.rest * keeps_constants
    near = np.abs(arg.departure) < np.abs(arg.value)
    return _choose(near, rest, stencil(np.broadcast_to(arg.departure, count)), value)
