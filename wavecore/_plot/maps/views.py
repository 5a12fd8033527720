"""Which maps a picture of a run holds."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wavecore._errors import ModelError
from wavecore._plot import canvas
from wavecore._plot.invasion import likely_invader
from wavecore._plot.maps import layers
from wavecore._plot.maps.chart import Chart
from wavecore._plot.maps.rays import draw_rays
from wavecore._plot.subjects import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KINDS = ("summary", "map", "tails", "arrival", "front", "speed")
Panel = tuple[str, str, int]  # a kind, a name and a frame


def recorded_arrivals(run: Run) -> dict[str, float]:
    """The level of each name whose arrival the run recorded."""
    return dict(run._settings.get("arrival") or {})


def plot_map(
    run: Run, kind: str, names: list[str], frame: int, ax: Axes | None, title: str | None, detached: bool
) -> Figure:
    if kind not in KINDS:
        raise ModelError(
            f'A run on a map has no "{kind}" picture, which needs a line. Its kinds are {", ".join(KINDS)}.'
        )
    recorded = recorded_arrivals(run)
    names = names or (list(recorded)[:1] if kind == "arrival" else []) or [likely_invader(run.model._system)]
    if kind in ("front", "speed"):
        ax = canvas.single_axes(ax, detached)
        draw_rays(ax, run, names[0], as_speed=kind == "speed")
        return canvas.finish(ax, title)
    if kind == "summary" and ax is None and len(names) == 1:
        panels = summary(run, names[0], frame)
    else:
        panels = [("map" if kind == "summary" else kind, name, frame) for name in names]
    if kind == "arrival" and (missing := [name for name in names if name not in recorded]):
        raise ModelError(
            f"This run did not record when {missing[0]} arrived. "
            f'Run it with arrival={{"{missing[0]}": level}}, where level is the value that counts as arrival.'
        )
    if ax is not None and len(panels) > 1:
        raise ModelError(
            f"One Axes holds the map of one field, not {len(panels)}. Leave out ax, or name one."
        )
    chart = Chart(run._grid)
    axes = chart.panels(len(panels), detached) if ax is None else [canvas.single_axes(ax, detached)]
    for each, (view, name, k) in zip(axes, panels, strict=True):
        if view == "arrival":
            layers.draw_arrival(
                each, chart, run.arrival(name), name, recorded[name], canvas.time_label(run.model._system)
            )
        else:
            (layers.draw_field if view == "map" else layers.draw_tail)(each, chart, run, name, k)
    if len(axes) == 1:
        return canvas.finish(axes[0], title)
    return canvas.headline(axes[0].figure.figure, title)


def summary(run: Run, name: str, frame: int) -> list[Panel]:
    """The field halfway and at the end, its tail, and its arrival or else another field."""
    panels = [("map", name, k) for k in sorted({frame // 2, frame})] + [("tails", name, frame)]
    if recorded := recorded_arrivals(run):
        return [*panels, ("arrival", name if name in recorded else next(iter(recorded)), frame)]
    others = [other for other in run.model._system.whole_fields if other != name]
    return [*panels, ("map", others[0], frame)] if others else [("map", name, 0), *panels][frame < 2 :]
