"""Warnings before a run, about a grid, a wall or a window that will make it wrong."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wavecore._analysis.growth import growth
from wavecore._analysis.lattice import has_sites, is_lattice_of
from wavecore._analysis.multipliers import has_derivatives
from wavecore._analysis.projection import turned
from wavecore._analysis.scales import Scales, scales
from wavecore._analysis.speed import reach
from wavecore._engine.blueprint import Blueprint
from wavecore._engine.checks.barriers import check_barriers
from wavecore._engine.checks.brief import check_pulses
from wavecore._engine.checks.drift import check_coast, check_drift
from wavecore._engine.checks.events import check_repeated_edges
from wavecore._engine.checks.fine_ground import check_fine_ground
from wavecore._engine.checks.held import HeldWatch
from wavecore._engine.checks.near_walls import check_near_walls
from wavecore._engine.checks.shared_jumps import (
    MOST_SPEED_ERROR,
    check_shared_jumps,
    check_smearing,
    speed_error,
)
from wavecore._errors import ModelError, warn
from wavecore._graph import derive, graph
from wavecore._graph.graph import Node
from wavecore._graph.operators import BoundOperator
from wavecore._graph.text import to_text
from wavecore._grid import Domain, Grid2D, masks
from wavecore._model.system import System
from wavecore._space import means
from wavecore._space.cuts.formulas import axes_of, on_cells, on_its_line
from wavecore._space.cuts.straits import check_mask
from wavecore._space.discrete import GridSymbols
from wavecore._space.features import Finder, is_stepped
from wavecore._space.plane.edges import Jumps
from wavecore._space.pyramid import is_misshapen, plane_convolver
from wavecore._space.transects import transects
from wavecore._space.transport import JUMPS, is_given
from wavecore._space.walls.conditions import with_wall_terms
from wavecore._space.walls.jumps import unwalled

_COARSEST = 0.75  # dx over the front's length, at which its speed is wrong by a few percent
_SHORTEST_WINDOW = 90  # in the tail's lengths, at which the speed is low by about 0.1%
_UNFELT = 8  # a cut is not felt while its effect on the front is down by this many factors of e
BEHIND = 0.19  # the share of a window that lies behind its front
_SHORTEST_WAKE = 4  # in the wake's lengths, at which the speed is low by about 0.1%
_FEWEST_STRIDES = 5  # behind a front in generations: about three jumps
_STEEPEST_TAIL, _DEEPEST_TAIL = 3, 660  # e-folds in a cell, and in all, beyond which a tail is lost
_ROUNDING_LASTS = 25  # in the front's times, before noise of 1e-16 has grown enough to show


def check_points(system: System, grid: Domain, roots: Sequence[Node], x: np.ndarray, where: str) -> None:
    """Warns of a condition such as x == 0 that holds in no cell, since a point has no width.

    Warns too of a pattern that has more edges in a cell than are found, and of what is thin at a wall.
    """
    on_sites = has_sites(system, grid._spacings)
    for root in () if on_sites else roots:
        if not grid._is_map:
            check_near_walls(system, grid, root, where)
        elif is_given(root) and len(axes_of(root)) == 1:
            check_near_walls(system, *on_its_line(grid, root), where)
    for each in graph.walk(roots):
        jumps = each.op in JUMPS and "x" in each.ops and is_given(each)
        if jumps and not on_sites and _is_too_fine(system, grid, each):
            warn(
                f"In {where}, {to_text(each)[:80]} has too many edges in a cell for its mean to be found. "
                "Write that mean in its place, or use a smaller dx."
            )
        if (
            each.op != "eq"
            or not is_given(each)
            or "t" in each.ops
            or is_stepped(graph.substitute([graph.node("sub", *each.args)], {graph.Y: graph.X})[0])
        ):
            continue
        holds = _holds(system, grid, each, x, on_sites)
        if not holds and on_sites:
            warn(
                f"In {where}, {to_text(each)[:80]} holds at no node. The lattice's sites are the centres "
                f"of the cells, from x = {x[0]:g} on. For sites at whole numbers, use a grid such as "
                "Grid(-0.5, 99.5, dx=1)."
            )
        elif not holds and grid._is_map:
            warn(
                f"In {where}, {to_text(each)[:80]} holds at no node, since a point has no width. For an "
                "amount of 1 at (a, b), write ((x - a)^2 + (y - b)^2 < w^2)/(pi*w^2), with any w."
            )
        elif not holds:
            warn(
                f"In {where}, {to_text(each)[:80]} holds at no node, since a point has no width. For an "
                f"amount of 1 at x = a, write (abs(x - a) < w)/(2*w), with any w, such as {grid.dx / 2:g}."
            )


def _is_too_fine(system: System, grid: Domain, jump: Node) -> bool:
    if grid._is_map and len(axes_of(jump)) == 2:  # if it is too fine to be cut, it is sampled
        return False
    line, jump = on_its_line(grid, jump) if grid._is_map else (grid, jump)
    return Finder(system, line).is_too_fine(jump)


def _holds(system: System, grid: Domain, condition: Node, x: np.ndarray, on_sites: bool) -> bool:
    """Whether an equality holds anywhere. One at a jump, as in mod(x, 5) == 0, is lost in its cell's mean."""
    is_cut = not on_sites and any(not arg.ops.isdisjoint(JUMPS) for arg in condition.args)
    if not grid._is_map:
        if is_cut:
            return bool(np.any(means.on_cells(system, grid, condition, x)(0.0)))
        return bool(np.any(system.evaluate([condition], {graph.X: x})[0]))
    if is_cut:
        on_cells(system, grid, condition)(0.0, values := np.empty(grid._shape))
        return bool(values.any())
    x, y = grid._coordinates.values()
    parts = (
        system.evaluate([condition], {graph.X: x, graph.Y: y[band]})[0] for band in masks.bands(grid._shape)
    )
    return any(map(np.any, parts))


