"""Smooth kernels: filter down with B-splines, convolve on the coarse grid, and filter up again.

The filters are positive and short, so the error at a node scales with the input nearby. It is the part of
the kernel's spectrum that the coarse grid takes for another frequency, which a B-spline of order p damps by
the p-th power of the ratio between the two.
"""

from functools import cache

import numpy as np

from wavecore._plan.convolution.steps import INPUT, Steps, at, envelope

_ORDERS = np.arange(3, 21)
_STRIDES = (2, 4, 8, 16, 32)
_MOST_COARSE_TAPS = 330  # the fit's cost grows as the cube of this
_SPIKE_ALIAS = 4e-14  # of the largest weight
_TAIL_ALIAS = 2e-12

Stage = tuple[int, int]  # a stride and an order


def factor(weights: np.ndarray, tilt: float) -> Steps | None:
    """The cascade, for tails as steep as exp(-tilt k); or None if the weights are too rough."""
    used = np.flatnonzero(weights)
    stages = _cheapest_stages(weights[used[0] : used[-1] + 1], tilt)
    if not stages:
        return None
    filters = [_b_spline(*stage) for stage in stages]
    steps, source, span, whole = Steps(), INPUT, 1, np.ones(1)
    for (stride, _), taps in zip(stages, filters, strict=True):
        whole = _spread(taps, span, whole)
        span *= stride
        source = steps.add(span, (source, stride, np.arange(len(taps)), taps[:, None]))
    jumps, coarse = _coarse_weights(weights, whole, span, tilt)
    source = steps.add(span, (source, 1, -jumps, coarse[:, None]))
    for (stride, _), taps in zip(stages[::-1], filters[::-1], strict=True):
        phases = stride * np.pad(taps, (0, -len(taps) % stride)).reshape(-1, stride)
        source = steps.add(span, (source, 1, -np.arange(len(phases)), phases))
        span //= stride
    return steps


def _cheapest_stages(weights: np.ndarray, tilt: float) -> list[Stage]:
    thinning = max(1, len(weights) // 4096)
    samples = weights[::thinning]
    spectrum = np.abs(np.fft.rfft(samples, 2 * len(samples)))
    band = np.flatnonzero(spectrum > 2e-15 * spectrum[0])[-1] + 1
    frequencies = np.arange(band) * np.pi / (len(samples) * thinning)
    shares = spectrum[:band] / (len(samples) * samples.max())  # of the largest weight

    def order(before: int, stride: int) -> int | None:
        """The lowest order that takes a grid of `before` cells down by `stride`."""
        alias = 2 * np.pi / (before * stride)
        if frequencies[-1] > 0.6 * alias:
            return None
        ratios = np.sin(frequencies * before / 2) / np.sin((alias - frequencies) * before / 2)
        on_spikes = 2 * ratios ** _ORDERS[:, None] @ shares
        on_tails = 4 * np.tanh(tilt * before / 2 / np.sin(np.pi / stride)) ** _ORDERS
        enough = _ORDERS[(on_spikes < _SPIKE_ALIAS) & (on_tails < _TAIL_ALIAS)]
        return int(enough[0]) if len(enough) else None

    @cache
    def cheapest(span: int) -> tuple[float, list[Stage]]:
        """The multiply-adds for each value of the grid of `span` cells, and the stages below it."""
        taps = len(weights) / span
        options = [(taps if taps <= _MOST_COARSE_TAPS else np.inf, [])]
        for stride in _STRIDES:
            if taps > 8 * stride and (p := order(span, stride)):
                cost, below = cheapest(span * stride)
                options.append((2 * p + 3 + (cost + 6) / stride, [(stride, p), *below]))
        return min(options)

    return cheapest(1)[1]


def _b_spline(stride: int, order: int) -> np.ndarray:
    taps = np.ones(1)
    for _ in range(order):
        taps = np.convolve(taps, np.full(stride, 1 / stride))
    return taps


def _spread(taps: np.ndarray, span: int, inner: np.ndarray) -> np.ndarray:
    """`inner` convolved with taps that lie `span` apart."""
    whole = np.zeros(len(inner) + span * (len(taps) - 1))
    for k, tap in enumerate(taps):
        whole[k * span : k * span + len(inner)] += tap * inner
    return whole


def _coarse_weights(
    weights: np.ndarray, taps: np.ndarray, span: int, tilt: float
) -> tuple[np.ndarray, np.ndarray]:
    """The jumps and weights on the coarse grid that, between the two filters, give `weights`.

    Dividing spectra would leave noise of 1e-16 in the tails. Least squares can ask for relative accuracy.
    """
    half, step = len(weights) // 2, span // 2
    used = np.flatnonzero(weights)[[0, -1]]
    low, high = used - half
    jumps = np.arange(low // span + 2, high // span - 1 + (high % span > 0))
    one_side = [taps[lag:] @ taps[: len(taps) - lag] for lag in range(0, len(taps), step)]
    both_filters = span * np.r_[one_side[:0:-1], one_side]
    points = np.arange(2 * jumps[0] - len(one_side), 2 * jumps[-1] + len(one_side) + 1)
    # Nothing smooth can follow the cut at the ends more closely than the last weights.
    cut = max(weights[used].max(), 1e-20 * weights.max())
    scale = at(envelope(weights, 6 * tilt), points * step)
    tolerance = 1e-14 * scale + cut
    matrix = at(both_filters, points[:, None] - 2 * jumps) / tolerance[:, None]
    sizes = np.abs(matrix).max(axis=0)
    fitted = np.linalg.lstsq(matrix / sizes, at(weights, points * step) / tolerance, rcond=1e-14)[0] / sizes
    return jumps, fitted / fitted.sum()
