"""The geometry that every grid gives to the engine, the files and the pictures."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from wavecore._arguments import number
from wavecore._errors import ModelError
from wavecore._graph.graph import Node, X, Y
from wavecore._model.walls import Wall, is_plain


class Domain:
    """`n` cells, each `dx` wide. A subclass says how large their faces are, and how it is stored.

    Members start with _ so that the public grids, which are subclasses, do not show them.
    """

    _axes: ClassVar[tuple[str, ...]] = ("x",)
    _axis_label: ClassVar[str] = "position x"
    _letter: ClassVar[str] = "x"  # what messages call a line's axis, and its two ends
    _wall_names: ClassVar[tuple[str, str]] = ("left", "right")
    _headings: ClassVar[dict[str, str]] = {"right": "to the right", "left": "to the left"}
    _dimensions: ClassVar[int] = 1  # of the space that the cells fill

    dx: float
    n: int
    boundary: Any
    _extent: tuple[float, float]  # only of a domain with one axis
    _walls: tuple[Wall, ...]  # at the low and the high end of each axis, x first
    _coast: Wall = "noflux"
    _mask_formula: str | None = None

    def _face_area(self, x: Any) -> Any:
        """The size of a face at `x`, which may be an array or an expression."""
        return 1.0

    def _volume(self, x: Any) -> Any:
        """The size of the cell whose centre is at `x`."""
        return self._face_area(x) * self.dx

    def _to_dict(self) -> dict[str, Any]:
        """The constructor's arguments, and the class as "type"."""
        raise NotImplementedError

    @cached_property
    def x(self) -> np.ndarray:
        """The centres of the cells, read-only."""
        return centres(self._extent[0], self.dx, self.n)

    @property
    def _extents(self) -> tuple[tuple[float, float], ...]:
        """The edges along each axis, x first."""
        return (self._extent,)

    @property
    def _spacings(self) -> tuple[float, ...]:
        """The size of a cell along each axis, x first."""
        return (self.dx,)

    @property
    def _land(self) -> np.ndarray | None:
        """Which cells can hold hosts, or None if all can."""
        return None

    @property
    def _edges(self) -> tuple[Wall, ...]:
        """The walls, and then a map's coast."""
        return self._walls

    @property
    def _is_map(self) -> bool:
        return len(self._axes) == 2

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self.n,)

    @property
    def _coordinates(self) -> dict[str, np.ndarray]:
        return dict(zip(self._axes, [self.x], strict=True))

    @property
    def _places(self) -> dict[Node, np.ndarray]:
        """The coordinates, as an expression reads them."""
        return dict(zip((X, Y), self._coordinates.values(), strict=False))

    def _places_of(self, cells: tuple[Any, ...]) -> dict[Node, np.ndarray]:
        """The same for some cells, which are given as an index into an array of the grid's shape."""
        return {axis: x.ravel()[k] for (axis, x), k in zip(self._places.items(), cells[::-1], strict=True)}

    def _at_sea(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Sets the masked cells of `values` to `fill`, in place."""
        if self._land is not None:
            np.copyto(values, fill, where=~self._land)
        return values

    def _place(self, cell: Any, offset: float = 0.0) -> str:
        """Where a cell is, for a message. `cell` counts through the flattened grid."""
        return f"x = {self.x[cell] + offset:.4g}"

    @property
    def _size_in_words(self) -> str:
        return " by ".join(f"{count:,}" for count in self._shape[::-1]) + " nodes"

    def _integral(self, values: np.ndarray) -> float:
        return float(self.dx * (self._face_area(self.x) * values).sum())

    @property
    def _size(self) -> float:
        """Its length, a disc's area, or the area of a map's land."""
        return self._integral(np.ones(self._shape) if self._land is None else self._land)

    @property
    def _is_straight(self) -> bool:
        """Whether all cells are alike, so that a shift along x changes nothing."""
        return self._dimensions == len(self._axes)

    @property
    def _is_periodic(self) -> bool:
        return self._walls[0] == "periodic"

    @property
    def _wall_kinds(self) -> tuple[str, ...]:
        return self._edge_kinds[: len(self._walls)]

    @property
    def _edge_kinds(self) -> tuple[str, ...]:
        """As the core sees them. Unless all are plain, they are closed, and arithmetic does the rest."""
        if self._has_plain_walls:
            return tuple(wall if isinstance(wall, str) else "value" for wall in self._edges)
        return tuple("periodic" if wall == "periodic" else "noflux" for wall in self._edges)

    @property
    def _has_plain_walls(self) -> bool:
        return all(map(is_plain, self._edges[: len(self._edge_names)]))

    @property
    def _edge_names(self) -> tuple[str, ...]:
        """What messages call the walls, and the coast if there is one."""
        return tuple(f"the {name} wall" for name in self._wall_names)

    def _with_plain(self, edges: Sequence[Wall]) -> Self:
        """The same cells between other walls, for an operator's own use."""
        other, count = object.__new__(type(self)), len(self._walls)
        vars(other).update(vars(self), _walls=tuple(edges[:count]), _coast=(*edges, "noflux")[count])
        return other

    @property
    def _format(self) -> int:
        """The first version of the stored formats that holds it."""
        return 1 if self._dimensions == 1 and self._has_plain_walls else 2

    @classmethod
    def _from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**{name: value for name, value in data.items() if name != "type"})

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_dict, (self._to_dict(),)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Domain) or (other._dimensions, other._axes) != (
            self._dimensions,
            self._axes,
        ):
            return NotImplemented
        return (self._extent, self.n, self._walls) == (other._extent, other.n, other._walls)

    def __hash__(self) -> int:
        return hash((*self._extent, self.n))


def centres(low: float, width: float, count: int) -> np.ndarray:
    try:
        places = np.arange(0.5, count)
    except MemoryError:
        raise ModelError(f"{count:,} cells do not fit in memory. Use a larger dx.") from None
    places *= width
    places += low
    places.flags.writeable = False
    return places


def cells(low: float, high: float, dx: Any, n: Any, length: str, name: str = "dx") -> tuple[int, float]:
    """The number of cells and their width, from either. Messages call high - low `length`, and dx `name`."""
    if (dx is None) == (n is None):
        raise ModelError("A grid needs either dx (the width of a cell) or n (their number), and not both.")
    if dx is None:
        count = number(n, "The grid's n")
        if count < 1 or not count.is_integer():
            raise ModelError(f"The grid's n must be a whole number, 1 or more, not {count:g}.")
    else:
        dx = number(dx, f"The grid's {name}")
        if not 0 < dx <= (high - low) * (1 + 1e-9):
            raise ModelError(
                f"The grid's {name} must be positive and at most {length} = {high - low:g}, not {dx:g}."
            )
        count = (high - low) / dx
    if (high - low) / count < max(8 * math.ulp(max(-low, high)), 1e-150):
        raise ModelError(
            f"{count:.3g} cells between {low:g} and {high:g} are too narrow to tell apart, let alone to hold "
            f"in memory. Use a larger {name}."
        )
    width = (high - low) / round(count)
    # Where the given dx fits but for rounding, it is kept to the last bit.
    return round(count), dx if dx is not None and math.isclose(dx, width, rel_tol=1e-15) else width
