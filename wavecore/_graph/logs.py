"""Gives e*log(e) its limit, 0, where e is 0."""

from collections.abc import Sequence

from wavecore._graph import graph, operators
from wavecore._graph.graph import ZERO, Node, node

LEAST = graph.const(1e-290)  # below this, a quotient such as K/e could overflow


def with_limits(roots: Sequence[Node]) -> list[Node]:
    """In a product, a log reads as 0 where its operand shares a factor with the product, and that vanishes.

    A density that has dipped below 0 counts as vanished. A delayed expression is left as it was written,
    since checkpoints name it by its text.
    """

    def is_plain(current: Node) -> bool:
        return current.ops.isdisjoint(graph.LOGS) or current.op in operators.DELAYS

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op == "mul" and args:
            args = [_guarded(args[0], args[1]), _guarded(args[1], args[0])]
        return graph.rebuild(current, args) if args else current

    return graph.fold(roots, rule, is_plain)


def _factors(product: Node, below: bool) -> dict[Node, bool]:
    """Each factor that holds a field, and whether it may be negative in a positive product."""
    found, waiting = {}, [(product, False)]
    while waiting:
        current, signed = waiting.pop()
        if "field" not in current.ops or current in found:
            continue
        found[current] = signed
        match current.op:
            case "mul" | "div" | "sqrt":
                squared = current.op == "mul" and current.args[0] is current.args[1]
                parts = current.args if below or current.op != "div" else current.args[:1]
                waiting += [(each, signed or squared) for each in parts]
            case "neg" | "abs":
                waiting.append((current.args[0], True))
            case "pow" if below or current.args[1].op != "const" or current.args[1].value > 0:
                waiting.append((current.args[0], True))
    return {each: signed for each, signed in found.items() if each.op not in ("mul", "div", "neg")}


def _guarded(logs: Node, other: Node) -> Node:
    if logs.ops.isdisjoint(graph.LOGS):
        return logs
    vanishing = _factors(other, below=False)

    def is_leaf(current: Node) -> bool:
        return current.ops.isdisjoint(graph.LOGS) or current.op not in (
            "add",
            "sub",
            "neg",
            "mul",
            "div",
            "pow",
        )

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op == "div" and args:
            return args[0] / current.args[1]  # 1/log(e) has a limit already
        if current.op not in graph.LOGS:
            return graph.rebuild(current, args) if args else current
        for factor, signed in _factors(current.args[0], below=True).items():
            if factor in vanishing:
                size = node("abs", factor) if signed else factor
                current = node("where", node("gt", size, LEAST), current, ZERO)
        return current

    return graph.fold([logs], rule, is_leaf)[0]
