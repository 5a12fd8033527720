"""Groups a step's kept values into passes and phases, and gives each a row.

A pass computes all values of one level. Passes that share a tile phase run one after another on a chunk
while it is in cache. Each also covers a margin around the chunk, wide enough for the halos of later passes.
A grid operator needs every chunk, so it ends the tile phase that makes its input.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._plan.assemble import HALO_READERS, Assembler
from wavecore._plan.fuse import fuse
from wavecore._plan.layout import Export, Operand, OperatorPhase, Place, Program, TilePhase
from wavecore._plan.stages import APPLIED, COMPUTED, Step, is_stored

_ALIGNMENT = 4  # of margins, so that vectors do not straddle cache lines


class _Use(NamedTuple):
    level: int
    reach: int


class Pool:
    """Numbers for rows, which are used again once they are given back.

    On a map some rows are read at sleeping cells. Such a row holds one value there, its `rest`, for good.
    """

    def __init__(self, first: int = 0) -> None:
        self.end = first
        self.resting: dict[int, Node] = {}
        self._free: list[int] = []

    def take(self, rest: Node | None = None) -> int:
        suited = [row for row in self._free if self.resting.get(row) is rest]
        # Sleeping cells are never written, so any row can begin to hold a rest, or serve with no need of it.
        suited = suited or [row for row in self._free if rest is None or row not in self.resting]
        if suited:
            self._free.remove(row := suited[-1])
        else:
            row, self.end = self.end, self.end + 1
        if rest is not None:
            self.resting[row] = rest
        return row

    def give_back(self, row: int) -> None:
        self._free.append(row)


class Schedule:
    def __init__(self, step: Step, reaches: Mapping[Any, int], on_map: bool) -> None:
        roots = fuse([*step.results, *step.errors])
        self._errors, self._step = roots[len(step.results) :], step
        self._stored = [each for each in graph.walk(roots) if is_stored(each)]
        self._uses: dict[Node, list[_Use]] = defaultdict(list)
        self._levels: dict[int, list[Node]] = defaultdict(list)
        self._on_map = on_map
        self._rests: dict[Node, Node] = {}  # on a map, of what is read with a halo
        self._applied = [each for each in self._stored if each.op in APPLIED]
        for keep in (each for each in self._stored if each.op == "keep"):
            self._levels[keep.value.level].append(keep)
            for current in graph.walk(keep.args, lambda each: is_stored(each) or each.op == "halo"):
                if current.op in HALO_READERS:
                    if on_map:
                        self._rests[current.args[0].args[0]] = current.args[0].value[0]
                    reach = reaches[current.value] if current.op == "convolve" else 1
                    self._uses[current.args[0].args[0]].append(_Use(keep.value.level, max(reach, 1)))
                elif is_stored(current):
                    self._uses[current].append(_Use(keep.value.level, 0))
        self.fixed = [each for each in self._stored if each.op in ("fixed", "cells")]
        self.reach = sum(
            max((use.reach for uses in self._uses.values() for use in uses if use.level == level), default=0)
            for level in self._levels
        )

    def _phase_of(self, fused: bool) -> list[int]:
        """The number of each level's tile phase."""
        starts = {each.value.level for each in self._applied}
        levels = range(max(self._levels, default=-1) + 1)
        return list(accumulate(int(not fused or level in starts) for level in levels))

    def margins(self, fused: bool, alignment: int = _ALIGNMENT) -> dict[int, int]:
        phase_of = self._phase_of(fused)
        margins: dict[int, int] = {}
        for level in sorted(self._levels, reverse=True):
            needs = [
                margins[use.level] + use.reach
                for keep in self._levels[level]
                for use in self._uses[keep]
                if use.level > level and phase_of[use.level] == phase_of[level]
            ]
            margins[level] = -(-max(needs, default=0) // alignment) * alignment
        return margins

    def program(
        self, fused: bool, assembler: Assembler, fixed_rows: Mapping[Node, int], work: Pool, locals_: Pool
    ) -> Program:
        phase_of, margins = self._phase_of(fused), self.margins(fused)
        lines = self.margins(fused, 1) if self._on_map else dict.fromkeys(margins, 0)
        rows = {each: each.value for each in self._stored if each.op == "row"} | dict(fixed_rows)
        local_rows: dict[Node, int] = {}
        phases: list[TilePhase | OperatorPhase] = []
        for number in sorted({phase_of[level] for level in self._levels}):
            levels = [level for level in sorted(self._levels) if phase_of[level] == number]
            applied = [each for each in self._applied if phase_of[each.value.level - 1] == number]
            placer = _Placer(self, max(levels), applied, rows, work, locals_)
            passes = [
                assembler.tile_pass(
                    self._levels[level], margins[level], placer.enter(level, margins[level])
                )._replace(margin_y=lines[level])
                for level in levels
            ]
            phases.append(TilePhase(passes, placer.exports))
            for kind in dict.fromkeys(each.value.kind for each in applied):
                operands = [placer.operand(each, assembler) for each in applied if each.value.kind == kind]
                phases.append(OperatorPhase(kind, operands))
            local_rows = placer.local
            placer.finish()
        errors, step = [local_rows[error] for error in self._errors], self._step
        return Program(phases, errors, step.error_order, step.error_constant, step.small_values)


class _Placer:
    """Gives rows to the values of one tile phase. The `applied` operators follow its `last` level."""

    def __init__(
        self, of: Schedule, last: int, applied: list[Node], rows: dict[Node, int], work: Pool, locals_: Pool
    ) -> None:
        self._uses, self._levels, self._rests, self._last = of._uses, of._levels, of._rests, last
        self._rows, self._work, self._locals = rows, work, locals_
        self._lasting = {each.args[0] for each in applied} | set(of._errors)
        self.local: dict[Node, int] = {}
        self.exports: list[Export] = []

    def _last_use(self, stored: Node) -> int:
        return max((use.level for use in self._uses[stored]), default=-1)

    def _give_row(self, stored: Node) -> int:
        rest = self._rests.get(stored, stored.value.rest)
        self._rows[stored] = self._work.take(rest) if stored.value.row is None else stored.value.row
        return self._rows[stored]

    def operand(self, applied: Node, assembler: Assembler) -> Operand:
        scalars = [assembler.scalar(each) for each in applied.value.scalars]
        formulas = [assembler.formula(each) for each in applied.value.formulas]
        return Operand(self.local[applied.args[0]], self._give_row(applied), scalars, formulas)

    def enter(self, level: int, margin: int) -> dict[Node, Place]:
        """Places the values of a pass, and returns the place of every value that it can use."""
        for stored in list(self.local):
            if stored not in self._lasting and self._last_use(stored) < level:
                self._locals.give_back(self.local.pop(stored))
        places = {each: Place(False, row) for each, row in self._rows.items()}
        places |= {each: Place(True, index) for each, index in self.local.items()}
        for keep in self._levels[level]:
            last_use = self._last_use(keep)
            outlives = keep.value.row is not None or last_use > self._last
            if keep in self._lasting or (margin > 0 if outlives else last_use > level):
                self.local[keep] = self._locals.take()
                places[keep] = Place(True, self.local[keep])
                if outlives:
                    self._lasting.add(keep)
                    self.exports.append(Export(self.local[keep], self._give_row(keep)))
            elif outlives:
                places[keep] = Place(False, self._give_row(keep))
        return places

    def finish(self) -> None:
        for row in self.local.values():
            self._locals.give_back(row)
        for stored in list(self._rows):
            # Later passes read a sum from its scalar, and not from the row that was summed.
            is_spent = stored.op == "reduced" or self._last_use(stored) <= self._last
            if stored.op in COMPUTED and stored.value.row is None and is_spent:
                self._work.give_back(self._rows.pop(stored))
