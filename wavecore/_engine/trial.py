"""A short run of a uniform model from a step, in a window that follows its front."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavecore._analysis.scales import Scales
from wavecore._engine import generations, launch
from wavecore._errors import AccuracyWarning, ConvergenceError, ModelError, SimulationError
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._store.settings import Settings

Start = Callable[[np.ndarray], np.ndarray]  # each field's departure from rest, at distances ahead of the step

_DIED_OUT = 1e-3  # of the invader's usual amplitude


class Trial(NamedTuple):
    state: np.ndarray  # at the end, with the leading end last
    speed: float  # over the last fifth of the run; NaN if the invader died out


def run_trial(
    system: System,
    scale: Scales,
    lead: str,
    sign: int,
    dx: float,
    duration: float,
    *,
    start: Start | None = None,
    lengths: tuple[float, float] = (25, 100),
    most_work: float = 1e8,
) -> Trial:
    """The window reaches so many `lengths` behind and ahead. Work is steps times nodes times fields."""
    duration = generations.lasting(system, duration)
    behind, ahead = (math.ceil(count * scale.stride / dx) for count in lengths)
    low, high = (behind, ahead)[::sign]
    grid = Grid(-low * dx, high * dx, n=low + high, boundary=("extend", dict(system.uniform_rest))[::sign])
    index, z = system.fields.index(lead), sign * grid.x
    rest = np.array([[system.uniform_rest[name]] for name in system.fields])
    state = rest + (start(z) if start else np.outer(scale.start(system), z < 0))
    history = rest + 0 * state if scale.abrupt else None
    settings = Settings(rtol=1e-5, follow=lead)
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # it is meant to be rough
            engine = launch.start(
                system, grid, state, history, settings, threads=1, duration=duration, track=True
            )
        while not engine.sample(duration, state, duration):
            if engine.steps * state.size > most_work:
                raise ConvergenceError("the model's rates are too far apart for a short run")
    except (SimulationError, ModelError) as error:
        raise ConvergenceError(f"a run from a step failed ({str(error).partition('. ')[0]})") from None
    t, fronts = engine.track()
    times = duration * np.linspace(0.8, 1.0, 128)
    places = np.interp(times, t, sign * fronts[:, index, int(sign < 0)])
    taper = np.hanning(len(times) - 1)  # a front on a coarse grid moves by fits and starts
    speed = float(np.average(np.diff(places) / np.diff(times), weights=taper))
    alive = abs(state[index] - rest[index]).max() > _DIED_OUT * scale.amplitude[lead]
    return Trial(state[:, ::sign], speed if alive else math.nan)
