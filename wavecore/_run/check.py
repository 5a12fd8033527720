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
from wavecore._grid import Domain, Grid2D, grid_from_dict, masks
from wavecore._plan.moving import field_pulses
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
        finest = run(_halved(job, window), max(_SHORTER, 2**order))
        errors = _moved(record, finest)
        if errors.max() > TOLERATED:
            _blame(job, record, finest, window, run)
    except WavecoreError as error:
        warn(f"The run could not be repeated with finer settings, so its error is unknown. {error}")
        return {"errors": dict.fromkeys(fields, math.inf), "speeds": {}}
    speeds = {}
    if not job.grid._is_map:
        changes = np.nan_to_num(abs(_late_speeds(finest) - _late_speeds(record)))
        speeds = dict(zip(fields, changes.tolist(), strict=True))
    return {"errors": dict(zip(fields, errors.tolist(), strict=True)), "speeds": speeds}


def _halved(job: Job, grid: Domain) -> Domain:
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


def _blame(job: Job, record: Record, finest: Record, window: Domain, run: Callable[[Domain], Record]) -> None:
    """Refines one setting after another, and names the one that moves the worst field most."""
    errors, settings = _moved(record, finest), job.settings
    worst = int(errors.argmax())
    stepped = run(job.grid)
    lengthened = run(window) if settings.follow else stepped
    steps = f"a smaller dt than {settings.dt:g}" if settings.dt else f"a smaller rtol than {settings.rtol:g}"
    sizes = zip(job.grid._axes, job.grid._spacings, strict=True)
    cells = ", and ".join(f"a smaller d{axis} than {size:g}" for axis, size in sizes)
    shares = {
        f"the time step. Use {steps}": _moved(record, stepped)[worst],
        "the moving window. Use a longer grid": _moved(stepped, lengthened)[worst],
        f"the spacing. Use {cells}": _moved(lengthened, finest)[worst],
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
    check_domain(job.model, grid)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the run itself has given them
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
        setup, nothing = Setup(job.model, grid, asdict(settings)), Prehistory(np.empty(0), np.empty(0))
        return Recorder(setup, engine, record.timeline.t[-1:], end, nothing).run(progress)._record


def _starting_states(job: Job, grid: Domain) -> tuple[np.ndarray, starts.History]:
    """Formulas and functions are evaluated afresh. Arrays are constant across each of the user's cells."""
    system, own = job.model._system, job.grid
    axes = zip(grid._coordinates.values(), own._extents, own._spacings, own._shape[::-1], strict=True)
    cells = [np.clip((x - low) // dx, 0, n - 1).astype(int) for x, (low, _), dx, n in axes][::-1]

    def resampled(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {name: resampled(value) for name, value in given.items()}
        return np.asanyarray(masks.in_map_order(given))[..., *cells] if np.ndim(given) else given

    try:
        return starts.starting_states(system, grid, resampled(job.initial), resampled(job.history))
    except (ModelError, IndexError):  # a function that holds an array for the user's own grid
        state, past = starts.starting_states(system, own, job.initial, job.history)
        return resampled(state), (lambda t: resampled(past(t))) if callable(past) else resampled(past)


def _moved(coarse: Record, fine: Record) -> np.ndarray:
    """For each field, the largest change in the last frame, as a share of its peak."""
    count, changes = len(coarse.timeline.t), []
    searched = set(np.linspace(0, count - 1, _FRAMES_SEARCHED).astype(int).tolist())
    for field in range(len(coarse.setup.model.fields)):
        ours = coarse.frames[count - 1, field]
        there = _on_grid_of(coarse, fine, fine.frames[len(fine.timeline.t) - 1, field], ours)
        largest = max(abs(coarse.frames[k, field]).max() for k in searched)
        peak = max(abs(ours).max(), abs(there).max(), _FADED * largest)
        changes.append(abs(ours - there).max() / (peak or 1.0))
    return np.array(changes)


def _on_grid_of(coarse: Record, fine: Record, values: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """`values` are of the fine run. A cell of a map that is sea on either grid keeps `ours`."""
    own, finer = coarse.setup.grid, fine.setup.grid
    if not own._is_map:
        x, places = (each.setup.grid.x + each.timeline.offset[-1] for each in (coarse, fine))
        return np.interp(x, places, values)
    (ny, nx), parts = own._shape, finer._shape[0] // own._shape[0]
    land = np.broadcast_to(True if finer._land is None else finer._land, finer._shape)
    total, cells = (each.reshape(ny, parts, nx, parts).sum(axis=(1, 3)) for each in (values, land))
    return own._at_sea(np.divide(total, cells, out=ours.copy(), where=cells > 0), 0.0)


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
