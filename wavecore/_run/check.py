"""`check=True`: the same run with finer settings, and how far that moves the result."""

import math
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wavecore._analysis.lattice import is_lattice_of
from wavecore._engine import launch
from wavecore._engine.engine import Engine
from wavecore._errors import AccuracyWarning, ModelError, WavecoreError, warn
from wavecore._facade import Model
from wavecore._graph.graph import ZERO
from wavecore._grid import Domain, Grid2D, grid_from_dict, masks
from wavecore._model.system import System
from wavecore._plan.events.programs import with_integrands
from wavecore._plan.moving import field_pulses, operator_pulses
from wavecore._run import starts, track
from wavecore._run.cohorts import matched_start
from wavecore._run.options import check_domain
from wavecore._run.recorder import Recorder
from wavecore._run.survey import survey
from wavecore._store.record import Prehistory, Record, Setup
from wavecore._store.settings import Settings

TOLERATED = 0.01
_TIGHTER = 100  # rtol shrinks by this
_SHORTER = 4  # a fixed dt shrinks by this, which keeps explicit diffusion stable on half the spacing
_FADED = 1e-3  # a field's peak counts as at least this share of its largest, as it does in step control
_FRAMES_SEARCHED = 9  # for that largest value
_NO_PAST = Prehistory(np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Job:
    """All that was asked of a run, with `initial` and `history` in the form in which they were given."""

    model: Model
    grid: Domain
    initial: Any
    history: Any
    settings: Settings
    threads: int | None
    leftward: bool  # the way that a window moves
    seeded: bool  # whether the start and the history were chosen for the user


class _Frame(NamedTuple):
    grid: Domain
    offset: float  # of a moving window
    values: np.ndarray  # of all fields


class _Comparer(Recorder):
    """Holds each frame against that of the user's run, and keeps only the one that differs most."""

    def __init__(self, setup: Setup, engine: Engine, record: Record, peaks: np.ndarray) -> None:
        super().__init__(setup, engine, record.timeline.t, record.setup.settings["t_end"], _NO_PAST)
        self._theirs, self.peaks = record, peaks
        self.latest = self.worst = np.zeros(len(peaks))

    def _allocate(self, fields: int, *shape: int) -> np.ndarray:
        return np.empty((1, fields, *shape))

    def _keep(self, frame: np.ndarray) -> None:
        ours = _Frame(self._setup.grid, self._engine.offset, frame)
        self.latest = _moved(_frame(self._theirs, self._count), ours, self.peaks)
        # The start was given, not computed, and a cell cannot show what lies within it.
        computed = self._times[self._count] > 0 or len(self._times) == 1
        if computed and self.latest.max() > self.worst.max():
            self.worst, self.index, self.frame = self.latest, self._count, ours._replace(values=frame.copy())
        super()._keep(frame)


def checked(job: Job, record: Record, progress: bool | None) -> dict[str, Any]:
    """For each field, the change in its last frame, and in the speeds of its right and left fronts.

    The warning is of the frame that changes most.
    """
    fields = job.model._system.fields

    window = _doubled(job.grid, job.leftward) if job.settings.follow else job.grid
    try:
        # A fourth derivative needs a sixteenth of the step.
        order = max((each.traits.order for each in job.model._system.operators), default=0)
        peaks = _largest(record)
        setup, engine = _restart(job, _halved(job, window), record, max(_SHORTER, 2**order))
        comparer = _Comparer(setup, engine, record, peaks)
        with _quietly():
            finest, errors = comparer.run(progress)._record, comparer.latest
        if comparer.worst.max() > TOLERATED:
            _blame(job, record, comparer, window, progress)
    except WavecoreError as error:
        warn(f"The run could not be repeated with finer settings, so its error is unknown. {error}")
        return {"errors": dict.fromkeys(fields, math.inf), "speeds": {}}
    speeds = {}
    if not job.grid._is_map:
        changes = np.nan_to_num(abs(_late_speeds(finest) - _late_speeds(record)))
        speeds = dict(zip(job.model._system.tracked, changes.tolist(), strict=True))
    return {"errors": dict(zip(fields, errors.tolist(), strict=True)), "speeds": speeds}


def _halved(job: Job, grid: Domain) -> Domain:
    if is_lattice_of(job.model._system, grid._spacings):  # its nodes are the model's own sites
        return grid
    if not isinstance(grid, Grid2D):
        return grid_from_dict(grid._to_dict() | {"dx": grid.dx / 2})
    mask: Any = grid._mask_formula
    # Data say nothing of the land that a finer coast would add.
    if grid.mask is not None and (mask is None or _holds_data(job.initial) or _holds_data(job.history)):
        mask = grid.mask.repeat(2, axis=0).repeat(2, axis=1)
    finer: dict[str, Any] = {"dx": grid.dx / 2, "dy": grid.dy / 2, "mask": mask}
    return Grid2D(**grid._arguments() | finer)


def _holds_data(given: Any) -> bool:
    """Whether it is given cell by cell. A function may hold an array, and so counts too."""
    if isinstance(given, Mapping):
        return any(map(_holds_data, given.values()))
    return callable(given) or bool(np.ndim(given))


def _blame(job: Job, record: Record, finest: _Comparer, window: Domain, progress: bool | None) -> None:
    """Refines one setting after another, and names the one that moves the worst field most."""
    errors, settings, t = finest.worst, job.settings, record.timeline.t[[finest.index]]
    worst = int(errors.argmax())

    def run(grid: Domain) -> _Frame:
        recorder = Recorder(*_restart(job, grid, record, _SHORTER), t, float(t[0]), _NO_PAST)
        with _quietly():
            return _frame(recorder.run(progress)._record, 0)

    stepped = run(job.grid)
    lengthened = run(window) if settings.follow else stepped
    steps = f"a smaller dt than {settings.dt:g}" if settings.dt else f"a smaller rtol than {settings.rtol:g}"
    sizes = zip(job.grid._axes, job.grid._spacings, strict=True)
    cells = ", and ".join(f"a smaller d{axis} than {size:g}" for axis, size in sizes)
    pairs = {
        f"the time step. Use {steps}": (_frame(record, finest.index), stepped),
        "the moving window. Use a longer grid": (stepped, lengthened),
        f"the spacing. Use {cells}": (lengthened, finest.frame),
    }
    cause = max(pairs, key=lambda each: _moved(*pairs[each], finest.peaks)[worst])
    warn(
        f"The run has not converged: with finer settings, {job.model._system.fields[worst]} changes by "
        f"{errors[worst]:.1%} of its peak. That is at t = {t[0]:.4g}. The main cause is {cause}."
    )


def _doubled(grid: Domain, leftward: bool) -> Domain:
    """A window twice as long. It grows ahead, so that the outbreak starts against the same wall."""
    low, high = grid._extent
    return grid_from_dict(grid._to_dict() | ({"x0": 2 * low - high} if leftward else {"x1": 2 * high - low}))


def _has_brief_conditions(system: System) -> bool:
    on_fields = any(each is not ZERO for each in field_pulses(system)[1])
    return on_fields or operator_pulses(system, system.rates)[1] is not None


def _restart(job: Job, grid: Domain, record: Record, shorter: int) -> tuple[Setup, Engine]:
    system, end, given = job.model._system, record.setup.settings["t_end"], job.settings
    settings = replace(given, dt=given.dt and given.dt / shorter, rtol=max(given.rtol / _TIGHTER, 1e-14))
    if given.dt and _has_brief_conditions(with_integrands(system)):
        settings = replace(settings, dt=None)  # a shorter fixed step could miss the same pulse
    settings = given if system.generations else settings
    check_domain(job.model, grid)
    with _quietly():
        state, past = _starting_states(job, grid)
        if job.seeded:
            state, past = matched_start(system, grid, state, past)
        ground = survey(system, grid, job.initial, state, settings.follow, end)
        engine = launch.start(
            system,
            grid,
            state,
            past,
            settings,
            threads=job.threads,
            duration=end,
            track=not grid._is_map,
            ground=ground,
        )
    return Setup(job.model, grid, settings.stored()), engine


def _quietly() -> AbstractContextManager[Any]:
    """The run itself has given its warnings."""
    return warnings.catch_warnings(action="ignore", category=AccuracyWarning)


def _starting_states(job: Job, grid: Domain) -> tuple[np.ndarray, starts.History]:
    """Formulas and functions are evaluated afresh. Arrays are constant across each of the user's cells."""
    system, own = job.model._system, job.grid
    axes = zip(grid._coordinates.values(), own._extents, own._spacings, own._shape[::-1], strict=True)
    cells = [np.clip((x - low) // dx, 0, n - 1).astype(int) for x, (low, _), dx, n in axes][::-1]

    def resampled(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {name: resampled(value) for name, value in given.items()}
        return np.asanyarray(masks.in_map_order(given))[..., *cells] if np.ndim(given) else given

    # A seed that was chosen for the user is what the first frame shows, wherever its edge cut a cell.
    initial = job.initial
    if job.seeded and own._land is None:
        initial = dict(
            zip(system.own_fields, starts.starting_states(system, own, initial, None)[0], strict=False)
        )
    try:
        return starts.starting_states(system, grid, resampled(initial), resampled(job.history))
    except (ModelError, IndexError):  # a function that holds an array for the user's own grid
        state, past = starts.starting_states(system, own, job.initial, job.history)
        return resampled(state), (lambda t: resampled(past(t))) if callable(past) else resampled(past)


def _frame(record: Record, k: int) -> _Frame:
    values = np.array([record.frames[k, field] for field in range(len(record.setup.model._system.fields))])
    return _Frame(record.setup.grid, record.timeline.offset[k], values)


def _largest(record: Record) -> np.ndarray:
    """The size of each field at its largest."""
    searched = set(np.linspace(0, len(record.timeline.t) - 1, _FRAMES_SEARCHED).astype(int).tolist())
    return np.max([[abs(row).max() for row in _frame(record, k).values] for k in searched], axis=0)


def _moved(coarse: _Frame, fine: _Frame, largest: np.ndarray) -> np.ndarray:
    """For each field, the largest change, as a share of its peak."""
    changes = []
    for ours, values, most in zip(coarse.values, fine.values, largest, strict=True):
        there = _on_grid_of(coarse, fine, values, ours)
        peak = max(abs(ours).max(), abs(there).max(), _FADED * most)
        changes.append(abs(ours - there).max() / (peak or 1.0))
    return np.array(changes)


def _on_grid_of(coarse: _Frame, fine: _Frame, values: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """`values` are of the fine run. A cell of a map that is sea on either grid keeps `ours`."""
    own, finer = coarse.grid, fine.grid
    if not own._is_map:
        return np.interp(own.x + coarse.offset, finer.x + fine.offset, values)
    (ny, nx), parts = own._shape, finer._shape[0] // own._shape[0]
    land = np.broadcast_to(True if finer._land is None else finer._land, finer._shape)
    total, cells = (each.reshape(ny, parts, nx, parts).sum(axis=(1, 3)) for each in (values, land))
    return own._at_sea(np.divide(total, cells, out=ours.copy(), where=cells > 0), 0.0)


def _late_speeds(record: Record) -> np.ndarray:
    """Each front's mean speed over the later half of the time that it existed, by field and side."""
    t, fields = record.timeline.track_t, record.setup.model._system.tracked
    x = np.array([[track.path(record, name, sign) for sign in (1, -1)] for name in fields]).transpose(2, 0, 1)
    speeds = np.full(x.shape[1:], np.nan)
    for front in np.ndindex(speeds.shape):
        seen = np.isfinite(x[:, *front])
        if seen.sum() > 1:
            ends = np.array([t[seen][[0, -1]].mean(), t[seen][-1]])
            speeds[front] = (np.diff(np.interp(ends, t[seen], x[seen, *front])) / np.diff(ends))[0]
    return speeds
