"""Gives names their meaning, and so turns text into the expression graph."""

import math
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

from wavecore._errors import ModelError
from wavecore._graph import graph, operators, tables
from wavecore._graph.graph import Node
from wavecore._model import limits, syntax, vectors
from wavecore._model.groups import arrays
from wavecore._model.groups.layout import Axes, Groups, Mismatch, shape_of
from wavecore._model.place import entry
from wavecore._model.syntax import Step
from wavecore._model.vocabulary import (
    BUILT_IN,
    NEWER_FUNCTIONS,
    SPELT_IN_OTHERS,
    cure_for_function,
    cure_for_name,
)

_OLDER_FUNCTIONS = BUILT_IN.keys() - NEWER_FUNCTIONS
_CONSTANTS = {"x": graph.X, "t": graph.T, "pi": graph.const(math.pi), "π": graph.const(math.pi)}
_VARYING = operators.KINDS | {"field", "x", "t"}
_PLACEHOLDER = graph.node("argument")


class Definition(NamedTuple):
    key: str  # as the user wrote it, such as "beta(z)"
    arguments: tuple[str, ...]
    text: str
    axes: Axes = ()  # those that its key names


@dataclass(frozen=True)
class Scope:
    """What names stand for. Values and functions are looked up apart, so a parameter may be `delay`."""

    leaves: Mapping[str, Node] = field(default_factory=dict)  # fields, parameters and kernels
    defined: Mapping[str, Definition] = field(default_factory=dict)
    templates: Mapping[str, Definition] = field(default_factory=dict)  # definitions with arguments
    arities: Mapping[str, int] = field(default_factory=dict)  # of tables and compiled functions
    groups: Groups = field(default_factory=Groups)
    forms: Mapping[str, tables.Form] = field(default_factory=dict)  # of the tables that repeat or hold steps

    @cached_property
    def lookalikes(self) -> dict[str, str]:
        """Each name under its Unicode normal form, so that a micro sign pasted from a PDF matches a mu.

        A form that two of the model's names share is left out.
        """
        found: dict[str, list[str]] = {}
        for name in {
            *self.leaves,
            *self.defined,
            *self.templates,
            *self.arities,
            *_CONSTANTS,
            *_OLDER_FUNCTIONS,
        }:
            found.setdefault(unicodedata.normalize("NFKC", name), []).append(name)
        newer = {name: name for name in ("y", *NEWER_FUNCTIONS) if name not in found}
        return newer | {plain: names[0] for plain, names in found.items() if len(names) == 1}


class _Operand(NamedTuple):
    node: Node
    terms: int  # with definitions written out
    start: int
    end: int


class _Fault(Exception):
    """What is wrong, and the step or operand to point at."""


