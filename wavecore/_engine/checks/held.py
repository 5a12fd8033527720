"""Warns where a wall of values also holds a field that does not move, and so misleads one that does.

A number holds every field, and a mapping of numbers holds at rest those that it leaves out. But a switch or a
habitat has a value of its own at the wall. Held at another, it jumps there, however fine the grid is.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavecore._analysis.pulses import new_values, without_integrals
from wavecore._errors import warn
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node, T
from wavecore._grid import Domain, Grid2D
from wavecore._model import walls
from wavecore._model.events.event import formulas_of
from wavecore._model.groups.names import stem
from wavecore._model.system import System
from wavecore._space import transport
from wavecore._space.numpy_eval import Evaluator
from wavecore._space.plane.discrete import discretiser
from wavecore._space.plane.edges import COAST, Beside, shifted
from wavecore._space.walls.conditions import at_edge
from wavecore._space.walls.fluxes import fields_in, mobility, read_elsewhere

_SMOOTH = 3  # changes from cell to cell, within which a field counts as meeting the wall's value
_FELT = 0.005  # of a field's size: a shift that is about the error of a coarse grid


class HeldWatch:
    """Warns once. It reads the first frames and then ever fewer, since each reading evaluates the rates."""

    def __init__(self, system: System, grid: Domain) -> None:
        self._system, self._grid, self._frames = system, grid, 0
        self._held: dict[int, list[Node]] = {}  # by edge
        self._read: set[Node] = set()
        for edge, wall in enumerate(grid._edges[: len(grid._edge_names)]):
            is_mapping = isinstance(wall, Mapping)
            if walls.is_plain(wall) if is_mapping else wall not in walls.KINDS:
                self._read = self._read or read_elsewhere(
                    system, [*system.rates, *formulas_of(system.events)]
                )
                keys: Any = wall if is_mapping else ()
                named = {name for key in keys for name in system.groups.members(key)}
                unnamed = (graph.field(name) for name in system.own_fields if name not in named)
                self._held[edge] = [
                    each for each in unnamed if each in self._read and mobility(system, each) < 2
                ]

    def start(self, state: np.ndarray, duration: float | None = None, silent: bool = False) -> None:
        """Judges the start, and what each event would make of it."""
        if not any(self._held.values()):
            return
        system, cases = self._system, [(0.0, state)]
        for event in system.events:
            t = 0.0 if event.when else event.times.span[0]
            if t <= (math.inf if duration is None else duration):
                places = {axis: np.broadcast_to(x, state.shape[1:]) for axis, x in self._grid._places.items()}
                new = new_values(system, event, self._values(state, t) | places)
                rows = zip(system.fields, state, strict=False)
                cases.append((t, np.array([new[name][1] if name in new else row for name, row in rows])))
        for t, case in cases:
            self.judge(t, case, silent)

    def see(self, t: float, frame: np.ndarray) -> None:
        self._frames += 1
        if self._frames.bit_count() == 1:
            self.judge(t, frame)

    def judge(self, t: float, state: np.ndarray, silent: bool = False) -> None:
        for edge in (edge for edge, held in self._held.items() if held):
            with np.errstate(all="ignore"):
                cells = self._beside(edge)
                inside = {
                    key: np.broadcast_to(row, cells.shape)[cells]
                    for key, row in (self._values(state, t) | self._grid._places).items()
                }
                given = at_edge(self._system, self._grid._edges[edge], "a wall").given
                outside = dict(zip(given, self._system.evaluate(list(given.values()), inside), strict=True))
                jumping = [
                    each for each in self._held[edge] if self._jumps(each, outside[each], state, cells)
                ]
                is_felt = jumping and (
                    self._changes_jumps(jumping, inside, inside | outside)
                    or self._changes_derivatives(edge, jumping, state, t, outside)
                )
            if is_felt:
                if not silent:
                    self._warn(edge, jumping, outside)
                self._held = {}
                return

    def _values(self, state: np.ndarray, t: float) -> dict[Node, Any]:
        return dict(zip(map(graph.field, self._system.fields), state, strict=False)) | {T: t}

    def _beside(self, edge: int) -> np.ndarray:
        grid = self._grid
        if not isinstance(grid, Grid2D):
            return np.arange(grid.n) == (grid.n - 1) * edge
        sides = [Beside(grid, (edge,), wall).values() for wall in (range(4) if edge == COAST else [edge])]
        return grid._at_sea(np.any(sides, axis=0), False)

    def _jumps(self, field: Node, value: Any, state: np.ndarray, cells: np.ndarray) -> bool:
        """Whether it is farther from the wall's value than its slope would explain."""
        grid, row = self._grid, state[self._system.fields.index(field.value)]
        if isinstance(grid, Grid2D):
            land = np.ones(grid.shape, bool) if grid.mask is None else grid.mask
            beside = [np.where(shifted(grid, land, k), shifted(grid, row, k), row) for k in range(4)]
        else:
            beside = [np.r_[row[:1], row[:-1]], np.r_[row[1:], row[-1:]]]
        slope = np.max([abs(each[cells] - row[cells]) for each in beside], axis=0)
        return bool((abs(row[cells] - value) > _SMOOTH * slope + 1e-9 * abs(row[cells])).any())

    def _changes_jumps(self, jumping: list[Node], inside: dict[Node, Any], outside: dict[Node, Any]) -> bool:
        """Whether a still field scales what conv brings in. Hosts at rest beyond a wall are no mistake."""
        system = self._system
        own = {each: inside[each] for each in jumping if not mobility(system, each)}
        for each in filter(operators.is_operator, graph.walk([*system.rates, *formulas_of(system.events)])):
            if each.op not in operators.AVERAGES or not (read := read_elsewhere(system, [each])) & own.keys():
                continue
            if any(mobility(system, field) for field in read):
                operand = derive.uniform([without_integrals(each.args[0])])
                held, free = (system.evaluate(operand, outside | values)[0] for values in ({}, own))
                if np.any(abs(held - free) > _FELT * np.minimum(abs(held), abs(free))):
                    return True
        return False

    def _changes_derivatives(
        self, edge: int, jumping: list[Node], state: np.ndarray, t: float, outside: dict[Node, Any]
    ) -> bool:
        """Whether the rates with the cure differ by enough to shift a field in the cells at the wall."""
        grid, system = self._grid, replace(self._system, rates=_local(self._system.rates), events=())
        if set(jumping).isdisjoint(read_elsewhere(system, system.rates)):
            return False
        rates, edges = transport.normalised(system.rates, len(grid._axes)), list(grid._edges)
        edges[edge] = self._cure(edge, jumping)
        cured = grid._with_plain(edges)
        evaluate, free = Evaluator(system, cured), discretiser(system, cured).rates(rates)
        wrong = Evaluator(system, grid)(discretiser(system, grid).rates(rates), state, t)
        ripple, cells = (-1.0) ** np.indices(grid._shape).sum(axis=0), self._beside(edge)
        for k, right in enumerate(evaluate(free, state, t)):
            if set(jumping).isdisjoint(fields_in([rates[k]])):
                continue
            size = max(abs(state[k]).max(), np.max(np.abs(outside[graph.field(system.fields[k])])))
            # The rate at which a ripple decays is twice that at which the wall pulls its cell back.
            rippled = state.copy()
            rippled[k] += 1e-6 * size * ripple
            pull = abs(evaluate([free[k]], rippled, t)[0] - right) * 0.5e6
            if not (abs(wrong[k] - right) <= _FELT * pull + 1e-9 * abs(right).max())[cells].all():
                return True
        return False

    def _cure(self, edge: int, jumping: list[Node]) -> dict[str, Any]:
        """The same wall, but closed for these fields."""
        system, wall = self._system, self._grid._edges[edge]
        given = at_edge(system, wall, "a wall").given
        cure = {
            name: "noflux" if field in jumping else wall if isinstance(wall, str) else given[field].value
            for name in system.fields
            if (field := graph.field(name)) in self._read
        }
        for name, members in system.totals.items():
            if len({cure.get(system.fields[k]) for k in members}) == 1 and system.fields[members[0]] in cure:
                cure[name] = [cure.pop(system.fields[k]) for k in members][-1]
        return cure

    def _warn(self, edge: int, jumping: list[Node], outside: dict[Node, Any]) -> None:
        name, value = stem(jumping[0].value), np.ravel(outside[jumping[0]])[0]
        warn(
            f"At {self._grid._edge_names[edge]} the boundary holds {name} at {value:.4g}, though {name} "
            "does not move, and has another value beside that wall. Other fields feel that jump through a "
            f"derivative or conv. For {name} to keep its own value, write that wall as "
            f"{json.dumps(self._cure(edge, jumping), ensure_ascii=False)}. If the jump is meant, name {name} "
            "there with its number."
        )


def _local(rates: Sequence[Node]) -> tuple[Node, ...]:
    """With no delays, convolutions or integrals."""

    def rule(current: Node, args: list[Node]) -> Node:
        return args[0] if current.op in operators.AVERAGES else graph.rebuild(current, args)

    return tuple(graph.fold([without_integrals(rate) for rate in rates], rule))
