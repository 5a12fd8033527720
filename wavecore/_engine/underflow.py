"""Warns if a field fell below the smallest number that can be held, and then had the chance to grow."""

import math

import numpy as np

from wavecore._engine import labels
from wavecore._engine.blueprint import Blueprint
from wavecore._errors import warn
from wavecore._graph import graph
from wavecore._native import core
from wavecore._plan.small_values import Grower, growers

_RECOVERY = 27.0  # e-folds of growth that count as a recovery: a factor of 1e12, as in csrc/time/control.cpp
_TIMES, _NODES = 257, 9  # at which the rate of growth is sampled


def warn_of_underflow(blueprint: Blueprint, stepper: core.Stepper) -> bool:
    """Returns whether it warned. A field with a source recovers from that, so its trough does not matter."""
    system, troughs = blueprint.chains.system, stepper.troughs
    memory = max(blueprint.equations.stores.values(), default=0.0)  # a delay can revive a field too
    for block in growers(system):
        start = max(troughs[index][0] for index in block.indices)
        end = min(troughs[index][1] for index in block.indices)
        if block.fed or not start + memory < min(end, stepper.t):
            continue
        if end < math.inf or _should_have_recovered(blueprint, stepper, block, start):
            name = labels.field_names(blueprint.chains)[block.indices[0]]
            warn(
                f"{name} fell below 1e-300 at about t = {start:.5g}, where numbers underflow, and could grow "
                "again later. The depth of its trough is lost, so it returns at the wrong time or never. "
                f"Add a small source, such as immigration, or write the equation for log({name})."
            )
            return True
    return False


def _should_have_recovered(blueprint: Blueprint, stepper: core.Stepper, block: Grower, start: float) -> bool:
    """A field may be stuck, or have become 0. This asks the equations, with the other fields as they are."""
    system, grid = blueprint.chains.system, blueprint.grid
    if system.moves and "value" in grid._wall_kinds:  # the walls may take more than grows
        return False
    nodes = np.unique(np.linspace(0, grid.n - 1, _NODES).astype(int))
    values = dict(zip(map(graph.field, system.fields), stepper.bank(0)[:, nodes], strict=True))
    values[graph.X] = grid.x[nodes] + stepper.offset * grid.dx
    values[graph.T] = np.linspace(stepper.t, start, _TIMES)[:, None]
    slopes = system.evaluate([slope for row in block.slopes for slope in row], values)
    matrices = np.stack([np.broadcast_to(each, (_TIMES, len(nodes))) for each in slopes], axis=-1)
    size = len(block.indices)
    matrices = np.nan_to_num(matrices, posinf=0.0, neginf=0.0).reshape(_TIMES, -1, size, size)
    rates = np.linalg.eigvals(matrices).real.max(axis=-1)
    gains = (rates.cumsum(axis=0) * (stepper.t - start) / _TIMES).max(axis=0)
    # With movement, growth in one place may be lost to the others.
    return bool((gains.min() if system.moves else gains.max()) > _RECOVERY)
