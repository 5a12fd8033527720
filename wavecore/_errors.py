"""The errors and the warning that users can catch."""

import sys
import warnings
from typing import Any


class WavecoreError(Exception):
    """The base of every error that wavecore raises.

    Examples:
        >>> try:
        ...     wc.Grid(1, 0, n=10)
        ... except wc.WavecoreError as error:
        ...     print(type(error).__name__)
        ModelError
    """


class ModelError(WavecoreError, ValueError):
    """Bad input. The message names the cause and the cure. It is also a `ValueError`.

    Examples:
        >>> wc.kernels.Gaussian(-1)
        Traceback (most recent call last):
        wavecore.ModelError: Gaussian's sigma must be positive, not -1.
    """


class SimulationError(WavecoreError):
    """A run broke down, as in a blow-up.

    Args:
        message: What went wrong.
        time: When it happened.
        place: The position at which it happened.
        field: The field in which it happened.

    Attributes:
        solution (Solution | None): The frames so far, if the error came from `simulate`.

    Examples:
        The solution of u' = u² with u(0) = 1 blows up at t = 1.

        >>> try:
        ...     wc.simulate(wc.Model({"u": "u^2"}), wc.Grid(0, 1, n=4), {"u": 1}, save=[0, 0.5, 2])
        ... except wc.SimulationError as error:
        ...     print(error.field, round(error.time, 3), error.solution.t)
        u 1.0 [0.  0.5]
    """

    def __init__(
        self, message: str, time: float | None = None, place: float | None = None, field: str | None = None
    ) -> None:
        super().__init__(message)
        self.time = time
        self.place = place
        self.field = field
        self.solution: Any = None


class NoWaveError(WavecoreError):
    """No such wave exists. The message says why.

    Examples:
        >>> wc.wave_profile(wc.load_model("fisher_kpp"), speed=1)
        Traceback (most recent call last):
        wavecore.NoWaveError: There is no wave at speed 1: the minimal speed is c* = 2 ...
    """


class ConvergenceError(WavecoreError):
    """The wave may exist, but the solver did not find it.

    Examples:
        >>> def speed(model):
        ...     try:
        ...         return wc.wave_speed(model)
        ...     except wc.ConvergenceError:
        ...         return wc.wave_speed(model, method="simulation")
        >>> round(speed(wc.load_model("fisher_kpp")).speed, 6)
        2.0
    """


class AccuracyWarning(UserWarning):
    """The result is doubtful. The message says what to change.

    Examples:
        To stop at a doubtful result, make the warning an error. Here the front runs into the wall.

        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=wc.AccuracyWarning):
        ...     wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 30, dx=0.25), {"u": "x < 5"}, 30)
        Traceback (most recent call last):
        wavecore.AccuracyWarning: ...
    """


def warn(message: str) -> None:
    """Issue an AccuracyWarning that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "wavecore":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
