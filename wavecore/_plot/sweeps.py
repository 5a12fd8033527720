"""A sweep as a curve or a map, with the threshold R0 = 1."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._plot import canvas
from wavecore._plot.thinning import edges

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset

THRESHOLD = "R0 = 1"
MISSING = "no finite value"


def plot_sweep(
    results: Dataset, variable: str | None = None, *, ax: Axes | None = None, title: str | None = None
) -> Figure:
    """Draw the result of `sweep`: a curve over one parameter or a map over two, with the line R0 = 1.

    `variable` defaults to `speed`, or else to the first number that the swept function returned.
    """
    return draw_sweep(results, variable, ax=ax, title=title)


def draw_sweep(
    results: Dataset,
    variable: str | None = None,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    detached: bool = False,
) -> Figure:
    from xarray import Dataset

    if not isinstance(results, Dataset):
        raise ModelError(f"plot_sweep draws the Dataset that sweep returns, not {type(results).__name__}.")
    numbers = [str(name) for name in results.data_vars if is_numeric(results[name])]
    if not numbers:
        raise ModelError("This sweep holds no numbers to draw.")
    if variable is None:
        variable = "speed" if "speed" in numbers else numbers[0]
    canvas.check_choice("variable", variable, numbers)
    results = results.sortby([name for name in results.dims if is_numeric(results[name])])
    varied = [name for name, count in results[variable].sizes.items() if count > 1]
    if len(varied) > 2 or not results[variable].dims:
        raise ModelError(
            f"A picture shows one or two swept parameters, and these results have {len(varied)}. "
            "Pick the values of any others with .sel()."
        )
    varied = varied or [results[variable].dims[0]]
    results = results.squeeze([name for name in results[variable].dims if name not in varied])
    values = results[variable].astype(float)
    r0 = results.get(results.attrs.get("r0_name", "R0"), values * np.nan).transpose(*values.dims).values
    ax = canvas.single_axes(ax, detached)
    (draw_curve if values.ndim == 1 else draw_surface)(ax, values.where(np.isfinite(values)), r0)
    # A map's legend lies above it, under the title.
    return canvas.finish(ax, title, pad=22 if values.ndim == 2 and ax.lines else None)


def is_numeric(array: DataArray) -> bool:
    return array.dtype.kind in "fiub"


def place_values(ax: Axes, axis: str, coordinate: DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Set up one axis for a parameter. Gives the positions of its values, and the edges between them."""
    if not is_numeric(coordinate):
        centres = np.arange(coordinate.size, dtype=float)
        names = [name if len(name) <= 40 else name[:39] + "…" for name in map(str, coordinate.values)]
        slant = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"} if axis == "x" else {}
        getattr(ax, f"set_{axis}ticks")(centres, names, fontsize="small", **slant, **canvas.LITERAL)
        return centres, edges(centres)
    centres = coordinate.values.astype(float)
    gaps = np.diff(centres)
    if len(centres) > 2 and centres[-1] >= 50 * centres[0] > 0 and gaps[-1] > 4 * gaps[0]:
        ax.set(**{f"{axis}scale": "log"})
        inner = np.sqrt(centres[1:] * centres[:-1])
    else:
        inner = centres[:-1] + gaps / 2
    # The outer cells stop at the swept values, since those beyond may be impossible.
    return centres, np.concatenate([centres[:1], inner, centres[-1:]])


def draw_curve(ax: Axes, values: DataArray, r0: np.ndarray) -> None:
    swept = values[values.dims[0]]
    x, _ = place_values(ax, "x", swept)
    style: dict[str, Any] = {"marker": "o", "markersize": 4 if len(x) <= 60 else 2, "linewidth": 1.8}
    ax.plot(x, values.values, color=canvas.COLOURS[0], linestyle="-" if is_numeric(swept) else "", **style)
    canvas.label(ax, str(swept.name), str(values.name))
    missing = values.isnull().values
    if missing.any():
        on_axis: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(x[missing], np.zeros(missing.sum()), "x", color="0.4", label=MISSING, **on_axis)
    crossings = crossings_of_one(x, r0) if is_numeric(swept) else []
    for count, crossing in enumerate(crossings):
        ax.axvline(crossing, label=None if count else THRESHOLD, **canvas.PREDICTION)
    if crossings or missing.any():
        canvas.legend(ax)


def crossings_of_one(x: np.ndarray, r0: np.ndarray) -> list[float]:
    excess = np.where(np.isfinite(r0), r0 - 1, math.nan)
    before = np.flatnonzero(excess[:-1] * excess[1:] < 0)
    between = x[before] - excess[before] * np.diff(x)[before] / np.diff(excess)[before]
    return [*x[excess == 0], *between]


def draw_surface(ax: Axes, values: DataArray, r0: np.ndarray) -> None:
    from matplotlib import colormaps, patheffects

    across, up = (values[name] for name in values.dims)
    (x, x_edges), (y, y_edges) = place_values(ax, "x", across), place_values(ax, "y", up)
    colours = colormaps[canvas.COLOUR_MAP].with_extremes(bad="0.88")
    mesh = ax.pcolormesh(x_edges, y_edges, values.values.T, cmap=colours, rasterized=True)
    canvas.colour_bar(ax, mesh, str(values.name))
    canvas.label(ax, str(across.name), str(up.name))
    if values.isnull().any():
        ax.plot([], [], "s", color=colours.get_bad(), markersize=9, label=MISSING)
    if is_numeric(across) and is_numeric(up) and (r0 < 1).any() and (r0 > 1).any():
        line = ax.contour(x, y, r0.T, levels=[1], colors="black", linewidths=1.5)
        line.set_path_effects([patheffects.withStroke(linewidth=3.5, foreground="white")])
        ax.plot([], [], color="black", linewidth=1.5, label=THRESHOLD)
    if ax.lines:
        canvas.legend(ax, "above")
