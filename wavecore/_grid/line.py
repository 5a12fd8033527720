"""Equal cells on an interval, and what happens at its ends."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from wavecore._arguments import is_formula, is_sequence, number, pair
from wavecore._errors import ModelError
from wavecore._suggest import hint

_KINDS = ("noflux", "periodic", "extend")
_OTHER_NAMES = {"neumann": '"noflux"', "reflecting": '"noflux"', "dirichlet": "0", "absorbing": "0"}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Grid:
    """Equal cells from `x0` to `x1`. Give their width `dx` or their number `n`; `x` holds their centres.

    A `dx` that does not divide the interval is moved to the nearest that does. `boundary` is one of:

    - "noflux": whoever would jump out stays, and derivatives see a zero gradient;
    - "periodic": a ring;
    - "extend": outside, each field keeps its edge value;
    - a number, or a mapping from field to number: the values outside;
    - a pair (left, right) of the kinds other than "periodic".
    """

    x0: float
    x1: float
    dx: float
    n: int
    boundary: Any
    _ends: tuple[Any, Any]

    def __init__(
        self, x0: float, x1: float, *, dx: float | None = None, n: int | None = None, boundary: Any = "noflux"
    ) -> None:
        x0, x1 = number(x0, "The grid's x0"), number(x1, "The grid's x1")
        if not 0 < x1 - x0 < math.inf:
            raise ModelError(f"A grid needs x0 < x1, a finite distance apart, not {x0:g} and {x1:g}.")
        n = _count(x0, x1, dx, n)
        ends = _ends(boundary)
        # Where the given dx fits but for rounding, it is kept to the last bit.
        width = (x1 - x0) / n
        if dx is not None and math.isclose(given := number(dx, "dx"), width, rel_tol=1e-15):
            width = given
        shown = ends if is_sequence(boundary) else ends[0]
        self.__dict__.update(x0=x0, x1=x1, dx=width, n=n, boundary=shown, _ends=ends)

    @cached_property
    def x(self) -> np.ndarray:
        """The centres of the cells, read-only."""
        try:
            centres = np.arange(0.5, self.n)
        except MemoryError:
            raise ModelError(f"{self.n:,} cells do not fit in memory. Use a larger dx.") from None
        centres *= self.dx
        centres += self.x0
        centres.flags.writeable = False
        return centres

    def _to_dict(self) -> dict[str, Any]:
        left, right = (dict(end) if isinstance(end, Mapping) else end for end in self._ends)
        boundary = [left, right] if isinstance(self.boundary, tuple) else left
        return {"x0": self.x0, "x1": self.x1, "dx": self.dx, "boundary": boundary}

    @classmethod
    def _from_dict(cls, data: Mapping[str, Any]) -> Grid:
        try:
            return cls(**data)
        except TypeError:
            raise ModelError(
                f"A stored grid needs x0, x1, dx and boundary, not {reprlib.repr(data)}."
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_dict, (self._to_dict(),)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid):
            return NotImplemented
        return (self.x0, self.x1, self.n, self._ends) == (other.x0, other.x1, other.n, other._ends)

    def __hash__(self) -> int:
        return hash((self.x0, self.x1, self.n))

    def __repr__(self) -> str:
        return f"Grid({self.x0!r}, {self.x1!r}, n={self.n}, boundary={self._to_dict()['boundary']!r})"


def _count(x0: float, x1: float, dx: Any, n: Any) -> int:
    if (dx is None) == (n is None):
        raise ModelError("A grid needs either dx (the width of a cell) or n (their number), and not both.")
    if dx is None:
        cells = number(n, "The grid's n")
        if cells < 1 or not cells.is_integer():
            raise ModelError(f"The grid's n must be a whole number, 1 or more, not {cells:g}.")
    else:
        dx = number(dx, "The grid's dx")
        if not 0 < dx <= (x1 - x0) * (1 + 1e-9):
            raise ModelError(f"The grid's dx must be positive and at most x1 - x0 = {x1 - x0:g}, not {dx:g}.")
        cells = (x1 - x0) / dx
    if (x1 - x0) / cells < max(8 * math.ulp(max(-x0, x1)), 1e-150):
        raise ModelError(
            f"{cells:.3g} cells between {x0:g} and {x1:g} are too narrow to tell apart, let alone to hold "
            "in memory. Use a larger dx."
        )
    return round(cells)


def _ends(boundary: Any) -> tuple[Any, Any]:
    if not is_sequence(boundary):
        return (_end(boundary),) * 2
    left, right = map(_end, pair(boundary, "A boundary for each end", "(left, right)"))
    if (left == "periodic") != (right == "periodic"):
        raise ModelError(
            'A ring has no ends, so "periodic" cannot be one of a pair. Use boundary="periodic".'
        )
    return left, right


def _end(end: Any) -> Any:
    if isinstance(end, Mapping):
        if not end or not all(isinstance(field, str) for field in end):
            raise ModelError('Values outside the grid are given by field, as in boundary={"S": 1, "I": 0}.')
        return MappingProxyType({f: number(value, f"The boundary value of {f}") for f, value in end.items()})
    if not is_formula(end):
        return number(end, f"A boundary that is not {', '.join(_KINDS)} or a mapping of fields")
    kind = "".join(filter(str.isalnum, end)).lower()
    if kind in _KINDS:
        return kind
    cure = f"Write boundary={_OTHER_NAMES[kind]}." if kind in _OTHER_NAMES else hint(end, _KINDS)
    raise ModelError(
        f"There is no boundary {reprlib.repr(end)}. {cure} A number, or a mapping of fields, gives the "
        "values outside."
    )
