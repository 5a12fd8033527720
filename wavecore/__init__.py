"""Invasion speeds, wave profiles and fast simulation for spatial epidemic models."""

from wavecore import kernels
from wavecore._errors import (
    AccuracyWarning,
    ConvergenceError,
    ModelError,
    NoWaveError,
    SimulationError,
    WavecoreError,
)
from wavecore._facade import Model, catalogue, load_model
from wavecore._grid import Grid
from wavecore._model.functions import Table
from wavecore._native import get_include
from wavecore._plan.convolution import Convolution
from wavecore._plot import plot_sweep
from wavecore._run.simulate import simulate
from wavecore._run.simulation import Simulation
from wavecore._run.solution import Solution
from wavecore._run.store import load_solution
from wavecore._run.sweep import sweep
from wavecore._tables import read_table
from wavecore._waves.forced import forced_wave
from wavecore._waves.response import calibrate, sensitivity
from wavecore._waves.speed import wave_speed
from wavecore._waves.travelling import wave_profile

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Convolution",
    "Grid",
    "Model",
    "ModelError",
    "NoWaveError",
    "Simulation",
    "SimulationError",
    "Solution",
    "Table",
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
    "sweep",
    "wave_profile",
    "wave_speed",
]
