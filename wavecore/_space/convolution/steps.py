"""What the fast methods share: a cascade of products for the core, and the shape of the weights."""

from dataclasses import dataclass, field

import numpy as np

from wavecore._native import core
from wavecore._space.convolution import costs

INPUT = -1

# A source, a stride, offsets, and a matrix with a row for each offset.
# See csrc/operators/convolution/product.hpp.
Term = tuple[int, int, np.ndarray, np.ndarray]


@dataclass
class Steps:
    products: list[core.Product] = field(default_factory=list)
    cost: float = 0.0  # for each node
    overreach: int = 0  # how far beyond the last weights the cascade may leave an error

    def add(self, span: int, *terms: Term) -> int:
        """Appends a product whose rows lie `span` nodes apart, and returns its name as a source."""
        listed = [(source, stride, offsets.tolist(), matrix) for source, stride, offsets, matrix in terms]
        self.products.append(core.Product(listed, costs.WIDE_STRIP, costs.NARROW_STRIP))
        self.cost += self.products[-1].cost / span
        return len(self.products) - 1


def at(values: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Entries of a centred array, which is zero beyond its ends."""
    half = len(values) // 2
    return np.where(np.abs(jumps) <= half, values.take(jumps + half, mode="clip"), 0)


def deviation(weights: np.ndarray) -> float:
    """The standard deviation, in cells."""
    cells = np.arange(len(weights), dtype=float)
    return float(np.sqrt(weights @ (cells - weights @ cells) ** 2))


def envelope(weights: np.ndarray, tilt: float) -> np.ndarray:
    """The weights, with each end replaced by exp(-tilt k) from where it falls faster than that for good.

    An error that is small relative to this envelope is small relative to the result on any gentler tail.
    """
    raised = weights.copy()
    for side in (raised, raised[::-1]):
        logs = np.log(np.maximum(side, 1e-305)) + tilt * np.arange(len(side))
        last = logs.argmax()
        side[last:] = side[last] * np.exp(-tilt * np.arange(len(side) - last))
    return raised
