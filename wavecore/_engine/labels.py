"""Names for what a stepper holds beside the fields, in the model's own language.

How a plan numbers its rows may change with a parameter or a release. What the rows mean does not.
"""

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._graph.operators import OPERATORS
from wavecore._plan.chains import Chained

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^"}
_SIGNS |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


def formula(expression: Node) -> str:
    """With every bracket, and with `define` expanded. Checkpoints hold this text, so it must never change."""

    def rule(current: Node, args: list[str]) -> str:
        match current.op:
            case "const":
                return f"({current.value!r})" if current.value < 0 else repr(current.value)
            case "neg":
                return f"(-{args[0]})"
            case op if operator := OPERATORS.get(op):
                return f"{operator.name}({', '.join(operator.typed_order(args[0], args[-1], current.value))})"
            case op if op in _SIGNS:
                return f"({args[0]} {_SIGNS[op]} {args[1]})"
        name = current.value or current.op
        return f"{name}({', '.join(args)})" if args else name

    return graph.fold([expression], rule)[0]


def stages(chains: Chained) -> list[str]:
    """For each hidden field, such as "delay(K) stage 2 of (S * I)"."""
    return [
        f"delay({each.kernel}) stage {each.stage} of {formula(each.source)}"
        for each in chains.hidden.values()
    ]


def field_names(chains: Chained) -> list[str]:
    """What a message calls each field."""
    hidden = {name: f"delay({each.kernel})" for name, each in chains.hidden.items()}
    return [hidden.get(name, name) for name in chains.system.fields]
