"""`wavecore run`, `resume` and `plot`."""

import math
import shlex
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

import wavecore as wc
from wavecore._analysis.projection import facing
from wavecore._analysis.speed import linear_speed
from wavecore._cli import outputs
from wavecore._cli.describe import add_r0
from wavecore._cli.inputs import chosen_model
from wavecore._cli.report import Report
from wavecore._model.stored.data_files import mask_in
from wavecore._model.stored.run_table import mask_of
from wavecore._plot import canvas
from wavecore._plot.animation import FILM_SUFFIXES, animate_run
from wavecore._plot.files import FIGURE_SUFFIXES, check_target
from wavecore._plot.invasion import Invasion, likely_invader
from wavecore._plot.maps.views import recorded_arrivals
from wavecore._plot.runs import plot_run
from wavecore._plot.sweeps import draw_sweep
from wavecore._plot.table import describe, with_error
from wavecore._run.defaults import choose
from wavecore._run.maps.defaults import from_table
from wavecore._run.simulate import resume_run
from wavecore._store import exports, folders, run_folder
from wavecore._sweep.journal import load_sweep

SETTINGS = (
    "t_end",
    "dt",
    "method",
    "rtol",
    "save",
    "follow",
    "threads",
    "check",
)  # options that go to `simulate`
NOT_A_NUMBER = {"none": "none (a small disturbance dies out)", "accelerating": "inf (the front accelerates)"}


def run(options: Namespace) -> Report:
    """simulate a model, measure its speed and draw it"""
    model = chosen_model(options)
    if options.field is not None:
        (options.field,) = canvas.chosen_fields(model._system, options.field, model._system.tracked)
    store = outputs.data_target(options, ".zarr")
    export = None
    if store.suffix.lower() in exports.SUFFIXES:
        export = check_target(store, exports.SUFFIXES, options.force)
        store = outputs.folder_beside(export, options.force)
    grid = grid_of(model, options)
    figure = outputs.figure_target(options, store)
    settings = {name: value for name in SETTINGS if (value := getattr(options, name)) is not None}
    if options.arrival:
        settings["arrival"] = dict(map(_level, options.arrival))
    with saying_what_is_kept(store), noting_export(store, export):
        solution = wc.simulate(model, grid, out=store, overwrite=options.force, **settings)
    report = findings(solution, options.field)
    if export:
        solution.save(export, overwrite=options.force)
        report.add_file("folder", store)
    report.add_file("output", export or store)
    report.add_figure(figure, plot_run, solution, field=options.field, title=outputs.figure_title(options))
    return report


def _level(text: str) -> tuple[str, float]:
    name, _, level = text.partition("=")
    try:
        return name.strip(), float(level)
    except ValueError:
        raise wc.ModelError(f"--arrival takes a name and a level, such as I=0.01, not {text!r}.") from None


def grid_of(model: wc.Model, options: Namespace) -> wc.Grid | wc.Grid2D | wc.RadialGrid | None:
    """The grid that the model would get, with what the options change."""
    if options.map or ("y" in model._run and options.domain is None and options.radius is None):
        return map_of(model, options)
    if options.dy is not None or options.mask is not None:
        raise wc.ModelError("--dy and --mask describe a map. Give its edges too, with --map X0 X1 Y0 Y1.")
    if options.domain is None and options.radius is None and options.dx is None:
        return None
    usual = choose(model, None, None, options.t_end, follow=options.follow)[0]
    dx = usual.dx if options.dx is None else options.dx
    if usual._is_map:
        usual = wc.Grid(*usual._extents[0], dx=usual.dx, boundary=usual._walls[:2])
    if options.radius is not None or (isinstance(usual, wc.RadialGrid) and options.domain is None):
        radius = usual._extent[1] if options.radius is None else options.radius
        return wc.RadialGrid(radius, dx=dx, boundary=usual._walls[1])
    return wc.Grid(*(options.domain or usual._extent), dx=dx, boundary=usual.boundary)


