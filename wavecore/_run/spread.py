"""How far, how fast and how sharply an outbreak spreads, as far as choosing a run needs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from wavecore._analysis.growth import growth, neutral_rate
from wavecore._analysis.habitat import landmarks, periods
from wavecore._analysis.lattice import common_step, fixed_jumps, only_fixed_jumps
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.scales import Scales, drift, scales
from wavecore._analysis.speed import reach
from wavecore._engine import generations
from wavecore._grid import Domain
from wavecore._model.events.event import formulas_of
from wavecore._model.system import System

_MARGIN = 30  # lengths between a front's last place and the wall
_FARTHEST = 200  # lengths that a drift may carry the front; about as many as one without drift covers


class Outbreak(dict[str, Any]):
    """An initial state that was chosen for the user, with the history that it needs."""

    history: str | None = None


def cell_width(system: System, scale: Scales, cells: float) -> float:
    """A dx with `cells` cells in the front's length, or finer if drift, kernels or patches need it."""
    block, dx = scale.linear.response, scale.length / cells
    # A symmetric kernel keeps its variance on any grid, but a drifting one only on a fine one.
    kernels = block.jump_kernels
    limits = [4 / cells * each._width() for each in kernels if abs(each._moments()[0]) > 1e-9 * each._width()]
    # Central differences ripple where drift outruns diffusion across a cell.
    if any(each.traits.order == 1 for each in block.operators) and (speed := drift(block, scale.length)):
        diffusion_length = reach(block, 1 / scale.time)
        smooth = 8 / cells * diffusion_length**2 / scale.time / speed
        # But ripples fade long before the invader has grown if a cell is much shorter than that length. Then
        # it is enough that the drift's error, speed * (dx / length)^2 / 6, is 1% of length / time at 8 cells.
        accurate = 2 * dx * math.sqrt(scale.length / scale.time / speed)
        limits.append(max(smooth, min(accurate, diffusion_length / cells)))
    dx = min(dx, max(min(limits, default=dx), dx / 16))
    if step := _lattice_step(system, dx):
        return step
    if fixed_jumps(system)[:, 0].any():  # sharing such jumps out adds up to dx^2 / 4 to their variance
        dx /= 4
    patch = min(periods(system)[0], default=0.0)
    return patch / (20 * math.ceil(patch / (20 * dx))) if patch else dx  # patches' edges fall between cells


def _lattice_step(system: System, dx: float) -> float:
    """A width that makes every fixed jump a whole number of cells, or 0 if that is far finer than `dx`."""
    step = common_step(system)
    if only_fixed_jumps(system) and any("x" in rate.ops for rate in system.rates):
        return step  # each site has its own habitat
    if step < dx / 16:
        return 0.0
    return step if only_fixed_jumps(system) else step / math.ceil(step / dx - 1e-9)


def _rounded(value: float) -> float:
    """The largest of 1, 2, 2.5, 4 or 5 times a power of ten that is no more than `value`."""
    power = math.floor(math.log10(value))
    return max(number for step in (1, 2, 2.5, 4, 5) if (number := float(f"{step}e{power}")) <= value * 1.001)


