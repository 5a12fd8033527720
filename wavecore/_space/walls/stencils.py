"""Operators beside walls that differ by field. The core takes such walls as closed, and this adds to it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from wavecore._errors import ModelError
from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node, T, node
from wavecore._graph.operators import BoundOperator
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._space import diffusing
from wavecore._space.discrete import ROWS, Discretiser, is_sum, on_uniform
from wavecore._space.plane import outside
from wavecore._space.walls.conditions import Condition, Conditions, conditions, place_of, total
from wavecore._space.walls.faces import Faces, faces_of
from wavecore._space.walls.fluxes import fields_in, mobility
from wavecore._space.walls.jumps import Walled
from wavecore._space.walls.ports import beyond_edges, over_faces

_MIRRORED = {"noflux", "extend"}
_CHANGING = {"t", "field"}


class WallStencils(Discretiser):
    """A subclass finds the fields' values at the walls."""

    def __init__(self, system: System, grid: Domain) -> None:
        super().__init__(system, grid, [{} for _ in grid._edges])
        written = conditions(system, grid)
        self._conditions = beyond_edges(self._means, grid, written)
        self._faces = [over_faces(self._means, faces) for faces in faces_of(grid, written)]
        self._own: Node | None = None  # the field whose rate is in hand
        self._shut: Sequence[Faces] = ()  # where the operator in hand carries nothing

    @contextmanager
    def _with(self, **attributes: Any) -> Iterator[None]:
        before = {name: getattr(self, name) for name in attributes}
        vars(self).update(attributes)
        try:
            yield
        finally:
            vars(self).update(before)

    def _kind(self, field: Node, faces: Faces) -> str:
        return faces.conditions[field].kind

    def _value(self, field: Node, faces: Faces) -> Node:
        raise NotImplementedError

    def _deciding(self, source: Node, edge: Conditions) -> list[Node]:
        """The fields whose walls an operand follows. A bare coefficient follows the field that it moves."""
        return fields_in([source]) or ([self._own] if self._own else list(edge))

    def _at_wall(self, source: Node, faces: Faces, values: Mapping[Node, Node] | None = None) -> Node:
        """An operand at the wall itself. `values` overrides those of some fields."""
        kinds = {self._kind(field, faces) for field in self._deciding(source, faces.conditions)}
        return source if kinds <= _MIRRORED else self._pointwise(source, faces, values or {})

    def _pointwise(self, source: Node, faces: Faces, values: Mapping[Node, Node]) -> Node:
        def is_given(current: Node) -> bool:
            return "field" in current.ops and set(fields_in([current])) <= faces.conditions.given.keys()

        def is_leaf(current: Node) -> bool:
            return current.op in ROWS or is_sum(current) or is_given(current)

        def rule(current: Node, args: list[Node]) -> Node:
            if is_sum(current) or current.op == "cells":
                return current
            if is_given(current):
                return _placed(self._beyond(current, faces.conditions), faces.place)
            if current.op == "field":
                return values.get(current) or self._value(current, faces)
            if current.op in ROWS:
                return self._extrapolated(current, faces)
            return faces.place.get(current) or graph.rebuild(current, args)

        return graph.fold([source], rule, is_leaf)[0]

    def _extrapolated(self, row: Node, faces: Faces) -> Node:
        """From the two nearest cells, but never past 0, which a steep tail would ask for."""
        inward = partial(super().neighbour, side=-faces.side, axis=faces.axis)
        rise = further = node("difference", row, inward(row))
        if all(mobility(self._system, field) < 2 for field in fields_in([row])):
            # Nothing smooths a jump in such a row, and a jump is no slope. One that cuts a cell shows in two
            # differences, so the least of three serves, or 0 if their signs differ.
            for _ in range(2):
                further = inward(further)
                rise = node("min", node("max", rise, node("min", further, ZERO)), node("max", further, ZERO))
        change = 0.5 * rise
        size = node("abs", row)
        return row + node("max", node("min", change, size), -size)

    def _beyond(self, source: Node, edge: Conditions) -> Node:
        """An operand where all its fields have given values. A delay reads those at earlier times."""

        def rule(current: Node, args: list[Node]) -> Node:
            if current.op != "lookup":
                return graph.rebuild(current, args) if args else current
            value, lag = on_uniform(args[0], edge.given, keeps_lookups=True), current.value
            if value.ops.isdisjoint(_CHANGING):
                return value
            if not lag.density and value.ops.isdisjoint({"lookup", "field"}):
                return graph.substitute([value], {T: T - lag.edges[0]})[0]
            return total(
                [self._remembered(factor, pattern, lag) for factor, pattern in outside.separated(value)]
            )

        (delayed,) = graph.fold([source], rule, lambda each: "lookup" not in each.ops or is_sum(each))
        return on_uniform(delayed, edge.given, keeps_lookups=True)

    def _remembered(self, factor: Node, pattern: Node, lag: Any) -> Node:
        if "t" in pattern.ops:
            raise ModelError(
                "A distributed delay is read at a wall whose value mixes t and the place. Write that value "
                "as a sum of products, each of a formula in t and a formula in the place."
            )
        if factor.ops.isdisjoint(_CHANGING):
            return derive.times(factor, pattern)
        if factor not in self.origins.values():
            # A checkpoint names each part of the history by its origin.
            self.origins[graph.param(f"wall value {sum(each.op == 'param' for each in self.origins)}")] = (
                factor
            )
        return derive.times(node("lookup", factor, value=lag), pattern)

    def _open(self, side: int, axis: int) -> list[Faces]:
        return [
            each for each in self._faces if (each.side, each.axis) == (side, axis) and each not in self._shut
        ]

    def _inner(self, source: Node, faces: Faces) -> Node:
        """`_at_wall`, for an operator that may itself be shut elsewhere."""
        with self._with(_shut=()):
            return self._at_wall(source, faces)

    def neighbour(self, source: Node, side: int, axis: int = 0) -> Node:
        result = super().neighbour(source, side, axis)
        for faces in self._open(side, axis):
            if (value := self._inner(source, faces)) is not source:
                result = faces.where(2 * value - source, result)
        return result

    def _midway(self, row: Node, side: int, axis: int, mean: Node) -> Node:
        for faces in self._open(side, axis):
            if (value := self._inner(row, faces)) is not row:
                mean = faces.where(0.5 * (row + value), mean)
        return mean

    def laplace(self, source: Node, operator: BoundOperator) -> Node:
        with self._with(_shut=self._faces):
            result = (
                self._five_point(source) if self._has_corners(source) else super().laplace(source, operator)
            )
        for faces in self._faces:
            if faces not in self._shut and (value := self._inner(source, faces)) is not source:
                result += faces.where(slope_out(value, source, faces) * faces.area_over_volume, ZERO)
        return result

    def _has_corners(self, source: Node) -> bool:
        raise NotImplementedError

    def _five_point(self, source: Node) -> Node:
        return total(
            [
                node("curvature", self.neighbour(source, -1, axis), source, self.neighbour(source, 1, axis))
                * width**-2
                for axis, width in enumerate(self._grid._spacings)
            ]
        )

    def central(self, source: Node, axis: int) -> Node:
        ahead, behind = (
            self._shut_to(-source, self.neighbour(source, side, axis), side, axis) for side in (1, -1)
        )
        return node("difference", ahead, behind) * (0.5 / self._grid._spacings[axis])

    def divergence(self, flux: Node, axis: int) -> Node:
        return self._net_flux(
            lambda side: self._shut_to(ZERO, self._at_face(flux, side, axis), side, axis), axis
        )

    def _shut_to(self, there: Node, elsewhere: Node, side: int, axis: int) -> Node:
        for faces in self._shut:
            if (faces.side, faces.axis) == (side, axis):
                elsewhere = faces.where(there, elsewhere)
        return elsewhere

    def _jumps_beside_contacts(self, source: Node, operator: BoundOperator) -> Node:
        is_closed = all(self._for_jumps(source, edge)[0] == "noflux" for edge in self._conditions)
        return super()._jumps_beside_contacts(source, operator) if is_closed else self.jumps(source, operator)

    def _for_jumps(self, source: Node, edge: Conditions) -> tuple[str, Node]:
        """The plain kind that an operand of a convolution meets at an edge, and its value beyond."""
        fields = self._deciding(source, edge)
        # A switch or a habitat with a closed wall has no say in where the hosts go.
        mobilities = {field: mobility(self._system, field) for field in fields}
        passive = {
            field
            for field in fields
            if edge[field].kind == "noflux" and mobilities[field] < max(mobilities.values())
        }
        kinds = {
            "noflux" if edge[field].kind == "flux" else edge[field].kind for field in {*fields} - passive
        }
        if len(kinds) == 1 and kinds != {"value"}:
            return min(kinds), ZERO
        if "field" not in source.ops and len(kinds) > 1:
            return "noflux", ZERO
        free = {field: Condition("value", field) for field in fields if field not in edge.given}
        value = self._beyond(source, Conditions(edge | free))
        if not passive.issuperset(fields_in([value])):
            raise ModelError(
                f"{' and '.join(field.value for field in fields[:8])} jump together, but have different "
                "kinds of boundary at one wall. Give them one kind there, or give "
                '"noflux" to those that do not move, or use contacts in place of conv.'
            )
        if mixed := fields_in([pattern for _, pattern in outside.separated(value)]):
            raise ModelError(
                f"What jumps in from beyond a wall mixes {mixed[0].value} and the place. Write it as a sum "
                "of products, each of a formula in the fields and one in the place, or give "
                f"{mixed[0].value} a value at that wall."
            )
        return "value", value

    def _spread(self, source: Node, kernel: Any) -> Node:
        kinds, values = zip(*(self._for_jumps(source, edge) for edge in self._conditions), strict=True)
        if set(kinds) <= {"noflux", "periodic"}:
            return super()._spread(source, kernel)
        grid = self._grid._with_plain([0.0 if kind == "value" else kind for kind in kinds])
        if grid._is_map:
            return self._spread_on(grid, source, kernel, _by_value(kinds, values, grid))
        walled = Walled(diffusing.on_grid(kernel, grid), grid)
        # What changes stands outside the convolution, where step control and the history can see it.
        patterns: dict[Node, list[Node]] = {ONE: [ZERO, ZERO]}
        for side, value in enumerate(values):
            for factor, pattern in outside.separated(value) if value.ops & _CHANGING else [(ONE, value)]:
                pair = patterns.setdefault(factor, [ZERO, ZERO])
                pair[side] = derive.plus(pair[side], pattern)
        halos = {
            key: node("halo", source if key is ONE else ZERO, value=tuple(pair))
            for key, pair in patterns.items()
        }
        return total(
            [derive.times(factor, node("convolve", halo, value=walled)) for factor, halo in halos.items()]
        )

    def _spread_on(self, grid: Any, source: Node, kernel: Any, values: Callable[[bool], Any]) -> Node:
        raise NotImplementedError


def _by_value(
    kinds: Sequence[str], values: Sequence[Node], grid: Domain
) -> Callable[[bool], dict[Node, tuple[int, ...]]]:
    def grouped(at_walls: bool) -> dict[Node, tuple[int, ...]]:
        found: dict[Node, tuple[int, ...]] = {}
        for edge, (kind, value) in enumerate(zip(kinds, values, strict=True)):
            if kind == "value":
                value = _placed(value, place_of(grid, edge)) if at_walls else value
                found[value] = (*found.get(value, ()), edge)
        return found

    return grouped


def _placed(formula: Node, place: Mapping[Node, Node]) -> Node:
    def rule(current: Node, args: list[Node]) -> Node:
        return graph.rebuild(current, args) if args else place.get(current, current)

    return graph.fold([formula], rule, is_sum)[0]


def slope_out(value: Node, source: Node, faces: Faces) -> Node:
    """Outwards, over the half cell inside the wall."""
    return node("difference", value, source) * (2 / faces.width)
