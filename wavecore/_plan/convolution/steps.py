"""What the fast methods share: a cascade of products for the core, and the shape of the weights."""

from dataclasses import dataclass, field

import numpy as np

from wavecore._native import core

INPUT = -1

# The source, the stride, the offsets and a matrix with one row for each offset; see csrc/operators/product.hpp.
Term = tuple[int, int, np.ndarray, np.ndarray]


@dataclass
class Steps:
    products: list[core.Product] = field(default_factory=list)
    multiply_adds: float = 0.0  # for each node
    stores: float = 0.0

    def add(self, span: int, *terms: Term) -> int:
        """Appends a product whose rows lie `span` nodes apart, and returns its name as a source."""
        product = core.Product(
            [(source, stride, offsets.tolist(), m) for source, stride, offsets, m in terms]
        )
        self.products.append(product)
        self.multiply_adds += product.multiply_adds / span
        self.stores += len(terms) * terms[0][3].shape[1] / span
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
    """The weights, raised wherever they fall faster than exp(-tilt k).

    An error that is small beside this stays small beside the result, on any tail that is less steep.
    """
    ramp = tilt * np.arange(len(weights))
    logs = np.log(np.maximum(weights, 1e-305))
    rising = np.maximum.accumulate((logs - ramp)[::-1])[::-1] + ramp
    return np.exp(np.maximum(np.maximum.accumulate(logs + ramp) - ramp, rising))


def spike_errors(
    convolver: core.Convolver, weights: np.ndarray, margin: int, places: list[int]
) -> np.ndarray:
    """The weights that `convolver` really applies less the true ones, to `margin` cells beyond their ends.

    The error depends on where a node lies among the blocks, so there is one row for each of `places`.
    """
    wanted = np.pad(weights, margin)
    n = len(wanted) + max(places)
    convolution = core.Convolution(convolver, n, 0.0, 0.0, 1)
    spike, response, errors = np.zeros(n), np.empty(n), np.empty((len(places), len(wanted)))
    for place, error in zip(places, errors, strict=True):
        spike[place + len(wanted) // 2] = 1
        convolution.apply(spike, response)
        spike[place + len(wanted) // 2] = 0
        np.subtract(response[place : place + len(wanted)], wanted, out=error)
    return errors
