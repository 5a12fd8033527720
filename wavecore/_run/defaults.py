"""The grid, the initial state and the duration of a run, where the caller gave none."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wavecore._analysis.habitat import landmarks, periods
from wavecore._analysis.scales import Scales, drift, scales
from wavecore._analysis.speed import reach
from wavecore._errors import ModelError
from wavecore._facade import Model
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._run import starts

_MOST_NODES = 2**23
_MARGIN = 30  # lengths between a front's last place and the wall


class Outbreak(dict[str, Any]):
    """An initial state that was chosen for the user, with the history that it needs."""

    history: str | None = None


def choose(
    model: Model,
    grid: Grid | None,
    initial: Any,
    t_end: float | None,
    *,
    use_run_table: bool = True,
    follow: str | None = None,
) -> tuple[Grid, Any, float]:
    """Whatever is None comes from the model's [run] table, or else from its own scales."""
    table = model._run if use_run_table else {}
    initial = table.get("initial") if initial is None else initial
    t_end = table.get("t_end") if t_end is None else t_end
    boundary = table.get("boundary", "noflux")
    if grid is None and "x" in table and "dx" in table:
        grid = Grid(*table["x"], dx=table["dx"], boundary=boundary)
    if grid is not None and initial is not None and t_end is not None:
        return grid, initial, t_end

    spread = _Spread(model._system, getattr(initial, "speed", None))
    nodes = _nodes_in(initial)
    if grid is None and "x" in table:
        low, high = table["x"]
        nodes = nodes or min(max(math.ceil((high - low) / spread.dx), 200), _MOST_NODES)
        grid = Grid(low, high, n=nodes, boundary=boundary)
    dx = table.get("dx", spread.dx)
    if grid is None and (nodes or not spread.length):
        grid = Grid(0, (nodes or 1) * dx, n=nodes or 1, boundary=boundary)

    if initial is None:
        occupied = spread.seed_on(grid)
        initial = spread.initial(*occupied)
    else:
        occupied = _occupied(model._system, initial, grid, spread.length)
    if t_end is None:
        t_end = spread.duration(None if follow else grid, *occupied)
    if grid is None:
        low, high = spread.window(*occupied) if follow else spread.domain(*occupied, t_end)
        first, last = math.floor(low / dx / 50) * 50, math.ceil(high / dx / 50) * 50
        if last - first > _MOST_NODES:
            raise ModelError(
                f"By t = {t_end:g} the front may need {last - first:.2g} nodes. Give a grid, lower t_end, "
                f"or pass follow={spread.right.lead!r}, so that a short window moves with the front."
            )
        grid = Grid(first * dx, last * dx, n=last - first, boundary=boundary)
    return grid, initial, t_end


def cell_width(system: System, scale: Scales, cells: float) -> float:
    """A width that puts `cells` in the front's length, or more if drift, kernels or patches need them."""
    block, dx = scale.linear.response, scale.length / cells
    limits = [
        system.kernels[name]._width() * 4 / cells
        for op, name in block.links
        if op == "conv"
        if _lopsided(system, name)
    ]
    if speed := drift(block, scale.length) if ("d_dx", None) in block.links else 0.0:
        # Central differences ripple where drift outruns diffusion across a cell.
        limits.append(8 / cells * reach(block, 1 / scale.time) ** 2 / scale.time / speed)
    dx = min(dx, max(min(limits, default=dx), dx / 16))
    patch = min(periods(system)[0], default=0.0)
    return patch / (20 * math.ceil(patch / (20 * dx))) if patch else dx  # patches' edges fall between cells


def _lopsided(system: System, name: str) -> bool:
    """A symmetric kernel keeps its variance on any grid, but a drifting one only on a fine one."""
    kernel = system.kernels[name]
    return bool(abs(kernel._moments()[0]) > 1e-9 * kernel._width())


def _rounded(value: float) -> float:
    """The largest of 1, 2, 2.5, 4 or 5 times a power of ten that is no more than `value`."""
    power = math.floor(math.log10(value))
    return max(number for step in (1, 2, 2.5, 4, 5) if (number := float(f"{step}e{power}")) <= value * 1.001)