def _has_front(row: np.ndarray, rest: float) -> bool:
    """A front needs somewhere to start from, and somewhere at rest to invade."""
    near = 0.01 * max(row.max() - rest, rest - row.min())
    return bool(((rest - near < row) & (row < rest + near)).any())


def check_hidden_y(system: System, formulas: Iterable[Node], where: str) -> None:
    """On a map, warns of a formula that reads the model's own y where the coordinate may be meant."""
    own = system.scope.leaves.get("y") or system.defined.get("y")
    if own is not None and own is not graph.Y and own in graph.walk(list(formulas)):
        warn(
            f"In {where}, y is the name that the model declares, which hides the map's coordinate y. "
            "Give the model's y another name."
        )


def _may_be_a_shape(part: Node) -> bool:
    """Whether it reads x, and is a coefficient or a condition."""
    return "x" in part.ops and (is_given(part) or part.op in JUMPS)


def advise(blueprint: Blueprint, initial: np.ndarray, duration: float | None) -> None:
    system, grid = blueprint.system, blueprint.grid
    check_points(system, grid, system.rates, grid.x, "the equations")
    HeldWatch(system, grid).start(initial, duration)
    if isinstance(grid, Grid2D):
        check_mask(system, grid)
        check_hidden_y(system, filter(_may_be_a_shape, graph.walk(system.rates)), "the equations")
    check_repeated_edges(system, grid, duration)
    lines, dt = [], blueprint.settings.dt
    for each in transects(system, grid, initial):
        lines.append((replace(blueprint, system=each.system, grid=each.grid), each.of(initial)))
        for rate in each.system.rates if grid._is_map and not has_sites(system, grid._spacings) else ():
            check_near_walls(each.system, each.grid, rate, "the equations")
    if not system.generations:  # these checks are of rates
        if not sum(check_drift(line, rows, duration) for line, rows in lines):
            check_coast(blueprint, initial, duration)
        any(_check_log_growth(line, rows, duration) for line, rows in lines)
        # One warning of each kind is enough.
        any(check_barriers(line.system, line.grid, duration) for line, _ in lines)
        if not is_lattice_of(system, grid._spacings):
            any(check_fine_ground(line.system, line.grid) for line, _ in lines)
        pulsed = transects(with_wall_terms(system, grid), grid, initial)
        any(dt and check_pulses(line.system, line.grid, line.of(initial), dt, duration) for line in pulsed)
    fronts = [(line, front) for line, rows in lines if (front := _front_of(line, rows))]
    is_exact = is_lattice_of(system, grid._spacings)
    if not is_exact and not any(_check_spacing(line.grid, front) for line, front in fronts):
        if grid._is_map:
            _check_weights(blueprint, {90.0 * (line.grid._letter == "y"): front for line, front in fronts})
        elif fronts:
            check_shared_jumps(system, grid, fronts[0][1])
    if fronts:
        _check_front(*fronts[0], duration)
    elif any(np.ptp(row) for row in initial):
        check_smearing(system, grid)


