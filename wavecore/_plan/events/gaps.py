"""The gaps by which the core follows an event's condition, and tests on t that rounding cannot decide."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wavecore._graph import graph
from wavecore._graph.graph import ZERO, Node, const, node
from wavecore._space.discrete import is_sum
from wavecore._space.transport import CONSTANT_OPS

_SAME_MOMENT = 1e-12  # as a share of t, as in csrc/time/events.cpp
_MOST_INNER = 8  # thresholds within one integral that are followed, since each costs two more sums


class Gap(NamedTuple):
    left: Node
    right: Node
    size: Node  # of the terms on both sides, which sets their rounding. A gap in t alone has none


def comparisons(condition: Node) -> list[Node]:
    return [each for each in graph.walk([condition], is_sum) if each.op in graph.COMPARISONS]


def gaps_of(condition: Node) -> list[Gap]:
    """Those of its comparisons, in order. Then those at whose zeros a side may turn back sharply."""
    parts = [each for each in graph.walk([condition], is_sum) if "summed" in each.ops]
    turns = [pair for each in parts for pair in _turns(each)]
    turns += [pair for each in filter(is_sum, parts) for pair in _mean_crossings(each)]
    pairs = [*((each.args[0], each.args[1]) for each in comparisons(condition)), *dict.fromkeys(turns)]
    return [Gap(left, right, _size_of_gap(left, right)) for left, right in pairs]


def _turns(current: Node) -> list[tuple[Node, Node]]:
    match current.op:
        case "abs":
            return [(current.args[0], ZERO)]
        case "min" | "max" if not comparisons(current):
            return [(current.args[0], current.args[1])]
        case "mod":
            return [(node("sin", current.args[0] * math.pi / current.args[1]), ZERO)]
        case op if op in ("pow", "div", *graph.SIGMOIDS, *graph.EXPONENTIALS):
            operand = current.args[op == "div"]
            return [(operand, ZERO)] if "summed" in operand.ops and _has_terms(operand) else []
    return []


def _mean_crossings(total: Node) -> list[tuple[Node, Node]]:
    """Where the fields' means cross the edges of a band within an integral."""
    inner = [each for each in graph.walk(total.args, is_sum) if "field" in each.ops and "x" not in each.ops]
    gaps = [each.args[0] - each.args[1] for each in inner if each.op in graph.COMPARISONS]
    gaps += [each.args[0] for each in inner if gaps and each.op == "abs"]
    return [(graph.rebuild(total, [gap]), ZERO) for gap in gaps[:_MOST_INNER] if len(gaps) > 1]


def _has_terms(expression: Node) -> bool:
    return any(each.op in ("add", "sub") for each in graph.walk([expression], is_sum))


def _size_of_gap(left: Node, right: Node) -> Node:
    if "summed" not in left.ops | right.ops:
        return ZERO
    # A lone integral that is compared with 0 has its terms inside it.
    inside = ZERO in (left, right) and not (_has_terms(left) or _has_terms(right))
    return _size(left, inside) + _size(right, inside)


def _size(root: Node, inside_sums: bool = False) -> Node:
    """What the value would be if no terms cancelled. Its rounding is a share of that."""

    def is_opaque(current: Node) -> bool:
        opened = current.op in ("add", "sub", "neg", "abs", "mul", "div", "mod", "sin", "cos")
        return not (opened or (inside_sums and is_sum(current)))

    def rule(current: Node, sizes: list[Node]) -> Node:
        if not sizes:
            return node("abs", current)
        match current.op:
            case "add" | "sub":
                return sizes[0] + sizes[1]
            case "div":
                return sizes[0] / node("abs", current.args[1])
            case "mul" | "summed":
                return graph.rebuild(current, sizes)
        return sizes[0]

    return graph.fold([root], rule, is_opaque)[0]


def at_set_time(roots: Sequence[Node]) -> list[Node]:
    """The formulas of a timed event, in which a test on t takes a time within rounding for the same time."""

    def rule(current: Node, args: list[Node]) -> Node:
        if not args:
            return current
        plain = graph.rebuild(current, args)
        if not current.ops <= CONSTANT_OPS | {"t"}:
            return plain
        if current.op in graph.COMPARISONS:
            gap = args[0] - args[1]
            return node(current.op, node("where", _is_rounding(gap, gap), args[1], args[0]), args[1])
        if current.op == "floor":
            nearest = node("floor", args[0] + 0.5)
            return node("where", _is_rounding(args[0] - nearest, args[0]), nearest, plain)
        if current.op == "mod":
            off = node("min", node("abs", plain), node("abs", args[1] - plain))
            return node("mod", node("where", _is_rounding(off, args[0]), ZERO, args[0]), args[1])
        return plain

    # A delayed expression names its store, so it must stay as it is.
    return graph.fold(roots, rule, lambda each: "t" not in each.ops or each.op == "lookup")


def _is_rounding(error: Node, of: Node) -> Node:
    return node("lt", node("abs", error), const(_SAME_MOMENT) * _size(of))
