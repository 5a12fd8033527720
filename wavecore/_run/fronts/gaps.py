"""Holds arrival times that were read from the frames against the track, which shows what lies between."""

import numpy as np

from wavecore._analysis.scales import scales
from wavecore._errors import warn
from wavecore._run import track
from wavecore._store.record import Record

_TOLERATED = 0.5  # in the front's own times
_TOLERATED_AT_FIRST = 1.0  # while a front forms, its track is more uneven than that of a fixed level
_NEGLIGIBLE = 1e-3  # as a share of the time of arrival


def check_gaps(record: Record, name: str, level: float | None, sign: int, times: np.ndarray) -> None:
    """Warns if the front's pace was uneven between the two frames around one of these times."""
    model, timeline = record.setup.model, record.timeline
    times = times[np.isfinite(times)]
    if not len(times) or not len(timeline.track_t):
        return
    field = name if name in model._system.fields else None
    scale = scales(model._system, "right" if sign > 0 else "left", field)
    path = sign * track.path(record, field or scale.lead, sign)
    for k in np.unique(np.searchsorted(timeline.t, times)):
        if not 0 < k < len(timeline.t):
            continue
        start, end = timeline.t[k - 1 : k + 1]
        inside = (start <= timeline.track_t) & (timeline.track_t <= end) & np.isfinite(path)
        error = _unevenness(timeline.track_t[inside], path[inside], scale.length)
        tolerated = _TOLERATED_AT_FIRST if start < scale.time else _TOLERATED
        if error > max(tolerated * scale.time, _NEGLIGIBLE * end):
            value = "level" if level is None else f"{level:g}"
            warn(
                f"The arrival of {name} is read from the saved frames, and these are too far apart: the "
                f"front's pace changes between t = {start:.4g} and {end:.4g}, so a time there may be wrong "
                f'by about {error:.2g}. Save more frames, or run with arrival={{"{name}": {value}}} and '
                f'read run.arrival("{name}", at=...).'
            )
            return


def _unevenness(t: np.ndarray, x: np.ndarray, length: float) -> float:
    """By how much a straight line between the ends of this path mistimes its first passages."""
    if len(t) < 3 or np.ptp(x) <= length:
        return 0.0
    if x[-1] <= x[0]:  # a front that retreats steadily reaches nothing new
        return float(t[-1] - t[0]) if x.max() > x[0] + length else 0.0
    farthest = np.maximum.accumulate(x)
    on_line = np.interp(farthest, x[[0, -1]], t[[0, -1]])
    return float(abs(on_line - t).max())
