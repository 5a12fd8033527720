"""The domains that a model runs on."""

from wavecore._grid.line import Grid

__all__ = ["Grid"]