def map_of(model: wc.Model, options: Namespace) -> wc.Grid2D:
    table = {key: value for key, value in model._run.items() if key != "radius"}
    if options.map:
        table |= {"x": options.map[:2], "y": options.map[2:]}
        if not (
            table["x"][0] < table["x"][1] and table["y"][0] < table["y"][1] and np.isfinite(options.map).all()
        ):
            raise wc.ModelError("--map takes the edges X0 X1 Y0 Y1, with X0 below X1 and Y0 below Y1.")
    if isinstance(ends := table.get("boundary"), tuple):  # those of a line
        table |= {"boundary": "noflux", "sides": (*ends, "noflux", "noflux")}
    if options.dx is not None:
        table.pop("dy", None)
    table |= {name: value for name in ("dx", "dy") if (value := getattr(options, name)) is not None}
    if options.mask is not None:
        table["mask"] = mask_of(mask_in(options.mask, Path()))
    return from_table(model._system, table)


def resume(options: Namespace) -> Report:
    """continue a run that was stopped"""
    stored = wc.load_solution(options.run)
    finished = stored.finished
    # A finished run has its figure, so one more is drawn only on request.
    figure = None if finished and not options.figure else outputs.figure_target(options, options.run)
    with saying_what_is_kept(options.run):
        solution = resume_run(options.run, threads=options.threads)
    report = findings(solution, None)
    if finished:
        report.lines.insert(0, f"This run had already finished, at t = {solution.t[-1]:g}.")
    report.data["already_finished"] = finished
    report.add_file("output", options.run)
    report.add_figure(figure, plot_run, solution, title=options.run.name.removesuffix(".zarr"))
    return report


