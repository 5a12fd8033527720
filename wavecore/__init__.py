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
from wavecore._plan.convolution import Convolution
from wavecore._plot import plot_sweep
from wavecore._tables import read_table

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Convolution",
    "Grid",
    "Model",
    "ModelError",
    "NoWaveError",
    "SimulationError",
    "Table",
    "WavecoreError",
    "catalogue",
    "kernels",
    "load_model",
    "plot_sweep",
    "read_table",
]
