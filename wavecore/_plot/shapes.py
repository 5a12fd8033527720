"""Views of the fields at one moment, which runs and waves share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wavecore._analysis.limits import sign_of
from wavecore._errors import ModelError
from wavecore._plot import canvas
from wavecore._plot.thinning import edges, extremes, thin_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from wavecore._model.system import System

TOO_SMALL_TO_SEE = 0.025  # of the largest field
DEEPEST_TAIL = 1e-100  # of the peak: where a log axis ends
ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Curves:
    """Fields along one axis, which is x, z or time."""

    system: System
    x: np.ndarray
    values: Mapping[str, np.ndarray]
    x_label: str
    heading: str


def size(values: np.ndarray) -> float:
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values)))


def magnifications(sizes: Mapping[str, float]) -> dict[str, float]:
    """For each field, the power of ten that makes it visible beside the largest."""
    largest = max(sizes.values())
    return {
        name: 10.0 ** math.ceil(math.log10(TOO_SMALL_TO_SEE * largest / own))
        if ROUND_OFF * largest < own < TOO_SMALL_TO_SEE * largest
        else 1.0
        for name, own in sizes.items()
    }


def magnified_name(name: str, factor: float) -> str:
    return name if factor == 1 else f"{name} × {factor:g}".replace("e+0", "e").replace("e+", "e")


def y_label(system: System, names: list[str]) -> str:
    return canvas.shown(system, names[0]) if len(names) == 1 else "value"


def fill_width(ax: Axes, x: np.ndarray, offsets: np.ndarray | float = 0.0) -> None:
    ax.set_xlim(edges(x[:2])[0] + np.min(offsets), edges(x[-2:])[-1] + np.max(offsets))


def draw_profiles(ax: Axes, curves: Curves, sizes: Mapping[str, float] | None = None) -> None:
    factors = magnifications(sizes or {name: size(values) for name, values in curves.values.items()})
    for name, values in curves.values.items():
        x, y = thin_line(curves.x, values)
        style = canvas.line_style(curves.system, name)
        ax.plot(
            x,
            y * factors[name],
            label=magnified_name(canvas.shown(curves.system, name), factors[name]),
            **style,
        )
    fill_width(ax, curves.x)
    canvas.label(ax, curves.x_label, y_label(curves.system, list(curves.values)), curves.heading)
    if len(curves.values) > 1:
        canvas.legend(ax)


def draw_tails(ax: Axes, curves: Curves, invader: str, decay: float, direction: str) -> None:
    """Each field's distance from rest on a log scale, beside the slope that theory gives the invader."""
    tails = {}
    for name, values in curves.values.items():
        rest = curves.system.rest_of(name)
        away = np.abs(values - rest)
        away[~(away > ROUND_OFF * abs(rest))] = 0.0
        if size(away) > 0:
            tails[name] = thin_line(curves.x, away)
    canvas.label(ax, curves.x_label, "distance from rest", curves.heading)
    if not tails:
        canvas.note(ax, "Everything is at rest.")
        return
    top = max(size(y) for _, y in tails.values())
    bottom = max(min(y[y > 0].min() for _, y in tails.values()), top * DEEPEST_TAIL, 1e-300)
    ax.set_yscale("log")
    headroom = max(top / bottom, 100.0) ** 0.05
    ax.set_ylim(min(bottom, top / 10), min(top * headroom, 1e300))
    for name, (x, y) in tails.items():
        ax.plot(
            x,
            np.where(y > 0, y, np.nan),
            label=canvas.shown(curves.system, name),
            **canvas.line_style(curves.system, name),
        )
    fill_width(ax, curves.x)
    if invader in tails and 0 < decay < math.inf:
        x, y = tails[invader]
        start = x[y >= size(y) / 2][-1 if direction == "right" else 0]
        fall = np.array([0.0, math.log(max(size(y) / bottom, 1.0))])
        slope = start + sign_of(direction) * fall / decay, size(y) * np.exp(-fall)
        ax.plot(*slope, label=f"decay rate {decay:.4g}", **canvas.PREDICTION)
    canvas.legend(ax)


def phase_pair(system: System, asked: list[str], invader: str) -> list[str]:
    if len(asked) > 2:
        raise ModelError(f"A phase portrait shows one field or two, not {len(asked)}.")
    return asked or [*[name for name in system.whole_fields if name != invader][:1], invader]


def draw_phase(ax: Axes, curves: Curves) -> None:
    """One field against another along the domain, or a single field against its own slope."""
    names, values = list(curves.values), list(curves.values.values())
    rest = [curves.system.rest_of(name, math.nan) for name in names]
    names = [canvas.shown(curves.system, name) for name in names]
    if len(names) == 1:
        names.append(f"slope of {names[0]}")
        values.append(np.gradient(values[0], curves.x) if len(curves.x) > 1 else np.zeros(1))
        rest.append(0.0)
    kept = np.union1d(extremes(values[0]), extremes(values[1]))
    ax.plot(values[0][kept], values[1][kept], color=canvas.COLOURS[0], linewidth=1.8)
    canvas.label(ax, names[0], names[1], curves.heading)
    if np.isfinite(rest).all():
        ax.plot(*rest, "o", color="0.15", markerfacecolor="white")
        ax.annotate("rest", (rest[0], rest[1]), (5, 5), textcoords="offset points", fontsize="small")
    ax.margins(0.08)
