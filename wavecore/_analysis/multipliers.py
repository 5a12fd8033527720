"""The factors by which a generation multiplies a small disturbance exp(s x).

A block's response is that of the change f(u) - u, as it is of the rate in continuous time. So the next
generation's Jacobian is H = 1 + M, and the growth rate is the logarithm of its spectral radius.
"""

from typing import Any

import numpy as np

from wavecore._analysis.response import Response, order_of
from wavecore._errors import ModelError


def slopes(block: Response) -> np.ndarray:
    """Those of H, by chain. The 1 is added before any symbol, so that a tiny multiplier keeps its digits."""
    own = np.array([not chain for chain in block.chains])[:, None, None]
    return block.slopes + own * np.eye(block.slopes.shape[1])


def jacobian(block: Response, s: Any, g: Any) -> np.ndarray:
    """H, with each lag read from a past that grew at the rate g."""
    with np.errstate(all="ignore"):
        return np.tensordot(block.symbols(s, g), slopes(block), 1)


def companion(block: Response, s: Any) -> np.ndarray:
    """The matrix that advances the fields and their remembered past by one generation."""
    size, symbols = block.slopes.shape[1], block.symbols(s, 0.0)
    lags = [round(sum(operator.lag for operator in chain)) for chain in block.chains]
    whole = size * (max(lags) + 1)
    matrices = np.zeros((*symbols.shape[:-1], whole, whole), symbols.dtype) + np.eye(whole, k=-size)
    with np.errstate(all="ignore"):
        for k, (lag, part) in enumerate(zip(lags, slopes(block), strict=True)):
            matrices[..., :size, size * lag : size * (lag + 1)] += symbols[..., k, None, None] * part
    return matrices


def log_radius(matrices: np.ndarray) -> np.ndarray:
    """The logarithm of each matrix's spectral radius; infinite if an entry has overflowed."""
    finite = np.asarray((abs(matrices) < 1e300).all(axis=(-2, -1)))
    matrices = np.where(finite[..., None, None], matrices, 0.0)
    values = matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)
    with np.errstate(divide="ignore"):
        return np.where(finite, np.log(abs(values).max(axis=-1)), np.inf)


def has_derivatives(block: Response) -> bool:
    return any(map(order_of, block.chains))


def refuse_derivatives(block: Response) -> None:
    """A derivative multiplies fine ripples without limit, so such a model exists only on a given grid."""
    if block.system.generations and has_derivatives(block):
        raise ModelError(
            'With time="discrete", a derivative such as laplace makes the speed depend on the grid, so there '
            "is none to find without one. For diffusion during a generation, write conv(J, u) with "
            'J = Gaussian("sqrt(2*D)"). Otherwise use simulate(model, grid) and run.speed.'
        )
