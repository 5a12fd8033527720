"""Rewrites a model's coefficients on a map, so that a cell with an edge or a narrow peak takes its mean.

| what varies | its mean is |
|---|---|
| along one axis | the line's, which is an expression |
| in x and y | found by quadrature, and held as data |
| in x, y and t | an expression that takes each edge to be straight within a part of a cell |

A diffusivity in x and y belongs to the faces instead, as `faces` explains.
"""

import itertools
from collections.abc import Hashable
from functools import reduce
from weakref import WeakSet, WeakValueDictionary

import numpy as np

from wavecore._errors import warn
from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node, T, X, Y, const, node
from wavecore._graph.operators import is_operator
from wavecore._graph.text import to_text
from wavecore._grid import Domain, masks
from wavecore._model.system import System
from wavecore._space.cells import CellValues, FaceValues, cells
from wavecore._space.cuts import faces, formulas, moving
from wavecore._space.cuts.formulas import Formula, axes_of, line_along, transposed
from wavecore._space.means import CellMeans
from wavecore._space.transport import JUMPS, is_given

_MOST_JOINT = 2  # conditions in one term whose every combination gets a share of its own
_PARTS = (1, 2, 4)  # along a cell's side, that a moving feature may need; each part costs at every stage
_TOLERATED = 0.02  # of what lies in the cut cells

# An equal coefficient gets the same node, so that a change of other parameters needs no new plan.
_held: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()
_crowded: WeakSet[Node] = WeakSet()  # those of them that bring a warning


