"""Refuses events that are too many to run, and warns of those that a moving window cannot carry."""

import math
from dataclasses import replace

import numpy as np

from wavecore._analysis.pulses import new_values
from wavecore._engine.ground import Ground
from wavecore._errors import ModelError, warn
from wavecore._graph import graph
from wavecore._model.system import System

_MOST_ACTS = 1e7  # of one event in one call. Each ends a step, and stays in the run's log
_SHORTEST_PERIOD = 1e-11  # as a share of t: the core takes times ten times closer for one moment
_CHANGED = 0.73  # stands for what earlier changes have left of a host
_EVEN = 1e-6  # a change that varies by less than this share is the same everywhere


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
    state = replace(ground, changing=[]).trial_state(system, {graph.X: x}, 0)
    for host in map(graph.field, ground.changing):
        state[host] = _CHANGED * state[host] if np.any(state[host]) else np.full(len(x), _CHANGED)
    for index, event in enumerate(system.events):
        first, last = (0.0, end) if event.when else event.times.span
        times = [first, min(last, end), (first + min(last, end)) / 2] if first <= end else []
        for t in filter(math.isfinite, times):
            for name, (old, new) in new_values(system, event, {**state, graph.T: np.array(t)}).items():
                if (uneven := _uneven(old, new)).any():
                    warn(
                        f"events[{index}] changes {name} unevenly ahead of the moving window, as at "
                        f"x = {x[uneven][0]:.4g}, and the window's new cells miss that. Leave out follow, "
                        "and use a grid that holds the whole run."
                    )
                    return


def _uneven(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Where the change is not that at the first place: the same factor, or from 0 the same amount."""
    first = int((old != 0).argmax())
    expected = old * (new[first] / old[first]) if old[first] else new[first]
    return abs(new - expected) > _EVEN * np.maximum(abs(old), abs(new).max())
