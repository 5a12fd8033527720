"""Fronts that are pulled because the invader nowhere grows faster than it does at rest.

The linear equations then bound every outbreak from above, so no front outruns the linear speed. This serves
where the tail is nearly as shallow as a kernel's own, and so would need a very long and wide shot.
"""

from typing import Any

import numpy as np

from wavecore._analysis.growth import cooperative
from wavecore._analysis.limits import far_ahead, sign_of
from wavecore._analysis.scales import scales
from wavecore._analysis.speed import LinearSpeed
from wavecore._graph import graph, operators
from wavecore._graph.graph import Node
from wavecore._graph.operators import BoundOperator
from wavecore._model.system import System

_NEAR_LIMIT = 0.85  # of the rate of a kernel's tail, beyond which its stencil grows without bound
_SAMPLES = 8192
_SIZES = (1e-5, 1e2)  # of the invader's amplitude, between which it is sampled
_STEEPEST = 40  # a derivative is sampled at up to so many factors of e times its operand, to suit any units
_ROUNDING = 1e-9  # relative to the terms, of which 1 - exp(-u) loses five digits at the smallest size


def pulled_by_comparison(system: System, direction: str, linear: LinearSpeed) -> bool:
    """Whether the tail is near a kernel's, and sampled states show that the front is pulled."""
    block = linear.response
    limits = [abs(each._mgf_range()[sign_of(direction) > 0]) for each in block.jump_kernels]
    if not (_NEAR_LIMIT * min(limits, default=np.inf) < linear.decay < np.inf and cooperative(block)):
        return False
    system = far_ahead(system, direction)
    rest, own = system.rest_state(), [system.fields.index(name) for name in linear.block]
    read = {each.value for each in graph.walk(system.rates) if each.op == "field"}
    hosts = [k for k, name in enumerate(system.fields) if k not in own and name in read]
    slopes = [each for each in graph.walk(system.rates) if each.op in operators.DERIVATIVES]
    if rest[own].any() or (rest[hosts] <= 0).any() or any(each.args[0].op != "field" for each in slopes):
        return False
    if any(len(chain) > 1 and any(each.traits.order for each in chain) for chain in block.chains):
        return False

    random, (low, high) = np.random.default_rng(0), np.log(_SIZES)
    amplitude = np.array([scales(system, direction).amplitude[name] for name in linear.block])
    state = rest[:, None] * np.minimum(random.uniform(0, 1.5, (len(rest), _SAMPLES)), 1)
    state[own] = amplitude[:, None] * np.exp(random.uniform(low, high, (len(own), _SAMPLES)))
    shifts = {each: random.integers(1, _SAMPLES, 2) for each in system.operators}
    factors = {each: np.sinh(random.uniform(-_STEEPEST, _STEEPEST, _SAMPLES)) for each in system.operators}

    def applied(operator: BoundOperator, values: np.ndarray) -> np.ndarray:
        """An average reads two other samples. A derivative may be anything."""
        if operator.traits.order:
            return factors[operator] * values
        if not (operator.moves or operator.lag):
            return values
        return np.mean([np.roll(values, shift, axis=-1) for shift in shifts[operator]], axis=0)

    def change(row: int) -> np.ndarray:
        def other(current: Node, args: list[Any]) -> Any:
            if current.op == "call":
                return system.function(current)(*args)
            # Where hosts are at their most, their own diffusion and drift add none.
            if row in hosts and current in slopes and current.args[0].value == system.fields[row]:
                return 0.0
            return applied(system.bind(current), np.broadcast_to(args[0], _SAMPLES))

        known: dict[Node, Any] = {graph.param(name): value for name, value in system.params.items()}
        known |= zip(map(graph.field, system.fields), state, strict=True)
        return np.broadcast_to(graph.evaluate([system.changes[row]], known, other)[0], _SAMPLES)

    # Hosts must never rise above rest, and while they are below it, the invader must stay below its bound.
    for row in hosts:
        changes = change(row)
        room = rest[row] - state[row] if system.generations else np.where(state[row] < rest[row], np.inf, 0)
        if not (changes <= room + _ROUNDING * np.median(np.abs(changes))).all():
            return False
    bound, size = np.zeros((2, len(own), _SAMPLES))
    for chain, matrix, sizes in zip(block.chains, block.slopes, block.sizes, strict=True):
        values = state[own]
        for operator in chain:
            values = applied(operator, values)
        bound, size = bound + matrix @ values, size + sizes @ np.abs(values)
    return bool((np.array([change(row) for row in own]) <= bound + _ROUNDING * size).all())
