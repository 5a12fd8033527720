"""Derivatives in space, brought to one form so that diffusion can be found however it was written."""

from functools import lru_cache

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, node
from wavecore._graph.operators import is_operator

CONSTANT_OPS = frozenset({"const", "param", "call", *graph.POINTWISE})
_LINEAR = ("laplace", "add", "sub", "neg", "mul", "div")


def is_constant(expression: Node) -> bool:
    return expression.ops <= CONSTANT_OPS


@lru_cache(maxsize=32)
def normalised(roots: tuple[Node, ...]) -> tuple[Node, ...]:
    """Moves derivatives inside sums and constant factors, and finds those that form a flux.

    d_dx(d_dx(u)) becomes laplace(u). That holds on a line, and other grids refuse d_dx before this.
    """

    def rule(current: Node, args: list[Node]) -> Node:
        return (
            _distribute(current.op, args[0])
            if current.op in ("laplace", "d_dx")
            else graph.rebuild(current, args)
        )

    return tuple(graph.fold(roots, rule))


def _distribute(op: str, argument: Node) -> Node:
    def is_linear(current: Node) -> bool:
        if current.op == "mul":
            return any(map(is_constant, current.args))
        return current.op in ("add", "sub", "neg") or (current.op == "div" and is_constant(current.args[1]))

    def rule(current: Node, slopes: list[Node]) -> Node:
        if is_constant(current):
            return ZERO
        if not slopes:
            return _derivative(op, current)
        if current.op in ("mul", "div"):
            slopes = [
                arg if is_constant(arg) else slope for arg, slope in zip(current.args, slopes, strict=True)
            ]
        return derive.simplified(current, slopes)

    return graph.fold([argument], rule, lambda current: is_constant(current) or not is_linear(current))[0]


def _derivative(op: str, argument: Node) -> Node:
    inner = [each for each in graph.walk([argument], is_operator) if each.op == "d_dx"]
    if op == "laplace" or not inner:
        return node(op, argument)
    if argument in inner:
        return node("laplace", *argument.args)
    marked = {each: node("gradient", *each.args) for each in inner}

    def rule(current: Node, args: list[Node]) -> Node:
        return marked.get(current, current) if is_operator(current) else graph.rebuild(current, args)

    return node("divergence", *graph.fold([argument], rule, is_operator))


@lru_cache(maxsize=256)
def split_diffusion(rate: Node, field: str) -> tuple[Node, Node]:
    """D and the rest, where rate = D laplace(field) + rest and D is constant. D is 0 if there is none."""
    own = node("laplace", graph.field(field))
    (diffusivity,) = derive.derivative([rate], own)
    # A step such as `laplace(u) > 0` has no slope, yet is no diffusion.
    carriers = {own}
    for each in graph.walk([rate], is_operator):
        if not is_operator(each) and not carriers.isdisjoint(each.args):
            carriers.add(each)
    if not is_constant(diffusivity) or any(each.op not in _LINEAR for each in carriers):
        return ZERO, rate

    def rule(current: Node, args: list[Node]) -> Node:
        return (
            ZERO if current is own else current if is_operator(current) else derive.simplified(current, args)
        )

    return diffusivity, graph.fold([rate], rule, is_operator)[0]
