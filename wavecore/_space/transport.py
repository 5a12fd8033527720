"""Derivatives in space, brought to one form so that diffusion can be found however it was written."""

from functools import lru_cache, reduce

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, node
from wavecore._graph.operators import is_operator
from wavecore._graph.straight import derivatives_along

CONSTANT_OPS = frozenset({"const", "param", "call", *graph.POINTWISE})
JUMPS = frozenset({"lt", "le", "gt", "ge", "floor", "mod"})
_GIVEN_OPS = CONSTANT_OPS | {"x", "t"}
_LINEAR = ("add", "sub", "neg", "mul", "div")
# For each axis, its central derivative, and the inner and the outer derivative of a flux along it.
_FLUXES = {"d_dx": ("gradient", "divergence"), "d_dy": ("gradient_y", "divergence_y")}
GRADIENTS = {inner: axis for axis, (inner, _) in enumerate(_FLUXES.values())}


def laplacian(operand: Node) -> Node:
    return node("laplace", operand)


def is_constant(expression: Node) -> bool:
    return expression.ops <= CONSTANT_OPS


def is_given(expression: Node) -> bool:
    """Whether it is known without the fields."""
    return expression.ops <= _GIVEN_OPS


@lru_cache(maxsize=32)
def normalised(roots: tuple[Node, ...], axes: int = 1) -> tuple[Node, ...]:
    """Moves derivatives inside sums and constant factors, and finds those that form a flux.

    With one axis, d_dy is 0, div and grad are d_dx, and d_dx(d_dx(u)) becomes laplace(u). A disc refuses
    a d_dx that the user wrote before this, so there each divergence stands for a div.

    With two, the derivatives that remain are laplace, d_dx, d_dy, and each axis's divergence of a flux that
    holds its gradient. A derivative along the other axis stays central, inside a flux too.
    """

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op in ("laplace", "d_dx", "d_dy", "grad", "net_flux"):
            return _distribute(current.op, args[0], axes)
        return graph.rebuild(current, args)

    rates = graph.fold(derivatives_along(roots) if axes == 1 else roots, rule)
    return tuple(_with_one_flux(_with_laplace(rate), axes) for rate in rates)


def _with_laplace(rate: Node) -> Node:
    """Joins second derivatives along x and along y that have one constant factor."""
    for along_y in graph.walk([rate], is_operator) if "divergence_y" in rate.ops else ():
        if along_y.op == "divergence_y" and along_y.args[0].op == "gradient_y":
            (operand,) = along_y.args[0].args
            factor, rest = _split(rate, along_y)
            other, rest = _split(rest, node("divergence", node("gradient", operand)))
            if factor is other and factor is not ZERO:
                rate = derive.plus(derive.times(factor, node("laplace", operand)), rest)
    return rate


def _with_one_flux(rate: Node, axes: int) -> Node:
    """Joins the diffusive fluxes of a rate if one jumps, since a harmonic mean must be of their sum."""
    gradients = {outer: inner for inner, outer in list(_FLUXES.values())[:axes]}
    if "x" not in rate.ops or rate.ops.isdisjoint(gradients):
        return rate
    fluxes: dict[str, dict[Node, Node]] = {outer: {} for outer in gradients}
    for each in graph.walk([rate], is_operator):
        if each.op in gradients or (each.op == "laplace" and each.args[0].op == "field"):
            factor = _split(rate, each)[0]
            for outer, inner in gradients.items():
                if factor is not ZERO and each.op in (outer, "laplace"):
                    flux = each.args[0] if each.op == outer else node(inner, *each.args)
                    fluxes[outer][each] = derive.times(factor, flux)

    def is_joined(terms: dict[Node, Node]) -> bool:
        return len(terms) > 1 and any(
            part.op in JUMPS and "x" in part.ops for part in graph.walk(terms.values())
        )

    if not any(map(is_joined, fluxes.values())):
        return rate
    for each in dict.fromkeys(each for terms in fluxes.values() for each in terms):
        rate = _split(rate, each)[1]
    joined = [node(outer, reduce(derive.plus, terms.values())) for outer, terms in fluxes.items() if terms]
    return reduce(derive.plus, [*joined, rate])


def _distribute(op: str, argument: Node, axes: int) -> Node:
    def is_linear(current: Node) -> bool:
        if current.op == "mul":
            return any(map(is_constant, current.args))
        return current.op in ("add", "sub", "neg") or (current.op == "div" and is_constant(current.args[1]))

    def rule(current: Node, slopes: list[Node]) -> Node:
        if is_constant(current):
            return ZERO
        if not slopes:
            return _derivative(op, current, axes)
        if current.op in ("mul", "div"):
            slopes = [
                arg if is_constant(arg) else slope for arg, slope in zip(current.args, slopes, strict=True)
            ]
        return derive.simplified(current, slopes)

    return graph.fold([argument], rule, lambda current: is_constant(current) or not is_linear(current))[0]


def _derivative(op: str, argument: Node, axes: int) -> Node:
    if op == "net_flux":
        if argument.op == "grad":
            return node("laplace", *argument.args)
        return reduce(derive.plus, (_divergence(argument, "grad", *kinds) for kinds in _FLUXES.values()))
    if op not in _FLUXES or all(each.op != op for each in graph.walk([argument], is_operator)):
        return node(op, argument)
    if axes == 1 and argument.op == op:
        return node("laplace", *argument.args)
    return _divergence(argument, op, *_FLUXES[op])


def _divergence(flux: Node, slope: str, inner: str, outer: str) -> Node:
    """The divergence along one axis, with each derivative of the kind `slope` as that axis's gradient."""

    def rule(current: Node, args: list[Node]) -> Node:
        if is_operator(current):
            return node(inner, *current.args) if current.op == slope else current
        return graph.rebuild(current, args)

    return node(outer, *graph.fold([flux], rule, is_operator))


def diffusivity(rate: Node, field: Node) -> Node:
    """The factor of the field's own second derivative along x, in a normalised rate. It may vary."""
    parts = derive.derivative([rate], laplacian(field))
    for each in graph.walk([rate], is_operator):
        if each.op == "divergence":
            inside = derive.derivative(each.args, node("gradient", field))
            parts.append(derive.times(*derive.derivative([rate], each), *inside))
    return reduce(derive.plus, parts)


@lru_cache(maxsize=256)
def split_diffusion(rate: Node, field: str) -> tuple[Node, Node]:
    """D and the rest, where rate = D laplace(field) + rest and D is constant. D is 0 if there is none."""
    return _split(rate, node("laplace", graph.field(field)))


def _split(rate: Node, own: Node) -> tuple[Node, Node]:
    """The constant factor of the operator `own`, and the rest of the rate."""
    (factor,) = derive.derivative([rate], own)
    # A step such as `laplace(u) > 0` has no slope, yet is no diffusion.
    carriers = {own}
    for each in graph.walk([rate], is_operator):
        if not is_operator(each) and not carriers.isdisjoint(each.args):
            carriers.add(each)
    if not is_constant(factor) or any(each.op not in _LINEAR for each in carriers - {own}):
        return ZERO, rate

    def rule(current: Node, args: list[Node]) -> Node:
        return (
            ZERO if current is own else current if is_operator(current) else derive.simplified(current, args)
        )

    return factor, graph.fold([rate], rule, is_operator)[0]