class Parser:
    """Parses the expressions of one model, which share their definitions and their limits."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._expanded: dict[tuple[str, tuple[tuple[Node, int], ...]], _Operand] = {}
        self._open: list[str] = []
        self._steps_taken = 0
        self.vectors = vectors.Vectors()
        self.met_newer_name = False
        self.groups = scope.groups.branch()

    def parse(self, text: str, where: str) -> Node:
        return self._fitted(text, where, (), "it")[0]

    def members(self, key: str, text: str, where: str) -> dict[str, Node]:
        """The formula of each member that a key such as "S", "S[age]" or "S[3]" stands for."""
        members, axes = self._scope.groups.select(key)
        return dict(zip(members, self._fitted(text, where, axes, key), strict=True))

    def has_members(self, text: str, where: str) -> bool:
        return self._expression(text, where, {}).node.op == "array"

    def _fitted(self, text: str, where: str, axes: Axes, name: str) -> list[Node]:
        whole = self._expression(text, where, {})
        try:
            if any(each in self.vectors for each in arrays.entries_of(whole.node)):
                raise Mismatch(vectors.BARE)
            return arrays.fitted(self.groups, whole.node, axes, name)
        except Mismatch as fault:
            raise syntax.pointed(where, text, whole.start, whole.end, str(fault)) from None

    def definition(self, definition: Definition) -> Node:
        """Its graph, with placeholders for arguments, so that unused ones are checked too."""
        return self._expand(definition, [_Operand(_PLACEHOLDER, 1, 0, 0)] * len(definition.arguments)).node

    def _expression(self, text: str, where: str, bound: Mapping[str, _Operand]) -> _Operand:
        stack: list[_Operand] = []
        try:
            for step in syntax.read(text, where):
                operands = stack[len(stack) - step.arity :]
                del stack[len(stack) - step.arity :]
                try:
                    node, terms = self._broadcast(step, operands, bound)
                except Mismatch as fault:
                    raise _Fault(str(fault), step) from None
                if operands and (problem := self._vector_fault(node, operands, step)):
                    raise _Fault(problem, step)
                self._steps_taken += 1
                if max(terms, self._steps_taken) > limits.EXPANDED_TERMS:
                    limit = f"the limit of {limits.EXPANDED_TERMS:,}"
                    raise _Fault(f"with `define` written out, there are more terms than {limit}.", step)
                first, last = (operands[0], operands[-1]) if operands else (step, step)
                stack.append(_Operand(node, terms, min(step.start, first.start), max(step.end, last.end)))
            _require_values(stack)
        except _Fault as fault:
            problem, place = fault.args
            raise syntax.pointed(where, text, place.start, place.end, problem) from None
        return stack[0]

    def _vector_fault(self, made: Node, operands: list[_Operand], step: Step) -> str | None:
        if made.ops.isdisjoint(operators.OF_THE_PLANE):
            return None
        # A chain of comparisons, and a min or a max of many, make several nodes in one step.
        known = {each for operand in operands for each in arrays.entries_of(operand.node)}
        is_use = step.op == "call" and self._spelt(step.value, self._scope.templates) in self._scope.templates
        walked = [] if is_use else graph.walk(arrays.entries_of(made), known.__contains__)
        fresh = [one for one in walked if one not in known]
        return next(filter(None, map(self.vectors.note, fresh)), None)

    def _broadcast(
        self, step: Step, operands: list[_Operand], bound: Mapping[str, _Operand]
    ) -> tuple[Node, int]:
        """The step for each member, and the terms of one. A definition gets its arguments whole."""
        scope, values = self._scope, [operand.node for operand in operands]
        called = step.op == "call" and self._spelt(step.value, scope.templates, scope.arities)
        adds_up = called == "sum" and called not in scope.templates and called not in scope.arities
        if adds_up or step.op in ("matmul", "index", "list"):
            return self._across_members(step, operands)
        if called in scope.templates or not any(value.op == "array" for value in values):
            return self._step(step, operands, bound)
        axes = arrays.joint_axes(self.groups, values)
        self._spend(math.prod(shape_of(axes)), step)
        results = [
            self._step(
                step, [whole._replace(node=one) for whole, one in zip(operands, row, strict=True)], bound
            )
            for row in zip(*(arrays.stretched(value, axes) for value in values), strict=True)
        ]
        return arrays.array([node for node, _ in results], axes), results[0][1]

    def _across_members(self, step: Step, operands: list[_Operand]) -> tuple[Node, int]:
        _require_values(operands)
        values, terms = [operand.node for operand in operands], _terms(operands)
        if step.op == "call":
            self.met_newer_name = True
            _require_count(step, 1, "sum(e)")
        if step.op == "list":
            return arrays.listed(self.groups, values, f"#{id(self)}.{self._steps_taken}"), max(
                each.terms for each in operands
            )
        if self.groups and any("argument" in value.ops for value in values):  # its shape is not yet known
            return _PLACEHOLDER, terms
        if step.op == "index":
            return arrays.indexed(self.groups, values[0], step.value), operands[0].terms

        def combine(op: str, a: Node, b: Node) -> Node:
            return _pointwise(op, [_Operand(a, 1, 0, 0), _Operand(b, 1, 0, 0)], step)

        if step.op == "call":
            self._spend(len(values[0].args), step)
            return arrays.total(values[0], combine), terms * len(values[0].args)
        self._spend(arrays.product_size(*values), step)
        return arrays.matrix_product(self.groups, values[0], values[1], combine), terms * values[0].value[
            -1
        ].size

    def _spend(self, steps: int, step: Step) -> None:
        self._steps_taken += steps
        if self._steps_taken > limits.EXPANDED_TERMS:
            limit = f"the limit of {limits.EXPANDED_TERMS:,}"
            raise _Fault(f"with its groups written out, there are more terms than {limit}.", step)

    def _step(self, step: Step, operands: list[_Operand], bound: Mapping[str, _Operand]) -> tuple[Node, int]:
        if step.op == "number":
            if not math.isfinite(float(step.value)):
                raise _Fault("this number is too large. The limit is about 1e308.", step)
            return graph.const(float(step.value)), 1
        if step.op == "name":
            return self._name(step, bound)
        if step.op == "call":
            return self._call(step, operands, bound)
        if step.op == "chain":
            pairs = zip(step.value, pairwise(operands), strict=True)
            tests = [_pointwise(op, list(pair), step) for op, pair in pairs]
            return reduce(_both, tests), 1 + sum(a.terms + b.terms for a, b in pairwise(operands))
        return _pointwise(step.op, operands, step), _terms(operands)

    def _spelt(self, name: str, *tables: Collection[str]) -> str:
        if any(name in table for table in tables):
            return name
        return self._scope.lookalikes.get(unicodedata.normalize("NFKC", name), name)

    def _name(self, step: Step, bound: Mapping[str, _Operand]) -> tuple[Node, int]:
        scope = self._scope
        name = self._spelt(step.value, bound, scope.leaves, scope.defined, _CONSTANTS)
        if name in bound:
            return bound[name][:2]
        if name in scope.leaves:
            return scope.leaves[name], 1
        if name in scope.defined:
            return self._use(scope.defined[name], [], step)
        if name in _CONSTANTS:
            return _CONSTANTS[name], 1
        if name in scope.templates or name in scope.arities or name in _OLDER_FUNCTIONS:
            raise _Fault(f"{name!r} is a function. Give it its arguments: {name}(...).", step)
        if name == "y":
            self.met_newer_name = True
            return graph.Y, 1
        if name in self.groups.declared:
            raise _Fault(
                f"{name!r} is a group, and has no value. Give a number for each member in `params`.", step
            )
        cure = cure_for_name(name, [*bound, *scope.leaves, *scope.defined])
        raise _Fault(f"unknown name {name[: limits.NAME_LENGTH]!r}. {cure}", step)

    def _call(self, step: Step, operands: list[_Operand], bound: Mapping[str, _Operand]) -> tuple[Node, int]:
        scope = self._scope
        name = self._spelt(step.value, scope.templates, scope.arities, _OLDER_FUNCTIONS)
        if name in scope.templates:
            definition = scope.templates[name]
            _require_count(step, len(definition.arguments), definition.key)
            return self._use(definition, operands, step)
        if name in scope.arities:
            _require_count(step, scope.arities[name], f"{name}({', '.join('_' * scope.arities[name])})")
            _require_values(operands)
            if name in scope.forms:
                return tables.applied(name, scope.forms[name], operands[0].node), _terms(operands)
            return graph.node("call", *(operand.node for operand in operands), value=name), _terms(operands)
        if name in BUILT_IN:
            self.met_newer_name |= name in NEWER_FUNCTIONS
            return _built_in(name, operands, step), _terms(operands)
        if name in bound or name in scope.leaves or name in scope.defined or name in _CONSTANTS:
            kind = scope.leaves[name].op if name in scope.leaves else None
            cure = {
                "kernel": f"To apply the kernel, write conv({name}, e).",
                "field": f"To multiply, write {name}*(...). For its past, write delay({name}, tau).",
            }.get(kind or "", f"To multiply, write {name}*(...).")
            raise _Fault(f"{name!r} is not a function. {cure}", step)
        cure = cure_for_function(name[: limits.NAME_LENGTH], [*scope.templates, *scope.arities])
        raise _Fault(f"unknown function {name[: limits.NAME_LENGTH]!r}. {cure}", step)

    def _use(self, definition: Definition, operands: list[_Operand], step: Step) -> tuple[Node, int]:
        if definition.key in self._open:
            circle = " -> ".join([*self._open[self._open.index(definition.key) :], definition.key])
            cure = "One without arguments may use its own past, as in delay(new, tau)."
            raise _Fault(f"a definition cannot use itself, and here is a cycle: {circle}. {cure}", step)
        if len(self._open) >= limits.NESTING:
            raise _Fault(f"definitions are nested deeper than the limit of {limits.NESTING}.", step)
        return self._expand(definition, operands)[:2]

    def _expand(self, definition: Definition, operands: list[_Operand]) -> _Operand:
        key = (definition.key, tuple(operand[:2] for operand in operands))
        if key not in self._expanded:
            self._open.append(definition.key)
            bound = dict(zip(definition.arguments, operands, strict=True))
            with entry("define", definition.key):
                where = f"the definition of {definition.key}"
                self._expanded[key] = self._shaped(
                    definition, self._expression(definition.text, where, bound)
                )
            self._open.pop()
        return self._expanded[key]

    def _shaped(self, definition: Definition, whole: _Operand) -> _Operand:
        """With the groups that the definition's key names."""
        if not definition.axes:
            return whole
        try:
            entries = arrays.fitted(self.groups, whole.node, definition.axes, definition.key)
        except Mismatch as fault:
            where = f"the definition of {definition.key}"
            raise syntax.pointed(where, definition.text, whole.start, whole.end, str(fault)) from None
        return whole._replace(node=arrays.array(entries, definition.axes))


