"""Warns of jumps that a line's cells do not divide, if sharing them out changes how fast hosts spread."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wavecore._analysis.growth import growth
from wavecore._analysis.habitat import stand_ins
from wavecore._analysis.lattice import common_step, snapped
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.scales import Scales
from wavecore._errors import ModelError, warn
from wavecore._graph.operators import BoundOperator
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._space.discrete import GridSymbols

MOST_SPEED_ERROR = 1e-3  # that a kernel's weights may cause without a warning
_MOST_SMEARING = 1.05  # the grid's diffusivity over the true one


def speed_error(front: Scales, symbol: Callable[[BoundOperator, Any, Any], Any]) -> float:
    """The relative change of a front's speed to the right, if its operators have these symbols."""
    block, s = front.linear.response, -1 / front.length
    uniform, true = growth(block, np.array([0.0, s]))
    # A pulled front's speed is the tail's growth over its decay. Any other goes as the root of the spread.
    whole = max(abs(true), uniform) if front.grows else 2 * abs(true - uniform)
    with np.errstate(all="ignore"):
        return float(abs(growth(replace(block, symbol=symbol), s) - true) / whole)


def check_shared_jumps(system: System, grid: Domain, front: Scales) -> None:
    shared = [
        each
        for each in system.operators
        if each.jumps and (snapped(each.jumps._fixed_jumps()[0][:, 0] / grid.dx) % 1).any()
    ]
    if not shared:
        return
    on_grid = GridSymbols(grid.dx, 1 / front.length)

    def symbol(operator: BoundOperator, s: Any, g: Any) -> Any:
        return on_grid(operator, s, g) if operator in shared else operator.symbol(s, g)

    error = speed_error(front, symbol)
    if np.isnan(error):  # nothing spreads at rest, so judge by the kernels themselves
        s = -1 / front.length
        error = max(abs((symbol(each, s, 0.0) - 1) / (each.symbol(s, 0.0) - 1) - 1) for each in shared) / 2
    if MOST_SPEED_ERROR < error < np.inf:
        step = common_step(system)
        warn(
            f"The cells are too large for the kernel {shared[0].label}: its jumps are no whole numbers of "
            f"cells, and sharing them out will change the front's speed by about {100 * error:.2g}%. "
            + (f"Use a dx that divides {step:.10g}." if step else "Use a smaller dx.")
        )


def check_smearing(system: System, grid: Domain) -> None:
    """For a run with no front. A drift by jumps of under a cell spreads hosts as whole cells would."""
    drifting = [
        each for each in system.operators if each.jumps and 0 < abs(each.jumps._moments()[0]) < grid.dx
    ]
    if not drifting or grid._is_map:
        return
    s = 0.1j / grid.dx  # a ripple whose decay is that of diffusion
    with suppress(ModelError):
        response = Linearisation(next(stand_ins(system, "right")), system.uniform_rest).response
        true, found = (
            np.diag(each.matrix(0.0, 0.0) - each.matrix(s, 0.0)).real
            for each in (response, replace(response, symbol=GridSymbols(grid.dx)))
        )
        for name, ratio in zip(system.fields, found / np.where(true > 0, true, np.inf), strict=True):
            if ratio > _MOST_SMEARING:
                warn(
                    f"The cells are too large for the kernel {drifting[0].label}: to keep its mean, "
                    f"they spread {name} {ratio:.2g} times as fast as they should. "
                    f"Use dx = {grid.dx / ratio:.2g} or less."
                )
                return
