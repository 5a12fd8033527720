"""What each field does at each wall, with the model's names resolved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from wavecore._errors import ModelError
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ZERO, Node
from wavecore._graph.text import to_text
from wavecore._grid import Domain
from wavecore._model import walls
from wavecore._model.events.event import formulas_of
from wavecore._model.groups.names import stem
from wavecore._model.system import System
from wavecore._model.walls import FLUX, Wall
from wavecore._space import transport
from wavecore._space.walls import fluxes
from wavecore._suggest import hint


class Condition(NamedTuple):
    kind: str  # "noflux", "extend", "periodic", "value" or "flux"
    formula: Node = ZERO  # the value, or the inflow


class Conditions(dict[Node, Condition]):
    """At one edge, by field. A field that is left out is one that does not move."""

    def __missing__(self, field: Node) -> Condition:
        return Condition("noflux")

    @property
    def given(self) -> dict[Node, Node]:
        """The value of each field that has one."""
        return {field: each.formula for field, each in self.items() if each.kind == "value"}


def conditions(system: System, grid: Domain) -> list[Conditions]:
    """For each wall, and then a map's coast if it has one."""
    return [at_edge(system, wall, name) for wall, name in zip(grid._edges, grid._edge_names, strict=False)]


def kinds_at(system: System, grid: Domain, edge: int, fields: Sequence[Node]) -> set[str]:
    """The kinds of boundary that these fields have at one edge. No formula is read."""
    wall = grid._edges[edge]
    if not isinstance(wall, Mapping) or walls.is_plain(wall):
        return {"value" if isinstance(wall, Mapping) else walls.kind_of(wall)}
    kinds = {
        name: walls.kind_of(own)
        for key, own in _in_order(system, wall).items()
        for name in system.groups.members(key)
    }
    return {kinds.get(field.value, "noflux") for field in fields}


def _in_order(system: System, keys: Mapping[str, Any]) -> dict[str, Any]:
    """One wall under each key. A key for a whole group comes first, so that one for a member overrides it."""
    found: dict[str, Any] = {}
    for key in sorted(keys, key=lambda key: -len(system.groups.members(key))):
        given = keys[key]
        is_split = walls.is_by_member(given) and system.groups.members(key)[0] in system.fields
        for name, own in (_by_member(system, key, given) if is_split else {key: given}).items():
            found.pop(name, None)
            found[name] = own
    return found


def _by_member(system: System, key: str, given: Any) -> dict[str, Any]:
    members, axes = system.groups.select(key)
    if isinstance(given, tuple):
        if not axes or len(given) != len(members):
            raise ModelError(
                f"The boundary of {key} lists {len(given)} walls, one for each member, but {key} has "
                f"{len(members) if axes else 'no'} members. For two ends, write boundary=(left, right)."
            )
        return dict(zip(members, given, strict=True))
    if not axes:
        raise ModelError(walls.unknown_table(given, key))
    labels = system.groups.labels(str(system.groups.group_of(stem(key))))
    if unknown := [label for label in given if label not in labels]:
        raise ModelError(
            f"The boundary of {key} names {unknown[0][:100]!r}, which is no label of its group. "
            f"{hint(unknown[0], [*labels, FLUX])}"
        )
    return {system.groups.members(stem(key))[labels.index(label)]: own for label, own in given.items()}


def at_edge(system: System, wall: Wall, place: str) -> Conditions:
    """Messages call the edge `place`."""
    if wall in walls.KINDS:
        return Conditions({graph.field(name): Condition(str(wall)) for name in system.fields})
    keys = _in_order(
        system, wall if isinstance(wall, Mapping) else dict.fromkeys(map(stem, system.own_fields), wall)
    )
    # A plain wall holds at rest what it leaves out. Nor does anything renew beyond any other wall of values.
    has_values = all(walls.kind_of(each) == "value" for each in keys.values())
    resting = system.fields if walls.is_plain(wall) else system.renewals if has_values else ()
    found = Conditions({graph.field(name): Condition("value", system.rest[name]) for name in resting})
    for key in keys:
        members = system.groups.members(key)
        if not set(members) <= set(system.fields):
            cure = hint(key, dict.fromkeys(map(stem, system.fields)))
            if key == FLUX:
                cure = f'A flux sits under its field: {{"{stem(system.fields[0])}": {{"flux": ...}}}}.'
            raise ModelError(f"The boundary names '{key}', which is not a field. {cure}")
        kind = walls.kind_of(keys[key])
        given = keys[key][FLUX] if kind == FLUX else keys[key] if kind == "value" else 0.0
        formulas = dict.fromkeys(members, graph.const(0.0 if isinstance(given, str) else given))
        if isinstance(given, str):
            formulas = _parsed(system, key, given, _where(kind, key, place), kind)
        found |= {graph.field(name): Condition(kind, formula) for name, formula in formulas.items()}
    return found


