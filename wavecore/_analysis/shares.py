"""Quotients such as S*I/(S + I), kept finite where their fields have all but vanished.

Far below a step's error tolerance a density can change sign. A sum of densities may then pass through zero
while the numerator does not, and the run meets a pole that the model does not have.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from wavecore._model import derive, graph
from wavecore._model.graph import Node, node
from wavecore._model.system import System

_EMPTY = 1e-6  # of a sum's value at rest


def without_poles(system: System, densities: Collection[str]) -> System:
    """The same system wherever `densities` are not negative.

    Where a sum of them that divides a product is all but empty, a negative one counts as 0 there.
    Elsewhere it counts in full: a step's stages dip below 0 at a tail's edge, and clipping would feed it.
    """
    rest = {graph.field(name): value for name, value in system.rest.items()}
    members: dict[Node, tuple[Node, ...]] = {}  # of each sum of densities with positive weights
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
        if (op == "field" and current.value in densities) or (op in ("conv", "delay", "memory") and known):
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

    return replace(system, rates=tuple(map(finished, graph.fold(system.rates, rule))))
