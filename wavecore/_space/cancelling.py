"""Rewrites terms that cancel at rest, such as f(u) - f(0), so that they are exact for small values.

As written, such a sum is rounded to 1e-16 of its terms. That cuts off the tail which pulls a front, or leaves
a residual that ignites an unstable rest. So each value is split into its base, where the absent fields are 0,
and its change from there. Where the bases cancel and the sum is small, the sum of the changes stands for it.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from wavecore._graph import derive, graph, operators
from wavecore._graph.changes import ROUNDING, Split, change_of, if_below
from wavecore._graph.graph import ONE, ZERO, Node, node
from wavecore._model.system import System
from wavecore._space.transport import is_constant

_SMALL = 1e-3  # of its terms: a larger sum is right to 1e-13 as written
_TRIALS = 32  # places, times and hosts at which bases must cancel
_MOST_SEARCHED = 12  # terms, among which every pair and triple is tried
_SUMS = ("add", "sub", "neg")

_Term = tuple[int, Node]  # with its sign


def exact_near_rest(system: System, roots: Sequence[Node], keeps_drift: bool = False) -> list[Node]:
    """The same expressions. Any in which nothing cancels is returned as it is.

    With `keeps_drift` no constant leaves a first derivative, since a wall may have to stop that whole flux.
    """
    rewriter = _Rewriter(system)
    order = graph.walk(roots)
    uses = Counter([*roots, *(arg for each in order for arg in each.args)])
    inner = {
        arg for each in order if each.op in _SUMS for arg in each.args if arg.op in _SUMS and uses[arg] == 1
    }
    done: dict[Node, Node] = {}
    with np.errstate(all="ignore"):
        for current in order:
            value = graph.rebuild(current, [done[arg] for arg in current.args])
            rewriter.note(value)
            if current.op in _SUMS and current not in inner:
                value = rewriter.exact_sum(
                    value, [(sign, done[each]) for sign, each in _terms(current, inner)]
                )
            elif current.op in graph.LOGS | graph.WAVES:
                value = rewriter.exact_at_root(value)
            elif current.op in operators.DERIVATIVES and operators.OPERATORS[current.op].order > keeps_drift:
                value = rewriter.without_constant(value)
            done[current] = value
    return [done[root] for root in roots]


def delaying_changes(system: System) -> System:
    """Where a delay's value at rest cancels outside it, as in 1 - delay(exp(-u), tau), delays the change.

    The history would otherwise hold 1 - u, rounded. A base with a parameter stays in the history, since a
    change of that parameter must not alter the past.
    """
    rewriter, rates = _Rewriter(system), list(system.rates)
    # The outermost comes first, since what it then stores cancels with any delay inside it.
    for delay in [each for each in graph.walk(rates) if each.op in operators.DELAYS][::-1]:
        source, *lag = delay.args
        (present,) = graph.fold([source], _undelayed)
        base = rewriter.note(present)
        if base in (present, ZERO) or not base.ops <= {"const", *graph.POINTWISE}:
            continue
        tried = base + graph.rebuild(delay, [present - base, *lag])
        if _made_exact(system, rates, delay, tried):
            rates = graph.substitute(rates, {delay: base + graph.rebuild(delay, [source - base, *lag])})
    return replace(system, rates=tuple(rates))


def _undelayed(current: Node, args: list[Node]) -> Node:
    return args[0] if current.op in operators.DELAYS else graph.rebuild(current, args)


def _made_exact(system: System, rates: Sequence[Node], delay: Node, stand_in: Node) -> bool:
    """Whether anything more cancels outside the delay, once `stand_in` takes its place."""
    *before, own, exact = exact_near_rest(system, [*rates, delay, stand_in])
    after = exact_near_rest(system, graph.substitute(rates, {delay: stand_in}))
    return after != graph.substitute(before, {own: exact})


def _terms(total: Node, inner: set[Node]) -> list[_Term]:
    found, waiting = [], [(1, total)]
    while waiting:
        sign, current = waiting.pop()
        if current is total or current in inner:
            signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[current.op]
            waiting += [(sign * own, arg) for own, arg in zip(signs, current.args, strict=True)]
        else:
            found.append((sign, current))
    return found[::-1]


def _total(terms: Sequence[_Term]) -> Node:
    total = ZERO
    for sign, term in terms:
        total = (derive.plus if sign > 0 else derive.minus)(total, term)
    return total


class _Rewriter:
    def __init__(self, system: System) -> None:
        self._system, self._random = system, np.random.default_rng(0)
        self._absent = {graph.field(name) for name, rest in system.rest.items() if rest is ZERO}
        self._bases: dict[Node, Node] = {}  # a value that holds no absent field is its own base
        self._changes: dict[Node, Node | None] = {}
        self._trials: dict[Node, Any] = {graph.param(name): value for name, value in system.params.items()}

    def note(self, root: Node) -> Node:
        """Finds its base."""
        for current in graph.walk([root], self._bases.__contains__):
            if current not in self._bases:
                self._bases[current] = self._base(current, [self._bases[arg] for arg in current.args])
        return self._bases[root]

    def _base(self, current: Node, bases: list[Node]) -> Node:
        if tuple(bases) == current.args:
            return ZERO if current in self._absent else current
        if not operators.is_operator(current):
            return derive.simplified(current, bases)
        traits = operators.OPERATORS[current.op]
        # A delay must store what was written, since checkpoints hold that past.
        passes = traits.keeps_constants and not traits.stops_at_walls and current.op not in operators.DELAYS
        if bases[0] is ZERO or (passes and bases[0].ops.isdisjoint({"x", "field"})):
            return bases[0]
        return current

    def _change(self, root: Node) -> Node | None:
        def is_known(current: Node) -> bool:
            return current in self._changes or self._bases[current] in (current, ZERO)

        for current in graph.walk([root], is_known):
            base, changes = self._bases[current], [self._changes.get(arg) for arg in current.args]
            if is_known(current):
                self._changes.setdefault(current, ZERO if base is current else current)
            elif len(known := [each for each in changes if each is not None]) < len(changes):
                self._changes[current] = None
            elif operators.is_operator(current):
                self._changes[current] = graph.rebuild(current, [known[0], *current.args[1:]])
            else:
                args = [Split(a, self._bases[a], d) for a, d in zip(current.args, known, strict=True)]
                self._changes[current] = change_of(current, base, args)
        return self._changes[root]

    def _tried(self, value: Node) -> np.ndarray:
        """Its base at each trial."""
        trials, base = self._trials, self._bases[value]
        for each in graph.walk([base], lambda each: each in trials or operators.is_operator(each)):
            if each in trials:
                continue
            if each.op == "const":
                trials[each] = each.value
            elif each.op in ("x", "t"):
                signs = self._random.choice([1, -1 if each.op == "x" else 1], _TRIALS)
                trials[each] = signs * 10 ** self._random.uniform(-3, 4, _TRIALS)
            elif each.op in graph.POINTWISE or each.op == "call":
                trials[each] = self._system.function(each)(*(trials[arg] for arg in each.args))
            else:
                rest = self._system.rest[each.value] if each.op == "field" else ONE
                trials[each] = (rest.value if rest.op == "const" else 1) * self._random.uniform(0, 2, _TRIALS)
        return trials[base] + np.zeros(_TRIALS)

    def exact_sum(self, written: Node, terms: list[_Term]) -> Node:
        free = [
            index
            for index, (_, term) in enumerate(terms)
            if self._bases[term] is not ZERO and not _may_hold_flux(term)
        ]
        moving = {index for index in free if self._bases[terms[index][1]] is not terms[index][1]}
        # Constants that cancel round a small term away too, as in 1 - (1 - u).
        beside_small = any(term is not ZERO and self._bases[term] is ZERO for _, term in terms)
        constant = {index for index in free if beside_small and is_constant(terms[index][1])}
        if len(free) < 2 or not (moving or constant):
            return written
        tried = {index: terms[index][0] * self._tried(terms[index][1]) for index in free}
        free = [index for index in free if tried[index].any()]
        sizes = (2, 3) if len(free) <= _MOST_SEARCHED else ()
        taken: set[int] = set()
        exact: list[_Term] = []
        for group in [*(each for size in sizes for each in combinations(free, size)), None]:
            group = group or tuple(index for index in free if index not in taken)
            matters = not moving.isdisjoint(group) or (group and constant.issuperset(group))
            if not matters or not taken.isdisjoint(group):
                continue
            if not _vanishes(sum(tried[i] for i in group), sum(abs(tried[i]) for i in group)):
                continue
            size = reduce(derive.plus, (node("abs", self._bases[terms[i][1]]) for i in group))
            if guarded := self._guarded([terms[index] for index in group], size):
                taken.update(group)
                exact.append((1, guarded))
        if not exact:
            return written
        total = _total([term for index, term in enumerate(terms) if index not in taken] + exact)
        self.note(total)
        return total

    def exact_at_root(self, written: Node) -> Node:
        """For a function that is 0 where its operand is not, as log(1 + u)."""
        (operand,) = written.args
        if self._bases[operand] in (operand, ZERO) or not _vanishes(self._tried(written), 1.0):
            return written
        if (change := self._change(operand)) is None:
            return written
        split = Split(operand, self._bases[operand], change)
        self._changes[written] = change_of(written, self._bases[written], [split])
        return self._guarded([(1, written)], ONE) or written

    def without_constant(self, derivative: Node) -> Node:
        """A constant in the operand of a derivative cancels between neighbours, as in laplace(exp(u))."""
        operand = derivative.args[0]
        base = self._bases[operand]
        if base in (operand, ZERO) or base.ops & {"x", "field"} or _may_hold_flux(operand):
            return derivative
        if not (np.isfinite(tried := self._tried(operand)).all() and tried.any()):
            return derivative
        self.note(base)
        exact = self._guarded([(1, operand), (-1, base)], node("abs", base))
        self.note(result := graph.rebuild(derivative, [exact or operand]))
        return result

    def _guarded(self, terms: list[_Term], size: Node) -> Node | None:
        """Their sum, made from their changes where it is small beside `size`."""
        changes = [(sign, change) for sign, term in terms if (change := self._change(term)) is not None]
        if len(changes) < len(terms):
            return None
        written, residual = _total(terms), _total([(sign, self._bases[term]) for sign, term in terms])
        # The trials could miss a place or a time at which the bases differ, so the run checks each one.
        varies = not residual.ops.isdisjoint({"x", "t", "field"})
        base = if_below(residual, ROUNDING * size, ZERO, residual) if varies else ZERO
        change = if_below(written, _SMALL * size, _total(changes), derive.minus(written, base))
        self._bases[base] = base
        total = derive.plus(base, change)
        self._bases[change], self._changes[change] = ZERO, change
        self.note(total)
        return total


def _may_hold_flux(term: Node) -> bool:
    """Such a term must keep its form, from which the grid finds its value at a face."""
    orders = [operators.OPERATORS[kind].order for kind in term.ops & operators.DERIVATIVES]
    return 1 in orders or bool(orders and "x" in term.ops)


def _vanishes(total: Any, size: Any) -> bool:
    finite = np.isfinite(total)
    return bool(finite.any() and (abs(total) <= ROUNDING * size)[finite].all())
