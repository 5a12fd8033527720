"""How steep a tail the kernels of a simulation must carry."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from wavecore._analysis.speed import invasion
from wavecore._errors import ModelError
from wavecore._model.system import System


def steepest_decay(system: System) -> float:
    """The larger critical decay of the two directions; 0 where there is none."""
    decays = [0.0]
    for direction in ("right", "left"):
        with suppress(ModelError, np.linalg.LinAlgError):
            decays.append(invasion(system, direction).decay)
    return max(decay for decay in decays if np.isfinite(decay))
