"""What the coefficients in x, y and t look like: their periods, their motion and their typical values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavecore._analysis.lattice import site_step
from wavecore._analysis.limits import settled, varies
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node, T, X, Y
from wavecore._graph.tables import is_index
from wavecore._model.system import System

CLEARLY_MORE = (
    1.001  # a factor on a growth rate or on R0 that is neither rounding nor a far limit's remainder
)
_DISTANCES = 2.0 ** np.arange(-40, 60, 0.125)  # from each landmark, to find a feature in any units
_ON_A_MAP = 500  # probes along each axis of the plane, whose every pair is tried
_ENDED = 800  # exp of minus this is 0
_MOST_PHASES = 4  # between interventions, since each costs an analysis
_MOST_STEPS = 32  # of a table, that count as landmarks
_BETWEEN = 16  # places to try between the extremes, where several coefficients may combine best


def coefficients(roots: Sequence[Node]) -> list[Node]:
    """The largest parts that hold x or t, but no field and no operator."""

    def plain(current: Node) -> bool:
        return "field" not in current.ops and not current.ops & operators.KINDS

    return [current for current in graph.walk(roots, plain) if plain(current) and varies([current])]


def _affine_functions(system: System) -> Iterator[tuple[Node, float, float, float]]:
    """Each function in the coefficients whose argument is a + b x + c t, with that a, b and c.

    In the plane, this is along the line y = 0.
    """
    points = {X: np.array([0.0, 1.0, 0.0, 2.0]), Y: 0.0, T: np.array([0.0, 0.0, 1.0, 3.0])}
    for current in graph.walk(coefficients(system.rates)):
        if not current.args or not varies([current]) or current.op in ("add", "sub", "neg", "mul", "div"):
            continue
        inner = current.args[0]
        if current.op in graph.COMPARISONS or current.op in ("min", "max"):
            inner = inner - current.args[1]
        slopes = [derive.derivative([inner], variable)[0] for variable in (X, T)]
        jumps = any(part.op in ("mod", "floor") and varies([part]) for part in graph.walk([inner]))
        if not varies(slopes) and not jumps:
            a, b, c = (float(np.ravel(value)[0]) for value in system.evaluate([inner, *slopes], points))
            yield current, a, b, c


def periods(system: System) -> tuple[list[float], list[float]]:
    """The periods of the coefficients: those in x (patches), and those in t or of events (seasons)."""
    found: tuple[list[float], list[float]] = (
        [],
        [each.times.every for each in system.events if each.times.every],
    )
    for current, _, *slopes in _affine_functions(system):
        if current.op in ("floor", *graph.WAVES) or (current.op == "mod" and not varies(current.args[1:])):
            turn = {"floor": 1.0, "sin": 2 * np.pi, "cos": 2 * np.pi, "tan": np.pi}.get(current.op)
            turn = turn or float(system.evaluate(current.args[1:])[0])
            for known, slope in zip(found, slopes, strict=True):
                if slope:
                    known.append(abs(turn / slope))
    return found


def _transitions(system: System) -> Iterator[tuple[float, float, float]]:
    """Each non-periodic change in a coefficient, as (a, b, c): it happens where a + b x + c t = 0."""
    for current, a, b, c in _affine_functions(system):
        if current.op not in ("mod", "floor", *graph.WAVES):
            table: Any = system.functions.get(current.value)
            levels = table.x[[0, -1]] if hasattr(table, "_pieces") else [0.0]
            if is_index(current):  # its first and last points are no steps
                levels = np.r_[table.x[1 : -2 : len(table.x) // _MOST_STEPS + 1], table.x[-2]]
            yield from ((a - float(level), b, c) for level in levels)


def landmarks(system: System) -> list[tuple[float, float]]:
    """Where the habitat changes: each place at t = 0, and its velocity."""
    return [(-a / b + 0.0, -c / b) for a, b, c in _transitions(system) if b]


def last_intervention(system: System) -> float:
    """The time of the last change that is made everywhere at once; 0 if there is none."""
    return max((-a / c for a, b, c in _transitions(system) if c and not b), default=0.0)


def phases(system: System) -> Iterator[System]:
    """The system, and then the same with its clock set to each later stretch between its interventions.

    The last is long after them all, when even a smooth one has ended, unless a coefficient grows for ever.
    """
    yield system
    changes = [(-a / c, abs(c)) for a, b, c in _transitions(system) if c and not b]
    if changes:
        times = np.unique([0.0, *(max(time, 0.0) for time, _ in changes)])
        late = max(2 * max(time, 0.0) + _ENDED / pace for time, pace in changes)
        middles = (times[1:] + times[:-1])[1:_MOST_PHASES] / 2
        spans: dict[Node, Any] = {X: 0.0, Y: 0.0, T: late * np.geomspace([1, 4], [2, 8], 997)}
        sizes = (
            abs(each + 0 * spans[T]).max(axis=0)
            for each in system.evaluate(coefficients(system.rates), spans)
        )
        settles = all(later / 1.1 <= sooner < np.inf for sooner, later in sizes)
        for time in [*middles.tolist(), *times[1:][-1:].tolist(), *[late] * settles]:
            later = T + (np.ceil(time) if system.generations else time)
            yield replace(system, rates=tuple(graph.substitute(system.rates, {T: later})))


def localities(system: System, ends: bool = True) -> Iterator[tuple[str, System]]:
    """Uniform systems with the coefficients of the places that differ most, and words for each place.

    Without `ends`, places that are like the far left or the far right are left out.
    """
    roots = [*system.rates, *system.new_infections.values()]
    if not (varying := coefficients(roots)):
        return
    time = 1.37 * last_intervention(system) or 1.37  # after any switch, and not at a zero of a season
    time = 2 * np.ceil(time / 2) + 1 if system.generations else time
    x, y, t = np.hstack([np.broadcast_arrays(*_places(system, each), each) for each in (0.0, time)])
    samples = np.array(
        [np.broadcast_to(each, x.shape) for each in system.evaluate(varying, {X: x, Y: y, T: t})]
    )
    usable = np.isfinite(samples).all(axis=0)
    if not usable.any():
        return
    x, y, t, samples = x[usable], y[usable], t[usable], samples[:, usable]
    chosen = [*samples.argmax(axis=1), *samples.argmin(axis=1)]
    if len(varying) > 1:  # spread evenly over the coefficients' change, not over distance
        changes = abs(np.diff(samples)) / (np.ptp(samples, axis=1, keepdims=True) + 1e-300)
        path = np.cumsum(changes.sum(axis=0))
        chosen += list(np.searchsorted(path, np.linspace(0, path[-1], 2 * _BETWEEN)))
    for values, k in {tuple(samples[:, k]): k for k in reversed(chosen)}.items():
        if not ends and values in (tuple(samples[:, 0]), tuple(samples[:, -1])):
            continue
        frozen = graph.substitute(roots, dict(zip(varying, map(graph.const, values), strict=True)))
        count = len(system.rates)
        infections = dict(zip(system.new_infections, frozen[count:], strict=True))
        words = (
            f"at x = {x[k]:.4g}"
            + f", y = {y[k]:.4g}" * graph.holds_y(varying)
            + (f" and t = {t[k]:.4g}" if t[k] else "")
        )
        yield words, replace(system, rates=tuple(frozen[:count]), new_infections=infections)


def _transposed(system: System) -> System:
    """The system with x and y exchanged in its coefficients."""
    return replace(system, rates=tuple(graph.substitute(system.rates, {X: Y, Y: X})))


def _places(system: System, time: float) -> tuple[np.ndarray, np.ndarray | float]:
    """The x and y of places that sample every feature of the habitat at this time."""
    if not graph.holds_y([*system.rates, *system.new_infections.values()]):
        x, step = _probes(system, time), site_step(system)
        return np.unique(np.rint(x / step)) * step if step else x, 0.0
    x, y = np.meshgrid(*(_few_probes(each, time) for each in (system, _transposed(system))), indexing="ij")
    return x.ravel(), y.ravel()


def _few_probes(system: System, time: float) -> np.ndarray:
    probes = _probes(system, time)
    marks = [place + velocity * time for place, velocity in landmarks(system)]
    return np.union1d(probes[np.linspace(0, len(probes) - 1, _ON_A_MAP).astype(int)], marks[:_ON_A_MAP])


def _probes(system: System, time: float) -> np.ndarray:
    """Rising places that sample every feature of the habitat at this time."""
    marks = np.unique([0.0, *(place + velocity * time for place, velocity in landmarks(system))])
    around = marks[:, None] + np.concatenate([-_DISTANCES, [0.0], _DISTANCES])
    return np.union1d(
        around, np.linspace(marks[0], marks[-1], 4096)
    )  # a table has landmarks only at its ends


def stand_ins(system: System, direction: str) -> Iterator[System]:
    """Systems with constant coefficients that approximate this one, the most relevant first.

    The first has the mean coefficients far ahead. Then come their extremes there, and the same far behind and
    at places between the landmarks.
    """
    yield from _samples(system, settled(system, system.rates, direction))
    places = sorted(place for place, _ in landmarks(system))
    if places:
        opposite = "left" if direction == "right" else "right"
        yield from _samples(system, settled(system, system.rates, opposite))
        for place in map(graph.const, np.unique(np.linspace(places[0], places[-1], 9))):
            yield from _samples(system, graph.substitute(system.rates, {X: place, T: graph.ZERO}))


def _samples(system: System, rates: Sequence[Node]) -> Iterator[System]:
    """The system with these rates, and the coefficients fixed at their means, then at each one's extremes."""
    ahead = replace(system, rates=tuple(rates), new_infections={})
    varying = coefficients(rates)
    if not varying:
        yield ahead
        return
    spans = [4 * max(known, default=0.0) for known in periods(ahead)]
    steps = np.arange(997)
    points = {X: spans[0] * (steps + 0.5) / 997, T: spans[1] * ((steps * 0.6180339887 + 0.1) % 1)}
    if system.generations:  # a coefficient such as mod(t, 2) == 0 means nothing between them
        points[T] = np.floor(points[T]) if spans[1] else steps % 2.0
    if step := site_step(system):  # nor does mod(x, 2) == 0 between a lattice's sites
        points[X] = step * np.floor(points[X] / step)
    if graph.holds_y(varying):
        across = _transposed(ahead)
        span, probes = 4 * max(periods(across)[0], default=0.0), _probes(across, 0.0)
        shares = (steps * 0.7548776662 + 0.3) % 1  # unrelated to those of x and of t
        points[Y] = span * shares if span else probes[(shares * len(probes)).astype(int)]
    samples = np.array([np.broadcast_to(value, 997) for value in system.evaluate(varying, points)])
    extremes = dict.fromkeys([*samples.argmax(axis=1), *samples.argmin(axis=1)])
    for values in (samples.mean(axis=1), *(samples[:, k] for k in extremes)):
        changes = dict(zip(varying, map(graph.const, np.nan_to_num(values)), strict=True))
        yield replace(ahead, rates=tuple(graph.substitute(rates, changes)))
