"""A form of a formula that keeps the tail of a difference, such as 1 - tanh(x), far below 1e-16.

Each value is split into a base and a much smaller change: tanh(x) into 1 and -2/(1 + exp(2x)), or a sum into
its large and its small term. Where the bases of a sum cancel, the changes are left with all their digits.
"""

from wavecore._graph import derive, graph
from wavecore._graph.changes import ROUNDING, Split, change_of
from wavecore._graph.graph import ONE, ZERO, Node, node

_SMALL = 1e-3  # of a base, the largest change. Beyond it, plain arithmetic is right to 1e-13
_SATURATED = 4.0  # where tanh and erf are that near to 1
_SATURATING = (graph.EXPONENTIALS | graph.SIGMOIDS) - {"atan"}


def may_lose_tail(formula: Node) -> bool:
    """Whether something that falls exponentially meets a sum."""
    sums = [each for each in graph.walk([formula]) if each.op in ("add", "sub")]
    return any(
        "x" in each.ops and (each.op in _SATURATING or (each.op == "pow" and "x" in each.args[1].ops))
        for each in graph.walk(sums)
    )


def with_tail(formula: Node) -> Node:
    """The same value, for NumPy to evaluate."""
    return graph.fold([formula], _split, lambda each: "x" not in each.ops)[0].value


def _split(current: Node, args: list[Split]) -> Split:
    if not args:
        return Split(current, current, ZERO)
    value = graph.rebuild(current, [arg.value for arg in args])
    if current.op in ("add", "sub"):
        first, second = args
        return _sum(first, second if current.op == "add" else Split(*map(derive.negative, second)))
    if current.op in ("exp", "cos", "cosh", "sech", "erfc", "pow") and "x" in current.args[-1].ops:
        # These are near 1 where their last operand is near 0.
        last = args[-1]
        base, change = (
            _if_below(last.value, graph.const(_SMALL), *pair)
            for pair in ((ZERO, last.base), (last.value, last.change))
        )
        args = [*args[:-1], Split(last.value, base, change)]
    if current.op == "where":
        args = [Split(args[0].value, args[0].value, ZERO), *args[1:]]
    base = graph.rebuild(current, [arg.base for arg in args])
    found = None if all(arg.change is ZERO for arg in args) else change_of(value, base, args)
    split = Split(value, value, ZERO) if found is None else _settled(value, base, found)
    z = args[0].value
    sign = node("where", node("max", z, ZERO), ONE, -ONE)
    match current.op:  # the level that it nears, its gap from that, and how far along the way it is
        case "tanh":
            level, gap, far = sign, -2 * sign / (1 + node("exp", 2 * node("abs", z))), z
        case "erf":
            level, gap, far = sign, -sign * node("erfc", node("abs", z)), 1.5 * z
        case "erfc":
            level, gap, far = graph.const(2), -node("erfc", -z), 1.5 * node("min", z, ZERO)
        case "expm1":
            level, gap, far = -ONE, node("exp", z), 0.5 * node("min", z, ZERO)
        case _:
            return split
    limit = graph.const(_SATURATED)
    return Split(
        split.value, _if_below(far, limit, split.base, level), _if_below(far, limit, split.change, gap)
    )


def _sum(a: Split, b: Split) -> Split:
    def parts(own: Split, other: Split) -> tuple[Node, Node]:
        limit = _SMALL * node("abs", other.value)
        return _if_below(own.value, limit, ZERO, own.base), _if_below(own.value, limit, own.value, own.change)

    (a0, da), (b0, db) = parts(a, b), parts(b, a)
    base = _if_below(a0 + b0, ROUNDING * node("abs", a0), ZERO, a0 + b0)
    return _settled(a.value + b.value, base, da + db)


def _settled(plain: Node, base: Node, change: Node) -> Split:
    """A change that is not small joins the base. One that overflowed yields to the plain value."""
    value = _if_below(change, graph.const(1e308), base + change, plain)
    limit = _SMALL * node("abs", base)
    return Split(value, _if_below(change, limit, base, value), _if_below(change, limit, change, ZERO))


def _if_below(small: Node, large: Node, yes: Node, no: Node) -> Node:
    """NaN counts as large."""
    return node("where", node("lt", node("abs", small), large), yes, no)
