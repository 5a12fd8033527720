"""The views of a travelling wave."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wavecore._plot import canvas, shapes, speeds
from wavecore._plot.invasion import likely_invader, predict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from wavecore._waves.profile import WaveProfile

KINDS = ("summary", "profiles", "tails", "dispersion", "phase")
VISIBLE_CHANGE = 2e-3


def plot_wave(
    wave: WaveProfile,
    kind: str = "summary",
    field: canvas.Fields = None,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    detached: bool = False,
) -> Figure:
    canvas.check_choice("kind of picture", kind, KINDS)
    system = wave.model._system
    names = canvas.chosen_fields(field, system.fields)
    invader = likely_invader(system)
    if kind == "phase":
        names = shapes.phase_pair(system, names, invader)
    shape = shapes.Shape(
        system,
        wave.z,
        {name: wave[name] for name in names or system.fields},
        "z = x − ct" if wave.direction == "right" else "z = x + ct",
        f"wave at speed c = {wave.speed:.6g}",
    )
    if kind == "summary" and ax is None:
        figure = canvas.new_panels(4.0, detached)
        shapes.draw_profiles(canvas.new_axes(figure, 1, 2, 1), close_up(shape))
        draw_tails(canvas.new_axes(figure, 1, 2, 2), wave, replace(shape, heading="its tails"), invader)
        return canvas.headline(figure, title)
    ax = canvas.single_axes(ax, detached)
    if kind == "tails":
        draw_tails(ax, wave, shape, invader)
    elif kind == "phase":
        shapes.draw_phase(ax, shape)
    elif kind == "dispersion":
        prediction = predict(system, wave.direction)
        speeds.draw_dispersion(ax, wave.direction, prediction, {"this wave": wave.speed})
    else:
        shapes.draw_profiles(ax, close_up(shape))
    return canvas.finish(ax, title)


def draw_tails(ax: Axes, wave: WaveProfile, shape: shapes.Shape, invader: str) -> None:
    # The slowest pulled wave has the tail z exp(-decay z), whose slope never quite reaches its decay rate.
    linear = predict(shape.system, wave.direction)
    decay = linear.decay if math.isclose(wave.speed, linear.speed, rel_tol=1e-6) else wave._decay
    reach = max(abs(wave.z[-1 if wave._leads > 0 else 0]), *abs(close_up(shape).x[[0, -1]]))
    shapes.draw_tails(ax, cropped(shape, -reach, reach), invader, decay, wave.direction)


def close_up(shape: shapes.Shape) -> shapes.Shape:
    """The stretch where something can be seen to change. The long tails on either side look flat."""
    first, last = len(shape.x), 0
    for values in shape.values.values():
        visible = VISIBLE_CHANGE * np.ptp(values)
        if visible > shapes.ROUND_OFF * shapes.size(values):
            first = min(first, np.flatnonzero(abs(values - values[0]) > visible)[0])
            last = max(last, np.flatnonzero(abs(values - values[-1]) > visible)[-1])
    if first >= last:
        return shape
    margin = 0.2 * (shape.x[last] - shape.x[first])
    return cropped(shape, shape.x[first] - margin, shape.x[last] + margin)


def cropped(shape: shapes.Shape, low: float, high: float) -> shapes.Shape:
    kept = (shape.x >= low) & (shape.x <= high)
    return replace(shape, x=shape.x[kept], values={name: row[kept] for name, row in shape.values.items()})
