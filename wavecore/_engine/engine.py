"""The compiled stepper, driven from Python: stepping, changes from outside, and snapshots."""

import math
import operator
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from wavecore._arguments import number
from wavecore._engine import generations, interventions, labels, snapshots, stiffness
from wavecore._engine.blueprint import Blueprint
from wavecore._engine.ground import Ground
from wavecore._engine.pace import SMOOTH_THE_SWITCH, PaceWatch, check_reachable
from wavecore._engine.underflow import PauseWatch, warn_of_underflow
from wavecore._errors import ModelError, SimulationError, WavecoreError
from wavecore._model.system import System
from wavecore._native import core
from wavecore._store.formats import Rows

_PAUSED, _NOT_FINITE, _STALLED, _OUT_OF_MEMORY = range(1, 5)
_FOREVER = 2**62
_UNDERFLOW_SPACING = 1.02  # the check takes a millisecond, so it waits until t has grown by this factor
_BUSY = "Another thread is using this simulation. Wait for it, or give each thread its own."


class _TurnsStiff(Exception):
    """Ends a call of the stepper so that it can be replaced. It holds the blueprint, and the steps left."""


class Engine:
    def __init__(self, blueprint: Blueprint, stepper: core.Stepper) -> None:
        self._blueprint, self._stepper = blueprint, stepper
        self._lock = threading.Lock()
        self._pace: PaceWatch | None = None  # of the present call, once it has outlasted a slice
        self._underflow_due, self._pauses = 0.0, PauseWatch(blueprint, stepper)
        self._may_turn_stiff = blueprint.settings.method == "auto" and blueprint.settings.dt is None
        self._reviewed = stepper.steps
        system = blueprint.system
        self._reviews_events = bool(system.events and blueprint.rules.dt and not system.generations)
        self._acts_reviewed, self._steady_states = 0, set[tuple[float, ...]]()
        self._review_events()
        # The C interface finds the stepper through this.
        self._current_stepper = core.CurrentStepper(len(blueprint.system.own_fields), blueprint.grid.dx)
        self._current_stepper.attach(stepper)

    @property
    def method(self) -> str:
        return self._blueprint.method

    @property
    def ground(self) -> Ground:
        return self._blueprint.ground

    @property
    def t(self) -> float:
        return self._stepper.t

    @property
    def steps(self) -> int:
        return self._stepper.steps

    @property
    def offset(self) -> float:
        return self._stepper.offset * self._blueprint.grid.dx

    @property
    def state(self) -> np.ndarray:
        try:
            view = self._stepper.bank(0)[: len(self._blueprint.system.fields)]
        except core.Busy:
            raise WavecoreError(_BUSY) from None
        view.flags.writeable = False
        return view

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        if not self._lock.acquire(False):
            raise WavecoreError(_BUSY)
        try:
            yield
        except core.Busy:
            raise WavecoreError(_BUSY) from None
        finally:
            self._lock.release()

    def _advance(self, count: int, limit: float) -> None:
        # This repeats `_exclusive` without its overhead, because a host may call it a million times.
        if not self._lock.acquire(False):
            raise WavecoreError(_BUSY)
        try:
            self._pace = None
            if self._reviews_events:
                self._review_events()
            try:
                status = self._stepper.advance(count, limit, self._watch)
            except _TurnsStiff as turn:
                self._turn_stiff(turn.args[0])
                status = self._stepper.advance(turn.args[1], limit, self._watch)
            if self._may_turn_stiff and not status:
                self._turn_stiff(self._review())
        except core.Busy:
            raise WavecoreError(_BUSY) from None
        finally:
            self._lock.release()
        if status:
            self._fail(status)

    def _watch(self, count: int, limit: float) -> None:
        if self._pace is None:
            self._pace = PaceWatch(
                self._blueprint, limit, self.steps + count if limit == math.inf else math.inf
            )
        if not stiffness.is_review_due(self.steps):  # such a pause is too early to show the pace
            self._pace.see(self.steps, self.t)
        self._check_underflow()
        self._review_events()
        if stiff := self._review():
            raise _TurnsStiff(stiff, count)

    def _review_events(self) -> None:
        """Keeps a fixed step stable after an event. The stepper pauses for this."""
        if not self._reviews_events or self._stepper.acts == self._acts_reviewed:
            return
        self._acts_reviewed = self._stepper.acts
        signature = interventions.event_signature(self._blueprint, self._stepper)
        if signature not in self._steady_states:
            self._steady_states.add(signature)
            self._blueprint = interventions.steadied(self._blueprint, self._stepper)

    def _review(self) -> Blueprint | None:
        """The blueprint to go on with, if "auto" finds that the run has become stiff."""
        steps = self._stepper.steps
        if not (self._may_turn_stiff and steps != self._reviewed and stiffness.is_review_due(steps)):
            return None
        self._reviewed = steps
        return None if self.method == "stiff" else interventions.turned_stiff(self._blueprint, self._stepper)

    def _turn_stiff(self, stiff: Blueprint | None) -> None:
        if stiff is None:
            return
        try:
            self._stepper = interventions.with_method(self._blueprint, stiff, self._stepper)
        except ModelError:  # its factors do not fit in memory, so the run goes on as it is
            self._may_turn_stiff = False
            return
        self._blueprint, self._pace = stiff, None
        self._current_stepper.attach(self._stepper)

    def _check_underflow(self) -> None:
        if self.t >= self._underflow_due and self._stepper.has_underflowed:
            self._underflow_due = _UNDERFLOW_SPACING * self.t
            if warn_of_underflow(self._blueprint, self._stepper):
                self._underflow_due = self._pauses.due = math.inf
        if self.t >= self._pauses.due:
            warned = self._pauses.warns(self._blueprint, self._stepper)
            self._pauses.due = math.inf if warned else _UNDERFLOW_SPACING * self.t

    def step(self, n: int = 1) -> None:
        try:
            count = operator.index(n)
        except TypeError:
            count = -1
        if not 0 <= count < _FOREVER:
            raise ModelError(f"The number of steps must be a whole number, 0 or more, not {n!r}.")
        self._advance(count, math.inf)

    def advance(self, t: Any) -> None:
        end = generations.whole(
            self._blueprint.system, number(t, "The time to advance to"), "The time to advance to"
        )
        if end < self.t and not math.isclose(end, self.t, rel_tol=1e-12):
            raise ModelError(
                f"The simulation is at t = {self.t:g} and cannot go back to {end:g}. Give a later time."
            )
        check_reachable(self._blueprint, self.t, end)
        self._advance(_FOREVER, end)

    def sample(self, t: float, out: np.ndarray, end: float) -> bool:
        """Steps briefly towards time `t` of a run that ends at `end`. True once `out` holds that frame."""
        with self._exclusive():
            while True:
                self._review_events()
                status = self._stepper.sample(t, max(t, end), out)
                self._check_underflow()
                if status <= _PAUSED:
                    self._turn_stiff(self._review())
                if status != _PAUSED or not stiffness.is_review_due(self.steps) or self._blueprint.rules.dt:
                    break
        if status > _PAUSED:
            self._fail(status)
        return status != _PAUSED

    def _fail(self, status: int) -> NoReturn:
        time, place, up, index = self._stepper.failure
        near = f"x = {place:.6g}, y = {up:.6g}" if self._blueprint.grid._is_map else f"x = {place:.6g}"
        if status == _OUT_OF_MEMORY:
            raise SimulationError(
                f"At t = {time:.6g} the history of the delays outgrew the memory, because the steps became "
                "short. Use a larger rtol, a fixed dt, fewer nodes or a shorter delay.",
                time,
            )
        field = labels.field_names(self._blueprint.chains)[index]
        if (event := self._stepper.failed_event) >= 0:
            event = self._blueprint.system.events[event].number
        if event >= 0 and status == _NOT_FINITE:
            raise SimulationError(
                f"events[{event}] would leave {field} not finite at t = {time:.6g}, near {near}. Check its "
                "formula for a division by 0, or a log or root of a negative value.",
                time,
                place,
                field,
            )
        if event >= 0:
            raise SimulationError(
                f"events[{event}] chatters from t = {time:.6g}: its condition turns true again as soon as it "
                "has acted. Let it carry the state well clear of the threshold, or switch on and off at two "
                "different thresholds.",
                time,
            )
        if self._stepper.ledger()["chatters"] == [1]:
            raise SimulationError(
                f"{field} chatters about 0 from t = {time:.6g}, near {near}: its rate flips "
                f"whenever it crosses, so no step can follow it. {SMOOTH_THE_SWITCH}",
                time,
                place,
                field,
            )
        if status == _NOT_FINITE:
            what = f"{field} blew up (it is no longer finite) at t = {time:.6g}, near {near}."
        else:
            what = f"{field} blew up at t = {time:.6g}, near {near}: no step can follow it."
        cure = (
            "Check its equation for unbounded growth, a division by 0, or a log or root of a negative value"
        )
        if self._blueprint.settings.dt is not None and not self._blueprint.system.generations:
            cure += ", or use a shorter dt, or leave dt out"
        if not self._blueprint.grid._has_plain_walls:
            cure += (
                ". If that is at a wall, check the wall's formula too: a flux that jumps with a field, or "
                "that grows with it faster than half a cell can carry, needs smoothing or a smaller dx"
            )
        raise SimulationError(f"{what} {cure}.", time, place, field)

    def track(self) -> tuple[np.ndarray, np.ndarray]:
        """Times, and at each the rightmost and leftmost front of every field."""
        with self._exclusive():
            points = np.reshape(self._stepper.track(), (-1, 1 + 2 * self._blueprint.tracked))
        return points[:, 0], points[:, 1:].reshape(len(points), -1, 2)

    def arrivals(self) -> tuple[np.ndarray, int]:
        """For each level, the times at every cell that the grid has covered, and the first such cell."""
        grid = self._blueprint.grid
        with self._exclusive():
            present = np.array([rows[0] for rows in self._stepper.arrival_rows()]).reshape(-1, *grid._shape)
            (first, swept), offset = self._stepper.swept(), self._stepper.offset
        if not swept or not len(swept[0]):
            return grid._at_sea(present, np.nan), 0
        low, high = min(first, offset), max(first + len(swept[0]), offset + grid.n)
        times = np.full((len(swept), high - low), np.nan)
        times[:, first - low :][:, : len(swept[0])] = swept
        times[:, offset - low :][:, : grid.n] = present
        return times, low

    def event_log(self) -> np.ndarray:
        """A row for each act of an event: its time, and the event's place in the list."""
        with self._exclusive():
            return self._stepper.event_log()

    @contextmanager
    def held_still(self) -> Iterator[dict[str, Any]]:
        """A snapshot that copies nothing, and lasts as long as the block."""
        with self._exclusive():
            yield snapshots.take(self._blueprint, self._stepper)

    def snapshot(self) -> dict[str, np.ndarray]:
        with self.held_still() as arrays:
            return {
                name: np.array(list(rows) if isinstance(rows, Rows) else rows)
                for name, rows in arrays.items()
            }

    def set_system(self, system: System) -> None:
        with self._exclusive():
            old = self._blueprint.system
            if (system.params, system.kernels, system.functions) != (old.params, old.kernels, old.functions):
                self._blueprint, self._stepper = interventions.change_system(
                    self._blueprint, self._stepper, system
                )
                self._steady_states.clear()
                self._current_stepper.attach(self._stepper)

    def set_state(self, rows: Mapping[str, np.ndarray]) -> None:
        with self._exclusive():
            self._blueprint, self._stepper = interventions.change_state(self._blueprint, self._stepper, rows)
            self._steady_states.clear()
            self._current_stepper.attach(self._stepper)
