"""Warnings before a run, about a grid, a wall or a window that will make it wrong."""

import math
from collections.abc import Sequence

import numpy as np

from wavecore._analysis.scales import Scales, scales
from wavecore._engine.blueprint import Blueprint
from wavecore._engine.brief import check_pulses
from wavecore._engine.drift import check_drift
from wavecore._engine.near_walls import check_near_walls
from wavecore._errors import warn
from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._graph.text import to_text
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._space.features import Finder, is_stepped
from wavecore._space.transport import JUMPS, is_given

_COARSEST = 0.75  # dx over the front's length, at which its speed is wrong by a few percent
_SHORTEST_WINDOW = 90  # in the tail's lengths, at which the speed is low by about 0.1%
BEHIND = 0.19  # the share of a window that lies behind its front
_SHORTEST_WAKE = 4  # in the wake's lengths, at which the speed is low by about 0.1%
_ROUNDING_LASTS = 25  # in the front's times, before noise of 1e-16 has grown enough to show


def check_points(system: System, grid: Domain, roots: Sequence[Node], x: np.ndarray, where: str) -> None:
    """Warns of a condition such as x == 0 that holds in no cell, since a point has no width.

    Warns too of a pattern that has more edges in a cell than are found, and of what is thin at a wall.
    """
    for root in roots:
        check_near_walls(system, grid, root, where)
    for each in graph.walk(roots):
        if each.op in JUMPS and "x" in each.ops and is_given(each) and Finder(system, grid).is_too_fine(each):
            warn(
                f"In {where}, {to_text(each)[:80]} has too many edges in a cell for its mean to be found. "
                "Write that mean in its place, or use a smaller dx."
            )
        if (
            each.op != "eq"
            or not is_given(each)
            or "t" in each.ops
            or is_stepped(graph.node("sub", *each.args))
        ):
            continue
        if not np.any(system.evaluate([each], {graph.X: x})[0]):
            warn(
                f"In {where}, {to_text(each)[:80]} holds at no node, since a point has no width. For an "
                f"amount of 1 at x = a, write (abs(x - a) < w)/(2*w), with any w, such as {grid.dx / 2:g}."
            )


def _has_front(row: np.ndarray, rest: float) -> bool:
    """A front needs somewhere to start from, and somewhere at rest to invade."""
    near = 0.01 * max(row.max() - rest, rest - row.min())
    return bool(((rest - near < row) & (row < rest + near)).any())


def advise(blueprint: Blueprint, initial: np.ndarray, duration: float | None) -> None:
    system, grid = blueprint.system, blueprint.grid
    check_points(system, grid, system.rates, grid.x, "the equations")
    check_drift(blueprint, initial, duration)
    if blueprint.settings.dt:
        check_pulses(system, grid, initial, blueprint.settings.dt, duration)
    _check_front(blueprint, initial, duration)


def _wake_length(front: Scales) -> float:
    """The distance over which the front feels what lies behind it."""
    return max([front.length, *(kernel._width() for kernel in front.linear.response.jump_kernels)])


def cut_wake_error(front: Scales, window: float) -> float:
    """The share of its speed that a front driven by its bulk loses, when a window drops its wake."""
    length = _wake_length(front)
    return math.exp(-BEHIND * window / length) if length else 0.0


def _check_front(blueprint: Blueprint, initial: np.ndarray, duration: float | None) -> None:
    system, grid = blueprint.system, blueprint.grid
    if not system.moves or not any(
        map(_has_front, initial, (system.uniform_rest[name] for name in system.fields))
    ):
        return
    front = scales(system, "left" if blueprint.leftward else "right")
    if not front.ignites or not 0 < front.length < math.inf:
        return
    if grid.dx > _COARSEST * front.length:
        warn(
            f"The grid is too coarse for the front, which rises over a length of about {front.length:.3g}: "
            f"with dx = {grid.dx:.3g} its speed will be wrong, or it may stick. Use dx = "
            f"{front.length / 5:.2g} or less."
        )
    if not front.grows:
        shortest = _SHORTEST_WAKE * _wake_length(front) / BEHIND
        if blueprint.settings.follow is not None and grid.n * grid.dx < shortest:
            warn(
                f"The moving window is {grid.n * grid.dx:.3g} long, which is short behind the front: it "
                f"drops the wake that drives it. Make the grid at least {2 * shortest:.3g} long."
            )
        return
    if blueprint.settings.follow is not None and grid.n * grid.dx < _SHORTEST_WINDOW * front.length:
        warn(
            f"The moving window is {grid.n * grid.dx:.3g} long, which cuts the tail ahead of the front and "
            f"slows it. Make the grid at least {400 * front.length:.3g} long for a speed within 1e-4."
        )
    name, rest = front.lead, system.uniform_rest[front.lead]
    if (
        all(system.uniform_rest[each] for each in front.linear.block)
        and rest
        and (duration or 0) > _ROUNDING_LASTS * front.time
    ):
        warn(
            f"The unstable rest {name} = {rest:g} is not 0, so rounding cuts the tail ahead of the front, "
            f"and may grow into a false one. Write the equations for {name}'s departure from rest."
        )
