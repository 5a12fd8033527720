"""The scenes of a film of maps."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from wavecore._plot import canvas
from wavecore._plot.invasion import likely_invader
from wavecore._plot.maps import layers
from wavecore._plot.maps.chart import Chart
from wavecore._plot.subjects import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def map_scenes(run: Run, names: list[str], frames: np.ndarray) -> tuple[Figure, Callable[[int], None]]:
    """A figure, and a function that shows the kth of `frames` in it. Only one frame is held at a time."""
    names, chart = list(dict.fromkeys(names)) or [likely_invader(run.model._system)], Chart(run._grid)
    axes = dict(zip(names, chart.panels(len(names), detached=True), strict=True))
    images = {}
    for name, ax in axes.items():
        spans = np.array([layers.span(chart.on_land(run._frame(name, frame))) for frame in frames])
        images[name] = layers.draw_field(ax, chart, run, name, frames[0], spans)

    def show(k: int) -> None:
        for name, ax in axes.items():
            images[name].set_data(chart.thinned(run._frame(name, frames[k])))
            canvas.set_heading(ax, layers.heading(name, run.t[frames[k]]))

    return axes[names[0]].figure.figure, show
