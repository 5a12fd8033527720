"""A kernel that meets other walls than the grid's stencils do."""

from dataclasses import dataclass
from typing import Any

from wavecore._grid import Domain


@dataclass(frozen=True)
class Walled:
    """The value of a convolution whose operand has walls of its own: the plain ones of `grid`."""

    kernel: Any
    grid: Domain

    def planned(self, grid: Domain, tilt: float) -> Any:
        return self.kernel.planned(self.grid, tilt)


def unwalled(kernel: Any, grid: Domain) -> tuple[Any, Domain]:
    """A convolution's kernel, and the grid whose walls it meets."""
    return (kernel.kernel, kernel.grid) if isinstance(kernel, Walled) else (kernel, grid)
