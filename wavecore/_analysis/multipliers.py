"""The factors by which a generation multiplies a small disturbance exp(s x).

A block's response is that of the change f(u) - u, as it is of the rate in continuous time. So the next
generation's Jacobian is H = 1 + M, and the growth rate is the logarithm of its spectral radius.
"""

from typing import Any

import numpy as np

from wavecore._analysis.response import Response, order_of
from wavecore._errors import ModelError

# The eigenvalues of a matrix with so many remembered values take about 0.3 ms, and about 1 s.
_SHORT_MEMORY, _LONGEST_MEMORY = 24, 1000


def slopes(block: Response) -> np.ndarray:
    """Those of H, by chain. The 1 is added before any symbol, so that a tiny multiplier keeps its digits."""
    own = np.array([not chain for chain in block.chains])[:, None, None]
    return block.slopes + own * np.eye(block.slopes.shape[1])


def jacobian(block: Response, s: Any, g: Any) -> np.ndarray:
    """H, with each lag read from a past that grew at the rate g."""
    with np.errstate(all="ignore"):
        return np.tensordot(block.symbols(s, g), slopes(block), 1)


def _lags(block: Response) -> list[int]:
    return [round(sum(operator.lag for operator in chain)) for chain in block.chains]


def _remembered(block: Response) -> np.ndarray:
    """How many earlier values of each field the block reads."""
    return (np.array(_lags(block))[:, None] * block.slopes.any(axis=1)).max(axis=0)


def is_short(block: Response) -> bool:
    """Whether its memory is short enough to examine hundreds of modes."""
    return bool(_remembered(block).sum() <= _SHORT_MEMORY)


def companion(block: Response, s: Any) -> np.ndarray:
    """The matrix that advances the fields, and then each one's remembered past, by one generation."""
    size, symbols, depths = block.slopes.shape[1], block.symbols(s, 0.0), _remembered(block)
    if depths.sum() > _LONGEST_MEMORY:
        raise ModelError(
            f"The lags remember {depths.sum():,} values at each place, and the analysis of their stability "
            f"can hold {_LONGEST_MEMORY:,}. Let a generation stand for a longer time."
        )
    whole = size + depths.sum()
    matrices = np.zeros((*symbols.shape[:-1], whole, whole), symbols.dtype)
    ends = size + depths.cumsum()
    places = [[field, *range(end - depths[field], end)] for field, end in enumerate(ends)]  # by age
    for ages in places:
        matrices[..., ages[1:], ages[:-1]] = 1
    with np.errstate(all="ignore"):
        for k, (lag, part) in enumerate(zip(_lags(block), slopes(block), strict=True)):
            read = np.flatnonzero(depths >= lag)
            matrices[..., :size, [places[field][lag] for field in read]] += (
                symbols[..., k, None, None] * part[:, read]
            )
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