def _check_log_growth(blueprint: Blueprint, initial: np.ndarray, duration: float | None) -> bool:
    """Under growth like -r*u*log(u), the front at time t comes from a tail that was exp(r*t) e-folds deep."""
    system, grid = blueprint.system, blueprint.grid
    for name, rate, row in zip(system.fields, system.rates, initial, strict=True):
        if (
            not duration
            or rate.ops.isdisjoint(graph.LOGS)
            or row.all()
            or not (front := _front_of(blueprint, initial))
        ):
            continue
        small = np.array([[1e-80], [1e-40]])
        values: dict[Node, Any] = {graph.field(each): value for each, value in system.uniform_rest.items()}
        values |= {graph.X: grid.x, graph.T: 0.0, graph.field(name): small}
        per_head = system.evaluate(derive.uniform([rate]), values)[0] / small
        growth = np.max(per_head[0] - per_head[1]) / math.log(1e40)
        # That tail falls by the root of its depth over the front's length.
        deepest = min((_STEEPEST_TAIL * front.length / grid.dx) ** 2, _DEEPEST_TAIL)
        if per_head.max() < 2.5 * per_head[1].max() and growth * duration > max(math.log(deepest), 1):
            warn(
                f"{name} grows ever faster as it nears 0, so its front accelerates, led by a tail that is "
                f"too steep for the grid after about t = {max(math.log(deepest), 1) / growth:.2g}. Its place "
                f"then depends on dx. Use a smaller dx or t_end, or bound the growth, as in "
                f"log({name} + 1e-9)."
            )
            return True
    return False


def _wake_length(front: Scales) -> float:
    """The distance over which the front feels what lies behind it."""
    return max([front.length, *(kernel._width() for kernel in front.linear.response.jump_kernels)])


def cut_wake_error(front: Scales, window: float) -> float:
    """The share of its speed that a front driven by its bulk loses, when a window drops its wake."""
    length = _wake_length(front)
    return math.exp(-BEHIND * window / length) if length else 0.0


def _front_of(blueprint: Blueprint, initial: np.ndarray) -> Scales | None:
    """The scales of the front that this state starts, if it starts one."""
    system = blueprint.system
    if not system.moves or not any(
        map(_has_front, initial, (system.uniform_rest[name] for name in system.fields))
    ):
        return None
    direction, follow = "left" if blueprint.leftward else "right", blueprint.settings.follow
    front = scales(system, direction)
    rows = dict(zip(system.fields, initial, strict=False))
    # The model's fastest invader is beside the point if it is neither seeded nor followed.
    if follow in system.totals:
        follow = max(system.parts(follow), key=lambda name: abs(rows[name] - system.uniform_rest[name]).max())
    if follow not in (None, *front.linear.block) and not any(
        (rows[name] != system.uniform_rest[name]).any() for name in front.linear.block
    ):
        with suppress(ModelError):
            front = scales(system, direction, follow)
    return front if front.ignites and 0 < front.length < math.inf else None


def _thin_length(front: Scales) -> float:
    """The length that the moves with thin tails give a front. Under fat ones alone it flattens for ever."""
    block = front.linear.response

    def is_fat(operator: BoundOperator) -> bool:
        return bool(operator.jumps and 0 in operator.jumps._mgf_range())

    def symbol(operator: BoundOperator, s: Any, g: Any) -> Any:
        return operator.symbol(0 * s if is_fat(operator) else s, g)

    if not any(
        each.traits.order or each.diffusivity or each.jumps for each in block.operators if not is_fat(each)
    ):
        return math.inf
    return reach(replace(block, symbol=symbol), 1 / front.time)


def _check_spacing(grid: Domain, front: Scales) -> bool:
    length = _thin_length(front) if front.linear.kind == "accelerating" else front.length
    if coarse := grid.dx > _COARSEST * length and not _suits_generations(grid.dx, front):
        dx = f"d{grid._letter}"
        warn(
            f"The grid is too coarse for the front, which rises over a length of about {length:.3g}: "
            f"with {dx} = {grid.dx:.3g} its speed will be wrong, or it may stick. Use {dx} = "
            f"{length / 5:.2g} or less."
        )
    return coarse


def _suits_generations(dx: float, front: Scales) -> bool:
    """Whether cells that are wide beside a steep tail will do, since each generation only sums over jumps."""
    block, decay = front.linear.response, front.linear.decay
    if not block.system.generations or has_derivatives(block):
        return False
    kernels = [each.jumps for each in block.system.operators if each.jumps]
    if not 0 < decay < math.inf or any(dx > _COARSEST * each._width() for each in kernels):
        return False
    s = np.array([-decay, decay])
    true, found = growth(block, s), growth(replace(block, symbol=GridSymbols(dx, decay)), s)
    return np.allclose(found, true, MOST_SPEED_ERROR, 0)


