"""A delay's density with its whole tail, for a run in which what is delayed feeds on its own past.

`lags.panels` is accurate beside the density's peak, and cuts the tail. In a deep trough only the tail is
left, so here every panel of it is accurate beside its own height, until the density underflows.
"""

import math
from functools import lru_cache

import numpy as np

from wavecore._space.lags import TERMS, Lag, panels
from wavecore.kernels import _numerics
from wavecore.kernels._base import TimeKernel

_BULK = 1e-3  # the usual panels serve until this mass is left
_EFOLDS, _RATIO = 1.25, 1.3  # the most that the density and the age change in a panel, for an error of 1e-5
_OLDEST = 1e7  # typical delays, which no run reaches
_FAINTEST = 1e-305
_PROBES = 8000


@lru_cache(maxsize=32)
def whole_panels(kernel: TimeKernel) -> tuple[np.ndarray, np.ndarray]:
    """As `panels`, which serves as it is if the density ends, or has a kink in its tail."""
    edges, series = panels(kernel)
    beyond = np.cumsum((np.diff(edges) * series[:, 0])[::-1])[::-1]
    kept = max(int(np.count_nonzero(beyond > _BULK)) - 1, 1)
    far = _falling(kernel, edges[kept], max(_OLDEST * kernel._typical(), 2 * edges[-1]))
    if far[-1] <= edges[-1] or any(far[0] < kink < edges[-1] for kink in kernel._kinks()):
        return edges, series
    nodes, _ = _numerics.panel_rule(far)
    own = (kernel.pdf(nodes) @ _numerics.to_legendre(_numerics.ORDER))[:, :TERMS]
    edges, series = np.r_[edges[:kept], far], np.r_[series[:kept], own]
    return edges, series / (np.diff(edges) @ series[:, 0])


def has_tail(lag: Lag) -> bool:
    return lag.whole is not None and whole_panels(lag.whole)[0][-1] > lag.edges[-1]


def _falling(kernel: TimeKernel, start: float, end: float) -> np.ndarray:
    """Edges from `start` until `end`, or until the density fades."""
    ages = start + np.r_[0, np.geomspace(1e-3 * min(kernel._width(), start), end - start, _PROBES)]
    heights = np.asarray(kernel.pdf(ages))
    count = int(np.r_[heights * min(kernel._typical(), 1) > _FAINTEST, False].argmin())
    if count < 2:
        return ages[:1]
    ages, logs = ages[:count], np.log(heights[:count])
    shares = np.maximum(abs(np.diff(logs)) / _EFOLDS, np.diff(np.log(ages)) / math.log(_RATIO))
    progress = np.r_[0, np.cumsum(shares)]
    return np.interp(np.linspace(0, progress[-1], math.ceil(progress[-1]) + 1), progress, ages)
