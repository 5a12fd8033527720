"""Warns of an event that acts only at sea or off the map."""

import warnings
from contextlib import suppress

import numpy as np

from wavecore._analysis.pulses import in_typical_state
from wavecore._errors import AccuracyWarning, ModelError, warn
from wavecore._graph import derive, graph
from wavecore._grid import Domain
from wavecore._model.events.event import Event
from wavecore._model.system import System
from wavecore._run.maps.values import Field

_MOST_TIMES = 8  # at which a shape that changes with t is looked for


def check_releases(system: System, grid: Domain) -> None:
    for event in system.events if grid._is_map else ():
        if all(_is_stranded(system, grid, event, name) for name in event.changes):
            warn(
                f"events[{event.number}] changes {', '.join(event.changes)} only at sea or off the map, so "
                "it does nothing. Move it onto land, and check that x and y are not exchanged."
            )
            return


def _is_stranded(system: System, grid: Domain, event: Event, name: str) -> bool:
    new = event.changes[name]
    # An operator may carry it ashore, and a condition on a field may hold in a state that was not tried.
    if "x" not in new.ops or derive.uniform([new])[0] is not new:
        return False
    if any(
        each.op in (*graph.COMPARISONS, "min", "max") and "field" in each.ops for each in graph.walk([new])
    ):
        return False
    change = in_typical_state(system, new - graph.field(name))
    times = event.times.at if "t" in change.ops else (0.0,)
    if 0 < len(times) <= _MOST_TIMES:
        with suppress(ModelError), warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            field, values = Field(system, grid, change, name), np.empty(grid._shape)
            return all(field.fill(t, values, 0.0) for t in times)
    return False
