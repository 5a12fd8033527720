"""A system rewritten in departures from rest.

If rest is u = 1, rounding cuts off a tail at 1e-16, which slows a pulled front by parts in a thousand.
Substituting u = 1 + w would still round w away, so each operation is rewritten to give its change directly.
"""

from collections.abc import Collection
from dataclasses import replace

from wavecore._analysis.response import partials, placeholders
from wavecore._graph import derive, graph, operators
from wavecore._graph.derive import minus, over, plus, times
from wavecore._graph.graph import ZERO, Node, node
from wavecore._model.system import System

_SMALL = 1e-8  # a relative change below which the tangent is more exact than a difference


def in_departures(system: System, names: Collection[str]) -> System:
    """The same system, in which each of `names` stands for its departure from rest."""

    def rule(current: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        if current.op == "field":
            rest = system.rest[current.value]
            return rest, current if current.value in names else minus(current, rest)
        if "field" not in current.ops:
            return current, ZERO
        bases, changes = [base for base, _ in args], [change for _, change in args]
        if current.op in operators.KINDS:
            base = graph.rebuild(current, bases)
            base = base if base.ops & {"x", "t"} else derive.uniform([base])[0]
            return base, graph.rebuild(current, [changes[0], *bases[1:]])
        base = derive.simplified(current, bases)
        return base, _change(current, base, bases, changes)

    rates = tuple(change for _, change in graph.fold(system.rates, rule))
    if system.generations:  # the others' equations give whole values
        bases = [ZERO if name in names else system.rest[name] for name in system.fields]
        rates = tuple(map(plus, bases, rates))
    rest = {name: ZERO if name in names else value for name, value in system.rest.items()}
    return replace(system, rates=rates, rest=rest, defined={}, new_infections={})


def _change(current: Node, base: Node, bases: list[Node], changes: list[Node]) -> Node:
    """The change in one operation from `base`, its value at rest, as its operands move by `changes`."""
    values = [plus(*pair) for pair in zip(bases, changes, strict=True)]
    match current.op:
        case "add" | "sub" | "neg":
            return derive.simplified(current, changes)
        case "mul":
            return plus(times(changes[0], values[1]), times(bases[0], changes[1]))
        case "div":
            return over(minus(changes[0], times(base, changes[1])), values[1])
        case "min" | "max":
            return node(current.op, *(plus(minus(b, base), c) for b, c in zip(bases, changes, strict=True)))
        case "where":
            return node("where", values[0], *(plus(minus(bases[k], base), changes[k]) for k in (1, 2)))
    if current.op in graph.COMPARISONS:
        return minus(node(current.op, plus(minus(*bases), minus(*changes)), ZERO), base)
    difference = minus(graph.rebuild(current, values), base)
    tangent, small = ZERO, graph.ONE
    for index, (operand, change) in enumerate(zip(bases, changes, strict=True)):
        if change is ZERO:
            continue
        step = _SMALL * node("abs", operand)
        if current.op in ("exp", "erfc", "acos"):
            step = step + _SMALL
        if current.op == "call":  # only Python can evaluate a function's derivative
            moved = [*bases[:index], operand + 100 * step, *bases[index + 1 :]]
            slope = (graph.rebuild(current, moved) - base) / (100 * step)
        else:
            known = dict(zip(placeholders(len(bases)), bases, strict=True))
            slope = graph.substitute([partials(current)[index]], known)[0]
        tangent = plus(tangent, times(slope, change))
        small = times(small, node("lt", node("abs", change), step))
    return node("where", small, tangent, difference)
