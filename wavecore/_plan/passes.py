"""Groups a step's kept values into passes and sweeps, and gives each a row.

A pass computes all values of one level. Passes that share a sweep run back to back on each chunk while it is
in cache, each over a margin wide enough for the halos of those after it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._plan.assemble import Assembler
from wavecore._plan.fuse import fuse
from wavecore._plan.layout import Export, Place, Program, Solve, Sweep
from wavecore._plan.stages import Step, is_stored, level_of

_ALIGNMENT = 4  # of margins, so that vectors do not straddle cache lines


class _Use(NamedTuple):
    level: int
    reach: int


class Pool:
    """Numbers for rows, which are used again once they are given back."""

    def __init__(self, first: int = 0) -> None:
        self.end = first
        self.free: list[int] = []

    def take(self) -> int:
        if self.free:
            return self.free.pop()
        self.end += 1
        return self.end - 1


class Schedule:
    def __init__(self, step: Step, reaches: Mapping[Any, int]) -> None:
        roots = fuse(step.results + step.errors)
        self._errors, self._error_order = roots[len(step.results) :], step.error_order
        self._stored = [each for each in graph.walk(roots) if is_stored(each)]
        self._uses: dict[Node, list[_Use]] = defaultdict(list)
        self._levels: dict[int, list[Node]] = defaultdict(list)
        self._solves = [each for each in self._stored if each.op == "solve"]
        for keep in (each for each in self._stored if each.op == "keep"):
            self._levels[level_of(keep)].append(keep)
            for current in graph.walk(keep.args, lambda each: is_stored(each) or each.op == "halo"):
                if current.op in ("convolve", "neighbour"):
                    reach = reaches[current.value] if current.op == "convolve" else 1
                    self._uses[current.args[0].args[0]].append(_Use(level_of(keep), max(reach, 1)))
                elif is_stored(current):
                    self._uses[current].append(_Use(level_of(keep), 0))
        self.fixed = [each for each in self._stored if each.op == "fixed"]
        self.reach = sum(
            max((use.reach for uses in self._uses.values() for use in uses if use.level == level), default=0)
            for level in self._levels
        )

    def _sweep_of(self, fused: bool) -> dict[int, int]:
        after_solve = {level_of(solve) for solve in self._solves}
        sweeps, sweep = {}, -1
        for level in range(max(self._levels, default=-1) + 1):
            sweep += level == 0 or not fused or level in after_solve
            sweeps[level] = sweep
        return sweeps

    def margins(self, fused: bool) -> dict[int, int]:
        sweep_of = self._sweep_of(fused)
        margins: dict[int, int] = {}
        for level in sorted(self._levels, reverse=True):
            needs = [
                margins[use.level] + use.reach
                for keep in self._levels[level]
                for use in self._uses[keep]
                if use.level > level and sweep_of[use.level] == sweep_of[level]
            ]
            margins[level] = -(-max(needs, default=0) // _ALIGNMENT) * _ALIGNMENT
        return margins

    def program(
        self, fused: bool, assembler: Assembler, fixed_rows: Mapping[Node, int], work: Pool, locals_: Pool
    ) -> Program:
        sweep_of, margins = self._sweep_of(fused), self.margins(fused)
        rows = {each: each.value for each in self._stored if each.op == "row"} | dict(fixed_rows)
        local_rows: dict[Node, int] = {}
        sweeps = []
        for number in sorted({sweep_of[level] for level in self._levels}):
            levels = [level for level in sorted(self._levels) if sweep_of[level] == number]
            solves = [solve for solve in self._solves if sweep_of[level_of(solve) - 1] == number]
            sweep = _SweepBuilder(self, levels, solves, rows, work, locals_)
            passes = [
                assembler.tile_pass(self._levels[level], margins[level], sweep.enter(level, margins[level]))
                for level in levels
            ]
            described = [
                Solve(
                    sweep.local[each.args[0]],
                    sweep.give_row(each),
                    assembler.scalar(each.value[1]),
                    [assembler.formula(value) for value in each.value[2]],
                )
                for each in solves
            ]
            sweeps.append(Sweep(passes, sweep.exports, described))
            local_rows = dict(sweep.local)
            sweep.finish()
        return Program(sweeps, [local_rows[error] for error in self._errors], self._error_order)


def _wanted_row(stored: Node) -> int | None:
    return (stored.value if stored.op == "keep" else stored.value[0]).row


class _SweepBuilder:
    """Hands out the rows of one sweep."""

    def __init__(
        self,
        schedule: Schedule,
        levels: list[int],
        solves: list[Node],
        rows: dict[Node, int],
        work: Pool,
        locals_: Pool,
    ) -> None:
        self._uses, self._levels, self._last = schedule._uses, schedule._levels, max(levels)
        self._rows, self._work, self._locals = rows, work, locals_
        self._lasting = {solve.args[0] for solve in solves} | set(schedule._errors)
        self.local: dict[Node, int] = {}
        self.exports: list[Export] = []

    def _last_use(self, stored: Node) -> int:
        return max((use.level for use in self._uses[stored]), default=-1)

    def _is_work(self, stored: Node) -> bool:
        return stored.op in ("keep", "solve") and _wanted_row(stored) is None

    def give_row(self, stored: Node) -> int:
        wanted = _wanted_row(stored)
        self._rows[stored] = self._work.take() if wanted is None else wanted
        return self._rows[stored]

    def enter(self, level: int, margin: int) -> Callable[[Node], Place | None]:
        """Places the values of a pass, and returns the function that says where any value is."""
        for stored in [
            each for each in self.local if each not in self._lasting and self._last_use(each) < level
        ]:
            self._locals.free.append(self.local.pop(stored))
        places = {each: Place(False, row) for each, row in self._rows.items()}
        places |= {each: Place(True, index) for each, index in self.local.items()}
        for keep in self._levels[level]:
            last_use = self._last_use(keep)
            outlives = _wanted_row(keep) is not None or last_use > self._last
            if keep in self._lasting or (margin > 0 if outlives else last_use > level):
                self.local[keep] = self._locals.take()
                places[keep] = Place(True, self.local[keep])
                if outlives:
                    self._lasting.add(keep)
                    self.exports.append(Export(self.local[keep], self.give_row(keep)))
            elif outlives:
                places[keep] = Place(False, self.give_row(keep))
        return places.get

    def finish(self) -> None:
        self._locals.free += self.local.values()
        for stored in [
            each for each in self._rows if self._is_work(each) and self._last_use(each) <= self._last
        ]:
            self._work.free.append(self._rows.pop(stored))
