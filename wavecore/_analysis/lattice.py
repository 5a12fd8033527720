"""Models that live on a lattice, because all that moves does so by whole steps."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from wavecore._model.system import System

_ROUNDING = 1e-9  # a number this near a whole one, for its size, is whole
_FINEST = 64  # steps in the shortest jump, beyond which jumps count as having no common step


def snapped(cells: np.ndarray) -> np.ndarray:
    """With each number that is whole but for rounding made whole."""
    whole = np.rint(cells)
    return np.where(np.abs(cells - whole) <= _ROUNDING * np.abs(whole), whole, cells)


def fixed_jumps(system: System) -> np.ndarray:
    """Rows of (x, y): every jump of a fixed length that the model makes."""
    kernels = [each.jumps for each in system.operators if each.jumps and each.moves]
    return np.vstack([np.empty((0, 2)), *(kernel._fixed_jumps()[0] for kernel in kernels)])


def only_fixed_jumps(system: System) -> bool:
    """Whether something moves, and only by such jumps."""
    moves = [each for each in system.operators if each.moves]
    return bool(moves) and all(each.jumps and each.jumps._density() is None for each in moves)


def common_step(system: System) -> float:
    """The longest step of which each fixed jump's x component is a multiple, or 0 if there is none."""
    lengths = np.setdiff1d(np.abs(fixed_jumps(system)[:, 0]), [0.0])
    if not len(lengths):
        return 0.0
    parts = math.lcm(
        *(Fraction(each).limit_denominator(_FINEST).denominator for each in lengths / lengths[0])
    )
    step = float(lengths[0]) / min(parts, _FINEST)
    return 0.0 if (snapped(lengths / step) % 1).any() else step


def is_lattice_of(system: System, spacings: Sequence[float]) -> bool:
    """Whether every move is by whole cells of these sizes, so that such a grid has no error."""
    cells = fixed_jumps(system)[:, : len(spacings)] / spacings
    return only_fixed_jumps(system) and not (snapped(cells) % 1).any()


def has_sites(system: System, spacings: Sequence[float]) -> bool:
    """Whether nothing lies between the nodes of such a grid, so that every formula is read at them.

    In generations a derivative is the grid's own difference, which is a move by whole cells too.
    """
    moves = [each for each in system.operators if each.moves]
    cells = fixed_jumps(system)[:, : len(spacings)] / spacings
    whole = (
        each.jumps._density() is None if each.jumps else system.generations and each.traits.order
        for each in moves
    )
    return bool(moves) and all(whole) and not (snapped(cells) % 1).any()


def site_step(system: System) -> float:
    """The distance between a lattice's sites, which by default are its multiples. Otherwise it is 0."""
    return common_step(system) if only_fixed_jumps(system) else 0.0


def first_face(system: System, dx: float) -> float:
    """Where a default grid has a face: at 0, but on a lattice half a cell before the site there."""
    return -dx / 2 if is_lattice_of(system, [dx]) else 0.0
