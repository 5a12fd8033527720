"""What an edge that moves away ahead of a front does to it, through its far tail.

The edge is that of a habitat or of a patch, or the front of a faster rival. Seasons count by their means.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from wavecore._analysis.equilibria import with_own_rest
from wavecore._analysis.growth import growth
from wavecore._analysis.habitat import CLEARLY_MORE, landmarks, localities, stand_ins
from wavecore._analysis.limits import settled
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.response import Response
from wavecore._analysis.scales import scales
from wavecore._analysis.speed import critical_tail, grows
from wavecore._analysis.varying.edges import drawn_tail
from wavecore._errors import ModelError
from wavecore._model.system import System
from wavecore._run.fronts.outlook import Doubt
from wavecore._space.discrete import GridSymbols
from wavecore._space.transport import normalised

_MARGIN = 1.2  # on the grid's error, which is only estimated


class _Edge(NamedTuple):
    name: str
    speed: float
    speed_on_grid: float
    behind: Response  # the invader's, between its front and the edge
    beyond: Response
    is_certain: bool = False  # a patch may be too narrow to matter, and a rival may be pushed


def beyond_edges(
    system: System,
    block: tuple[str, ...],
    sign: int,
    dx: float,
    measured: tuple[float, float],
    *,
    window: bool,
    is_seeded: Callable[[tuple[str, ...]], bool],
) -> Iterator[Doubt]:
    """The grid's error in the steep tail at each edge, and the speed that the front has yet to gain by it."""
    speed, error = measured
    own, least = [system.fields.index(name) for name in block], max(speed + error, 0.0)
    with suppress(ModelError):
        for edge in (*_of_habitat(system, own, sign, least), *_of_rivals(system, own, sign, dx, is_seeded)):
            if not edge.speed > max(speed, 0.0):
                continue
            limit, on_grid = _limit(edge, sign, 0.0), _limit(edge, sign, dx)
            if not math.isfinite(limit + on_grid):
                continue
            draws = f"Growth beyond {edge.name} {'will' if edge.is_certain else 'may'} draw the front along"
            if window:
                words = f"{draws} at {limit:.3g}, but the window cannot hold it. Use a fixed grid"
                yield Doubt(max(_MARGIN * abs(limit - speed) - error, 0.0), words)
                continue
            words = f"The tail is too steep for the grid at {edge.name}. Use dx = {dx / 4:.2g} or less"
            yield Doubt(_MARGIN * abs(on_grid - limit), words)
            yield Doubt(max(on_grid - speed - error, 0.0), f"{draws} at {limit:.3g}. Run for longer")


def _of_habitat(system: System, own: list[int], sign: int, least: float) -> Iterator[_Edge]:
    speed = max((sign * velocity for _, velocity in landmarks(system)), default=0.0)
    if not speed > least:
        return
    behind, beyond = (
        _linear(_far(system, side)).response.part(own, own) for side in ("left", "right")[::sign]
    )
    inside = [_linear(local).response.part(own, own) for _, local in localities(system, ends=False)]
    best = max(inside, key=_rate, default=beyond)
    # A season makes some moments better than the mean, so a patch must beat the best of those too.
    sides = (each for side in ("left", "right") for each in stand_ins(_settled(system, side), side))
    usual = max(_rate(_linear(each).response.part(own, own)) for each in sides)
    if _rate(best) > usual + (CLEARLY_MORE - 1) * abs(usual):
        yield _Edge("the patch's edge", speed, speed, behind, best)
    else:
        yield _Edge("the habitat's edge", speed, speed, behind, beyond, is_certain=True)


def _of_rivals(
    system: System, own: list[int], sign: int, dx: float, is_seeded: Callable[[tuple[str, ...]], bool]
) -> Iterator[_Edge]:
    if len(own) == len(system.fields) or landmarks(system) or system.events:
        return
    direction = "right" if sign > 0 else "left"
    linear = _linear(_far(system, direction))
    for rival in linear.blocks:
        if not rival.absent or linear.reaches[own[0], rival.indices[0]]:
            continue
        if grows(rival.response) and is_seeded(rival.fields):
            wake = {**linear.system.uniform_rest, **scales(system, direction, rival.fields[-1]).behind}
            if any(wake[system.fields[k]] for k in own):
                continue
            yield _Edge(
                f"the front of {rival.fields[-1]}",
                critical_tail(rival.response, sign).speed,
                critical_tail(replace(rival.response, symbol=GridSymbols(dx)), sign, dx).speed,
                Linearisation(linear.system, wake).response.part(own, own),
                linear.response.part(own, own),
            )


def _rate(invader: Response) -> float:
    return float(growth(invader, 0.0))


def _settled(system: System, side: str) -> System:
    return replace(system, rates=tuple(settled(system, system.rates, side)), new_infections={})


def _far(system: System, side: str) -> System:
    return next(stand_ins(system, side))


def _linear(uniform: System) -> Linearisation:
    """At its own rest, in the form that a grid steps."""
    stepped = with_own_rest(replace(uniform, rates=normalised(uniform.rates), new_infections={}))
    return Linearisation(stepped, stepped.uniform_rest)


def _limit(edge: _Edge, sign: int, dx: float) -> float:
    """The speed that growth beyond the edge gives the front, on cells of this width. NaN if it gives none."""
    behind, beyond, speed = edge.behind, edge.beyond, edge.speed_on_grid if dx else edge.speed
    if dx:
        behind, beyond = (replace(each, symbol=GridSymbols(dx)) for each in (behind, beyond))
    if grows(beyond) and (escaping := critical_tail(beyond, sign, dx).speed) > speed:
        return escaping if edge.is_certain else math.nan
    if not grows(behind) or not 0 < (steepest := critical_tail(behind, sign, dx).decay) < math.inf:
        return math.nan
    drawn = drawn_tail(behind, beyond, sign, speed, steepest)
    return drawn[0] if drawn else math.nan
