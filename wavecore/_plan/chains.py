"""Gamma delays of whole shape as chains of hidden fields, which is exact and needs no history."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node, node
from wavecore._model.events.event import formulas_of
from wavecore._model.system import System
from wavecore._space.cancelling import exact_near_rest
from wavecore._space.diffusing import AfterExponentialWait
from wavecore._space.discrete import on_uniform
from wavecore.kernels import Diffusing, GammaDelay

LONGEST_CHAIN = 40


@dataclass(frozen=True)
class HiddenField:
    """Stage `stage` of the chain for `delay(source, kernel)`."""

    source: Node
    kernel: str
    stage: int
    start: Node  # its value at t = 0, from the history
    settled: Node  # the same, more cheaply, if the history is constant
    rate: float
    diffusivity: float


@dataclass(frozen=True)
class Chained:
    system: System  # with the hidden fields after the user's
    hidden: Mapping[str, HiddenField]
    # Expressions that are read beside the rates, with the same chains. The formulas of the events come last.
    observed: tuple[Node, ...] = ()


def chained(system: System, longest: int = LONGEST_CHAIN, observed: Sequence[Node] = ()) -> Chained:
    """The system with chains of up to `longest` stages.

    Each delay that is left gains a last operand, its origin: the expression that it delays, as the user wrote
    it. Later rewritings carry that along, so that a checkpoint can name each part of the history.
    """
    observed = [*observed, *formulas_of(system.events)]
    if not any(rate.ops & operators.DELAYS for rate in (*system.rates, *observed)):
        return Chained(system, {}, tuple(observed))
    hidden: dict[str, HiddenField] = {}
    rates: list[Node] = []
    kernels, rest = dict(system.kernels), dict(system.rest)
    at_rest = {graph.field(name): value for name, value in rest.items()}
    in_rates = set(graph.walk(system.rates))

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op not in operators.DELAYS:
            return graph.rebuild(current, args)
        operator, source = system.bind(current), current.args[0]
        wait, diffusivity = operator.wait, operator.diffusivity
        if (
            not isinstance(wait, GammaDelay)
            or current not in in_rates
            or wait.shape % 1
            or wait.shape > longest
            or on_uniform(source, at_rest).ops & {"x", "t"}
        ):
            return graph.rebuild(current, [*args, node("origin", value=source)])
        (exact,) = exact_near_rest(system, [source])
        resting = on_uniform(exact, at_rest)
        rate, feed, settled = wait.shape / wait.mean, args[0], exact
        for stage in range(1, int(wait.shape) + 1):
            name = f"hidden {len(hidden)}"  # no user's name has spaces
            shorter = GammaDelay(stage / rate, stage)
            kernels[name] = Diffusing(shorter, diffusivity) if diffusivity else shorter
            if diffusivity:
                kernels[name + " jump"] = AfterExponentialWait(math.sqrt(diffusivity / rate))
                settled = node("conv", settled, value=name + " jump")
            start = operators.delayed_by(name, exact)
            hidden[name] = HiddenField(source, current.value, stage, start, settled, rate, diffusivity)
            rest[name] = graph.const(float(system.evaluate([resting])[0]))
            own = graph.field(name)
            diffusion = derive.times(graph.const(diffusivity), node("laplace", own))
            rates.append(derive.plus(rate * (feed - own), diffusion))
            feed = own
        return feed

    rewritten = graph.fold([*system.rates, *observed], rule)
    visible, observed = rewritten[: len(system.rates)], rewritten[len(system.rates) :]
    fields = (*system.fields, *hidden)
    return Chained(
        replace(system, fields=fields, rates=(*visible, *rates), kernels=kernels, rest=rest),
        hidden,
        tuple(observed),
    )