def _nodes_in(initial: Any) -> int | None:
    rows = (
        initial.values()
        if isinstance(initial, Mapping)
        else initial
        if isinstance(initial, np.ndarray) and initial.ndim
        else ()
    )
    return next((len(row) for row in rows if isinstance(row, list | tuple) or np.ndim(row) == 1), None)


def _state_on(system: System, x: np.ndarray, initial: Any) -> np.ndarray:
    """What is no initial state at all reads as rest here, and is refused when the run starts."""
    state = starts.at_rest(system, len(x))
    if hasattr(initial, "_state") and initial.model.fields == system.fields:
        return initial._state(x, 0.0)
    if isinstance(initial, Mapping):
        for name, row in starts.rows_at(system, x, 0.0, initial, "initial").items():
            state[system.fields.index(name)] = row
    return state


def _occupied(system: System, initial: Any, grid: Grid | None, length: float) -> tuple[float, float]:
    """The interval on which `initial` departs from rest. An end that goes on for ever is infinite."""
    if grid is not None:
        x, state = grid.x, starts.starting_states(system, grid, initial, None)[0]
    else:
        x = length * np.sinh(np.linspace(-14, 14, 40001))
        try:
            state = _state_on(system, x, initial)
        except ModelError:  # a formula may overflow so far out
            x = x[abs(x) < 100 * length]
            state = _state_on(system, x, initial)
    departures = abs(state - starts.at_rest(system, 1))
    # A field that is off rest everywhere, such as a uniform background, marks no place.
    ranges = np.ptp(departures, axis=1, keepdims=True)
    inside = np.flatnonzero((departures - departures.min(axis=1, keepdims=True) > 0.05 * ranges).any(axis=0))
    if not len(inside):
        return -math.inf, math.inf
    near = max(1, len(x) // 100) if grid is None else 1
    return (-math.inf if inside[0] < near else x[inside[0]]), (
        math.inf if inside[-1] >= len(x) - near else x[inside[-1]]
    )


class _Spread:
    """Where an outbreak can get to, in a given time."""

    def __init__(self, system: System, speed: float | None) -> None:
        self.system, self.given_speed = system, speed
        self.right, self.left = scales(system, "right"), scales(system, "left")
        self.time = max(self.right.time, self.left.time)
        self.marks = landmarks(system)
        self.patches, self.seasons = periods(system)
        sides = [side for side in (self.right, self.left) if side.length]
        self.length = max((side.length for side in sides), default=0.0)
        self.dx = min((cell_width(system, side, 8) for side in sides), default=1.0)
        if not sides and any(rate.ops & {"x", "d_dx", "laplace", "conv"} for rate in system.rates):
            places = [place for place, _ in self.marks]
            carried = max(abs(side.top_speed) for side in (self.right, self.left)) * self.time
            self.length = carried or np.ptp(places or [0.0]) / 10 or max(self.patches, default=10.0) / 10
            self.dx = self.length / 16
        self.dx = self.dx if self.patches else _rounded(self.dx)
        # The seed goes upstream, so that its front has room.
        self.leftward = self.right.grows and self.right.top_speed <= 0 < self.left.top_speed

    def travel(self, side: Scales, time: float) -> float:
        """A generous bound on the distance that the front covers to that side."""
        if self.given_speed is not None:
            return 1.05 * abs(self.given_speed) * time
        if not side.ignites:
            return side.length * math.sqrt(time / side.time) + drift(side.linear.response, side.length) * time
        distance = max(side.top_speed, 0.0) * time * (1.1 if side.grows else 0.6)
        if side.linear.kind == "accelerating":  # the front is where the tail of the first jump has grown to 1
            far = side.length * 1.05 ** np.arange(1000)
            for op, name in side.linear.response.links:
                if op == "conv":
                    reached = 100 * side.length * self.system.kernels[name].pdf(far) > math.exp(
                        -time / side.time
                    )
                    distance = max(distance, far[reached].max(initial=0.0))
        return distance

    def seed_on(self, grid: Grid | None) -> tuple[float, float]:
        """The interval in which the outbreak starts."""
        if not self.length or any(velocity for _, velocity in self.marks):
            return -math.inf, math.inf  # a moving habitat shapes the wave itself
        scale = self.left if self.leftward else self.right
        width = 10 * self.length
        if grid is not None:
            span = grid.x1 - grid.x0
            width = min(max(width, 3 * grid.dx), span / 8) if scale.grows or not scale.ignites else span / 3
            if grid._ends[0] == "periodic" or self._blown_away():
                start = grid.x1 - 2 * width if self.leftward else grid.x0 + width
                if grid._ends[0] == "periodic":
                    start = grid.x0 + (span - width) / 2
                return start, start + width
            return (grid.x1 - width, math.inf) if self.leftward else (-math.inf, grid.x0 + width)
        edge = min((place - 2 * width for place, _ in self.marks), default=width if scale.grows else 0.0)
        if self._blown_away():
            return edge - width, edge
        return (-edge, math.inf) if self.leftward else (-math.inf, edge)

    def _blown_away(self) -> bool:
        """Whether a seed at a wall would only be pressed against it, or would fade there unseen."""
        return not self.right.ignites or (
            self.right.grows and min(self.right.top_speed, self.left.top_speed) < 0
        )

    def initial(self, low: float, high: float) -> Outbreak:
        scale = self.right
        ahead, seeded = scale.linear.response.system.rest, scale.behind
        if not self.length and scale.grows:  # without space, show the outbreak's growth
            seeded = {**ahead, **{k: 0.99 * ahead[k] + 0.01 * seeded[k] for k in scale.linear.block}}
        sides = [f"(x {op} {float(end)!r})" for op, end in ((">", low), ("<", high)) if math.isfinite(end)]
        outbreak = Outbreak()
        outbreak.history = "rest" if scale.abrupt else None
        for name, rest in self.system.rest.items():
            inside, outside = float(seeded[name]), float(ahead[name])
            if inside != rest or outside != rest:
                outbreak[name] = f"where({'*'.join(sides)}, {inside!r}, {outside!r})" if sides else inside
        return outbreak

    def duration(self, grid: Grid | None, low: float, high: float) -> float:
        """Long enough for the front to settle, or for it to cross most of the grid."""
        scale = self.right
        if not scale.ignites:
            usual = 10 * self.time
        elif "accelerating" in (scale.linear.kind, self.left.linear.kind):
            usual = 12 * self.time
        else:
            usual = (40 if (low, high) == (-math.inf, math.inf) else 120) * self.time
        usual = max(usual, 12 * max(self.seasons, default=0.0), 5 * scale.linear.response.lag)
        longest = (
            usual if grid is None or not scale.ignites or (low, high) == (-math.inf, math.inf) else 10 * usual
        )
        if grid is not None:
            times = longest * 0.98 ** np.arange(600)
            rooms = [(self.right, grid.x1 - high), (self.left, low - grid.x0)]
            limits = [
                next(
                    (
                        time
                        for time in times
                        if self.travel(side, time) < room - min(room / 4, _MARGIN * self.length)
                    ),
                    longest,
                )
                for side, room in rooms
                if room > 0.2 * max(each for _, each in rooms) > 0
            ]
            # A habitat's edge must stay in view too.
            for place, velocity in self.marks:
                if velocity and grid.x0 < place < grid.x1:
                    limits.append(0.8 * ((grid.x1 if velocity > 0 else grid.x0) - place) / velocity)
            longest = min([longest, *limits])
        return float(f"{longest:.2g}")

    def domain(self, low: float, high: float, time: float) -> tuple[float, float]:
        margin = _MARGIN * self.length
        places = [place + velocity * moment for place, velocity in self.marks for moment in (0.0, time)]
        ends = [place + side * margin for place in places for side in (-1, 1)]
        for end, side, scale in ((low, -1, self.left), (high, 1, self.right)):
            if math.isfinite(end):
                ends.append(end + side * (self.travel(scale, time) + margin))
                retreats = scale.top_speed < 0 or not scale.grows or self.given_speed is not None
                back = (
                    max(self.travel(each, time) for each in (self.left, self.right)) + margin
                    if retreats
                    else 10 * self.length
                )
                ends.append(end - side * back)
        if not ends:
            return 0.0, max(100 * self.length, 4 * max(self.patches, default=0.0))
        return min(ends), max(ends)

    def window(self, low: float, high: float) -> tuple[float, float]:
        width = 400 * self.length
        if math.isfinite(low) and (self.leftward or not math.isfinite(high)):
            return low - 0.82 * width, low + 0.18 * width
        edge = high if math.isfinite(high) else 0.0
        return edge - 0.18 * width, edge + 0.82 * width
