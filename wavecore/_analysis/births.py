"""Which terms of a model in generations are births, and which are survival, growth or movement.

In continuous time a transfer shows as a loss from the field that it leaves. Here nothing is written as a
loss, so the terms are told apart by their form, and by the rule that survivors cannot outnumber those that
they were. Form goes first, so that R0 keeps one formula as the parameters vary.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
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


Split = tuple[list[Flow], list[list[Flow]]]  # the births, and other readings that their form allows as well


def candidates(flows: Sequence[Flow], fields: Sequence[str], hosts: Collection[str]) -> Iterator[Split[Flow]]:
    """The sets of gains that might be the births of `fields`, the likeliest first.

    `hosts` are present at rest.
    """
    gains = [flow for flow in flows if flow.size > 0]
    nonlinear = [flow for flow in gains if _is_nonlinear(flow)]
    by_hosts = [flow for flow in nonlinear if _reads(flow, hosts)]
    by_room = _infections_of_the_rest(flows, fields)
    yield list(dict.fromkeys(by_hosts + by_room)), []
    yield by_hosts, []
    by_stage = _entering_one_stage(flows)
    by_matrix = _by_matrix(flows)
    if nonlinear in by_matrix:
        yield nonlinear, []
    if by_matrix and (len(by_matrix) == 1 or len({flow.row for flow in by_matrix[0]}) == 1):
        yield by_matrix[0], []
    if _leaves_survivors(nonlinear, flows) and _enter_newborn_stages(nonlinear, gains):
        has_litter = any(flow.size > _ALL for flow in nonlinear)
        unsure = not has_litter and len(_rows(nonlinear)) == 1 and not _have_survival(nonlinear, gains)
        yield nonlinear, _without_stayers(nonlinear, gains) + (by_stage[:1] if unsure else [])
    if by_matrix:
        yield by_matrix[0], by_matrix[1:]
    crowded = [nonlinear] if len(_rows(nonlinear)) > 1 else []
    for new in by_stage:
        if any(flow.size > _ALL for flow in new):  # no survivor counts for more than one
            yield new, []
        elif crowded and not _only_advance(gains, new):
            yield nonlinear, by_stage[:1]
        else:
            yield new, crowded + ([each for each in by_stage if _only_advance(gains, each)] or by_stage)
    yield nonlinear, _without_stayers(nonlinear, gains)
    # What is left is linear at rest, or has stages in different units.
    yield [flow for flow in gains if flow.term.nonlinear and not _is_bare(flow)], []
    yield [flow for flow in gains if flow.size > _ALL], []
    yield [flow for flow in gains if flow.size > _ALL or _travels(flow)], []
    yield [flow for flow in gains if not _is_bare(flow)], []
    yield gains, []


def _infections_of_the_rest(flows: Sequence[Flow], fields: Sequence[str]) -> list[Flow]:
    """The terms with a factor such as 1 - I, which counts the hosts who are not yet in the field I."""
    by_row = defaultdict(list)
    for flow in flows:
        if fields[flow.row] in flow.term.room:
            by_row[flow.row].append(flow)
    rooms = [own[0].term.room for own in by_row.values()]
    if len(set(rooms)) < len(rooms):  # stages that share one room are crowded by it
        return []
    gains = [flow for flow in flows if flow.size > 0]
    found: list[Flow] = []
    for row, own in by_row.items():
        # Alone, a field's own term may be its crowded survival.
        others = [flow for flow in gains if flow.row == flow.column == row and flow not in own]
        survives = others and not any(map(_travels, others))
        if survives or not all(map(_stays, own)) or any(map(_travels, own)):
            found += own
    return found


def _entering_one_stage(flows: Sequence[Flow]) -> list[list[Flow]]:
    """For each stage that could be the newborn one, what enters it. The likeliest comes first."""
    gains = [flow for flow in flows if flow.size > 0]
    entries = sorted((flow for flow in gains if not _stays(flow)), key=lambda flow: -flow.size)
    splits = []
    for row in dict.fromkeys(flow.row for flow in entries):
        own = [flow for flow in gains if flow.row == row]
        # The newborn stage may breed too, by its own entry in the vector of fecundities.
        vectors = set().union(*(_vectors(flow) for flow in own if not _stays(flow)))
        new = [flow for flow in own if not _stays(flow) or flow.size > _ALL or _vectors(flow) & vectors]
        splits += [new] if _leaves_survivors(new, flows) else []
    return sorted(splits, key=lambda new: not _only_advance(gains, new))


def _vectors(flow: Gain) -> set[str]:
    """The names of the vectors whose entries are its factors."""
    names = (each.value for each in flow.term.constants if each.op == "param")
    return {name.partition("[")[0] for name in names if "[" in name and "," not in name}


def _by_matrix(flows: Sequence[Flow]) -> list[list[Flow]]:
    """If the gains fall into two parts by their matrices, as in T@u + F@u, each part that may be F."""
    parts = defaultdict(list)
    for flow in flows:
        if flow.size > 0:
            names = (each.value for each in flow.term.constants if each.op == "param")
            parts[frozenset(name.partition("[")[0] for name in names if "," in name)].append(flow)
    if len(parts) != 2:
        return []
    # Beside survival in place, a matrix with an empty diagonal may hold both births and growth.
    diagonal, other = sorted(parts.values(), key=lambda part: not all(map(_stays, part)))
    if all(map(_stays, diagonal)) and not any(map(_stays, other)):
        return []
    possible = [part for part in parts.values() if _leaves_survivors(part, flows)]
    return sorted(
        possible, key=lambda part: (all(map(_stays, part)), len(_rows(part)), not any(map(_travels, part)))
    )


def _enter_newborn_stages(new: Sequence[Gain], gains: Sequence[Gain]) -> bool:
    """Whether the life cycle needs none of these gains for growth or for survival.

    They may start it at one stage. Any other stage must have another way in, or its own survival beside them.
    """
    others = [flow for flow in gains if flow not in new]
    entered = _rows([flow for flow in others if not _stays(flow)])
    surviving = _rows(list(filter(_stays, others)))
    starts = 0
    for row in _rows(new):
        own = [flow for flow in new if flow.row == row]
        if row in surviving and any(map(_stays, own)):
            continue
        if row in entered and all(map(_stays, own)):
            return False
        starts += row not in entered
    return starts <= 1


def _have_survival(new: Sequence[Gain], gains: Sequence[Gain]) -> bool:
    """Whether each stage that these gains keep in itself has a term for its survival apart from them."""
    return _rows(list(filter(_stays, new))) <= _rows(
        [each for each in gains if _stays(each) and each not in new]
    )


def _without_stayers(new: list[Flow], gains: Sequence[Flow]) -> list[list[Flow]]:
    """The other reading of (s*u + b*u)*exp(-u), in which the lesser term is crowded survival."""
    stayers = []
    for row in _rows(new):
        own = [flow for flow in new if flow.row == flow.column == row]
        if len(own) > 1 and not _have_survival(own, gains) and not _share_a_brood(own):
            still = [flow for flow in own if flow.size < 1 and not _travels(flow)]
            stayers += sorted(still, key=lambda flow: flow.size)[:1]
    return [[flow for flow in new if flow not in stayers]] if stayers else []


def _share_a_brood(flows: Sequence[Gain]) -> bool:
    """Whether they are parts of one number of offspring, as in (1 - p)*f(u) + p*conv(J, f(u))."""

    def parts(flow: Gain) -> set[graph.Node]:
        # A parameter, or a multiple such as 3*u. Crowding proves nothing, since it may act on survivors too.
        products = (each for each in graph.walk([flow.term.node]) if each.op == "mul" and "field" in each.ops)
        scaled = {each for each in products if any(arg.op == "const" and arg.value > 1 for arg in each.args)}
        return set(flow.term.constants) | scaled

    return bool(set.intersection(*map(parts, flows)))


def _only_advance(gains: Sequence[Gain], new: Sequence[Gain]) -> bool:
    """Whether, without `new`, nobody returns to a stage."""
    order: TopologicalSorter[int] = TopologicalSorter()
    for flow in gains:
        if not _stays(flow) and flow not in new:
            order.add(flow.row, flow.column)
    try:
        order.prepare()
    except CycleError:
        return False
    return True


def _rows(flows: Sequence[Gain]) -> set[int]:
    return {flow.row for flow in flows}


def _leaves_survivors(new: Sequence[Gain], flows: Sequence[Gain]) -> bool:
    births = set(new)
    return bool(new) and only_survive([flow for flow in flows if flow not in births])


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
    variables = flow.term.variables
    return bool(flow.term.room) or variables.total() > 1 or any(each.op != "field" for each in variables)


def _stays(flow: Gain) -> bool:
    return flow.row == flow.column


def _travels(flow: Gain) -> bool:
    """Whether it disperses or waits."""
    return bool(flow.term.node.ops & operators.KINDS)


def _is_bare(flow: Gain) -> bool:
    """Whether it is the u of u + births - deaths."""
    return flow.row == flow.column and flow.size == 1 and not flow.term.constants and not _is_nonlinear(flow)
