"""The shape of an outbreak in the plane, alone or over a map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wavecore._plot import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_outline(
    outline: np.ndarray,
    t: float | None,
    origin: tuple[float, float],
    absence: str,
    ax: Axes | None,
    title: str | None,
    detached: bool = False,
) -> Figure:
    """`outline` has the x and y of the edge at time 1. If it is empty, `absence` says why."""
    from matplotlib.patheffects import withStroke

    ax = canvas.single_axes(ax, detached)
    x, y = np.array(origin)[:, None] + outline * (t or 1.0)
    name = "predicted edge" + (f" at t = {t:g}" if t else "")
    if ax.has_data():
        # A white rim shows the line on any colour.
        rim = [withStroke(linewidth=2.6, foreground="white", dashes={"dash_offset": 0, "dash_list": None})]
        on_a_map = bool(ax.images or ax.collections)
        ax.plot(
            x, y, label=name, path_effects=rim, scalex=not on_a_map, scaley=not on_a_map, **canvas.PREDICTION
        )
        if on_a_map and outline.size:
            canvas.legend(ax, "above")
    elif not outline.size:
        canvas.note(ax, absence)
    else:
        ax.plot(x, y, color=canvas.COLOURS[0], linewidth=1.8, label=name)
        ax.fill(x, y, color=canvas.COLOURS[0], alpha=0.12, linewidth=0)
        ax.plot(*origin, "+", color="0.15", markersize=10)
        ax.set_aspect("equal", adjustable="datalim")
        ax.grid(color="0.92")
        ax.set_axisbelow(True)
        canvas.label(
            ax, *(("x", "y", name) if t else ("speed along x", "speed along y", "shape of the spread"))
        )
    return canvas.finish(ax, title)
