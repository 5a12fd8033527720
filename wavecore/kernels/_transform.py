"""The mgf of a delay whose panels widen without end, so that no even rule could cover them."""

from collections.abc import Callable

import numpy as np

from wavecore.kernels import _numerics

_MOST_TURN = 10  # radians in half a panel, which its Gauss rule still resolves
_BATCH = 2**18  # terms that are summed at once


class Transform:
    """log E[exp(sY)] for a density that one Gauss rule resolves between each two `breaks`.

    The first panel may hold a singularity. It is given whatever mass the others lack.
    """

    def __init__(self, breaks: np.ndarray, log_density: Callable[[np.ndarray], np.ndarray]) -> None:
        self._breaks = breaks
        self._nodes, weights = _numerics.panel_rule(breaks)
        with np.errstate(all="ignore"):
            self._logs = np.log(weights) + log_density(self._nodes)
        self._masses = np.exp(self._logs)
        self._masses[0, 0] += 1 - self._masses.sum()

    def __call__(self, s: np.ndarray) -> np.ndarray:
        distinct, place = np.unique(s, return_inverse=True)
        parts = np.array_split(distinct, 1 + len(distinct) * self._nodes.size // _BATCH)
        return np.concatenate([self._cumulant(part) for part in parts])[place]

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        powers = s[:, None, None] * self._nodes + self._logs
        top = powers.real.max(axis=(1, 2))
        powers -= top[:, None, None]
        # Most terms underflow, and exp is slow on those.
        sums = np.exp(powers, out=np.zeros_like(powers), where=powers.real > -50).sum(axis=-1)
        rows, panels = np.nonzero(
            (abs(s.imag)[:, None] * np.diff(self._breaks) > 2 * _MOST_TURN) & (sums != 0)
        )
        if len(rows):
            sums[rows, panels] = self._oscillating(s[rows], panels, top[rows])
        value = top + np.log(sums.sum(axis=1))
        # Near s = 0 a slow growth rate needs the digits of mgf - 1.
        near = np.flatnonzero((abs(value) < 1e-3) & ~np.isin(np.arange(len(s)), rows))
        excess = np.expm1(s[near, None] * self._nodes.ravel()) @ self._masses.ravel()
        value[near] = np.where(np.isfinite(excess), _numerics.log1p(excess), value[near])
        return value

    def _oscillating(self, s: np.ndarray, panels: np.ndarray, top: np.ndarray) -> np.ndarray:
        """Each panel's integral over exp(top), by Filon's method: exact for the density's Legendre series."""
        low, high = self._breaks[panels], self._breaks[panels + 1]
        z = s * (high - low) / 2
        series = (
            self._masses[panels]
            / _numerics.gauss(_numerics.ORDER)[1]
            @ _numerics.to_legendre(_numerics.ORDER)
        )
        # The integrals of each Legendre polynomial times exp(z x) follow a recurrence.
        first, last = np.exp(s * low - top), np.exp(s * high - top)
        before, term, total = (last + first) / z, (last - first) / z, np.zeros_like(z)
        for k, coefficient in enumerate(series.T):
            total += coefficient * term
            before, term = term, before - (2 * k + 1) / z * term
        return total
