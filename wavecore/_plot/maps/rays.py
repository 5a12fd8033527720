"""A front's progress along four rays from the seed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wavecore._plot import canvas
from wavecore._plot.subjects import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ANGLES = (0.0, 90.0, 180.0, 270.0)


def draw_rays(ax: Axes, run: Run, name: str, as_speed: bool) -> None:
    labels = (
        ("speed along the ray", "speed of the front") if as_speed else ("distance from the seed", "front")
    )
    canvas.label(ax, canvas.time_label(run.model._system), labels[0], f"{labels[1]} of {name}")
    # The dashes differ too, since the four lines of a circle lie on one another.
    for angle, colour, dashes in zip(ANGLES, canvas.COLOURS, canvas.DASHES, strict=False):
        front = run.front(name, direction=angle)
        t, y = front.t, front.x
        if as_speed:
            t, y = (t[1:] + t[:-1]) / 2, np.diff(y) / np.diff(t)
        if np.isfinite(y).any():
            ax.plot(t, y, color=colour, linestyle=dashes, linewidth=1.8, label=f"at {angle:g}°")
    if not ax.lines:
        canvas.note(ax, f"The field {name} has no front on these rays in the saved frames.")
        return
    ax.update_datalim([(run.t[0], 0)])  # with 0 in view, a small change does not look large
    ax.margins(x=0)
    canvas.legend(ax)
