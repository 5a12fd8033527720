"""The errors and the warning that users can catch."""

import sys
import warnings
from typing import Any


class WavecoreError(Exception):
    """The base of every error that wavecore raises."""


class ModelError(WavecoreError, ValueError):
    """Bad input. The message names the cause and the cure."""


class SimulationError(WavecoreError):
    """A run broke down at `time`, at position `place`, in `field`. `solution` has the frames so far."""

    def __init__(
        self, message: str, time: float | None = None, place: float | None = None, field: str | None = None
    ) -> None:
        super().__init__(message)
        self.time = time
        self.place = place
        self.field = field
        self.solution: Any = None


class NoWaveError(WavecoreError):
    """No such wave exists. The message says why."""


class ConvergenceError(WavecoreError):
    """The wave may exist, but the solver did not find it."""


class AccuracyWarning(UserWarning):
    """The result is doubtful. The message says what to change."""


def warn(message: str) -> None:
    """Issue an AccuracyWarning that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "wavecore":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
