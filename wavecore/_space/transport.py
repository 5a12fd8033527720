"""Derivatives in space, brought to one form so that diffusion can be found however it was written."""

from functools import lru_cache, reduce

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, node
from wavecore._graph.operators import is_operator

CONSTANT_OPS = frozenset({"const", "param", "call", *graph.POINTWISE})
JUMPS = frozenset({"lt", "le", "gt", "ge", "floor", "mod"})
_GIVEN_OPS = CONSTANT_OPS | {"x", "t"}
_LINEAR = ("add", "sub", "neg", "mul", "div")


def is_constant(expression: Node) -> bool:
    return expression.ops <= CONSTANT_OPS


def is_given(expression: Node) -> bool:
    """Whether it is known without the fields."""
    return expression.ops <= _GIVEN_OPS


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

    return tuple(map(_with_one_flux, graph.fold(roots, rule)))


def _with_one_flux(rate: Node) -> Node:
    """Joins the diffusive fluxes of a rate if one jumps in x, since a harmonic mean must be of their sum."""
    if not {"divergence", "x"} <= rate.ops:
        return rate
    fluxes = {}
    for each in graph.walk([rate], is_operator):
        if each.op == "divergence" or (each.op == "laplace" and each.args[0].op == "field"):
            factor = _split(rate, each)[0]
            if factor is not ZERO:
                flux = each.args[0] if each.op == "divergence" else node("gradient", *each.args)
                fluxes[each] = derive.times(factor, flux)
    jumping = any(part.op in JUMPS and "x" in part.ops for part in graph.walk(fluxes.values()))
    if len(fluxes) < 2 or not jumping:
        return rate
    for each in fluxes:
        rate = _split(rate, each)[1]
    return derive.plus(node("divergence", reduce(derive.plus, fluxes.values())), rate)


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
    return _split(rate, node("laplace", graph.field(field)))


def _split(rate: Node, own: Node) -> tuple[Node, Node]:
    """The constant factor of the operator `own`, and the rest of the rate."""
    (diffusivity,) = derive.derivative([rate], own)
    # A step such as `laplace(u) > 0` has no slope, yet is no diffusion.
    carriers = {own}
    for each in graph.walk([rate], is_operator):
        if not is_operator(each) and not carriers.isdisjoint(each.args):
            carriers.add(each)
    if not is_constant(diffusivity) or any(each.op not in _LINEAR for each in carriers - {own}):
        return ZERO, rate

    def rule(current: Node, args: list[Node]) -> Node:
        return (
            ZERO if current is own else current if is_operator(current) else derive.simplified(current, args)
        )

    return diffusivity, graph.fold([rate], rule, is_operator)[0]
