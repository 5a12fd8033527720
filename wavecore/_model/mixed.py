"""The source of a model without space."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from wavecore._errors import ModelError
from wavecore._graph import derive, graph
from wavecore._graph.graph import Node
from wavecore._graph.text import to_text
from wavecore._model.build import original_names
from wavecore._model.frozen import Frozen
from wavecore._model.parse import Parser
from wavecore._model.source import Source
from wavecore._model.system import System
from wavecore.kernels import Diffusing
from wavecore.kernels._base import TimeKernel


def well_mixed(source: Source, system: System, far_right: Callable[[Sequence[Node]], list[Node]]) -> Source:
    """`far_right` takes coefficients to their limit in x."""
    ends = original_names(source.kernels)
    waits = {name: source.kernels[end] for name, end in ends.items()}
    waits = {name: one.delay if isinstance(one, Diffusing) else one for name, one in waits.items()}

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op in ("laplace", "d_dx"):
            return graph.ZERO
        if current.op == "conv":
            return args[0]
        if current.op == "kernel_delay" and not isinstance(waits[current.value], TimeKernel):
            return graph.node(
                "delay", *args, Parser(system.scope).parse(str(waits[current.value]), "a delay")
            )
        return derive.simplified(current, args)

    def texts(names: Sequence[str], roots: Sequence[Node]) -> Frozen:
        roots = graph.fold(roots, rule)
        if any("x" in root.ops for root in roots):
            roots = graph.fold(far_right(roots), rule)
        return Frozen(zip(names, map(to_text, roots), strict=True))

    # Written out, formulas no longer need the definitions with arguments, which may speak of space.
    def written_out(text: str) -> Any:
        return to_text(Parser(system.scope).parse(text, "a formula"))

    define: dict[str, str] = {}
    for name, root in system.defined.items():
        with suppress(ModelError):  # it has no limit, so no value without space
            define |= texts([name], [root])
    kernels = {
        name: wait._resolved(written_out) if name == ends[name] else source.kernels[name]
        for name, wait in waits.items()
        if isinstance(wait, TimeKernel)
    }
    return replace(
        source,
        equations=texts(system.fields, system.rates),
        define=Frozen(define),
        new_infections=texts(list(system.new_infections), list(system.new_infections.values())),
        kernels=Frozen(kernels),
        rest=Frozen(
            {name: written_out(one) if isinstance(one, str) else one for name, one in source.rest.items()}
        ),
        run=Frozen(),
    )
