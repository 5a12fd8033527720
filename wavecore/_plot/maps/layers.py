"""The three maps of a field: its values, its tail, and when it arrived."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wavecore._plot import canvas, shapes
from wavecore._plot.maps.chart import Chart
from wavecore._plot.spacetime import wave_height
from wavecore._plot.subjects import Run
from wavecore._plot.thinning import over_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

CONTOUR_BLOCKS = (400, 400)  # finer contours look the same, and take long to label
CONTOURS = 7


def heading(name: str, t: float) -> str:
    return f"{name} at t = {t:.6g}"


def span(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest, which are NaN if all the values are."""
    return np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)


def draw_field(
    ax: Axes, chart: Chart, run: Run, name: str, frame: int, spans: np.ndarray | None = None
) -> AxesImage:
    """The colours cover this frame, or else the `spans` of all the frames of a film."""
    from matplotlib.colors import Normalize

    values = chart.thinned(run._frame(name, frame))
    low, high = np.nan_to_num(span(values if spans is None else spans))
    top = None if spans is None else wave_height(spans)
    if high - low <= shapes.ROUND_OFF * abs(high):  # a level field must not show its rounding as a pattern
        low, high = min(2 * low, 0.0), max(2 * high, 0.0) if high else 1.0
    elif 0 < low < shapes.TOO_SMALL_TO_SEE * high:
        low = 0.0
    chart.draw_ground(ax, heading(name, run.t[frame]))
    image = chart.paint(ax, values, cmap=canvas.COLOUR_MAP, norm=Normalize(low, top or high))
    chart.colour_bar(
        ax, image, canvas.shown(run.model._system, name), extend="neither" if top is None else "max"
    )
    return image


def draw_tail(ax: Axes, chart: Chart, run: Run, name: str, frame: int) -> None:
    """The distance from rest, on a log scale."""
    from matplotlib import colormaps, colors

    rest = run.model._system.rest_of(name)
    away = chart.thinned(np.abs(run._frame(name, frame) - rest))
    seen = away > max(shapes.ROUND_OFF * abs(rest), 1e-300)
    if not seen.any():
        chart.draw_ground(ax, heading(name, run.t[frame]) + " is at rest")
        return
    least, top = span(away[seen])
    bottom = min(max(least, top * shapes.DEEPEST_TAIL), top / 10)
    away = np.maximum(away, bottom / 2)  # a log scale would take 0 for missing, and so for sea
    chart.draw_ground(ax, heading(name, run.t[frame]) + ", on a log scale")
    shades = colormaps[canvas.COLOUR_MAP].with_extremes(under="black")
    image = chart.paint(ax, away, cmap=shades, norm=colors.LogNorm(bottom, top))
    system = run.model._system
    shown = canvas.shown(system, name)
    label = f"distance of {shown} from rest" if rest or name in system.tracked else f"size of {shown}"
    chart.colour_bar(ax, image, label, extend="min" if (away < bottom).any() else "neither").minorticks_off()


def draw_arrival(ax: Axes, chart: Chart, times: np.ndarray, name: str, level: float, clock: str) -> None:
    """Land that was never reached stays white."""
    from matplotlib import colormaps, colors, patheffects, ticker

    times = chart.thinned(times)
    first, last = span(times)
    if np.isnan(last):
        chart.draw_ground(ax, f"{name} never passed {level:g}")
        return
    chart.draw_ground(ax, f"when {name} first passed {level:g}")
    # These shades are light enough for black lines, and darker than the land that was never reached.
    shades = colors.ListedColormap(colormaps["YlOrRd"](np.linspace(0.7, 0.12, 256)))
    image = chart.paint(
        ax, times, cmap=shades, norm=colors.Normalize(first, last if last > first else last + 1)
    )
    levels = ticker.MaxNLocator(CONTOURS, steps=[1, 2, 2.5, 5, 10]).tick_values(first, last)
    levels = [t for t in levels if first < t < last]
    chart.colour_bar(ax, image, f"arrival {clock}", ticks=[first, *levels] if first == 0 else levels or None)
    coarse = over_blocks(np.fmin, times, CONTOUR_BLOCKS)
    if levels and min(coarse.shape) > 1:
        x, y = (edges[:-1] / 2 + edges[1:] / 2 for edges in chart.lines(coarse.shape))
        lines = ax.contour(x, y, coarse, levels, colors="0.15", linewidths=0.7)
        for text in ax.clabel(lines, fmt="%g", fontsize="small", inline_spacing=3):
            text.set_path_effects([patheffects.withStroke(linewidth=1.5, foreground="white", alpha=0.6)])
