"""Where coefficients in t jump or turn. An adaptive step that spanned two such times could miss a pulse."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavecore._graph import graph
from wavecore._graph.graph import ZERO, Node, node
from wavecore._graph.tables import is_of_steps
from wavecore._model.system import System
from wavecore._space.transport import CONSTANT_OPS

_GIVEN = CONSTANT_OPS | {"t", "x"}
# An edge has this share of its table's range, within this share of the interval beside it.
_LARGE_EDGE, _NARROW_EDGE = 0.1, 0.125


@dataclass(frozen=True)
class Staircase:
    """A table whose value is `levels[k]` where k of the `turns` lie below its argument."""

    turns: np.ndarray
    levels: np.ndarray

    def _pieces(self) -> tuple[np.ndarray, np.ndarray]:
        pad = self.turns[-1] - self.turns[0] + abs(self.turns).max()
        breaks = np.r_[self.turns[0] - pad, self.turns, self.turns[-1] + pad]
        return breaks, np.outer(self.levels, [1, 0, 0, 0])


def turns_of(table: Any) -> np.ndarray:
    """Where a table starts or stops rising or falling, with its two ends."""
    trend = np.sign(np.diff(table.values))
    return table.x[np.r_[True, trend[1:] != trend[:-1], True]]


def _corners_of(table: Any) -> np.ndarray:
    """Where a table of straight lines changes its slope, with its two ends."""
    slopes = np.diff(table.values) / np.diff(table.x)
    return table.x[np.r_[True, ~np.isclose(slopes[1:], slopes[:-1], 1e-9, 0), True]]


def _edges_of(table: Any, widest: float = math.inf) -> np.ndarray:
    """The two ends of each interval in which a table all but jumps, one pair a row."""
    widths = np.diff(table.x)
    beside = np.maximum(np.r_[widths[1:], 0], np.r_[0, widths[:-1]])
    is_large = abs(np.diff(table.values)) > _LARGE_EDGE * np.ptp(table.values)
    found = np.flatnonzero(is_large & (widths < np.minimum(_NARROW_EDGE * beside, widest)))
    return np.c_[table.x[found], table.x[found + 1]]


def _tables_in_time(system: System, roots: Sequence[Node], kind: str) -> list[Node]:
    calls = [each for each in graph.walk(roots) if each.op == "call" and not system.generations]
    in_time = [each for each in calls if "t" in each.ops and each.ops <= CONSTANT_OPS | {"t"}]
    return [each for each in in_time if getattr(system.functions[each.value], "kind", None) == kind]


def exact_tables(system: System, roots: Sequence[Node]) -> list[Node]:
    """The calls, in t alone, of tables of steps or lines. Even a fixed step is split at their points."""
    return _tables_in_time(system, roots, "linear")


def edged_tables(system: System, roots: Sequence[Node], dt: float) -> list[Node]:
    """Those of cubic tables with an edge that is briefer than a step. It is split there too."""
    found = []
    for call in _tables_in_time(system, roots, "cubic"):
        (places,) = system.evaluate(call.args, {graph.T: dt * np.array([0.5, 0.501])})
        if _edges_of(system.functions[call.value], 1000 * np.ptp(places)).size:
            found.append(call)
    return found


def markers(
    system: System, rates: Sequence[Node], middle: Mapping[Node, Node]
) -> tuple[System, dict[Node, bool]]:
    """A marker is an expression in t that changes its value where a coefficient jumps or turns.

    Returns the system with the tables that the markers call, and for each marker whether a rate may jump
    with it. A coefficient that also depends on x is watched at `middle`, if that is given;
    `moving.py` watches the other nodes.
    """
    functions = dict(system.functions)
    found: dict[Node, bool] = {}
    # On the grid, a coefficient in x may be a mean over many points of a cell, so it is read as written.
    uniform = [each for each in graph.walk(rates) if each.ops.isdisjoint({"x", "face"})]
    for current in uniform + [each for each in graph.walk(system.rates if middle else ()) if "x" in each.ops]:
        if "t" not in current.ops or not current.ops <= _GIVEN:
            continue
        own, jumps = _markers_of(current)
        # The floor inside a table of steps marks them.
        table: Any = functions[current.value] if current.op == "call" and not is_of_steps(current) else None
        if hasattr(table, "_pieces"):
            turns = (
                _corners_of(table)
                if table.kind == "linear"
                else np.union1d(turns_of(table), _edges_of(table))
            )
            name = f"{current.value} turns"  # no user's name has spaces
            functions[name] = Staircase(turns, np.arange(len(turns) + 1.0))
            own = [node("call", *current.args, value=name)]
        for local in own:
            (marker,) = graph.substitute([local], middle)
            found[marker] = jumps or found.get(marker, False)
    return replace(system, functions=functions), found


def _markers_of(current: Node) -> tuple[list[Node], bool]:
    moving = [arg for arg in current.args if "t" in arg.ops]
    match current.op:
        case "lt" | "le" | "gt" | "ge" | "floor":
            return [current], True
        case "mod":
            # Counted from the remainder itself, since a quotient may round up before the remainder wraps.
            return [node("floor", (current.args[0] - current) / current.args[1] + 0.5)], True
        case "min" | "max":
            return [node("lt", *current.args)], False
        case "atan2":
            return [node("gt", arg, ZERO) for arg in moving], True
        case op if op in graph.WAVES:
            return [node("floor", current.args[0] * (2 / math.pi))], False
        case op if op in ("abs", "pow", *graph.SIGMOIDS, *graph.EXPONENTIALS):
            return [node("gt", arg, ZERO) for arg in moving], False
        case "mul" if len(moving) == 2:
            return [node("gt", arg, ZERO) for arg in moving], False
    return [], False
