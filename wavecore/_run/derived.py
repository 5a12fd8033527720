"""Names from `define`, evaluated on a run's frames."""

from functools import lru_cache

import numpy as np

from wavecore._analysis.projection import without_walls
from wavecore._errors import warn
from wavecore._graph import graph, operators
from wavecore._model import integrals
from wavecore._model.system import System
from wavecore._run import starts
from wavecore._space import transport
from wavecore._space.numpy_eval import Evaluator, look_back, tail_tilt
from wavecore._space.plane.discrete import discretiser
from wavecore._store.record import Prehistory, Record
from wavecore.kernels._base import TimeKernel

_PREHISTORY_BYTES = 2**26
_TOLERATED = 1e-3
_SAME = 1e-8  # of a field's peak: a replay that ends this near the next frame has lost only rounding


def prehistory(system: System, initial: np.ndarray, history: starts.History) -> Prehistory:
    """Samples of the history, which itself may be code and so cannot be stored."""
    reach = look_back(system, list(system.defined.values()))
    if not reach:
        return Prehistory(np.empty(0), np.empty((0, *initial.shape)))
    if not callable(history):
        return Prehistory(np.zeros(1), np.array([initial if history is None else history]))
    times = np.linspace(-reach, 0, np.clip(_PREHISTORY_BYTES // initial.nbytes, 5, 129))
    times = np.unique(times.round()) if system.generations else times
    delays = [each for each in graph.walk(system.defined.values()) if each.op in operators.DELAYS]
    waits = [system.bind(each).wait for each in delays]
    if long := [wait for wait in waits if isinstance(wait, TimeKernel) and wait._is_long]:
        # Even samples over a long tail would miss the recent past, which has most of the weight.
        scale = min(wait._typical() for wait in long)
        times = -scale * np.expm1(np.linspace(np.log1p(reach / scale), 0, len(times))) + 0.0
    states = np.empty((len(times), *initial.shape))
    for k, t in enumerate(times.tolist()):
        states[k] = history(t)
    return Prehistory(times, states)


def _system_of(record: Record) -> System:
    system = record.setup.model._system
    return system if record.setup.settings["follow"] is None else without_walls(system)


def _tilt(record: Record, name: str) -> float:
    """That of the run, so that a definition cuts a kernel's tail no sooner than the equations do."""
    system = _system_of(record)
    return tail_tilt(system, record.setup.grid) if system.defined[name].ops & operators.KINDS else 0.0


def at_rest(record: Record, name: str, k: int) -> np.ndarray:
    """What the name would be in frame k, had there been no outbreak."""
    system, grid = _system_of(record), record.setup.grid
    t, offset = record.timeline.t[k], record.timeline.offset[k]
    rest = starts.rest_on(system, grid, t, offset)
    evaluator = Evaluator(system, grid, lambda _: rest, offset=offset, tilt=_tilt(record, name))
    return evaluator.undiscretised(system.defined[name], rest, t)


def evaluate(record: Record, name: str, k: int) -> np.ndarray:
    system, grid = _system_of(record), record.setup.grid
    t, offset = record.timeline.t[k], record.timeline.offset[k]
    if offset:
        integrals.refuse_window([system.defined[name]])
    past = _Past(record, offset)
    values = Evaluator(system, grid, past, offset=offset, tilt=_tilt(record, name)).undiscretised(
        system.defined[name], record.state(k), t
    )
    if past.doubtful:
        warn(
            f"{name} looks back in time, to states that lie between the saved frames, and these are too far "
            "apart to interpolate well. Save more frames, or space them so that the delay is a multiple."
        )
    return grid._at_sea(values, 0.0)


class _Past:
    """Earlier states on one window, by a cubic through the nearest frames."""

    def __init__(self, record: Record, offset: float) -> None:
        self._record, self._offset = record, offset
        self._frame = lru_cache(4)(lambda k: self._moved(record.state(k), record.timeline.offset[k]))
        self.doubtful = False

    def _moved(self, state: np.ndarray, offset: float) -> np.ndarray:
        grid = self._record.setup.grid
        cells = round((self._offset - offset) / grid.dx)
        return state.take(np.arange(grid.n) + cells, axis=1, mode="clip") if cells else state

    def _between_events(self, t: float, slack: float) -> tuple[int, int]:
        """The frames that no jump separates from t. If there are none, all must serve."""
        timeline = self._record.timeline
        jumps = timeline.event_log[:, 0] - slack
        bounds = jumps[jumps <= t].max(initial=-np.inf), jumps[jumps > t].min(initial=np.inf)
        first, end = np.searchsorted(timeline.t, bounds).tolist()
        self.doubtful |= first == end
        return (first, end) if first < end else (0, len(timeline.t))

    def _replayed(self, t: float) -> np.ndarray | None:
        """An unsaved generation, by steps from the frame before. None unless they also give the next one."""
        system, grid, timeline = _system_of(self._record), self._record.setup.grid, self._record.timeline
        k, events = int(np.searchsorted(timeline.t, t)) - 1, timeline.event_log[:, 0]
        if not system.generations or not 0 <= k < len(timeline.t) - 1 or look_back(system, system.rates):
            return None
        start, end = timeline.t[k : k + 2]
        if ((start < events) & (events <= end)).any():
            return None
        rates = discretiser(system, grid).rates(transport.normalised(system.rates, len(grid._axes)))
        evaluator = Evaluator(system, grid, offset=self._offset, tilt=tail_tilt(system, grid))
        state = found = self._frame(k)
        for now in range(round(start), round(end)):
            found = state if now == t else found
            state = np.array(evaluator(rates, state, now))
        pairs = zip(state, self._frame(k + 1), strict=True)
        return (
            found if all(abs(row - saved).max() <= _SAME * abs(saved).max() for row, saved in pairs) else None
        )

    def __call__(self, t: float) -> np.ndarray:
        times, (before_t, before) = self._record.timeline.t, self._record.prehistory
        slack = 1e-12 * max(times[-1], abs(t))
        early = t < -slack and len(before_t) > 0
        if early:
            times = before_t
            if np.isnan(before[0]).all():
                warn("The run's stored history is damaged, so what looks back before t = 0 is NaN.")
        if not early and t not in times and (replayed := self._replayed(t)) is not None:
            return replayed
        first, end = (0, len(times)) if early else self._between_events(t, slack)
        start = max(min(int(np.searchsorted(times, t)) - 2, end - 4), first)
        near = sorted(range(start, min(start + 4, end)), key=lambda k: abs(times[k] - t))
        if abs(times[near[0]] - t) <= slack or (early and len(times) == 1):
            near = near[:1]
        elif len(near) == 1 or self._record.setup.model._system.generations:
            self.doubtful = True
        # Neville's scheme: the last correction estimates the error.
        table = [self._moved(before[k], 0.0) if early else self._frame(k) for k in near]
        previous, gaps = table[0], times[near] - t
        for order in range(1, len(near)):
            previous = table[0]
            table = [
                (gaps[i + order] * table[i] - gaps[i] * table[i + 1]) / (gaps[i + order] - gaps[i])
                for i in range(len(table) - 1)
            ]
        state = table[0]
        pairs = zip(state, previous, strict=True)
        self.doubtful |= any(abs(row - rougher).max() > _TOLERATED * abs(row).max() for row, rougher in pairs)
        return state
