"""The part of a run's domain that is worth showing."""

import numpy as np

from wavecore._plot.subjects import Run
from wavecore._plot.thinning import even_indices

SMALL_SHARE = 0.1  # of the domain: only a smaller outbreak is shown close up
FEWEST_NODES = 200
FRAMES_SEARCHED = 9
VISIBLE_DEPARTURE = 1e-3  # of a frame's largest departure from rest: less than a pixel


class Region:
    """All of a run's nodes, or those round an outbreak that would otherwise be a speck in the picture."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._nodes = slice(None) if run.offset.any() else disturbed_nodes(run)
        self.x = run.x[self._nodes]
        self.label = run._grid._axis_label + ("" if len(self.x) == len(run.x) else " (part of the domain)")

    def frame(self, name: str, k: int) -> np.ndarray:
        return self.run._frame(name, k)[self._nodes]


def disturbed_nodes(run: Run) -> slice:
    count = len(run.x)
    if count * SMALL_SHARE < FEWEST_NODES:
        return slice(None)
    first, last = count, -1
    for k in even_indices(len(run.t), FRAMES_SEARCHED)[::-1]:
        for name in run.model._system.fields:
            away = np.abs(run._frame(name, k) - run.model._system.uniform_rest[name])
            seen = np.flatnonzero(away > VISIBLE_DEPARTURE * away.max())
            first, last = min(first, seen.min(initial=count)), max(last, seen.max(initial=-1))
            if last - first > SMALL_SHARE * count:
                return slice(None)
    margin = max((last - first) // 4, FEWEST_NODES // 2)
    return slice(None) if last < first else slice(max(first - margin, 0), last + margin + 1)