def _where(kind: str, name: str, place: str) -> str:
    return f"the {kind} of {name} at {place}"


def _parsed(system: System, key: str, text: str, where: str, kind: str) -> dict[str, Node]:
    try:
        return system.formulas(key, text, where)
    except ModelError as error:
        if kind == FLUX or not walls.is_word(text):
            raise
        raise ModelError(f"{error}\nIf a kind of boundary is meant: {walls.kind_meant(text)}") from None


def check_walls(system: System, grid: Domain) -> None:
    """Refuses a wall that means nothing for this model, or that leaves something unsaid."""
    if grid._has_plain_walls:
        return
    roots = [*system.rates, *formulas_of(system.events)]
    read = fluxes.read_elsewhere(system, roots)
    carried = fluxes.read_elsewhere(
        system,
        [each for each in graph.walk(roots) if each.op in operators.DELAYS and system.bind(each).moves],
    )
    rates = dict(zip(system.fields, transport.normalised(system.rates, len(grid._axes)), strict=True))
    for wall, place, found in zip(grid._edges, grid._edge_names, conditions(system, grid), strict=False):
        if missing := [name for name in system.own_fields if graph.field(name) in read - found.keys()]:
            raise ModelError(
                f"The boundary at {place} leaves out {', '.join(missing[:8])}. Where a mapping has a kind, a "
                "formula or a flux, it must name every field that moves, or that a derivative or conv "
                f'reads. Add "{missing[0]}": "noflux", or its value there.'
            )
        for field, (kind, formula) in found.items():
            name, where = field.value, _where(kind, field.value, place)
            _check_formula(formula, kind, where, grid)
            has_flux = kind == FLUX and bool(fluxes.terms_of(rates[name], field))
            is_own = isinstance(wall, Mapping) or not read
            if field not in read and not has_flux and is_own and (kind == FLUX or formula.op != "const"):
                raise ModelError(
                    f"In {where}: {name} does not move, so a wall cannot act on it. Leave it out of the "
                    "boundary. For a source at the wall, add a term in x to its equation."
                )
            if kind != FLUX:
                continue
            fluxes.check_conserved(rates[name], field, where)
            if formula is not ZERO and not has_flux:
                raise ModelError(
                    f"In {where}: {name} neither diffuses nor drifts, so it has no flux at the wall itself. "
                    'Jumps are held back by {"flux": 0}. For hosts that jump in, give their value outside.'
                )
            if field in carried and "field" in formula.ops:
                raise ModelError(
                    f"In {where}: a Diffusing delay carries {name}, and its carriers cannot meet a flux that "
                    "depends on a field. Make the waiting class a field with laplace, and give it a wall."
                )


def _check_formula(formula: Node, kind: str, where: str, grid: Domain) -> None:
    if not grid._is_map and graph.holds_y([formula]):
        raise ModelError(
            f"In {where}: it depends on y, but a {type(grid).__name__} has only x. Use a Grid2D, or if y is "
            "meant as a number, add it to `params`."
        )
    if kind == "value" and not transport.is_given(formula):
        raise ModelError(
            f"In {where}: {to_text(formula)[:80]} uses a field or an operator, but a value may use only t, "
            'the place and the parameters. For a wall that answers to the fields, write {"flux": formula}.'
        )
    for each in filter(operators.is_operator, graph.walk([formula])):
        if each.op != operators.INTEGRAL:
            raise ModelError(
                f"In {where}: {to_text(each)[:80]} has no value at a wall. A flux may use the fields there, "
                "and integral(...). Give the rest a field of its own that follows it."
            )


