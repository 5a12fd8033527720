"""The expression graph that simulation, analysis and shooting all read.

Nodes are interned, so equal expressions are one object and shared work is done once. Nothing here
recurses, so a long sum cannot overflow the stack.

| op | args | value |
|---|---|---|
| const | | the number |
| param, field | | the name |
| x | | None for x, and "y" for y, so that `"x" in ops` means "varies in space" |
| t | | |
| each key of POINTWISE | its operands | |
| call | its operands | the name of a table or a compiled function |
| each key of `operators.OPERATORS` | its operand, then any number | the name of any kernel |
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeVar
from weakref import ref

import numpy as np

Result = TypeVar("Result")

COMPARISONS = frozenset({"lt", "le", "gt", "ge", "eq", "ne"})
# Families of functions that have one shape, and so share the rules that look for pulses, tails and periods.
LOGS = frozenset({"log", "log2", "log10"})
WAVES = frozenset({"sin", "cos", "tan"})
SIGMOIDS = frozenset({"tanh", "erf", "erfc", "atan"})  # they step between two levels around 0
EXPONENTIALS = frozenset({"exp", "expm1", "sinh", "cosh", "sech"})


class Node:
    """One operation. `ops` holds every op in the expression below and including it."""

    __slots__ = ("__weakref__", "args", "op", "ops", "value")
    op: str
    args: tuple[Node, ...]
    value: Any
    ops: frozenset[str]

    def __add__(self, other: Node | float) -> Node:
        return node("add", self, wrap(other))

    def __radd__(self, other: float) -> Node:
        return node("add", wrap(other), self)

    def __sub__(self, other: Node | float) -> Node:
        return node("sub", self, wrap(other))

    def __rsub__(self, other: float) -> Node:
        return node("sub", wrap(other), self)

    def __mul__(self, other: Node | float) -> Node:
        return node("mul", self, wrap(other))

    def __rmul__(self, other: float) -> Node:
        return node("mul", wrap(other), self)

    def __truediv__(self, other: Node | float) -> Node:
        return node("div", self, wrap(other))

    def __rtruediv__(self, other: float) -> Node:
        return node("div", wrap(other), self)

    def __neg__(self) -> Node:
        return node("neg", self)

    def __repr__(self) -> str:
        return f"<{self.op}>" if self.value is None else f"<{self.op} {self.value!r}>"


_ops_of = attrgetter("ops")


class _Entry(ref[Node]):
    __slots__ = ("key",)
    key: tuple[Any, ...]


# A WeakValueDictionary would do the same, but doubles the cost of a node, and so of most rewriting.
_interned: dict[tuple[Any, ...], _Entry] = {}
_interning = threading.RLock()  # a node may be collected, and so forgotten, while another is being made


def _forget(entry: _Entry, table: dict[Any, _Entry] = _interned, lock: Any = _interning) -> None:
    """The defaults outlive this module's names when Python exits."""
    with lock:
        if table.get(entry.key) is entry:
            del table[entry.key]


def node(op: str, *args: Node, value: Any = None) -> Node:
    """The one node with this op, these operands and this value. Nothing is simplified."""
    key = (op, args, value)
    with _interning:
        entry = _interned.get(key)
        found = None if entry is None else entry()
        if found is None:
            found = Node()
            found.op, found.args, found.value = key
            found.ops = _union(op, *map(_ops_of, args))
            entry = _Entry(found, _forget)
            entry.key = key
            _interned[key] = entry
    return found


@lru_cache(maxsize=4096)
def _union(op: str, *below: frozenset[str]) -> frozenset[str]:
    """Few sets of ops occur, so nodes share them. A set of its own would be most of a node's memory."""
    return frozenset({op}).union(*below)


def const(number: float) -> Node:
    return node("const", value=float(number) + 0.0)  # -0.0 equals 0.0 as a key, so only one may exist


def param(name: str) -> Node:
    return node("param", value=name)


def field(name: str) -> Node:
    return node("field", value=name)


def wrap(operand: Node | float) -> Node:
    return operand if isinstance(operand, Node) else const(operand)


X, Y, T, ZERO, ONE = node("x"), node("x", value="y"), node("t"), const(0), const(1)


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """Each node once, operands first. A node that `stop` accepts is listed without its operands."""
    return _order(roots, stop)[0]


def _order(roots: Iterable[Node], stop: Callable[[Node], bool] | None) -> tuple[list[Node], set[Node]]:
    """The nodes of a walk, and those at which it stopped."""
    order: list[Node] = []
    seen: set[Node] = set()
    stopped: set[Node] = set()
    # The path from a root to the present node, with the operands that each one has yet to visit.
    path: list[tuple[Node, Iterator[Node]]] = []
    waiting = iter(roots)
    while True:
        for current in waiting:
            if current in seen:
                continue
            seen.add(current)
            if stop is not None and stop(current):
                stopped.add(current)
            elif current.args:
                path.append((current, waiting))
                waiting = iter(current.args)
                break
            order.append(current)
        else:
            if not path:
                return order, stopped
            current, waiting = path.pop()
            order.append(current)


