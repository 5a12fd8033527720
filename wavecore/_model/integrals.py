"""What stands for integral(e) where there is no grid to sum over.

On a uniform state an integral is its operand times the size of the domain. A run knows that size, and notes
it as each integral's last operand. The analyses have an unbounded domain, so most of them refuse integrals.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from wavecore._errors import ModelError
from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node
from wavecore._graph.operators import INTEGRAL
from wavecore._graph.text import to_text
from wavecore._model.frozen import Frozen
from wavecore._model.system import System


def found_in(roots: Sequence[Node]) -> list[Node]:
    """The integrals, innermost first."""
    return [each for each in graph.walk(roots, lambda each: INTEGRAL not in each.ops) if each.op == INTEGRAL]


def _rewritten(system: System, change: Callable[[Node], Node]) -> System:
    """The system with each integral replaced by `change` of its operand."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op == INTEGRAL:
            return change(graph.rebuild(current, args))
        return graph.rebuild(current, args) if args else current

    def rewrite(roots: Sequence[Node]) -> list[Node]:
        return graph.fold(roots, rule, lambda each: INTEGRAL not in each.ops)

    if not found_in(system.rates):
        return system
    infections = Frozen(zip(system.new_infections, rewrite([*system.new_infections.values()]), strict=True))
    return replace(system, rates=tuple(rewrite(system.rates)), new_infections=infections)


def over_domain(system: System, size: float) -> System:
    """The system on a domain of this length or area. One with no integral is returned itself."""
    return _rewritten(system, lambda each: graph.node(INTEGRAL, each.args[0], graph.const(size)))


def _at_rest(system: System, expression: Node) -> Node:
    rest = {graph.field(name): value for name, value in system.rest.items()}
    return derive.uniform(graph.substitute([expression], rest))[0]


def held_at_rest(system: System) -> System:
    """The system that a small outbreak meets in one place, where it does not yet change the integrals."""
    return _rewritten(system, lambda each: _at_rest(system, each))


def refuse(roots: Sequence[Node], what: str, cure: str) -> None:
    """`what` is the start of a sentence that ends in the integral."""
    if found := found_in(roots):
        raise ModelError(f"{what} {to_text(found[0])[:80]}, which sums over the whole domain. {cure}")


def refuse_window(roots: Sequence[Node]) -> None:
    refuse(
        roots,
        "A moving window drops what it leaves behind, so it has no value for",
        "Leave out follow, and use a grid that holds the whole run.",
    )


def for_invasion(system: System) -> System:
    """The system that a few invaders meet on a domain of any size. It is refused if the size matters."""
    for each in found_in(system.rates):
        if _at_rest(system, each.args[0]) is not ZERO:
            _refuse_size(each, "is not 0 at rest")
        # The invader's rates at rest, with this integral as an unknown.
        unknown = graph.param("an integral")
        rates = graph.substitute(system.rates, {each: unknown})
        absent = [rate for name, rate in zip(system.fields, rates, strict=True) if system.rest[name] is ZERO]
        if unknown in graph.walk([_at_rest(system, rate) for rate in absent]):
            _refuse_size(each, "carries infection to every place")
        for part in graph.walk(absent):
            if part.op in graph.COMPARISONS or part.op == "div":
                gap = part.args[1] if part.op == "div" else part.args[0] - part.args[1]
                (resting,) = graph.substitute([gap], {unknown: ZERO})
                if resting is not gap and _at_rest(system, resting) is ZERO:
                    _refuse_size(each, "changes the rates however small it is")
    return held_at_rest(system)


def _refuse_size(integral: Node, cause: str) -> None:
    operand = to_text(integral.args[0])[:80]
    raise ModelError(
        f"R0 depends on the domain here, because integral({operand}) {cause}. For hosts that are spread "
        f"evenly over a length or an area L, write L*({operand}) in its place. Or use simulate(model, grid)."
    )
