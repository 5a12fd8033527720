"""Invasion speeds, wave profiles and fast simulation for spatial epidemic models."""

import importlib as _importlib
import typing as _typing

from wavecore import _moved, kernels
from wavecore._errors import (
    AccuracyWarning,
    ConvergenceError,
    ModelError,
    NoWaveError,
    SimulationError,
    WavecoreError,
)
from wavecore._facade import Model, catalogue, load_model
from wavecore._grid import Grid, Grid2D, RadialGrid
from wavecore._model.functions import Table
from wavecore._native import get_include
from wavecore._public import public as _public
from wavecore._space.convolution import Convolution
from wavecore._tables import read_table

if _typing.TYPE_CHECKING:
    from wavecore._analysis.equilibria import Equilibrium
    from wavecore._plot import plot_sweep
    from wavecore._run.front import Front
    from wavecore._run.load import load_solution
    from wavecore._run.simulate import simulate
    from wavecore._run.simulation import Simulation
    from wavecore._run.solution import Solution
    from wavecore._run.speed import Speed
    from wavecore._sweep.sweep import sweep
    from wavecore._waves.forced import forced_wave
    from wavecore._waves.profile import WaveProfile
    from wavecore._waves.result import WaveSpeed
    from wavecore._waves.sensitivity import calibrate, sensitivity
    from wavecore._waves.shape.result import SpreadShape
    from wavecore._waves.shape.spread import spread_shape
    from wavecore._waves.speed import wave_speed
    from wavecore._waves.travelling import wave_profile

# These load when first used, so that a program that needs only part of wavecore starts quickly.
_HOMES = {
    "Equilibrium": "_analysis.equilibria",
    "Front": "_run.front",
    "Speed": "_run.speed",
    "SpreadShape": "_waves.shape.result",
    "WaveProfile": "_waves.profile",
    "WaveSpeed": "_waves.result",
    "plot_sweep": "_plot",
    "simulate": "_run.simulate",
    "Simulation": "_run.simulation",
    "Solution": "_run.solution",
    "load_solution": "_run.load",
    "sweep": "_sweep.sweep",
    "forced_wave": "_waves.forced",
    "calibrate": "_waves.sensitivity",
    "sensitivity": "_waves.sensitivity",
    "spread_shape": "_waves.shape.spread",
    "wave_speed": "_waves.speed",
    "wave_profile": "_waves.travelling",
}

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Convolution",
    "Equilibrium",
    "Front",
    "Grid",
    "Grid2D",
    "Model",
    "ModelError",
    "NoWaveError",
    "RadialGrid",
    "Simulation",
    "SimulationError",
    "Solution",
    "Speed",
    "SpreadShape",
    "Table",
    "WaveProfile",
    "WaveSpeed",
    "WavecoreError",
    "calibrate",
    "catalogue",
    "forced_wave",
    "get_include",
    "kernels",
    "load_model",
    "load_solution",
    "plot_sweep",
    "read_table",
    "sensitivity",
    "simulate",
    "spread_shape",
    "sweep",
    "wave_profile",
    "wave_speed",
]

_moved.install()
for _name in set(__all__) - _HOMES.keys():
    _public(globals()[_name])

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'wavecore' has no attribute {name!r}")
        home = _importlib.import_module(f"wavecore.{_HOMES[name]}")
        found = globals()[name] = _public(getattr(home, name))
        return found

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
