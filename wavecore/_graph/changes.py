"""How much an operation changes when its operands do, in forms that keep every digit of a small change.

Each is an identity for f(a + d) - f(a), such as tanh(d/2) (exp(a + d) + exp(a)) for exp, and is 0 when d is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wavecore._graph import derive
from wavecore._graph.derive import minus, negative, over, plus, times
from wavecore._graph.graph import ONE, ZERO, Node, const, node

ROUNDING = 1e-14  # of the terms of a sum: a smaller total is what rounding left of 0
_SECANT = 1e-7  # of a table's argument: over this span, rounding and curvature spoil a slope about equally
_SHORT = (
    1e-3  # of a function's own scale: over this, Simpson's rule and a plain difference both keep 13 digits
)


class Split(NamedTuple):
    """A value, which is `base + change` but for rounding."""

    value: Node
    base: Node
    change: Node


def if_below(small: Node, large: Node, yes: Node, no: Node) -> Node:
    """Chooses by size. It has no comparison, which the step and the grid would take for a jump."""
    return node("where", node("max", large - node("abs", small), ZERO), yes, no)


def change_of(value: Node, base: Node, args: Sequence[Split]) -> Node | None:
    """`value - base`, where both are one operation on these operands. None if it has no such form."""
    (a, a0, da), (b, b0, db) = args[0], args[-1]
    match value.op:
        case "add" | "sub" | "neg":
            return derive.simplified(value, [arg.change for arg in args])
        case "mul":
            return plus(times(da, b), times(a0, db))
        case "div":
            return over(minus(da, times(base, db)), b)
        case "exp":
            return node("tanh", 0.5 * da) * (value + base)
        case "log":
            return _log1p(over(da, a0))
        case "sqrt":
            return da / (value + base)
        case "pow":
            by_base = ZERO if da is ZERO else b * _log1p(over(da, a0))
            return node("tanh", 0.5 * plus(by_base, times(db, node("log", a0)))) * (value + base)
        case "tanh":
            return node("tanh", da) * (1 - value * base)
        case "sin":
            return 2 * node("cos", a0 + 0.5 * da) * node("sin", 0.5 * da)
        case "cos":
            return -2 * node("sin", a0 + 0.5 * da) * node("sin", 0.5 * da)
        case "sinh" | "cosh":
            return 2 * derive.SLOPES[value.op](a0 + 0.5 * da) * node("sinh", 0.5 * da)
        case "tan":
            return node("sin", da) / (node("cos", a) * node("cos", a0))
        case "atan":
            return node("atan2", da, 1 + a * a0)
        case "atan2":
            turn = node("atan2", minus(times(da, b0), times(db, a0)), a * a0 + b * b0)
            return if_below(value - base, ONE, turn, value - base)
        case "log10" | "log2":
            return node("log1p", over(da, a0)) * node(value.op, const(math.e))
        case "log1p":
            return node("log1p", da / (1 + a0))
        case "expm1" | "sech" | "erf" | "erfc" | "asin" | "acos":
            # Simpson's rule for the integral of the slope.
            rate = derive.SLOPES[value.op]
            mean = (rate(a0) + 4 * rate(a0 + 0.5 * da) + rate(a)) / 6
            scale = 1 - node("abs", a0) if value.op in ("asin", "acos") else ONE
            return if_below(da, _SHORT * scale, mean * da, value - base)
        case "abs":
            return _of_extreme("max", 2 * a0, da, negative(da))
        case "min" | "max":
            return _of_extreme(value.op, a0 - b0, da, db)
        case "where" if da is ZERO:
            return node("where", a, args[1].change, db)
        case "call" if len(args) == 1:
            span = _SECANT * node("where", a0, node("abs", a0), ONE)
            slope = (node("call", a0 + span, value=value.value) - base) / span
            return if_below(da, span, slope * da, value - base)
    return None


def _of_extreme(op: str, lead: Node, first: Node, second: Node) -> Node:
    """`lead` is the first operand's base less the second's."""
    other = "min" if op == "max" else "max"
    return node(op, plus(node(other, lead, ZERO), first), plus(node(other, -lead, ZERO), second))


def _log1p(z: Node) -> Node:
    """log(1 + z). One Newton step restores the digits that the sum loses, and fades where z is large."""
    rough = node("log", 1 + z)
    return rough - (node("tanh", 0.5 * rough) * (2 + z) - z) / (1 + z * z)
