"""Derivatives of the graph, and its form on a uniform state."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from wavecore._errors import ModelError
from wavecore._graph import graph, operators
from wavecore._graph.graph import ONE, ZERO, Node, const, node


def negative(a: Node) -> Node:
    if a.op == "const":
        return const(-a.value)
    return a.args[0] if a.op == "neg" else -a


def plus(a: Node, b: Node) -> Node:
    return b if a is ZERO else a if b is ZERO else a + b


def minus(a: Node, b: Node) -> Node:
    return ZERO if a is b else a if b is ZERO else negative(b) if a is ZERO else a - b


def times(a: Node, b: Node) -> Node:
    return ZERO if ZERO in (a, b) else b if a is ONE else a if b is ONE else a * b


def over(a: Node, b: Node) -> Node:
    return a if a is ZERO or b is ONE else a / b


def _power(a: Node, b: Node) -> Node:
    return ONE if b is ZERO else a if b is ONE else node("pow", a, b)


def _choose(condition: Node, yes: Node, no: Node) -> Node:
    if condition.op == "const":
        return yes if condition.value else no
    return yes if yes is no else node("where", condition, yes, no)


_SIMPLER = {"neg": negative, "add": plus, "sub": minus, "mul": times, "div": over, "pow": _power}


def simplified(original: Node, args: Sequence[Node]) -> Node:
    """The node with new operands, without the zeros and ones that change nothing."""
    graph.check_pointwise(original)
    if original.op == "where":
        return _choose(*args)
    if original.op in graph.POINTWISE and args[0].op == "const" and all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            number = float(graph.POINTWISE[original.op](*(arg.value for arg in args)))
        if number - number == 0:
            return const(number)
    if original.op in _SIMPLER:
        return _SIMPLER[original.op](*args)  # type: ignore[operator]
    return graph.rebuild(original, args)


def on_constant(operator: Node, operand: Node) -> Node:
    """The value of an operator whose operand is the same at all places and times."""
    traits = operators.OPERATORS[operator.op]
    if operator.op == operators.INTEGRAL:
        if len(operator.args) == 1 and operand is not ZERO:
            raise ModelError(
                "A uniform state has no value for integral(...), which depends on the size of the domain. "
                "Use simulate(model, grid)."
            )
        return times(operator.args[-1], operand)
    if not traits.order and not traits.keeps_constants:
        raise graph.unknown(operator)
    return ZERO if traits.order else operand


def uniform(roots: Sequence[Node]) -> list[Node]:
    """The same expressions on a state that is constant in space and time."""
    return list(_uniform(tuple(roots)))


@lru_cache(maxsize=16)  # most analyses start from the same rates
def _uniform(roots: tuple[Node, ...]) -> list[Node]:
    def rule(current: Node, args: list[Node]) -> Node:
        return on_constant(current, args[0]) if current.op in operators.KINDS else simplified(current, args)

    return graph.fold(roots, rule)


def with_joined_delays(roots: Sequence[Node]) -> list[Node]:
    """Writes delay(S, tau)*delay(I, tau) as delay(S*I, tau), so that each delay is that of a whole flow."""

    def is_fixed_delay(current: Node) -> bool:
        return current.op in operators.DELAYS and operators.OPERATORS[current.op].takes_number

    def rule(current: Node, args: list[Node]) -> Node:
        varying = [arg for arg in args if "field" in arg.ops]
        alike = all(is_fixed_delay(arg) and arg.args[1] is varying[0].args[1] for arg in varying)
        if not varying or not alike or current.op in operators.DELAYS:
            return graph.rebuild(current, args)
        lag = varying[0].args[1]
        inner = [
            arg.args[0] if arg in varying else graph.substitute([arg], {graph.T: graph.T + lag})[0]
            for arg in args
        ]
        return graph.rebuild(varying[0], [graph.rebuild(current, inner), lag])

    return graph.fold(roots, rule)


def derivative(roots: Sequence[Node], wrt: Node) -> list[Node]:
    """Pointwise partial derivatives, with operators as independent leaves.

    At a corner this is the slope as `wrt` rises, since densities leave zero upwards.
    """
    slopes: dict[Node, Node] = {}
    above: dict[Node, Node] = {}  # each value after `wrt` has risen a little, which breaks ties
    steep: set[Node] = set()  # finite values whose slope may be infinite, as sqrt(u) at 0
    reached = {wrt}  # all that holds `wrt`, which in a long sum is a small part
    for current in graph.walk(roots, lambda leaf: leaf is wrt or leaf.op in operators.KINDS):
        above[current] = current
        if current is wrt:
            slopes[current] = ONE
        elif current.op in operators.KINDS or reached.isdisjoint(current.args):
            if current.op not in operators.KINDS:
                graph.check_pointwise(current)
            slopes[current] = ZERO
        else:
            graph.check_pointwise(current)
            reached.add(current)
            rates = [slopes[arg] for arg in current.args]
            above[current] = graph.rebuild(current, [above[arg] for arg in current.args])
            if current.op in graph.COMPARISONS and rates[0] is not rates[1]:
                above[current] = _choose(node("eq", *current.args), simplified(current, rates), current)
            if all(rate is ZERO for rate in rates):
                slopes[current] = ZERO
                continue
            slopes[current] = _slope(current, slopes, above, steep)
            if _is_root(current) or not steep.isdisjoint(current.args):
                steep.add(current)
    return [slopes[root] for root in roots]


# The slopes of the less common functions, in forms that neither cancel nor overflow before they do.
SLOPES: dict[str, Callable[[Node], Node]] = {
    "sinh": lambda a: node("cosh", a),
    "cosh": lambda a: node("sinh", a),
    "sech": lambda a: -(node("sech", a) * node("tanh", a)),
    "tan": lambda a: 1 + node("tan", a) * node("tan", a),
    "asin": lambda a: 1 / node("sqrt", (1 - a) * (1 + a)),
    "acos": lambda a: -SLOPES["asin"](a),
    "atan": lambda a: 1 / (1 + a * a),
    "erf": lambda a: 2 / math.sqrt(math.pi) * node("exp", -(a * a)),
    "erfc": lambda a: -SLOPES["erf"](a),
    "log10": lambda a: math.log10(math.e) / a,
    "log2": lambda a: math.log2(math.e) / a,
    "log1p": lambda a: 1 / (1 + a),
    "expm1": lambda a: node("exp", a),
}


def _is_root(current: Node) -> bool:
    if current.op == "pow":
        return current.args[1].op != "const" or current.args[1].value < 1
    return current.op in ("sqrt", "asin", "acos", "log1p", *graph.LOGS)


def _vanishing(factor: Node, other: Node) -> Node:
    """The product, which is 0 wherever `factor` is, even if `other` is infinite."""
    product = times(factor, other)
    return product if factor.op == "const" else _choose(factor, product, ZERO)


def _slope(current: Node, slopes: dict[Node, Node], above: dict[Node, Node], steep: set[Node]) -> Node:
    op, args = current.op, current.args
    a, b = args[0], args[-1]
    da, db = slopes[a], slopes[b]

    def scaled(factor: Node, operand: Node) -> Node:
        return (_vanishing if operand in steep else times)(above[factor], slopes[operand])

    match op:
        case "add" | "sub" | "neg":
            return simplified(current, [slopes[arg] for arg in args])
        case "mul":
            return plus(scaled(b, a), scaled(a, b))
        case "div":  # this form is 0/0 wherever the quotient is
            return over(minus(da, scaled(current, b)), b)
        case "pow":
            lower = _power(a, const(b.value - 1) if b.op == "const" else b - 1)
            by_base = (_vanishing if _is_root(current) else times)(times(b, da), lower)
            return plus(by_base, times(_vanishing(current, node("log", a)), db))
        case "exp":
            return times(current, da)
        case "log":
            return over(da, a)
        case "sqrt":
            return over(da, 2 * current)
        case "sin":
            return times(node("cos", a), da)
        case "cos":
            return negative(times(node("sin", a), da))
        case "tanh":
            return times(1 - current * current, da)
        case "atan2":
            return over(minus(times(b, da), times(a, db)), a * a + b * b)
        case _ if op in SLOPES:
            return (_vanishing if _is_root(current) else times)(da, SLOPES[op](a))
        case "abs":
            return _choose(a, _choose(node("gt", a, ZERO), da, negative(da)), simplified(current, [da]))
        case "min" | "max":
            first = node("lt" if op == "min" else "gt", a, b)
            return _choose(node("eq", a, b), simplified(current, [da, db]), _choose(first, da, db))
        case "mod":
            return minus(da, times(node("floor", a / b), db))
        case "where":
            return _choose(above[a], slopes[args[1]], db)
        case "call":
            total = ZERO
            for index, arg in enumerate(args):
                total = plus(total, times(node("call", *args, value=f"{current.value}'{index}"), slopes[arg]))
            return total
    if op in graph.COMPARISONS or op == "floor":
        return ZERO
    raise graph.unknown(current)
