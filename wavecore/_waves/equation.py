"""The wave equation on a grid, its far field and its Jacobian, all read from the graph.

It is c U' + f(U) = 0, or f(U)(z + c) - U = 0 if time goes by generations.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.response import Response
from wavecore._analysis.speed import reach
from wavecore._engine.renewal.panels import needs_panels
from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._graph.operators import KINDS, OPERATORS, BoundOperator, is_operator
from wavecore._graph.tangent import Terms
from wavecore._waves import departure, stencils
from wavecore._waves.banded import Band, check_size
from wavecore._waves.departure import Split
from wavecore._waves.discrete import crossings
from wavecore._waves.problem import Problem
from wavecore._waves.shot import Shot
from wavecore._waves.stencils import Stencil

_ALIKE = 1e-16  # of a field's range: values beyond a shot that differ less are one value
_SPARE_EXTENT = 1.25  # lets a shot grow a little, or its speed fall, before its delays need longer stencils
_BROAD = 3  # times the front's length and the invader's own kernels: so wide a band costs more than GMRES
_FFT_RANGE = 1e-6  # values within this ratio keep ten digits in an FFT, which is enough for a Newton step

# Rates of decay, in units of the front's own. A faster tail fades within a shot of ordinary length.
SLOW = 1 / 8
_TRIAL_RATES = np.geomspace(1e-9, SLOW, 120)
_SAME = 1e-8  # roots that are relatively this close are one multiple root


class Evaluation(NamedTuple):
    residual: np.ndarray
    values: Mapping[Node, Any]  # of every expression, ghost nodes included
    stencils: Mapping[Node, Stencil]
    inside: slice


class FarField(NamedTuple):
    """A departure from rest of `shapes @ (amplitudes * exp(-rates * z))`, beyond the end of a shot.

    Susceptibles that diffuse quickly are depleted thousands of the invader's decay lengths ahead, where its
    own tail has long underflowed. No shot is that long. But out there the equations are linear, so a shot can
    end early and go on as a sum of exponential modes.
    """

    rates: np.ndarray
    shapes: np.ndarray  # fields by modes
    amplitudes: np.ndarray  # modes by fields: the matrix that fits the modes to a departure at one place

    def carried(self, departure: np.ndarray, distances: np.ndarray, least_rate: float = 0.0) -> np.ndarray:
        """What a departure becomes at these distances ahead, with no mode slower than `least_rate`."""
        falls = np.exp(-np.outer(np.maximum(self.rates, least_rate), distances))
        return self.shapes * (self.amplitudes @ departure) @ falls


@lru_cache(maxsize=4)
def front_length(problem: Problem) -> float:
    """The model's length scale, or the invader's own if a partner that spreads much faster has set that."""
    scales = problem.scales
    own = 0.0 if problem.linear_decay else reach(scales.linear.response, 1 / scales.time)
    return own if 0 < own < SLOW * scales.length else scales.length


@lru_cache(maxsize=4)
def _at_rest(problem: Problem) -> Response:
    others = np.flatnonzero(~problem.invades).tolist()
    return Linearisation(problem.system, problem.system.uniform_rest).response.part(others, others)


@lru_cache(maxsize=8)
def far_field(problem: Problem, speed: float) -> FarField:
    """The slow modes, of the fields that do not invade, ahead of a wave at this speed."""
    units = problem.amplitude
    rates, shapes = [], []
    if not (problem.forced or problem.invades.all()):
        for rate, shape in _modes(problem, speed):
            rates.append(rate)
            shapes.append(np.zeros(len(units)))
            shapes[-1][~problem.invades] = shape
    columns = np.reshape(shapes, (len(rates), len(units))).T
    return FarField(np.array(rates), columns * units[:, None], np.linalg.pinv(columns) / units)


def has_slow_tails(problem: Problem, speed: float) -> bool:
    return len(far_field(problem, speed).rates) > 0


def _modes(problem: Problem, speed: float) -> list[tuple[float, np.ndarray]]:
    """Each real rate at which exp(-rate z) solves the linear wave equation, and its shape in amplitudes."""
    from scipy.optimize import brentq

    response, units = _at_rest(problem), problem.amplitude[~problem.invades]

    def matrix(rate: np.ndarray) -> np.ndarray:
        change = np.expm1(speed * rate) if problem.system.generations else speed * rate
        transport = np.multiply.outer(change, np.eye(len(units)))
        return (response.matrix(-problem.sign * rate, speed * rate) - transport) * units / units[:, None]

    def eigenvalues(rate: np.ndarray) -> np.ndarray:
        """Their real parts in order, or a large number where a kernel's mgf diverges."""
        entries = matrix(rate)
        finite = np.isfinite(entries).all(axis=(-2, -1))[..., None]
        values = np.linalg.eigvals(np.where(finite[..., None], entries, 0.0))
        return np.where(finite, np.sort(values.real), 1e6 / problem.scales.time)

    trials = _TRIAL_RATES / front_length(problem)
    table = eigenvalues(trials)
    roots = []
    for row, which in np.argwhere(table[:-1] * table[1:] < 0):
        root = brentq(
            lambda rate, k: eigenvalues(np.array(rate))[k], *trials[row : row + 2], (which,), 1e-300
        )
        # The sign also changes where an mgf ends, and where a complex pair crosses. Neither is a mode.
        if np.isfinite(entries := matrix(np.array(root))).all():
            nearest = np.abs(np.linalg.eigvals(entries)).min()
            roots += [root] if nearest < 1e-6 * np.abs(table[row : row + 2, which]).min() else []
    modes = []
    for index, root in enumerate(roots):
        repeats = sum(abs(each - root) < _SAME * root for each in roots[:index])
        modes.append((root, np.linalg.svd(matrix(np.array(root)))[2][-1 - repeats]))
    return modes


