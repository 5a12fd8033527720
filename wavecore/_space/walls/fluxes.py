"""What moves in a model, and which terms of a rate are the divergence of a flux."""

from collections.abc import Sequence
from typing import NamedTuple

from wavecore._errors import ModelError
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ZERO, Node
from wavecore._graph.operators import DELAYS, DERIVATIVES, OPERATORS, is_operator
from wavecore._graph.text import to_text
from wavecore._model.system import System
from wavecore._space.transport import GRADIENTS


class Term(NamedTuple):
    """A factor times a derivative, in a normalised rate."""

    factor: Node
    derivative: Node

    def crosses(self, axis: int) -> bool:
        return "xy"[axis] in OPERATORS[self.derivative.op].axes

    @property
    def order(self) -> int:
        def rule(current: Node, inner: list[int]) -> int:
            return (current.op in DERIVATIVES and OPERATORS[current.op].order) + max(inner, default=0)

        return graph.fold([self.derivative], rule, lambda each: "field" not in each.ops)[0]

    def diffuses(self, field: Node) -> bool:
        """Whether the flux follows this field's gradient."""
        inner = graph.walk(self.derivative.args, is_operator)
        driving = [each for each in inner if each.op in GRADIENTS]
        return field in fields_in(driving if OPERATORS[self.derivative.op].order == 1 else inner)

    def drifts(self, field: Node) -> bool:
        """Whether the factor is a velocity of this field. In u*d_dx(u) it is not: the flux is u^2/2."""
        return (
            OPERATORS[self.derivative.op].order == 1
            and field in fields_in(self.derivative.args)
            and field not in fields_in([self.factor])
        )


def _is_integral(current: Node) -> bool:
    return current.op in (operators.INTEGRAL, "summed")


def fields_in(roots: Sequence[Node]) -> list[Node]:
    """Those that are read at or near a cell."""
    return [each for each in graph.walk(roots, _is_integral) if each.op == "field"]


def is_uniform(factor: Node) -> bool:
    return all(each.op not in ("x", "field") for each in graph.walk([factor], _is_integral))


def read_elsewhere(system: System, roots: Sequence[Node]) -> set[Node]:
    """The fields that some operator needs at a wall or beyond it."""
    moving = [
        each
        for each in filter(is_operator, graph.walk(roots))
        if not _is_integral(each) and not OPERATORS[each.op].stops_at_walls and system.bind(each).moves
    ]
    return set(fields_in(moving))


def mobility(system: System, field: Node) -> int:
    """2 if a field moves by its own equation or event, 1 if other fields change it in place, and else 0."""
    rate = system.rates[system.fields.index(field.value)]
    changes = [event.changes[field.value] for event in system.events if field.value in event.changes]
    if field in read_elsewhere(system, [rate, *changes]):
        return 2
    return int(not set(fields_in([rate])) <= {field})


def terms_of(rate: Node, field: Node) -> list[Term]:
    """The terms that carry the field through a face. Any other derivative is a source, as in u*d_dx(v).

    A diffusivity may stand outside its derivative and vary. Then the flux is that factor times the gradient.
    So may a velocity. Then the flux is that factor times what drifts.
    """
    found = []
    for each in graph.walk([rate], is_operator):
        if each.op in DERIVATIVES:
            term = Term(derive.derivative([rate], each)[0], each)
            is_linear = term.factor is not ZERO and term.factor.ops.isdisjoint(DERIVATIVES)
            if is_linear and (is_uniform(term.factor) or term.diffuses(field) or term.drifts(field)):
                found.append(term)
    return found


def check_conserved(rate: Node, field: Node, where: str) -> None:
    """Refuses movement that is the divergence of nothing, since no inflow could account for it."""
    fluxes = {term.derivative for term in terms_of(rate, field)}
    for each in graph.walk([rate], is_operator):
        if each in fluxes or not is_operator(each) or _is_integral(each):
            continue
        if field in fields_in([inner for inner in graph.walk([each]) if inner.op in DERIVATIVES]):
            name = field.value
            cure = f"Write it as one, such as d_dx(v*{name}), d_dx({name}^2/2) or div({name}*grad(V))"
            if each.op not in DERIVATIVES:
                inner = each.args[0]
                example = f"laplace(delay({name}, tau))" if each.op in DELAYS else f"laplace(conv(J, {name}))"
                if (
                    inner.op in DERIVATIVES
                    and OPERATORS[inner.op].typed
                    and not OPERATORS[inner.op].takes_vector
                ):
                    example = to_text(
                        graph.rebuild(inner, [graph.rebuild(each, [*inner.args, *each.args[1:]])])
                    )
                cure = f"Put the derivative outermost, as in {example[:80]}"
            raise ModelError(
                f"In {where}: a flux is all that crosses the wall, but the term with {to_text(each)[:80]} is "
                f'not the divergence of a flux. {cure}, or give {name} a value or "noflux" there.'
            )
