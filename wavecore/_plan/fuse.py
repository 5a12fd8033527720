"""Rewrites arithmetic into the core's fused instructions: sums of scaled rows, products and quotients.

A fused node's value is (the number of terms, its scalars), as csrc/program/opcodes.hpp lays out.
A quotient is not turned into a product with a reciprocal, since the core defines 0/0 as 0.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node, node
from wavecore._native import core
from wavecore._space.transport import CONSTANT_OPS

_SCALAR_OPS = CONSTANT_OPS | {"t", "step", "previous step"}
_LARGEST_POWER = 64  # whole powers up to this are multiplied out, which is faster than pow


class _Sum(NamedTuple):
    constant: Node
    terms: dict[Node, Node]  # row -> its scalar factor


class _Product(NamedTuple):
    scale: Node
    factors: list[_Sum]


_Value = _Sum | _Product


def is_scalar(expression: Node) -> bool:
    return expression.ops <= _SCALAR_OPS


def fuse(roots: Sequence[Node]) -> list[Node]:
    uses = Counter(arg for current in graph.walk(roots, is_scalar) for arg in current.args)
    wanted = set(roots)

    def rule(current: Node, args: list[_Value]) -> _Value:
        if current.op in ("add", "sub") and args:
            # A long sum grows in place, since a copy for each term would cost their number squared.
            left, right = map(_as_sum, args)
            if uses[current.args[0]] > 1 or current.args[0] in wanted:
                left = _Sum(left.constant, dict(left.terms))
            value: _Value = _add_to(left, right, derive.plus if current.op == "add" else derive.minus)
        else:
            value = _translate(current, args)
        if uses[current] > 1:
            value = _as_sum(value)
            return _term(_row(value)) if len(value.terms) > 1 else value
        return value

    return [_row(value) for value in graph.fold(roots, rule, is_scalar)]


def _translate(current: Node, args: list[_Value]) -> _Value:
    op = current.op
    if is_scalar(current):
        return _Sum(current, {})
    if op == "neg":
        return _multiply(_Sum(graph.const(-1), {}), args[0])
    if op == "mul":
        return _multiply(*args)
    if op == "onto":
        constant, terms = _as_sum(args[0])
        return _term(_summed(constant, [*terms.items(), (_row(args[1]), ONE)]))
    if op == "div" and current.args[1].op == "const" and abs(math.frexp(current.args[1].value)[0]) == 0.5:
        # The reciprocal of a power of two is exact.
        return _multiply(_Sum(graph.const(1 / current.args[1].value), {}), args[0])
    if op == "div":
        return _divide(args[0], _as_sum(args[1]))
    if op == "pow" and current.args[1].op == "const":
        exponent = current.args[1].value
        if exponent == 0.5:
            return _term(node("sqrt", _row(args[0])))
        if exponent % 1 == 0 and abs(exponent) <= _LARGEST_POWER:
            power = _power(_term(_row(args[0])), int(abs(exponent)))
            return power if exponent >= 0 else _divide(_Sum(ONE, {}), _as_sum(power))
    return _term(node("sub" if op == "difference" else op, *map(_row, args), value=current.value))


def _term(row: Node) -> _Sum:
    return _Sum(ZERO, {row: ONE})


def _add_to(a: _Sum, b: _Sum, combine: Callable[[Node, Node], Node]) -> _Sum:
    terms = a.terms
    for row, factor in b.terms.items():
        terms[row] = combine(terms.get(row, ZERO), factor)
    return _Sum(combine(a.constant, b.constant), terms)


def _as_product(value: _Value) -> _Product:
    if isinstance(value, _Product):
        return value
    if not value.terms:
        return _Product(value.constant, [])
    if value.constant is ZERO and len(value.terms) == 1:
        ((row, factor),) = value.terms.items()
        return _Product(factor, [_term(row)])
    return _Product(ONE, [value])


def _multiply(*values: _Value) -> _Product:
    a, b = map(_as_product, values)
    return _Product(derive.times(a.scale, b.scale), a.factors + b.factors)


def _power(base: _Sum, exponent: int) -> _Value:
    if exponent <= 3:
        return _Product(ONE, [base] * exponent)
    half = _term(_row(_power(base, exponent // 2)))
    return _Product(ONE, [half, half] + [base] * (exponent % 2))


def _shorten(factors: list[_Sum], most: int) -> list[_Sum]:
    """Multiplies factors out until at most `most` are left. The longest sum is computed in the product."""
    while len(factors) > most:
        *others, inner = sorted(factors, key=lambda each: len(each.terms) + (each.constant is not ZERO))
        taken = [_row(each) for each in others[: core.MOST_FACTORS]]
        factors = [*others[core.MOST_FACTORS :], _term(_fused("times", inner, ONE, taken))]
    return factors


def _divide(top: _Value, bottom: _Sum) -> _Sum:
    scale, factors = _as_product(top)
    return _term(_fused("over", bottom, scale, [_row(each) for each in _shorten(factors, core.MOST_FACTORS)]))


def _fused(op: str, inner: _Sum, scale: Node, factors: list[Node]) -> Node:
    if len(inner.terms) > core.MOST_INNER_TERMS:
        inner = _term(_row(inner))
    scalars = (inner.constant, *inner.terms.values(), scale)
    return node(op, *inner.terms, *factors, value=(len(inner.terms), scalars))


def _as_sum(value: _Value) -> _Sum:
    if isinstance(value, _Sum):
        return value
    if not value.factors:
        return _Sum(value.scale, {})
    (only,) = _shorten(value.factors, 1)
    terms = {row: derive.times(value.scale, factor) for row, factor in only.terms.items()}
    return _Sum(derive.times(value.scale, only.constant), terms)


def _row(value: _Value) -> Node:
    constant, factors = _as_sum(value)
    terms = list(factors.items())
    if constant is ZERO and len(terms) == 1 and terms[0][1] is ONE:
        return terms[0][0]
    return _summed(constant, terms)


def _summed(constant: Node, terms: list[tuple[Node, Node]]) -> Node:
    taken, done = terms[: core.MOST_TERMS], core.MOST_TERMS
    while True:
        scalars = (constant, *(factor for _, factor in taken))
        total = node("sum", *(row for row, _ in taken), value=(len(taken), scalars))
        more = terms[done : done + core.MOST_TERMS - 1]
        if not more:
            return total
        constant, taken, done = ZERO, [(total, ONE), *more], done + len(more)
