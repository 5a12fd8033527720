"""The system on a line that a straight front sees, so that analysis and shooting need only one dimension.

`Model._system` is the unprojected system, and the only one that a grid may step. A projection has
lost its second dimension, and its `contacts` have become `conv`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from wavecore._analysis.limits import settled
from wavecore._errors import ModelError, warn
from wavecore._graph import derive, graph, operators, straight
from wavecore._graph.graph import ZERO, Node, T, X, Y, const
from wavecore._model import integrals
from wavecore._model.events.event import formulas_of, with_formulas
from wavecore._model.frozen import Frozen
from wavecore._model.system import System
from wavecore.kernels._plane import direction as unit_vector

Direction: TypeAlias = str | float  # "right", "left", or degrees anticlockwise from +x

_PARALLEL = 1e-9  # radians: far above rounding, and too little for any front to notice
_TIMES = np.array([0.37, 11.3])  # at which a factor that changes with t is tried
_ON_A_MAP = "Use simulate(model, Grid2D(...)) and run.speed(field, direction=...) to follow an outbreak."


def heading(direction: Direction) -> Direction:
    """A user's direction, checked: "right", "left", or any other angle between 0 and 360."""
    if isinstance(direction, str) and direction in ("right", "left"):
        return direction
    if isinstance(direction, bool) or not isinstance(direction, Real) or not math.isfinite(direction):
        raise ModelError(f'direction must be "right" or "left", or an angle in degrees, not {direction!r}.')
    angle = float(direction) % 360
    return {0.0: "right", 180.0: "left", 360.0: "right"}.get(angle, angle)


def side_of(way: Direction) -> str:
    """Where a front with this `heading` moves on its own line."""
    return "left" if way == "left" else "right"


def facing(system: System, direction: Direction) -> tuple[System, str]:
    """The system on a line for a front that moves in `direction`, and the side to which it moves there."""
    way = heading(direction)
    return project(system, 0.0 if isinstance(way, str) else way, side_of(way)), side_of(way)


def project(system: System, angle: float, side: str = "right") -> System:
    """The system across a straight front, with x as the distance along its normal, which is at `angle`.

    A medium that also varies along the front has no straight front. Its limit far to `side` stands in,
    with a warning, or is refused if that varies too. A system that nothing changes is returned itself.
    """
    integrals.refuse(
        [*system.rates, *formulas_of(system.events)],
        "A travelling front has an unbounded domain, and so no value for",
        "Use simulate(model, grid) and run.speed(field), or write the integral as a parameter.",
    )
    line, exact = _projected(system, angle, side)
    if not exact:
        warn(
            "The coefficients vary along the front as well as across it, so no front stays straight. This "
            f"result is for the medium far ahead. {_ON_A_MAP}"
        )
    return line


@lru_cache(maxsize=16)  # the analyses remember a system by its identity
def _projected(system: System, angle: float, side: str) -> tuple[System, bool]:
    line = _with_axes_at(system, angle)
    exact = not _varies_with_y(line)
    if not exact:
        line = _rewritten(line, lambda roots: settled(line, roots, side))
        if _varies_with_y(line):
            way = f"at {angle:g} degrees" if angle else f"to the {side}"
            raise ModelError(
                f"No straight front moves {way}, because a coefficient varies along such a front. It may "
                f"vary only in the direction of travel. {_ON_A_MAP}"
            )
    on_axis = {Y: ZERO}
    line = _rewritten(line, lambda roots: straight.rewritten(roots, lambda each, _: on_axis.get(each)))
    return _on_a_line(line, angle), exact


def turned(system: System, angle: float) -> System:
    """`project` for estimates, such as `scales`. It never refuses a medium, which may still vary with y."""
    return _on_a_line(_with_axes_at(system, angle), angle)


def without_walls(system: System) -> System:
    """The system on an endless line, such as a moving window stands for. Its contacts are convolutions."""
    return _rewritten(system, straight.without_walls)


def _with_axes_at(system: System, angle: float) -> System:
    """The coefficients, with x along `angle` and y to its left."""
    cos, sin = map(const, unit_vector(angle))
    x = derive.minus(derive.times(cos, X), derive.times(sin, Y))
    y = derive.plus(derive.times(sin, X), derive.times(cos, Y))
    return _rewritten(system, lambda roots: graph.substitute(roots, {X: x, Y: y}))


def _on_a_line(system: System, angle: float) -> System:
    """The operators and the kernels, as they act on a state that varies only along `angle`."""
    cos, sin = unit_vector(angle)
    line = _rewritten(
        system, lambda roots: straight.without_walls(straight.derivatives_along(roots, cos, sin))
    )
    names = {each.value for each in graph.walk(_analysed(line)) if each.op in operators.DISPERSALS}
    kernels = {name: each._along(angle) if name in names else each for name, each in system.kernels.items()}
    return line if kernels == system.kernels else replace(line, kernels=Frozen(kernels))


def _analysed(system: System) -> list[Node]:
    return [*system.rates, *system.new_infections.values(), *formulas_of(system.events)]


def _rewritten(system: System, rewrite: Callable[[Sequence[Node]], list[Node]]) -> System:
    tables = {name: getattr(system, name) for name in ("new_infections", "defined", "rest")}
    changed: dict[str, Any] = {
        name: Frozen(zip(old, rewrite([*old.values()]), strict=True)) for name, old in tables.items()
    }
    if system.events:
        tables["events"] = system.events
        changed["events"] = with_formulas(system.events, rewrite(formulas_of(system.events)))
    rates = tuple(rewrite(system.rates))
    return system if rates == system.rates and changed == tables else replace(system, rates=rates, **changed)


def _varies_with_y(system: System) -> bool:
    """Whether y matters. It does not if it cancels in each sum that holds it, as it may after a turn."""

    def is_factor(current: Node) -> bool:
        return current.ops.isdisjoint({"x", "field", *operators.KINDS})

    # Each result is the slope in y of a linear expression, and the sum of its terms' sizes. NaN is a failure.
    def rule(current: Node, args: list[np.ndarray]) -> np.ndarray:
        if not args:
            return np.full((2, len(_TIMES)), float(current is Y))
        if current.op == "add":
            return args[0] + args[1]
        if current.op == "neg":
            return args[0] * [[-1], [1]]
        if current.op == "sub" or current.op in graph.COMPARISONS:
            args = [args[0] + args[1] * [[-1], [1]]]
            if current.op == "sub":
                return args[0]
        for k in {"mul": (0, 1), "div": (1,)}.get(current.op, ()):
            if is_factor(current.args[k]) and args[1 - k].any():
                factor = np.broadcast_to(system.evaluate([current.args[k]], {T: _TIMES})[0], _TIMES.shape)
                return args[1 - k] * np.array([factor, abs(factor)]) ** (-1.0 if current.op == "div" else 1.0)
        return np.full_like(args[0], 0.0 if all(map(cancels, args)) else np.nan)

    def cancels(slopes: np.ndarray) -> bool:
        return bool((abs(slopes[0]) <= _PARALLEL * slopes[1]).all())

    roots = _analysed(system)
    with np.errstate(all="ignore"):
        return graph.holds_y(roots) and not all(
            map(cancels, graph.fold(roots, rule, lambda each: "x" not in each.ops))
        )
