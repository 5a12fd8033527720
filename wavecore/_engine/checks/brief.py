"""Warns of a pulse in a coefficient that is over within one fixed step."""

import numpy as np

from wavecore._analysis.brief_features import Events
from wavecore._analysis.lattice import has_sites
from wavecore._errors import warn
from wavecore._graph import derive, graph
from wavecore._graph.graph import T, X
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._plan.switches import exact_tables
from wavecore._space.means import CellMeans

_HALF = 0.499  # of a step; a pulse that fills a whole step is seen
_AROUND = np.array([0, -_HALF, _HALF, -1.3, 1.3, -2.9, 2.9])  # in steps
_DOMINANT = 0.5  # a pulse makes up this share of the rate's range over the steps around it
_SLIGHT = 1e-3  # of the rate's range over the whole run
_MOST_POINTS = 2**14


def check_pulses(system: System, grid: Domain, state: np.ndarray, dt: float, duration: float | None) -> bool:
    """Returns whether it warned."""
    timed = [(name, rate) for name, rate in zip(system.fields, system.rates, strict=True) if "t" in rate.ops]
    if not timed:
        return False
    # Every field has some value, so that no term vanishes.
    sizes = abs(state).reshape(len(state), -1).max(axis=1)
    sizes = np.where(sizes, sizes, sizes.max() or 1.0) * np.random.default_rng(0).uniform(
        0.3, 0.7, len(sizes)
    )
    fields = dict(zip(map(graph.field, system.fields), sizes, strict=True))
    for name, rate in timed:
        # No pulse in these can be missed, so each stands at its greatest value.
        split = {
            each: abs(system.functions[each.value].values).max() for each in exact_tables(system, [rate])
        }
        (rate,) = derive.uniform(
            graph.substitute([rate], {each: graph.const(top) for each, top in split.items()})
        )
        if "t" not in rate.ops:
            continue
        events, (low, high) = Events(system, [rate]), grid._extent
        points = events.points(low, high, duration or max(2 * events.moments()[-1], 1000 * dt))
        cells = np.minimum((points[X] - low) // grid.dx, grid.n - 1)
        pairs = np.unique((low + (cells + 0.5) * grid.dx) + 1j * points[T])
        pairs = pairs[:: len(pairs) // _MOST_POINTS + 1]
        x, t = pairs.real, pairs.imag
        # A thin feature that moves is smoothed by the cells' means, which are dear, so they come second.
        for averaged in (False,) if has_sites(system, grid._spacings) else (False, True):
            formula = CellMeans(system, grid).throughout(rate) if averaged else rate
            found = _in_pulse(system, formula, fields | {X: x}, t, dt)
            x, t = x[found][:256], t[found][:256]
            if not found.any():
                break
        else:
            warn(
                f"The equation of {name} has a pulse at about t = {t.min():.6g} that is shorter than the "
                f"step dt = {dt:g}, so the run will miss it or misjudge its size. Leave dt out, or use one "
                "that is several times shorter than the pulse."
            )
            return True
    return False


def _in_pulse(system: System, rate: graph.Node, values: dict, t: np.ndarray, dt: float) -> np.ndarray:
    """Whether the rate at each time stands out, to the same side, from that half a step before and after."""
    times = t + dt * _AROUND[:, None]
    # The run has no times before 0. A pulse at its start shows only one side, and so must be briefer.
    times = np.where(times < 0, t - dt * _AROUND[:, None] / 3, times)
    rates = np.broadcast_to(system.evaluate([rate], values | {T: times})[0], times.shape)
    rates = np.where(np.isfinite(rates).all(axis=0), rates, 0.0)
    before, after = rates[0] - rates[1:3]
    height = np.minimum(abs(before), abs(after)) * (np.sign(before) == np.sign(after))
    least = _SLIGHT * np.ptp(rates) + 1e-12 * abs(rates).max() if rates.size else 0.0
    return height > np.maximum(_DOMINANT * np.ptp(rates, axis=0), least)
