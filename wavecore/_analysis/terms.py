"""A rate as the sum of the terms that a modeller would name: infection, recovery, dispersal."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node

_MOST_TERMS = 400  # a product of sums that would give more stays whole


@dataclass(frozen=True, eq=False)
class Term:
    node: Node  # with its sign
    variables: Counter  # its factors that hold fields, without their operators
    constants: Counter  # its factors that hold only parameters
    nonlinear: bool = False  # it, or the product that it came from, is more than a multiple of one field
    crowding: bool = False  # it came from a head count of hosts and infected, as in (S + I)*I
    room: frozenset[str] = (
        frozenset()
    )  # the infected fields in a factor that counts free hosts, as 1 - I does


def expand(rate: Node, infected: Collection[str], deep: bool, escapes: bool = False) -> list[Term]:
    """The signed terms of a rate. A sum of rates per head is multiplied out, as in (beta*S - gamma)*I.

    Other sums, such as those in beta*(1 - v)*(N - I)*I, stay whole. With `deep`, any sum that holds a field
    is multiplied out too. With `escapes`, so are hosts times their chance of escape, as in (1 - I)*exp(-b*I).
    """
    carriers = {graph.field(name) for name in infected}
    holds_infected: dict[Node, bool] = {}

    def whole(current: Node) -> Term:
        bare = derive.uniform([current])[0]
        if "field" in current.ops:
            return Term(current, Counter([bare]), Counter(), bare.op != "field")
        return Term(current, Counter(), Counter([bare] if "param" in bare.ops else []))

    def factor(current: Node, terms: list[Term], other: Node) -> list[Term]:
        if len(terms) == 1:
            return terms
        per_head = holds_infected[other] and _stripped(other).op == "field"
        carrying = all(not carriers.isdisjoint(graph.walk([term.node])) for term in terms)
        room = _room(terms, carriers)
        escaping = escapes and room and holds_infected[other] and _stripped(other).op in ("exp", "pow")
        if not (per_head or carrying or escaping or (deep and "field" in current.ops)):
            return [replace(whole(current), room=room)]
        if other.op == "field" and sum(not term.variables for term in terms) > 1:  # as in u*(1 + r - r*u)
            return terms
        return [term if term.variables else replace(term, room=room) for term in terms]

    def rule(current: Node, args: list[list[Term]]) -> list[Term]:
        holds_infected[current] = current in carriers or any(holds_infected[arg] for arg in current.args)
        match current.op:
            case "add" | "sub":
                terms = args[0] + (args[1] if current.op == "add" else _negated(args[1]))
                heads = {term.node for term in terms if term.node.op == "field"}
                crowd = heads if heads & carriers and heads - carriers else ()
                return [replace(term, crowding=True) if term.node in crowd else term for term in terms]
            case "neg":
                return _negated(args[0])
            case "mul":
                a, b = current.args
                left, right = factor(a, args[0], b), factor(b, args[1], a)
                if len(left) * len(right) <= _MOST_TERMS:
                    mixed = "field" in a.ops and "field" in b.ops
                    return [_product(p.node * q.node, p, q, mixed) for p in left for q in right]
            case "div":
                bottom = current.args[1]
                inverse = whole(1 / bottom)
                return [_product(p.node / bottom, p, inverse, "field" in bottom.ops) for p in args[0]]
            case kind if kind in operators.AVERAGES:
                return [replace(p, node=graph.rebuild(current, [p.node, *current.args[1:]])) for p in args[0]]
        return [whole(current)]

    return graph.fold([rate], rule)[0]


def _room(terms: list[Term], carriers: Collection[Node]) -> frozenset[str]:
    """The carriers in a sum that is a constant less multiples of fields. For any other sum, none."""
    taken = [term for term in terms if term.variables]
    firsts = {each: term for term in reversed(taken) for each in term.variables}
    if len(taken) == len(terms) or any(term.nonlinear for term in taken):
        return frozenset()
    if not all(term.node.op == "neg" for term in firsts.values()):
        return frozenset()
    return frozenset(each.value for each in firsts if each in carriers)


def _stripped(current: Node) -> Node:
    while current.op == "neg" or current.op in operators.KINDS:
        current = current.args[0]
    return current


def _negated(terms: list[Term]) -> list[Term]:
    return [replace(term, node=-term.node) for term in terms]


def _product(node: Node, a: Term, b: Term, mixed: bool) -> Term:
    nonlinear, crowding = mixed or a.nonlinear or b.nonlinear, a.crowding or b.crowding
    return Term(
        node, a.variables + b.variables, a.constants + b.constants, nonlinear, crowding, a.room | b.room
    )
