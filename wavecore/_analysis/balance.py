"""Uniform states as balances of gains and losses: Newton's method on them, and the totals that they conserve.

log(gain/loss), as a function of the fields' logarithms, has no units and is nearly piecewise linear.
So Newton's method finds its roots from many decades away.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from wavecore._analysis import sparsity
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node
from wavecore._model.system import System

_NEVER_NEGATIVE = graph.COMPARISONS | {"exp", "sqrt", "cosh", "sech", "erfc", "acos"}
_NEVER_ZERO = frozenset({"exp", "sech", "erfc"})
_NONE = np.float64(0.0)
_LEAST = 1e-150  # nothing beside any other term, and yet the product of two such does not underflow
_STEP = 1e-5  # of the central differences, in the logarithm
_FLAT = 1e-9  # slopes below this are lost in those differences' noise
_MANY_STATES = 2000  # from about here, NumPy's arithmetic costs more than its calls
_FEW = 8  # fields, beyond which it pays to move several in one difference
_MOST_DENSE = 48  # fields, beyond which sparse factors are quicker than singular values


def gains_and_losses(
    system: System, roots: Sequence[Node], states: np.ndarray, least: float = 0.0
) -> np.ndarray:
    """The gains and the losses of `roots`: two non-negative arrays whose difference is their value.

    `roots` must hold no operator. The last axis of `states` runs over the fields. An exponential of fields
    that are all present counts as `least` or more.
    """

    def rule(current: Node, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        if least and current.op in _NEVER_ZERO and "field" in current.ops:
            own = [system.fields.index(each.value) for each in graph.walk([current]) if each.op == "field"]
            return _split(
                np.maximum(_combine(system, current, args)[0], least * states[..., own].all(axis=-1))
            )
        if current.op == "field":
            return _split(states[..., system.fields.index(current.value)])
        if not args:
            number = current.value if current.op == "const" else system.params[current.value]
            return (np.float64(number), _NONE) if number > 0 else (_NONE, np.float64(0.0 - number))
        return _combine(system, current, args)

    result = np.empty((2, *states.shape[:-1], len(roots)))
    with np.errstate(all="ignore"):
        for index, (gain, loss) in enumerate(graph.refold(roots, rule)):
            result[0, ..., index], result[1, ..., index] = gain, loss
    return result


def _split(value: Any, padding: Any = 0.0) -> tuple[Any, Any]:
    return np.maximum(value, 0.0) + padding, np.maximum(-value, 0.0) + padding


def _pick(first: Any, one: tuple[Any, Any], other: tuple[Any, Any]) -> tuple[Any, Any]:
    return np.where(first, one[0], other[0]), np.where(first, one[1], other[1])


def _combine(system: System, current: Node, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """The gain and loss of one operation, from those of its operands: p - n first, and q - m last."""
    op, (p, n), (q, m) = current.op, args[0], args[-1]
    if "field" in current.ops:
        match op:
            case "add":
                return p + q, n + m
            case "sub":
                return p + m, n + q
            case "neg":
                return n, p
            case "mul":
                return p * q + n * m, p * m + n * q
            case "div":
                gain, loss = (graph.POINTWISE["div"](part, abs(q - m)) for part in (p, n))
                return _pick(q >= m, (gain, loss), (loss, gain))
            case "abs":
                return _pick(p >= n, (p, n), (n, p))
            case "min" | "max":
                return _pick((p - n >= q - m) == (op == "max"), *args)
            case "where":
                return _pick(p != n, *args[1:])
    function = system.function(current)
    values = [gain - loss for gain, loss in args]
    value = function(*values)
    if "field" not in current.ops or op in _NEVER_NEGATIVE:
        return _split(value)
    # Other functions hide what cancels in them, so add their change over a small step to both gain and loss.
    moved = function(values[0] + 0.1 * (n if op == "pow" else p + n), *values[1:])
    return _split(value, np.where(np.isfinite(value), abs(moved - value), 0.0))


def unbalanced(system: System, state: np.ndarray, tolerance: float = 1e-6) -> list[str]:
    """The fields that would change from this uniform state."""
    gains, losses = gains_and_losses(system, derive.uniform(system.changes), state)
    with np.errstate(all="ignore"):
        off = ~(abs(gains - losses) <= tolerance * (gains + losses))
    return [name for name, moves in zip(system.fields, off, strict=True) if moves]


@dataclass(frozen=True)
class Outcome:
    """Where each start ended."""

    states: np.ndarray
    solved: np.ndarray
    degenerate: np.ndarray  # the Jacobian is singular, as on a continuum of roots
    stalled: np.ndarray  # nearly balanced, on the way to a root at zero or infinity


def _ratios(system: System, roots: Sequence[Node], states: np.ndarray) -> np.ndarray:
    # A rate that underflows far out must not pass for one that is 0.
    gains, losses = gains_and_losses(system, roots, states, _LEAST)
    with np.errstate(all="ignore"):
        return np.where((gains == losses) & np.isfinite(gains), 0.0, np.log(gains / losses))


def solve(system: System, roots: Sequence[Node], starts: np.ndarray, iterations: int = 50) -> Outcome:
    """Newton's method from each row of `starts`. Fields that start at zero stay there."""
    states = np.array(starts, float)
    count, size = states.shape
    pattern = sparsity.reads(roots, system.fields) if size > _FEW else None
    groups = np.arange(size) if pattern is None else sparsity.groups(pattern)
    moved = groups == np.arange(groups.max() + 1)[:, None]
    shifts = np.exp(_STEP * np.concatenate([np.zeros((1, size)), moved, -1.0 * moved]))
    residuals, degenerate = np.full(count, np.inf), np.zeros(count, bool)
    active = np.arange(count)
    if count * len(shifts) > _MANY_STATES:  # most starts may be hopeless, which shows without their slopes
        active = np.flatnonzero(np.isfinite(_ratios(system, roots, states)).all(axis=1))
    for iteration in range(iterations if len(active) else 0):
        ratios = _ratios(system, roots, states[active, None] * shifts)
        usable = np.isfinite(ratios).all(axis=(1, 2))
        residuals[active[~usable]] = np.inf
        active, ratios = active[usable], ratios[usable]
        if not len(active):
            break
        slopes = (ratios[:, 1 : len(moved) + 1] - ratios[:, len(moved) + 1 :]) / (2 * _STEP)
        present = states[active] != 0
        if pattern is None or size <= _MOST_DENSE:
            slopes = slopes if pattern is None else np.where(pattern.T, slopes[:, groups], 0.0)
            left, values, right = np.linalg.svd(slopes, full_matrices=False)
            along = np.einsum("akr,ar->ak", right, ratios[:, 0]) / np.where(values > _FLAT, values, np.inf)
            steps = np.einsum("afk,ak->af", left, along)
            degenerate[active] = (values > _FLAT).sum(axis=1) < present.sum(axis=1)
        else:
            rows, columns = np.nonzero(pattern)
            entries = slopes[:, groups[columns], rows]
            steps, degenerate[active] = sparsity.least_squares(pattern, entries, ratios[:, 0], present, _FLAT)
        longest = abs(steps).max(axis=1, keepdims=True)
        before, residuals[active] = residuals[active], abs(ratios[:, 0]).max(axis=1)
        # Newton's method can cycle between two flat regions. A shrinking limit on the step stops that.
        states[active] *= np.exp(-steps / np.maximum(1.0, longest / (12 * 0.93**iteration)))
        finished = ((longest[:, 0] < 1e-12) | (residuals[active] < 1e-14)) & (residuals[active] >= before / 2)
        active = active[~finished & (abs(states[active]) < 1e60).all(axis=1)]
    solved = residuals < np.where(degenerate, 1e-14, 1e-12)
    return Outcome(states, solved, degenerate, (residuals > 1e-13) & (residuals < 1e-7) & degenerate)


