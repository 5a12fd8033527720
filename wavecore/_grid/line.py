"""Equal cells on an interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wavecore._arguments import is_sequence, number, pair
from wavecore._errors import ModelError
from wavecore._grid.base import Domain, cells
from wavecore._model.walls import Wall, read_wall, stored_wall


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Grid(Domain):
    """Equal cells on a line, from `x0` to `x1`. `x` holds their centres.

    Args:
        x0: The left end.
        x1: The right end.
        dx: The width of a cell. One that does not divide the interval is moved to the nearest that does.
        n: The number of cells, in place of `dx`.
        boundary: What happens at the ends, or a pair (left, right). With "noflux", whoever would jump out
            stays, and derivatives see a zero gradient. "periodic" joins the ends into a ring. With "extend",
            each field keeps its edge value outside. A number or a formula in t gives the values there. A
            mapping gives each field its own: one of those, or `{"flux": formula}`, the total inflow, which
            may use the fields' values at the wall. `{"u": {"flux": 0}}` closes a wall to drift too.

    Examples:
        >>> wc.Grid(0, 2, dx=0.5).x
        array([0.25, 0.75, 1.25, 1.75])
    """

    x0: float
    x1: float
    dx: float
    n: int
    boundary: Wall | tuple[Wall, ...]

    def __init__(
        self,
        x0: float,
        x1: float,
        *,
        dx: float | None = None,
        n: int | None = None,
        boundary: Wall | Sequence[Wall] = "noflux",
    ) -> None:
        x0, x1 = number(x0, "The grid's x0"), number(x1, "The grid's x1")
        if not 0 < x1 - x0 < math.inf:
            raise ModelError(f"A grid needs x0 < x1, a finite distance apart, not {x0:g} and {x1:g}.")
        n, dx = cells(x0, x1, dx, n, "x1 - x0")
        given = pair(boundary, "A boundary for each end", "(left, right)") if is_sequence(boundary) else None
        walls = tuple(map(read_wall, given or [boundary] * 2))
        if walls.count("periodic") == 1:
            raise ModelError(
                'A ring has no ends, so "periodic" cannot be one of a pair. Use boundary="periodic".'
            )
        boundary = walls if given else walls[0]
        self.__dict__.update(x0=x0, x1=x1, dx=dx, n=n, boundary=boundary, _extent=(x0, x1), _walls=walls)

    def _to_dict(self) -> dict[str, Any]:
        left, right = map(stored_wall, self._walls)
        boundary = [left, right] if isinstance(self.boundary, tuple) else left
        return {"x0": self.x0, "x1": self.x1, "dx": self.dx, "boundary": boundary}

    def __repr__(self) -> str:
        return f"Grid({self.x0!r}, {self.x1!r}, n={self.n}, boundary={self._to_dict()['boundary']!r})"


class Column(Grid):
    """A line along the y of a map. Only messages tell it from any other."""

    _letter = "y"
    _wall_names = ("bottom", "top")
