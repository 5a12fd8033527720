"""Which terms of a model in generations are births, and which are survival, growth or movement.

In continuous time a transfer shows as a loss from the field that it leaves. Here nothing is written as a
loss, so the terms are told apart by their form, and by the rule that survivors cannot outnumber those that
they were.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from wavecore._analysis.terms import Term
from wavecore._graph import graph, operators

_ALL = 1 + 1e-12  # a share of a field that counts as all of it, in spite of rounding


class Gain(Protocol):
    """What one term adds to field `row` of a block, for each member of field `column`."""

    @property
    def term(self) -> Term: ...
    @property
    def row(self) -> int: ...
    @property
    def column(self) -> int: ...
    @property
    def size(self) -> float: ...


Flow = TypeVar("Flow", bound=Gain)


def candidates(flows: Sequence[Flow], hosts: Collection[str]) -> Iterator[list[Flow]]:
    """The sets of gains that might be the births, the likeliest first. `hosts` are present at rest."""
    gains = [flow for flow in flows if flow.size > 0]
    nonlinear = [flow for flow in gains if _is_nonlinear(flow)]
    yield [flow for flow in nonlinear if _reads(flow, hosts)]
    # Newborns enter one stage. Crowding marks their terms, unless it acts on other stages too.
    rows = {flow.row for flow in nonlinear}
    entries = sorted((flow for flow in gains if flow.row != flow.column), key=lambda flow: -flow.size)
    splits = (
        [nonlinear] if len(rows) == 1 and (not entries or any(flow in entries for flow in nonlinear)) else []
    )
    for row in dict.fromkeys(flow.row for flow in entries):
        splits.append(
            [flow for flow in gains if flow.row == row and (flow.column != row or flow.size > _ALL)]
        )
    yield from (new for new in splits if only_survive([flow for flow in flows if flow not in new]))
    yield nonlinear
    # What is left is linear at rest, or has stages in different units.
    yield [flow for flow in gains if flow.term.nonlinear and not _is_bare(flow)]
    yield [flow for flow in gains if flow.size > _ALL]
    yield [flow for flow in gains if flow.size > _ALL or flow.term.node.ops & operators.KINDS]
    yield [flow for flow in gains if not _is_bare(flow)]
    yield gains


def only_survive(flows: Sequence[Gain]) -> bool:
    """Whether no field leaves more than its own number. `flows` include the -u of the change f(u) - u."""
    totals = np.bincount([flow.column for flow in flows], [flow.size for flow in flows])
    return bool((totals <= _ALL - 1).all())


def multiply(flows: Sequence[Gain]) -> bool:
    """Whether any of them is surely a birth."""
    return not only_survive(flows) or any(flow.size > 0 and _is_nonlinear(flow) for flow in flows)


def infects(flows: Sequence[Gain], hosts: Collection[str]) -> bool:
    return any(flow.size > 0 and _reads(flow, hosts) for flow in flows)


def _reads(flow: Gain, names: Collection[str]) -> bool:
    return any(each.op == "field" and each.value in names for each in graph.walk([flow.term.node]))


def _is_nonlinear(flow: Gain) -> bool:
    return flow.term.variables.total() > 1 or any(each.op != "field" for each in flow.term.variables)


def _is_bare(flow: Gain) -> bool:
    """Whether it is the u of u + births - deaths."""
    return flow.row == flow.column and flow.size == 1 and not flow.term.constants and not _is_nonlinear(flow)
