"""The longest step in which a definition that uses its own past can be solved for."""

import math
from collections.abc import Sequence

import numpy as np

from wavecore._engine.short_lags import Jacobians, at_extremes
from wavecore._graph.graph import Node
from wavecore._model.renewal.fields import definitions, own_waits
from wavecore._model.system import System
from wavecore._plan.renewal import corrections
from wavecore.kernels._base import TimeKernel

# Extrapolation through six records magnifies a sawtooth 64 times. The corrections must undo that twice over.
_LEFT_BY_CORRECTIONS = 1 / 128
_TRIALS = 2.0 ** np.arange(-40, 0.1, 0.25)  # steps, as shares of the generation time


def longest_step(system: System, rates: Sequence[Node], jacobians: Jacobians) -> float:
    """Each correction shrinks an error by the cases that one case causes within the step."""
    waits = own_waits(system, definitions(system)) if system.renewals else []
    longest = min((wait for wait in waits if not isinstance(wait, TimeKernel)), default=math.inf)
    if not (count := len(waits) and corrections(system)):
        return longest
    own = [k for k, name in enumerate(system.fields) if name in system.renewals]
    gain = 1.0
    for version in at_extremes(system, rates):
        delayed = abs(jacobians(version, math.inf) - jacobians(version, 0.0))[..., own, :][..., own].max(
            axis=1
        )
        gain = max(gain, abs(np.linalg.eigvals(delayed)).max() / max(system.renewals.values()))
    # A record is one more correction.
    allowed = _LEFT_BY_CORRECTIONS ** (1 / (count + 1)) / gain
    for wait in (each for each in waits if isinstance(each, TimeKernel)):
        steps = _TRIALS * wait._typical()
        nodes, masses = wait._rule(steps[::4])
        # About the weight of the newest record in the polynomial through it and those before.
        shares = np.maximum(1 - nodes / steps[:, None], 0) ** 2 @ masses
        longest = min(longest, float(steps[shares <= allowed].max(initial=steps[0])))
    return longest
