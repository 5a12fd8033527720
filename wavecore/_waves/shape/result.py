"""What `spread_shape` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore import _plot
from wavecore._arguments import number, pair
from wavecore._errors import ModelError
from wavecore._plot.outline import plot_outline
from wavecore._public import public
from wavecore._waves.shape.wulff import Region

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NO_SHAPE = {"accelerating": "The outbreak accelerates, so it has no steady shape."}


@public
@dataclass(frozen=True, eq=False, repr=False)
class SpreadShape:
    """How fast an outbreak's edge moves along each ray from its origin. `spread_shape` returns one.

    Attributes:
        angle: The rays, in degrees anticlockwise from +x.
        speed: The speed along each. It is NaN if the outbreak misses that ray, or infinite if it accelerates.
        kind: The kind of the straight fronts, as in `WaveSpeed`, or "mixed" if it depends on their direction.

    Examples:
        >>> wc.spread_shape(wc.load_model("fisher_kpp"))
        SpreadShape(rays=360, kind='pulled', fastest='2 at 0°', slowest='2 at 0°')
    """

    angle: np.ndarray
    speed: np.ndarray
    kind: str
    _region: Region | None

    def __post_init__(self) -> None:
        self.angle.flags.writeable = self.speed.flags.writeable = False

    def to_xarray(self) -> xarray.Dataset:
        """Give the shape as an xarray Dataset.

        Returns:
            `speed` over `angle`, with `kind` as an attribute.

        Examples:
            >>> wc.spread_shape(wc.load_model("fisher_kpp")).to_xarray()["speed"].dims
            ('angle',)
        """
        import xarray

        angle = ("angle", self.angle.copy(), {"units": "degree"})
        return xarray.Dataset({"speed": ("angle", self.speed.copy())}, {"angle": angle}, {"kind": self.kind})

    def plot(
        self,
        ax: Axes | None = None,
        *,
        t: float | None = None,
        origin: tuple[float, float] = (0.0, 0.0),
        title: str | None = None,
    ) -> Figure:
        """Draw the whole shape, whichever rays were asked for.

        Args:
            ax: The Matplotlib axes to draw in. A map that is already there keeps its limits and labels.
            t: Draw the edge at this time, in units of length. By default the axes are speeds.
            origin: Where the outbreak starts, at time 0. It needs `t`.
            title: The figure's title, as plain text.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> shape = wc.spread_shape(wc.load_model("fisher_kpp"))
            >>> edge = shape.plot(t=10, origin=(5, 0)).axes[0].lines[0]
            >>> print(edge.get_xdata().max().round(3))
            25.0
        """
        x, y = (number(each, "origin") for each in pair(origin, "origin", "(x, y)"))
        if t is None and (x or y):
            raise ModelError("An origin is a place, but without t the picture shows speeds. Give t too.")
        if t is not None and (t := number(t, "t")) <= 0:
            raise ModelError(f"t must be positive, not {t:g}.")
        return self._draw(t, (x, y), ax, title)

    def _draw(
        self,
        t: float | None,
        origin: tuple[float, float],
        ax: Axes | None,
        title: str | None,
        detached: bool = False,
    ) -> Figure:
        outline = np.empty((2, 0)) if self._region is None else self._region.outline()
        absence = _NO_SHAPE.get(self.kind, "No outbreak spreads.")
        return plot_outline(outline, t, origin, absence, ax, title, detached)

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"rays": len(self.angle), "kind": self.kind}
        if np.isfinite(self.speed).any():
            for name, k in (("fastest", np.nanargmax(self.speed)), ("slowest", np.nanargmin(self.speed))):
                facts[name] = f"{self.speed[k]:.6g} at {self.angle[k]:g}°"
        return facts

    def __repr__(self) -> str:
        return f"SpreadShape({', '.join(f'{name}={value!r}' for name, value in self._facts().items())})"

    def _repr_html_(self) -> str:
        return _plot.html_table("Spread shape", self._facts())