@contextmanager
def saying_what_is_kept(store: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if getattr(error, "solution", None) is not None:
            then = "plot" if isinstance(error, wc.SimulationError) else "resume"
            error.add_note(f"The frames so far are kept. Next: wavecore {then} {shlex.quote(str(store))}")
        raise


@contextmanager
def noting_export(store: Path, export: Path | None) -> Iterator[None]:
    """Mark the folder as that of the export, also if the run stops early."""
    try:
        yield
    except BaseException as error:
        if export and getattr(error, "solution", None) is not None:
            with suppress(OSError):  # the disk may be full, and the run's own error says so
                run_folder.note_export(store, export.name)
        raise
    if export:
        run_folder.note_export(store, export.name)


def findings(solution: wc.Solution, field: str | None) -> Report:
    report = Report()
    add_r0(report, solution.model)
    if solution._grid._is_map:
        add_straight_fronts(report, solution.model, field)
        add_ray(report, solution, field)
        add_totals(report, solution, field)
        add_reach(report, solution)
    else:
        add_speeds(report, solution, field)
    if solution.errors is not None:
        changes = ", ".join(f"{name} by {error:.2%}" for name, error in solution.errors.items())
        report.add(f"finer settings move {changes}", errors=solution.errors)
    return report


def add_straight_fronts(report: Report, model: wc.Model, field: str | None) -> None:
    """The linear speed towards each wall, or once if they agree. In JSON it is that to the right."""
    with report.optional("linear speed", "linear_speed"):
        if any("x" in rate.ops for rate in model._system.rates):
            raise wc.ModelError("A coefficient varies with x or y, so the speed depends on the place.")
        found = {
            angle: linear_speed(*facing(model._system, angle), field) for angle in (0.0, 90.0, 180.0, 270.0)
        }
        shown = {angle: NOT_A_NUMBER.get(each.kind, describe(each.speed)) for angle, each in found.items()}
        listed = ", ".join(f"{speed} at {angle:g}°" for angle, speed in shown.items())
        alike = len(set(shown.values())) == 1
        report.add(f"linear speed = {shown[0.0] if alike else listed}", linear_speed=found[0.0].speed)


def add_ray(report: Report, solution: wc.Solution, field: str | None) -> None:
    field = field or likely_invader(solution.model._system)
    with report.optional("measured speed", "measured_speed", "measured_error"):
        fit = solution.speed(field, direction=0)
        report.add(
            f"measured speed = {with_error(fit.speed, fit.error)} (the front of {field} along the ray at 0°)",
            measured_speed=fit.speed,
            measured_error=fit.error,
        )
    report.data.update(field=field, direction=0)


def add_reach(report: Report, solution: wc.Solution) -> None:
    land = solution._grid._integral(np.ones(()))
    for name, level in recorded_arrivals(solution).items():
        share = solution._grid._integral(np.isfinite(solution.arrival(name))) / land
        report.add(f"{name} has passed {level:g} on {share:.1%} of the land")
        report.data.setdefault("reached", {})[name] = share


def add_totals(report: Report, solution: wc.Solution, field: str | None) -> None:
    names = solution.model._system.whole_fields if field is None else [field]
    totals = {name: solution._grid._integral(solution._frame(name, -1)) for name in names}
    shown = ", ".join(f"{name} = {describe(total)}" for name, total in totals.items())
    report.add(f"totals at t = {solution.t[-1]:g}: {shown}", totals=totals)


def add_speeds(report: Report, solution: wc.Solution, field: str | None) -> None:
    invasion = Invasion(solution, field)
    # If nothing grows on the side that the front faces, as when it retreats, report the speed to the right.
    side = "right" if math.isnan(invasion.prediction.speed) else invasion.direction
    with report.optional("linear speed", "linear_speed"):
        linear = linear_speed(invasion.system, side, field or solution._settings["follow"])
        remark = "" if side == invasion.direction or linear.kind == "none" else f" (to the {side})"
        shown = NOT_A_NUMBER.get(linear.kind, describe(linear.speed))
        report.add(f"linear speed = {shown}{remark}", linear_speed=linear.speed)
    with report.optional("measured speed", "measured_speed", "measured_error"):
        if invasion.dies_out:
            report.add(f"measured speed = none ({invasion.field} dies out)")
        else:
            fit = solution.speed(invasion.field, direction=invasion.direction)
            way = solution._grid._headings[invasion.direction].removeprefix("to the ")
            retreat = ", in retreat" if fit.speed < -fit.error else ""
            front = f"the front of {invasion.field} that faces {way}{retreat}"
            report.add(f"measured speed = {with_error(fit.speed, fit.error)} ({front})")
            report.data.update(measured_speed=fit.speed, measured_error=fit.error)
    report.data.update(field=invasion.field, direction=invasion.direction)


def plot(options: Namespace) -> Report:
    """draw a stored run or sweep, or make a film of a run"""
    view = "" if options.kind == "summary" else f"-{options.kind}"
    default = outputs.named_like(options.run, ".png")
    default = default.with_stem(default.stem + view)
    suffixes = FIGURE_SUFFIXES + FILM_SUFFIXES
    target = outputs.named_or_default_figure(options.out, default, options.run, suffixes, options.force)
    film = target.path.suffix.lower() in FILM_SUFFIXES
    exported = options.run.suffix.lower() in exports.SUFFIXES  # a sweep then has its folder beside it
    report = Report()
    if folders.kind_of(f"{options.run}.zarr" if exported else options.run) == "sweep":
        if film or view or options.time is not None or len(options.field or ()) > 1:
            raise wc.ModelError("A sweep has one still picture of one variable. Choose that with --field.")
        variable = options.field[0] if options.field else None
        report.add_figure(target, draw_sweep, load_sweep(options.run), variable, title=options.title)
    elif film:
        solution = wc.load_solution(options.run)
        filmed = "map" if solution._grid._is_map else "profiles"
        if options.kind not in ("summary", filmed):
            raise wc.ModelError(
                f"A film shows the {filmed}. Leave out --kind {options.kind}, or write a .png."
            )
        if options.time is not None:
            raise wc.ModelError("A film shows every time. Leave out --time, or write a .png.")
        animate_run(
            solution, target.path, options.field, fps=options.fps, title=options.title, overwrite=True
        )
        report.add_file("figure", target.path)
    else:
        solution = wc.load_solution(options.run)
        report.add_figure(
            target, plot_run, solution, options.kind, options.field, t=options.time, title=options.title
        )
    return report
