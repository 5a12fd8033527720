"""Warnings before a run, about drift that will ripple or that crosses a closed wall."""

import math
from typing import NamedTuple

import numpy as np

from wavecore._analysis.brief_features import Events
from wavecore._analysis.scales import scales
from wavecore._engine import spectrum
from wavecore._engine.blueprint import Blueprint
from wavecore._errors import warn
from wavecore._graph import graph, operators
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._space import transport
from wavecore._space.discrete import outside_values
from wavecore._space.means import CellMeans
from wavecore._space.transects import COAST, seed_cell, transects
from wavecore._space.walls.conditions import kinds_at

_SURVEYED = 64  # nodes
_MOMENTS = 16  # of a drift's own switches and seasons, at which it is judged
_LATER = np.array([0.07, 0.31, 0.62, 0.87])  # of a run: the other such times
_PRESENT = 1e-3  # of a field's largest departure from rest
_SHARP = 0.5  # a fourth difference, over the range: a step has 3, and a Gaussian two cells wide has 0.2
_RIPPLE = 0.05  # the central difference's phase error across a step, at which values are off by about 2%
_LONG = 90  # a grid of this many front lengths is there to measure the front, which its walls do not change


class _Drift(NamedTuple):
    """Of one field. The arrays run from the left wall, through the surveyed nodes, to the right wall."""

    name: str
    velocity: np.ndarray
    diffusivity: np.ndarray
    departure: np.ndarray  # from rest, at every node

    def at_wall(self, side: int) -> float:
        """The velocity out through a wall. It is 0 if it vanishes there, or in the cell beside it."""
        wall, cell = self.velocity[[-1, -2] if side else [0, 1]]
        moves = min(abs(wall), abs(cell)) > 1e-9 * abs(self.velocity).max()
        return float(wall if side else -wall) if moves else 0.0

    def reaches(self, side: int, grid: Domain, duration: float | None) -> bool:
        present = np.flatnonzero(abs(self.departure) > _PRESENT * abs(self.departure).max())
        if not present.size:
            return True  # other fields or a source may bring it anywhere
        gap = grid.dx * (grid.n - 1 - present[-1] if side else present[0])
        towards, diffusivity = (self.velocity * (1 if side else -1)).max(), self.diffusivity.max()
        if duration is None:
            return bool(towards > 0 or gap * -towards <= -math.log(_PRESENT) * diffusivity)
        times = np.linspace(0, duration, 17)
        return bool((towards * times + 4 * np.sqrt(diffusivity * times)).max() >= gap)


def check_drift(blueprint: Blueprint, initial: np.ndarray, duration: float | None) -> bool:
    """On a line, or on one transect of a map. Returns whether it warned of a wall."""
    system, grid = blueprint.system, blueprint.grid
    if not _may_drift(system):
        return False
    crossing, rippling = set(), set()
    for t in _times(system, duration):
        for drift in _drifts(system, grid, initial, t):
            left = duration and duration - t
            walled = blueprint.settings.follow is None and drift.name not in crossing
            if walled and _check_walls(drift, system, grid, left):
                crossing.add(drift.name)
            if drift.name not in rippling and _check_ripples(drift, system, grid, initial, left):
                rippling.add(drift.name)
    return bool(crossing)


def check_coast(blueprint: Blueprint, initial: np.ndarray, duration: float | None) -> None:
    """The same at the coast that is nearest the seed, which the seed's own row and column may miss."""
    system, grid = blueprint.system, blueprint.grid
    if grid._land is None or grid._edge_kinds[-1] != "noflux" or not _may_drift(system):
        return
    from scipy import ndimage

    shore = np.argwhere(grid._land & ~ndimage.binary_erosion(grid._land, border_value=1))
    gaps = np.hypot(*((shore - seed_cell(system, grid, initial)) * grid._spacings[::-1]).T)
    for line in transects(system, grid, initial, tuple(shore[gaps.argmin()])):
        for drift in _drifts(line.system, line.grid, line.of(initial), 0.0):
            time = math.inf if duration is None else duration
            reach = abs(drift.velocity).max() * time + 4 * math.sqrt(drift.diffusivity.max() * time)
            at_coast = [name == COAST for name in line.grid._wall_names]
            # It is judged as if it had reached that coast already.
            there = drift._replace(departure=np.repeat(at_coast, [1, max(line.grid.n - 1, 1)]) * 1.0)
            if not reach < gaps.min() and _check_walls(there, line.system, line.grid, 0.0):
                return


def _may_drift(system: System) -> bool:
    return any(operator.traits.order == 1 for operator in system.operators)


