"""A model with every name resolved: what analysis, planning and shooting read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from wavecore._model import graph
from wavecore._model.graph import Node
from wavecore._model.parse import Scope


@dataclass(frozen=True, eq=False)
class System:
    fields: tuple[str, ...]
    rates: tuple[Node, ...]  # time derivatives in field order, with `define` expanded
    params: Mapping[str, float]
    kernels: Mapping[str, Any]  # aliases followed, and every argument a number
    functions: Mapping[str, Any]  # each is callable on arrays
    defined: Mapping[str, Node]  # the entries of `define` that take no arguments
    rest: Mapping[str, float]
    rest_given: bool
    new_infections: Mapping[str, Node]
    scope: Scope = field(default_factory=Scope)  # for parsing further formulas

    def evaluate(self, roots: Sequence[Node], values: Mapping[Node, Any] | None = None) -> list[Any]:
        """Pointwise expressions at this system's parameters. `values` gives fields, x, t and operators."""
        known = {graph.param(name): number for name, number in self.params.items()} | dict(values or {})
        return graph.evaluate(roots, known, self._call)

    def _call(self, current: Node, args: list[Any]) -> Any:
        if current.op != "call":
            raise KeyError(current)
        return self.functions[current.value](*args)
