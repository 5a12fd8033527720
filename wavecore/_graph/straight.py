"""Expressions on a state that varies along one direction only, as it does across a straight front."""

from collections.abc import Callable, Sequence

from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ZERO, Node, const, node


def rewritten(roots: Sequence[Node], change: Callable[[Node, list[Node]], Node | None]) -> list[Node]:
    """Replaces each node for which `change` has a result. Only what lies above a change is simplified."""

    def rule(current: Node, args: list[Node]) -> Node:
        changed = tuple(args) != current.args
        if changed and operators.is_operator(current) and args[0] is ZERO:
            return ZERO
        if (new := change(current, args)) is not None:
            return new
        simplify = changed and not operators.is_operator(current)
        return derive.simplified(current, args) if simplify else graph.rebuild(current, args)

    return graph.fold(roots, rule)


def derivatives_along(roots: Sequence[Node], cos: float = 1.0, sin: float = 0.0) -> list[Node]:
    """Writes every first derivative by d_dx, where x is the distance along the direction (cos, sin)."""
    shares = {"d_dx": cos, "d_dy": sin, "grad": 1.0, "net_flux": 1.0}

    def change(current: Node, args: list[Node]) -> Node | None:
        return derive.times(const(shares[current.op]), node("d_dx", *args)) if current.op in shares else None

    if cos == 1 and sin == 0 and all(root.ops.isdisjoint(shares.keys() - {"d_dx"}) for root in roots):
        return list(roots)
    return rewritten(roots, change)


def without_walls(roots: Sequence[Node]) -> list[Node]:
    """On an endless line, contacts are a convolution."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op == "contacts":
            return node("conv", *args, value=current.value)
        return graph.rebuild(current, args)

    return graph.fold(roots, rule) if any("contacts" in root.ops for root in roots) else list(roots)
