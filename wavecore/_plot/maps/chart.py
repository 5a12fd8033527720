"""What every map shares: its size, its sea and coast, and the layers of colour on its land."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore._grid import Domain
from wavecore._plot import canvas
from wavecore._plot.thinning import over_blocks, thin_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

SEA = "#dde7ee"  # paler than any colour of a field
MOST_BLOCKS = (1200, 1200)  # 4 inches at 300 dots to the inch
LONGEST_TO_SCALE = 8  # the ratio of the sides, beyond which a map would be a line on the page
LONGEST_COAST = 100_000  # faces: more would blot out the sea, and take seconds to draw
SPECK, MOST_SPECKS = 9, 5000  # blocks
PANEL = (3.9, 3.3)  # the most inches for one of several maps
MARGINS = (1.3, 0.9)  # inches round a map, for its labels and its colour bar


class Chart:
    """A grid, in blocks of cells if it is large. A block is land if any of its cells is."""

    def __init__(self, grid: Domain) -> None:
        self._cells = grid._land
        self.extent = (*grid._extents[0], *grid._extents[1])
        cells = np.ones(grid._shape, bool) if grid._land is None else grid._land
        self.land = over_blocks(np.logical_or, cells, MOST_BLOCKS)
        width, height = (high - low for low, high in grid._extents)
        self.to_scale = max(width / height, height / width) <= LONGEST_TO_SCALE
        self.aspect = height / width if self.to_scale else 0.4 if width > height else 2.5

    def on_land(self, values: np.ndarray) -> np.ndarray:
        """With NaN at sea, and where they are infinite."""
        known = np.isfinite(values) if self._cells is None else np.isfinite(values) & self._cells
        return np.where(known, values, np.nan)

    def thinned(self, values: np.ndarray) -> np.ndarray:
        return thin_map(self.on_land(values), MOST_BLOCKS)

    def lines(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The x and the y of the edges between so many blocks."""
        x0, x1, y0, y1 = self.extent
        return np.linspace(x0, x1, shape[1] + 1), np.linspace(y0, y1, shape[0] + 1)

    def panels(self, count: int, detached: bool) -> list[Axes]:
        """Axes for so many maps, on a new figure that fits their shape."""
        columns = 3 if count == 3 and self.aspect > 0.6 else math.ceil(math.sqrt(count))
        rows, scale = math.ceil(count / columns), 1.3 if count == 1 else 1.0
        width = scale * min(PANEL[0], PANEL[1] / self.aspect)
        size = columns * (max(width, 2.0) + MARGINS[0]), rows * (width * self.aspect + MARGINS[1]) + 0.2
        figure = canvas.new_figure(size, detached)
        return [canvas.new_axes(figure, rows, columns, place + 1) for place in range(count)]

    def draw_ground(self, ax: Axes, heading: str) -> None:
        """White land in its sea."""
        from matplotlib.colors import ListedColormap

        if not self.land.all():
            ax.set_facecolor(SEA)
            # The land covers half of this line, so the coast hides no value, even on an island of one cell.
            ax.plot(*self._coast(), color="0.3", linewidth=1.4, solid_capstyle="round", snap=False, zorder=-2)
            # A coast that is shorter than a pixel would not be seen.
            ax.plot(*self._specks(), "o", color="0.3", markersize=2.2, markeredgewidth=0, zorder=-2)
            self.paint(ax, np.where(self.land, 0.0, np.nan), cmap=ListedColormap(["white"]), zorder=-1)
        ax.set(xlim=self.extent[:2], ylim=self.extent[2:])
        if self.to_scale:
            ax.set_aspect("equal")
        ax.spines[:].set_visible(True)
        canvas.label(ax, "x" if self.to_scale else "x (not to the scale of y)", "y", heading)

    def paint(self, ax: Axes, values: np.ndarray, **colours: Any) -> AxesImage:
        from wavecore._plot.maps.image import PeakImage

        # Colours are found before resampling, which would round a far tail to 0.
        image = PeakImage(ax, origin="lower", interpolation="nearest", interpolation_stage="rgba", **colours)
        image.set_data(values)
        image.set_extent(self.extent)
        image.set_clip_path(ax.patch)
        return ax.add_image(image)

    def colour_bar(self, ax: Axes, image: AxesImage, name: str, **options: Any) -> Any:
        """As tall as the map, whatever room the axes were given."""
        width = 0.04 * max(self.aspect, 0.75)
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1 + 0.8 * width, 0, width, 1)), **options)
        if len(name) <= 2:  # beside the bar, it would be read with the next map's y
            bar.ax.set_title(name, fontsize="medium", **canvas.LITERAL)
        else:
            bar.set_label(name, **canvas.LITERAL)
        return bar

    def _specks(self) -> np.ndarray:
        """The x and y of the islands that are only a few blocks each, unless they are a great many."""
        from scipy import ndimage

        islands, _ = ndimage.label(self.land)
        row, column = np.nonzero(self.land & (np.bincount(islands.ravel()) <= SPECK)[islands])
        x, y = (edges[:-1] / 2 + edges[1:] / 2 for edges in self.lines(self.land.shape))
        return np.array([x[column], y[row]]) if len(row) <= MOST_SPECKS else np.empty((2, 0))

    def _coast(self) -> np.ndarray:
        """The x and y of the straight stretches of coast, with NaN between one and the next."""
        x, y = self.lines(self.land.shape)
        upright, level = np.diff(self.land, axis=1).T, np.diff(self.land, axis=0)
        if upright.sum() + level.sum() > LONGEST_COAST:
            return np.empty((2, 0))
        return np.hstack([_stretches(upright, x, y), _stretches(level, y, x)[::-1]])


def _stretches(faces: np.ndarray, across: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Joins the faces that follow one another in each row. Gives their ends, as across and along."""
    row, end = np.nonzero(np.diff(faces, prepend=False, append=False))
    ends = np.array([across[row + 1], along[end]]).reshape(2, len(row) // 2, 2)
    return np.pad(ends, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan).reshape(2, -1)
