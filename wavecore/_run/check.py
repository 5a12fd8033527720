"""`check=True`: the same run with finer settings, and how far that moves the result."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from wavecore._engine import launch
from wavecore._errors import AccuracyWarning, ModelError, WavecoreError, warn
from wavecore._facade import Model
from wavecore._graph.graph import ZERO
from wavecore._grid import Domain, grid_from_dict
from wavecore._plan.moving import field_pulses
from wavecore._run import starts, track
from wavecore._run.cohorts import matched_start
from wavecore._run.recorder import Recorder
from wavecore._run.survey import survey
from wavecore._store.record import Prehistory, Record, Setup
from wavecore._store.settings import Settings

TOLERATED = 0.01
_TIGHTER = 100  # rtol shrinks by this
_SHORTER = 4  # a fixed dt shrinks by this, which keeps explicit diffusion stable on half the spacing
_FADED = 1e-3  # a field's peak counts as at least this share of its largest, as it does in step control
_FRAMES_SEARCHED = 9  # for that largest value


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


def checked(job: Job, record: Record, progress: bool | None) -> dict[str, Any]:
    """For each field, the change in its last frame, and in the speeds of its right and left fronts."""
    fields = job.model.fields

    def run(grid: Domain, shorter: int = _SHORTER) -> Record:
        return _rerun(job, grid, record, shorter, progress)

    window = _doubled(job.grid, job.leftward) if job.settings.follow else job.grid
    try:
        # A fourth derivative needs a sixteenth of the step.
        order = max((each.traits.order for each in job.model._system.operators), default=0)
        finest = run(grid_from_dict(window._to_dict() | {"dx": window.dx / 2}), max(_SHORTER, 2**order))
        errors = _moved(record, finest)
        if errors.max() > TOLERATED:
            _blame(job, record, finest, window, run)
    except WavecoreError as error:
        warn(f"The run could not be repeated with finer settings, so its error is unknown. {error}")
        return {"errors": dict.fromkeys(fields, math.inf), "speeds": {}}
    changes = np.nan_to_num(abs(_late_speeds(finest) - _late_speeds(record)))
    return {
        "errors": dict(zip(fields, errors.tolist(), strict=True)),
        "speeds": dict(zip(fields, changes.tolist(), strict=True)),
    }


def _blame(job: Job, record: Record, finest: Record, window: Domain, run: Callable[[Domain], Record]) -> None:
    """Refines one setting after another, and names the one that moves the worst field most."""
    errors, settings = _moved(record, finest), job.settings
    worst = int(errors.argmax())
    stepped = run(job.grid)
    lengthened = run(window) if settings.follow else stepped
    steps = f"a smaller dt than {settings.dt:g}" if settings.dt else f"a smaller rtol than {settings.rtol:g}"
    shares = {
        f"the time step. Use {steps}": _moved(record, stepped)[worst],
        "the moving window. Use a longer grid": _moved(stepped, lengthened)[worst],
        f"the spacing. Use a smaller dx than {job.grid.dx:g}": _moved(lengthened, finest)[worst],
    }
    warn(
        f"The run has not converged: with finer settings, {job.model.fields[worst]} changes by "
        f"{errors[worst]:.1%} of its peak. The main cause is {max(shares, key=shares.__getitem__)}."
    )


def _doubled(grid: Domain, leftward: bool) -> Domain:
    """A window twice as long. It grows ahead, so that the outbreak starts against the same wall."""
    low, high = grid._extent
    return grid_from_dict(grid._to_dict() | ({"x0": 2 * low - high} if leftward else {"x1": 2 * high - low}))


def _rerun(job: Job, grid: Domain, record: Record, shorter: int, progress: bool | None) -> Record:
    system, end, given = job.model._system, record.setup.settings["t_end"], job.settings
    settings = replace(given, dt=given.dt and given.dt / shorter, rtol=max(given.rtol / _TIGHTER, 1e-14))
    if given.dt and any(each is not ZERO for each in field_pulses(system)[1]):
        settings = replace(settings, dt=None)  # a shorter fixed step could miss the same pulse
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the run itself has given them
        state, past = _starting_states(job, grid)
        if job.seeded:
            state, past = matched_start(system, grid, state, past)
        ground = survey(system, grid, job.initial, state, settings.follow, end)
        engine = launch.start(
            system, grid, state, past, settings, threads=job.threads, duration=end, track=True, ground=ground
        )
        setup, nothing = Setup(job.model, grid, asdict(settings)), Prehistory(np.empty(0), np.empty(0))
        return Recorder(setup, engine, record.timeline.t[-1:], end, nothing).run(progress)._record


def _starting_states(job: Job, grid: Domain) -> tuple[np.ndarray, starts.History]:
    """Formulas and functions are evaluated afresh. Arrays are constant across each of the user's cells."""
    system, own = job.model._system, job.grid
    cells = np.clip((grid.x - own._extent[0]) // own.dx, 0, own.n - 1).astype(int)

    def resampled(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {name: resampled(value) for name, value in given.items()}
        return np.asarray(given)[..., cells] if np.ndim(given) else given

    try:
        return starts.starting_states(system, grid, resampled(job.initial), resampled(job.history))
    except ModelError:  # a function that holds an array for the user's own grid
        state, past = starts.starting_states(system, own, job.initial, job.history)
        return resampled(state), (lambda t: resampled(past(t))) if callable(past) else resampled(past)


def _moved(coarse: Record, fine: Record) -> np.ndarray:
    """For each field, the largest change in the last frame, as a share of its peak."""
    count = len(coarse.timeline.t)
    ours, theirs = coarse.state(count - 1), fine.state(len(fine.timeline.t) - 1)
    x, places = (each.setup.grid.x + each.timeline.offset[-1] for each in (coarse, fine))
    there = np.array([np.interp(x, places, row) for row in theirs])
    searched = set(np.linspace(0, count - 1, _FRAMES_SEARCHED).astype(int).tolist())
    largest = np.max([abs(coarse.state(k)).max(axis=1) for k in searched], axis=0)
    peaks = np.max([abs(ours).max(axis=1), abs(there).max(axis=1), _FADED * largest], axis=0)
    return abs(ours - there).max(axis=1) / np.where(peaks > 0, peaks, 1.0)


def _late_speeds(record: Record) -> np.ndarray:
    """Each front's mean speed over the later half of the time that it existed, by field and side."""
    t, fields = record.timeline.track_t, record.setup.model.fields
    x = np.array([[track.path(record, name, sign) for sign in (1, -1)] for name in fields]).transpose(2, 0, 1)
    speeds = np.full(x.shape[1:], np.nan)
    for front in np.ndindex(speeds.shape):
        seen = np.isfinite(x[:, *front])
        if seen.sum() > 1:
            ends = np.array([t[seen][[0, -1]].mean(), t[seen][-1]])
            speeds[front] = (np.diff(np.interp(ends, t[seen], x[seen, *front])) / np.diff(ends))[0]
    return speeds
