"""Refuses events that are too many to run, and warns of those that a moving window cannot carry."""

import math

import numpy as np

from wavecore._analysis.pulses import new_values
from wavecore._engine.ground import Ground
from wavecore._errors import ModelError, warn
from wavecore._graph import graph
from wavecore._model.system import System

_MOST_ACTS = 1e7  # of one event in one call. Each ends a step, and stays in the run's log
_SHORTEST_PERIOD = 1e-11  # as a share of t: the core takes times ten times closer for one moment


def check_count(system: System, start: float, end: float) -> None:
    for index, event in enumerate(system.events):
        every, (first, last) = event.times.every, event.times.span
        if not every:
            continue
        last = min(last, end)
        if (count := (last - max(first, start)) / every) > _MOST_ACTS:
            raise ModelError(
                f"events[{index}] would act {count:.2g} times by t = {end:g}, which is over the limit of "
                f"{_MOST_ACTS:g}. Check the units of `every`, which is {every:g}, or write so frequent a "
                "change as a rate in the equations."
            )
        if every < _SHORTEST_PERIOD * max(first, last):
            raise ModelError(
                f"events[{index}] has `every` = {every:g}, which is lost in the rounding of "
                f"t = {max(first, last):g}. Give a longer period."
            )


def check_beyond_window(system: System, ground: Ground, x: np.ndarray, end: float) -> None:
    """New cells are changed as much as those at the window's leading end were. `x` runs on from there."""
    for index, event in enumerate(system.events):
        first, last = event.times.span
        if first > end or not any("x" in each.ops for each in event.changes.values()):
            continue
        latest = min(end if math.isnan(last) else last, end)
        for t in filter(
            math.isfinite, [first, latest, (first + latest) / 2, 0.0 if event.when else math.nan]
        ):
            state = ground.trial_state(system, {graph.X: x, graph.T: np.full(len(x), t)}, 0)
            for name, (old, new) in new_values(system, event, state).items():
                with np.errstate(all="ignore"):
                    effect = np.where(old != 0, new / old, new)
                if (uneven := ~np.isclose(effect, effect[0], 1e-6, 1e-9)).any():
                    warn(
                        f"events[{index}] changes {name} unevenly ahead of the moving window, as at "
                        f"x = {x[uneven][0]:.4g}, and the window's new cells miss that. Leave out follow, "
                        "and use a grid that holds the whole run."
                    )
                    return
