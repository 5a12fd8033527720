"""When an outbreak reached places that its foremost front did not sweep, as the saved frames show it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from wavecore._engine.ground import Ground
from wavecore._errors import warn
from wavecore._run import derived
from wavecore._store.record import Record

_UNSEEN = 0.02  # a place that is below this share of the level in one frame, and reached in the next, leapt
_LEAST_CREST = 0.4  # as in the core: a height counts from this share of what the poorest ground allows
_HIGH_CREST = 0.6  # about as in the core: a crest below this share of the largest has a level of its own
_SETTLED = 1.05  # a place that rose by less than this factor in the last frame has reached its height


class Snapshot(NamedTuple):
    """One frame. `share` is the field over the front's level, so a node is reached where it is over 1."""

    t: float
    x: np.ndarray
    share: np.ndarray


def snapshots(
    record: Record, name: str, frames: Iterable[np.ndarray], level: float | None
) -> Iterator[Snapshot]:
    """The frames of one name, measured against `level`, or else against half their height."""
    (model, grid, settings), timeline = record.setup, record.timeline
    ground, system = Ground.of(settings), model._system
    uneven = ground.poorest

    def departures() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for k, frame in enumerate(frames):
            if name in system.tracked:
                rest = ground.far_value(system, name, grid.x + timeline.offset[k])
            else:
                rest = derived.at_rest(record, name, k)
            yield frame - rest, rest

    poorest = uneven.get(name, 1.0) if name in model._system.fields else min(uneven.values(), default=1.0)
    cells = np.round(timeline.offset / grid.dx).astype(int)
    cells -= cells.min(initial=0)
    local = None
    usual = ground.usual.get(name, np.inf)
    share_ahead = _share_ahead(record, ground, name) if level is None else 1.0
    if level is None and min(poorest, share_ahead) < 1:
        local = _local_heights((abs(each) for each, _ in departures()), cells, grid.n)
    for k, (departure, rest) in enumerate(departures()):
        if level is not None:
            size = np.where(level == rest, 1.0, level - rest)
            share = departure / size + (level == rest)
        else:
            height = most = abs(departure).max() or 1.0
            if name in ground.endless:
                height = min(most, usual)
            elif local is not None:
                own = local[cells[k] : cells[k] + grid.n]
                counts = (own > _LEAST_CREST * poorest * most) & (poorest < 1)
                if share_ahead < 1:
                    counts |= (own > min(usual, share_ahead * most) / 2) & (own < _HIGH_CREST * most)
                height = np.where(counts, np.minimum(own, most), most)
            share = 2 * abs(departure) / height
        yield Snapshot(timeline.t[k], grid.x + timeline.offset[k], share)


def _share_ahead(record: Record, ground: Ground, name: str) -> float:
    """An outbreak's usual height over the largest in the last frame, or 1 if nothing stands far above it."""
    model = record.setup.model
    # A name from `define` has no height of its own, so the fields whose heights are best known stand in.
    names = (
        [name]
        if name in model._system.fields
        else [each for each in ground.usual if each not in ground.lasting]
    )
    shares = [1.0]
    for each in names if len(record.timeline.t) else ():
        most = abs(
            record.frames[len(record.timeline.t) - 1, model._system.fields.index(each)]
            - model._system.uniform_rest[each]
        ).max()
        if ground.usual.get(each, np.inf) < _HIGH_CREST * most:
            shares.append(ground.usual[each] / most)
    return min(shares)


def _local_heights(departures: Iterable[np.ndarray], cells: np.ndarray, nodes: int) -> np.ndarray:
    """The greatest departure that each cell ever has. One that is still rising takes its neighbours'."""
    peaks = np.zeros(cells.max(initial=0) + nodes)
    earlier = peaks.copy()
    for first, departure in zip(cells, departures, strict=True):
        part = slice(first, first + nodes)
        earlier[part] = peaks[part]
        peaks[part] = np.maximum(peaks[part], departure)
    settled = np.flatnonzero((peaks < _SETTLED * earlier) & (peaks > 0))
    return np.interp(np.arange(len(peaks)), settled, peaks[settled]) if len(settled) else 0 * peaks