class Spread:
    """Where an outbreak can get to, in a given time."""

    def __init__(self, system: System, speed: float | None) -> None:
        self.system, self.given_speed = system, speed
        self.right, self.left = scales(system, "right"), scales(system, "left")
        self.time = max(self.right.time, self.left.time)
        self.marks = landmarks(system)
        self.patches, self.seasons = periods(system)
        sides = [side for side in (self.right, self.left) if side.length]
        self.length = max((side.stride for side in sides), default=0.0)
        self.dx = min((cell_width(system, side, 8) for side in sides), default=1.0)
        if not sides and (
            system.moves or any("x" in each.ops for each in (*system.rates, *formulas_of(system.events)))
        ):
            places = [place for place, _ in self.marks]
            carried = max(abs(side.top_speed) for side in (self.right, self.left)) * self.time
            self.length = carried or np.ptp(places or [0.0]) / 10 or max(self.patches, default=10.0) / 10
            self.dx = self.length / 16
        self.dx = _lattice_step(system, self.dx) or (self.dx if self.patches else _rounded(self.dx))
        # The seed goes upstream, so that its front has room.
        self.leftward = self.right.grows and self.right.top_speed <= 0 < self.left.top_speed

    def travel(self, side: Scales, time: float) -> float:
        """A generous bound on the distance that the front covers to that side."""
        distance = self._steady_travel(side, time)
        if late := [each.times.span[0] for each in self.system.events if each.times.starts_late]:
            # Until those events begin, the front may be faster.
            early, until = self._before_late_events[side is self.left], min(time, max(late))
            distance += max(self._steady_travel(early, until) - self._steady_travel(side, until), 0.0)
        return distance

    @cached_property
    def _before_late_events(self) -> list[Scales]:
        events = tuple(each for each in self.system.events if not each.times.starts_late)
        return [scales(replace(self.system, events=events), side) for side in ("right", "left")]

    def _steady_travel(self, side: Scales, time: float) -> float:
        if self.given_speed is not None:
            return 1.05 * abs(self.given_speed) * time
        if not side.ignites:
            return side.length * math.sqrt(time / side.time) + drift(side.linear.response, side.length) * time
        # One bistable field stays well below the top speed, but bistable rivals can come near it.
        lone_bistable = not side.grows and len(self.system.fields) == 1 and not self.system.generations
        distance = max(side.top_speed, 0.0) * time * (0.6 if lone_bistable else 1.1)
        if side.linear.kind == "accelerating":  # the front is where the tail of the first jump has grown to 1
            far = side.length * 1.05 ** np.arange(1000)
            level = math.exp(-time / side.time) / (100 * side.length)
            for kernel in side.linear.response.jump_kernels:
                distance = far[kernel.pdf(far) > level].max(initial=distance)
        return distance

    def seed_on(self, grid: Domain | None) -> tuple[float, float]:
        """The interval in which the outbreak starts."""
        if not self.length or any(velocity for _, velocity in self.marks):
            return -math.inf, math.inf  # a moving habitat shapes the wave itself
        scale = self.left if self.leftward else self.right
        width = 10 * self.length
        if grid is not None:
            x0, x1 = grid._extent
            span = x1 - x0
            width = min(max(width, 3 * grid.dx), span / 8) if scale.grows or not scale.ignites else span / 3
            if grid._is_periodic:
                return x0 + (span - width) / 2, x0 + (span + width) / 2
            if self._blown_away() and grid._is_straight:
                start = x1 - 2 * width if self.leftward else x0 + width
                return start, start + width
            return (x1 - width, math.inf) if self.leftward else (-math.inf, x0 + width)
        edge = min((place - 2 * width for place, _ in self.marks), default=width if scale.grows else 0.0)
        if self._blown_away():
            return edge - width, edge
        return (-edge, math.inf) if self.leftward else (-math.inf, edge)

    def _blown_away(self) -> bool:
        """Whether the seed needs room on both sides, because it will drift or merely fade."""
        slowest = min(self.right.top_speed, self.left.top_speed)
        return not self.right.ignites or (self.right.grows and slowest < 0)

    @cached_property
    def _rivals(self) -> list[Scales]:
        """The other invaders: absent at rest, produced by nothing else, and able to spread."""
        system = self.right.linear.response.system
        linear = Linearisation(system, system.uniform_rest)
        absent = [block for block in linear.blocks if block.absent]
        rivals = []
        for block in absent:
            name = block.fields[-1]
            if self.right.behind[name] == 0 and not any(linear.feeds(other, block) for other in absent):
                own = scales(self.system, "right", name)
                neutral = abs(growth(block.response, 0.0)) <= neutral_rate(block.response)
                rivals += [own] if own.ignites and own.behind[name] > 0 and not neutral else []
        return rivals

    @property
    def _invaders(self) -> set[str]:
        return {name for each in (self.right, *self._rivals) for name in each.linear.block}

    def _seeds(self) -> Mapping[str, float]:
        """The mean of the states that each invader leaves behind, so that together they fit the hosts."""
        states = [each.behind for each in (self.right, *self._rivals)]
        seeds = {name: sum(state[name] for state in states) / len(states) for name in self.system.fields}
        for each in (self.right, *self._rivals):
            if not each.grows:  # it must start above its threshold
                seeds |= {name: each.behind[name] for name in each.linear.block}
        return seeds

    def initial(self, low: float, high: float) -> Outbreak:
        sides = [f"(x {op} {float(end)!r})" for op, end in ((">", low), ("<", high)) if math.isfinite(end)]
        return self.within("*".join(sides))

    def within(self, seed: str) -> Outbreak:
        """`seed` is the condition that marks where it starts, or is empty for everywhere."""
        scale = self.right
        ahead, seeded = scale.linear.response.system.uniform_rest, self._seeds()
        if not self.length and scale.grows:  # without space, show the outbreak's growth
            seeded = {**ahead, **{k: 0.99 * ahead[k] + 0.01 * seeded[k] for k in self._invaders}}
        outbreak = Outbreak()
        outbreak.history = "rest" if scale.abrupt else None
        for name, rest in self.system.uniform_rest.items():
            inside, outside = float(seeded[name]), float(ahead[name])
            if inside != rest or outside != rest:
                outbreak[name] = f"where({seed}, {inside!r}, {outside!r})" if seed else inside
        return outbreak

    def duration(self, grid: Domain | None, low: float, high: float) -> float:
        """Long enough for the front to settle, or for it to cross most of the grid."""
        scale, everywhere = self.right, math.isinf(low) and math.isinf(high)
        if not scale.ignites:
            time = 10 * self.time
        elif "accelerating" in (scale.linear.kind, self.left.linear.kind):
            time = 12 * self.time
        else:
            time = (40 if everywhere else 120) * self.time
            # A fast drift would carry the front over a vast grid in that time.
            speed = drift(scale.linear.response, self.length)
            if grid is None and speed * time > _FARTHEST * self.length > 0:
                time = max(_FARTHEST * self.length / speed, min(time, 20 * self.time))
        # A front settles within one long season, and the cost of a run goes as the square of its duration.
        season = max(self.seasons, default=0.0)
        time = max(time, min(12 * season, 480 * self.time), 3 * season, 5 * scale.linear.response.lag)
        # The last event that is not a repeat should be seen to take effect.
        last = max((each.times.at[-1] for each in self.system.events if each.times.at), default=0.0)
        # One that repeats needs longer, for the front to settle under it.
        late = max((each.times.span[0] for each in self.system.events if each.times.starts_late), default=0.0)
        time = max(time, min(max(1.5 * last, 3 * late), 480 * self.time))
        if grid is not None:
            time = self._within(grid, low, high, time if everywhere or not scale.ignites else 10 * time)
        return generations.lasting(self.system, float(f"{time:.2g}"))

    def _within(self, grid: Domain, low: float, high: float, time: float) -> float:
        """`time`, shortened so that the fronts and the habitat's edges stay on the grid."""
        x0, x1 = grid._extent
        rooms = (x1 - high, low - x0)
        for side, room in zip((self.right, self.left), rooms, strict=True):
            if room > 0.2 * max(rooms) > 0:  # a seed near a wall is meant to spread away from it
                allowed = room - min(room / 4, _MARGIN * self.length)
                shorter = time * 0.98 ** np.arange(600)
                time = next((each for each in shorter if self.travel(side, each) < allowed), time)
        for place, velocity in self.marks:
            if velocity and x0 < place < x1:
                time = min(time, 0.8 * ((x1 if velocity > 0 else x0) - place) / velocity)
        return time

    def domain(self, low: float, high: float, time: float) -> tuple[float, float]:
        margin = _MARGIN * self.length
        places = [place + velocity * moment for place, velocity in self.marks for moment in (0.0, time)]
        ends = [place + side * margin for place in places for side in (-1, 1)]
        farthest = max(self.travel(side, time) for side in (self.left, self.right)) + margin
        for end, sign, scale in ((low, -1, self.left), (high, 1, self.right)):
            if math.isfinite(end):
                may_retreat = scale.top_speed < 0 or not scale.grows or self.given_speed is not None
                ends.append(end + sign * (self.travel(scale, time) + margin))
                ends.append(end - sign * (farthest if may_retreat else 10 * self.length))
        if not ends:
            return 0.0, max(100 * self.length, 4 * max(self.patches, default=0.0))
        return min(ends), max(ends)

    def window(self, low: float, high: float) -> tuple[float, float]:
        width = 400 * self.length
        if math.isfinite(low) and (self.leftward or not math.isfinite(high)):
            return low - 0.82 * width, low + 0.18 * width
        edge = high if math.isfinite(high) else 0.0
        return edge - 0.18 * width, edge + 0.82 * width
