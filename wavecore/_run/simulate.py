"""A whole run in one call, and its continuation after a stop."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from wavecore import _files
from wavecore._engine import checkpoint, generations, launch
from wavecore._errors import ModelError
from wavecore._facade import Model, check_model
from wavecore._grid import Grid, Grid2D, RadialGrid
from wavecore._model.functions import Missing
from wavecore._model.groups.states import by_member
from wavecore._run import defaults, derived, options, starts
from wavecore._run.check import Job, checked
from wavecore._run.cohorts import check_history, matched_start
from wavecore._run.maps.defaults import frame_count
from wavecore._run.maps.releases import check_releases
from wavecore._run.recorder import Recorder, Streamer
from wavecore._run.solution import Solution
from wavecore._run.spread import Outbreak
from wavecore._run.survey import survey
from wavecore._run.tables_in_time import check_tables_last
from wavecore._space.walls.conditions import with_wall_terms
from wavecore._store import exports, folders, formats, run_folder
from wavecore._store.record import Setup


def simulate(
    model: Model,
    grid: Grid | Grid2D | RadialGrid | None = None,
    initial: starts.State | None = None,
    t_end: float | None = None,
    *,
    dt: float | None = None,
    method: str = options.METHOD,
    rtol: float = options.RTOL,
    save: int | ArrayLike = options.SAVE,
    history: starts.State | Literal["rest"] | None = None,
    follow: str | None = None,
    out: _files.PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    threads: int | None = None,
    check: bool = False,
    arrival: Mapping[str, float] | None = None,
) -> Solution:
    """Run a model from t = 0 to `t_end`.

    An argument that is left out comes from the model's `[run]` table, or else from the model's own scales.

    Args:
        model: The model to run.
        grid: The grid to run it on.
        initial: The state at t = 0. It maps each field to a number, an array, a formula in x or a function
            of x, or on a map of x and y; fields that are left out are at rest. It may also be a
            `WaveProfile`. The default is the history at t = 0, if one is given.
        t_end: When to stop.
        dt: A fixed time step. Without it, steps are chosen to meet `rtol`.
        method: "euler", "rk4", "ssprk3", "rk45", "sbdf2", "imex", "stiff", or the default, "auto".
        rtol: The relative error allowed in each step. The default is 1e-6.
        save: The number of evenly spaced frames, or their times. The default is 101, or fewer on a large
            map. Saving never changes the result.
        history: The state before t = 0, given like `initial` but in x and t; or "rest". The default is the
            initial state.
        follow: The field whose front the window moves with.
        out: A Zarr folder to which frames and checkpoints are written during the run.
        overwrite: Whether to replace an earlier run in `out`.
        progress: Whether to show a progress bar. By default there is one on a terminal.
        threads: How many threads to use. It never changes the result.
        check: Whether to run it again with half the spacing, tighter steps and twice the window. The result's
            `errors` then say how far that moved each field, and a change above 1% brings a warning.
        arrival: A level for each of some fields or definitions. The run notes when each node first rises past
            it, for `Solution.arrival`.

    Returns:
        The saved frames and the tracked fronts.

    Raises:
        SimulationError: The run blew up. Its `.solution` has the frames so far, as does that of the
            `KeyboardInterrupt` from Ctrl-C.

    Examples:
        >>> model = wc.Model({"u": "laplace(u) + u*(1 - u)"})
        >>> run = wc.simulate(model, wc.Grid(0, 100, dx=0.25), {"u": "x < 5"}, t_end=30, save=4)
        >>> run.t, run["u"].shape
        (array([ 0., 10., 20., 30.]), (4, 400))
    """
    check_model(model)
    options.check_progress(progress)
    if check not in (True, False):
        raise ModelError(f"check must be True or False; got {check!r:.60}.")
    settings = options.settings_for(model, method, dt, rtol, follow, arrival)
    asked = options.frames_asked(options.option(model, "save", save, int(options.SAVE)))
    path = None if out is None else _output_folder(out, overwrite)
    grid = defaults.map_in_table(model) if grid is None else grid
    if grid is not None:
        options.check_domain(model, grid)
    settings = options.follow_on(grid, settings, follow)
    if t_end is None and isinstance(asked, np.ndarray) and asked[-1] > model._run.get("t_end", 0):
        t_end = generations.whole(model._system, asked[-1], "A time in save")
    if t_end is not None:
        t_end = options.duration(t_end)
    if initial is None and "initial" not in model._run:
        initial = defaults.start_of(model._system, options.option(model, "history", history), grid)
    domain, initial, t_end = defaults.choose(model, grid, initial, t_end, follow=settings.follow)
    options.check_domain(model, domain)
    model = model._on(domain)
    end = generations.whole(model._system, options.duration(t_end), "t_end")
    usual_frames = options.left_out(save) and "save" not in model._run
    if domain._is_map and usual_frames:
        asked = frame_count(8 * domain.n * len(model._system.fields), streamed=bool(path))
    asked = options.in_generations(model, domain, asked, end, default=usual_frames)
    times = options.frame_times(asked, end, from_table=options.left_out(save))

    system = model._system
    seeded = isinstance(initial, Outbreak) and options.option(model, "history", history) is None
    asked_history = by_member(system, options.history_for(model, initial, history), "history", domain._shape)
    check_releases(system, domain)
    state, past = starts.starting_states(system, domain, initial, asked_history)
    if seeded:
        state, past = matched_start(system, domain, state, past)
    else:
        check_history(system, domain, state, past)
    check_tables_last(with_wall_terms(system, domain), end)
    size = len(times) * state.nbytes
    if path:
        folders.check_is_free(path, "run", overwrite, size)
    reserve = 2 * state.nbytes if path else size
    ground = survey(system, domain, initial, state, settings.follow, end)
    engine = launch.start(
        system,
        domain,
        state,
        past,
        settings,
        threads=threads,
        duration=end,
        track=not domain._is_map,
        reserve=reserve,
        resumable=bool(path),
        ground=ground,
    )
    plan = (
        Setup(model, domain, settings.stored()),
        engine,
        times,
        end,
        derived.prehistory(system, state, past),
    )
    del state, past  # the engine has its own copy, and a long run should not hold two
    job = Job(model, domain, initial, asked_history, settings, threads, engine._blueprint.leftward, seeded)
    if path is None:
        run = Recorder(*plan).run(progress)
    else:
        streamer = Streamer(*plan)
        with streamer.signals, run_folder.create(path, overwrite, streamer.begin):
            streamer.folder.path = path
            run = streamer.run(progress)
    return _with_check(run, job, progress) if check else run


def _with_check(run: Solution, job: Job, progress: bool | None) -> Solution:
    setup = run._record.setup
    try:
        setup = setup._replace(settings=setup.settings | {"check": checked(job, run._record, progress)})
    except KeyboardInterrupt as interrupt:
        interrupt.solution = run  # type: ignore[attr-defined]
        raise
    if run._path:
        run_folder.note_check(run._path, setup.settings["check"])
    return Solution(run._record._replace(setup=setup))


def _output_folder(out: _files.PathLike, overwrite: bool) -> Path:
    path = _files.as_path(out)
    if path.suffix.lower() in exports.SUFFIXES:
        raise ModelError(
            f"A run streams to a Zarr folder, since a {path.suffix} file would not survive a crash. "
            f"Write to {path.stem}.zarr, and export it afterwards with run.save({path.name!r})."
        )
    folders.check_is_free(path, "run", overwrite)
    return path


def _refuse_compiled_functions(setup: Setup, folder: Path) -> None:
    if names := [name for name, each in setup.model._system.functions.items() if isinstance(each, Missing)]:
        functions = ", ".join(f"{name!r}: ..." for name in names)
        raise ModelError(
            f"This run calls compiled code ({', '.join(names)}), which no file holds, so only Python can "
            f"carry it on: sim = wc.Simulation.resume({str(folder)!r}, functions={{{functions}}}), then "
            f"sim.advance({setup.settings['t_end']!r}). That adds no frames to the folder, so keep sim.state "
            "at the times that you need."
        )


def resume_run(
    path: _files.PathLike, *, progress: bool | None = None, threads: int | None = None
) -> Solution:
    """Finish a streamed run, from its last checkpoint. A finished one is returned as it is."""
    folder = _files.as_path(path)
    record = run_folder.read(folder, None, quietly=True)
    if record.timeline.finished:
        return Solution(run_folder.read(folder, None))
    _refuse_compiled_functions(record.setup, folder)
    with folders.lock(folder, "run"):
        record = run_folder.read(folder, None, quietly=True)  # the last writer may have gone on meanwhile
        setup, engine = checkpoint.read(folder, None, threads)
        with formats.reading(folder):
            writer, times, offset = run_folder.RunFolder.reopen(record, engine.t)
            end = float(record.setup.settings["t_end"])
        streamer = Streamer(setup, engine, times, end, record.prehistory)
        streamer.carry_on(writer, offset)
        with streamer.signals:
            return streamer.run(progress)
