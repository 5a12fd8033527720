"""Warns of a thin source or seed so near a wall with a value that the grid misjudges how much escapes it.

What diffusion carries away from such a wall is in proportion to the distance from it. A cell's mean puts the
whole amount at the cell's centre.
"""

import numpy as np

from wavecore._analysis.brief_features import Events
from wavecore._errors import warn
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node, T, X
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._space.discrete import outside_values
from wavecore._space.means import CellMeans

_CELLS = 64  # beside a wall, that are examined
_MISJUDGED = 0.1  # a thin source anywhere beyond the fifth cell stays within this share


def check_near_walls(system: System, grid: Domain, formula: Node, where: str) -> None:
    """`formula` is a start, or a rate, whose value at rest is its source."""
    movers = [formula] if "field" in formula.ops or formula in system.rates else system.rates
    orders = [
        operators.OPERATORS[each.op].order for each in graph.walk(movers) if operators.is_operator(each)
    ]
    if "x" not in formula.ops or not any(outside_values(system, grid)) or 2 not in orders or 1 in orders:
        return
    rest = {graph.field(name): value for name, value in system.rest.items()}
    (source,) = derive.uniform(graph.substitute([formula], rest))
    means = CellMeans(system, grid)
    if not means.is_rough(source):
        return
    moments = Events(system, [source]).moments()
    times = np.r_[moments[:4], 1.37 * moments[-1]][:, None]
    for side, outside in enumerate(outside_values(system, grid)):
        if outside != rest:
            continue
        wall, x = grid._extent[side], grid.x[-_CELLS:] if side else grid.x[:_CELLS]
        amounts, exact = system.evaluate(
            [means.throughout(source), means.throughout((X - wall) * source)], {X: x, T: times}
        )
        seen = np.atleast_2d(amounts * (x - wall))
        errors, sizes = abs((seen - exact).sum(axis=1)), abs(np.atleast_2d(exact)).sum(axis=1)
        if (errors > _MISJUDGED * sizes).any() and sizes.any():
            distance = sizes.max() / abs(np.atleast_2d(amounts)).sum(axis=1).max()
            axis = grid._letter
            warn(
                f"In {where}, a thin source or seed lies about {distance:.2g} from the wall at {axis} = "
                f"{wall:g}, which absorbs most of it. With d{axis} = {grid.dx:.3g} the grid misjudges how "
                f"much escapes. Use d{axis} = {min(distance, grid.dx) / 5:.2g} or less."
            )