def holds_y(roots: Iterable[Node]) -> bool:
    return Y in walk(roots, lambda each: "x" not in each.ops)


def fold(
    roots: Sequence[Node],
    rule: Callable[[Node, list[Result]], Result],
    stop: Callable[[Node], bool] | None = None,
) -> list[Result]:
    """Apply `rule(node, its operands' results)` from the leaves up. Stopped nodes get no operands.

    A result is dropped after its last use, so a long sum of arrays holds only a few at a time.
    """
    order, stopped = _order(roots, stop)
    done: dict[Node, Result] = {}
    result_of, waiting = done.__getitem__, iter(order)
    for current in waiting:
        done[current] = rule(current, [] if current in stopped else [*map(result_of, current.args)])
        if type(done[current]) not in (Node, int):
            break
    else:  # nodes and counts are not worth dropping
        return [*map(result_of, roots)]
    last_use: dict[Node, Node | None] = {
        arg: each for each in order if each not in stopped for arg in each.args
    }
    last_use.update(dict.fromkeys(roots))
    for current in waiting:
        args = () if current in stopped else current.args
        done[current] = rule(current, [*map(result_of, args)])
        for arg in args:
            if last_use[arg] is current:
                done.pop(arg, None)
    return [*map(result_of, roots)]


def refold(roots: Sequence[Node], rule: Callable[[Node, list[Result]], Result]) -> list[Result]:
    """`fold` for roots that are folded many times over, as in Newton's method. It remembers their order."""
    steps, last = _program(tuple(roots))
    done: list[Any] = [None] * len(steps)
    result_of = done.__getitem__
    for k, (current, operands, spent) in enumerate(steps):
        done[k] = rule(current, [*map(result_of, operands)])
        for place in spent:
            done[place] = None
    return [*map(result_of, last)]


@lru_cache(maxsize=8)
def _program(roots: tuple[Node, ...]) -> tuple[list[tuple[Node, list[int], list[int]]], list[int]]:
    """Each node, with the places of its operands and of those that it uses last; and the roots' places."""
    places = {each: k for k, each in enumerate(walk(roots))}
    steps: list[tuple[Node, list[int], list[int]]] = [
        (each, [*map(places.__getitem__, each.args)], []) for each in places
    ]
    last_use = {place: spent for _, operands, spent in steps for place in operands}
    results = [places[root] for root in roots]
    for place in last_use.keys() - set(results):
        last_use[place].append(place)
    return steps, results


def rebuild(original: Node, args: Sequence[Node]) -> Node:
    if tuple(args) == original.args:
        return original
    return node(original.op, *args, value=original.value)


def substitute(roots: Sequence[Node], changes: Mapping[Node, Node]) -> list[Node]:
    def rule(current: Node, args: list[Node]) -> Node:
        return changes[current] if current in changes else rebuild(current, args)

    return fold(roots, rule, changes.__contains__)


def _divide(top: Any, bottom: Any) -> Any:
    return np.where(top == 0, 0.0, np.divide(top, bottom))


def _indicator(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: compare(left, right) * 1.0


def _sech(a: Any) -> Any:
    decay = np.exp(-np.abs(a))
    return 2 * decay / (1 + decay * decay)


def _special(name: str) -> Callable[[Any], Any]:
    """SciPy is slow to import, so that waits for the first call."""
    return lambda a: getattr(import_module("scipy.special"), name)(a)


POINTWISE: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": _divide,
    "neg": np.negative,
    "pow": np.power,
    "lt": _indicator(np.less),
    "le": _indicator(np.less_equal),
    "gt": _indicator(np.greater),
    "ge": _indicator(np.greater_equal),
    "eq": _indicator(np.equal),
    "ne": _indicator(np.not_equal),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "sech": _sech,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "log10": np.log10,
    "log2": np.log2,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "floor": np.floor,
    "mod": np.mod,
    "where": lambda condition, yes, no: np.where(condition != 0, yes, no),
}


def unknown(current: Node) -> NotImplementedError:
    """For a default branch to raise, so that an op without a rule never passes for another."""
    return NotImplementedError(f"There is no rule here for {current!r}.")


def check_pointwise(current: Node) -> None:
    if current.args and current.op not in POINTWISE and current.op != "call":
        raise unknown(current)


def evaluate(
    roots: Sequence[Node],
    values: Mapping[Node, Any],
    other: Callable[[Node, list[Any]], Any] | None = None,
) -> list[Any]:
    """NumPy values of `roots`. `values` gives any nodes outright; `other` does calls and operators."""

    def rule(current: Node, args: list[Any]) -> Any:
        if current in values:
            return values[current]
        if current.op == "const":
            return current.value
        if current.op in POINTWISE:
            return POINTWISE[current.op](*args)
        if other is None:
            raise unknown(current)
        return other(current, args)

    with np.errstate(all="ignore"):
        return fold(roots, rule, values.__contains__)
