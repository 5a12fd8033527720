"""Interval arithmetic: bounds on a formula over whole boxes, so that no detail can hide between samples."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._model.functions import Table
from wavecore._model.system import System

Range: TypeAlias = tuple[Any, Any]  # the lowest and the highest value in each box

_SAMPLES = 5  # along each operand of a function that has no rule


def enclose(system: System, roots: Sequence[Node], ranges: Mapping[Node, Range], t: float) -> list[Range]:
    """`ranges` gives x and y. The result may be too wide, but if `is_sure`, never too narrow."""

    def rule(current: Node, args: list[Range]) -> Range:
        if current in ranges:
            return ranges[current]
        if not args:
            return (np.float64(system.evaluate([current], {graph.T: t})[0]),) * 2
        if current.op == "mul" and current.args[0] is current.args[1]:
            return _power(args[0], (2.0, 2.0))
        if current.op in _RULES:
            return _RULES[current.op](*args)
        function = system.function(current)
        return _of_table(function, *args) if isinstance(function, Table) else _sampled(function, args)

    with np.errstate(all="ignore"):
        return graph.fold(roots, rule, lambda each: "x" not in each.ops)


def is_sure(system: System, roots: Sequence[Node]) -> bool:
    varying = [each for each in graph.walk(roots) if each.args and "x" in each.ops]
    return all(each.op in _RULES or isinstance(system.function(each), Table) for each in varying)


def _hull(values: Sequence[Any]) -> Range:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _rising(function: Callable[..., Any], least: float = -math.inf) -> Callable[[Range], Range]:
    return lambda a: (function(np.maximum(a[0], least)), function(a[1]))


def _size(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def _product(a: Range, b: Range) -> Range:
    return _hull([left * right for left in a for right in b])


def _inverse(a: Range) -> Range:
    below, above = (a[0] < 0) & (a[1] >= 0), (a[0] <= 0) & (a[1] > 0)
    return np.where(below, -np.inf, 1 / a[1]), np.where(above, np.inf, 1 / a[0])


def _power(a: Range, b: Range) -> Range:
    if np.ndim(b[0]) or b[0] != b[1] or b[0] % 1:
        return _hull([np.maximum(base, 0.0) ** exponent for base in a for exponent in b])
    low, high = (base ** abs(b[0]) for base in (a if b[0] % 2 else _size(a)))
    return _inverse((low, high)) if b[0] < 0 else (low, high)


def _cosine(a: Range) -> Range:
    def holds(angle: float) -> Any:
        return np.floor((a[1] - angle) / math.tau) >= (a[0] - angle) / math.tau

    low, high = _hull([np.cos(a[0]), np.cos(a[1])])
    return np.where(holds(math.pi), -1.0, low), np.where(holds(0.0), 1.0, high)


def _falling(function: Callable[..., Any]) -> Callable[[Range], Range]:
    return lambda a: (function(a[1]), function(a[0]))


def _within_one(a: Range) -> Range:
    return np.clip(a[0], -1, 1), np.clip(a[1], -1, 1)


def _tangent(a: Range) -> Range:
    has_pole = np.floor(a[0] / math.pi + 0.5) != np.floor(a[1] / math.pi + 0.5)
    return np.where(has_pole, -np.inf, np.tan(a[0])), np.where(has_pole, np.inf, np.tan(a[1]))


def _angle(y: Range, x: Range) -> Range:
    """A box that keeps off the negative x axis has its extreme angles at corners."""
    is_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    low, high = _hull([np.arctan2(up, across) for up in y for across in x])
    return np.where(is_cut & (y[0] < 0), -math.pi, low), np.where(is_cut & (x[0] < 0), math.pi, high)


def _remainder(a: Range, b: Range) -> Range:
    fewest, most = map(np.floor, _product(a, _inverse(b)))
    low, high = _product(b, (fewest, fewest))
    return (
        np.where(fewest == most, a[0] - high, np.minimum(b[0], 0.0)),
        np.where(fewest == most, a[1] - low, np.maximum(b[1], 0.0)),
    )


def _equal(a: Range, b: Range) -> Range:
    return 1.0 * ((a[0] == b[1]) & (a[1] == b[0])), 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))


def _where(condition: Range, yes: Range, no: Range) -> Range:
    never, perhaps_not = _equal(condition, (0.0, 0.0))
    low, high = (
        np.where(never, no[k], np.where(perhaps_not, pick(yes[k], no[k]), yes[k]))
        for k, pick in enumerate((np.fmin, np.fmax))
    )
    return low, high


def _of_table(table: Table, a: Range) -> Range:
    """Between its points a table stays between their values."""
    low, high = (np.array(each, ndmin=1) for each in _hull([table(end) for end in np.broadcast_arrays(*a)]))
    first, last = (np.atleast_1d(np.searchsorted(table.x, end)) for end in np.broadcast_arrays(*a))
    least, most, run = table.values, table.values, 1  # of each run of points
    while (covered := last - first >= run).any():
        for start in (first[covered], last[covered] - run):
            low[covered] = np.minimum(low[covered], least[start])
            high[covered] = np.maximum(high[covered], most[start])
        least, most = np.minimum(least[run:], least[:-run]), np.maximum(most[run:], most[:-run])
        run *= 2
    return low, high


def _sampled(function: Callable[..., Any], args: list[Range]) -> Range:
    choices = [[low] if low is high else np.linspace(low, high, _SAMPLES) for low, high in args]
    return _hull([function(*operands) for operands in itertools.product(*choices)])


_RULES: Mapping[str, Callable[..., Range]] = {
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "sub": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "neg": lambda a: (-a[1], -a[0]),
    "mul": _product,
    "div": lambda a, b: _product(a, _inverse(b)),
    "pow": _power,
    "lt": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "le": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    "gt": lambda a, b: _RULES["lt"](b, a),
    "ge": lambda a, b: _RULES["le"](b, a),
    "eq": _equal,
    "ne": lambda a, b: _RULES["sub"]((1.0, 1.0), _equal(a, b)),
    "exp": _rising(np.exp),
    "tanh": _rising(np.tanh),
    "floor": _rising(np.floor),
    "log": _rising(np.log, 0.0),
    "sqrt": _rising(np.sqrt, 0.0),
    **{op: _rising(graph.POINTWISE[op]) for op in ("sinh", "atan", "erf", "expm1")},
    "log10": _rising(np.log10, 0.0),
    "log2": _rising(np.log2, 0.0),
    "log1p": _rising(np.log1p, -1.0),
    "erfc": _falling(graph.POINTWISE["erfc"]),
    "cosh": lambda a: _rising(np.cosh)(_size(a)),
    "sech": lambda a: _falling(graph.POINTWISE["sech"])(_size(a)),
    "asin": lambda a: _rising(np.arcsin)(_within_one(a)),
    "acos": lambda a: _falling(np.arccos)(_within_one(a)),
    "tan": _tangent,
    "atan2": _angle,
    "cos": _cosine,
    "sin": lambda a: _cosine((a[0] - math.pi / 2, a[1] - math.pi / 2)),
    "abs": _size,
    "min": lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    "max": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "mod": _remainder,
    "where": _where,
}
