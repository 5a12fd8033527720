"""Where a formula in x jumps, or has detail that is finer than a cell.

A place is found as an expression in t and the parameters, so it follows an edge that moves, and holds in a
window that moves. Where there is no closed form, the expression also reads x, the centre of the cell.
"""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from wavecore._analysis.brief_features import Events
from wavecore._graph import derive, graph, tables
from wavecore._graph.graph import ONE, ZERO, Node, T, X, node
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._space import sampling
from wavecore._space.transport import JUMPS, is_given

_CENTRE = node("centre")  # of the cell, while x runs across it
_MOST_BRANCHES = 64  # of one comparison; each abs, min, max or where inside it doubles them
_MOST_SEARCHED = 8  # branches of one term, and its jumps, that are searched for peaks
_MOST_STEPS = 16  # of a floor or a mod within one cell
_MOST_PARTS = 32  # into which a cell is cut evenly
_SURVEYED = 4096  # cells that are searched for detail which no landmark points to
_OFFSETS = np.array([0, 0.2361, 0.5, 0.7639])  # in a cell; uneven, so that no wave can hide between them
_STEEPEST_KNOTS = 8  # of a table, that serve as landmarks
_HALVINGS = {False: 10, True: 4}  # of a bracket, for a fixed edge and for one that is sought at every stage
_MOST_MOMENTS = 12  # of a coefficient's own events in t, at which its shape is judged
_LATER = np.array([1 / 64, 0.06, 0.19, 0.38, 0.53, 0.71, 0.87, 1])  # of a run: the other such times
_MOST_SPANS = 24  # of a cell, in each of which a condition may have two edges
_CORNERS = frozenset({"abs", "min", "max", "sqrt", "asin", "acos", "call", "pow", "div"})  # or poles nearby
_REPEATING = graph.WAVES | {"call"}
_NARROWEST = 30  # detail within 2^-30 of a cell is taken for a pole, which has no mean


class Features(NamedTuple):
    """What a cell must be cut at before it is integrated."""

    edges: tuple[Node, ...] = ()  # the places of jumps, and perhaps a few more
    peaks: tuple[tuple[Node, int], ...] = ()  # the place of a peak or a steep slope, 2^-k cells wide, and k
    parts: int = 1  # the even parts that a cell needs, where detail is everywhere


def is_stepped(expression: Node) -> bool:
    """Whether it is constant in x between its jumps."""
    return X not in graph.walk([expression], lambda each: each.op in JUMPS - {"mod"} and is_given(each))


def at(expression: Node, place: Node) -> Node:
    return graph.substitute([expression], {X: place})[0]


