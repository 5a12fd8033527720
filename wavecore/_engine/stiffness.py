"""When method="stiff" pays, and how long its steps may be."""

import math

import numpy as np

from wavecore._engine import spectrum
from wavecore._grid import Domain
from wavecore._plan.stiff.table import GAMMA

# A stiff step costs about three explicit ones, and five on a map. One that meets rtol = 1e-6 changes the
# state by a tenth or so. So it pays once a step that is only just stable changes it by less than this.
_SLOW, _SLOW_ON_MAP = 0.01, 0.005
_FIRST_REVIEW = 256  # as in csrc/time/stepper.cpp
_ROUNDING = 1e-12  # of the fastest rate: an eigenvalue below it is 0
# The most that a step times the explicit rates may be. The first keeps a tail's sign, and the second is
# well inside the limit of stability, 3.1.
KEEPS_SIGN, STABLE = 0.6, 2.5


def slow_change(grid: Domain, rtol: float) -> float:
    """The change in an explicit step, as a share of the state, below which "stiff" is faster."""
    return (_SLOW_ON_MAP if grid._is_map else _SLOW) * min(rtol / 1e-6, 100) ** 0.25


def is_review_due(steps: int) -> bool:
    """Whether the count of steps has just doubled. A run's bits must not depend on the clock."""
    return steps >= _FIRST_REVIEW and steps & (steps - 1) == 0


def eigenvalues(jacobians: np.ndarray) -> np.ndarray:
    blocks = spectrum.diagonal_blocks(jacobians)
    rates = np.concatenate([np.linalg.eigvals(each).ravel() for _, each in blocks])
    return rates[abs(rates) > _ROUNDING * abs(rates).max()]


def lasting_rate(rates: np.ndarray) -> float:
    """The fastest among the modes that grow or ring, which every scheme must follow."""
    return float(abs(rates[rates.real > -abs(rates.imag)]).max(initial=0.0))


def explicit_limit(whole: np.ndarray, implicit: np.ndarray, most: float) -> float:
    """The longest step for what the Jacobian leaves out, such as a convolution.

    A stage magnifies a mode by (1 - GAMMA h implicit)^-1 h (whole - implicit), which must stay below `most`.
    So a fast rate that only follows a convolution, and is damped implicitly, limits no step.
    """
    explicit, identity = whole - implicit, np.eye(whole.shape[-1])
    parts = (whole, implicit, explicit)
    if not explicit.any() or not (rate := max(spectrum.spectral_bound(each).max() for each in parts)):
        return math.inf

    def is_short(step: float) -> bool:
        try:
            gain = np.linalg.solve(identity - GAMMA * step * implicit, step * explicit)
        except np.linalg.LinAlgError:
            return False
        return bool(spectrum.spectral_bound(gain).max() <= most or abs(np.linalg.eigvals(gain)).max() <= most)

    low = 0.1 / rate
    while is_short(2 * low):
        low *= 2
        if low * rate > 1 / _ROUNDING:
            return math.inf
    high = 2 * low
    for _ in range(5):
        middle = (low + high) / 2
        low, high = (middle, high) if is_short(middle) else (low, middle)
    return float(low)
