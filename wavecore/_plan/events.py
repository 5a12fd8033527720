"""The programs of a model's events, and the scalars by which the core watches their conditions."""

from collections.abc import Mapping
from dataclasses import replace

from wavecore._graph import graph
from wavecore._graph.graph import ZERO, Node, node
from wavecore._grid import Domain
from wavecore._model.events.event import Event
from wavecore._model.system import System
from wavecore._plan import layout, switches
from wavecore._plan.assemble import Assembler
from wavecore._plan.equations import Equations
from wavecore._plan.stages import Stages, Step
from wavecore._space.discrete import is_sum


def programs(stages: Stages) -> dict[str | int, Step]:
    """Each event's under its number, and the one that sums the integrals of the conditions."""
    equations = stages.equations
    steps: dict[str | int, Step] = {}
    for index, event in enumerate(equations.events):
        state, fields = stages.bank(0), _fields_of(event, equations)
        for field, kept in zip(
            fields, stages.keep(stages.at_present([*event.changes.values()])), strict=False
        ):
            state[field] = _in_second_bank(kept, stages, field)
        renewed = stages.renewed_at_present(state)
        for field in equations.renewals.rows():
            state[field] = _in_second_bank(stages.keep([renewed[field]])[0], stages, field)
        steps[index] = Step([state[field] for field in fields])
    if conditions := [event.when for event in equations.events if event.when]:
        steps["watch"] = Step(_sums_in(stages.at_present(conditions)))
    return steps


def _fields_of(event: Event, equations: Equations) -> list[int]:
    """Those that it sets, and then the renewals, which jump with them."""
    return [*map(equations.fields.index, event.changes), *equations.renewals.rows()]


def _in_second_bank(kept: Node, stages: Stages, field: int) -> Node:
    return node("keep", *kept.args, value=kept.value._replace(row=stages.bank(1)[field].value))


def _sums_in(roots: list[Node]) -> list[Node]:
    def is_reduced(each: Node) -> bool:
        return each.op == "reduced"

    return list(filter(is_reduced, graph.walk(roots, is_reduced)))


def _comparisons(condition: Node) -> list[Node]:
    return [each for each in graph.walk([condition], is_sum) if each.op in graph.COMPARISONS]


def markers(system: System, equations: Equations, middle: Mapping[Node, Node]) -> tuple[System, list[Node]]:
    """Where a condition turns in t. A step ends there, so that a quick cycle cannot look like a slow one."""
    conditions = [event.when for event in equations.events if event.when and not system.generations]
    sides = [side for when in conditions for each in _comparisons(when) for side in each.args]
    if not sides:
        return system, []
    with_tables, found = switches.markers(replace(system, rates=()), sides, middle)
    return replace(system, functions=with_tables.functions), list(found)


def described(stages: Stages, grid: Domain, assembler: Assembler) -> list[layout.Event]:
    def scalar(expression: Node) -> int:
        roots = stages.at_present([expression])
        totals = {each: each.value.scalars[0] for each in _sums_in(roots)}
        return assembler.scalar(graph.substitute(roots, totals)[0])

    equations = stages.equations
    return [
        layout.Event(
            _fields_of(event, equations),
            _may_move_rest(event, equations, grid),
            scalar(event.when) if event.when else -1,
            [list(map(scalar, each.args)) for each in _comparisons(event.when or ZERO)],
        )
        for event in equations.events
    ]


def _may_move_rest(event: Event, equations: Equations, grid: Domain) -> bool:
    """False only if it leaves rest as it is whatever the parameters, and beside walls and coasts too."""
    rest = dict(zip(equations.fields, equations.rest, strict=True))
    halos = [each for each in graph.walk(event.changes.values()) if each.op == "halo"]
    return (
        any(equations.at_rest(formula) is not rest[name] for name, formula in event.changes.items())
        or any(equations.at_rest(each) is not ZERO for each in halos)
        or (bool(halos) and not all(isinstance(edge, str) for edge in grid._edges))
    )
