"""The views of a simulation, and the summary that holds four of them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wavecore._arguments import number
from wavecore._errors import ModelError
from wavecore._plot import canvas, shapes, speeds
from wavecore._plot.invasion import Invasion
from wavecore._plot.maps.views import plot_map
from wavecore._plot.region import Region
from wavecore._plot.spacetime import draw_map
from wavecore._plot.subjects import Run
from wavecore._plot.thinning import even_indices, thin_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


KINDS = (
    "summary",
    "map",
    "profiles",
    "tails",
    "front",
    "speed",
    "dispersion",
    "phase",
)  # on a line or a disc
ALL_KINDS = (*KINDS, "arrival")
OF_ALL_TIMES = ("front", "speed", "dispersion", "arrival")
TIMES_SHOWN = 6
MOST_TIME_POINTS = 2000


def plot_run(
    run: Run,
    kind: str = "summary",
    field: canvas.Fields = None,
    *,
    t: float | None = None,
    ax: Axes | None = None,
    title: str | None = None,
    detached: bool = False,
) -> Figure:
    canvas.check_choice("kind of picture", kind, ALL_KINDS)
    names = fields_of_run(run, field)
    frame = None if t is None else frame_at(run, t, kind)
    if run._grid._is_map:
        return plot_map(run, kind, names, len(run.t) - 1 if frame is None else frame, ax, title, detached)
    if kind == "arrival":
        raise ModelError('The "arrival" picture needs a map. On a line or a disc, draw the "front".')
    invasion = Invasion(run, names[0] if names else None)
    if frame is not None:
        invasion.last_frame = frame
    if kind == "phase":
        names = shapes.phase_pair(invasion.system, names, invasion.field)
    if len(run.x) == 1 and kind in ("summary", "profiles", "phase"):
        ax = canvas.single_axes(ax, detached)
        (shapes.draw_phase if kind == "phase" else shapes.draw_profiles)(ax, time_course(run, names))
        return canvas.finish(ax, title)
    if kind == "summary" and ax is None:
        return canvas.headline(summary(invasion, names, detached), title)
    ax = canvas.single_axes(ax, detached)
    if kind == "profiles" and frame is not None:
        draw_last_profiles(ax, invasion, names or invasion.system.whole_fields)
    else:
        draw(ax, "map" if kind == "summary" else kind, invasion, names)
    return canvas.finish(ax, title)


def fields_of_run(run: Run, field: canvas.Fields) -> list[str]:
    if len(run.t) == 0:
        raise ModelError("This run has no frames to draw yet. Resume it first.")
    system = run.model._system
    return canvas.chosen_fields(system, field, [*system.fields, *system.defined])


def frame_at(run: Run, t: float, kind: str) -> int:
    """The saved frame that is nearest in time."""
    t, slack = number(t, "t"), 1e-9 * abs(run.t[-1])
    if kind in OF_ALL_TIMES or (not run._grid._is_map and (kind in ("summary", "map") or len(run.x) == 1)):
        raise ModelError(f'The "{kind}" picture of this run shows no single time. Leave out t.')
    if not run.t[0] - slack <= t <= run.t[-1] + slack:
        raise ModelError(
            f"This run has frames from t = {run.t[0]:g} to {run.t[-1]:g}, and none at t = {t:g}."
        )
    return int(abs(run.t - t).argmin())


def summary(invasion: Invasion, names: list[str], detached: bool) -> Figure:
    figure = canvas.new_panels(6.8, detached)
    for place, kind in enumerate(("map", "front", "profiles", "speed"), start=1):
        # One name says whose map and front to show; the profiles then still show every field.
        own = [] if kind == "profiles" and len(names) == 1 and names[0] in invasion.system.tracked else names
        draw(canvas.new_axes(figure, 2, 2, place), kind, invasion, own)
    return figure


def draw(ax: Axes, kind: str, invasion: Invasion, names: list[str]) -> None:
    shown = names or invasion.system.whole_fields
    if kind == "map":
        draw_map(ax, invasion.region, names[0] if names else invasion.field)
    elif kind == "front":
        speeds.draw_front(ax, invasion)
    elif kind == "speed":
        speeds.draw_speed(ax, invasion)
    elif kind == "dispersion":
        found = {"measured speed": invasion.measured[0]}
        speeds.draw_dispersion(ax, invasion.direction, invasion.prediction, found)
    elif kind == "profiles" and len(shown) == 1:
        draw_over_time(ax, invasion.region, shown[0])
    elif kind == "profiles":
        draw_last_profiles(ax, invasion, shown)
    elif kind == "tails":
        decay = invasion.prediction.decay
        shapes.draw_tails(ax, last_curves(invasion, shown), invasion.field, decay, invasion.direction)
    else:
        shapes.draw_phase(ax, last_curves(invasion, shown))


def last_curves(invasion: Invasion, names: list[str]) -> shapes.Curves:
    run, region, frame = invasion.run, invasion.region, invasion.last_frame
    values = {name: region.frame(name, frame) for name in names}
    heading = f"at t = {run.t[frame]:.6g}"
    return shapes.Curves(invasion.system, region.x + run.offset[frame], values, region.label, heading)


def time_course(run: Run, names: list[str]) -> shapes.Curves:
    """A run on one cell has no profile in space, so time takes the place of x."""
    frames = even_indices(len(run.t), MOST_TIME_POINTS)
    values = {
        name: np.ravel([run._frame(name, k) for k in frames])
        for name in names or run.model._system.whole_fields
    }
    return shapes.Curves(
        run.model._system, run.t[frames], values, canvas.time_label(run.model._system), "well mixed"
    )


def draw_last_profiles(ax: Axes, invasion: Invasion, names: list[str]) -> None:
    curves = last_curves(invasion, names)
    # Magnify by the size halfway through the run if that was larger, so that a fading field looks small.
    halfway = invasion.last_frame // 2
    sizes = {
        name: max(shapes.size(values), shapes.size(invasion.run._frame(name, halfway)))
        for name, values in curves.values.items()
    }
    shapes.draw_profiles(ax, curves, sizes)


def draw_over_time(ax: Axes, region: Region, name: str) -> None:
    """One field at several times."""
    from matplotlib import cm, colormaps, colors

    run = region.run
    frames = even_indices(len(run.t), TIMES_SHOWN)
    # The palest end of the colour map would be lost against white.
    shades = colors.ListedColormap(colormaps[canvas.COLOUR_MAP](np.linspace(0.85, 0, len(frames))))
    for k, frame in enumerate(frames):
        x, y = thin_line(region.x, region.frame(name, frame))
        ax.plot(x + run.offset[frame], y, color=shades(k), linewidth=1.8, label=f"t = {run.t[frame]:.6g}")
    shapes.fill_width(ax, region.x, run.offset[frames])
    name = canvas.shown(run.model._system, name)
    canvas.label(ax, region.label, name, f"profiles of {name}")
    key = cm.ScalarMappable(colors.Normalize(-0.5, len(frames) - 0.5), shades)
    times = [f"{t:.4g}" for t in run.t[frames]]
    canvas.colour_bar(ax, key, canvas.time_label(run.model._system)).set_ticks(
        range(len(frames)), labels=times
    )
