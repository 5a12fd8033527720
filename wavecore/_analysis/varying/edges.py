"""The tail that a moving edge draws along, where growth beyond the edge keeps it shallow."""

import math

import numpy as np

from wavecore._analysis.growth import growth
from wavecore._analysis.response import Response


def drawn_tail(
    behind: Response, beyond: Response, sign: int, edge: float, steepest: float
) -> tuple[float, float] | None:
    """Its speed and decay, if that is below `steepest`, the critical decay behind an edge of speed `edge`.

    At the edge, the density falls in time at the rate max(decay * edge - g(decay)) of the side beyond. The
    tail behind must match that rate there.
    """
    from scipy.optimize import brentq

    decays, fall = steepest * 2.0 ** np.arange(-30.0, 30.0), math.nan
    with np.errstate(all="ignore"):
        for _ in range(8):  # each round narrows the search eightfold, and the peak is flat
            falls = np.nan_to_num(decays * edge - growth(beyond, -sign * decays), nan=-np.inf)
            top = int(np.clip(falls.argmax(), 1, len(decays) - 2))
            decays, fall = np.linspace(decays[top - 1], decays[top + 1], 17), falls.max()

    def excess(decay: float) -> float:
        return decay * edge - float(growth(behind, -sign * decay)) - fall

    if not excess(0.0) < 0 < excess(steepest):
        return None
    decay = brentq(excess, 0.0, steepest, xtol=1e-14 * steepest)
    return float(growth(behind, -sign * decay)) / decay, decay
