"""Coefficients in x and t, at their limit far ahead of a front."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._graph import graph, operators
from wavecore._graph.graph import Node, T, X, Y
from wavecore._model.system import System

# Limits are found numerically, by sampling at these increasing distances and at each of these densities.
# NaN stands for a value that is bounded but has no limit: t and y themselves, and any periodic function of x.
_PLACES = 1.2345 * 2.0 ** np.arange(-40, 200)
_DENSITIES = 0.37 * 10.0 ** np.arange(-9.0, 10.0, 3.0)[:, None]
_HUGE = 1e30
_PERIODIC = graph.WAVES | {"mod", "floor"}
_DECIDED_BY_A_HUGE_OPERAND = frozenset({"add", "sub", "lt", "le", "gt", "ge", "min", "max"})


def sign_of(direction: str) -> int:
    if not isinstance(direction, str) or direction not in ("right", "left"):
        raise ModelError(f'direction must be "right" or "left", not {direction!r}.')
    return 1 if direction == "right" else -1


def varies(roots: Sequence[Node]) -> bool:
    return any("x" in root.ops or "t" in root.ops for root in roots)


def far_ahead(system: System, direction: str = "right", *, keep_time: bool = False) -> System:
    """The system that the leading edge of a front meets."""
    sign_of(direction)
    roots = [*system.rates, *system.new_infections.values()]
    if not varies(roots):
        return system
    roots = limit(system, roots, direction, keep_time)
    count = len(system.rates)
    infections = dict(zip(system.new_infections, roots[count:], strict=True))
    return replace(system, rates=tuple(roots[:count]), new_infections=infections)


def limit(system: System, roots: Sequence[Node], direction: str, keep_time: bool = True) -> list[Node]:
    """`roots` at their limit far in `direction`. It is an error if x remains, or t without `keep_time`."""
    results = settled(system, roots, direction)
    if graph.holds_y(results):
        raise ModelError(
            "A coefficient varies with y, so there is no uniform state to analyse. Replace it by its value "
            "at one place, or use simulate(model, Grid2D(...))."
        )
    for name, failed in (("x", True), ("t", not keep_time)):
        if failed and any(name in root.ops for root in results):
            cause = "changes with t" if name == "t" else f"has no limit as x goes far to the {direction}"
            raise ModelError(
                f"A coefficient {cause}, so there is no uniform state to analyse. "
                'wave_speed(model, method="simulation") gives the mean speed through seasons and patches.'
            )
    return results


def settled(system: System, roots: Sequence[Node], direction: str) -> list[Node]:
    """`roots`, with every part that has a limit replaced by it. Seasons and patches stay as they are."""
    places = sign_of(direction) * _PLACES
    if not varies(roots):
        return list(roots)
    far = {X: graph.const(places[-1]), T: graph.ZERO, Y: graph.ZERO}

    def rule(current: Node, args: list[tuple[Node, Any]]) -> tuple[Node, Any]:
        if current in far:
            return current, places if current is X else np.full(len(places), np.nan)
        if current.op == "field":
            return current, _DENSITIES
        rebuilt = graph.rebuild(current, [arg for arg, _ in args])
        samples = _sample(system, current, [value for _, value in args])
        if not varies([rebuilt]) or current.op in operators.KINDS:
            return rebuilt, samples
        before, last = (np.where(abs(samples[..., k]) < 1 / _HUGE, 0.0, samples[..., k]) for k in (-2, -1))
        if not (np.isfinite(last).all() and np.allclose(before, last, rtol=1e-12, atol=0)):
            return rebuilt, samples
        # Keep an expression, not a number, if it holds a field or may have a parameter as a factor.
        product = current.op in ("mul", "div") and last.any() and not rebuilt.ops & operators.KINDS
        frozen = graph.substitute([rebuilt], far)[0]
        if "field" in rebuilt.ops or (product and np.isfinite(system.evaluate([frozen])[0])):
            return frozen, last[..., None]
        return graph.const(float(last)), float(last)

    with np.errstate(all="ignore"):
        return [result for result, _ in graph.fold(roots, rule)]


def _sample(system: System, current: Node, args: list[Any]) -> Any:
    """One operation on its operands' samples. A NaN spreads, unless another operand decides the result."""
    op = current.op
    if op in operators.KINDS:
        return args[0]
    if not args:
        return system.evaluate([current])[0]
    args = list(np.broadcast_arrays(*args))
    unknown = np.isnan(args).any(axis=0)
    if op in _DECIDED_BY_A_HUGE_OPERAND:
        unknown &= ~(np.abs(args) > _HUGE).any(axis=0)
    elif op == "mul":
        unknown &= ~(np.abs(args) < 1 / _HUGE).any(axis=0)
    elif op == "div":
        unknown &= ~((args[0] == 0) | (abs(args[1]) > _HUGE))
    elif op == "where":
        unknown = np.isnan(np.where(args[0] != 0, args[1], args[2]) + args[0])
    elif op in _PERIODIC:
        unknown |= abs(args[0]) > _HUGE
    known = [np.where(np.isnan(arg), 0.0, arg) for arg in args]
    result = np.where(unknown, np.nan, system.function(current)(*known))
    if op == "div" and result.ndim:  # exp(x)/(1 + exp(x)) keeps the value it had before both overflowed
        fine = ~(np.isinf(args[0]) & np.isinf(args[1]))
        latest = np.maximum.accumulate(fine * np.arange(result.shape[-1]), axis=-1)
        result = np.take_along_axis(result, latest, axis=-1)
    return result
