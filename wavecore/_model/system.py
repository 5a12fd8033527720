"""A model with every name resolved: what analysis, planning and shooting read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._graph import derive, graph
from wavecore._graph.graph import Node
from wavecore._graph.operators import INTEGRAL, OPERATORS, BoundOperator, is_operator
from wavecore._model.events.event import Event, formulas_of
from wavecore._model.frozen import Frozen
from wavecore._model.groups.layout import Groups
from wavecore._model.groups.views import ByMember
from wavecore._model.parse import Parser, Scope


@dataclass(frozen=True, eq=False)
class System:
    """`Model._system` is the model as it was written, with y, d_dy, div, grad, contacts and whole kernels.

    That unprojected one is what every grid discretises. `project` makes the others, for straight fronts.
    """

    fields: tuple[str, ...]
    rates: tuple[Node, ...]  # time derivatives in field order, with `define` expanded
    params: Mapping[str, float]
    kernels: Mapping[str, Any]  # aliases followed, and every argument a number
    functions: Mapping[str, Any]  # each is callable on arrays
    defined: Mapping[str, Node]  # the entries of `define` that take no arguments, and are no vectors
    rest: Mapping[str, Node]  # the state that is invaded, as expressions in x and t
    rest_given: bool
    new_infections: Mapping[str, Node]
    scope: Scope = field(default_factory=Scope)  # for parsing further formulas
    horizon: float = 0.0  # the time up to which the grid looks for narrow features in the coefficients
    generations: bool = False  # whether `rates` are the next generation's values, and not derivatives
    events: tuple[Event, ...] = ()
    # The definitions that use their own past, each with its pace. They are fields, after the user's.
    renewals: Mapping[str, float] = field(default_factory=Frozen)

    @cached_property
    def own_fields(self) -> tuple[str, ...]:
        """The fields that have an equation."""
        return tuple(name for name in self.fields if name not in self.renewals)

    @property
    def groups(self) -> Groups:
        """Which names have members. `groups.members(key)` lists those of a key, or gives the key itself."""
        return self.scope.groups

    @cached_property
    def totals(self) -> dict[str, list[int]]:
        """Where the members of each field with a group are in `fields`. Such a name stands for their sum."""
        return {
            name: at for name, at in self.groups.gathered(self.fields).items() if name in self.groups.axes
        }

    @property
    def tracked(self) -> tuple[str, ...]:
        """All that has a front in a run's track."""
        return (*self.fields, *self.totals)

    def parts(self, name: str) -> list[str]:
        """The fields that add up to one of `tracked`."""
        return [self.fields[k] for k in self.totals[name]] if name in self.totals else [name]

    @property
    def whole_fields(self) -> list[str]:
        """The fields as they were written, with one name for all the members of a group."""
        return list(self.groups.gathered(self.fields))

    def rest_of(self, name: str, default: float = 0.0) -> float:
        """The uniform rest of one of `tracked`, and `default` for any other name."""
        return sum(self.uniform_rest.get(part, default) for part in self.parts(name))

    def formulas(self, key: str, text: str, where: str) -> dict[str, Node]:
        """The members that a key such as "S", "S[age]" or "S[3]" stands for, each with its formula parsed."""
        return Parser(self.scope).members(key, text, where)

    @cached_property
    def uniform_rest(self) -> Mapping[str, float]:
        """Rest as one number for each field, for code that assumes that it is the same everywhere."""
        if varying := [name for name, value in self.rest.items() if value.op != "const"]:
            raise ModelError(f"The rest state of {varying[0]} varies in x or t, but a uniform one is needed.")
        return Frozen({name: value.value for name, value in self.rest.items()})

    @cached_property
    def changes(self) -> tuple[Node, ...]:
        """What each field gains in a unit of time, which is 0 in a steady state: its rate, or f(u) - u."""
        if not self.generations:
            return self.rates
        return tuple(map(derive.minus, self.rates, map(graph.field, self.fields)))

    def with_changes(self, changes: Sequence[Node]) -> System:
        """The system that has these `changes`."""
        if self.generations:
            changes = list(map(derive.plus, changes, map(graph.field, self.fields)))
        return replace(self, rates=tuple(changes))

    def rest_state(self) -> np.ndarray:
        """`uniform_rest` as a new array, in field order."""
        return np.array([self.uniform_rest[name] for name in self.fields], float)

    def named(self, state: np.ndarray) -> dict[str, float]:
        """A uniform state in field order, as a mapping from field to value."""
        return dict(zip(self.fields, state.tolist(), strict=True))

    def regrouped(self, values: dict[str, float]) -> dict[str, float]:
        """The same mapping, in which the name of a whole group gives an array."""
        return ByMember(values, self.groups) if self.groups else values

    def resting_at(self, state: Mapping[str, float]) -> System:
        """The same equations, with this uniform state as their rest."""
        return replace(self, rest={name: graph.const(value) for name, value in state.items()})

    def bind(self, operator: Node) -> BoundOperator:
        """The operator of this node, with its number or its kernel."""
        if OPERATORS[operator.op].takes_number:
            number = float(self.evaluate([operator.args[1]])[0])
            return BoundOperator(operator.op, number, number)
        return BoundOperator(operator.op, operator.value, self.kernels.get(operator.value))

    @cached_property
    def operators(self) -> list[BoundOperator]:
        """Each one that the rates or the events use. An integral that is only watched does not count."""
        changes = [each for event in self.events for each in event.changes.values()]
        watched = [each for each in graph.walk(formulas_of(self.events)) if each.op != INTEGRAL]
        used = filter(is_operator, [*graph.walk([*self.rates, *changes]), *watched])
        return list(dict.fromkeys(map(self.bind, used)))

    @property
    def moves(self) -> bool:
        """Whether one place affects another at all."""
        return any(operator.moves for operator in self.operators)

    @cached_property
    def _numbers(self) -> dict[Node, Any]:
        return {graph.param(name): number for name, number in self.params.items()}

    def evaluate(self, roots: Sequence[Node], values: Mapping[Node, Any] | None = None) -> list[Any]:
        """Pointwise expressions at this system's parameters. `values` gives fields, x, t and operators."""
        known = self._numbers | dict(values or {})
        return graph.evaluate(roots, known, lambda current, args: self.function(current)(*args))

    def function(self, current: Node) -> Callable[..., Any]:
        """What computes a pointwise operation or a call, from arrays of its operands."""
        if current.op != "call" and current.op not in graph.POINTWISE:
            raise graph.unknown(current)
        return self.functions[current.value] if current.op == "call" else graph.POINTWISE[current.op]
