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
    """Draw a sweep: a curve over one parameter or a map over two, with the line R0 = 1.

    Args:
        results: The Dataset that `sweep` returned.
        variable: What to draw. The default is `speed`, or else the first number that the function returned.
        ax: The Matplotlib axes to draw in. By default a new figure is made.
        title: The figure's title, as plain text.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> results = wc.sweep(wc.Model.r0, wc.load_model("sir_nonlocal"), {"beta": [0.5, 2]})
        >>> wc.plot_sweep(results).axes[0].get_xlabel()
        'beta'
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
    (draw_curve if values.ndim == 1 else draw_surface)(ax, values, r0)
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
    missing, infinite = ~np.isfinite(values.values), values.values == math.inf
    on_axis: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "color": "0.4"}
    for chosen, height, marker, name in (
        (missing & ~infinite, 0, "x", MISSING),
        (infinite, 1, "^", "infinite"),
    ):
        if chosen.any():
            ax.plot(x[chosen], np.full(chosen.sum(), height), marker, label=name, **on_axis)
    crossings = crossings_of_one(x, r0) if is_numeric(swept) else []
    for count, crossing in enumerate(crossings):
        ax.axvline(crossing, label=None if count else THRESHOLD, **canvas.PREDICTION)
    if crossings or missing.any():
        canvas.legend(ax)


def crossings_of_one(x: np.ndarray, r0: np.ndarray) -> list[float]:
    excess = np.where(np.isfinite(r0), r0 - 1, math.nan)
    before = np.flatnonzero(excess[:-1] * excess[1:] < 0)
    return [*x[excess == 0], *(crossing_after(k, x, r0) for k in before.tolist())]


def crossing_after(k: int, x: np.ndarray, r0: np.ndarray) -> float:
    """Where R0 = 1 between x[k] and x[k + 1].

    R0 is usually proportional to a parameter that raises it, and inversely so to one that lowers it.
    So a rising R0 is interpolated as it is, and a falling one by its reciprocal.
    """
    first, second = 1 / r0[k : k + 2] if r0[k] > r0[k + 1] > 0 else r0[k : k + 2]
    return x[k] + (x[k + 1] - x[k]) * (1 - first) / (second - first)


def on_threshold(corner: np.ndarray, x: np.ndarray, y: np.ndarray, r0: np.ndarray) -> tuple[float, float]:
    """A vertex of the contour R0 = 1, moved along its grid line to the place that `crossing_after` gives."""
    across, up = np.interp(corner[0], x, range(len(x))), np.interp(corner[1], y, range(len(y)))
    i, j = round(across), round(up)
    if abs(across - i) > 1e-6:
        return crossing_after(int(across), x, r0[:, j]), y[j]
    return x[i], crossing_after(int(up), y, r0[i]) if abs(up - j) > 1e-6 else y[j]


def draw_surface(ax: Axes, values: DataArray, r0: np.ndarray) -> None:
    from matplotlib import colormaps, patheffects

    values = values.where(np.isfinite(values))
    across, up = (values[name] for name in values.dims)
    (x, x_edges), (y, y_edges) = place_values(ax, "x", across), place_values(ax, "y", up)
    colours = colormaps[canvas.COLOUR_MAP].with_extremes(bad="0.88")
    mesh = ax.pcolormesh(x_edges, y_edges, values.values.T, cmap=colours, rasterized=True)
    bar = canvas.colour_bar(ax, mesh, str(values.name))
    if values.isnull().all():
        bar.set_ticks([])
    canvas.label(ax, str(across.name), str(up.name))
    if values.isnull().any():
        ax.plot([], [], "s", color=colours.get_bad(), markersize=9, label=MISSING)
    if is_numeric(across) and is_numeric(up) and (r0 < 1).any() and (r0 > 1).any():
        line = ax.contour(x, y, r0.T, levels=[1], colors="black", linewidths=1.5, corner_mask=False)
        for corner in np.asarray(line.get_paths()[0].vertices):
            corner[:] = on_threshold(corner, x, y, r0)
        line.set_path_effects([patheffects.withStroke(linewidth=3.5, foreground="white")])
        ax.plot([], [], color="black", linewidth=1.5, label=THRESHOLD)
    if ax.lines:
        canvas.legend(ax, "above")
