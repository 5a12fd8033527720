"""`wavecore speed`, `shape` and `profile`."""

import csv
import math
from argparse import Namespace
from pathlib import Path

import numpy as np

import wavecore as wc
from wavecore._analysis.projection import facing
from wavecore._cli import outputs
from wavecore._cli.inputs import chosen_model
from wavecore._cli.report import Report
from wavecore._plot import canvas
from wavecore._plot.files import FIGURE_SUFFIXES, check_target, drafting, save_figure
from wavecore._plot.invasion import predict
from wavecore._plot.speeds import draw_dispersion
from wavecore._plot.table import describe, with_error
from wavecore._plot.waves import plot_wave

KINDS_OF_FRONT = {
    "forced": "the front keeps pace with the habitat's edge",
    "unknown": "the run could not tell whether it is pulled or pushed",
    "pulled": "its leading tail sets the speed",
    "pushed": "it outruns the linear prediction",
    "bistable": "rest is stable, so only a large disturbance spreads",
    "none": "nothing invades",
    "accelerating": "it has no finite speed",
    "mixed": "it depends on the direction",
    "linear": "only the linearisation was examined",
}


def speed(options: Namespace) -> Report:
    """find the speed of invasion, and the kind of front"""
    model = chosen_model(options)
    figure = options.figure and check_target(options.figure, FIGURE_SUFFIXES, options.force)
    found = wc.wave_speed(model, method=options.method, direction=options.direction, field=options.field)
    report = Report()
    add_speed(report, found)
    if figure:
        ax = canvas.single_axes(None, detached=True)
        prediction = predict(*facing(model._system, options.direction), options.field)
        levels = {} if options.method == "linear" else {f"by {options.method}": found.speed}
        draw_dispersion(ax, options.direction, prediction, levels)
        save_figure(canvas.finish(ax, outputs.figure_title(options)), figure)
        report.add_file("figure", figure)
    return report


def add_speed(report: Report, found: wc.WaveSpeed) -> None:
    report.data.update({name: getattr(found, name) for name in ("speed", "error", "decay", "linear", "kind")})
    if not math.isnan(found.speed):
        report.add(f"speed = {with_error(found.speed, found.error)}")
    report.add(f"kind = {found.kind} ({KINDS_OF_FRONT[found.kind]})")
    if found.kind != "linear" and math.isfinite(found.linear):
        report.add(f"linear speed = {describe(found.linear)}")
    if found.decay > 0:
        report.add(f"decay rate = {describe(found.decay)}")


def shape(options: Namespace) -> Report:
    """find how fast an outbreak's edge moves along each ray in the plane"""
    model = chosen_model(options)
    figure = options.figure and check_target(options.figure, FIGURE_SUFFIXES, options.force)
    found = wc.spread_shape(model, options.angles, method=options.method, field=options.field)
    report = Report(angle=found.angle, speed=found.speed)
    report.add(f"kind = {found.kind} ({KINDS_OF_FRONT[found.kind]})", kind=found.kind)
    report.add("angle  speed")
    for angle, along in zip(found.angle, found.speed, strict=True):
        report.add(f"{angle:5g}  {'none' if math.isnan(along) else describe(along)}")
    if figure:
        save_figure(found._draw(None, (0.0, 0.0), None, outputs.figure_title(options), detached=True), figure)
        report.add_file("figure", figure)
    return report


def profile(options: Namespace) -> Report:
    """find the shape of a travelling wave, and draw it"""
    model = chosen_model(options)
    if options.amplitude is not None and options.forced != "pulse":
        raise wc.ModelError("--amplitude picks one of the forced pulses, so it needs --forced pulse.")
    if options.forced and options.direction != "right":
        raise wc.ModelError("A forced wave goes where the model's x - c*t takes it. Leave out --direction.")
    table = None
    if options.out and options.out.suffix.lower() in FIGURE_SUFFIXES and not options.figure:
        options.figure, options.no_figure = options.out, False
    else:
        table = check_target(outputs.data_target(options, "-profile.csv"), (".csv", ".nc"), options.force)
    figure = outputs.figure_target(options, table or options.figure)
    if options.forced:
        amplitude = 1.0 if options.amplitude is None else options.amplitude
        wave = wc.forced_wave(model, options.forced, amplitude=amplitude)
    else:
        wave = wc.wave_profile(model, options.speed, direction=options.direction)
    behind = None if wave.behind is None else dict(wave.behind)
    report = Report(direction=wave.direction)
    report.add(f"speed = {describe(wave.speed)}", speed=wave.speed)
    report.add(f"behind the wave: {describe(behind) if behind else 'it never settles'}", behind=behind)
    report.add(f"residual = {wave.residual:.2g}", residual=wave.residual)
    if table:
        save_profile(wave, table)
    report.add_file("output", table)
    report.add_figure(figure, plot_wave, wave, title=outputs.figure_title(options))
    return report


def save_profile(wave: wc.WaveProfile, target: Path) -> None:
    fields = wave.model._system.fields
    with drafting(target) as draft:
        if draft.suffix == ".nc":
            wave.to_xarray().to_netcdf(draft, engine="h5netcdf")
            return
        columns = np.column_stack([wave.z, *(wave[name] for name in fields)])
        with draft.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(["x" if "z" in fields else "z", *fields])
            np.savetxt(file, columns, "%.17g", ",")
