"""What a picture of a run is about: which field invades, which way, and how fast it should go."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavecore._analysis.limits import sign_of
from wavecore._analysis.response import Response
from wavecore._analysis.scales import scales
from wavecore._analysis.speed import linear_speed
from wavecore._errors import AccuracyWarning, WavecoreError
from wavecore._model.groups.names import stem
from wavecore._model.system import System
from wavecore._plot.region import Region
from wavecore._plot.subjects import Run

NEAR_THE_WALL = 0.1  # of the domain: a front this near the end is about to leave the picture


@contextmanager
def optional_analysis() -> Iterator[None]:
    """Skips the block if an analysis fails, and hides its warnings, so that the picture is still drawn."""
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning), suppress(WavecoreError):
        yield


@dataclass(frozen=True)
class Prediction:
    """The linear speed and its decay rate, or NaN where there are none."""

    speed: float = math.nan
    decay: float = math.nan
    response: Response | None = None  # of the fields that invade


def predict(system: System, direction: str, field: str | None = None) -> Prediction:
    with optional_analysis():
        found = linear_speed(system, direction, field)
        return Prediction(found.speed, found.decay, found.response)
    return Prediction()


def likely_invader(system: System) -> str:
    """With a group, it is the sum over that."""
    with optional_analysis():
        scale = scales(system)
        # Events may move the hosts from rest everywhere, so then only an absent field that grows will do.
        if system.events and not (scale.grows and system.uniform_rest[scale.lead] == 0):
            scale = scales(replace(system, events=()))
        return stem(scale.lead)
    return system.whole_fields[0]


class Invasion:
    """The front of one field in a run, on the side where it gained ground."""

    def __init__(self, run: Run, field: str | None = None) -> None:
        self.run = run
        self.system: System = run.model._system
        field = field or run._settings["follow"]
        self.field = field if field in self.system.tracked else likely_invader(self.system)
        tracks = {direction: self._track(direction) for direction in ("right", "left")}
        right, left = (
            sign_of(direction) * (x[-1] - x[0]) if len(x) > 1 else -math.inf
            for direction, (_, x) in tracks.items()
        )
        # An outbreak that spreads both ways is shown going right, as analysis does by default.
        self.direction = "left" if left > max(right, 4 * right) else "right"
        self.t, self.x = tracks[self.direction]

    def _track(self, direction: str) -> tuple[np.ndarray, np.ndarray]:
        with optional_analysis():
            front = self.run.front(self.field, direction=direction)
            found = np.isfinite(front.x)
            return front.t[found], front.x[found]
        return np.empty(0), np.empty(0)

    @cached_property
    def region(self) -> Region:
        return Region(self.run)

    @cached_property
    def prediction(self) -> Prediction:
        return predict(self.system, self.direction, self.field)

    @cached_property
    def measured(self) -> tuple[float, float]:
        """The speed fitted to the track, and its error."""
        with optional_analysis():
            if not self.dies_out:
                fit = self.run.speed(self.field, direction=self.direction)
                return fit.speed, fit.error
        return math.nan, math.nan

    @cached_property
    def dies_out(self) -> bool:
        return self.run._dies_out(self.field, self.direction)

    @cached_property
    def last_frame(self) -> int:
        """The last frame that shows the front: the run's last, unless the front left the domain."""
        run = self.run
        last = len(run.t) - 1
        if len(self.t) < 2 or self.t[-1] >= run.t[-1]:
            return last
        ahead = (self.x - run.x[0] - np.interp(self.t, run.t, run.offset)) / np.ptp(run.x)
        if self.direction == "right":
            ahead = 1 - ahead
        if ahead[-1] > NEAR_THE_WALL or ahead.max() <= NEAR_THE_WALL:
            return last
        return int(np.searchsorted(run.t, self.t[ahead > NEAR_THE_WALL][-1], side="right")) - 1 or last