def conserved(system: System, state: np.ndarray) -> list[Node]:
    """Expressions that vanish on the steady states whose totals are those of `state`.

    A total is a sum that never changes in a well-mixed population, such as S + I + R without births.
    """
    laws = conservation_laws(system)
    if not len(laws):
        return []
    fields = [graph.field(name) for name in system.fields]
    amounts = [derive.plus(*pair) for pair in zip(fields, _in_transit(system), strict=True)]
    results = []
    for weights in laws:
        total = reduce(derive.plus, map(derive.times, map(graph.const, weights), amounts))
        results.append(total - float(system.evaluate([total], dict(zip(fields, state, strict=True)))[0]))
    return results


def conservation_laws(system: System) -> np.ndarray:
    """The conservation laws: rows of weights for which the weighted sum of the rates is always zero.

    They are found from the rates at random states. Each law holds as few fields as possible.
    """
    size = len(system.fields)
    random = np.random.default_rng(0)
    centres = np.linspace(-20, 25, 20 + 4 * size)[:, None]
    samples = np.exp(centres + 3 * random.normal(size=(len(centres), size)))
    gains, losses = gains_and_losses(system, derive.uniform(system.changes), samples)
    usable = np.isfinite(gains + losses).all(axis=1) & (gains + losses).any(axis=1)
    if not usable.any():  # in f - delay(f, tau) nothing is left of the rate, but what is in transit counts
        in_transit = any(each.lag for each in system.operators) and not (gains + losses).any()
        return np.eye(size)[: size if in_transit else 0]
    rates, sizes = (gains - losses)[usable], (gains + losses)[usable]
    units = np.ones(size)
    for _ in range(3):
        rows = (sizes / units).max(axis=1, keepdims=True)
        units = (sizes / rows).max(axis=0)
        units[units == 0] = 1.0
    scaled = rates / rows / units
    laws = []
    free: list[int] = []
    # One factorisation shows which columns are far from all those before them, and so need no fit.
    distances = abs(np.diagonal(np.linalg.qr(scaled, mode="r")))
    for column in range(size):
        if column < len(distances) and distances[column] > 1e-6:
            free.append(column)
            continue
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
    if all(each.ops.isdisjoint(operators.DELAYS) for each in system.changes):
        return [graph.ZERO] * len(system.fields)
    stretch = graph.param("share of the lag")

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op in operators.DELAYS:
            return args[0] * (1 + stretch * system.bind(current).lag)
        return graph.rebuild(current, args)

    rates = derive.with_joined_delays(system.changes)
    slopes = derive.derivative(derive.uniform(graph.fold(rates, rule)), stretch)
    return derive.uniform(graph.substitute(slopes, {stretch: graph.ZERO}))