def _check_weights(blueprint: Blueprint, fronts: Mapping[float, Scales]) -> None:
    """`fronts` are those that the run starts along the axes, by the angle that they face."""
    if not any(operator.jumps for operator in blueprint.system.operators) or _check_shapes(blueprint):
        return
    if (
        not any(_check_weights_along(blueprint, front, angle) for angle, front in fronts.items())
        and len(fronts) == 2
    ):
        diagonal = scales(turned(blueprint.system, 45.0), "right")
        if 0 < diagonal.length < np.inf:
            _check_weights_along(blueprint, diagonal, 45.0)


def _check_shapes(blueprint: Blueprint) -> bool:
    grid = blueprint.grid
    assert isinstance(grid, Grid2D)
    used = {
        unwalled(each.value, grid)[0]
        for each in graph.walk(blueprint.equations.explicit)
        if each.op == "convolve"
    }
    for name, kernel in blueprint.system.kernels.items():
        for jumps in (each for each in used if isinstance(each, Jumps) and each.kernel == kernel):
            plan = jumps.planned(grid, blueprint.tilt)
            if is_misshapen(jumps.kernel._parts(), max(grid.dx, grid.dy), error := plan.errors["weights"]):
                # A kernel that spans few cells is summed exactly, and then only lacks resolution.
                cure = "larger" if max(plan.terms, key=lambda term: term.mass).level > (1, 1) else "smaller"
                warn(
                    f"The kernel {name} has an edge or a ring that is too sharp for these cells: some of its "
                    f"weights on the map are off by {100 * error:.0f}%, which changes when jumps first cross "
                    f"a gap. Use a smoother kernel, or a {cure} dx and dy."
                )
                return True
    return False


def _check_weights_along(blueprint: Blueprint, front: Scales, angle: float) -> bool:
    grid, block = blueprint.grid, front.linear.response
    assert isinstance(grid, Grid2D)
    used = {
        each.value.kernel: each.value
        for each in graph.walk(blueprint.equations.explicit)
        if each.op == "convolve"
    }
    normal = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    s = -1 / front.length
    plans = {
        operator.label: plane_convolver(kernel, grid, tilt=blueprint.tilt, closed=used[kernel].closed)
        for operator in block.operators
        if operator.jumps and (kernel := blueprint.system.kernels[operator.label]) in used
        if np.isfinite(operator.symbol(s, 0.0))
    }
    if not plans:
        return False

    def symbol(operator: BoundOperator, s: Any, g: Any) -> Any:
        if operator.jumps and operator.label in plans:
            return plans[operator.label].mgf(-s * normal[0], -s * normal[1])
        return operator.symbol(s, g)

    error = speed_error(front, symbol)
    if is_wrong := MOST_SPEED_ERROR < error < np.inf:
        name = max(plans, key=lambda each: plans[each].errors["mgf"])
        warn(
            f"The cells are too large for the kernel {name}: its weights on the map will change the front's "
            f"speed by about {100 * error:.2g}%. Use a smaller dx and dy."
        )
    return is_wrong


def _check_front(blueprint: Blueprint, front: Scales, duration: float | None) -> None:
    system, grid = blueprint.system, blueprint.grid
    if system.generations and blueprint.settings.follow is not None:
        shortest = _FEWEST_STRIDES * front.stride / BEHIND
        if front.stride > front.length and grid.n * grid.dx < shortest:
            warn(
                f"The moving window is {grid.n * grid.dx:.3g} long, which is short beside the jumps of one "
                f"generation: it drops their source. Make the grid at least {2 * shortest:.3g} long."
            )
            return
    if not front.grows:
        shortest = _SHORTEST_WAKE * _wake_length(front) / BEHIND
        if blueprint.settings.follow is not None and grid.n * grid.dx < shortest:
            warn(
                f"The moving window is {grid.n * grid.dx:.3g} long, which is short behind the front: it "
                f"drops the wake that drives it. Make the grid at least {2 * shortest:.3g} long."
            )
        return
    window = grid.n * grid.dx
    # News of the cut reaches the front by diffusing along the tail, which takes time.
    too_soon = (
        ((1 - BEHIND) * window) ** 2 > 4 * _UNFELT * front.linear.diffusivity * (duration or math.inf) > 0
    )
    if blueprint.settings.follow is not None and window < _SHORTEST_WINDOW * front.length and not too_soon:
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