class MapMeans(CellMeans):
    def __init__(self, system: System, grid: Domain) -> None:
        self._system, self._grid, self._rough = system, grid, {}
        self._surveys: dict[tuple[Node, int], faces.Survey] = {}
        self._lines = {axis: CellMeans(system, line_along(grid, axis)) for axis in (X, Y)}

    def is_rough(self, root: Node) -> bool:
        for current in graph.walk([root], lambda each: each in self._rough or len(axes_of(each)) < 2):
            if current not in self._rough:
                self._rough[current] = self._judged(current)
        return self._rough[root]

    def _judged(self, current: Node) -> bool:
        axes = axes_of(current)
        if len(axes) == 1:
            (axis,) = axes
            return self._lines[axis].is_rough(current if axis is X else transposed(current))
        if not axes or any(map(self.is_rough, current.args)):
            return bool(axes)
        if not is_given(current) or current.op in formulas.PLAIN - JUMPS:
            return False
        return current.op in JUMPS or bool(Formula(self._system, self._grid, current, 0.0).peaked.size)

    def _integral(self, term: Node, between_nodes: bool, harmonic: bool) -> Node:
        axis, *others = axes_of(term)
        if not others:
            # Across a flux, resistances lie side by side, and so their conductances add up.
            along = axis is self._flux_axis or not between_nodes
            line, turn = self._lines[axis], (lambda each: each) if axis is X else transposed
            line.is_rough(turn(term))
            return turn(line._integral(turn(term), between_nodes and along, harmonic and along))
        conditions = self._parts(term, only_conditions=True)
        if harmonic and between_nodes and (found := self._conductance(term, conditions)):
            return found
        return self._over_cells(term, conditions, harmonic)

    def _conductance(self, term: Node, conditions: list[Node]) -> Node | None:
        """At the faces, if the term is fixed, or if it is smooth on either side of one fixed condition."""
        axis = int(self._flux_axis is Y)
        shape = term if is_given(term) and "t" not in term.ops else None
        if shape is None and len(conditions) == 1 and "t" not in conditions[0].ops:
            inside, outside = (_with_values(term, {conditions[0]: each}) for each in (ONE, ZERO))
            shape = None if self.is_rough(inside) or self.is_rough(outside) else conditions[0]
        if shape is None:
            self._check_thin(term, conditions, axis)
            return None
        formula, present = self._at_present(shape)
        if shape is term:
            found = self._on_faces(formula, axis, "conductance")
        else:
            link, face, slant, thin = (
                self._on_faces(formula, axis, each) for each in ("link", "face", "slant", "thin")
            )
            resistance = node("where", link, link / inside, ZERO)
            resistance += node("where", 1 - link, (1 - link) / outside, ZERO)
            plain = node("where", face, face * inside, ZERO) + node(
                "where", 1 - face, (1 - face) * outside, ZERO
            )
            ratio = node("min", node("max", inside / outside, const(faces.FLOOR)), const(1 / faces.FLOOR))
            thinness = node("where", thin * node("ne", inside, outside), thin * node("log", ratio), ZERO)
            found = faces.conductance(1 / resistance, plain, slant, thinness)
        if present is ONE:
            return found
        return node("where", present, found, 1 / moving.mean(1 / term, self._grid._spacings, 1))

    def _survey(self, formula: Node, axis: int) -> faces.Survey:
        if (formula, axis) not in self._surveys:
            integrand = Formula(self._system, self._grid, formula, 0.0)
            self._surveys[formula, axis] = faces.survey(integrand, self._grid, axis)
        return self._surveys[formula, axis]

    def _on_faces(self, formula: Node, axis: int, what: str) -> Node:
        """A diffusivity's "conductance", or a condition's "link", "face", "slant" or "thin"."""
        system, grid = self._system, self._grid
        key = (*self._key(formula), grid._wall_kinds, axis, what)
        if (held := _held.get(key)) is None:
            found, values = self._survey(formula, axis), np.zeros(faces.shape_of_faces(grid, axis))
            x, y = faces.centres(grid, axis)
            for band in masks.bands(values.shape) if what not in ("slant", "thin") else ():
                (values[band],) = system.evaluate([formula], {X: x, Y: y[band]})
            if what == "conductance":
                leaves = [graph.field(name) for name in ("harmonic", "face", "slant", "thinness")]
                known = found.harmonic, found.face, found.slant, found.ridge - found.trough
                (means,) = graph.evaluate([faces.conductance(*leaves)], dict(zip(leaves, known, strict=True)))
            elif what == "thin":
                means = np.sign(found.ridge) - np.sign(found.trough)
            else:
                means = getattr(found, what)
            np.put(values, found.faces[np.isfinite(means)], means[np.isfinite(means)])
            held = _held[key] = cells(FaceValues(values, axis))
            if what in ("conductance", "link") and faces.is_crowded(found, grid, axis):
                _crowded.add(held)
        if held in _crowded:
            warn(
                f"The diffusivity's pattern {to_text(formula)[:80]} has oblique edges a few cells apart, so "
                "diffusion there may be over 10% wrong. Use a smaller dx, or turn the pattern onto an axis."
            )
        return held

    def _check_thin(self, term: Node, conditions: list[Node], axis: int) -> None:
        """The harmonic mean over a cell, which serves the remaining terms, loses a thin road."""
        for condition in conditions:
            found = self._survey(self._at_present(condition)[0], axis)
            if 2 * np.count_nonzero(found.ridge + found.trough) > len(found.faces):
                warn(
                    f"In the diffusivity {to_text(term)[:80]}, {to_text(condition)[:80]} is under 3 cells "
                    "wide, and moves, or meets other edges in a term with t or a field. If it is a road, "
                    "it will conduct too little. Use a smaller dx, or a fixed pattern times a smooth factor."
                )

    def _over_cells(self, term: Node, conditions: list[Node], harmonic: bool) -> Node:
        is_fixed = is_given(term) and term.ops.isdisjoint({"t", "param"})
        if is_fixed or not 0 < len(conditions) <= _MOST_JOINT or (conditions == [term] and not harmonic):
            return 1 / self._of_parts(1 / term) if harmonic else self._of_parts(term)
        total = ZERO
        for values in itertools.product((ONE, ZERO), repeat=len(conditions)):
            holds = [
                each if value is ONE else 1 - each for each, value in zip(conditions, values, strict=True)
            ]
            there = _with_values(term, dict(zip(conditions, values, strict=True)))
            if harmonic or there is not ZERO:
                share = self._of_parts(reduce(derive.times, holds))
                value = self._of_parts(there)
                # A branch need not be finite where its condition does not hold.
                part = node("where", share, share / value if harmonic else share * value, ZERO)
                total = derive.plus(total, part)
        return 1 / total if harmonic else total

    def _parts(self, term: Node, only_conditions: bool) -> list[Node]:
        """The largest rough parts that are known without the fields."""

        def is_part(current: Node) -> bool:
            return is_given(current) and (not only_conditions or moving.is_condition(current))

        parts = graph.walk([term], lambda each: is_part(each) or not self.is_rough(each))
        return [each for each in parts if self.is_rough(each) and is_part(each)]

    def _of_parts(self, term: Node) -> Node:
        parts = self._parts(term, only_conditions=False)
        return moving.blended(term, {part: self._of_given(part) for part in parts})

    def _of_given(self, formula: Node) -> Node:
        if not self.is_rough(formula):
            return formula
        if len(axes_of(formula)) == 1:
            return self._integral(formula, False, False)
        if not formulas.is_whole(formula):
            return graph.rebuild(formula, list(map(self._of_given, formula.args)))
        if "t" in formula.ops:
            return self._moving(formula)
        fixed, present = self._at_present(formula)
        data = self._as_data(fixed)
        if present is ONE:
            return data
        return node("where", present, data, moving.mean(formula, self._grid._spacings, 1))

    def _at_present(self, formula: Node) -> tuple[Node, Node]:
        """With the parameters' present values, and the condition that they have those.

        Data hold at those values alone. With the condition, the whole remains a formula in the parameters.
        """
        params = [each for each in graph.walk([formula]) if each.op == "param"]
        values = {each: const(self._system.params[each.value]) for each in params}
        present = reduce(derive.times, (node("eq", *pair) for pair in values.items()), ONE)
        return graph.substitute([formula], values)[0], present

    def _key(self, formula: Node) -> tuple[Hashable, ...]:
        called = tuple(self._system.function(each) for each in graph.walk([formula]) if each.op == "call")
        return formula, self._grid._extents, self._grid._shape, called

    def _as_data(self, formula: Node) -> Node:
        system, grid, key = self._system, self._grid, self._key(formula)
        if (found := _held.get(key)) is None:
            formulas.on_cells(system, grid, formula)(0.0, values := np.empty(grid._shape))
            found = _held[key] = cells(CellValues(values))
        return found

    def _moving(self, formula: Node) -> Node:
        """With as few parts as give the true means at the start."""
        system, grid = self._system, self._grid
        cut, exact = Formula(system, grid, formula, 0.0).means()
        places = grid._places_of(np.unravel_index(cut, grid._shape))
        for parts in _PARTS:
            mean = moving.mean(formula, grid._spacings, parts)
            if (
                not abs(system.evaluate([mean], places | {T: 0.0})[0] - exact).sum()
                > _TOLERATED * abs(exact).sum()
            ):
                return mean
        warn(
            f"{to_text(formula)[:80]} changes with t, and is too thin for its share of a cell to be followed "
            "as it does. Use a smaller dx, or write it as a product of a shape and a function of t."
        )
        return mean


def _with_values(term: Node, values: dict[Node, Node]) -> Node:
    def rule(current: Node, args: list[Node]) -> Node:
        return values.get(current) or (derive.simplified(current, args) if args else current)

    return graph.fold([term], rule, lambda each: each in values or is_operator(each))[0]
