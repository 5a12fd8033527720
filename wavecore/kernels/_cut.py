"""What lay beyond the place where an infinite tail was cut to make a table."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavecore.kernels._fit import Pieces

_UNDERFLOWED = 100  # factors of e below the peak; a density that ends sooner ends by itself
_SHARES = 0.8 / 2.0 ** np.arange(4, -1, -1)  # of the way to the cut, near which the table loses its digits
_NOT_ONE = 1e-3  # a power of the distance that differs from 1 by more than this is not exponential


class CutTail(NamedTuple):
    """A tail like exp(-rate |y|), times slower factors. The rate is infinite if it falls faster."""

    end: float
    length: float  # from the peak to the end
    rate: float
    doubt: float  # the relative error of the rate
    fat: bool = False


def cut_tail(table: Pieces, sign: int) -> CutTail | None:
    """The tail on one side, extrapolated from the table; None if nothing was cut there."""
    if abs(table.support[sign > 0]) < sys.float_info.max:
        return None
    peak = table.series[:, 0].argmax()
    start, end = float(table.edges[peak]), float(table.edges[-1 if sign > 0 else 0])
    return extrapolated(lambda y: np.log(table.series[peak, 0]) - np.log(table(y)), start, end)


def extrapolated(fall: Callable[[np.ndarray], np.ndarray], start: float, end: float) -> CutTail | None:
    """The tail beyond `end`, from how far the density's logarithm has fallen since `start`."""
    length = abs(end - start)
    with np.errstate(all="ignore"):
        falls = fall(start + (end - start) * _SHARES)
        if not (np.isfinite(falls).all() and falls[-1] > _UNDERFLOWED):
            return None
        # If the fall is a y^q + p log(y) + c, second differences over doublings of y leave only a y^q.
        rates = np.diff(falls, 2) / (length * _SHARES[:3])
        before, last = np.log2(rates[1:] / rates[:-1])  # q - 1
    if min(before, last) > _NOT_ONE and last > 0.9 * before:
        return CutTail(end, length, math.inf, 0.0)
    mean_rate = float((falls[-1] - falls[-2]) / (length * _SHARES[-2]))
    if last < -_NOT_ONE and abs(last - before) < 0.1 * abs(last):
        return CutTail(end, length, mean_rate, 1.0, fat=True)
    first, second = np.diff(rates)
    if 0 < second * first < 0.9 * first**2:  # the changes shrink, so sum them as a geometric series
        remainder = second**2 / (first - second)
        rate, doubt = rates[-1] + remainder, abs(remainder)
    else:
        rate, doubt = rates[-1], abs(first) + abs(second)
    if not doubt < rate / 2:
        return CutTail(end, length, mean_rate, 0.5)
    return CutTail(end, length, float(rate), float(doubt / rate))
