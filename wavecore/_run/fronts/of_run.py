"""The fronts of a finished run and their speeds, on a line or along a ray of a map."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import numpy as np

from wavecore._analysis.habitat import periods
from wavecore._analysis.limits import sign_of
from wavecore._analysis.projection import heading
from wavecore._engine.ground import Ground
from wavecore._errors import ModelError, warn
from wavecore._facade import Model
from wavecore._run import arrival, health, track
from wavecore._run.arrival import Snapshot
from wavecore._run.front import Front, check_level, front_positions, read_only, side_on_line
from wavecore._run.fronts.doubts import Runner
from wavecore._run.fronts.gaps import check_gaps
from wavecore._run.fronts.members import principal
from wavecore._run.maps.ray_front import RayFront
from wavecore._run.maps.rays import ray_from
from wavecore._run.speed import Speed, fit_speed
from wavecore._run.track import FrontInFrames
from wavecore._store.lazy import LazyFrames
from wavecore._store.record import Record


class Run(Protocol):
    """What this needs of a `Solution`."""

    _record: Record

    @property
    def model(self) -> Model: ...
    @property
    def t(self) -> np.ndarray: ...
    def _dies_out(self, field: str, direction: str) -> bool: ...
    def _check(self, name: Any) -> None: ...
    def _arrival_elsewhere(
        self, field: str, level: float | None, sign: int, places: np.ndarray
    ) -> np.ndarray: ...
    def _frame(self, name: str, k: int) -> np.ndarray: ...
    def _frames(self, name: str) -> np.ndarray | LazyFrames: ...


class RunFronts:
    def __init__(self, run: Run) -> None:
        self._run, self._record, self._model, self._t = run, run._record, run.model, run.t
        self._grid, self._settings = run._record.setup.grid, run._record.setup.settings

    def front(self, field: str, level: float | None, direction: str | float, origin: Any) -> Front:
        if self._grid._is_map:
            on_ray = self._on_ray(field, level, direction, origin)
            on_ray.check_ahead()
            t, r = (level is not None and on_ray.in_arrivals()) or (self._t, on_ray.in_frames)
            return Front(t, read_only(r), 1)
        front = self._front(field, level, side_on_line(direction, origin))
        if level is None:
            with suppress(ModelError):  # the track of a stored run outlives the loss of its frames
                self._check_ahead(field, front)
        return front

    def _check_ahead(self, field: str, front: Front) -> Runner | None:
        return health.check_ahead(
            self._record, field, front._sign, front.t, front.x, partial(self._run._frame, field)
        )

    def _front(self, field: str, level: float | None, direction: str) -> Front:
        self._run._check(field)
        sign, timeline, fields = sign_of(direction), self._record.timeline, self._model._system.tracked
        if level is None and {*self._model._system.parts(field)} & {*Ground.of(self._settings).unknown}:
            warn(
                f"{field} is uneven ahead of the outbreak, so its departure from rest may not mark the "
                "front. Use the front of the invader."
            )
        self._check_pulsed(field, level, [sign])
        source = (self._run, field, level)
        if level is None and field in fields:
            path = track.path(self._record, field, sign)
            return Front(read_only(timeline.track_t), read_only(path), sign, self._grid, source)
        if level is not None:
            check_level(field, level)
        shares = self._shares(field, level)
        positions = front_positions(shares, sign, self._grid)
        return Front(self._t, read_only(positions), sign, self._grid, source)

    def _check_pulsed(self, field: str, level: float | None, signs: list[int]) -> None:
        if level is None and all(field in health.pulsed_ahead(self._record, sign) for sign in signs):
            warn(
                f"Events change {field} ahead of the outbreak, so its departure from rest may not mark the "
                "front. Use the front of the invader, or give a level."
            )

    def _on_ray(self, field: str, level: float | None, direction: str | float, origin: Any) -> RayFront:
        way = heading(direction)
        angle = 180.0 * (way == "left") if isinstance(way, str) else way
        frames = self._run._frames(field)
        self._check_pulsed(field, level, [1, -1])
        if level is not None:
            check_level(field, level)
        return RayFront(self._record, field, frames, ray_from(self._record, origin, angle), level)

    def _shares(self, field: str, level: float | None) -> Iterator[Snapshot]:
        return arrival.snapshots(self._record, field, self._run._frames(field), level)

    def arrival_elsewhere(self, field: str, level: float | None, sign: int, places: np.ndarray) -> np.ndarray:
        direction = "left" if sign > 0 else "right"
        other = self._front(field, level, direction)
        times, missed = other._passage(places)
        other._check_gaps(times[~missed])
        if missed.any():
            times[missed] = arrival.from_frames(
                self._record, field, self._shares(field, level), places[missed]
            )
            # A season that makes the foremost front uneven does the same to those behind it.
            if periods(self._model._system)[1]:
                check_gaps(self._record, field, level, sign, times[missed])
        return times

    def speed(self, field: str, direction: str | float, level: float | None, origin: Any) -> Speed:
        if self._grid._is_map:
            on_ray = self._on_ray(field, level, direction, origin)
            speed = on_ray.speed()
            if field in self._model._system.tracked and health.dies_out(
                self._record, principal(self._record, field), "right", on_ray.in_frames
            ):
                health.warn_of_fading(self._model._system, field)
            return speed
        direction = side_on_line(direction, origin)
        front = self._front(field, level, direction)
        tracked = field in self._model._system.tracked
        if tracked and not np.isfinite(front.x).any() and self._never_left_rest(field):
            raise ModelError(
                f"{field} was never seeded, so it has no front to measure. Give it in `initial`."
            )
        record, sign = self._record, sign_of(direction)
        member = principal(record, field, front.t, front.x)
        room = track.room_on_ring(record, field) if tracked and self._grid._is_periodic else None
        if room is not None and level is not None:
            room = np.interp(front.t, record.timeline.track_t, room)
        speed = fit_speed(
            self._model._system,
            front.t,
            front.x,
            direction,
            self._grid,
            self._settings,
            member,
            room=room,
            frames=FrontInFrames(record, member, sign) if tracked and len(self._t) else None,
        )
        if self._run._dies_out(field, direction):
            health.warn_of_fading(self._model._system, field)
        elif tracked:
            health.check_track(record, field, sign)
        if level is None and (runner := self._check_ahead(field, front)):
            speed = Speed(speed.speed, speed.error + runner.error_of(speed.speed))
        changes = self._settings.get("check", {}).get("speeds", {}).get(field, [0.0, 0.0])
        # Halving the spacing removes only three quarters of a second-order error.
        return Speed(speed.speed, speed.error + 1.5 * changes[direction == "left"])

    def _never_left_rest(self, field: str) -> bool:
        return all((frame == self._model._system.rest_of(field)).all() for frame in self._run._frames(field))
