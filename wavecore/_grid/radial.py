"""A disc of the plane, for outbreaks that are the same in every direction."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from wavecore._arguments import is_sequence, number
from wavecore._errors import ModelError
from wavecore._grid.base import Domain, cells
from wavecore._model.walls import Wall, read_wall, stored_wall


@dataclass(frozen=True, init=False, repr=False, eq=False)
class RadialGrid(Domain):
    """A disc with circular symmetry, cut into annuli of equal width. `x` is the distance from its centre.

    `laplace` is that of the plane, and `total` integrates over area. It takes diffusion, round kernels and
    delays. It refuses `d_dx` and other kernels, which have no circular symmetry, and a moving window.

    Args:
        radius: The disc's radius.
        dx: The width of a cell. One that does not divide the radius is moved to the nearest that does.
        n: The number of cells, in place of `dx`.
        boundary: What happens at the rim: as for `Grid`, but never "periodic". A flux is for each unit of the
            rim's length.

    Examples:
        >>> disc = wc.RadialGrid(10, dx=0.1)
        >>> run = wc.simulate(wc.Model({"u": "laplace(u)"}), disc, {"u": "x < 2"}, t_end=5)
        >>> print(f"{run.total('u')[-1]:.4f}")  # still the area of the seed
        12.5664
    """

    _axis_label = "distance from the centre x"
    _headings: ClassVar = {"right": "outwards", "left": "inwards"}
    _dimensions = 2

    radius: float
    dx: float
    n: int
    boundary: Wall

    def __init__(
        self, radius: float, *, dx: float | None = None, n: int | None = None, boundary: Wall = "noflux"
    ) -> None:
        radius = number(radius, "The grid's radius")
        if not 0 < radius < 1e150:
            raise ModelError(f"The grid's radius must be positive and below 1e150, not {radius:g}.")
        n, dx = cells(0.0, radius, dx, n, "the radius")
        if is_sequence(boundary) or (rim := read_wall(boundary)) == "periodic":
            raise ModelError(
                f"A RadialGrid has one wall, its rim, so its boundary cannot be {boundary!r:.60}. "
                'Give "noflux", a number, or a mapping of fields.'
            )
        geometry = {"_extent": (0.0, radius), "_walls": ("noflux", rim)}
        self.__dict__.update(radius=radius, dx=dx, n=n, boundary=rim, **geometry)

    @property
    def _edge_names(self) -> tuple[str, ...]:
        return "the centre", "the rim"

    def _face_area(self, x: Any) -> Any:
        return 2 * math.pi * x

    def _to_dict(self) -> dict[str, Any]:
        return {
            "type": "RadialGrid",
            "radius": self.radius,
            "dx": self.dx,
            "boundary": stored_wall(self.boundary),
        }

    def __repr__(self) -> str:
        return f"RadialGrid({self.radius!r}, n={self.n}, boundary={stored_wall(self.boundary)!r})"
