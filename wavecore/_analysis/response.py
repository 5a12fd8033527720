"""How expressions respond to a small disturbance exp(s x + g t) of a uniform state.

Each operator multiplies such a disturbance by a number, its symbol. So the response is a sum of constant
matrices, each times the symbols of one chain of nested operators.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import add, mul, sub
from typing import Any

import numpy as np

from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node
from wavecore._graph.operators import BoundOperator
from wavecore._model.functions import Table
from wavecore._model.system import System
from wavecore.kernels._base import SpaceKernel

Chain = tuple[BoundOperator, ...]  # nested operators, in sorted order, since they commute on a uniform state
Slopes = dict[Chain, np.ndarray]  # shape (2, fields): the slope, and the sum of its terms' absolute values

_ARITHMETIC: dict[str, Callable[..., Any]] = {"add": add, "sub": sub, "mul": mul}  # far quicker than a ufunc

ROUND_OFF = 1e-13
_TINY = 1e-25  # smaller values occur only when `respond` steps just off a corner


def order_of(chain: Chain) -> int:
    return sum(operator.traits.order for operator in chain)


@dataclass(frozen=True, eq=False)
class Response:
    system: System
    chains: tuple[Chain, ...]
    slopes: np.ndarray  # shape (chains, expressions, fields)
    sizes: np.ndarray  # the sum of the absolute values of each slope's terms
    symbol: Callable[[BoundOperator, Any, Any], Any] = BoundOperator.symbol  # a grid may give its own
    # 1 where a renewal's rate meets its own field. It has no derivative, so the matrix adds g there.
    instant: np.ndarray | None = None

    def matrix(self, s: Any, g: Any) -> np.ndarray:
        """The response, of shape (..., expressions, fields). Not finite where a kernel's mgf diverges."""
        with np.errstate(all="ignore"):
            symbols, count = self.symbols(s, g), len(self.chains)
            matrix = np.dot(symbols.reshape(-1, count), self.slopes.reshape(count, -1))
            matrix = matrix.reshape(symbols.shape[:-1] + self.slopes.shape[1:])
            return matrix if self.instant is None else matrix + np.multiply.outer(g, self.instant)

    def symbols(self, s: Any, g: Any) -> np.ndarray:
        s, g = np.asarray(s) + 0.0, np.asarray(g) + 0.0
        result = np.ones((*np.broadcast(s, g).shape, len(self.chains)), np.result_type(s, g))
        with np.errstate(all="ignore"):
            known = {operator: self.symbol(operator, s, g) for operator in self.operators}
            for index, chain in enumerate(self.chains):
                for operator in chain:
                    result[..., index] *= known[operator]
        return result

    def part(self, rows: Sequence[int], columns: Sequence[int]) -> Response:
        picked = (slice(None), np.array(rows, int)[:, None], np.array(columns, int))
        slopes, sizes = self.slopes[picked], self.sizes[picked]
        used = [k for k, some in enumerate(np.ravel(slopes.any(axis=(1, 2)))) if some or not self.chains[k]]
        chains = tuple(self.chains[k] for k in used)
        instant = None if self.instant is None else self.instant[list(rows)][:, list(columns)]
        instant = instant if instant is not None and instant.any() else None
        return Response(self.system, chains, slopes[used], sizes[used], self.symbol, instant)

    def with_columns(self, other: Response, columns: Sequence[int]) -> Response:
        """This response, but with that of `other` to the fields in `columns`."""
        chains = tuple(dict.fromkeys(self.chains + other.chains))
        table = np.zeros((2, len(chains), *self.slopes.shape[1:]))
        table[:, : len(self.chains)] = self.slopes, self.sizes
        theirs = np.zeros_like(table)
        theirs[:, [chains.index(chain) for chain in other.chains]] = other.slopes, other.sizes
        table[..., list(columns)] = theirs[..., list(columns)]
        return replace(self, chains=chains, slopes=table[0], sizes=table[1])

    @cached_property
    def operators(self) -> frozenset[BoundOperator]:
        return frozenset(operator for chain in self.chains for operator in chain)

    @cached_property
    def jump_kernels(self) -> list[SpaceKernel]:
        return [kernel for operator in self.operators if (kernel := operator.jumps)]

    @cached_property
    def lag(self) -> float:
        """The longest mean delay. It is 0 only if the matrix does not depend on g."""
        longest = max(sum(operator.lag for operator in chain) for chain in self.chains)
        return longest or (0.0 if self.instant is None else 1 / max(self.system.renewals.values()))

    @cached_property
    def local(self) -> np.ndarray:
        """Which chains act on a uniform disturbance."""
        return np.array([not order_of(chain) for chain in self.chains])

    @cached_property
    def rate(self) -> float:
        """A bound on the rates of a square response to uniform disturbances, whatever the fields' units."""
        return radius(self.sizes[self.local].sum(axis=0))