def with_wall_terms(system: System, grid: Domain) -> System:
    """The system with the walls' formulas as further sources, for all that looks for pulses and switches.

    Each is about as large as it is in the end cell, if the diffusivity is 1. It is no model to be run.
    """
    if not (terms := wall_terms(system, grid)):
        return system
    rates = dict(zip(map(graph.field, system.fields), system.rates, strict=True))
    for field, term in terms:
        rates[field] += term
    return replace(system, rates=tuple(rates.values()))


def wall_terms(system: System, grid: Domain) -> list[tuple[Node, Node]]:
    """Those sources, each with its field."""
    return [
        (
            field,
            graph.substitute([formula], place_of(grid, edge))[0]
            * (1 / grid.dx if kind == FLUX else 2 / grid.dx**2),
        )
        for edge, found in enumerate([] if grid._has_plain_walls else conditions(system, grid))
        for field, (kind, formula) in found.items()
        if "t" in formula.ops and operators.INTEGRAL not in formula.ops
    ]


def place_of(grid: Domain, edge: int) -> dict[Node, Node]:
    """The coordinate that is the same all along an outer wall, with its value. A coast has none."""
    if edge >= len(grid._walls):
        return {}
    return {(graph.X, graph.Y)[edge // 2]: graph.const(grid._extents[edge // 2][edge % 2])}


def restless_edges(system: System, grid: Domain) -> list[int]:
    """The edges that may move their cells from rest, whatever the parameters are."""
    if grid._has_plain_walls:
        return []
    rest = {graph.field(name): value for name, value in system.rest.items()}
    rates = dict(zip(rest, transport.normalised(system.rates, len(grid._axes)), strict=True))
    read = fluxes.read_elsewhere(
        system, [*system.rates, *system.defined.values(), *formulas_of(system.events)]
    )

    def vanish(formulas: Sequence[Node]) -> bool:
        if any(operators.INTEGRAL in each.ops for each in formulas):
            return False
        return all(each is ZERO for each in derive.uniform(graph.substitute(formulas, rest)))

    def is_restless(field: Node, kind: str, formula: Node) -> bool:
        if kind != FLUX:
            return kind == "value" and formula is not rest[field] and (field in read or has_inflows)
        terms = [term.derivative for term in fluxes.terms_of(rates[field], field)]
        drifts = [each.args[0] for each in terms if operators.OPERATORS[each.op].order == 1]
        return not vanish([formula, *drifts]) or any(
            "x" in each.ops for each in terms if each.args[0] not in drifts
        )

    found = conditions(system, grid)
    has_inflows = any(
        each.kind == FLUX and each.formula is not ZERO for edge in found for each in edge.values()
    )
    return [
        k for k, edge in enumerate(found) if any(is_restless(field, *each) for field, each in edge.items())
    ]


def diffuse_explicitly(system: System, grid: Domain) -> set[str]:
    """On a map, the fields whose inflows are not linear in themselves alone, as split diffusion needs."""
    if not grid._is_map or grid._has_plain_walls:
        return set()
    names = set()
    for edge in conditions(system, grid):
        for field, (_, formula) in edge.items():
            read = {each for each in graph.walk([formula]) if each.op == "field"}
            if read - {field} or operators.INTEGRAL in formula.ops or not is_affine(formula, read):
                names |= {each.value for each in (field, *read)}
    return names


def drifts_against_a_flux(system: System, grid: Domain) -> bool:
    """Whether a wall with a flux meets more than plain diffusion. A split step piles that up."""
    if grid._has_plain_walls:
        return False
    found, rates = conditions(system, grid), transport.normalised(system.rates, len(grid._axes))
    return any(
        term.derivative is not transport.laplacian(field)
        for field, rate in zip(map(graph.field, system.fields), rates, strict=True)
        if any(edge[field].kind == FLUX for edge in found)
        for term in fluxes.terms_of(rate, field)
    )


def is_affine(root: Node, unknowns: set[Node]) -> bool:
    reading = set(unknowns)
    for each in graph.walk([root], unknowns.__contains__):
        if each not in unknowns and any(reads := [arg in reading for arg in each.args]):
            linear = {"mul": not all(reads), "div": not reads[-1], "where": not reads[0]}
            if not linear.get(each.op, each.op in ("add", "sub", "neg", "difference")):
                return False
            reading.add(each)
    return True


def total(terms: Sequence[Node]) -> Node:
    return reduce(derive.plus, terms, ZERO)
