"""Decides which classes with a set stay are held to their integral form."""

from collections.abc import Mapping

import numpy as np

from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._plan.stays import Anchor, members, stays
from wavecore._space.discrete import outside_values
from wavecore._space.numpy_eval import Evaluator, Past
from wavecore._space.plane.discrete import discretiser

_EFOLDS = 10  # of an error, in one stay. An infection fades as fast only if R is below 0.0005
_PER_STEP = 0.8  # e-folds in a fixed step, at most, which every scheme takes stably
_MATCHED = 1e-8  # of the seed: a smaller offset comes from the digits that were typed
# Every stage reads all the records of a stay, at every node.
_MOST_RECORDS, _MOST_VALUES = 1024, 2**21


def choose(
    system: System, grid: Domain, initial: np.ndarray, past: Past, step: float, fixed: bool, tilt: float
) -> dict[str, Anchor]:
    """`step` is the usual length of one."""
    anchors = {}
    for name, stay in () if system.generations else stays(system).items():
        longest = max(stay.lags)
        if any(name in event.changes for event in system.events):  # a jump breaks its integral form
            continue
        if longest > step * min(_MOST_RECORDS, _MOST_VALUES / grid.n):
            continue
        counting, size = members(system, name, stay)
        discrete = discretiser(counting, grid, outside_values(system, grid))([size])
        (made,) = Evaluator(counting, grid, past, tilt=tilt)(
            discrete, past(0.0) if callable(past) else past, 0.0
        )
        seed = initial[system.fields.index(name)]
        offsets, slight = (seed - made)[... if grid._land is None else grid._land], _MATCHED * abs(seed).max()
        matches = abs(offsets).max() <= slight
        # Deaths wear an offset down, and one that varies in x would need a row of its own.
        if matches or (not stay.deaths and grid.n == 1):
            rate = min(_EFOLDS / longest, _PER_STEP / step) if fixed else _EFOLDS / longest
            anchors[name] = Anchor(rate, 0.0 if matches else float(offsets.mean()))
    return anchors


def surviving(anchors: Mapping[str, Anchor], old: System, new: System) -> dict[str, Anchor]:
    """Those whose integral form still holds after a change of parameters."""
    before, after = (stays(old), stays(new)) if anchors else ({}, {})
    return {
        name: anchor
        for name, anchor in anchors.items()
        if name in after
        and before[name]._replace(deaths=0) == after[name]._replace(deaths=0)
        and np.isclose(before[name].deaths, after[name].deaths, 1e-9, 0)
        and not after[name].joined
    }
