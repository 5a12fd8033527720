"""The cost model of the convolution, in multiply-adds at the processor's peak rate.

It never looks at a clock or at the instruction set, so a kernel gets the same plan every time.
bench/convolution.py holds it against measurement.
"""

TAP = 1.1  # of the direct sum
MIRRORED_TAP = 0.75
WIDE_STRIP = 14.0  # the overhead of one strip of a row of a matrix product
NARROW_STRIP = 28.0
GUARD = 5.0

CHEAPEST_FAST = 50.0  # no fast method costs less than this on a narrow kernel
WORTH_A_GUARD = 0.85  # a guarded method must cost less than this share of an unguarded one
CHEAP_FALLBACK = 500.0  # a direct sum this cheap is good enough as a guard's fallback


def filters(stride: int, order: int) -> float:
    """The cost, for each node of the finer grid, of one B-spline filter down and one up."""
    length = order * (stride - 1) + 1
    down = (length + stride + 2 + NARROW_STRIP / 2) / stride
    up = (length + max(8, stride) - 1) / stride + WIDE_STRIP / 8
    return down + up
