"""How high an outbreak is in each field, so that the core can tell its front from higher ground behind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.linearise import at_rest
from wavecore._analysis.scales import Scales, wake
from wavecore._engine.ground import Ground
from wavecore._graph import derive, graph

_LASTING = 0.3  # a field that loses less than this share while the front passes keeps its wake
# A tally that loses less than this share in that time, and does not settle within the run, grows without end.
_FORGETS, _SETTLES = 0.05, 10


def with_heights(ground: Ground, habitats: Sequence[Scales], direction: str, duration: float) -> Ground:
    """Adds what the scales of each kind of ground say of the fields' heights."""
    usual: dict[str, float] = {}
    lasting, endless = set(), set()
    for scale in {id(each): each for each in habitats if each.ignites}.values():
        losses = _losses(scale)
        slowest = min(_FORGETS / scale.time, _SETTLES / duration)
        gains = _endless_gains(scale, direction, [name for name in losses if losses[name] <= slowest])
        for name, height in {**scale.amplitude, **gains}.items():
            usual[name] = min(float(height), usual.get(name, np.inf))
        lasting |= {name for name, loss in losses.items() if loss * scale.time < _LASTING}
        endless |= set(gains)
    usual = {name: height for name, height in usual.items() if 0 < height < np.inf}
    return replace(ground, usual=usual, lasting=sorted(lasting), endless=sorted(endless))


def _losses(scale: Scales) -> dict[str, float]:
    """The rate at which each field returns to rest by itself, leaving out the invader's fields."""
    system, invader = scale.linear.response.system, scale.linear.block
    if len(invader) == len(system.fields):
        return {}
    rates = -np.diag(at_rest(system).matrix(0.0, 0.0)).real
    return {name: rate for name, rate in zip(system.fields, rates, strict=True) if name not in invader}


def _endless_gains(scale: Scales, direction: str, slow: list[str]) -> dict[str, float]:
    """The `slow` fields that only tally an endemic state, and what each gains while the front passes."""
    system = scale.linear.response.system
    rates = dict(zip(system.fields, system.changes, strict=True))
    tallies = slow
    for _ in slow:  # a tally may feed another, but nothing else
        read = set(graph.walk([rate for name, rate in rates.items() if name not in tallies]))
        before, tallies = tallies, [name for name in tallies if graph.field(name) not in read]
        if tallies == before:
            break
    if not tallies:
        return {}
    # A tally that forgets has an equilibrium, at what it gains in the time that it takes to forget.
    for name in tallies:
        own, rest = graph.field(name), system.rest[name]
        (gain,) = graph.substitute(derive.uniform([rates[name]]), {own: rest})
        rates[name] = gain - (own - rest) / graph.const(2 * scale.time)
    forgetful = system.with_changes(list(rates.values()))
    behind = wake(forgetful, direction)
    if unbalanced(forgetful, np.array([behind[name] for name in system.fields])):
        return {}
    gains = {name: abs(behind[name] - system.uniform_rest[name]) for name in tallies}
    return {name: gain for name, gain in gains.items() if gain}