def from_frames(record: Record, name: str, frames: Iterable[Snapshot], places: np.ndarray) -> np.ndarray:
    """The time at which each place was first reached, or NaN."""
    grid = record.setup.grid
    low, length = grid._extent[0], grid.n * grid.dx
    if grid._is_periodic:  # with a copy on each side, a front crosses the seam like any other place
        places = low + (places - low) % length
        frames = (Snapshot(t, np.r_[x - length, x, x + length], np.tile(share, 3)) for t, x, share in frames)
    else:  # the end cells reach to the walls
        frames = (
            Snapshot(t, np.r_[x[0] - grid.dx / 2, x, x[-1] + grid.dx / 2], np.pad(share, 1, "edge"))
            for t, x, share in frames
        )
    times, resolved = _first_reached(frames, places)
    if not resolved:
        warn(
            f"The foremost front of {name} did not sweep every place that was asked for, so the arrival "
            "there is read from the saved frames, and these are too far apart. Save more frames, from t = 0."
        )
    return times


def _first_reached(frames: Iterable[Snapshot], places: np.ndarray) -> tuple[np.ndarray, bool]:
    """The time at each place, and whether the frames were close enough to tell."""
    times, resolved = np.full(len(places), np.nan), True
    before, earlier = None, np.zeros(len(places))
    for frame in frames:
        shares = np.interp(places, frame.x, frame.share, left=0, right=0)
        new = np.flatnonzero((shares > 1) & np.isnan(times))
        if before is None:
            times[new] = frame.t
            resolved = frame.t == 0 or not len(new)
        else:
            swept = _swept(before, frame, places[new])
            # Where two fronts meet or an outbreak erupts, no front is seen to pass, and the rise is logistic.
            low, high = (_logit(each[new] / 2) for each in (earlier, shares))
            resolved &= bool((np.isfinite(swept) | (earlier[new] > _UNSEEN)).all())
            resolved &= not _skips(before, frame, places[np.isnan(times)])
            times[new] = before.t + (frame.t - before.t) * np.where(
                np.isfinite(swept), swept, low / (low - high)
            )
        if np.isfinite(times).all():
            break
        before, earlier = frame, shares
    return times, resolved


def _logit(share: np.ndarray) -> np.ndarray:
    share = np.clip(share, 1e-12, 0.999)
    return np.log(share / (1 - share))


def _edges(frame: Snapshot, sign: int) -> np.ndarray:
    """The fronts that face this way, as rising values of sign * x."""
    x, excess = sign * frame.x[::sign], frame.share[::sign] - 1
    k = np.flatnonzero((excess[:-1] > 0) & (excess[1:] <= 0))
    return x[k] + (x[k + 1] - x[k]) * excess[k] / (excess[k] - excess[k + 1])


def _swept(before: Snapshot, after: Snapshot, places: np.ndarray) -> np.ndarray:
    """The share of the time between two frames at which one front passed each place, or NaN."""
    found = np.full(len(places), np.nan)
    for sign in (1, -1):
        old, new = (np.r_[np.nan, _edges(each, sign), np.nan] for each in (before, after))
        start = old[np.searchsorted(old[1:-1], sign * places, "right")]
        end = new[np.searchsorted(new[1:-1], sign * places) + 1]
        # It is the same front only if it has not merged with another on the way.
        reached = np.sort(sign * before.x[before.share > 1])
        alone = np.searchsorted(reached, start, "right") == np.searchsorted(reached, end)
        # Nor is it if open ground still lies between its start and the place.
        facing = np.sort(-_edges(after, -sign))
        apart = np.searchsorted(facing, start) == np.searchsorted(facing, sign * places)
        found = np.fmin(found, np.where(alone & apart, (sign * places - start) / (end - start), np.nan))
    return found


def _skips(before: Snapshot, after: Snapshot, places: np.ndarray) -> bool:
    """Whether a pulse may have passed one of the places unseen, by moving further than its own width."""
    old, new = before.x[before.share > 1], after.x[after.share > 1]
    if not (len(places) and len(old) and len(new)):
        return False
    bounded = np.r_[-np.inf, old, np.inf]
    k = np.searchsorted(bounded, new)
    moved = np.minimum(new - bounded[k - 1], bounded[k] - new).max()
    borders = np.flatnonzero(np.diff(before.share > 1, prepend=False, append=False))
    for low, high in zip(before.x[borders[::2]], before.x[borders[1::2] - 1], strict=True):
        gone = np.searchsorted(new, low) == np.searchsorted(new, high, "right")
        if gone and moved > high - low and ((low - moved < places) & (places < high + moved)).any():
            return True
    return False
