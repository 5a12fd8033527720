"""Fronts that move as fast as their longest jumps allow, and so have no tail to shoot for.

Hosts whose every jump goes upwind hold their ground at speed 0, if enough of them stay. By generations, a
lattice may fill one more site each time.
"""

import math
from collections.abc import Mapping

import numpy as np

from wavecore._analysis.limits import far_ahead, sign_of
from wavecore._analysis.speed import LinearSpeed
from wavecore._graph import graph, operators
from wavecore._graph.graph import Node
from wavecore._model.system import System

_ROUNDING = 1e-9  # relative, of the linear speed


def at_the_limit(system: System, direction: str, linear: LinearSpeed) -> bool:
    """Whether no chain of jumps outruns the linear speed. No front is slower, so that is then the speed."""
    if linear.decay != math.inf or not system.moves or not (system.generations or linear.speed == 0):
        return False
    system = far_ahead(system, direction)
    speed = linear.speed + linear.error + _ROUNDING * abs(linear.speed)
    names = [name for name in system.fields if name in linear.block or not system.uniform_rest[name]]

    def gains(current: Node, args: list[Mapping[str, float]]) -> Mapping[str, float]:
        """By field, the most by which the expression can carry it ahead of a front of that speed."""
        if current.op == "field":
            return {current.value: -speed * system.generations}
        gain = 0.0
        if operators.is_operator(current):
            operator = system.bind(current)
            if operator.jumps:
                gain = operator.jumps._along(90 - 90 * sign_of(direction))._longest()
            else:
                gain = math.inf if operator.moves else -speed * operator.lag
        read = {name for arg in args for name in arg}
        return {name: gain + max(arg.get(name, -math.inf) for arg in args) for name in read}

    rates = dict(zip(system.fields, graph.fold(system.rates, gains), strict=True))
    best = np.array([[rates[row].get(column, -math.inf) for column in names] for row in names])
    with np.errstate(invalid="ignore"):
        for k in range(len(names)):  # Floyd and Warshall's search for a cycle that gains
            best = np.fmax(best, best[:, [k]] + best[[k]])
    return bool((best.diagonal() <= 0).all())
