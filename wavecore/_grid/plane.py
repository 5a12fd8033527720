"""A map: equal rectangular cells, each of them land or sea."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wavecore import _bits
from wavecore._arguments import is_formula, is_sequence, number, pair
from wavecore._errors import ModelError
from wavecore._grid import masks
from wavecore._grid.base import Domain, cells, centres
from wavecore._model.walls import Wall, read_wall, stored_wall

_MODEST = 2**24  # cells that any machine can hold


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Grid2D(Domain):
    """Equal cells on a map. `x` and `y` hold their rising centres, and arrays are [y, x], of `shape`.

    Args:
        x: The left and right edges.
        y: The bottom and top edges.
        dx: The width of a cell. One that does not divide the interval is moved to the nearest that does.
        dy: The height of a cell, by default `dx`.
        mask: True where hosts can be: an array [y, x], or a formula in x and y, which is judged at the
            centres. The other cells are sea, where every field reads 0.
        boundary: What happens at the outer walls and at coasts, as for `Grid`. "periodic" joins opposite
            walls, and leaves coasts at no flux. Formulas may use x and y. A flux is for each unit of length.
        sides: A boundary for each outer wall, as (left, right, bottom, top).
        coast: The boundary at coasts.

    Examples:
        >>> grid = wc.Grid2D(x=(0, 3), y=(0, 2), dx=1, mask="x + y < 3.5")
        >>> grid.y
        array([0.5, 1.5])
        >>> grid.mask
        array([[ True,  True,  True],
               [ True,  True, False]])
    """

    _axes = ("x", "y")
    _dimensions = 2

    dx: float
    dy: float
    shape: tuple[int, int]
    n: int
    mask: np.ndarray | None
    boundary: Wall

    def __init__(
        self,
        x: Sequence[float],
        y: Sequence[float],
        *,
        dx: float,
        dy: float | None = None,
        mask: ArrayLike | str | None = None,
        boundary: Wall = "noflux",
        sides: Sequence[Wall] | None = None,
        coast: Wall | None = None,
    ) -> None:
        dx = number(dx, "The grid's dx")
        across, nx, width = _axis("x", x, dx, "dx")
        up, ny, height = _axis("y", y, dx, "dx") if dy is None else _axis("y", y, dy, "dy")
        _check_size(nx, ny)
        boundary, walls, coast = _boundaries(boundary, sides, coast)
        self.__dict__.update(dx=width, dy=height, shape=(ny, nx), n=nx * ny, boundary=boundary)
        self.__dict__.update(_bounds=(across, up), _walls=walls, _coast=coast)
        self.__dict__.update(mask=masks.read_mask(mask, self.x, self.y))
        self.__dict__.update(_mask_formula=mask if is_formula(mask) else None)

    @cached_property
    def x(self) -> np.ndarray:
        """The centres of the columns, read-only."""
        return centres(self._extents[0][0], self.dx, self.shape[1])

    @cached_property
    def y(self) -> np.ndarray:
        """The centres of the rows, read-only."""
        return centres(self._extents[1][0], self.dy, self.shape[0])

    @property
    def _extents(self) -> tuple[tuple[float, float], ...]:
        return vars(self)["_bounds"]

    @property
    def _spacings(self) -> tuple[float, ...]:
        return self.dx, self.dy

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def _edges(self) -> tuple[Wall, ...]:
        return *self._walls, self._coast

    @property
    def _edge_names(self) -> tuple[str, ...]:
        walls = tuple(f"the {name} wall" for name in ("left", "right", "bottom", "top"))
        return walls if self.mask is None else (*walls, "the coast")

    @property
    def _land(self) -> np.ndarray | None:
        return self.mask

    @property
    def _coordinates(self) -> dict[str, np.ndarray]:
        return {"x": self.x[None, :], "y": self.y[:, None]}

    @property
    def _is_periodic(self) -> bool:
        raise AttributeError("A map may be periodic along one axis alone. Ask its _wall_kinds.")

    def _volume(self, x: Any) -> Any:
        return self.dx * self.dy

    def _place(self, cell: Any, offset: float = 0.0) -> str:
        row, column = divmod(cell, self.shape[1])
        return f"x = {self.x[column]:.6g}, y = {self.y[row]:.6g}"

    def _integral(self, values: np.ndarray) -> float:
        land = True if self.mask is None else self.mask
        return float(self.dx * self.dy * np.broadcast_to(values, self.shape).sum(where=land))

    def _arguments(self) -> dict[str, Any]:
        """Those of the constructor, but for the mask."""
        x, y = map(list, self._extents)
        given = {"x": x, "y": y, "dx": self.dx, "dy": self.dy, "boundary": stored_wall(self.boundary)}
        _, walls, coast = _boundaries(self.boundary, None, None)
        if self._walls != walls:
            given["sides"] = list(map(stored_wall, self._walls))
        if self._coast != coast:
            given["coast"] = stored_wall(self._coast)
        return given

    @cached_property
    def _mask_bits(self) -> str | None:
        return None if self.mask is None else _bits.packed(self.mask)

    def _to_dict(self) -> dict[str, Any]:
        # The cells are stored even for a formula, which another machine may round differently.
        mask = {"bits": self._mask_bits, "formula": self._mask_formula}
        return {"type": "Grid2D", **self._arguments(), "mask": mask}

    @classmethod
    def _from_dict(cls, data: Mapping[str, Any]) -> Self:
        grid = cls(**{name: value for name, value in data.items() if name not in ("type", "mask")})
        bits, formula = data["mask"]["bits"], data["mask"]["formula"]
        land = None if bits is None else masks.read_mask(_bits.unpacked(bits, grid.shape), grid.x, grid.y)
        grid.__dict__.update(mask=land, _mask_formula=formula, _mask_bits=bits)
        return grid

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid2D):
            return NotImplemented
        if (self._extents, self.shape, self._walls) != (other._extents, other.shape, other._walls):
            return False
        if self.mask is None or other.mask is None:
            return self.mask is other.mask
        return self._coast == other._coast and np.array_equal(self.mask, other.mask)

    def __hash__(self) -> int:
        return hash((self._extents, self.shape))

    def __repr__(self) -> str:
        shown = {name: repr(tuple(v) if isinstance(v, list) else v) for name, v in self._arguments().items()}
        if self.dy == self.dx:
            del shown["dy"]
        if self._mask_formula is not None:
            shown["mask"] = repr(self._mask_formula)
        elif self.mask is not None:
            shown["mask"] = f"<{np.count_nonzero(self.mask):,} of {self.n:,} cells are land>"
        return f"Grid2D({', '.join(f'{name}={text}' for name, text in shown.items())})"


def _axis(axis: str, edges: Any, spacing: Any, name: str) -> tuple[tuple[float, float], int, float]:
    """The extent along one axis, the number of cells, and their size."""
    edges = pair(edges, f"The grid's {axis}", f"of edges ({axis}0, {axis}1)")
    low, high = (number(edge, f"Each edge in the grid's {axis}") for edge in edges)
    if not 0 < high - low < math.inf:
        raise ModelError(
            f"A grid needs {axis}0 < {axis}1, a finite distance apart, not {low:g} and {high:g}."
        )
    return (low, high), *cells(low, high, spacing, None, f"{axis}1 - {axis}0", name)


def _check_size(nx: int, ny: int) -> None:
    if nx * ny <= _MODEST:
        return
    import psutil

    if 8 * nx * ny > (memory := psutil.virtual_memory().total):
        raise ModelError(
            f"A map of {nx:,} by {ny:,} cells needs {8e-9 * nx * ny:,.0f} GB of memory for each field, and "
            f"this machine has {1e-9 * memory:,.0f} GB. Use a larger dx, or a smaller map."
        )


def _boundaries(boundary: Any, sides: Any, coast: Any) -> tuple[Wall, tuple[Wall, ...], Wall]:
    """The default boundary, the four outer walls, and the coast."""
    if is_sequence(boundary):
        raise ModelError(
            "A map takes one boundary. For one at each wall, use sides=(left, right, bottom, top)."
        )
    boundary = read_wall(boundary)
    if sides is not None and not (is_sequence(sides) and len(sides) == 4):
        raise ModelError(f"sides must hold four boundaries, (left, right, bottom, top); got {sides!r:.60}.")
    walls = (boundary,) * 4 if sides is None else tuple(map(read_wall, sides))
    for names, opposite in (("left and right", walls[:2]), ("bottom and top", walls[2:])):
        if opposite.count("periodic") == 1:
            raise ModelError(f'"periodic" joins opposite walls, so give it for both {names}, or for neither.')
    if coast is None:
        return boundary, walls, "noflux" if boundary == "periodic" else boundary
    if (coast := read_wall(coast)) == "periodic":
        raise ModelError('A coast cannot be "periodic". Give "noflux", a number, or a mapping of fields.')
    return boundary, walls, coast
