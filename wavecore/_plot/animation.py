"""A run as a GIF or an MP4 film."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wavecore._errors import ModelError
from wavecore._plot import canvas, shapes
from wavecore._plot.files import check_target, drafting
from wavecore._plot.maps.film import map_scenes
from wavecore._plot.region import Region
from wavecore._plot.runs import fields_of_run
from wavecore._plot.subjects import Run
from wavecore._plot.thinning import even_indices, thin_line

if TYPE_CHECKING:
    from matplotlib.animation import AbstractMovieWriter
    from matplotlib.figure import Figure


FILM_SUFFIXES = (".gif", ".mp4")
MOST_FRAMES = 300
FASTEST_RATE = 100  # a GIF counts time in hundredths of a second


def animate_run(
    run: Run,
    path: str | os.PathLike[str],
    field: canvas.Fields = None,
    *,
    fps: float = 20,
    title: str | None = None,
    overwrite: bool = False,
) -> Path:
    target = check_target(path, FILM_SUFFIXES, overwrite)
    names = fields_of_run(run, field)
    if run._grid.n == 1:
        raise ModelError(
            "A run on one cell has no profiles to film. Plot it, to see its fields against time."
        )
    writer = choose_writer(target, fps)
    frames = even_indices(len(run.t), MOST_FRAMES)
    figure, show = (map_scenes if run._grid._is_map else profile_scenes)(run, names, frames)
    canvas.headline(figure, title).draw_without_rendering()
    figure.set_layout_engine(None)
    with drafting(target) as draft, writer.saving(figure, draft, dpi=100):
        for k in range(len(frames)):
            show(k)
            writer.grab_frame()
    return target


def profile_scenes(run: Run, names: list[str], frames: np.ndarray) -> tuple[Figure, Callable[[int], None]]:
    """A figure, and a function that shows the kth of `frames` in it."""
    system, region = run.model._system, Region(run)
    names = names or system.whole_fields
    curves = {name: [thin_line(region.x, region.frame(name, frame)) for frame in frames] for name in names}
    heights = {name: np.concatenate([y for _, y in curves[name]]) for name in names}
    factors = shapes.magnifications({name: shapes.size(heights[name]) for name in names})

    figure = canvas.new_figure(canvas.SINGLE_VIEW, detached=True)
    ax = canvas.new_axes(figure)
    lines = {}
    for name in names:
        # Each line starts as the whole range that it will cover, which fixes the scale for the film.
        finite = factors[name] * heights[name][np.isfinite(heights[name])]
        extent = [finite.min(initial=0.0), finite.max(initial=0.0)]
        legend = shapes.magnified_name(canvas.shown(system, name), factors[name])
        [lines[name]] = ax.plot(region.x[[0, -1]], extent, label=legend, **canvas.line_style(system, name))
    shapes.fill_width(ax, region.x)
    ax.set_ylim(ax.get_ylim())
    x_label = "position in the moving window" if run.offset.any() else region.label
    canvas.label(ax, x_label, shapes.y_label(system, names), "t = 0")
    if len(names) > 1:
        canvas.legend(ax, "beside")

    def show(k: int) -> None:
        for name, line in lines.items():
            x, y = curves[name][k]
            line.set_data(x, factors[name] * y)
        heading = f"t = {run.t[frames[k]]:.6g}"
        if run.offset.any():
            heading += f", window moved by {run.offset[frames[k]]:.6g}"
        canvas.set_heading(ax, heading)

    return figure, show


def choose_writer(target: Path, fps: float) -> AbstractMovieWriter:
    from matplotlib.animation import FFMpegWriter, PillowWriter

    if not (isinstance(fps, Real) and math.isfinite(fps) and 1 <= fps <= FASTEST_RATE):
        raise ModelError(f"fps must be a number from 1 to {FASTEST_RATE}, not {fps!r}.")
    if target.suffix.lower() == ".gif":
        return PillowWriter(fps=round(fps))
    if not FFMpegWriter.isAvailable():
        raise ModelError("An MP4 film needs the program ffmpeg. Install it, or end the name with .gif.")
    return FFMpegWriter(fps=round(fps))
