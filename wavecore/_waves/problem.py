"""What a wave is sought for: the fields that take part, which of them invade, and the model's scales."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from wavecore._analysis import multipliers
from wavecore._analysis.growth import growth, neutral_rate
from wavecore._analysis.lattice import only_fixed_jumps
from wavecore._analysis.limits import sign_of
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.scales import Scales, Seed, scales
from wavecore._errors import ConvergenceError
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node
from wavecore._graph.tangent import Tangent
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._space.means import CellMeans
from wavecore._waves.discrete import crossings
from wavecore._waves.shot import FLOOR, Shot
from wavecore._waves.stencils import with_fluxes

_AT_LIMIT = 1e-9  # a decay this near the end of a kernel's range is at it, to within rounding
_KINKS = frozenset({"abs", "min", "max", "where", "floor", "mod", "call", "sqrt", *graph.COMPARISONS})
_KINKS |= {"asin", "acos", "atan2"}


@dataclass(frozen=True, eq=False)
class Problem:
    system: System
    sign: int  # z rises with sign * x
    scales: Scales
    invaders: frozenset[str]
    lead_name: str
    forced: bool = False
    centre: float = 0.0  # the x - c t of z = 0, in a forced wave
    inflow: tuple[np.ndarray, float] | None = None  # a tail `vector * exp(-decay * z)` beyond the leading end

    @cached_property
    def fields(self) -> list[Node]:
        return [graph.field(name) for name in self.system.fields]

    @cached_property
    def lead(self) -> int:
        return self.system.fields.index(self.lead_name)

    def by_field(self, values: Any) -> np.ndarray:
        return np.array([values[name] for name in self.system.fields], float)

    @cached_property
    def rest(self) -> np.ndarray:
        return self.by_field(self.system.uniform_rest)

    @cached_property
    def invades(self) -> np.ndarray:
        return np.array([name in self.invaders for name in self.system.fields])

    @cached_property
    def shift(self) -> np.ndarray:
        """A field is its stored value plus this."""
        return self.rest * self.invades

    @cached_property
    def stored_rest(self) -> np.ndarray:
        return self.rest - self.shift

    def far(self, shot: Shot) -> np.ndarray:
        """The stored state far ahead."""
        return shot.beyond[:, -1] if self.forced else self.stored_rest

    @cached_property
    def amplitude(self) -> np.ndarray:
        return self.by_field(self.scales.amplitude)

    @cached_property
    def step(self) -> np.ndarray:
        """From rest to a state that starts the front. An absent field gets a small step, for scale."""
        step = self.by_field(self.scales.behind) - self.rest
        return np.where((step == 0) & (self.stored_rest == 0), 0.1 * self.amplitude, step)

    @property
    def linear_speed(self) -> float:
        return self.scales.linear.speed

    @property
    def linear_decay(self) -> float:
        """The decay of the linear front, or 0 if there is none."""
        decay = self.scales.linear.decay
        return decay if np.isfinite(decay) else 0.0

    @cached_property
    def stable(self) -> bool:
        """Whether small invasions fade at an exponential rate."""
        block = self.scales.linear.response
        return not self.scales.grows and float(growth(block, 0.0)) < -100 * neutral_rate(block)

    @property
    def pace(self) -> float:
        """The speed that growth and spreading make, apart from any drift."""
        return self.scales.length / self.scales.time

    def velocity(self, shot: Shot) -> float:
        """The scale of speeds, which is not zero when the front stands still."""
        return max(abs(shot.speed), self.pace / 2)

    @cached_property
    def smooth(self) -> bool:
        return not any(rate.ops & _KINKS for rate in self.system.rates)

    @cached_property
    def rates(self) -> tuple[Node, ...]:
        return self._in_frame(self.system.rates)

    def _in_frame(self, rates: Sequence[Node], edges: Sequence[Node] = ()) -> tuple[Node, ...]:
        """The wave equation, apart from c U'. By generations it is U(z) = f(U)(z + c), which has no c U'."""
        if self.system.generations:
            # What the last generation did lies c ahead, as it does for any delay.
            later = crossings.placed(self.system, rates, edges)
            rates = [graph.node("delay", f, graph.ONE) - u for f, u in zip(later, self.fields, strict=True)]
        return tuple(with_fluxes(rates))

    @cached_property
    def has_steps(self) -> bool:
        """Whether growth has steps, which are all smoothed by dispersal and placed inside their cells."""
        placed = any(each.value == crossings.CORRECTION for each in graph.walk(self.rates))
        edges = self.system.generations and crossings.habitat_edges(self.system.rates)
        return bool(placed or edges) and not crossings.has_bare_steps(self.system)

    def shot(self, values: np.ndarray, spacing: float, origin: int, speed: float) -> Shot:
        """A shot that ends at rest."""
        shot = Shot(values, self.stored_rest[:, None], spacing, origin, speed)
        if not self.system.generations:
            return shot
        # If hosts at low density leave next to no offspring, the tail falls faster than any exponential.
        fades = not self.inflow if self.forced else self.stable
        return replace(shot, floor=FLOOR * fades, leaps=True, stays=self.stays)

    @cached_property
    def stays(self) -> float:
        """For how many generations at most an invader can be counted without having jumped."""
        block = self.scales.linear.response
        still = [not any(each.moves for each in chain) for chain in block.chains]
        return float(multipliers.slopes(block)[still].any(axis=(0, 2)).sum() * (1 + block.lag))

    @cached_property
    def tangent(self) -> Tangent:
        return Tangent(self.rates, self.fields)

    def on_cells(self, shot: Shot) -> tuple[tuple[Node, ...], Tangent]:
        """`rates` and `tangent`, but a cell that holds a jump of the habitat takes its mean, as in a run."""
        if not self.forced:
            return self.rates, self.tangent
        ends = self.centre + self.sign * (shot.z[[0, -1]] + np.array([-0.5, 0.5]) * shot.spacing)
        grid = Grid(ends.min(), ends.max(), n=shot.count)
        now = graph.substitute(self.system.rates, {graph.T: graph.ZERO})
        edges = crossings.habitat_edges(now) if self.system.generations else []
        if crossings.are_apart(self.system, edges, grid.x):  # this is of higher order than a mean
            rates = self._in_frame(now, edges)
        else:
            rates = self._in_frame(list(map(CellMeans(self.system, grid).throughout, now, self.fields)))
        return rates, Tangent(rates, self.fields)

    @cached_property
    def positive(self) -> np.ndarray:
        """The densities: fields that cannot fall where they are zero and the others are not negative."""
        random = np.random.default_rng(0)
        sizes = (np.abs(self.rest) + self.amplitude)[:, None]
        here, elsewhere = (
            dict(zip(self.fields, sizes * random.uniform(0.05, 1, (len(sizes), 32)), strict=True))
            for _ in range(2)
        )
        known: dict[Node, Any] = {graph.X: self.centre, graph.T: 0.0}
        used = list(filter(operators.is_operator, graph.walk(self.system.rates)))
        known |= zip(used, self.system.evaluate(derive.uniform(used), known | elsewhere), strict=True)
        answers = [
            not np.any(self.system.evaluate([rate], known | here | {field: 0.0})[0] < 0)
            for rate, field in zip(self.system.rates, self.fields, strict=True)
        ]
        return np.array(answers) & (self.stored_rest >= 0) & (self.shift == 0)

    def core(self) -> Problem:
        """Without the fields that have no effect on the lead, and so none on the speed."""
        return replace(self, system=restricted(self.system, read_by(self.system, self.lead_name)))


def read_by(system: System, field: str) -> set[str]:
    """The field, and all that its rate depends on, directly or through others."""
    needed, pending = set(), [field]
    while pending:
        needed.add(name := pending.pop())
        nodes = graph.walk([system.rates[system.fields.index(name)]])
        pending.extend({node.value for node in nodes if node.op == "field"} - needed)
    return needed


def restricted(system: System, names: Collection[str]) -> System:
    """The system of these fields, with the others held at rest."""
    held = {graph.field(name): system.rest[name] for name in system.fields if name not in names}
    kept = {name: rate for name, rate in zip(system.fields, system.rates, strict=True) if name in names}
    rates = tuple(graph.substitute(list(kept.values()), held))
    rest = {name: system.rest[name] for name in kept}
    return replace(system, fields=tuple(kept), rates=rates, rest=rest, defined={}, new_infections={})


def disturbed(system: System, seeds: Collection[str]) -> set[str]:
    """The fields that leave rest once `seeds` have. A rival that is absent stays absent."""
    random = np.random.default_rng(0)
    known: dict[Node, Any] = {graph.param(name): value for name, value in system.params.items()}
    known |= {graph.X: np.repeat(np.outer([-1, 1], np.geomspace(1e-6, 1e9, 16)), 4), graph.T: 0.0}

    def rough(current: Node, args: list[Any]) -> Any:
        if current.op == "call":
            return system.functions[current.value](*args)
        values = np.broadcast_to(args[0], 128)
        return (np.roll(values, 1) - values) / 2 + (0 if current.op in operators.DERIVATIVES else values)

    def rates(moved: Collection[str]) -> list[Any]:
        bumps = {
            name: random.permutation(np.geomspace(1e-9, 1e9, 128)) * (name in moved) for name in system.fields
        }
        state = {graph.field(name): system.uniform_rest[name] + bump for name, bump in bumps.items()}
        return graph.evaluate(system.rates, known | state, rough)

    moved, calm = set(seeds), rates(())
    while True:
        changes = zip(system.fields, rates(moved), calm, strict=True)
        more = {name for name, now, before in changes if np.any(np.abs(now - before) > 0)} - moved
        if not more:
            return moved
        moved |= more


def pose(system: System, direction: str, field: str | None, seed: Seed = ()) -> Problem:
    """The invasion of a system without x or t, by the block that drives `field` or else by the fastest."""
    found = scales(system, direction, field, seed) if seed else scales(system, direction, field)
    block = found.linear.block
    if seed:
        return Problem(system, sign_of(direction), found, frozenset({*block, found.lead}), found.lead)
    seeds = (
        set(block)
        if found.grows
        else {name for name in system.fields if found.behind[name] != system.uniform_rest[name]}
    )
    moved = disturbed(system, seeds)
    if len(moved) < len(system.fields) and found.grows:
        # At a corner, as of min(F, M), the block may need a field that it feeds before it disturbs any.
        decay, speed = found.linear.decay, found.linear.speed
        tail = (-sign_of(direction) * decay, speed * decay) if 0 < decay < np.inf else (0.0, 0.0)
        linear = Linearisation(system, system.uniform_rest, direction, tail)
        fed = linear.reaches[:, system.fields.index(block[0])]
        moved = disturbed(system, moved.union(compress(system.fields, fed)))
    if len(moved) < len(system.fields):
        system = restricted(system, moved)
    lead = found.lead
    if found.grows and (lead not in block or len(moved) < len(found.behind)):
        found = scales(system, direction, block[-1])
        lead = found.lead if found.lead in block else block[-1]
    return Problem(system, sign_of(direction), found, frozenset({*block, lead}), lead)


def check_kernels(problem: Problem) -> None:
    if problem.system.generations and not problem.forced:
        inside = problem.system.named(
            problem.rest + problem.step / np.exp(1)
        )  # where no slope is 0 by chance
        multipliers.refuse_derivatives(Linearisation(problem.system, inside).response)
    if crossings.keeps_steps(problem.system) and not only_fixed_jumps(problem.system):  # sites may pin it
        raise ConvergenceError("hosts pass through a step and then stay or hop, so the front has a jump")
    for operator in problem.system.operators:
        if operator.jumps and 0 in operator.jumps._mgf_range():
            raise ConvergenceError(f"the kernel {operator.label} has a fat tail, which no finite grid holds")
    for kernel in problem.scales.linear.response.jump_kernels:
        limit = abs(kernel._mgf_range()[problem.sign > 0])
        if not problem.forced and problem.linear_decay > (1 - _AT_LIMIT) * limit:
            raise ConvergenceError(
                "the front's tail is that of its kernel, which no finite grid holds "
                '(method="linear" gives its speed if it is pulled)'
            )
