"""Tables that repeat or hold steps, spelt with `mod` and `floor`, so that all that follows jumps sees them.

Their parts are plain tables. Each has the table's name and a suffix, which no user's name can have.

| part of f | maps |
|---|---|
| f once | a place in the first period to the value there |
| f index | a place to a number that rises through k at point k |
| f held | k to the value at point k |
| f point | k to the place of point k |
"""

from collections.abc import Sequence
from typing import NamedTuple

from wavecore._graph import derive, graph
from wavecore._graph.graph import Node, const, node

ONCE, INDEX, HELD, POINT = " once", " index", " held", " point"


class Form(NamedTuple):
    """All that the graph of a call depends on."""

    steps: bool = False
    period: float | None = None
    start: float = 0.0  # of the first period


def applied(name: str, form: Form, place: Node) -> Node:
    if form.period is not None:
        start = const(form.start)
        place = derive.plus(start, node("mod", derive.minus(place, start), const(form.period)))
    if form.steps:
        return node("call", node("floor", node("call", place, value=name + INDEX)), value=name + HELD)
    return node("call", place, value=name if form.period is None else name + ONCE)


def is_index(current: Node) -> bool:
    return current.op == "call" and current.value.endswith(INDEX)


def is_of_steps(current: Node) -> bool:
    """Whether it is one of the three nodes of a table of steps."""
    if current.op == "floor":
        return is_index(current.args[0])
    return current.op == "call" and current.value.endswith((INDEX, HELD))


def point_of(index: Node, number: Node) -> Node:
    """Where the operand of this index is as the index reaches a whole number."""
    return node("call", number, value=index.value.removesuffix(INDEX) + POINT)


def as_written(roots: Sequence[Node]) -> list[Node]:
    """The same values, as calls of the user's own tables."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op == "call" and current.value.endswith((ONCE, INDEX)):
            return node("call", *args, value=current.value.rpartition(" ")[0])
        if args and is_of_steps(current):
            return args[0]
        return graph.rebuild(current, args) if args else current

    return graph.fold(roots, rule, lambda each: "call" not in each.ops)
