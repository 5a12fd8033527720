"""The cells of a map that a formula's edges and narrow peaks cut, and its means over them."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from wavecore._graph import derive, graph
from wavecore._graph.graph import Node, T, X, Y, node
from wavecore._graph.operators import is_operator
from wavecore._graph.tables import is_index
from wavecore._grid import Domain, Grid, masks
from wavecore._grid.line import Column
from wavecore._model.functions import Table
from wavecore._model.system import System
from wavecore._space import means
from wavecore._space.cuts import bounds
from wavecore._space.cuts.quadrature import Boxes, Segments, around, cell_means, cut_until_smooth
from wavecore._space.sampling import MISSED, ON_FACE
from wavecore._space.transport import JUMPS, is_given

STEEP = 0.45  # of its range, within half a cell: a Gaussian exceeds it once sigma is below 2/3 of a cell
SKIRT = 4  # cells beside a peak that take their means too, so that its whole mass is right
_ALIASED = 0.75 * math.pi  # a wave's phase across half a cell, beyond which the nodes show another wave
_FAINT = 1e-6  # of a peak's height
PLAIN = graph.LOGS | {"add", "sub", "neg", "mul", "abs", "sqrt", "log1p", "floor", "mod"}  # they make no peak
TAIL = 2e-3  # of its range, within a cell: where a peak changes by more, it is weighed
MOST_WEIGHED = 4096  # cells; the nodes miss less of a wider peak
_PARTS = 8  # of a cell along each axis, in the weighing
_FAN = 4  # a block that may hold detail is split this many ways along each axis
_SECTIONS = np.linspace(0, 1, 9)
_NUDGE = 1e-4  # of a cell: the step of the differences that find turning points
_MOST_ROUNDS = 32  # of cuts along one line
_EXAMINED = 1024  # boxes at a time, to confirm that a peak is narrow
_FOLLOWED = 256  # cells, by which the pace of a moving feature is judged

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]


def axes_of(expression: Node) -> set[Node]:
    """Which of x and y it reads, outside operators."""
    return {X, Y}.intersection(
        graph.walk([expression], lambda each: "x" not in each.ops or is_operator(each))
    )


def transposed(expression: Node) -> Node:
    """With x and y exchanged, outside operators."""

    def rule(current: Node, args: list[Node]) -> Node:
        return graph.rebuild(current, args) if args else {X: Y, Y: X}.get(current, current)

    return graph.fold([expression], rule, lambda each: "x" not in each.ops or is_operator(each))[0]


def line_along(grid: Domain, axis: Node) -> Grid:
    """The line that a straight front along this axis would run on."""
    k = int(axis is Y)
    return (Grid, Column)[k](*grid._extents[k], dx=grid._spacings[k], boundary=grid._walls[2 * k : 2 * k + 2])


def on_its_line(grid: Domain, expression: Node) -> tuple[Grid, Node]:
    """For an expression that reads one axis: the line along that, and the expression in the line's x."""
    (axis,) = axes_of(expression)
    return line_along(grid, axis), expression if axis is X else transposed(expression)


def is_misweighed(function: Function, grid: Domain, cells: np.ndarray) -> bool:
    """Whether the nodes miss the mass of a peak that covers these cells, as they do at a cusp."""
    if not 0 < len(cells) <= MOST_WEIGHED:
        return False
    low, high = Boxes.of_cells(grid, np.array(np.divmod(cells, grid._shape[1])[::-1]))
    shares = np.c_[[0.5, 0.5], (np.indices((_PARTS, _PARTS)).reshape(2, -1) + 0.5) / _PARTS]
    x, y = low[..., None] + (high - low)[..., None] * shares[:, None]
    with np.errstate(all="ignore"):
        values = function(x, y)
        nodes = values[:, 0]
        ends = nodes.min(), nodes.max()
        mass = min(abs(nodes - base).sum() for base in ends)
        # A peak is low over most of its ground. A slope or a wave is not.
        is_peak = mass < 0.4 * len(cells) * (ends[1] - ends[0])
        return bool(is_peak and abs((nodes - values[:, 1:].mean(axis=1)).sum()) > MISSED * mass)


