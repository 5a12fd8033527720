"""What can be told of a model's events without a run: their mean effect, and which fields they move."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from wavecore._graph import derive, graph
from wavecore._graph.graph import Node
from wavecore._graph.operators import INTEGRAL
from wavecore._model.events.event import Event
from wavecore._model.system import System

_TYPICAL = 0.83  # of a field's rest, or of 1
_LEAST_FACTOR = 0.01  # an event that empties a field counts as leaving this share, so that its rate is finite


@lru_cache(maxsize=8)  # the analyses remember a system by its identity
def averaged(system: System, endless_only: bool = True) -> System:
    """A system with no events, in which each that repeats is spread evenly over its period.

    It gives estimates, such as a front's length, and never a result. An event that multiplies a field by m
    at rest becomes a growth rate of ln(m) per period. One that acts once, or on a condition, is left out.
    """
    if not system.events:
        return system
    rates = dict(zip(system.fields, system.rates, strict=True))
    for event in system.events:
        period = _mean_period(event)
        if not period > 0 or (endless_only and not event.times.is_endless):
            continue
        for name, formula in event.changes.items():
            own, new = graph.field(name), without_integrals(formula)
            new = graph.substitute([new], {graph.T: graph.const(event.times.span[0])})[0]
            share = _log_share(system, new, own)
            rates[name] = derive.plus(rates[name], (share / period) * (new - own))
    return replace(system, rates=tuple(rates.values()), new_infections={}, events=())


def _mean_period(event: Event) -> float:
    times = event.times
    return times.every or (times.span[1] - times.span[0]) / max(len(times.at) - 1, 1)


def _log_share(system: System, new: Node, own: Node) -> float:
    """ln(m)/(m - 1), where m is the slope of the new value in the old one at rest."""
    at_rest = {graph.field(name): value for name, value in system.uniform_rest.items()}
    slope = derive.derivative(derive.uniform([new]), own)
    factor = float(system.evaluate(slope, at_rest | {graph.X: 0.0, graph.Y: 0.0})[0])
    factor = max(factor, _LEAST_FACTOR)
    return math.log(factor) / (factor - 1) if math.isfinite(factor) and factor != 1 else 1.0


def without_integrals(formula: Node) -> Node:
    """Each integral as its operand, as on a uniform domain of size 1."""

    def rule(current: Node, args: list[Node]) -> Node:
        return args[0] if current.op == INTEGRAL else graph.rebuild(current, args)

    return graph.fold([formula], rule)[0]


def in_typical_state(system: System, formula: Node) -> Node:
    """The formula in x and t alone, with each field at some value that makes no term vanish."""
    state = {
        graph.field(name): graph.const((rest or 1.0) * (_TYPICAL - 0.1 / (k + 1)))
        for k, (name, rest) in enumerate(system.uniform_rest.items())
    }
    return graph.substitute(derive.uniform([without_integrals(formula)]), state)[0]


def new_values(
    system: System, event: Event, state: Mapping[Node, np.ndarray]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each field that it sets, before and after, where the surroundings are like the place itself.

    `state` gives the fields, the places and the times, as arrays of one shape.
    """
    formulas = derive.uniform([without_integrals(each) for each in event.changes.values()])
    shape = np.shape(state[graph.X])
    return {
        name: (np.broadcast_to(state[graph.field(name)], shape), np.broadcast_to(new, shape))
        for name, new in zip(event.changes, system.evaluate(formulas, state), strict=True)
    }


def set_by_events(system: System, state: Mapping[Node, np.ndarray]) -> Collection[str]:
    """The fields that some event changes in this state, at its own first time or at those of `state`."""
    found = set()
    for event in system.events:
        for times in (state[graph.T], *np.array([t for t in event.times.span if math.isfinite(t)])):
            pairs = new_values(system, event, {**state, graph.T: times}).items()
            found |= {name for name, (old, new) in pairs if not np.allclose(old, new, 1e-12, 0)}
    return found
