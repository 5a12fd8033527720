"""Tries a cascade on spikes, to see the weights that it really applies."""

from dataclasses import dataclass

import numpy as np

from wavecore._native import core
from wavecore._space.convolution.steps import Steps

# The error bounds that every method must meet.
OF_LARGEST = 1e-13  # in any weight, relative to the largest
ON_TAILS = 1e-11  # relative, on smooth data and exponential tails
ON_ANYTHING = 1e-6  # relative, on any input


@dataclass(frozen=True)
class Passed:
    cost: float
    cascade: core.Cascade
    right_on_tails: bool
    errors: np.ndarray  # the largest seen in each weight, padded by the cascade's overreach


class Trial:
    def __init__(self, weights: np.ndarray, tilt: float) -> None:
        self.weights, self.tilt, self.noise = weights, tilt, _round_off(weights)
        self.block = 1 << max(3, int(np.log2(1.6 / tilt)))  # of the guard; short beside 1/tilt

    def run(self, steps: Steps | None) -> Passed | None:
        """Measure the cascade's errors on spikes. None if there is no cascade, or if they are too large."""
        if steps is None:
            return None
        cascade = core.Cascade(self.weights, steps.products)
        wanted = np.pad(self.weights, steps.overreach)
        rising = np.exp(np.clip(self.tilt * (np.arange(len(wanted)) - wanted.argmax()), -600, 600))
        tails = [rising, np.ones(len(wanted)), 1 / rising]
        # The error depends on where the spike lies among the blocks.
        shares = np.arange(8 if len(wanted) < 10_000 else 3) * 0.618 % 1
        places = np.unique((shares * max(32, self.block)).astype(int))
        n = len(wanted) + places[-1]
        convolution, response = core.Convolution(cascade, n, 0.0, 0.0, 1), np.empty(n)
        largest, right_on_tails = np.zeros(len(wanted)), True
        for place in places:
            convolution.apply(1.0 * (np.arange(n) == place + len(wanted) // 2), response)
            errors = response[place : place + len(wanted)] - wanted
            right_on_tails &= all(abs(errors @ tail) <= ON_TAILS / 2.5 * (wanted @ tail) for tail in tails)
            np.maximum(largest, np.abs(errors), out=largest)
        # In a kernel shifted by hundreds of widths, rounding noise alone exceeds OF_LARGEST.
        if largest.max() > max(OF_LARGEST * self.weights.max(), 30 * self.noise.max()):
            return None
        return Passed(steps.cost, cascade, right_on_tails, largest)

    def needs_no_guard(self, passed: Passed) -> bool:
        allowed = _padded(
            ON_ANYTHING / 4 * self.weights + 1e-300 * (self.weights > 0), len(passed.errors) // 2
        )
        return passed.right_on_tails and bool((passed.errors <= allowed).all())

    def guard(self, passed: Passed, safe: core.Convolver, designed: np.ndarray) -> core.Guarded:
        """The cascade, with a check that falls back to `safe` on any block where the error may be too large.

        `designed` is an error in each weight that must be allowed for, even if no spike showed it.
        """
        half = (len(passed.errors) // 2 // self.block + 1) * self.block
        # The spikes sample an error that oscillates with their place, so allow for several times as much.
        bound = 4 * _padded(passed.errors, half) + _padded(designed + 4e-15 * self.weights, half)
        runs = np.pad(bound[:-1].reshape(-1, self.block).max(axis=1), 1)
        # If the cascade failed on tails, the guard enforces ON_TAILS, and so falls back on any steep tail.
        limits = np.maximum(runs[:-1], runs[1:]) / (ON_ANYTHING if passed.right_on_tails else ON_TAILS)
        if np.array_equal(self.weights, self.weights[::-1]):
            limits = np.maximum(limits, limits[::-1])  # the core is faster with symmetric limits
        unused = np.flatnonzero(limits + limits[::-1])[0]
        return core.Guarded(passed.cascade, safe, self.block, limits[unused : len(limits) - unused])


def _padded(values: np.ndarray, half: int) -> np.ndarray:
    return np.pad(values, half - len(values) // 2)


def _round_off(weights: np.ndarray) -> np.ndarray:
    """The noise in each weight: its own rounding, and that of the place where the density was sampled."""
    slopes = np.abs(np.diff(weights, prepend=0, append=0))
    jumps = np.abs(np.arange(len(weights)) - len(weights) // 2)
    return np.finfo(float).eps * (weights + jumps * np.minimum(slopes[1:], slopes[:-1]))