class Formula:
    """A formula at one time, as an integrand."""

    def __init__(self, system: System, grid: Domain, term: Node, t: float) -> None:
        self._system, self._grid, self._term, self._t = system, grid, term, t
        self._whole = Boxes.of_cells(grid, np.zeros((2, 1), int), max(grid._shape))
        varying = [each for each in graph.walk([term]) if "x" in each.ops and each.args]
        self._gaps = list(dict.fromkeys(gap for each in varying if (gap := _gap(each))))
        self._switches = [_switch(each) for each in varying if each.op in JUMPS]
        self._edges = [gap for each in varying if each.op in JUMPS and (gap := _gap(each))]
        self._peaks: dict[Node, float] = {}  # what shows each narrow peak, and the range of that
        self.peaked = np.empty(0, int)  # the cells near them
        for each in filter(self._may_peak, varying):
            self._note_peak(each)
        stepped = {X, Y}.isdisjoint(graph.walk([term], lambda each: each.op in JUMPS - {"mod"}))
        self.points = 4 if self._peaks else 1 if stepped else 3
        (span,) = self._widths([term], self._whole)[0]
        self.negligible = 1e-3 * _FAINT * span if self._peaks and np.isfinite(span) else 0.0

    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells that take their means, rising, and those means."""

        def is_cut(boxes: Boxes) -> np.ndarray:
            term, *switches = self._widths([self._term, *self._switches], boxes)
            return (term != 0) & np.any(np.greater(switches, 0), axis=0)

        cells = np.union1d(self.peaked, self._search(is_cut, self._term)) if self._switches else self.peaked
        values, seen = cell_means(self, self._grid, cells)
        kept = (seen | np.isin(cells, self.peaked)) & ~np.isnan(values)
        return cells[kept], values[kept]

    def touched(self) -> np.ndarray:
        """The cells near a peak, and those that an edge may cut or run beside."""
        margin = _NUDGE * np.array(self._grid._spacings)[:, None]

        def is_touched(boxes: Boxes) -> np.ndarray:
            wider = Boxes(boxes.low - margin, boxes.high + margin)
            term, *switches = self._widths([self._term, *self._switches], wider)
            return (term != 0) & np.any(np.greater(switches, 0), axis=0)

        found = self._search(is_touched, self._term) if self._switches else self.peaked
        return np.union1d(self.peaked, found)

    def normals(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The squares of the unit normal of the edge at each place, or else of its slope, or else zeros."""
        step = _NUDGE * min(self._grid._spacings)
        across, up = step * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]
        values = np.array(self._values([self._term, *self._edges], x + across, y + up))
        squares = (values[:, [1, 3]] - values[:, [2, 4]]) ** 2
        distances = np.nan_to_num(values[:, 0] ** 2 / squares.sum(axis=1), nan=np.inf)
        distances[0] = 1  # in steps, so the slope serves where no edge is that near
        nearest = squares[distances.argmin(axis=0), :, np.arange(len(x))].T
        return np.nan_to_num(nearest / nearest.sum(axis=0))

    def __call__(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        return self._values([self._term, *self._switches, *self._peaks], x, y)

    def pieces(self, segments: Segments) -> Segments:
        width = self._grid._spacings[segments.axis]
        # Inner operations come first, so each gap is smooth by the time that it is searched.
        for gap in self._gaps:
            if (X, Y)[segments.axis] in axes_of(gap):
                function = partial(self._value, gap)
                # Two edges that are close together lie on either side of a turning point.
                rise = partial(_rise, function, _NUDGE * width * np.eye(2)[segments.axis])
                for each in (rise, function):
                    segments = cut_until_smooth(segments, partial(_first_roots, each, width), _MOST_ROUNDS)
        for peak in self._peaks:
            segments = cut_until_smooth(segments, partial(self._halves, peak), _MOST_ROUNDS)
        return segments

    def judge(self, boxes: Boxes, spreads: np.ndarray, cut: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        widths = np.array(self._widths([*self._switches, *self._peaks], boxes.inside()))
        faint = np.r_[np.zeros(len(self._switches)), [_FAINT * span for span in self._peaks.values()]]
        return np.count_nonzero(spreads > 0, axis=0) > 0, (widths > 2 * spreads + faint[:, None]).any(axis=0)

    def _values(self, roots: Sequence[Node], x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        found = self._system.evaluate(roots, {X: x, Y: y, T: self._t})
        return [np.broadcast_to(each, np.broadcast(x, y).shape) for each in found]

    def _value(self, root: Node, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._values([root], x, y)[0]

    def _widths(self, roots: Sequence[Node], boxes: Boxes) -> list[np.ndarray]:
        ranges = {axis: (boxes.low[k], boxes.high[k]) for k, axis in enumerate((X, Y))}
        with np.errstate(invalid="ignore"):
            found = bounds.enclose(self._system, roots, ranges, self._t)
            return [np.broadcast_to(high - low, boxes.low[0].shape) for low, high in found]

    def _search(self, test: Callable[[Boxes], np.ndarray], root: Node) -> np.ndarray:
        """The cells that pass a test. A block that fails it is dropped whole."""
        (ny, nx), fan = self._grid._shape, np.indices((_FAN, _FAN)).reshape(2, -1, 1)
        largest = math.inf if bounds.is_sure(self._system, [root]) else _FAN

        def within(corners: np.ndarray, size: int) -> Iterator[np.ndarray]:
            corners = corners[:, (corners[0] < nx) & (corners[1] < ny)]
            if size <= largest:
                corners = corners[:, test(Boxes.of_cells(self._grid, corners, size).inside())]
            if size == 1:
                yield corners[1] * nx + corners[0]
                return
            for first in range(0, corners.shape[1], 4096):
                parts = corners[:, None, first : first + 4096] + size // _FAN * fan
                yield from within(parts.reshape(2, -1), size // _FAN)

        size = _FAN ** math.ceil(math.log(max(nx, ny) + 0.5, _FAN))
        return np.sort(np.concatenate([np.empty(0, int), *within(np.zeros((2, 1), int), size)]))

    def _may_peak(self, current: Node) -> bool:
        if current.op in PLAIN or not current.ops.isdisjoint(graph.COMPARISONS):
            return False
        if current.op in ("div", "pow") and "x" not in current.args[1].ops:
            return current.op == "pow" and self._system.evaluate(current.args[1:], {T: self._t})[0] < 0
        # Compiled code has no bounds, and is slow to call from Python.
        calls = [each for each in graph.walk([current]) if each.op == "call"]
        return all(isinstance(self._system.function(each), Table) and not is_index(each) for each in calls)

    def _note_peak(self, current: Node) -> None:
        if current.op in ("sin", "cos"):
            shown, span = current.args[0], _ALIASED / STEEP
        else:
            shown, span = current, float(self._widths([current], self._whole)[0][0])
        if not 0 < span < math.inf:  # a pole has no mean
            return

        if shown is current and _has_corner(current):
            ground = self._search(lambda boxes: self._widths([shown], boxes)[0] > TAIL * span, shown)
            if is_misweighed(partial(self._value, shown), self._grid, ground):
                self._peaks[shown] = span
                self.peaked = np.union1d(self.peaked, ground)

        def is_steep(boxes: Boxes) -> np.ndarray:
            return self._widths([shown], boxes)[0] > STEEP * span

        cells = self._search(is_steep, shown)
        boxes = Boxes.of_cells(self._grid, np.array(np.divmod(cells, self._grid._shape[1])[::-1]))
        # Bounds may be too wide, so samples must show the slope too.
        for _ in range(_MOST_ROUNDS):
            boxes = boxes.take(slice(None, None, boxes.low.shape[1] // _EXAMINED + 1)).quarters().inside()
            boxes = boxes.take(is_steep(boxes))
            if not boxes.low.size:
                return
            x, y = np.linspace(*boxes, 3, axis=1)
            samples = self._value(shown, x[None], y[:, None])
            if max(np.ptp(samples, axis=0).max(), np.ptp(samples, axis=1).max()) > STEEP * span:
                self._peaks[shown] = span
                self.peaked = np.union1d(self.peaked, around(self._grid, cells, SKIRT))
                return

    def _halves(self, peak: Node, segments: Segments) -> tuple[np.ndarray, np.ndarray]:
        """A segment is halved if it holds much of a peak, or if one half holds most of its change."""
        places = segments.along(np.array([0, 0.5, 1]))
        ends = [np.reshape(segments.points(places[:, each]), (2, -1)) for each in ([0, 0, 1], [2, 1, 2])]
        whole, *halves = self._widths([peak], Boxes(*ends))[0].reshape(-1, 3).T / self._peaks[peak]
        chosen = (whole > 0.3) | ((whole > _FAINT) & (np.maximum(*halves) > 0.8 * whole))
        # Bounds that stay too wide would double the segments for ever.
        chosen &= np.bincount(segments.line)[segments.line] <= 16
        return chosen, places[chosen, 1]


def _has_corner(expression: Node) -> bool:
    return any(
        each.op in ("abs", "min", "max", "sqrt", "asin", "acos", "call")
        or (each.op == "pow" and (each.args[1].op != "const" or each.args[1].value % 1))
        for each in graph.walk([expression])
        if "x" in each.ops
    )


def _gap(current: Node) -> Node | None:
    """What changes sign where this operation jumps or has a corner."""
    if current.op in ("floor", "mod"):
        return node("sin", math.pi * _switch(current).args[0])
    if current.op in JUMPS or current.op in ("min", "max"):
        return derive.minus(*current.args)
    return current.args[0] if current.op in ("abs", "atan2") else None


def _switch(jump: Node) -> Node:
    """What is constant between its edges."""
    return node("floor", jump.args[0] / jump.args[1]) if jump.op == "mod" else jump


def _rise(function: Function, step: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Positive where the function rises along `step` by more than its rounding."""
    after, before = (function(x + way * step[0], y + way * step[1]) for way in (1, -1))
    return after - before - 1e-12 * (abs(after) + abs(before))


def _first_roots(function: Function, width: float, segments: Segments) -> tuple[np.ndarray, np.ndarray]:
    """Which segments show a change of sign, and the first place where each does. `width` is a cell's."""
    # The ends are left out, since an earlier cut may lie a rounding error to either side of its root.
    margin = np.maximum(ON_FACE * width, 8 * np.spacing(abs(segments.end)))
    segments = segments._replace(start=segments.start + margin, end=segments.end - margin)
    places = segments.along(_SECTIONS)
    values = function(*segments.points(places))
    chosen = np.flatnonzero(np.diff(values > 0).any(axis=1) & (segments.end > segments.start))
    roots, alive = np.empty(len(chosen)), np.arange(len(chosen))
    segments, places, values = segments.take(chosen), places[chosen], values[chosen]
    while alive.size:
        rows, k = np.arange(alive.size), np.diff(values > 0).argmax(axis=1)
        low, high, before, after = places[rows, k], places[rows, k + 1], values[rows, k], values[rows, k + 1]
        roots[alive] = low + (high - low) * np.clip(np.nan_to_num(before / (before - after)), 0, 1)
        # The share of a section by which that secant may miss, since the function bends.
        misses = np.fmin(abs(np.diff(values, 2)).max(axis=1) / abs(after - before), 1)
        doubtful = misses * (high - low) > margin[chosen[alive]] / 4
        alive, places = alive[doubtful], np.linspace(low[doubtful], high[doubtful], len(_SECTIONS), axis=1)
        values = function(*segments.take(alive).points(places)) if alive.size else values
    return chosen, roots


def greatest_change(system: System, grid: Domain, roots: Sequence[Node], start: float, end: float) -> float:
    """How much a moving edge or narrow peak changes any cell between two times, over its greatest mean."""
    most = 0.0
    for each in graph.walk(roots):
        if "t" not in each.ops or each.op in PLAIN - JUMPS or not is_given(each) or len(axes_of(each)) < 2:
            continue
        before = Formula(system, grid, each, start)
        cells = before.touched()
        cells = cells[:: len(cells) // _FOLLOWED + 1]
        first, last = (cell_means(one, grid, cells)[0] for one in (before, Formula(system, grid, each, end)))
        if (height := abs(np.r_[first, last]).max(initial=0.0)) > 0:
            most = max(most, abs(last - first).max() / height)
    return most


def on_cells(system: System, grid: Domain, formula: Node) -> Callable[[float, np.ndarray], None]:
    """What fills an array [y, x] with a formula in x, y and t. It works a band of rows at a time."""
    terms = [each for each in graph.walk([formula], is_whole) if is_whole(each) and "x" in each.ops]
    banded = {term: _banded(system, grid, term) for term in terms}
    x, y = grid._coordinates.values()

    def fill(t: float, out: np.ndarray) -> None:
        parts = {term: at(t) for term, at in banded.items()}
        for band in masks.bands(grid._shape):
            known = {term: part(band) for term, part in parts.items()}
            out[band] = system.evaluate([formula], {X: x, Y: y[band], T: t} | known)[0]

    return fill


def is_whole(current: Node) -> bool:
    """Whether its mean cannot be had from the means of its operands."""
    if "x" not in current.ops or len(axes_of(current)) == 1:
        return True
    if current.op == "mul":
        return not axes_of(current.args[0]).isdisjoint(axes_of(current.args[1]))
    return "x" in current.args[1].ops if current.op == "div" else current.op not in ("add", "sub", "neg")


def _banded(system: System, grid: Domain, term: Node) -> Callable[[float], Callable[[slice], Any]]:
    """For each time, the term's values in any band of rows."""
    x, y = grid._coordinates.values()
    axis, *others = axes_of(term)
    if not others:
        line, along = on_its_line(grid, term)
        on_line = means.on_cells(system, line, along, line.x)

    def at(t: float) -> Callable[[slice], Any]:
        if not others:
            row = on_line(t)
            return lambda band: row if axis is X else row[band, None]
        cells, averages = Formula(system, grid, term, t).means()

        def values(band: slice) -> np.ndarray:
            (nodes,) = system.evaluate([term], {X: x, Y: y[band], T: t})
            first, last = np.searchsorted(cells, [band.start * x.size, band.stop * x.size])
            np.put(nodes, cells[first:last] - band.start * x.size, averages[first:last])
            return nodes

        return values

    fixed = cache(lambda: at(0.0))
    return at if "t" in term.ops else lambda _: fixed()
