"""Figures, animations and notebook tables. Matplotlib is imported by the first drawing."""

from wavecore._plot.animation import animate_run
from wavecore._plot.runs import plot_run
from wavecore._plot.sweeps import plot_sweep
from wavecore._plot.table import html_table
from wavecore._plot.waves import plot_wave

__all__ = ["animate_run", "html_table", "plot_run", "plot_sweep", "plot_wave"]