def radius(matrix: np.ndarray) -> float:
    if matrix.size == 1:  # most blocks have one field
        return size if (size := float(abs(matrix.flat[0]))) < np.inf else 0.0
    return float(abs(np.linalg.eigvals(np.where(np.isfinite(matrix), matrix, 0.0))).max())


@dataclass(frozen=True)
class Approach:
    """The side from which a corner is met: the fields move by a small multiple of `shape` exp(s x + g t)."""

    shape: np.ndarray
    s: float = 0.0
    g: float = 0.0


def respond(
    system: System, roots: Sequence[Node], state: np.ndarray, approach: Approach
) -> tuple[Response, bool]:
    """The response of `roots`, which hold neither x nor t, and whether it depends on the approach."""
    exact = _OneSided(system, state, approach)
    response = exact.run(roots)
    if not exact.cornered:
        return response, False
    # Where there is no derivative, take the limit of the slopes along the approach.
    near, nearer = (
        _OneSided(system, np.where(state == 0, step * approach.shape, state), approach).run(roots)
        for step in (1e-40, 1e-80)
    )
    before = np.zeros_like(nearer.slopes)
    for chain, slopes in zip(near.chains, near.slopes, strict=True):
        if chain in nearer.chains:
            before[nearer.chains.index(chain)] = slopes
    with np.errstate(all="ignore"):
        trend = abs(nearer.slopes / before)
        slopes = np.where(trend < 0.999, 0.0, np.where(trend > 1.001, np.inf * nearer.slopes, nearer.slopes))
    sizes = np.where(abs(trend - 1) > 1e-3, abs(slopes), nearer.sizes)
    return replace(nearer, slopes=slopes, sizes=sizes), True


