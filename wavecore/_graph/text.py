"""The graph as text that parses back to the same graph."""

from wavecore._graph.graph import Node
from wavecore._graph.operators import OPERATORS
from wavecore._graph.tables import as_written

TEST, SUM, PRODUCT, SIGNED, POWER, ATOM = range(6)

# The sign, how tightly it binds, and how tightly its left and right operands must.
INFIX = {
    "add": (" + ", SUM, SUM, PRODUCT),
    "sub": (" - ", SUM, SUM, PRODUCT),
    "mul": ("*", PRODUCT, PRODUCT, SIGNED),
    "div": ("/", PRODUCT, PRODUCT, SIGNED),
    "pow": ("**", POWER, ATOM, SIGNED),
    "lt": (" < ", TEST, SUM, SUM),
    "le": (" <= ", TEST, SUM, SUM),
    "gt": (" > ", TEST, SUM, SUM),
    "ge": (" >= ", TEST, SUM, SUM),
    "eq": (" == ", TEST, SUM, SUM),
    "ne": (" != ", TEST, SUM, SUM),
}


def number_text(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _pieces(current: Node) -> tuple[int, list[str | tuple[Node, int]]]:
    """How tightly the node binds, and its text, with (operand, the tightness it needs) for each gap."""
    op, args = current.op, current.args
    if op == "const":
        return SIGNED if current.value < 0 else ATOM, [number_text(current.value)]
    if not args:
        return ATOM, [current.value or op]
    if op == "neg":
        return SIGNED, ["-", (args[0], SIGNED)]
    if op in INFIX:
        sign, level, left, right = INFIX[op]
        return level, [(args[0], left), sign, (args[1], right)]
    name = current.value or op
    parts: list[str | Node] = list(args)
    if operator := OPERATORS.get(op):
        name, parts = operator.name, operator.typed_order(args[0], args[-1], current.value)
    pieces: list[str | tuple[Node, int]] = [f"{name}("]
    for part in parts:
        pieces += [part if isinstance(part, str) else (part, TEST), ", "]
    return ATOM, [*pieces[:-1], ")"]


def to_text(root: Node) -> str:
    written: list[str] = []
    pending: list[str | tuple[Node, int]] = [(as_written([root])[0], TEST)]
    while pending:
        piece = pending.pop()
        if isinstance(piece, str):
            written.append(piece)
        else:
            level, pieces = _pieces(piece[0])
            pending += reversed(pieces if level >= piece[1] else ["(", *pieces, ")"])
    return "".join(written)
