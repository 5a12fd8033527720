"""Names for what a stepper holds beside the fields, in the model's own language.

How a plan numbers its rows may change with a parameter or a release. What the rows mean does not.
"""

from __future__ import annotations

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._model.system import System
from wavecore._plan.chains import Chained

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^"}
_SIGNS |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


def formula(expression: Node) -> str:
    """With every bracket, and with `define` expanded."""

    def rule(current: Node, args: list[str]) -> str:
        match current.op:
            case "const":
                return f"({current.value!r})" if current.value < 0 else repr(current.value)
            case "neg":
                return f"(-{args[0]})"
            case "conv":
                return f"conv({current.value}, {args[0]})"
            case "kernel_delay":
                return f"delay({args[0]}, {current.value})"
            case op if op in _SIGNS:
                return f"({args[0]} {_SIGNS[op]} {args[1]})"
        name = current.value or current.op
        return f"{name}({', '.join(args)})" if args else name

    return graph.fold([expression], rule)[0]


def delayed(system: System) -> tuple[Node, ...]:
    """Each expression whose past the equations read."""
    delays = (each for each in graph.walk(system.rates) if each.op in ("delay", "kernel_delay"))
    return tuple(dict.fromkeys(each.args[0] for each in delays))


def stages(chains: Chained) -> list[str]:
    """For each hidden field, such as "delay(K) stage 2 of (S * I)"."""
    return [f"{name.partition(',')[0]} of {formula(link.source)}" for name, link in chains.links.items()]
