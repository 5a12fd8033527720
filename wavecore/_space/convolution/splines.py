"""Smooth kernels: filter down with B-splines, convolve on the coarse grid, and filter up again.

The filters are positive and short, so the error at a node scales with the input nearby. That error comes from
aliasing on the coarse grid. A B-spline of order p is the convolution of p boxes, and its spectrum has p zeros
at each alias of frequency 0. Modulating the boxes spreads those zeros across the kernel's band of
frequencies, which gains as much accuracy as two or three more orders.
"""

import bisect
from functools import cache
from typing import NamedTuple

import numpy as np

from wavecore._space.convolution import costs
from wavecore._space.convolution.steps import INPUT, Steps, at, envelope

_ORDERS = range(3, 21)
_STRIDES = (2, 4, 8, 16, 32)
_MOST_COARSE_TAPS = 450  # the fit's cost grows as the cube of this
_SPIKE_ALIAS = 4e-14  # the aliasing error allowed in a weight, relative to the largest
_TAIL_ALIAS = 2e-12  # the relative aliasing error allowed on a tail
_KINK_ORDER = 20
_KINK_REACHES = (11, 14)  # in coarse cells
_SPREAD = 1.6  # how far the zeros spread, in units of the tilt, which is about the kernel's bandwidth


class Stage(NamedTuple):
    stride: int
    order: int
    spread: float  # of the zeros, in radians for each cell of the finer grid

    def modulations(self) -> np.ndarray:
        """One for each box. One or two are zero, so that a constant passes unchanged."""
        side = np.sin(np.pi / self.order * np.arange(1, (self.order + 1) // 2))
        return self.spread * np.r_[-side, side, np.zeros(2 - self.order % 2)]

    def taps(self) -> np.ndarray:
        taps, box = np.ones(1), np.arange(self.stride) - (self.stride - 1) / 2
        for modulation in self.modulations():
            taps = np.convolve(taps, np.exp(1j * modulation * box))
        # Each phase must sum to the same share, down to the last bits.
        phases = np.arange(len(taps)) % self.stride
        return taps.real / (self.stride * np.bincount(phases, taps.real)[phases])

    def alias(self, angles: np.ndarray) -> np.ndarray:
        """The filter's response at the nearest alias of each frequency, over that at the frequency itself."""
        halves = (angles - self.modulations()[:, None]) / 2
        return np.abs(np.prod(np.sin(halves) / np.sin(np.pi / self.stride - halves), axis=0))


def factor(weights: np.ndarray, tilt: float, caution: float, kink_budget: float = 0.0) -> Steps | None:
    """The cascade, for tails as steep as exp(-tilt k); or None if the weights are too rough.

    `caution` divides the errors that the filters are designed for. A kink is summed directly if that
    promises to cost less than `kink_budget`.
    """
    stages, local = _cheapest_stages(weights, tilt, caution), np.zeros(len(weights))
    if not stages:
        stages, local = _around_a_kink(weights, tilt, caution, kink_budget)
    if not stages:
        return None
    filters = [stage.taps() for stage in stages]
    steps, source, span, whole = Steps(), INPUT, 1, np.ones(1)
    for (stride, *_), taps in zip(stages, filters, strict=True):
        whole = _convolve_spaced(taps, span, whole)
        span *= stride
        source = steps.add(span, (source, stride, np.arange(len(taps)), taps[:, None]))
    steps.overreach = len(whole)
    jumps, coarse = _coarse_weights(weights - local, whole, span, tilt)
    source = steps.add(span, (source, 1, -jumps, coarse[:, None]))
    for (stride, *_), taps in zip(stages[::-1], filters[::-1], strict=True):
        phases = stride * np.pad(taps, (0, -len(taps) % stride)).reshape(-1, stride)
        terms = [(source, 1, -np.arange(len(phases)), phases)]
        if span == stride and local.any():
            sources = np.unique(np.arange(stride) - np.flatnonzero(local)[:, None]) + len(local) // 2
            terms.append((INPUT, stride, sources, at(local, np.arange(stride) - sources[:, None])))
        source = steps.add(span, *terms)
        span //= stride
    return steps


def _around_a_kink(
    weights: np.ndarray, tilt: float, caution: float, budget: float
) -> tuple[list[Stage], np.ndarray]:
    """Split off some weights around the roughest point, so that the remainder is smooth.

    Returns the stages for the remainder (none if this fails), and the weights to sum directly.
    """
    local, taps = np.zeros(len(weights)), len(np.trim_zeros(weights))
    options = sorted(
        (2 * cells * stride + costs.filters(stride, _KINK_ORDER) + taps / stride**2, stride, cells * stride)
        for stride in _STRIDES
        for cells in _KINK_REACHES
        if taps <= _MOST_COARSE_TAPS * stride
    )
    kink = np.abs(np.diff(weights, 8)).argmax() + 4
    for cost, stride, reach in options[:3]:
        zone = np.arange(kink - reach, kink + reach + 1)
        if cost > budget or zone[0] < 0 or zone[-1] >= len(weights):
            break
        # Within the zone the smooth remainder can be anything, so choose it to minimise aliasing.
        stage = Stage(stride, _KINK_ORDER, _SPREAD * tilt)
        size = len(weights) + 2 * reach + 1
        gain = stage.alias(np.minimum(2 * np.pi * np.fft.rfftfreq(size), np.pi / stride))
        response, aliased = np.fft.irfft(gain, size), np.fft.irfft(gain * np.fft.rfft(weights, size), size)
        rows = np.arange(kink - 2 * reach, kink + 2 * reach + 1)
        fitted = np.linalg.lstsq(response[rows[:, None] - zone], aliased[rows % size], rcond=1e-14)[0]
        local[:] = 0
        local[zone] = fitted
        left = np.abs(aliased - np.fft.irfft(gain * np.fft.rfft(local, size), size)).max()
        if 2 * caution * left < _SPIKE_ALIAS * weights.max() and (local <= weights).all():
            return [stage], local
    return [], local


def _cheapest_stages(weights: np.ndarray, tilt: float, caution: float) -> list[Stage]:
    weights = np.trim_zeros(weights)
    thinning = max(1, len(weights) // 4096)
    samples = weights[::thinning]
    spectrum = np.abs(np.fft.rfft(samples, 2 * len(samples)))
    clear = spectrum > 1e-15 * spectrum[0]  # above the level of rounding errors
    frequencies = np.flatnonzero(clear) * np.pi / (len(samples) * thinning)
    shares = spectrum[clear] / (len(samples) * samples.max())  # relative to the largest weight

    if shares[frequencies * len(weights) > np.pi * _MOST_COARSE_TAPS].sum() > _SPIKE_ALIAS:
        return []

    def lowest_order(span: int, stride: int) -> Stage | None:
        """The cheapest filter that takes a grid of `span` cells down by `stride`."""
        held = frequencies < np.pi / (span * stride)
        lost = shares[~held].sum()
        if lost > _SPIKE_ALIAS or tilt * span * stride > 3:
            return None
        angles = span * np.append(frequencies[held], 1j * tilt)

        def enough(stage: Stage) -> bool:
            alias = caution * stage.alias(angles)
            return lost + 2 * alias[:-1] @ shares[held] < _SPIKE_ALIAS and 4 * alias[-1] < _TAIL_ALIAS

        stages = [Stage(stride, order, _SPREAD * tilt * span) for order in _ORDERS]
        index = bisect.bisect(stages, False, key=enough)
        return stages[index] if index < len(stages) else None

    @cache
    def cheapest(span: int) -> tuple[float, list[Stage]]:
        """The multiply-adds for each value of the grid of `span` cells, and the stages below it."""
        taps = len(weights) / span
        options: list[tuple[float, list[Stage]]] = [(taps if taps <= _MOST_COARSE_TAPS else np.inf, [])]
        for stride in _STRIDES:
            if taps > 8 * stride and (stage := lowest_order(span, stride)):
                cost, below = cheapest(span * stride)
                options.append((costs.filters(stride, stage.order) + cost / stride, [stage, *below]))
        return min(options)

    return cheapest(1)[1]


def _convolve_spaced(taps: np.ndarray, span: int, inner: np.ndarray) -> np.ndarray:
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
    half, step = len(weights) // 2, span // 2  # it is fitted at every `step` cells
    used = np.flatnonzero(weights)[[0, -1]]
    low, high = used - half
    # The filters widen the coarse kernel, so it stops short of both ends.
    jumps = np.arange(low // span + 3, -(-high // span) - 2)
    one_side = [taps[lag:] @ taps[: len(taps) - lag] for lag in range(0, len(taps), step)]
    both_filters = span * np.r_[one_side[:0:-1], one_side]
    points = np.arange(2 * jumps[0] - len(one_side), 2 * jumps[-1] + len(one_side) + 1)
    # A smooth fit cannot match the cut at each end. Allow least error outermost, where a tail magnifies it.
    cut = weights[used].max()
    inward = np.minimum(points * step - low, high - points * step)
    near_cut = cut * np.exp(np.minimum(tilt * inward, 5))
    tolerance = 1e-14 * at(envelope(weights, tilt), points * step) + near_cut
    matrix = at(both_filters, points[:, None] - 2 * jumps) / tolerance[:, None]
    sizes = np.abs(matrix).max(axis=0)
    fitted = np.linalg.lstsq(matrix / sizes, at(weights, points * step) / tolerance, rcond=1e-14)[0] / sizes
    return jumps, fitted * (weights.sum() / fitted.sum())
