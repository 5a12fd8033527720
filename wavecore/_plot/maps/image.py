"""An image that keeps its peaks at any resolution. Importing this module imports Matplotlib."""

from typing import Any

import numpy as np
from matplotlib.image import AxesImage

from wavecore._plot.thinning import thin_map


class PeakImage(AxesImage):
    """Thins itself to the pixels that it is drawn on, where a plain image would skip or blur cells."""

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        whole = self.get_array()
        assert whole is not None
        # One block fewer than pixels, so that rounding cannot drop one.
        width, height = (max(int(abs(side) * magnification) - 1, 1) for side in self.get_window_extent().size)
        self.set_data(thin_map(np.ma.filled(whole, np.nan), (height, width)))
        try:
            return super().make_image(renderer, magnification, unsampled)
        finally:
            self.set_data(whole)