class Finder:
    """Finds the features that one operation adds to those of its operands."""

    def __init__(self, system: System, grid: Domain) -> None:
        self._system, self._grid, self._dx = system, grid, grid.dx
        self._start: dict[Node, Any] = {T: 0.0, _CENTRE: grid._extent[0] + grid.dx / 2}
        # The far tail of a peak that moves is steep at every wall and edge in turn, but holds nothing.
        self._seeks_flanks = True

    def number(self, expression: Node) -> float:
        """Its value in the first cell, at t = 0 unless a search has moved on."""
        return float(self._system.evaluate([expression], self._start)[0])

    def __call__(self, current: Node) -> Features:
        if "x" not in current.ops or not current.args or not is_given(current) or tables.is_index(current):
            return Features()
        found = [self._now(current)]
        if "t" in current.ops and current.op not in ("add", "sub", "neg"):
            # A peak may be too faint to see at the start, or may become narrow later.
            moments = Events(self._system, [current]).moments()[1:]
            moments = np.r_[moments[:: len(moments) // _MOST_MOMENTS + 1], 1.37 * moments[-1:]].tolist()
            for t in moments + (self._system.horizon * _LATER).tolist() * bool(self._system.horizon):
                self._start[T], self._seeks_flanks = t, t in moments
                found.append(self._now(current))
            self._start[T], self._seeks_flanks = 0.0, True
        depths: dict[Node, int] = {}
        for mark, depth in (peak for each in found for peak in each.peaks):
            depths[mark] = max(depth, depths.get(mark, 0))
        edges = max((each.edges for each in found), key=len)
        return Features(edges, tuple(depths.items()), max(each.parts for each in found))

    def _now(self, current: Node) -> Features:
        if current.op in JUMPS:
            return Features(self._edges(current))
        varying = [arg for arg in current.args if "x" in arg.ops]
        scales = current.op in ("mul", "div") and (
            len(varying) == 1 and (current.op == "mul" or varying[0] is current.args[0])
        )
        if scales or current.op in ("add", "sub", "neg", "eq", "ne") or is_stepped(current):
            return Features()
        inner = graph.walk([current])
        # Compiled code is slow to call from Python, and a stored model may lack it.
        if any(each.op == "call" and not hasattr(self._system.function(each), "_pieces") for each in inner):
            return Features()
        if jumps := [each for each in inner if each.op in JUMPS and "x" in each.ops]:
            return self._detail_between(jumps, current)
        return self._detail(current)

    def _edges(self, jump: Node) -> tuple[Node, ...]:
        roots = [root for gap in self._gaps(jump) for root in self._roots(gap)]
        return tuple(dict.fromkeys(graph.substitute(roots, {_CENTRE: X})))

    def _gaps(self, jump: Node) -> list[Node]:
        """Smooth expressions, one of which is 0 wherever `jump` jumps."""
        if jump.op in ("floor", "mod"):
            counted = jump.args[0] if jump.op == "floor" else jump.args[0] / jump.args[1]
            return [
                each.args[0] - tables.point_of(each, level) if tables.is_index(each) else each - level
                for each in self._branches(counted)
                for level in self._levels(each)[1:]
            ]
        gap = derive.minus(*jump.args)
        return [] if is_stepped(gap) else self._branches(gap)

    def _levels(self, smooth: Node) -> list[Node]:
        """The values that its floor may take in a cell."""
        rise = self._rise(smooth)
        ends = (at(smooth, _CENTRE + side * self._dx / 2) for side in (-1, 1))
        lowest = node("floor", node("min", *ends))
        return [lowest + k for k in range(1 + max(1, math.ceil(min(_MOST_STEPS, rise))))]

    def _rise(self, smooth: Node) -> float:
        """How much it may rise across a cell. It is taken as 1 if that is not known."""
        slope = _slope(smooth.args[0] if tables.is_index(smooth) else smooth)
        if not slope or "centre" in slope.ops:
            return 1.0
        rise = abs(self.number(slope)) * self._dx
        if not tables.is_index(smooth):
            return rise
        points = self._system.functions[smooth.value].x
        return float((np.searchsorted(points, points + rise, "right") - np.arange(len(points))).max())

    def _branches(self, expression: Node) -> list[Node]:
        """Smooth expressions, one of which it equals at each point of a cell."""

        def rule(current: Node, args: list[list[Node]]) -> list[Node]:
            found: Iterable[Node]
            match current.op:
                case _ if not args:
                    found = [current]
                case "abs":
                    found = [*args[0], *map(derive.negative, args[0])]
                case "min" | "max" | "where":
                    found = [*args[-2], *args[-1]]
                case "floor":
                    found = [level for each in args[0] for level in self._levels(each)]
                case "mod":
                    pairs = itertools.product(*args)
                    found = (a - b * level for a, b in pairs for level in self._levels(a / b))
                case op if op in graph.COMPARISONS:
                    found = [ZERO, ONE]
                case _:
                    found = (derive.simplified(current, each) for each in itertools.product(*args))
            return list(dict.fromkeys(itertools.islice(found, _MOST_BRANCHES)))

        return graph.fold([expression], rule, lambda each: "x" not in each.ops)[0]

    def _roots(self, gap: Node) -> list[Node]:
        if slope := _slope(gap):
            return [] if slope is ZERO else [_root_of_line(gap, slope)]
        spans = min(self.spans(gap), _MOST_SPANS)
        width = self._dx / spans
        middles = [derive.plus(_CENTRE, graph.const((k + 0.5 - spans / 2) * width)) for k in range(spans)]
        return [root for middle in middles for root in _roots_around(gap, middle, width)]

    def spans(self, gap: Node) -> int:
        """Into how many even spans a cell must be cut, so that `gap` is like a parabola in each."""
        calls = [each for each in graph.walk([gap]) if each.op == "call"]
        if gap.ops.isdisjoint(_REPEATING) or not all(
            hasattr(self._system.function(each), "_pieces") for each in calls
        ):
            return 1
        cells = np.unique(np.linspace(0, self._grid.n - 1, 64).round())[:, None]
        count = 16 * _MOST_SPANS
        x = self._grid._extent[0] + self._dx * (cells + np.arange(-count, 2 * count) / count)
        values = self._function(gap)(x)
        rises = np.diff(values)
        trends = np.sign(np.where(abs(rises) > 1e-12 * abs(values[:, 1:]), rises, 0.0))
        turns = (trends[:, 1:] * trends[:, :-1] < 0).sum(axis=1).max()  # in three cells
        return 1 if turns < 3 else math.ceil(0.6 * turns)

    def is_too_fine(self, jump: Node) -> bool:
        """Whether a cell may hold more of its edges than are found."""
        if jump.op in ("floor", "mod"):
            counted = jump.args[0] if jump.op == "floor" else jump.args[0] / jump.args[1]
            return any(self._rise(each) > _MOST_STEPS for each in self._branches(counted))
        return any(self.spans(gap) > _MOST_SPANS for gap in self._gaps(jump))

    def _detail(self, smooth: Node) -> Features:
        marks = self._landmarks(smooth)
        left, right = map(graph.const, self._grid._extent)
        if not self._grid._is_straight:
            marks.setdefault(0.0, ZERO)
        peaks = self._peaks(smooth, marks, [(left, 1), (right, -1)])
        # Without waves or data, all detail is at a landmark.
        repeats = not smooth.ops.isdisjoint(_REPEATING)
        parts = self._parts(self._function(smooth), [*marks, *self._grid._extent]) if repeats else 1
        # The foot of a tent or a cap is a corner, which no landmark points to.
        cornered = peaks and smooth.op in ("min", "max") and "t" not in smooth.ops
        return Features(self._edges(node("lt", *smooth.args)) if cornered else (), peaks, parts)

    def _detail_between(self, jumps: list[Node], expression: Node) -> Features:
        """A jump would pass for a peak, so each smooth branch is searched alone."""
        edges = [edge for jump in jumps[:_MOST_SEARCHED] for edge in self._edges(jump) if "x" not in edge.ops]
        ends = [(edge, way) for edge in edges for way in (-1, 1) if self._has_flank(expression, edge, way)]
        peaks: dict[Node, int] = {}
        for smooth in [each for each in self._branches(expression) if "x" in each.ops][:_MOST_SEARCHED]:
            # Only a peak that repeats, as with mod, is new. The operands have reported the others.
            marks = self._landmarks(smooth) if "centre" in smooth.ops else {}
            for mark, depth in self._peaks(smooth, marks, ends):
                peaks[graph.substitute([mark], {_CENTRE: X})[0]] = depth
        return Features((), tuple(peaks.items()))

    def _function(self, smooth: Node) -> sampling.Function:
        return lambda x: np.broadcast_to(self._system.evaluate([smooth], self._start | {X: x})[0], x.shape)

    def _peaks(
        self, smooth: Node, marks: dict[float, Node], ends: list[tuple[Node, int]]
    ) -> tuple[tuple[Node, int], ...]:
        """The marks that have narrow detail, and the ends that have it on their given side."""
        values, middle = self._function(smooth), sampling.REACH + 1
        gaps = self._dx * (np.arange(-middle, middle)[:, None] + _OFFSETS)
        peaks: dict[float, tuple[Node, int]] = {}
        for place, mark in marks.items():
            narrow = sampling.unresolved(values(place + gaps), _OFFSETS)[middle - 1 : middle + 1].any()
            if narrow or self._is_misweighed(smooth, place, mark):
                peaks[place] = mark, self._depth(values, place, (-1, 1))
        # At a wall or an edge, a flank may be all that there is of a peak.
        for end, way in ends:
            place = self.number(end)
            if place not in peaks and self._has_flank(smooth, end, way):
                peaks[place] = end, self._depth(values, place, (way,))
        return tuple(peak for peak in peaks.values() if peak[1] < _NARROWEST)

    def _is_misweighed(self, smooth: Node, place: float, mark: Node) -> bool:
        if self._grid._is_straight and smooth.ops.isdisjoint(_CORNERS):
            return False  # on a line, nodes weigh any smooth peak rightly that they resolve
        # A peak that moves or repeats is weighed where the nodes do worst, which is on one of them.
        left = self._grid._extent[0] if mark.ops.isdisjoint({"t", "centre"}) else place - self._dx / 2
        return sampling.is_misweighed(self._function(smooth), place, self._grid, left)

    def _has_flank(self, expression: Node, end: Node, way: int) -> bool:
        """Whether there is narrow detail just to the left (-1) or the right (1) of `end`."""
        if not self._seeks_flanks:
            return False
        gaps = self._dx * (np.arange(sampling.REACH + 1)[:, None] + _OFFSETS + sampling.ON_FACE)
        return bool(
            sampling.unresolved(self._function(expression)(self.number(end) + way * gaps), _OFFSETS)[0]
        )

    def _landmarks(self, smooth: Node) -> dict[float, Node]:
        """Places where a peak may stand: the roots of the lines in it, and the vertices of its parabolas."""
        found, lines = [], {}

        def is_line(each: Node) -> bool:
            if "x" in each.ops and each not in lines:
                lines[each] = _slope(each)
            return lines.get(each, ZERO) is not None

        for each in graph.walk([smooth], is_line):
            if is_line(each):
                found += [_root_of_line(each, slope)] if (slope := lines.get(each)) else []
            elif each.op in ("add", "sub") and each.ops.isdisjoint({"call", *JUMPS}):
                (slope,) = derive.derivative([each], X)
                found += [_root_of_line(slope, bend)] if (bend := _slope(slope)) else []
            elif each.op == "call" and is_line(line := each.args[0]) and (slope := lines.get(line)):
                table = self._system.functions[each.value]
                steepest = np.argsort(-abs(np.diff(table.values) / np.diff(table.x)))[:_STEEPEST_KNOTS]
                knots = np.union1d(table.x[steepest], table.x[steepest + 1])
                found += [_root_of_line(line - knot, slope) for knot in knots.tolist()]
        places = {self.number(each): each for each in found}
        return {place: mark for place, mark in places.items() if math.isfinite(place)}

    def _depth(self, values: sampling.Function, place: float, ways: tuple[int, ...]) -> int:
        """How often a cell must be halved before the formula changes little from its value at `place`."""
        around = values(place + np.outer(ways, self._dx * 0.5 ** np.arange(_NARROWEST)))
        changes = abs(around - values(np.array(place))).max(axis=0)
        return int(np.flatnonzero(~(changes < 0.5 * changes.max())).max()) + 1

    def _parts(self, values: sampling.Function, known: list[float]) -> int:
        """The even parts of a cell that resolve all detail away from the `known` places."""
        parts, count = 1, min(self._grid.n, _SURVEYED) + 2 * sampling.REACH
        while parts < _MOST_PARTS:
            cells = (np.arange(count * parts)[:, None] + _OFFSETS) / parts - sampling.REACH
            x = self._grid._extent[0] + self._dx * cells
            rough = sampling.unresolved(values(x), _OFFSETS)
            inner = slice(sampling.REACH * parts, -sampling.REACH * parts)
            if not (abs(x[inner][rough[inner], :1] - known) > 2 * self._dx).all(axis=1).any():
                break
            parts *= 2
        return parts


def _slope(expression: Node) -> Node | None:
    """Its slope in x, if it is a straight line."""
    varying = {each.op for each in graph.walk([expression]) if "x" in each.ops}
    if not varying <= {"x", "add", "sub", "neg", "mul", "div", "pow"}:
        return None
    (slope,) = derive.derivative([expression], X)
    return None if "x" in slope.ops else slope


def _root_of_line(line: Node, slope: Node) -> Node:
    def rule(current: Node, args: list[Node]) -> Node:
        return ZERO if current is X else derive.simplified(current, args)

    return derive.over(derive.negative(graph.fold([line], rule)[0]), slope)


def _roots_around(gap: Node, middle: Node, width: float) -> list[Node]:
    """A span may hold a root on each side of a turning point. A parabola finds that point."""
    left, right = middle - width / 2, middle + width / 2
    before, within, after = (at(gap, place) for place in (left, middle, right))
    vertex = middle + width / 4 * (before - after) / (before + after - 2 * within)
    turn = node("where", node("lt", node("abs", vertex - middle), graph.const(width / 2)), vertex, left)
    return [_root_between(gap, left, turn), _root_between(gap, turn, right)]


def _root_between(gap: Node, low: Node, high: Node) -> Node:
    """By bisection and then a secant. It is infinite if the ends have one sign."""

    def is_positive(place: Node) -> Node:
        return node("gt", at(gap, place), ZERO)

    first, width = is_positive(low), high - low
    crosses = node("ne", first, is_positive(high))
    for _ in range(_HALVINGS["t" in gap.ops]):
        width = 0.5 * width
        low = node("where", node("eq", is_positive(low + width), first), low + width, low)
    before, after = at(gap, low), at(gap, low + width)
    return node("where", crosses, low + width * (before / (before - after)), graph.const(math.inf))
