"""Invasion speeds, wave profiles and fast simulation for spatial epidemic models."""

from wavecore._errors import (
    AccuracyWarning,
    ConvergenceError,
    ModelError,
    NoWaveError,
    SimulationError,
    WavecoreError,
)

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "ModelError",
    "NoWaveError",
    "SimulationError",
    "WavecoreError",
]
