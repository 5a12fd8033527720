"""Warns of ground that is finer than the grid, where neither a node's value nor a cell's mean is right."""

import numpy as np

from wavecore._analysis.habitat import periods
from wavecore._errors import warn
from wavecore._graph import derive, graph
from wavecore._graph.graph import Node, T, X
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._space import transport
from wavecore._space.means import CellMeans

_POINTS = (np.arange(8) + 0.5) / 8 - 0.5  # between two nodes, in cells from their face
_MOST_FACES = 2**18
_MOST_RESISTANCE = 0.15  # the relative error in that of one face
_CLOSED = 1e-3  # of the diffusivity nearby: below this it may vanish, and no mean resistance exists
_FEWEST_CELLS = 3  # in a period of the patches
_UNMIXED = 0.3  # the range of a growth rate, over the rate at which diffusion evens out one period
_UNEVEN = 0.1  # the same range, over the largest size of that growth rate


def check_fine_ground(system: System, grid: Domain) -> bool:
    """On a line, or on one transect of a map. Returns whether it warned."""
    rest = {graph.field(name): value for name, value in system.rest.items()}
    for field, rate in zip(rest, transport.normalised(system.rates), strict=True):
        if "x" not in rate.ops:
            continue
        parts = [*derive.derivative(derive.uniform([rate]), field), transport.diffusivity(rate, field)]
        slope, diffusivity = graph.substitute(parts, rest)
        if not transport.is_given(slope * diffusivity):
            continue
        has_flux = "x" in diffusivity.ops and not rate.ops.isdisjoint(transport.GRADIENTS)
        if has_flux and _check_resistance(field.value, system, grid, diffusivity):
            return True
        jumps = any(each.jumps for each in system.operators)
        if jumps and "x" in slope.ops and _check_patches(field.value, system, grid, slope, diffusivity):
            return True
    return False


def _at(system: System, formula: Node, x: np.ndarray) -> np.ndarray:
    return system.evaluate([formula], {X: x, T: 0.0})[0] + 0 * x


def _check_resistance(name: str, system: System, grid: Domain, diffusivity: Node) -> bool:
    """A smooth diffusivity is read at the faces, but its reciprocal may be far narrower than it is."""
    faces = (grid.x[:_MOST_FACES] + grid.dx / 2)[2:-3]
    if not faces.size or CellMeans(system, grid).is_rough(diffusivity):
        return False
    inside = _at(system, diffusivity, faces[:, None] + grid.dx * _POINTS)
    if not inside.min() > 0:
        return False
    errors = abs(1 / (_at(system, diffusivity, faces) * (1 / inside).mean(axis=1)) - 1)
    worst = errors.argmax()
    near = _at(system, diffusivity, faces[worst] + grid.dx * np.linspace(-3, 3, 3001))
    if is_wrong := errors[worst] > _MOST_RESISTANCE and near.min() > _CLOSED * near.max():
        x = grid._letter
        warn(
            f"The diffusivity of {name} dips too sharply for the grid near {x} = {faces[worst]:.4g}, so what "
            f"gets through there is about {errors[worst]:.0%} wrong. Use d{x} = {grid.dx / 4:.2g} or less."
        )
    return bool(is_wrong)


def _check_patches(name: str, system: System, grid: Domain, slope: Node, diffusivity: Node) -> bool:
    """Diffusion mixes fine patches, so their mean is right. But a host stays in its patch between jumps."""
    period = max((each for each in periods(system)[0] if each < _FEWEST_CELLS * grid.dx), default=0.0)
    x = grid.x[grid.n // 2] + period * np.linspace(0, 1, 64)
    rates = _at(system, slope, x)
    mixing = _at(system, diffusivity, x).min() * (2 * np.pi / period) ** 2 if period else np.inf
    if is_wrong := np.ptp(rates) > max(_UNMIXED * mixing, _UNEVEN * abs(rates).max()):
        warn(
            f"The patches of period {period:.3g} are too fine for the grid. A cell takes their mean, but "
            f"{name} stays in one patch between jumps, so it grows faster than that. Use d{grid._letter} = "
            f"{period / 10:.2g} or less."
        )
    return bool(is_wrong)