class _OneSided:
    """Slopes at one state, as numbers. Unlike `tangent`, it knows from which side each corner is met."""

    def __init__(self, system: System, state: np.ndarray, approach: Approach) -> None:
        self.system, self.state, self.approach = system, state, approach
        self.cornered, self._nothing = False, np.zeros((2, len(state)))

    def run(self, roots: Sequence[Node]) -> Response:
        with np.errstate(all="ignore"):
            results = [slopes for _, slopes in graph.refold(roots, self._rule)]
            chains = tuple(dict.fromkeys([(), *(chain for slopes in results for chain in slopes)]))
            table = np.array([[slopes.get(chain, self._nothing) for slopes in results] for chain in chains])
            signed, sizes = table[:, :, 0], table[:, :, 1]
            noise = np.isfinite(sizes) & (abs(signed) < ROUND_OFF * sizes)
        return Response(self.system, chains, np.where(noise, 0.0, signed), sizes)

    def _rule(self, current: Node, args: list[tuple[Any, Slopes]]) -> tuple[Any, Slopes]:
        if current.op == "field":
            index = self.system.fields.index(current.value)
            unit = np.zeros((2, len(self.state)))
            unit[:, index] = 1.0
            return self.state[index], {(): unit}
        if not args:
            number = current.value if current.op == "const" else self.system.params[current.value]
            return np.float64(number), {}
        if current.op in operators.KINDS:
            return self._operator(current, *args[0])
        values = [value for value, _ in args]
        function = _ARITHMETIC.get(current.op) or self.system.function(current)
        value = np.float64(function(*values))
        if current.op in ("add", "sub") and abs(value) < ROUND_OFF * abs(values[0]):
            value = np.float64(0.0)
        if not (args[0][1] or any(slopes for _, slopes in args)):
            return value, {}
        if current.op in graph.COMPARISONS:
            return np.float64(function(self._excess(*args), 0.0)), {}
        if current.op == "floor":
            whole = np.round(values[0])
            return whole - (self._excess(args[0], (whole, {})) < 0), {}
        if current.op == "mod" and not args[1][1] and values[1]:
            # At a multiple, the remainder wraps if it is met from the side of 0 that it never takes.
            whole = np.round(values[0] / values[1]) * values[1]
            wraps = self._excess(args[0], (whole, {})) * values[1] < 0
            value = values[0] - whole + wraps * values[1]
        total: Slopes = {}
        for factor, (_, slopes) in zip(self._partials(current, args, value), args, strict=True):
            for chain, rows in slopes.items():
                if factor == 1:
                    scaled = rows
                elif 0 < factor < np.inf:
                    scaled = rows * factor
                elif factor == 0:
                    scaled = self._nothing
                else:
                    scaled = np.where(rows == 0, 0.0, rows * [[factor], [abs(factor)]])
                total[chain] = total[chain] + scaled if chain in total else scaled
        return value, total

    def _operator(self, current: Node, value: Any, slopes: Slopes) -> tuple[Any, Slopes]:
        operator = self.system.bind(current)
        if not operator.moves and not operator.lag:
            return value, slopes
        if slopes and 0 < abs(value) < _TINY:
            value = value * operator.symbol(self.approach.s, self.approach.g)
        elif derive.on_constant(current, graph.ONE) is graph.ZERO:
            value = np.float64(0.0)
        return value, {tuple(sorted((*chain, operator))): rows for chain, rows in slopes.items()}

    def _excess(self, left: tuple[Any, Slopes], right: tuple[Any, Slopes]) -> float:
        """A number with the sign of left - right. If they are equal, it compares how fast they rise."""
        if abs(left[0] - right[0]) >= ROUND_OFF * abs(left[0]) and left[0] != right[0]:
            return left[0] - right[0]
        self.cornered = True
        return self._rise(left[1]) - self._rise(right[1])

    def _rise(self, slopes: Slopes) -> float:
        s, g = self.approach.s, self.approach.g
        return sum(
            rows[0] @ self.approach.shape * np.prod([operator.symbol(s, g) for operator in chain])
            for chain, rows in slopes.items()
        )

    def _slope_from_left(self, call: Node, operand: tuple[Any, Slopes]) -> float | None:
        """A table's slope, if its operand falls from a corner. Its own slope there is that to the right."""
        table, (place, slopes) = self.system.functions.get(call.value), operand
        if not isinstance(table, Table) or place not in table.x or not self._rise(slopes) < 0:
            return None
        left, right = table._slope([np.nextafter(place, -np.inf), place])
        if abs(left - right) <= ROUND_OFF * np.ptp(table.values) / np.diff(table.x).min():
            return None
        self.cornered = True
        return float(left)

    def _partials(self, current: Node, args: list[tuple[Any, Slopes]], value: Any) -> Sequence[Any]:
        op, a, b = current.op, args[0][0], args[-1][0]
        match op:
            case "add" | "sub":
                return 1.0, 1.0 if op == "add" else -1.0
            case "mul":
                return b, a
            case "div":
                self.cornered |= b == 0
                return (1 / b, -value / b) if b else (0.0, 0.0)
            case "abs":
                return (1.0 if self._excess(args[0], (0.0, {})) >= 0 else -1.0,)
            case "min" | "max":
                first = (self._excess(*args) >= 0) == (op == "max")
                return float(first), float(not first)
            case "call" if (slope := self._slope_from_left(current, args[0])) is not None:
                return (slope,)
            case "where":
                self.cornered |= a == 0 and bool(args[0][1])
                return 0.0, float(a != 0), float(a == 0)
        self.cornered |= a == 0 and (op in ("sqrt", *graph.LOGS) or (op == "pow" and (b < 1 or b % 1 != 0)))
        known = dict(zip(placeholders(len(args)), (value for value, _ in args), strict=True))
        return [float(slope) for slope in self.system.evaluate(partials(current), known)]


def placeholders(count: int) -> list[Node]:
    return [graph.field(f"operand {index}") for index in range(count)]


def partials(current: Node) -> list[Node]:
    """The derivatives of one pointwise operation by each operand, in terms of `placeholders`."""
    operands = placeholders(len(current.args))
    return [derive.derivative([graph.rebuild(current, operands)], operand)[0] for operand in operands]
