"""Walls with a given inflow: the field's own fluxes are shut there, and the inflow takes their place."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, node
from wavecore._graph.operators import OPERATORS, is_operator
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._model.walls import FLUX
from wavecore._space import transport
from wavecore._space.cancelling import exact_near_rest
from wavecore._space.cells import FaceValues
from wavecore._space.discrete import ROWS, RULES, is_sum
from wavecore._space.plane.edges import COAST
from wavecore._space.walls import fluxes, newton
from wavecore._space.walls.conditions import total
from wavecore._space.walls.faces import Faces
from wavecore._space.walls.fluxes import Term
from wavecore._space.walls.newton import Balance, Solved
from wavecore._space.walls.stencils import WallStencils, slope_out


class FieldWalls(WallStencils):
    def __init__(self, system: System, grid: Domain) -> None:
        super().__init__(system, grid)
        self._fields = [graph.field(name) for name in system.fields]
        self._solutions: dict[Faces, dict[Node, Solved]] = {}
        self._solving = False  # while it is, an inner operator cannot have the values that are being sought
        self._implicit: Mapping[Node, Node] = {}  # the diffusivities, if diffusion is solved for

    @cached_property
    def _terms(self) -> dict[Node, list[Term]]:
        rates = transport.normalised(self._system.rates, len(self._grid._axes))
        return {
            field: fluxes.terms_of(self._means.throughout(rate, field), field)
            for field, rate in zip(
                self._fields, exact_near_rest(self._system, rates, keeps_drift=True), strict=True
            )
        }

    def _is_sought(self, field: Node, faces: Faces) -> bool:
        """Whether its inflow decides its value. A higher order needs one more condition: a zero gradient."""
        terms = [term for term in self._terms[field] if term.crosses(faces.axis)]
        return (
            faces.conditions[field].kind == FLUX
            and field in fluxes.fields_in([term.derivative for term in terms])
            and not self._has_high_order(field)
        )

    def _has_high_order(self, field: Node) -> bool:
        return any(term.order > 2 for term in self._terms[field])

    def _has_corners(self, source: Node) -> bool:
        """Whether fluxes slope a field along both axes at a map's corner. There nine points lose order."""

        def is_sloped(field: Node, faces: Faces) -> bool:
            kind, formula = faces.conditions[field]
            others = [
                term for term in self._terms[field] if term.derivative is not transport.laplacian(field)
            ]
            return kind == FLUX and (formula is not ZERO or any(term.crosses(faces.axis) for term in others))

        for field in fluxes.fields_in([source]):
            sloped = [faces for faces in self._faces if is_sloped(field, faces)]
            if len({faces.axis for faces in sloped}) == 2 and any(
                faces.edges != (COAST,) for faces in sloped
            ):
                return True
        return False

    def _kind(self, field: Node, faces: Faces) -> str:
        kind = faces.conditions[field].kind
        return "noflux" if kind == FLUX and (self._solving or self._has_high_order(field)) else kind

    def _value(self, field: Node, faces: Faces) -> Node:
        if self._is_sought(field, faces):
            return field if self._solving else self._solved(faces)[newton.unknown(field)].value
        is_level = any(term.diffuses(field) for term in self._terms[field])
        return field if is_level else self._extrapolated(field, faces)

    def _discrete(self, root: Node, field: Node) -> Node:
        with self._with(_own=field, _shut=()):
            return graph.fold([root], self._rule)[0]

    def _solved(self, faces: Faces) -> dict[Node, Solved]:
        if faces not in self._solutions:
            balances, served = self._all_balances(faces), [faces]
            # On a map, one run of Newton's method serves all the faces of which no cell has two.
            if self._grid._is_map and (pattern := newton.pattern(balances)):
                for other in self._faces:
                    if other in self._solutions or any(map(other.shares_a_cell, served)) or other is faces:
                        continue
                    if newton.pattern(theirs := self._all_balances(other)) == pattern:
                        balances = newton.merged(other.present, theirs, balances)
                        served.append(other)
            self._solutions |= dict.fromkeys(served, newton.solve(balances))
        return self._solutions[faces]

    def _all_balances(self, faces: Faces) -> dict[Node, Balance]:
        sought = [field for field in self._fields if self._is_sought(field, faces)]
        return self._balances({field: self._terms[field] for field in sought}, faces)

    def _balances(self, terms: Mapping[Node, Sequence[Term]], faces: Faces) -> dict[Node, Balance]:
        unknowns, balances = {field: newton.unknown(field) for field in terms}, {}
        for field, own in terms.items():
            with self._with(_solving=True, _own=field, _shut=()):
                inflow = self._given_inflow(field, faces, unknowns)
                balances[unknowns[field]] = Balance(field, self._carried(field, own, faces, unknowns), inflow)
        return balances

    def _given_inflow(self, field: Node, faces: Faces, values: Mapping[Node, Node]) -> Node:
        formula = self._discrete(faces.conditions[field].formula, field)
        return derive.times(faces.length, self._pointwise(formula, faces, values))

    def _carried(
        self, field: Node, terms: Sequence[Term], faces: Faces, unknowns: Mapping[Node, Node]
    ) -> Node:
        """What the terms carry inwards through the half cell inside the wall."""
        whole, drift = (
            total(
                [
                    derive.times(
                        self._within(self._discrete(term.factor, field), faces, unknowns, with_slopes),
                        self._flux(term, field, faces, unknowns, with_slopes),
                    )
                    for term in terms
                    if term.crosses(faces.axis)
                ]
            )
            for with_slopes in (True, False)
        )
        in_cell = {unknown: each for each, unknown in unknowns.items()}
        both, half = graph.substitute(newton.slopes([whole, drift], unknowns[field]), in_cell)
        if half is ZERO:
            return whole
        # Where drift outruns diffusion over the half cell, it takes its value from upstream, as in Spalding's
        # hybrid scheme. A mean of both sides would give the wall a value of the wrong sign.
        conductance = both - half
        extra = node("max", node("max", half - conductance, -half - 0.5 * conductance), ZERO)
        return whole + extra * node("difference", unknowns[field], field)

    def _flux(
        self, term: Term, field: Node, faces: Faces, values: Mapping[Node, Node], with_slopes: bool = True
    ) -> Node:
        """What the derivative alone carries inwards."""
        operand = self._discrete(term.derivative.args[0], field)
        if OPERATORS[term.derivative.op].order == 2:
            return self._slope_in(operand, faces, values) if with_slopes else ZERO
        return derive.times(graph.const(faces.side), self._within(operand, faces, values, with_slopes))

    def _slope_in(self, operand: Node, faces: Faces, values: Mapping[Node, Node]) -> Node:
        is_sought = not values.keys().isdisjoint(fluxes.fields_in([operand])) or "field" not in operand.ops
        value = self._pointwise(operand, faces, values) if is_sought else self._at_wall(operand, faces)
        return ZERO if value is operand else slope_out(value, operand, faces)

    def _within(self, flux: Node, faces: Faces, values: Mapping[Node, Node], with_slopes: bool) -> Node:
        """A flux in the half cell inside the wall."""

        def is_leaf(current: Node) -> bool:
            return current.op in ROWS or current.op in transport.GRADIENTS or is_sum(current)

        def rule(current: Node, args: list[Node]) -> Node:
            if current.op in transport.GRADIENTS:
                slope = self._slope_in(current.args[0], faces, values)
                is_kept = with_slopes or "at the wall" not in slope.ops
                return derive.times(graph.const(faces.side), slope) if is_kept else ZERO
            if isinstance(current.value, FaceValues):
                return current.value.sides[faces.side]
            if current.op == "field":
                return 0.5 * (current + self._pointwise(current, faces, values))
            return derive.simplified(current, args) if args else faces.place.get(current, current)

        return graph.fold([flux], rule, is_leaf)[0]

    def _inflow(self, field: Node, faces: Faces) -> Node:
        """At faces where the field has a flux."""
        formula = faces.conditions[field].formula
        with self._with(_own=field):
            if self._is_sought(field, faces) and fluxes.fields_in([formula]):
                inflow = self._solved(faces)[newton.unknown(field)].inflow
            else:
                inflow = self._given_inflow(field, faces, {})
            # A factor outside its derivative is the cell's own at the other face, and so must be at this one.
            for term in self._terms[field]:
                if term.crosses(faces.axis) and not fluxes.is_uniform(term.factor):
                    factor = self._discrete(term.factor, field)
                    excess = factor - self._pointwise(factor, faces, {})
                    inflow = derive.plus(inflow, derive.times(excess, self._flux(term, field, faces, {})))
        return inflow

    def rates(self, rates: Sequence[Node]) -> list[Node]:
        means = self._prepared(list(map(self._means.throughout, rates, self._fields)), are_rates=True)
        return list(map(self._rate, means, self._fields))

    def _rate(self, rate: Node, field: Node) -> Node:
        shut = [faces for faces in self._faces if faces.conditions[field].kind == FLUX]
        derivatives = {term.derivative for term in fluxes.terms_of(rate, field)} if shut else set()

        def rule(current: Node, args: list[Node]) -> Node:
            if current not in derivatives:
                return self._discrete(current, field) if is_operator(current) else self._rule(current, args)
            operand = self._discrete(current.args[0], field)
            with self._with(_shut=shut):
                return RULES[current.op].apply(self, operand, self._system.bind(current))

        with self._with(_own=field):
            (result,) = graph.fold([rate], rule, is_operator)
        for faces in shut:
            explicit = derive.minus(self._inflow(field, faces), self._implicit_inflow(field, faces))
            result = derive.plus(result, faces.where(derive.times(explicit, faces.area_over_volume), ZERO))
        return result

    def leave_out(self, diffusivities: Sequence[Node]) -> None:
        self._implicit = dict(zip(self._fields, diffusivities, strict=True))

    def laplacian(self, field: Node) -> Node:
        with self._with(_shut=self._faces):
            return super().laplacian(field)

    def _implicit_inflow(self, field: Node, faces: Faces) -> Node:
        """The part of what enters that goes with implicit diffusion. It reads only the end cell."""
        kind, diffusivity = faces.conditions[field].kind, self._implicit.get(field, ZERO)
        if not self._implicit or kind not in ("value", FLUX):
            return ZERO
        if kind == "value":
            return derive.times(diffusivity, slope_out(self._pointwise(field, faces, {}), field, faces))
        if not self._grid._is_map:
            inflow = self._inflow(field, faces)
            return ZERO if "summed" in inflow.ops else _in_one_cell(inflow)
        if diffusivity is ZERO or "field" not in faces.conditions[field].formula.ops:
            return ZERO if diffusivity is ZERO else self._given_inflow(field, faces, {})
        alone = newton.solve(self._balances({field: [Term(diffusivity, transport.laplacian(field))]}, faces))
        return alone[newton.unknown(field)].inflow

    def _implicit_rate(self, field: Node, faces: Faces) -> Node:
        return derive.times(self._implicit_inflow(field, faces), faces.area_over_volume)

    def inflow(self, field: Node) -> Node:
        return total([faces.where(self._implicit_rate(field, faces), ZERO) for faces in self._faces])

    def wall_formulas(self, field: Node) -> tuple[Node, ...]:
        """On a line, the implicit rate in each end cell. On a map, a sink and a source, each over D."""
        if not self._grid._is_map:
            rates = {faces.side: self._implicit_rate(field, faces) for faces in self._faces}
            return rates.get(-1, ZERO), rates.get(1, ZERO)
        if (rate := self.inflow(field)) is ZERO:
            return ()
        (slope,), (source,) = newton.slopes([rate], field), graph.substitute([rate], {field: ZERO})
        return -slope / self._implicit[field], source / self._implicit[field]


def _in_one_cell(root: Node) -> Node:
    """With every other cell and every earlier time like this one."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op in ("halo", "convolve", "neighbour", "lookup"):
            return args[0]
        return ZERO if current.op in ("curvature", "stayers", "cells") else graph.rebuild(current, args)

    return graph.fold([root], rule)[0]