def _both(a: Node, b: Node) -> Node:
    return graph.const(a.value * b.value) if a.op == b.op == "const" else a * b


def _terms(operands: list[_Operand]) -> int:
    return 1 + sum(operand.terms for operand in operands)


def _require_count(step: Step, count: int, usage: str) -> None:
    if step.arity != count:
        plural = "s" * (count != 1)
        raise _Fault(f"{step.value} takes {count} argument{plural}, not {step.arity}. Write {usage}.", step)


def _require_values(operands: list[_Operand]) -> None:
    for operand in operands:
        if operand.node.op == "kernel":
            name = operand.node.value
            raise _Fault(
                f"{name!r} is a kernel. Write conv({name}, e), or delay(e, {name}) in time.", operand
            )


def _pointwise(op: str, operands: list[_Operand], step: Step) -> Node:
    _require_values(operands)
    args = [operand.node for operand in operands]
    if op == "pow" and args[1].op == "const" and abs(args[1].value) > limits.EXPONENT:
        raise _Fault(f"this power is too large. The limit of an exponent is {limits.EXPONENT:,}.", step)
    result = graph.node(op, *args)
    if any(arg.op != "const" for arg in args):
        return result
    number = float(graph.evaluate([result], {})[0])
    if not math.isfinite(number):
        cause = "is not a number (nan)" if math.isnan(number) else "is infinite, or over the limit of 1e308"
        raise _Fault(f"this constant {cause}. Check its numbers.", step)
    return graph.const(number)


