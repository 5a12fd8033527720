"""Gamma delays of whole shape as chains of hidden fields, which is exact and needs no history."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from wavecore._graph import derive, graph
from wavecore._graph.graph import Node, node
from wavecore._model.system import System
from wavecore._space.discrete import on_uniform
from wavecore.kernels import Diffusing, GammaDelay, Laplace

_LONGEST = 40


@dataclass(frozen=True)
class Link:
    """A hidden field. It starts from `origin`, or from `settled` if the past is constant."""

    source: Node
    origin: Node
    settled: Node
    rate: float
    diffusivity: float


@dataclass(frozen=True)
class Chained:
    system: System  # with the hidden fields after the user's
    links: Mapping[str, Link] = field(default_factory=dict)


def chained(system: System) -> Chained:
    if not any("kernel_delay" in rate.ops for rate in system.rates):
        return Chained(system)
    links: dict[str, Link] = {}
    rates: list[Node] = []
    kernels, rest = dict(system.kernels), dict(system.rest)
    at_rest = {graph.field(name): value for name, value in rest.items()}

    def rule(current: Node, args: list[Node]) -> Node:
        kernel: Any = system.kernels[current.value] if current.op == "kernel_delay" else None
        wait, diffusivity = (
            (kernel.delay, kernel.diffusivity) if isinstance(kernel, Diffusing) else (kernel, 0.0)
        )
        if not isinstance(wait, GammaDelay) or wait.shape % 1 or wait.shape > _LONGEST:
            return graph.rebuild(current, args)
        source = current.args[0]
        resting = on_uniform(source, at_rest)
        if not resting.ops.isdisjoint(("x", "t")):
            return graph.rebuild(current, args)
        rate, feed, settled = wait.shape / wait.mean, args[0], source
        for count in range(1, int(wait.shape) + 1):
            name = f"delay({current.value}) stage {count}, #{len(links)}"  # no user's name has spaces
            shorter = GammaDelay(count / rate, count)
            kernels[name] = Diffusing(shorter, diffusivity) if diffusivity else shorter
            if diffusivity:
                kernels[name + " spread"] = Laplace(math.sqrt(diffusivity / rate))
                settled = node("conv", settled, value=name + " spread")
            links[name] = Link(source, node("kernel_delay", source, value=name), settled, rate, diffusivity)
            rest[name] = graph.const(float(system.evaluate([resting])[0]))
            own = graph.field(name)
            rates.append(
                derive.plus(rate * (feed - own), derive.times(graph.const(diffusivity), node("laplace", own)))
            )
            feed = own
        return feed

    visible = graph.fold(system.rates, rule)
    fields = (*system.fields, *links)
    return Chained(
        replace(system, fields=fields, rates=(*visible, *rates), kernels=kernels, rest=rest), links
    )
