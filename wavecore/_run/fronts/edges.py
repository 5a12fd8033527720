"""What a habitat's edge, moving away ahead of a front, does to it through its far tail."""

import math
from contextlib import suppress
from dataclasses import replace

from wavecore._analysis.equilibria import with_own_rest
from wavecore._analysis.habitat import landmarks
from wavecore._analysis.limits import settled, varies
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.response import Response
from wavecore._analysis.speed import critical_tail, grows
from wavecore._analysis.varying.edges import drawn_tail
from wavecore._errors import ModelError
from wavecore._model.system import System
from wavecore._run.fronts.outlook import Doubt
from wavecore._space.discrete import GridSymbols
from wavecore._space.transport import normalised

_MARGIN = 1.2


def beyond_edge(
    system: System, block: tuple[str, ...], sign: int, dx: float, speed: float, error: float
) -> list[Doubt]:
    """The grid's error in the steep tail at the edge, and the speed that the front has yet to gain by it."""
    edge = max((sign * velocity for _, velocity in landmarks(system)), default=0.0)
    if not edge > max(speed + error, 0):
        return []
    with suppress(ModelError):
        behind, beyond = (_invader(system, block, side) for side in ("left", "right")[::sign])
        if behind is None or beyond is None:
            return []
        limit, on_grid = (_limit(behind, beyond, sign, edge, width) for width in (0.0, dx))
        if not math.isfinite(limit + on_grid):
            return []
        cells = f"The tail is too steep for the grid at the habitat's edge. Use dx = {dx / 4:.2g} or less"
        later = f"Growth beyond the habitat's edge will draw the front along at {limit:.3g}. Run for longer"
        return [Doubt(_MARGIN * abs(on_grid - limit), cells), Doubt(max(on_grid - speed - error, 0.0), later)]
    return []


def _invader(system: System, block: tuple[str, ...], side: str) -> Response | None:
    """Its response far to one side, in the form that a grid steps, if the habitat is uniform there."""
    rates = tuple(settled(system, system.rates, side))
    if varies(rates):
        return None
    far = with_own_rest(replace(system, rates=normalised(rates), new_infections={}))
    own = [system.fields.index(name) for name in block]
    return Linearisation(far, far.uniform_rest).response.part(own, own)


def _limit(behind: Response, beyond: Response, sign: int, edge: float, dx: float) -> float:
    """The speed that growth beyond the edge gives the front, on cells of this width. NaN if it gives none."""
    if dx:
        behind, beyond = (replace(each, symbol=GridSymbols(dx)) for each in (behind, beyond))
    if grows(beyond) and (escaping := critical_tail(beyond, sign, dx).speed) > edge:
        return escaping
    if not grows(behind) or not 0 < (steepest := critical_tail(behind, sign, dx).decay) < math.inf:
        return math.nan
    drawn = drawn_tail(behind, beyond, sign, edge, steepest)
    return drawn[0] if drawn else math.nan
