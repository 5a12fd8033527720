"""Chooses the cheapest way to convolve that meets the error bounds in `trial.py`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wavecore._native import core
from wavecore._space.convolution import costs, splines, tree
from wavecore._space.convolution.steps import deviation, envelope
from wavecore._space.convolution.trial import OF_LARGEST, ON_ANYTHING, ON_TAILS, Passed, Trial
from wavecore._space.one_thread import one_blas_thread


@dataclass(frozen=True)
class Method:
    name: str
    cost: float
    convolver: core.Convolver


def choose(weights: np.ndarray, tilt: float = 0.0) -> Method:
    """The cheapest method that is accurate on tails as steep as exp(-tilt k)."""
    return _chosen(weights.tobytes(), tilt, core.instruction_set())


@lru_cache(maxsize=6)
def _chosen(weights: bytes, tilt: float, instruction_set: str) -> Method:
    return min(methods(np.frombuffer(weights), tilt), key=lambda method: method.cost)


def methods(weights: np.ndarray, tilt: float = 0.0, *, every: bool = False) -> list[Method]:
    """The accurate methods that might be the cheapest. With `every`, all the accurate ones."""
    used = np.trim_zeros(weights)
    tap = costs.MIRRORED_TAP if len(used) % 2 and np.array_equal(used, used[::-1]) else costs.TAP
    direct = Method("direct", tap * len(used), core.Convolver.direct(weights))
    if len(used) < 32 or (direct.cost < costs.CHEAPEST_FAST and not every):
        return [direct]
    with one_blas_thread(), np.errstate(under="ignore"):
        return [direct, *_fast_methods(weights, tilt, direct, every)]


def _fast_methods(weights: np.ndarray, tilt: float, direct: Method, every: bool) -> Iterator[Method]:
    # Allow at least exp(-2 k / sigma), as for a Gaussian cut at 9 sigma. Shorter kernels give steeper tails.
    tilt = max(tilt, 2 / deviation(weights), 36 / len(np.trim_zeros(weights)))
    trial, budget = Trial(weights, tilt), np.inf if every else direct.cost

    def try_splines(kink_budget: float) -> Passed | None:
        if not (steps := splines.factor(weights, tilt, 1, kink_budget)):
            return None
        first = trial.run(steps)
        if first and first.right_on_tails:
            return first
        # Try more accurate filters. Failing that, design for gentler tails, which is an easier fit.
        second = trial.run(splines.factor(weights, tilt, 10, kink_budget))
        if second and second.right_on_tails:
            return second
        return first or second or trial.run(splines.factor(weights, tilt / 4, 1, kink_budget))

    def try_tree(kept: np.ndarray, tolerance: np.ndarray) -> Passed | None:
        if not (steps := tree.factor(kept, tolerance, trial.noise, budget)):
            return None
        first = trial.run(steps)
        if first and first.right_on_tails:
            return first
        return trial.run(tree.factor(kept, tolerance / 5, trial.noise / 2, budget))

    name, quick, designed, safe = "splines", try_splines(0), np.zeros(1), direct
    if every or not quick or direct.cost > costs.CHEAP_FALLBACK:
        loose = np.minimum(OF_LARGEST / 2 * weights.max(), ON_TAILS / 5 * envelope(weights, 2 * tilt))
        loose[weights == 0] = 0
        strict = try_tree(weights, np.minimum(loose, ON_ANYTHING / 1000 * weights))
        if strict and trial.needs_no_guard(strict):
            yield (method := Method("tree", strict.cost, strict.cascade))
            safe = min(direct, method, key=lambda method: method.cost)
        quick = quick or try_splines(costs.WORTH_A_GUARD * safe.cost)
        # If a kernel falls faster than any exponential, its tiny weights are costly and seldom matter.
        kept = np.where(weights < loose / 10, 0, weights)
        if not quick and np.count_nonzero(weights) - np.count_nonzero(kept) > 8:
            name, quick, designed = "loose tree", try_tree(kept, loose), loose
    if quick:
        yield Method(name, quick.cost + costs.GUARD, trial.guard(quick, safe.convolver, designed))
