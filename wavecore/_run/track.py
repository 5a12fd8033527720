"""The track that the core noted, as the path of one front: round a ring, and until the front is lost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wavecore._analysis.scales import Scales
from wavecore._engine.ground import Ground
from wavecore._store.record import Record

_HOME = 0.195  # the core keeps the followed front about this share of a window from its trailing end
# Within these shares of a window from its trailing and its leading end, a front feels that end.
_TRAILING, _LEADING = 0.05, 0.1
_NEAR_WALL = 0.1  # as a share of the grid
_LEAP = 5  # a move this many times as long as those beside it is to another front
_AHEAD = 20  # in the front's lengths: the outbreak has not yet touched the hosts this far ahead
_AT_REST = 0.01  # of a field's size
_ROUNDING, _UNDERFLOW = 1e-10, 1e-280  # a slope is lost below this share of rest, or below this value
_AROUND = 3  # in the front's lengths: its steepest part lies this near it


def path(record: Record, name: str, sign: int) -> np.ndarray:
    """The positions of a field's front at the times of the track."""
    grid, settings = record.setup.grid, record.setup.settings
    x, (low, high) = _noted(record, name, sign).copy(), grid._extent
    seen = np.flatnonzero(np.isfinite(x))
    if grid._is_periodic:
        x[seen] = np.unwrap(x[seen], period=high - low)
    elif settings["follow"]:
        x[outside_window(record, name, sign)] = np.nan
    elif {*(ground := Ground.of(settings)).poorest, *ground.usual} & {
        *record.setup.model._system.parts(name)
    }:
        # Once a low front has passed the wall, the core finds the edge of the higher ground behind it.
        room = sign * (grid._extent[sign > 0] - x[seen])
        passed = (room[:-1] < _NEAR_WALL * (high - low)) & (room[1:] > 2 * room[:-1] + 2 * grid.dx)
        x[seen[1:][np.maximum.accumulate(passed)]] = np.nan
    return x


def _noted(record: Record, name: str, sign: int) -> np.ndarray:
    return record.timeline.track_x[:, record.setup.model._system.tracked.index(name), int(sign < 0)]


def outside_window(record: Record, name: str, sign: int) -> np.ndarray:
    """The points of the track at which a front is at an end of the moving window, or has left by one."""
    (_, grid, settings), timeline = record.setup, record.timeline
    never, follow = np.zeros(len(timeline.track_t), bool), settings["follow"]
    if not follow or not timeline.offset.any():
        return never
    way, length = _window_way(record), grid.n * grid.dx
    if (name, sign) == (follow, way):
        return never
    start, offsets = way * grid._extent[way < 0], way * np.r_[0.0, timeline.offset]
    leader = way * _noted(record, follow, way)
    moved = np.clip(leader - start - _HOME * length, offsets.min(), np.inf)
    share = (way * _noted(record, name, sign) - start - moved) / length
    # Until the window first moves, its ends are walls like any other.
    moving = np.maximum.accumulate(leader - start > _HOME * length) | (offsets[-1] < 0)
    lost = (moving & (share < _TRAILING)) | (share > 1 - _LEADING)
    # A front may lag for a moment when the window leaps. If it mostly stays away, what returns is noise.
    since = np.maximum.accumulate(lost)
    return since if 2 * (since & (lost | np.isnan(share))).sum() > since.sum() else lost


def _window_way(record: Record) -> int:
    """1 if the window follows a right front, and -1 if a left one. It moves backwards if that retreats."""
    (_, grid, settings), timeline = record.setup, record.timeline
    middle = sum(grid._extent) / 2 + timeline.offset[-1]
    last = min(np.searchsorted(timeline.track_t, timeline.t[-1]), len(timeline.track_t) - 1)
    right, left = (_noted(record, settings["follow"], sign)[last] for sign in (1, -1))
    return 1 if right < middle else -1 if left > middle else int(np.sign(timeline.offset[-1]) or 1)


def room_on_ring(record: Record, name: str) -> np.ndarray:
    """How far each front of a ring is from the middle of the gap between them."""
    low, high = record.setup.grid._extent
    return (_noted(record, name, -1) - _noted(record, name, 1)) % (high - low) / 2


def leaps(t: np.ndarray, x: np.ndarray, least: float) -> np.ndarray:
    """The points after which a track goes over to another front, more than `least` away."""
    if len(x) < 4:
        return np.empty(0, int)
    moves, steps = abs(np.diff(x)), np.diff(t)
    pace = np.pad(moves / np.where(steps > 0, steps, np.inf), 1, "reflect")
    return np.flatnonzero(moves > np.maximum(least, _LEAP * steps * np.minimum(pace[:-2], pace[2:])))


class FrontInFrames(NamedTuple):
    """What the last frame up to time t shows of a front that is at x then."""

    record: Record
    name: str
    sign: int

    def _values(self, field: str, t: float, places: np.ndarray) -> np.ndarray:
        (model, grid, _), timeline = self.record.setup, self.record.timeline
        k = max(int(np.searchsorted(timeline.t, t, "right")) - 1, 0)
        nodes = np.round((places - timeline.offset[k] - grid.x[0]) / grid.dx).astype(int)
        row = self.record.frames[k, model._system.fields.index(field)]
        return row.take(nodes, mode="wrap" if grid._is_periodic else "clip")

    def invades_rest(self, scale: Scales, t: float, x: float) -> bool:
        """Whether the front is that of `scale`'s invader, with every other field at rest ahead of it."""
        ahead, block = np.array([x + self.sign * _AHEAD * scale.length]), scale.linear.block
        return self.name in block and all(
            abs(self._values(other, t, ahead)[0] - rest) <= _AT_REST * max(abs(rest), scale.amplitude[other])
            for other, rest in scale.linear.response.system.uniform_rest.items()
            if other not in block
        )

    def first_state_ahead(self, x: float) -> np.ndarray:
        """Every field in the first frame, at a few places from x to near the end of the grid."""
        model, grid, _ = self.record.setup
        places = x + (grid.x[:: self.sign][-1] - x) * np.linspace(0, 0.9, 9)
        return np.array([self._values(field, 0.0, places) for field in model._system.fields])

    def departures(self, fields: tuple[str, ...], t: float) -> Iterator[tuple[np.ndarray, float]]:
        """How far each is from rest at about time t, in the direction of travel, and its rounding."""
        model, grid, _ = self.record.setup
        for field in fields:
            rest = model._system.uniform_rest[field]
            values = self._values(field, t, grid.x[:: self.sign])
            yield abs(values - rest), max(_ROUNDING * abs(rest), _UNDERFLOW)

    def is_seeded(self, fields: tuple[str, ...]) -> bool:
        return any(departure.any() for departure, _ in self.departures(fields, 0.0))

    def has_collapsed(self, scale: Scales, t: float, x: float) -> bool:
        """Whether the field, at its front, is far below half the height of an outbreak."""
        rest = self.record.setup.model._system.uniform_rest[self.name]
        return bool(abs(self._values(self.name, t, np.array([x]))[0] - rest) < scale.amplitude[self.name] / 4)

    def length(self, scale: Scales, t: float, x: float) -> float:
        """The length of a logistic front that is as steep as this one. It is infinite if none shows."""
        grid = self.record.setup.grid
        cells = min(int(_AROUND * scale.length / grid.dx) + 1, grid.n)
        values = self._values(self.name, t, x + grid.dx * np.arange(-cells, cells + 1))
        steepest = abs(np.diff(values)).max() / grid.dx
        return float(np.ptp(values) / (4 * steepest)) if steepest > 0 else np.inf