def _built_in(name: str, operands: list[_Operand], step: Step) -> Node:
    if name in ("min", "max") and len(operands) > 2:
        _require_values(operands)
        return reduce(lambda a, b: a._replace(node=_pointwise(name, [a, b], step)), operands).node
    if name != "heaviside" or len(operands) != 2:  # its value at 0 may be given
        _require_count(step, BUILT_IN[name].count(",") + 1, BUILT_IN[name])
    if name in SPELT_IN_OTHERS:
        _require_values(operands)

        def make(op: str, *args: Node) -> Node:
            return _pointwise(op, [operands[0]._replace(node=arg) for arg in args], step)

        return SPELT_IN_OTHERS[name](make, *(operand.node for operand in operands))
    kinds = operators.spelled(name)
    if not kinds:
        return _pointwise(name, operands, step)
    # Operators may share a name, as the two delays do. Choose by whether a kernel was given.
    has_kernel = any(operand.node.op == "kernel" for operand in operands[1:])
    return _operator(min(kinds, key=lambda kind: kinds[kind].takes_number == has_kernel), operands)


def _operator(kind: str, operands: list[_Operand]) -> Node:
    traits, numbers, kernel = operators.OPERATORS[kind], [], None
    for slot, operand in zip(traits.slots, operands, strict=True):
        if slot in (operators.JUMP_KERNEL, operators.DELAY_KERNEL):
            if operand.node.op not in ("kernel", "argument"):
                place = "first" if operand is operands[0] else "last"
                problem = f"{traits.name} takes the name of one of `kernels` {place}"
                raise _Fault(f"{problem}. Write {traits.spelling}.", operand)
            kernel = operand.node.value
            continue
        _require_values([operand])
        if slot != operators.OPERAND:
            _require_constant(operand, traits)
            numbers.append(operand.node)
    return graph.node(kind, operands[traits.slots.index(operators.OPERAND)].node, *numbers, value=kernel)


def _require_constant(number: _Operand, traits: operators.Operator) -> None:
    if number.node.ops & _VARYING:
        leaves = [leaf for leaf in graph.walk([number.node]) if leaf.op in ("field", "x", "t")]
        cause = (leaves[0].value or leaves[0].op) if leaves else "an operator"
        what = traits.name if "t" in traits.axes else "value"
        raise _Fault(
            f"this {what} depends on {cause}. A {what} that varies with the state, x or t is not supported: "
            f"give a number or a formula in the parameters{', or a time kernel' * ('t' in traits.axes)}.",
            number,
        )


def parse_formula(text: str, scope: Scope, where: str) -> Node:
    """A formula in x, y, t, the parameters, the definitions and the functions."""
    root = Parser(scope).parse(text, where)
    if graph.field("y") in graph.walk([root]):
        raise ModelError(
            f"In {where}: {text[:80]!r} uses a field, y, whose name hides the coordinate y. No field is "
            "known here. If the coordinate is meant, give the field another name."
        )
    if root.ops & (operators.KINDS | {"field"}):
        raise ModelError(
            f"In {where}: {text[:80]!r} uses a field or an operator. "
            "Only x, y, t, the parameters and functions are known here."
        )
    return root


def parse_constant(text: str, parser: Parser, where: str, cure: str = "") -> Node:
    """A formula in the parameters alone."""
    return only_constant(parser.parse(text, where), text, where, cure)


def only_constant(root: Node, text: str, where: str, cure: str = "") -> Node:
    if root.ops & _VARYING:
        raise ModelError(f"In {where}: {text[:80]!r} may use only parameters, not fields, x, y or t.{cure}")
    return root
