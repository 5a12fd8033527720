"""Vectors and matrices of expressions, which exist only while a formula is parsed.

Such an array is a node with the op "array", its entries row by row as `args`, and its axes as `value`.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import zip_longest

import numpy as np

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._model.groups.layout import NEW_AXIS, Axes, Axis, Groups, Mismatch, shape_of

Arithmetic = Callable[[str, Node, Node], Node]


def array(entries: Sequence[Node], axes: Axes) -> Node:
    return graph.node("array", *entries, value=axes) if axes else entries[0]


def axes_of(value: Node) -> Axes:
    return value.value if value.op == "array" else ()


def entries_of(value: Node) -> tuple[Node, ...]:
    return value.args if value.op == "array" else (value,)


def joint_axes(groups: Groups, values: Sequence[Node]) -> Axes:
    """The axes of a result, with the last axes of the operands lined up, as in NumPy."""
    columns = zip_longest(*(axes_of(value)[::-1] for value in values), fillvalue=NEW_AXIS)
    return tuple(reduce(groups.join, column) for column in columns)[::-1]


def stretched(value: Node, axes: Axes) -> list[Node]:
    """The entries, repeated to fill these axes."""
    entries = entries_of(value)
    places = np.arange(len(entries)).reshape(shape_of(axes_of(value)))
    return [entries[k] for k in np.broadcast_to(places, shape_of(axes)).ravel().tolist()]


def fitted(groups: Groups, value: Node, axes: Axes, name: str) -> list[Node]:
    """One entry of a formula for each member of what it is given to."""
    own = axes_of(value)
    if len(own) > len(axes):
        found = "a matrix" if len(own) > 1 else groups.describe(own[0])
        cure = "Add them up with sum(...), or pick one, as in I[0]."
        if len(own) > 1:
            cure = "To apply a matrix to a group, write @ and not *."
        wanted = groups.describe(axes[0]) if axes else "one value"
        raise Mismatch(f"this gives {found}, but {name} takes {wanted}. {cure}")
    for given, wanted_axis in zip(own[::-1], axes[::-1], strict=False):
        groups.join(given, wanted_axis)
    return stretched(value, axes)


def listed(groups: Groups, items: Sequence[Node], name: str) -> Node:
    """A list in square brackets. Its use decides the group of its axis, which has this `name` till then."""
    if len(items) < 2 or not groups:
        raise Mismatch("square brackets list a value for each member of a group. Use round brackets.")
    if _are_pieces(groups, items):
        entries = [entry for item in items for entry in entries_of(item)]
        return array(entries, (Axis(name, len(entries)),))
    inner = joint_axes(groups, items)
    if len(inner) > 1:
        raise Mismatch("this has more axes than a matrix, which is not supported.")
    return array(
        [entry for item in items for entry in stretched(item, inner)], (Axis(name, len(items)), *inner)
    )


def _are_pieces(groups: Groups, items: Sequence[Node]) -> bool:
    """Whether they are slices and single values that together fill a group, as in [births, u[:-1]]."""
    axes = [own for own in map(axes_of, items) if own]
    slices = all(len(own) == 1 and not groups.candidates(own[0]) for own in axes)
    return slices and bool(groups.candidates(Axis("#", sum(len(entries_of(item)) for item in items))))


def indexed(groups: Groups, value: Node, parts: Sequence[str]) -> Node:
    if value.op != "array":
        raise Mismatch("this has no members to pick from. Use round brackets, and * to multiply.")
    return array(*groups.index(value.args, value.value, parts))


def total(value: Node, combine: Arithmetic) -> Node:
    if value.op != "array":
        raise Mismatch(
            "sum adds up the members of a group, and this has none. Over space, write integral(e)."
        )
    return reduce(lambda a, b: combine("add", a, b), value.args)


def product_size(a: Node, b: Node) -> int:
    """How many multiplications a @ b takes."""
    return len(a.args) * (b.value[1].size if len(axes_of(b)) > 1 else 1)


def matrix_product(groups: Groups, a: Node, b: Node, combine: Arithmetic) -> Node:
    """Entries that are 0 keep their terms, so that a change of a number never changes the equations."""
    if not (axes_of(a) and axes_of(b)):
        side = "right" if axes_of(a) else "left"
        raise Mismatch(f"@ takes vectors and matrices, but on its {side} is one value. To multiply, write *.")
    (*rows, inner), (other, *columns) = a.value, b.value
    _check_way_round(groups, a.value, b.value)
    if (size := groups.join(inner, other).size) != min(inner.size, other.size):
        raise Mismatch(f"this pairs {groups.describe(inner)} with {groups.describe(other)}.")
    width = len(b.args) // size
    entries = []
    for start in range(0, len(a.args), size):
        for column in range(width):
            pairs = zip(a.args[start : start + size], b.args[column::width], strict=True)
            entries.append(
                reduce(lambda p, q: combine("add", p, q), [combine("mul", *pair) for pair in pairs])
            )
    return array(entries, (*rows, *columns))


def _check_way_round(groups: Groups, left: Axes, right: Axes) -> None:
    """Names the cause if a product would fit with its matrix transposed."""

    def fit(one: Axis, other: Axis) -> bool:
        return bool({*groups.candidates(one)} & {*groups.candidates(other)})

    for matrix, free, met in ((left, left[0], right[0]), (right, right[-1], left[-1])):
        if len(matrix) == 2 and not fit(left[-1], right[0]) and fit(free, met):
            down, across = map(groups.describe, matrix)
            raise Mismatch(
                f"the matrix has {down} down and {across} across, so it is the wrong way round for "
                f"{groups.describe(met)}. Transpose it, or put it on the other side of @."
            )
