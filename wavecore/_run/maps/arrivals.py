"""The arrival times that the core noted during a run, read at its nodes or at any places."""

from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._run.maps.places import between_nodes, places_on
from wavecore._store.record import Setup, Timeline
from wavecore._suggest import hint


def arrival_times(setup: Setup, timeline: Timeline, name: str, at: Any) -> float | np.ndarray:
    levels, grid = setup.settings.get("arrival", {}), setup.grid
    if not isinstance(name, str) or name not in levels:
        others = f" {hint(str(name), levels)}" if levels else ""
        raise ModelError(
            f"This run did not time the arrival of {name}.{others} Ask for it with "
            f'simulate(..., arrival={{"{name}": level}}).'
        )
    index = list(levels).index(name)
    if at is None:
        return timeline.arrivals_on(grid)[index].copy()
    times = timeline.arrivals[index]
    cells, shape = places_on(grid, at, times.shape, timeline.first_arrival)
    found = between_nodes(grid, times, cells).reshape(shape)
    if setup.model._system.generations:
        found = np.round(found)
    return found if shape else float(found)
