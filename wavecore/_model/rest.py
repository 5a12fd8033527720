"""Checks that the state being invaded is an equilibrium, whatever the units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._graph.operators import INTEGRAL
from wavecore._model.system import System

# A rate counts as zero if a relative change this small in the numbers it is made of could explain it.
_TOLERANCE = 1e-7

# Rows of (x, t) samples. If coefficients vary, rest need hold on one row only: to one side, or at late times.
_SPREAD = np.array([1.0, 1.37, 2.91, 7.13])
_X = np.outer([1e30, -1e30, 50.0, -50.0, 1.0], _SPREAD)
_T = np.outer([1.0, 1.0, 0.1, 0.1, 1e30], _SPREAD)
_Y = _X[:, ::-1]
_SIZE = graph.param("size of the domain")


def checkable(rates: Sequence[Node]) -> list[Node]:
    """The rates on a domain whose size is a parameter, which `check_rest` leaves open."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op == INTEGRAL:
            return _SIZE * args[0]
        return graph.rebuild(current, args) if args else current

    return graph.fold(rates, rule, lambda each: INTEGRAL not in each.ops)


def check_rest(system: System, uniform_rates: Sequence[Node]) -> None:
    uniform_rates = [
        rate - graph.field(name) if system.generations or name in system.renewals else rate
        for name, rate in zip(system.fields, uniform_rates, strict=True)
    ]
    known: dict[Node, Any] = {graph.field(name): value for name, value in system.uniform_rest.items()}
    known |= {graph.X: _X, graph.Y: _Y, graph.T: np.ceil(_T) if system.generations else _T}
    known[_SIZE] = 1.0
    if _SIZE in graph.walk(uniform_rates):
        # A rate that depends on the size of the domain may be 0 on the user's own.
        small, large = (system.evaluate(uniform_rates, known | {_SIZE: size}) for size in (1e-3, 1e3))
        uniform_rates = [
            rate if np.array_equal(a, b) else graph.ZERO
            for rate, a, b in zip(uniform_rates, small, large, strict=True)
        ]
    if not any(np.any(rate) for rate in system.evaluate(uniform_rates, known)):
        return
    known |= {graph.param(name): value for name, value in system.params.items()}

    def with_slack(current: Node, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        if not args:
            value = known.get(current, current.value)
            return value, 0.0 if current.op in ("x", "t") else _TOLERANCE * abs(value)
        function = system.function(current)
        values = [value for value, _ in args]
        value = function(*values)
        slack: Any = 0.0
        if current.op not in graph.COMPARISONS and current.op != "floor":
            for index, (operand, shift) in enumerate(args):
                change = np.abs(function(*values[:index], operand + shift, *values[index + 1 :]) - value)
                slack = slack + np.where(np.isfinite(change), change, 0.0)
        return value, slack

    with np.errstate(all="ignore"):
        results = graph.fold(uniform_rates, with_slack)
    still = np.array([np.broadcast_to(np.abs(rate) <= slack, _X.shape) for rate, slack in results])
    if still.all(axis=(0, 2)).any():
        return
    index, sample = np.argwhere(~still[:, 0])[0]
    rate = np.broadcast_to(results[index][0], _X.shape)[0, sample]
    state = ", ".join(f"{name} = {value:.9g}" for name, value in system.uniform_rest.items())
    name = system.fields[index]
    change = f"{name}(t+1) - {name}(t)" if system.generations else f"d{name}/dt"
    change = f"the definition of {name}, less {name}," if name in system.renewals else change
    raise ModelError(
        f"`rest` ({state}) is not an equilibrium: there {change} = {rate:.3g}. Give it as "
        'formulas in the parameters, such as "Lambda/mu", or as an entry of model.equilibria().'
    )
