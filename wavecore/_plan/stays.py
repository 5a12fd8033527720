"""Holds a class with a set stay, as in I' = new - delay(new, tau), to its integral form.

The equation keeps I less the integral of `new` over the last stay constant. So a step's error in that
difference never decays, and in a deep trough it is all that is left of I. A term that is 0 on the exact
solution makes it decay.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ZERO, Node
from wavecore._model.system import System
from wavecore._plan.small_values import without
from wavecore._space.transport import is_constant
from wavecore.kernels import UniformDelay

_ARITHMETIC = frozenset({"add", "sub", "neg", "mul", "div"})
_SAMPLES = 16
_EXACT = 1e-9  # of the flows, by which gains and losses may differ
_MOST_DEATHS = 30  # e-folds in one stay; an error then dies faster than any anchor could make it


class Anchor(NamedTuple):
    rate: float  # at which the class returns to its integral form
    offset: float  # those in the class who never leave


class Stay(NamedTuple):
    """A rate that is a gain, plus each exit times its weight, less deaths."""

    exits: tuple[Node, ...]
    weights: tuple[float, ...]
    lags: tuple[float, ...]
    deaths: float
    joined: bool  # whether it shows only once products of delays are read as delays of products


@dataclass(frozen=True, repr=False)
class _Ages(UniformDelay):
    """The ages of a class's members under a steady gain."""

    low: float
    high: float
    deaths: float = 0.0

    def size(self) -> float:
        return -math.expm1(-self.deaths * self.high) / self.deaths if self.deaths else self.high

    def _pdf(self, y: np.ndarray) -> np.ndarray:
        return super()._pdf(y) * np.exp(-self.deaths * np.clip(y, 0, self.high)) * self.high / self.size()

    def _cumulant(self, s: np.ndarray) -> np.ndarray:
        return super()._cumulant(s - self.deaths) + math.log(self.high / self.size())

    def _moments(self) -> tuple[float, float]:
        points, weights = np.polynomial.legendre.leggauss(32)
        ages = self.high * (points + 1) / 2
        masses = weights * self._pdf(ages) * self.high / 2
        return float(masses @ ages), float(masses @ (ages - masses @ ages) ** 2)


def stays(system: System) -> dict[str, Stay]:
    """The classes that stay put, lose their members a fixed time after they came, and matter when small."""
    found: dict[str, Stay] = {}
    if not any(rate.ops & operators.DELAYS for rate in system.rates):
        return found
    for name, rate in zip(system.fields, system.rates, strict=True):
        if system.rest[name] is ZERO and name not in system.renewals and rate.ops & operators.DELAYS:
            (joined,) = derive.with_joined_delays([rate])
            stay = _stay(system, name, rate, False) or _stay(system, name, joined, True)
            if stay and _infects(system, name, stay):
                found[name] = stay
    return found


def _infects(system: System, name: str, stay: Stay) -> bool:
    """Whether a few of its members, among hosts at rest, add to its own gain or to another class."""
    absent = {graph.field(each) for each in system.fields if system.rest[each] is ZERO}
    others = [
        rate
        for other, rate in zip(system.fields, system.rates, strict=True)
        if other != name and system.rest[other] is ZERO
    ]
    slopes = derive.derivative(derive.uniform([*stay.exits, *others]), graph.field(name))
    return any(without(slope, absent) is not ZERO for slope in slopes)


def _stay(system: System, name: str, rate: Node, joined: bool) -> Stay | None:
    delays = [each for each in graph.walk([rate], operators.is_operator) if each.op in operators.DELAYS]
    inner = set(graph.walk(each.args[0] for each in delays))
    slopes = {each: derive.derivative([rate], each)[0] for each in delays if each not in inner}
    exits = tuple(each for each, slope in slopes.items() if is_constant(slope))
    if not exits or not all(operators.OPERATORS[each.op].takes_number for each in exits):
        return None
    weights = np.array(system.evaluate([slopes[each] for each in exits]), float)
    lags = np.array([system.bind(each).lag for each in exits])
    if not lags.all():
        return None

    # All but arithmetic takes random values, so that no pulse or patch can hide between the samples.
    def is_leaf(each: Node) -> bool:
        return each.op not in _ARITHMETIC

    roots, rng = [rate, graph.field(name), *(each.args[0] for each in exits)], np.random.default_rng(0)
    leaves = [each for each in graph.walk(roots, is_leaf) if is_leaf(each) and not is_constant(each)]
    values = {each: rng.uniform(0.1, 1, _SAMPLES) * (each not in exits) for each in leaves}
    net, own, *sources = np.broadcast_arrays(*system.evaluate(roots, values))
    if not np.isfinite([net, *sources]).all():
        return None
    fitted = np.linalg.lstsq(np.array([-own, *sources]).T, net, 1e-12)[0][0]
    for deaths in (0.0, float(fitted)):
        if 0 <= deaths * lags.max() < _MOST_DEATHS:
            flows = (weights * np.exp(deaths * lags))[:, None] * sources
            if (abs(net + deaths * own + flows.sum(axis=0)) < _EXACT * abs(flows).max()).all():
                return Stay(exits, tuple(weights.tolist()), tuple(lags.tolist()), deaths, joined)
    return None


def members(system: System, name: str, stay: Stay) -> tuple[System, Node]:
    """The size of the class by its past gains, and the system that has the kernels for that."""
    kernels, terms = dict(system.kernels), []
    for leaving, weight, lag in zip(stay.exits, stay.weights, stay.lags, strict=True):
        ages = kernels[label := f"{name} aged up to {lag!r}"] = _Ages(0.0, lag, stay.deaths)
        share = -weight * math.exp(stay.deaths * lag) * ages.size()
        terms.append(share * operators.delayed_by(label, leaving.args[0]))
    return replace(system, kernels=kernels), reduce(derive.plus, terms)


def anchored(system: System, anchors: Mapping[str, Anchor]) -> System:
    """The system in which each of these classes sheds what it holds beyond its integral form."""
    if not anchors:
        return system
    found, rates, result = stays(system), list(system.rates), system
    for name, anchor in anchors.items():
        stay = found[name]
        result, size = members(result, name, stay)
        excess = graph.field(name) - derive.plus(size, graph.const(anchor.offset))
        # The excess goes where those who leave go, so that the hosts' total is kept.
        last = int(np.argmax(stay.lags))
        written = derive.with_joined_delays(system.rates) if stay.joined else system.rates
        for k, slope in enumerate(derive.derivative(written, stay.exits[last])):
            if slope is not ZERO and is_constant(slope) and system.fields[k] not in system.renewals:
                share = float(system.evaluate([slope])[0]) / stay.weights[last]
                rates[k] = rates[k] - (anchor.rate * share) * excess
    return replace(result, rates=tuple(rates))
