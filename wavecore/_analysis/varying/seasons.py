"""The slowest tail of an invader whose coefficients repeat in time, from its growth over one period."""

from dataclasses import replace

import numpy as np

from wavecore._analysis.habitat import periods
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.multipliers import jacobian
from wavecore._analysis.response import Response
from wavecore._analysis.speed import LinearSpeed
from wavecore._graph import graph
from wavecore._model.system import System

_PHASES = 192  # parts of a period in which the coefficients are held: the error is then about 1e-4
_MOST_GENERATIONS = 1000  # in a period, since each is linearised
_RANGE = 30  # the decay is sought within this factor of the mean habitat's


def seasonal_tail(system: System, sign: int, mean: LinearSpeed) -> tuple[float, float] | None:
    """Its speed and decay. None with patches, delays, or seasons that share no period."""
    from scipy.linalg import expm
    from scipy.optimize import minimize_scalar

    seasons = np.array(periods(system)[1])
    if not len(seasons) or any("x" in rate.ops for rate in system.rates) or not 0 < mean.decay < np.inf:
        return None
    period = seasons.max()
    if mean.response.lag or not np.allclose(period / seasons, np.round(period / seasons)):
        return None
    own, step = [system.fields.index(name) for name in mean.block], period / _PHASES
    times = step * np.arange(0.5, _PHASES)
    if system.generations:
        if not np.isclose(period, round(period)) or period > _MOST_GENERATIONS:
            return None
        times = np.arange(float(round(period)))
    responses = []
    for time in times:
        held = replace(system, rates=tuple(graph.substitute(system.rates, {graph.T: graph.const(time)})))
        responses.append(Linearisation(held, held.uniform_rest).response.part(own, own))

    def speed(log_decay: float) -> float:
        slopes = jacobian if system.generations else Response.matrix
        factors = np.array([slopes(each, -sign * np.exp(log_decay), 0.0).real for each in responses])
        if not np.isfinite(factors).all():
            return np.inf
        # The growth is kept apart as a logarithm, since over a whole period it may overflow.
        gain, product = 0.0, np.eye(len(own))
        if not system.generations:
            shifts = np.linalg.eigvals(step * factors).real.max(axis=1)
            gain, factors = shifts.sum(), expm(step * factors - shifts[:, None, None] * np.eye(len(own)))
        for factor in factors:
            size = abs(product := factor @ product).max()
            gain, product = gain + np.log(size), product / size
        return (gain + np.log(abs(np.linalg.eigvals(product)).max())) / period / np.exp(log_decay)

    with np.errstate(all="ignore"):
        found = minimize_scalar(speed, bounds=np.log([mean.decay / _RANGE, mean.decay * _RANGE]))
    return float(found.fun), float(np.exp(found.x))
