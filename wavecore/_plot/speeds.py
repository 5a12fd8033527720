"""Views of speed: a front's track, and the speed of a tail against its decay rate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore._analysis.lattice import only_fixed_jumps
from wavecore._analysis.limits import sign_of
from wavecore._analysis.projection import side_of
from wavecore._analysis.speed import envelope
from wavecore._plot import canvas
from wavecore._plot.invasion import Invasion, Prediction
from wavecore._plot.table import with_error
from wavecore._plot.thinning import even_indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SPEED_SAMPLES = 160
DECAY_SAMPLES = 160
FEWEST_PERIODS = 4  # of an event, for the speed to be averaged over each
FEWEST_CELLS = 20  # a front that crosses fewer is sampled evenly in time


def has_front(ax: Axes, invasion: Invasion) -> bool:
    if invasion.dies_out:
        canvas.note(ax, f"The field {invasion.field} dies out, so it has no front.")
    elif len(invasion.t) < 2:
        canvas.note(ax, f"The field {invasion.field} has no front in this run.")
    return len(invasion.t) >= 2 and not invasion.dies_out


def track_style(invasion: Invasion) -> dict[str, Any]:
    """Always solid, since dashes are for the prediction."""
    return canvas.line_style(invasion.system, invasion.field) | {"linestyle": "-"}


def draw_front(ax: Axes, invasion: Invasion) -> None:
    canvas.label(
        ax, canvas.time_label(invasion.system), invasion.run._grid._axis_label, f"front of {invasion.field}"
    )
    if not has_front(ax, invasion):
        return
    t, x, linear = invasion.t, invasion.x, invasion.prediction.speed
    ax.plot(t, x, label="simulated", **track_style(invasion))
    if math.isfinite(linear):
        ends = t[[0, -1]]
        line = x[-1] + sign_of(invasion.direction) * linear * (ends - t[-1])
        ax.plot(ends, line, label="slope of the linear speed", **canvas.PREDICTION)
        canvas.legend(ax)
    ax.margins(x=0)


def period_means(t: np.ndarray, x: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """A track's means over whole periods, since samples at other intervals would alias the pulses."""
    span = period * math.ceil((t[-1] - t[0]) / period / SPEED_SAMPLES)
    edges = t[-1] - span * np.arange((t[-1] - t[0]) // span, -1, -1)
    times = np.union1d(t, edges)
    places = np.interp(times, t, x)
    areas = np.r_[0.0, np.cumsum(np.diff(times) * (places[1:] + places[:-1]) / 2)]
    return edges[1:] - span / 2, np.diff(np.interp(edges, times, areas)) / span


def _landmarks(invasion: Invasion) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the front's places. Whole cells between them cancel the ripple that the grid leaves."""
    sign = sign_of(invasion.direction)
    kept = even_indices(len(invasion.t), SPEED_SAMPLES)
    t, x, dx = invasion.t, sign * invasion.x, invasion.run._grid.dx
    start = np.flatnonzero(np.diff(x) <= 0).max(initial=-1) + 1  # of its last advance
    cells = (x[-1] - x[start]) / dx
    if cells < FEWEST_CELLS or invasion.system.generations:
        return t[kept], invasion.x[kept]
    places = np.arange(x[-1], x[start], -dx * math.ceil(cells / len(kept)))[::-1]
    times = np.interp(places, x[start:], t[start:])
    earlier = kept[t[kept] < times[0]]
    return np.r_[t[earlier], times], sign * np.r_[x[earlier], places]


def draw_speed(ax: Axes, invasion: Invasion) -> None:
    canvas.label(
        ax,
        canvas.time_label(invasion.system),
        f"speed {invasion.run._grid._headings[invasion.direction]}",
        "speed of the front",
    )
    if not has_front(ax, invasion):
        return
    t, x = _landmarks(invasion)
    name = "simulated"
    period = max((event.times.every for event in invasion.system.events), default=0.0)
    if 0 < FEWEST_PERIODS * period <= t[-1] - t[0]:
        t, x = period_means(invasion.t, invasion.x, period)
        name = "mean over each period"
    speeds = sign_of(invasion.direction) * np.diff(x) / np.diff(t)
    t = (t[1:] + t[:-1]) / 2
    if invasion.system.generations and only_fixed_jumps(invasion.system):
        # Such a front moves by whole sites, and may step back, so only its mean pace tells anything.
        taper = np.hanning(len(t) // 3 + 2)[1:-1] if len(t) >= 3 else np.ones(1)
        t, speeds = (np.convolve(each, taper / taper.sum(), "valid") for each in (t, speeds))
    if math.isfinite(invasion.measured[0]):
        name += f", tending to\n{with_error(*invasion.measured)}"
    ax.plot(t, speeds, label=name, **track_style(invasion))
    # The first moments may hold a jump of the front, which must not set the scale.
    shown = [0.0, *np.quantile(speeds[len(speeds) // 10 :], [0.02, 0.98])]
    linear = invasion.prediction.speed
    if math.isfinite(linear):
        ax.axhline(linear, label=f"linear speed {linear:.6g}", **canvas.PREDICTION)
        shown.append(linear)
    low, high = min(shown), max(shown)
    if high > low:
        ax.set_ylim(low - 0.2 * (high - low) * (low < 0), high + 0.2 * (high - low))
    ax.set_xlim(invasion.t[0], invasion.t[-1])
    canvas.legend(ax)


def draw_dispersion(
    ax: Axes, direction: str | float, prediction: Prediction, found: Mapping[str, float]
) -> None:
    """c(lambda) round its minimum, with a level line for each speed in `found`."""
    way = f"to the {direction}" if isinstance(direction, str) else f"at {direction:g}°"
    canvas.label(ax, "decay rate λ", f"speed {way}", "speed of a tail")
    if prediction.response is None or not 0 < prediction.decay < math.inf:
        canvas.note(ax, "This model has no finite linear speed.")
        return
    decays = prediction.decay * np.geomspace(0.02, 3, DECAY_SAMPLES)
    speeds = envelope(prediction.response, -sign_of(side_of(direction)) * decays) / decays
    speeds[~np.isfinite(speeds)] = np.nan
    ax.plot(decays, speeds, color=canvas.COLOURS[0], linewidth=1.8)
    name = f"linear speed: {prediction.speed:.6g} at λ = {prediction.decay:.4g}"
    ax.plot(prediction.decay, prediction.speed, "o", color=canvas.COLOURS[1], label=name)
    levels = {name: speed for name, speed in found.items() if math.isfinite(speed)}
    for name, speed in levels.items():
        ax.axhline(speed, label=f"{name}: {speed:.6g}", **canvas.PREDICTION)
    # The curve can climb without bound on its steep side, so its gentle side sets the scale.
    rise = np.interp(0.2 * prediction.decay, decays, speeds) - prediction.speed
    if rise > 0:
        low, high = min([prediction.speed, *levels.values()]), max([prediction.speed, *levels.values()])
        ax.set_ylim(low - 0.3 * rise, high + rise)
    ax.set_xlim(0, decays[-1])
    canvas.legend(ax)