def _times(system: System, duration: float | None) -> list[float]:
    """The start, and if a drift may change with t, times between its switches and through the run."""
    drifting = [
        rate
        for rate in system.rates
        if "t" in rate.ops and any(operators.OPERATORS[op].order == 1 for op in rate.ops & operators.KINDS)
    ]
    if not drifting:
        return [0.0]
    moments = Events(system, drifting).moments()
    later = np.r_[moments[:: len(moments) // _MOMENTS + 1], 1.01 * moments[-1], _LATER * (duration or 0.0)]
    return np.unique(later[later < (duration or math.inf)]).tolist()


def _drifts(system: System, grid: Domain, initial: np.ndarray, t: float) -> list[_Drift]:
    """Read from the grid's own symbol of each rate, so that the spelling does not matter."""

    def local(current: graph.Node, args: list[graph.Node]) -> graph.Node:
        return args[0] if current.op in operators.AVERAGES else graph.rebuild(current, args)

    rates = graph.fold(transport.normalised(system.rates), local)
    spaced = np.linspace(0, grid.n - 1, _SURVEYED).astype(int)
    nodes = np.unique(np.r_[spaced, initial.argmax(axis=1), initial.argmin(axis=1)])
    x, states = np.r_[grid._extent[0], grid.x[nodes], grid._extent[1]], initial[:, np.r_[0, nodes, -1]]
    own = spectrum.jacobians(system, grid, rates, states, {graph.X: x}, t, 0.0).diagonal(axis1=-2, axis2=-1)
    velocities = -own[:, len(spectrum.ANGLES) // 2].imag * grid.dx
    diffusivities = np.maximum(own[:, 0].real - own[:, -1].real, 0) * grid.dx**2 / 4
    return [
        _Drift(name, velocity, diffusivity, row - system.uniform_rest[name])
        for name, velocity, diffusivity, row in zip(
            system.fields, velocities.T, diffusivities.T, initial, strict=True
        )
        if abs(velocity).max() * grid.dx > 1e-9 * diffusivity.max()
    ]


def _check_walls(drift: _Drift, system: System, grid: Domain, duration: float | None) -> bool:
    own = [graph.field(drift.name)]
    closed = [
        side for side in (0, 1) if kinds_at(system, grid, side, own) == {"noflux"} and drift.at_wall(side)
    ]
    if not closed:
        return False
    front, (low, high) = scales(system), grid._extent
    if front.ignites and high - low >= _LONG * front.length:
        return False
    if crossed := [grid._wall_names[side] for side in closed if drift.reaches(side, grid, duration)]:
        name, is_coast = drift.name, COAST in crossed
        place = "coast" if is_coast else f"wall at the {' and the '.join(crossed)}"
        argument = "coast" if is_coast else "boundary"
        warn(
            f'Drift carries {name} {"across" if is_coast else "through"} the "noflux" {place}, which stops '
            f"only diffusion, so its total is not kept. To close it, use "
            f'{argument}={{"{name}": {{"flux": 0}}}}, and name any other field that moves. '
            f'To leave it open, use {argument}="extend".'
        )
    return bool(crossed)


def _check_ripples(
    drift: _Drift, system: System, grid: Domain, initial: np.ndarray, duration: float | None
) -> bool:
    """A central difference ripples where the Peclet number of a cell exceeds 2, but only at a sharp edge."""
    speeds, dx = abs(drift.velocity), grid.dx
    worst = int((speeds * dx - 2 * drift.diffusivity).argmax())
    speed, diffusivity = speeds[worst], drift.diffusivity[worst]
    if speed * dx <= 2 * diffusivity * (1 + 1e-9):
        return False
    time = grid.n * dx / speed if duration is None else duration
    # Diffusion smooths a travelling step faster than the error grows. It never smooths one that stands.
    travels = speed * dx**2 * time / 6 > _RIPPLE * max(2 * diffusivity * time, dx**2) ** 1.5
    own = [graph.field(drift.name)]
    outlets = [
        side
        for side in (0, 1)
        if kinds_at(system, grid, side, own) <= {"value", "flux"} and drift.at_wall(side) > 0
    ]
    stands = any(drift.reaches(side, grid, duration) for side in outlets)
    if stands or (travels and _has_edges(system, grid, initial)):
        finer = (
            f"Use d{grid._letter} = {1.9 * diffusivity / speed:.2g} or less, or raise"
            if diffusivity
            else "Raise"
        )
        warn(
            f"{drift.name} drifts at {speed:.3g} with too little diffusion for d{grid._letter} = {dx:.3g}, "
            f"so an edge will leave ripples. {finer} its diffusivity to {speed * dx / 2:.3g}, which smooths "
            "the edge."
        )
        return True
    return False


def _has_edges(system: System, grid: Domain, initial: np.ndarray) -> bool:
    """Whether the start, a wall's value or a coefficient changes abruptly from one cell to the next."""
    walls, means = outside_values(system, grid), CellMeans(system, grid)
    for name, row in zip(system.fields, initial, strict=True):
        left, right = (
            2 * system.evaluate([wall[graph.field(name)]])[0] - inside if wall else inside[:0]
            for wall, inside in zip(walls, (row[1::-1], row[:-3:-1]), strict=True)
        )
        padded = np.r_[row, row[:4]] if grid._is_periodic else np.r_[left, row, right]
        if abs(np.diff(padded, 4)).max(initial=0) > _SHARP * np.ptp(padded) + 1e-12 * abs(padded).max():
            return True
    return any(map(means.is_rough, system.rates))
