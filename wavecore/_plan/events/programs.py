"""The programs of a model's events, and the scalars by which the core watches their conditions."""

from collections.abc import Mapping
from dataclasses import replace

from wavecore._graph import graph
from wavecore._graph.graph import ZERO, Node, node
from wavecore._grid import Domain
from wavecore._model import integrals
from wavecore._model.events.event import Event
from wavecore._model.system import System
from wavecore._plan import layout, switches
from wavecore._plan.assemble import Assembler
from wavecore._plan.equations import Equations
from wavecore._plan.events import gaps
from wavecore._plan.stages import Stages, Step


def programs(stages: Stages) -> dict[str | int, Step]:
    """Each event's under its number, and the one that sums the integrals of the conditions."""
    equations = stages.equations
    steps: dict[str | int, Step] = {}
    for index, event in enumerate(equations.events):
        state, fields = stages.bank(0), _fields_of(event, equations)
        formulas = [*event.changes.values()] if event.when else gaps.at_set_time([*event.changes.values()])
        for field, kept in zip(fields, stages.keep(stages.at_present(formulas)), strict=False):
            state[field] = _in_second_bank(kept, stages, field)
        renewed = stages.renewed_at_present(state)
        for field in equations.renewals.rows():
            state[field] = _in_second_bank(stages.keep([renewed[field]])[0], stages, field)
        steps[index] = Step([state[field] for field in fields])
    if watched := [each for event in equations.events for gap in _gaps(event) for each in gap]:
        steps["watch"] = Step(_sums_in(stages.at_present(watched)))
    return steps


def _gaps(event: Event) -> list[gaps.Gap]:
    return gaps.gaps_of(event.when) if event.when else []


def _fields_of(event: Event, equations: Equations) -> list[int]:
    """Those that it sets, and then the renewals, which jump with them."""
    return [*map(equations.fields.index, event.changes), *equations.renewals.rows()]


def _in_second_bank(kept: Node, stages: Stages, field: int) -> Node:
    return node("keep", *kept.args, value=kept.value._replace(row=stages.bank(1)[field].value))


def _sums_in(roots: list[Node]) -> list[Node]:
    def is_reduced(each: Node) -> bool:
        return each.op == "reduced"

    return list(filter(is_reduced, graph.walk(roots, is_reduced)))


def with_integrands(system: System, rates: bool = True) -> System:
    """The system with what its conditions integrate as further rates, for all that looks for pulses.

    Without `rates`, it has only those. It is no model to be run.
    """
    conditions = [event.when for event in system.events if event.when and not system.generations]
    integrands = [each.args[0] for each in integrals.found_in(conditions)]
    return replace(system, rates=(*system.rates[: None if rates else 0], *integrands))


def markers(system: System, equations: Equations, middle: Mapping[Node, Node]) -> tuple[System, list[Node]]:
    """Where a condition turns in t. A step ends there, so that a quick cycle cannot look like a slow one."""
    conditions = [event.when for event in equations.events if event.when and not system.generations]
    sides = [side for when in conditions for each in gaps.comparisons(when) for side in each.args]
    if not sides:
        return system, []
    with_tables, found = switches.markers(replace(system, rates=()), sides, middle)
    return replace(system, functions=with_tables.functions), list(found)


def described(stages: Stages, grid: Domain, assembler: Assembler) -> list[layout.Event]:
    def scalar(expression: Node) -> int:
        roots = stages.at_present([expression])
        totals = {each: each.value.scalars[0] for each in _sums_in(roots)}
        return assembler.scalar(graph.substitute(roots, totals)[0])

    equations, found = stages.equations, []
    for index, event in enumerate(equations.events):
        watched, condition = _gaps(event), -1
        signs = [node("sign of gap", value=(index, k)) for k in range(len(watched))]
        if event.when:
            pairs = zip(gaps.comparisons(event.when), signs, strict=False)
            tests = {each: node(each.op, sign, ZERO) for each, sign in pairs}
            condition = assembler.scalar(graph.substitute([event.when], tests)[0])
        slots = [
            [*map(scalar, gap), assembler.scalar(sign)] for gap, sign in zip(watched, signs, strict=True)
        ]
        moves_rest = _may_move_rest(event, equations, grid)
        found.append(layout.Event(_fields_of(event, equations), moves_rest, condition, slots))
    return found


def _may_move_rest(event: Event, equations: Equations, grid: Domain) -> bool:
    """False only if it leaves rest as it is whatever the parameters, and beside walls and coasts too."""
    rest = dict(zip(equations.fields, equations.rest, strict=True))
    halos = [each for each in graph.walk(event.changes.values()) if each.op == "halo"]
    return (
        any(equations.at_rest(formula) is not rest[name] for name, formula in event.changes.items())
        or any(equations.at_rest(each) is not ZERO for each in halos)
        or (bool(halos) and not all(isinstance(edge, str) for edge in grid._edges))
    )
