"""Collects the terms of a long sum that differ only in a coefficient in x.

Each such coefficient is computed once, into a row of the grid. f(x)*u + g(x)*u needs two rows, and
(f(x) + g(x))*u needs one, so a habitat of a thousand patches costs each step no more than one patch.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import reduce

from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node
from wavecore._space.transport import is_constant

_SUMS = ("add", "sub", "neg")
_MOST_APART = 4  # a few rows cost little, so shorter sums keep the rounding of the order that was written

Term = tuple[bool, Node]  # whether it is subtracted, and the term


def gathered(roots: Sequence[Node], is_fixed: Callable[[Node], bool]) -> list[Node]:
    """`is_fixed` accepts the expressions that get a row. Delayed expressions stay as they are."""

    def is_leaf(current: Node) -> bool:
        return current.op == "lookup" or is_fixed(current) or is_constant(current)

    order = [each for each in graph.walk(roots, is_leaf) if not is_leaf(each)]
    uses = Counter([*roots, *(arg for each in order for arg in each.args)])
    sums = {each for each in order if each.op in _SUMS}
    inner = {arg for each in sums for arg in each.args if arg in sums and uses[arg] == 1}
    new: dict[Node, Node] = {}
    for current in order:
        new[current] = graph.rebuild(current, [new.get(arg, arg) for arg in current.args])
        if current in sums and current not in inner:
            terms = [(minus, new.get(term, term)) for minus, term in _terms(current, inner)]
            new[current] = _collected(terms, is_fixed) or new[current]
    return [new.get(root, root) for root in roots]


def _terms(total: Node, inner: set[Node]) -> list[Term]:
    terms, waiting = [], [(False, total)]
    while waiting:
        minus, current = waiting.pop()
        if current is total or current in inner:
            *first, last = current.args
            waiting += [(minus != (current.op != "add"), last), *((minus, each) for each in first)]
        else:
            terms.append((minus, current))
    return terms


def _collected(terms: list[Term], is_fixed: Callable[[Node], bool]) -> Node | None:
    """The sum with like terms collected, or None if too few are alike."""
    alike: dict[Node, list[tuple[Term, Node]]] = defaultdict(list)
    for term in terms:
        coefficient, rest = factored(term[1], is_fixed)
        alike[rest].append((term, coefficient))
    result: list[Term] = []
    for rest, members in alike.items():
        if sum(is_fixed(coefficient) for _, coefficient in members) > _MOST_APART:
            result.append((False, derive.times(_total([(term[0], each) for term, each in members]), rest)))
        else:
            result += [term for term, _ in members]
    return _total(result) if len(result) < len(terms) else None


def factored(term: Node, is_fixed: Callable[[Node], bool]) -> tuple[Node, Node]:
    """A product's factors that never change in a run, and its other factors."""

    def is_given(current: Node) -> bool:
        return is_fixed(current) or is_constant(current)

    def is_factor(current: Node) -> bool:
        return is_given(current) or current.op not in ("mul", "div", "neg")

    def rule(current: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        if not args:
            return (current, ONE) if is_given(current) else (ONE, current)
        (a, u), (b, v) = args[0], args[-1]
        if current.op == "neg":
            return derive.negative(a), u
        if current.op == "mul":
            return derive.times(a, b), derive.times(u, v)
        # A divisor that may be 0 stays below its whole numerator, since 0/0 is 0.
        return (a / b, u) if current.args[1].op == "const" and b is not ZERO else (ONE, current)

    return graph.fold([term], rule, is_factor)[0]


def _total(terms: list[Term]) -> Node:
    return reduce(lambda total, term: (derive.minus if term[0] else derive.plus)(total, term[1]), terms, ZERO)
