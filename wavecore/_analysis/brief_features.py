"""The places and times at which to look, so as to miss no brief or narrow event in a coefficient.

An event is almost always written around a line a + b x + c t = 0, as in abs(t - 20) < 1 or exp(-(x - 3*t)^2).
In the plane, this looks along y = 0.
"""

import math
from collections.abc import Sequence

import numpy as np

from wavecore._analysis.habitat import coefficients
from wavecore._graph import graph
from wavecore._graph.graph import Node, T, X
from wavecore._model.system import System

_MOST = 48  # lines, places or times of each kind
_EVEN = 64  # further places or times, for what no line points to
_NEAR = np.r_[0.0, 4.0 ** -np.arange(1, 11), -(4.0 ** -np.arange(1, 11))]  # of the span, beside each event
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fill an interval evenly, and fit no period


class Events:
    def __init__(self, system: System, roots: Sequence[Node]) -> None:
        self._system = system
        self._lines: list[np.ndarray] = []
        # Each coefficient is an operand here, so one that is itself a line counts too.
        self._note(graph.fold(coefficients(roots), self._as_line))
        self._a, self._b, self._c = np.unique(np.reshape(self._lines, (-1, 3)), axis=0).T

    def _note(self, lines: Sequence[np.ndarray | None]) -> None:
        self._lines += [
            each for each in lines if each is not None and each[1:].any() and np.isfinite(each).all()
        ]

    def _as_line(self, current: Node, args: list[np.ndarray | None]) -> np.ndarray | None:
        """Its a, b and c, if it is a line. If not, the lines in its operands are noted."""
        if current is X or current is T:
            return np.array([0.0, current is X, current is T])
        if current.ops.isdisjoint({"x", "t"}):
            return np.array([float(self._system.evaluate([current], {graph.Y: 0.0})[0]), 0.0, 0.0])
        lines = [each for each in args if each is not None]
        if not args or len(lines) < len(args):
            self._note(lines)
            return None
        first, last = lines[0], lines[-1]
        with np.errstate(all="ignore"):
            match current.op:
                case "add" | "sub" | "neg":
                    return graph.POINTWISE[current.op](*lines)
                case "mul" if not first[1:].any():
                    return first[0] * last
                case "mul" | "div" if not last[1:].any():
                    return graph.POINTWISE[current.op](first, last[0])
                case "mod" if not last[1:].any():  # one period stands for all
                    self._note([first - [first[0] // last[0] * last[0] + k * last[0], 0, 0] for k in (0, 1)])
                    return first - [first[0] // last[0] * last[0], 0, 0]
                case op if op in graph.WAVES:
                    levels = math.pi / 2 * (first[0] // (math.pi / 2) + np.arange(-4, 5))
                case "call" if hasattr(table := self._system.functions[current.value], "_pieces"):
                    bends = abs(np.diff(np.diff(table.values) / np.diff(table.x), prepend=0, append=0))
                    levels = table.x[np.argsort(-bends)[:_MOST]]
                case op if op in graph.COMPARISONS or op in ("min", "max"):
                    first, levels = first - last, np.zeros(1)
                case _:
                    self._note(lines)
                    return None
        self._note([first - [level, 0, 0] for level in levels])
        return None

    def moments(self) -> np.ndarray:
        """The times, from 0 on, at which something happens everywhere at once; and one between each pair."""
        still = self._b == 0
        times = -self._a[still] / self._c[still]
        return _with_middles(np.r_[0.0, times[times > 0]])

    def times(self, end: float) -> np.ndarray:
        """Times up to `end`: at and near each moment and each meeting of two events, and evenly spread."""
        moving = self._b != 0
        starts, speeds = (_thinned(-each[moving] / self._b[moving]) for each in (self._a, self._c))
        with np.errstate(all="ignore"):
            meetings = np.subtract.outer(starts, starts) / -np.subtract.outer(speeds, speeds)
        marked = np.r_[self.moments(), _with_middles(meetings[(meetings > 0) & (meetings < end)])]
        times = _around(marked[marked <= end], 0.0, end)
        return np.unique(times[(times >= 0) & (times <= end)])

    def points(self, low: float, high: float, end: float) -> dict[Node, np.ndarray]:
        """Pairs of a place between `low` and `high`, and a time up to `end`."""
        moving = self._b != 0
        a, b, c = (_thinned(each[moving]) for each in (self._a, self._b, self._c))
        times = self.times(end) if self._c.any() else np.zeros(1)
        marks = np.sort(-(a + c * times[:, None]) / b, axis=1)
        marks = np.c_[marks, (marks[:, 1:] + marks[:, :-1]) / 2]
        places = _around(marks, low, high) if moving.any() else np.full((len(times), 1), (low + high) / 2)
        x, t = np.broadcast_arrays(places, times[:, None])
        inside = (low <= x) & (x <= high)
        return {X: x[inside], T: t[inside]}


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // _MOST + 1]


def _with_middles(values: np.ndarray) -> np.ndarray:
    values = np.unique(values)
    return np.sort(np.r_[_thinned(values), _thinned((values[1:] + values[:-1]) / 2)])


def _around(marks: np.ndarray, low: float, high: float) -> np.ndarray:
    """Along the last axis: the marks, values near them, and values spread between `low` and `high`."""
    near = (marks[..., None] + (high - low) * _NEAR).reshape(*marks.shape[:-1], -1)
    spread = low + (high - low) * (np.arange(1, _EVEN + 1) * _GOLDEN % 1)
    return np.concatenate([near, np.broadcast_to(spread, (*marks.shape[:-1], _EVEN))], axis=-1)
