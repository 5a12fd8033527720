"""Quotients such as S*I/(S + I) and powers such as I^1.5, kept finite where their fields all but vanish.

A density far below a step's error tolerance can turn negative. A denominator may then pass through zero while
its numerator does not, so the run meets a pole that the model does not have. A fractional power gives NaN.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node, node
from wavecore._model.system import System

_EMPTY = 1e-6  # a denominator is nearly zero below this share of its value at rest


def without_poles(system: System, densities: Collection[str]) -> System:
    """The system, rewritten to stay finite. It is unchanged wherever `densities` are not negative.

    Where a denominator that is a sum of densities is nearly zero, negative densities count as 0 in that
    quotient. Elsewhere they are left alone: stages dip below 0 at the edge of a tail, and clipping them there
    would add mass to it.
    """
    rest = {graph.field(name): value for name, value in system.uniform_rest.items()}
    members: dict[Node, tuple[Node, ...]] = {}  # each positive sum of densities -> its densities
    clipped: dict[Node, dict[Node, Node]] = {}  # what to replace in each product

    def finished(current: Node) -> Node:
        return graph.substitute([current], clipped[current])[0] if clipped.get(current) else current

    def at_rest(current: Node) -> float:
        return 0.0 if current.ops & {"x", "t"} else float(system.evaluate(derive.uniform([current]), rest)[0])

    def rule(current: Node, args: list[Node]) -> Node:
        op, product = current.op, current.op in ("mul", "div", "neg")
        result = graph.rebuild(current, args if product else [finished(arg) for arg in args])
        known = [members[arg] for arg in args if arg in members]
        weighted = op == "mul" and known and any("field" not in a.ops and at_rest(a) > 0 for a in args)
        if (op == "field" and current.value in densities) or (op in operators.AVERAGES and known):
            members[result] = (result,)
        elif weighted or (op in ("add", "mul") and len(known) == 2):
            members[result] = sum(known, ())
        if product:
            clipped[result] = {old: new for arg in args for old, new in clipped.get(arg, {}).items()}
        if op == "div" and args[1] in members and "add" in args[1].ops and (full := at_rest(args[1])) > 0:
            empty = node("lt", args[1], graph.const(_EMPTY * full))
            for each in members[args[1]]:
                clipped[result][each] = node("where", empty, node("max", each, graph.ZERO), each)
        return result

    return replace(system, rates=tuple(map(finished, graph.fold(_real_powers(system, densities), rule))))


def _real_powers(system: System, densities: Collection[str]) -> list[Node]:
    """The rates, with each density u under a fractional power replaced by max(u, 0).

    This applies only to densities that the equations themselves keep non-negative.
    """

    def is_density(leaf: Node) -> bool:
        if leaf.op in operators.AVERAGES:
            return is_density(leaf.args[0])
        return leaf.op == "field" and leaf.value in densities and _stays_positive(system, leaf.value)

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op not in ("sqrt", "pow") or (args[-1].op == "const" and not args[-1].value % 1):
            return graph.rebuild(current, args)
        leaves = filter(is_density, graph.walk(args[:1], operators.is_operator))
        (base,) = graph.substitute(args[:1], {leaf: node("max", leaf, graph.ZERO) for leaf in leaves})
        if base is not args[0] and current.op == "pow" and args[1].op != "const":
            base = node("where", node("mod", args[1], graph.ONE), base, args[0])  # a parameter may be whole
        return graph.rebuild(current, [base, *args[1:]])

    return graph.fold(system.rates, rule)


def _stays_positive(system: System, name: str) -> bool:
    """Whether a field at 0 never falls, over a wide sample of places, times and other densities."""
    random = np.random.default_rng(0)
    leaves = graph.X, graph.T, *map(graph.field, system.fields)
    values = {leaf: 10 ** random.uniform(-6, 6, 64) for leaf in leaves}
    values[graph.X] *= np.resize([1, -1], 64)
    values[graph.Y] = np.roll(abs(values[graph.X]), 7) * np.resize([1, 1, -1, -1], 64)
    rate = derive.uniform([system.rates[system.fields.index(name)]])
    return not np.any(system.evaluate(rate, values | {graph.field(name): 0.0})[0] < 0)
