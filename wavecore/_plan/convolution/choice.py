"""Chooses how to convolve. Every cost and every tolerance of that choice is here.

Costs are in multiply-adds of the product loop, for each node.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from wavecore._native import core
from wavecore._plan.convolution import splines
from wavecore._plan.convolution.steps import Steps, deviation, envelope, spike_errors
from wavecore._plan.convolution.tree import LEAVES, Tree

_TAP = 1.0  # of the direct sum
_MIRRORED_TAP = 0.65
_STORE = 2.5
_GUARD = 5.0
_CHEAPEST_FAST = 45.0  # no fast method costs less on a narrow kernel
_CHEAP_FALLBACK = 500.0  # behind a guard, a direct sum up to this cost is not worth replacing

# The contract. A plan that misses it on its trial spikes is dropped.
_OF_LARGEST = 1e-13
_ON_TAILS = 1e-11
_ON_ANYTHING = 1e-6

_planning = threading.Lock()


@dataclass(frozen=True)
class Method:
    name: str
    cost: float
    convolver: core.Convolver


def choose(weights: np.ndarray, tilt: float = 0.0) -> Method:
    """The cheapest method that keeps the contract on tails as steep as exp(-tilt k)."""
    return _chosen(weights.tobytes(), tilt, core.instruction_set())


@lru_cache(maxsize=6)
def _chosen(weights: bytes, tilt: float, instruction_set: str) -> Method:
    return min(methods(np.frombuffer(weights), tilt), key=lambda method: method.cost)


def methods(weights: np.ndarray, tilt: float = 0.0, *, every: bool = False) -> list[Method]:
    """The methods that keep the contract: those that might be the cheapest, or else `every` one."""
    used = np.trim_zeros(weights)
    tap = _MIRRORED_TAP if len(used) % 2 and np.array_equal(used, used[::-1]) else _TAP
    direct = Method("direct", tap * len(used), core.Convolver.direct(weights))
    if len(used) < 32 or (direct.cost < _CHEAPEST_FAST and not every):
        return [direct]
    # The number of BLAS threads could change the last bits of a plan, and so those of every result.
    with _planning, _thread_pools().limit(limits=1, user_api="blas"), np.errstate(under="ignore"):
        return [direct, *_fast_methods(weights, tilt, direct, every)]


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _fast_methods(weights: np.ndarray, tilt: float, direct: Method, every: bool) -> Iterator[Method]:
    sigma = deviation(weights)
    # A Gaussian, cut at 9 sigma, must follow exp(-2 k / sigma). A kernel with shorter tails drives steeper ones.
    tilt = max(tilt, 2 / sigma, 36 / len(np.trim_zeros(weights)))
    block = 1 << max(3, int(np.log2(1.6 / tilt)))
    trial = _Trial(weights, tilt, block)
    smooth = trial.unguarded("splines", splines.factor(weights, tilt))

    safe = direct
    if every or not smooth or direct.cost > _CHEAP_FALLBACK:
        loose = np.minimum(_OF_LARGEST / 2 * weights.max(), _ON_TAILS / 5 * envelope(weights, 10 * tilt))
        loose[weights == 0] = 0
        strict = np.minimum(loose, _ON_ANYTHING / 10 * weights)
        budget = np.inf if every else direct.cost
        if tree := trial.strict("tree", _tree(weights, strict, budget)):
            yield tree
            safe = min(direct, tree, key=lambda method: method.cost)
        # Where a kernel dies away faster than any exponential, following each weight is dear and seldom needed.
        negligible = weights < loose / 10
        if not smooth and negligible[weights > 0].any():
            kept = np.where(negligible, 0, weights)
            smooth = trial.unguarded("loose tree", _tree(kept, loose, budget))
    if smooth:
        method, limits = smooth
        yield Method(
            method.name,
            method.cost + _GUARD,
            core.Convolver.guarded(method.convolver, safe.convolver, block, limits),
        )


def _cost(steps: Steps) -> float:
    return steps.multiply_adds + _STORE * steps.stores


def _tree(weights: np.ndarray, tolerance: np.ndarray, budget: float) -> Steps | None:
    shifts = (0, 4, 8, 12) if len(weights) < 20_000 else (8,)
    trees = [Tree(weights, tolerance, shift) for shift in shifts]
    tree = min(trees, key=lambda tree: tree.near_taps(16))
    if tree.near_taps(LEAVES[0]) > budget:
        return None
    tree.find_skeletons()
    top = tree.levels[-1].size
    leaves = [leaf for leaf in LEAVES if leaf <= top and tree.near_taps(leaf) < min(budget, 20_000)]
    best = min((tree.steps(leaf, top) for leaf in leaves), key=_cost, default=None)
    return best if best and _cost(best) < budget else None


class _Trial:
    """Runs a cascade on spikes, to see the weights that it really applies."""

    def __init__(self, weights: np.ndarray, tilt: float, block: int) -> None:
        self.weights, self.tilt, self.block = weights, tilt, block

    def _run(self, name: str, steps: Steps, margin: int) -> tuple[Method, np.ndarray] | None:
        convolver = core.Convolver.cascade(self.weights, steps.products)
        places = [0, *(int(share * min(self.block, len(self.weights) // 8)) | 1 for share in (0.19, 0.62))]
        errors = spike_errors(convolver, self.weights, margin, places)
        if not np.abs(errors).max() <= _OF_LARGEST * self.weights.max():
            return None
        return Method(name, _cost(steps), convolver), errors

    def strict(self, name: str, steps: Steps | None) -> Method | None:
        """The method, if every single weight is right."""
        if not (steps and (result := self._run(name, steps, 0))):
            return None
        method, errors = result
        allowed = np.minimum(_ON_ANYTHING * self.weights, _ON_TAILS * envelope(self.weights, 10 * self.tilt))
        return method if (np.abs(errors) <= allowed + 1e-300).all() else None

    def unguarded(self, name: str, steps: Steps | None) -> tuple[Method, np.ndarray] | None:
        """The method and the limits for its guard, if it is right on tails."""
        half, block = len(self.weights) // 2, self.block
        margin = -(-3 * half // 2 // block) * block + block - half
        if not (steps and (result := self._run(name, steps, margin))):
            return None
        method, errors = result
        weights = np.pad(self.weights, margin)
        ramp = self.tilt * (np.arange(len(weights)) - weights.argmax())
        for growth in (np.exp(np.clip(sign * ramp, -600, 600)) for sign in (-1, 1)):
            if np.abs(errors @ growth).max() > _ON_TAILS / 2 * (weights @ growth):
                return None
        # The spikes sample an error that oscillates with their place, so allow for several times as much.
        bound = 4 * np.abs(errors).max(axis=0) + 4e-15 * weights
        runs = np.pad(bound[:-1].reshape(-1, block).max(axis=1), 1)
        return method, np.maximum(runs[:-1], runs[1:]) / _ON_ANYTHING