@lru_cache(maxsize=4)
def broad_kernels(problem: Problem) -> frozenset[BoundOperator]:
    """The convolutions that are far wider than the front, and have no part in the invader's tail."""
    invaders = {graph.field(name) for name in problem.invaders}
    widths, own = {}, [front_length(problem)]
    for node in filter(is_operator, graph.walk(problem.rates)):
        operator = problem.system.bind(node)
        if operator.jumps and not operator.lag:
            widths[operator] = operator.jumps._width()
            if invaders.intersection(graph.walk([node])):
                own.append(widths[operator])
    return frozenset(operator for operator, width in widths.items() if width > _BROAD * max(own))


class WaveEquation:
    """One discretisation. It is tuned to the shot it is built from, and serves any with that spacing.

    `decay` is the rate of the steepest tail that the kernels must carry.
    """

    def __init__(self, problem: Problem, shot: Shot, decay: float) -> None:
        self.problem, self.spacing, self.decay = problem, shot.spacing, decay
        self._rates, self._tangent = problem.on_cells(shot)
        self._system = crossings.with_correction(problem.system)
        self._nodes = graph.walk(self._rates)
        self._has_floor = bool(shot.floor)  # the far tail then needs no care
        tilt = 0.0 if self._has_floor else decay
        frame = stencils.Frame(shot.spacing, problem.sign, shot.speed, tilt, problem.linear_decay)
        self._operators = {node: problem.system.bind(node) for node in self._nodes if is_operator(node)}
        self._broad = broad_kernels(problem)
        self._has_long_delays = needs_panels(problem.system)
        self._frame = frame._replace(extent=0) if self._has_long_delays and not problem.forced else frame
        self._rules: dict[BoundOperator, stencils.AtSpeed] = {}
        self._cover(shot)
        self._damping = np.zeros(len(problem.fields))
        if not problem.system.generations:
            self._damping = self._flow(shot)

    def _cover(self, shot: Shot) -> None:
        """Makes the stencils, unless those that were made reach far enough for this shot."""
        varying = abs(shot.beyond - shot.beyond[:, -1:]) > _ALIKE * shot.ranges()[:, None]
        needed = (
            math.inf
            if shot.has_far_field
            else shot.count + np.flatnonzero(varying.any(axis=0)).max(initial=0)
        )
        if self._rules and needed <= self._frame.extent:
            return
        frame = self._frame = self._frame._replace(extent=max(self._frame.extent, _SPARE_EXTENT * needed))
        # What a broad kernel spreads has no tail as steep as the invader's.
        self._rules = {
            each: stencils.RULES[each.kind](each, frame._replace(decay=0.0) if each in self._broad else frame)
            for each in set(self._operators.values())
        }

    def is_banded(self, shot: Shot) -> bool:
        """Whether `jacobian` is the whole derivative. If not, it only preconditions `derivative`."""
        return not (self._broad or shot.has_far_field)

    def bandwidth(self, shot: Shot) -> int:
        """The cells that a row of `jacobian` spans."""
        operators = self._stencils(shot.speed)
        return sum(self._reach({node: self._in_band(node, each) for node, each in operators.items()}))

    def _far_field(self, shot: Shot, departure: np.ndarray, cells: int) -> np.ndarray:
        """The slow tails on the nodes beyond the end, given the departure from rest at the last node."""
        distances = shot.spacing * np.arange(1, cells + 1)
        return far_field(self.problem, shot.speed).carried(departure, distances, shot.least_rate)

    def _flow(self, shot: Shot) -> np.ndarray:
        """How fast each field flows through the frame, which sets how much its sawtooth is damped."""
        problem, flows = self.problem, []
        evaluation = self.evaluate(shot)
        slopes, partials = self._slopes(evaluation), self._tangent.partials
        for rate, field in zip(self._rates, problem.fields, strict=True):
            flow, biased = np.full(shot.count, shot.speed * (field.value not in problem.system.renewals)), 0.0
            for leaf, outer in partials[rate].items():
                if is_operator(leaf) and OPERATORS[leaf.op].order == 1 and field in partials[leaf.args[0]]:
                    drift = (
                        problem.sign
                        * (slopes[outer] * slopes[partials[leaf.args[0]][field]])[evaluation.inside]
                    )
                    leans = leaf.op in stencils.LEANING
                    flow, biased = (flow, biased + np.abs(drift)) if leans else (flow + drift, biased)
            flows.append(1.25 * (np.abs(flow) + biased).max())
        return np.array(flows)

    def _transport(self, field: int, speed: float) -> Stencil:
        speed *= self.problem.fields[field].value not in self.problem.system.renewals
        if self._system.generations:
            return Stencil(0, np.zeros(1))
        weights = speed * stencils.SLOPE.weights + self._damping[field] * stencils.DAMPING.weights
        return Stencil(stencils.SLOPE.first, weights / self.spacing)

    def _stencils(self, speed: float) -> dict[Node, Stencil]:
        weights = {operator: rule(speed) for operator, rule in self._rules.items()}
        return {node: weights[operator] for node, operator in self._operators.items()}

    def _reach(self, operators: Mapping[Node, Stencil]) -> tuple[int, int]:
        def rule(node: Node, args: list[tuple[int, int]]) -> tuple[int, int]:
            before, after = (max((arg[side] for arg in args), default=0) for side in (0, 1))
            if node in operators:
                return before + max(-operators[node].first, 0), after + max(operators[node].last, 0)
            more = crossings.REACH * (node.value == crossings.CORRECTION)
            return before + more, after + more

        before, after = np.max([(4, 4), *graph.fold(self._rates, rule)], axis=0)
        return int(before), int(after)

    def reach(self, speed: float) -> tuple[int, int]:
        """How many cells behind and ahead of a node its equation reads."""
        return self._reach(self._stencils(speed))

    def evaluate(self, shot: Shot) -> Evaluation:
        problem, system = self.problem, self._system
        if self._has_long_delays:
            self._cover(shot)
        operators = self._stencils(shot.speed)
        before, after = self._reach(operators)
        stored = shot.padded(before, after)
        count, inside = stored.shape[1], slice(before, before + shot.count)
        known = {graph.param(name): departure.fixed(number) for name, number in system.params.items()}
        known |= {graph.T: departure.fixed(0.0)}
        z = (np.arange(count) - before - shot.origin) * shot.spacing
        known[graph.X] = departure.fixed(problem.centre + problem.sign * z)
        if shot.has_far_field:
            stored[:, inside.stop :] += self._far_field(shot, shot.values[:, -1] - problem.stored_rest, after)
        if problem.inflow:
            vector, decay = problem.inflow
            given = slice(inside.stop + shot.beyond.shape[1] - 1, None)
            stored[:, given] += np.outer(vector, np.exp(-decay * z[given]))
        for field, row, rest, invades in zip(
            problem.fields, stored, problem.rest, problem.invades, strict=True
        ):
            known[field] = Split(rest, row, rest + row) if invades else Split(rest, row - rest, row)
        residual = np.empty_like(shot.values)
        with np.errstate(all="ignore"):
            for node in self._nodes:
                args = [known[arg] for arg in node.args]
                if node in operators:
                    known[node] = departure.linear(
                        operators[node], OPERATORS[node.op].keeps_constants, args[0], count
                    )
                elif node.op == "const":
                    known[node] = departure.fixed(node.value)
                elif args:
                    function = system.functions[node.value] if node.op == "call" else graph.POINTWISE[node.op]
                    if "x" not in node.ops or "field" in node.ops or node.ops & KINDS:
                        known[node] = departure.pointwise(node.op, function, args)
                    else:  # the habitat has no departure from rest
                        known[node] = departure.fixed(function(*(arg.value for arg in args)))
            for index, (rate, field) in enumerate(zip(self._rates, problem.fields, strict=True)):
                carried = departure.linear(self._transport(index, shot.speed), False, known[field], count)
                source = known[rate].value if problem.forced else known[rate].departure
                residual[index] = (carried.value + source)[inside]
        return Evaluation(residual, {node: split.value for node, split in known.items()}, operators, inside)

    def _slopes(self, evaluation: Evaluation) -> dict[Node, np.ndarray]:
        """The value of each partial derivative in the tangent, or 0 where it is not finite."""
        slopes, count = self._tangent.slopes, len(evaluation.values[graph.X])
        numbers = self._system.evaluate(slopes, evaluation.values)
        finite = (np.broadcast_to(np.where(np.isfinite(each), each, 0.0), count) for each in numbers)
        return dict(zip(slopes, finite, strict=True))

    def terms(self, shot: Shot, evaluation: Evaluation) -> np.ndarray:
        """The size of each equation's terms: its field's range, times the fastest rate that acts on it."""
        slopes, problem = self._slopes(evaluation), self.problem
        sizes = np.abs(np.diff(shot.values)).max(axis=1) / shot.spacing * max(abs(shot.speed), problem.pace)
        for index, rate in enumerate(self._rates):
            for leaf, partial in self._tangent.partials[rate].items():
                slope = slopes[partial]
                value = np.broadcast_to(evaluation.values[leaf], slope.shape)[evaluation.inside]
                sizes[index] = max(
                    sizes[index], np.median(np.abs(slope[evaluation.inside])) * np.ptp(value[16:-16])
                )
        # A field that hardly varies has only rounding in its terms, so give it a floor.
        return sizes + 1e-5 * np.abs(shot.values).max(axis=1) / problem.scales.time + 1e-300

    def jacobian(self, shot: Shot, evaluation: Evaluation) -> dict[tuple[int, int], Band]:
        """By (equation, field). Kernels lose their smallest weights, which barely slows Newton's method."""
        tangent, slopes = self._tangent, self._slopes(evaluation)
        count = len(evaluation.values[graph.X])
        # An operator inside another is needed on the ghost nodes too.
        nested = {leaf for node in tangent.operators for leaf in tangent.partials[node.args[0]]}

        def by_field(terms: Terms[dict[int, Band]], rows: slice) -> dict[int, list[Band]]:
            parts: dict[int, list[Band]] = {}
            for slope, bands in terms:
                for j, (first, entries) in bands.items():
                    entries = entries[rows] if len(entries) == count else entries
                    parts.setdefault(j, []).append(Band(first, slopes[slope][rows, None] * entries))
            return parts

        def operate(node: Node, terms: Terms[dict[int, Band]]) -> dict[int, Band]:
            stencil = self._in_band(node, evaluation.stencils[node])
            rows = slice(0, count) if node in nested else evaluation.inside
            return {
                j: _apply(stencil, _add(parts), rows) for j, parts in by_field(terms, slice(None)).items()
            }

        seeds = {field: {j: Band(0, np.ones((count, 1)))} for j, field in enumerate(self.problem.fields)}
        blocks: dict[tuple[int, int], Band] = {}
        for i, change in enumerate(tangent.propagate(seeds, operate)):
            terms, transport = by_field(change, evaluation.inside), self._transport(i, shot.speed)
            terms.setdefault(i, []).append(
                Band(
                    transport.first, np.broadcast_to(transport.weights, (shot.count, len(transport.weights)))
                )
            )
            blocks |= {(i, j): _add(parts) for j, parts in terms.items()}
        return blocks

    def derivative(
        self,
        shot: Shot,
        evaluation: Evaluation,
        read: Callable[[Node, np.ndarray], np.ndarray] = lambda _, change: change,
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The whole change of the residual, as a function of a small change of the values.

        `read` gives what an operator sees of its operand's change, if that is not the same at all times.
        """
        problem, slopes, inside = self.problem, self._slopes(evaluation), evaluation.inside
        count = len(evaluation.values[graph.X])
        transports = [self._transport(index, shot.speed) for index in range(len(problem.fields))]

        def total(terms: Terms[np.ndarray]) -> np.ndarray:
            return sum((slopes[slope] * change for slope, change in terms), np.zeros(count))

        def filter_of(node: Node) -> Callable[[np.ndarray], np.ndarray]:
            stencil, operand = evaluation.stencils[node], np.abs(evaluation.values[node.args[0]])
            level = self._operators[node] in self._broad and operand.min() > _FFT_RANGE * operand.max()
            return stencil.by_fft(count) if level else stencil

        filters = {node: filter_of(node) for node in self._tangent.operators}

        def apply(change: np.ndarray) -> np.ndarray:
            rows = np.zeros((len(change), count))
            rows[:, : inside.start], rows[:, inside] = change[:, :1], change
            if shot.has_far_field:
                rows[:, inside.stop :] = self._far_field(shot, change[:, -1], count - inside.stop)
            seeds = dict(zip(problem.fields, rows, strict=True))
            rates = self._tangent.propagate(
                seeds, lambda node, terms: filters[node](read(node, total(terms)))
            )
            parts = zip(rates, transports, rows, strict=True)
            return np.array([(total(terms) + transport(row))[inside] for terms, transport, row in parts])

        return apply

    def _in_band(self, node: Node, stencil: Stencil) -> Stencil:
        if self._operators[node] in self._broad:
            return Stencil(0, np.zeros(1))
        if not (node.value or self._operators[node].jumps):
            return stencil
        # Slow growth is a small difference between what arrives and what leaves, so it needs more digits.
        tilt = min(self.decay, self.problem.linear_decay or math.inf) * self.spacing
        care = min(1.0, tilt * len(stencil.weights) / 20) ** 2
        # A long delay's tail lets the front act on its wake, but not back, so Newton can do without it.
        bulk = (0.0, (1e-2 if self._has_long_delays and self._operators[node].lag else 1e-4) * care)
        return stencil.trimmed(bulk) if self._has_floor else stencil.trimmed((tilt, 1e-6 * care), bulk)


def _add(bands: list[Band]) -> Band:
    """The sum, widened to hold the diagonal."""
    first, last = min(0, *(band.first for band in bands)), max(0, *(band.last for band in bands))
    if len(bands) == 1 and (first, last) == (bands[0].first, bands[0].last):
        return bands[0]
    total = np.zeros((len(bands[0].entries), last - first + 1))
    for band in bands:
        total[:, band.first - first : band.last - first + 1] += band.entries
    return Band(first, total)


def _apply(stencil: Stencil, band: Band, wanted: slice) -> Band:
    count, width, taps = wanted.stop - wanted.start, band.entries.shape[1], len(stencil.weights)
    before, after = max(-stencil.first, 0), max(stencil.last, 0)
    start = before + stencil.first + wanted.start
    rows = np.pad(band.entries, ((before, after), (0, 0)))[start : start + count + taps - 1]
    check_size(count * (width + taps))
    out = np.zeros((count, width + taps - 1))
    if width <= taps:
        for k in range(width):
            out[:, k : k + taps] += sliding_window_view(rows[:, k], taps) * stencil.weights
    else:
        for k, weight in enumerate(stencil.weights):
            out[:, k : k + width] += weight * rows[k : k + count]
    return Band(band.first + stencil.first, out)
