"""Cuts a history into panels, on each of which one polynomial follows it. Jumps fall between panels."""

import heapq
import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from wavecore._engine.past import SampledPast, checked_value, has_density, thinned, varies
from wavecore._errors import warn
from wavecore._graph.graph import Node
from wavecore._model.renewal.fields import typical
from wavecore._model.system import System
from wavecore._plan.equations import Equations
from wavecore._space.numpy_eval import Evaluator, Past, look_back

# A prime count of even probes, so that a periodic history is not mistaken for a constant one. More crowd
# towards t = 0, from a hundredth of the shortest delay on.
_EVEN_PROBES, _PROBES_PER_DECADE, _NEAREST_PROBE = 331, 60, 0.01
_INSIDE = 1e-13  # of the time: a panel's end is read so far inside it, to be on its side of a jump
_KEPT_BY_A_JUMP = 0.75  # the share of a difference that survives halving. A smooth one keeps a half
_MOST_PANELS = 600
_FINEST = 1e-10  # the tolerance for a fixed step, whose own length then limits the panels
_NARROWEST = 1e-6  # of the shortest delay
_DOUBTFUL = 1e-3
_OPENS, _JUMPS = 1, 2  # as the stepper's `lay_out_history` takes them


class Panels:
    """`rows` gives the history at a time, and `weight` how much an error matters at each age."""

    def __init__(
        self,
        rows: Callable[[float], Sequence[np.ndarray]],
        span: float,
        scale: float,
        points: int,
        weight: Callable[[float], float] = lambda _: 1.0,
        is_costly: bool = False,
    ) -> None:
        self._span, self._scale, self._points, self._weight = span, scale, points, weight
        self._sample = cache(lambda t: np.array([thinned(row) for row in rows(t)]))
        nearest = _NEAREST_PROBE * min(scale, span)
        crowded = np.geomspace(nearest, span, round(_PROBES_PER_DECADE * math.log10(span / nearest)))
        self._probes = -np.union1d(np.linspace(0, span, _EVEN_PROBES + 1), crowded)[
            -2 : 0 : -7 if is_costly else -1
        ]
        times = [*self._probes.tolist(), *self.inside(-span, 0.0)]
        self._units = (
            np.max([abs(self._sample(t)).max(axis=1, keepdims=True) for t in times], axis=0) + 1e-300
        )
        self.jumps: set[float] = set()

    def inside(self, start: float, end: float) -> list[float]:
        """Evenly spaced times at which to read a panel."""
        inset = min(_INSIDE * max(-start, self._scale), (end - start) / 4 / self._points)
        return [start + inset, *np.linspace(start, end, self._points)[1:-1].tolist(), end - inset]

    def edges(self, tolerance: float, narrowest: float) -> list[float]:
        edges, waiting = [-self._span, 0.0], [self._judged(-self._span, 0.0)]
        while waiting and -waiting[0][0] > tolerance and len(edges) < _MOST_PANELS:
            _, start, end, times = heapq.heappop(waiting)
            if (cut := self._jump(times)) is not None:
                self.jumps.add(cut)
            elif end - start > narrowest:
                cut = (start + end) / 2
            else:
                continue
            edges.append(cut)
            for part in (start, cut), (cut, end):
                heapq.heappush(waiting, self._judged(*part))
        if waiting and -waiting[0][0] > max(tolerance, _DOUBTFUL):
            warn("The history changes too fast in time to be sampled well. Give a smoother one.")
        return sorted(edges)

    def _judged(self, start: float, end: float) -> tuple[float, float, float, list[float]]:
        """Minus a panel's weighted error, its ends, and the times at which it was read."""
        nodes = np.array(self.inside(start, end))
        probes = self._probes[(self._probes > nodes[0]) & (self._probes < nodes[-1])]
        tests = np.r_[probes, (nodes[1:] + nodes[:-1]) / 2]
        at_nodes, at_tests = (
            np.polynomial.legendre.legvander(2 * (each - start) / (end - start) - 1, len(nodes) - 1)
            for each in (nodes, tests)
        )
        known, found = (np.array([self._sample(t) for t in each.tolist()]) for each in (nodes, tests))
        misses = np.tensordot(at_tests @ np.linalg.inv(at_nodes), known, 1) - found
        return (
            -float(abs(misses / self._units).max()) * self._weight(-end),
            start,
            end,
            sorted([*nodes, *tests]),
        )

    def _jump(self, times: list[float]) -> float | None:
        """The time of a jump, if the largest change between these times is one."""

        def change(interval: tuple[float, float]) -> float:
            return float(abs((self._sample(interval[1]) - self._sample(interval[0])) / self._units).max())

        low, high = max(pairwise(times), key=change)
        while high - low > _INSIDE / 8 * max(-low, self._scale):
            middle = (low + high) / 2
            half = max((low, middle), (middle, high), key=change)
            if not change(half) > _KEPT_BY_A_JUMP * change((low, high)):
                return None
            low, high = half
        return float(high)


def needs_panels(system: System) -> bool:
    return bool(system.renewals) or any(getattr(each.wait, "_is_long", False) for each in system.operators)


def _shortest(system: System) -> float:
    return min(typical(each.wait) for each in system.operators if each.lag)


def breaks(system: System, past: Past, dt: float | None, rtol: float) -> Sequence[float]:
    """The times at which a quadrature of the history must be cut."""
    if not (callable(past) and needs_panels(system) and (span := look_back(system, system.rates))):
        return ()
    waits = [each.wait for each in system.operators if each.lag]
    rules = [(np.array([wait]), np.ones(1)) if isinstance(wait, float) else wait._rule() for wait in waits]

    def weight(age: float) -> float:
        # Delays may be nested, but then one of them covers its share of the age.
        return max(masses[len(waits) * nodes >= age].sum() for nodes, masses in rules)

    scale = _shortest(system)
    panels = Panels(lambda t: list(past(t)), span, scale, 8, weight)
    return panels.edges(_FINEST if dt else rtol / 4, _NARROWEST * scale)


def sample_in_panels(
    equations: Equations, evaluate: Evaluator, past: Past, order: int, dt: float | None, rtol: float
) -> SampledPast:
    """`sample_past`, with a piece of the history for each panel."""
    stores, value = equations.stores, checked_value(evaluate, past)
    changing = [source for source, span in stores.items() if span and varies(source, past)]
    if not changing:
        return SampledPast(np.zeros(1), [1] * len(stores), list(stores), value)
    lags = [each.value for each in equations.lookups if each.args[0] in changing]
    span, scale = max(stores[source] for source in changing), _shortest(evaluate.system)
    panels = Panels(
        lambda t: [value(source, t) for source in changing],
        span,
        scale,
        order + 1,
        lambda age: max(lag.mass_beyond(age) for lag in lags),
        any(map(has_density, changing)),
    )
    edges = panels.edges(_FINEST, order * dt) if dt else panels.edges(rtol / 4, _NARROWEST * scale)
    pieces = list(pairwise(edges))
    times = np.concatenate([np.linspace(*piece, order + 1) for piece in pieces])
    opens = np.zeros(len(times))
    opens[:: order + 1] = [_JUMPS if start in panels.jumps else _OPENS for start, _ in pieces]

    def count(source: Node) -> int:
        return (order + 1) * sum(end > -stores[source] for _, end in pieces) if source in changing else 1

    read_at = np.concatenate([panels.inside(*piece) for piece in pieces])
    return SampledPast(times, list(map(count, stores)), list(stores), value, opens, read_at)
