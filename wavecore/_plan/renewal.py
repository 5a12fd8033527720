"""What a plan must know of the definitions that use their own past.

Such a definition is not integrated. Each stage computes it from the history, whose newest stretch is
extrapolated. At the end of the step its own value then joins the history, and it is computed again.
"""

from collections.abc import Collection, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._model.renewal.fields import definitions, own_waits
from wavecore._model.system import System
from wavecore.kernels._base import TimeKernel

# Corrections, by the share of a generation interval that lies in the first eighth of its mean. A gamma
# density has 0.12 there at shape 1, and 0.011 at shape 2.5. More corrections allow longer steps.
_CORRECTIONS = {0.015: 1, 0.15: 2, 0.35: 4, np.inf: 6}


class Renewals(NamedTuple):
    formulas: tuple[tuple[int, Node], ...] = ()  # each field's number and discrete F, in the order of need
    corrections: int = 0
    pace: float = 0.0

    def rows(self) -> list[int]:
        return [row for row, _ in self.formulas]


def renewals(system: System, discrete: Sequence[Node]) -> Renewals:
    """`discrete` has F on the grid in the place of each renewal's rate."""
    if not system.renewals:
        return Renewals()
    rows = {graph.field(name): k for k, name in enumerate(system.fields) if name in system.renewals}
    needs = {
        k: [rows[each] for each in graph.walk([discrete[k]], lambda one: one.op == "lookup") if each in rows]
        for k in rows.values()
    }
    formulas = tuple((k, discrete[k]) for k in TopologicalSorter(needs).static_order())
    return Renewals(formulas, corrections(system), max(system.renewals.values()))


def corrections(system: System) -> int:
    """How often a step's end is computed again. A density near lag 0 makes the present depend on itself."""
    counts = [0]
    for wait in own_waits(system, definitions(system)):
        if isinstance(wait, TimeKernel):
            nodes, masses = wait._rule([near := wait._typical() / 8])
            early = masses[nodes < near].sum()
            counts.append(next(count for most, count in _CORRECTIONS.items() if early < most))
    return max(counts)


def holds(expression: Node, fields: Collection[Node]) -> bool:
    return any(each in fields for each in graph.walk([expression]))
