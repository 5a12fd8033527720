"""The space-time map of one field."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wavecore._plot import canvas
from wavecore._plot.thinning import edges, even_indices, thin_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from wavecore._plot.region import Region

MOST_ROWS = 400
LONGEST_TRAVEL = 3  # in window lengths: beyond it, the window would be a thin stripe in the fixed frame


def draw_map(ax: Axes, region: Region, name: str) -> None:
    run = region.run
    frames = even_indices(len(run.t), MOST_ROWS)
    nodes, cells = len(region.x), edges(region.x)
    dx = cells[1] - cells[0]
    shifts = np.rint(run.offset[frames] / dx).astype(int)
    x_label = region.label
    if np.ptp(shifts) > LONGEST_TRAVEL * nodes:
        shifts[:] = 0
        x_label = "position in the moving window"
    span = nodes + np.ptp(shifts)
    # A column narrower than a pixel may not be drawn at all, and its peak would go with it.
    columns = int(min(span, max(0.7 * ax.bbox.width, 50)))
    bounds = np.linspace(0, span, columns + 1).round().astype(int)
    image, row = np.empty((len(frames), columns)), np.empty(span)
    for k, (frame, start) in enumerate(zip(frames, shifts - shifts.min(), strict=True)):
        row[:start] = row[start + nodes :] = np.nan
        row[start : start + nodes] = region.frame(name, frame)
        row[np.isinf(row)] = np.nan
        image[k] = thin_row(row, bounds[:-1])
    times = edges(run.t[frames])
    if len(frames) > 1:
        times[[0, -1]] = run.t[[0, -1]]
    top = wave_height(image)
    places = cells[0] + dx * (shifts.min() + bounds)
    mesh = ax.pcolormesh(places, times, image, cmap=canvas.COLOUR_MAP, vmax=top, rasterized=True)
    name = canvas.shown(run.model._system, name)
    canvas.colour_bar(ax, mesh, name, extend="neither" if top is None else "max")
    canvas.label(ax, x_label, canvas.time_label(run.model._system), f"{name} in space and time")


def wave_height(image: np.ndarray) -> float | None:
    """The top of the colour scale: the wave's height if the start was far taller, or else None."""
    peaks = np.fmax.reduce(image, axis=1)
    later = peaks[len(peaks) // 4 :].max()
    lasting = peaks[-1] > later / 2 > max(np.fmin.reduce(image, axis=None), 0) / 2
    return float(later) if lasting and peaks.max() > 1.4 * later else None
