"""Which member speaks for a whole group, in the checks that need a field of the model."""

import numpy as np

from wavecore._store.record import Record


def principal(record: Record, name: str, t: np.ndarray | None = None, x: np.ndarray | None = None) -> str:
    """The member that is farthest from rest at the front x(t), or else anywhere, as late as the frames show.

    Any other name stands for itself.
    """
    (model, grid, _), timeline = record.setup, record.timeline
    system = model._system
    if name not in system.totals:
        return name
    members, k = system.totals[name], len(timeline.t) - 1
    if k < 0:
        return system.fields[members[0]]
    nodes: int | slice = slice(None)
    if t is not None and x is not None and len(t):
        fronts = np.interp(timeline.t, t, x)
        if np.isfinite(fronts).any():
            k = int(np.flatnonzero(np.isfinite(fronts))[-1])
            nodes = int((fronts[k] - timeline.offset[k] - grid._extent[0]) // grid.dx) % grid.n

    def departure(field: int) -> float:
        away = abs(record.frames[k, field] - system.uniform_rest[system.fields[field]])
        return float(np.max(grid._at_sea(away, 0.0)[nodes]))

    return system.fields[max(members, key=departure)]
