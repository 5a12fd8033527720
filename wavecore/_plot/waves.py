"""The views of a travelling wave."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wavecore._analysis.projection import side_of
from wavecore._plot import canvas, shapes, speeds
from wavecore._plot.invasion import likely_invader, predict
from wavecore._plot.subjects import Wave

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KINDS = ("summary", "profiles", "tails", "dispersion", "phase")
_Z_LABELS: dict[str | float, str] = {"right": "z = x − ct", "left": "z = x + ct"}
VISIBLE_CHANGE = 2e-3  # of a field's range: about a pixel


def plot_wave(
    wave: Wave,
    kind: str = "summary",
    field: canvas.Fields = None,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    detached: bool = False,
) -> Figure:
    canvas.check_choice("kind of picture", kind, KINDS)
    system = wave._system
    names = canvas.chosen_fields(system, field, system.tracked)
    invader = likely_invader(system)
    if kind == "phase":
        names = shapes.phase_pair(system, names, invader)
    values = {name: wave._curve(name) for name in names or system.whole_fields}
    z_label = _Z_LABELS.get(wave.direction) or f"z = distance at {wave.direction:g}° − ct"
    curves = shapes.Curves(system, wave.z, values, z_label, f"wave at speed c = {wave.speed:.6g}")
    if kind == "summary" and ax is None:
        figure = canvas.new_panels(4.0, detached)
        shapes.draw_profiles(canvas.new_axes(figure, 1, 2, 1), close_up(curves))
        draw_tails(canvas.new_axes(figure, 1, 2, 2), wave, replace(curves, heading="its tails"), invader)
        return canvas.headline(figure, title)
    ax = canvas.single_axes(ax, detached)
    if kind == "tails":
        draw_tails(ax, wave, curves, invader)
    elif kind == "phase":
        shapes.draw_phase(ax, curves)
    elif kind == "dispersion":
        prediction = predict(system, side_of(wave.direction))
        speeds.draw_dispersion(ax, wave.direction, prediction, {"this wave": wave.speed})
    else:
        shapes.draw_profiles(ax, close_up(curves))
    return canvas.finish(ax, title)


def draw_tails(ax: Axes, wave: Wave, curves: shapes.Curves, invader: str) -> None:
    # The slowest pulled wave has the tail z exp(-decay z), whose slope never quite reaches its decay rate.
    linear = predict(curves.system, side_of(wave.direction))
    decay = linear.decay if math.isclose(wave.speed, linear.speed, rel_tol=1e-6) else wave._decay
    reach = max(abs(wave.z[-1 if wave._leads > 0 else 0]), *abs(close_up(curves).x[[0, -1]]))
    shapes.draw_tails(ax, cropped(curves, -reach, reach), invader, decay, side_of(wave.direction))


def close_up(curves: shapes.Curves) -> shapes.Curves:
    """The part where something can be seen to change. The long tails on either side look flat."""
    first, last = len(curves.x), 0
    for values in curves.values.values():
        visible = VISIBLE_CHANGE * np.ptp(values)
        if visible > shapes.ROUND_OFF * shapes.size(values):
            first = min(first, np.flatnonzero(abs(values - values[0]) > visible)[0])
            last = max(last, np.flatnonzero(abs(values - values[-1]) > visible)[-1])
    if first >= last:
        return curves
    margin = 0.2 * (curves.x[last] - curves.x[first])
    return cropped(curves, curves.x[first] - margin, curves.x[last] + margin)


def cropped(curves: shapes.Curves, low: float, high: float) -> shapes.Curves:
    kept = (curves.x >= low) & (curves.x <= high)
    return replace(curves, x=curves.x[kept], values={name: row[kept] for name, row in curves.values.items()})
