"""Fronts that a lattice holds in place.

Such a front has one value at each site and no smooth profile, so it is sought on the sites themselves.
"""

import math

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.lattice import common_step, fixed_jumps, only_fixed_jumps
from wavecore._errors import ConvergenceError
from wavecore._waves import newton
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import Problem
from wavecore._waves.shot import FLOOR, Shot

_LENGTHS = 40  # of the front, on each side: at half that distance, the ends exert no force
_MOST_SITES = 2000  # on each side. A lattice cannot hold so wide a front.
_LEVEL = 1e-5  # of the amplitude: how near its two states the outer quarters must be


def pinned_shot(problem: Problem) -> Shot | None:
    """The steady front that a step settles to, if the model is a lattice and the step does not move off."""
    system, step = problem.system, common_step(problem.system)
    if not (step and only_fixed_jumps(system)) or problem.scales.grows:
        return None
    length = max(problem.scales.length, np.abs(fixed_jumps(system)[:, 0]).max())
    sites = math.ceil(_LENGTHS * length / step)
    if sites > _MOST_SITES or unbalanced(system, problem.by_field(problem.scales.behind)):
        return None
    rest = problem.stored_rest[:, None]
    start = rest + np.outer(problem.step, np.arange(-sites, sites) < 0)
    shot = Shot(start, rest, step, sites, 0.0, floor=FLOOR)
    try:
        shot = newton.relax(WaveEquation(problem, shot, 1 / length), shot, None)
    except ConvergenceError:
        return None
    moved = np.abs(shot.values - start)[problem.lead] / problem.amplitude[problem.lead]
    return shot if max(moved[: sites // 2].max(), moved[-sites // 2 :].max()) < _LEVEL else None
