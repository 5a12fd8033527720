"""The views of a travelling wave."""

from __future__ import annotations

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
        tails = replace(shape, heading="its tails")
        shapes.draw_tails(canvas.new_axes(figure, 1, 2, 2), tails, invader, wave._decay, wave.direction)
        return canvas.headline(figure, title)
    ax = canvas.single_axes(ax, detached)
    if kind == "tails":
        shapes.draw_tails(ax, shape, invader, wave._decay, wave.direction)
    elif kind == "phase":
        shapes.draw_phase(ax, shape)
    elif kind == "dispersion":
        prediction = predict(system, wave.direction)
        speeds.draw_dispersion(ax, wave.direction, prediction, {"this wave": wave.speed})
    else:
        shapes.draw_profiles(ax, close_up(shape))
    return canvas.finish(ax, title)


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
    kept = (shape.x >= shape.x[first] - margin) & (shape.x <= shape.x[last] + margin)
    return replace(shape, x=shape.x[kept], values={name: row[kept] for name, row in shape.values.items()})
