"""The chain rule through operators: how expressions change when their fields or parameters change a little.

Operators are linear, so the change of `op(e)` is `op(change of e)`. Between operators, an expression is
pointwise, and its change is the sum of its partial derivatives times the changes of its inputs.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import TypeVar

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node
from wavecore._graph.operators import is_operator

Change = TypeVar("Change")
Terms = list[tuple[Node, Change]]  # a sum: each partial derivative, with the change that it multiplies


class Tangent:
    """The derivative of `roots` by the fields or parameters in `wrt`.

    `partials` has, for each root and each operator's operand, its slope in each input that changes.
    Kernels are numbers by now, so a parameter that is also a kernel's argument counts only where it is named.
    """

    def __init__(self, roots: Sequence[Node], wrt: Sequence[Node]) -> None:
        self._roots, self._changing = roots, set(wrt)
        self.partials: dict[Node, dict[Node, Node]] = {}
        self.operators: list[Node] = []  # those whose operands change, innermost first
        for operator in filter(is_operator, graph.walk(roots)):
            if not self._changing.isdisjoint(graph.walk(operator.args[1:])):
                raise NotImplementedError(f"{operator.op} has no derivative by its own argument.")
            if self._differentiate(operator.args[0]):
                self._changing.add(operator)
                self.operators.append(operator)
        for root in roots:
            self._differentiate(root)
        self.slopes = list(dict.fromkeys(slope for each in self.partials.values() for slope in each.values()))

    def _differentiate(self, root: Node) -> dict[Node, Node]:
        if root not in self.partials:
            inputs = [each for each in graph.walk([root], is_operator) if each in self._changing]
            slopes = {each: derive.derivative([root], each)[0] for each in inputs}
            self.partials[root] = {each: slope for each, slope in slopes.items() if slope is not ZERO}
        return self.partials[root]

    def propagate(
        self, seeds: Mapping[Node, Change], operate: Callable[[Node, Terms[Change]], Change]
    ) -> list[Terms[Change]]:
        """The change of each root, given that of each of `wrt`.

        A change may be anything linear: an expression, an array of amplitudes, a banded matrix.
        `operate(operator, terms)` applies one operator to the change of its operand.
        """
        changes = dict(seeds)

        def terms(root: Node) -> Terms[Change]:
            return [(slope, changes[each]) for each, slope in self.partials[root].items()]

        for operator in self.operators:
            changes[operator] = operate(operator, terms(operator.args[0]))
        return [terms(root) for root in self._roots]

    def expressions(self, seeds: Mapping[Node, Node]) -> list[Node]:
        """The changes as a graph, which can be stepped as further equations."""

        def total(terms: Terms[Node]) -> Node:
            return reduce(derive.plus, (derive.times(*term) for term in terms), ZERO)

        def operate(operator: Node, terms: Terms[Node]) -> Node:
            return graph.rebuild(operator, [total(terms), *operator.args[1:]])

        return [total(terms) for terms in self.propagate(seeds, operate)]


@lru_cache(maxsize=32)
def tangent(roots: tuple[Node, ...], wrt: tuple[Node, ...]) -> Tangent:
    return Tangent(roots, wrt)
