"""The tail of a start, which sets a front's speed if it is flat, however far below 1e-16 it lies."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from wavecore._analysis.projection import turned
from wavecore._analysis.speed import invasion, tail_speed
from wavecore._errors import ModelError, warn
from wavecore._graph import graph, tails
from wavecore._graph.graph import Node
from wavecore._grid import Domain
from wavecore._model.system import System

_FAINT = 1e-4  # of the largest value: above this, rounding costs a difference under 1e-12
_SAME = 1e-12  # values that agree to this are left as they were
_BLOCK = 2**14  # nodes that NumPy evaluates at once
# Units of rounding, as shares of the largest value: the least, that of doubles, and that of single precision.
_FINEST, _DOUBLE, _COARSEST = 1e-20, 1e-15, 1e-6
_STAIRS = 30  # units of rounding, below which values are checked to be whole numbers of them
_CLEAN = (1e2, 1e4)  # the units between which a tail's decay is measured
_FASTER = 1.005  # a tail matters if its front is this much faster than one with no tail


def restorer(system: System, formula: Node) -> Callable[[np.ndarray, Mapping[Node, np.ndarray], float], None]:
    """What mends, in place, the values of a formula at these places and this time."""
    if not tails.may_lose_tail(formula):
        return lambda values, places, t: None
    both = [formula, tails.with_tail(formula)]

    def restore(values: np.ndarray, places: Mapping[Node, np.ndarray], t: float) -> None:
        largest = np.max(abs(values), where=np.isfinite(values), initial=0.0)
        # A start that is faint everywhere may be all tail.
        faint = np.flatnonzero(abs(values) <= _FAINT * max(largest, 1.0))

        def mend(block: np.ndarray) -> bool:
            here = {axis: np.broadcast_to(each, values.shape).flat[block] for axis, each in places.items()}
            plain, exact = system.evaluate(both, here | {graph.T: t})
            held = values.flat[block]
            # A cell that took a mean keeps it.
            lost = (
                np.isclose(held, plain, _SAME, 0) & ~np.isclose(exact, plain, _SAME, 0) & np.isfinite(exact)
            )
            values.flat[block] = np.where(lost, exact, held)
            return bool(lost.any())

        # Most sums lose nothing, which a sample shows cheaply.
        if len(faint) <= _BLOCK or mend(np.random.default_rng(0).choice(faint, _BLOCK // 4)):
            for block in np.array_split(faint, len(faint) // _BLOCK + 1):
                mend(block)

    return restore


def check_tails(system: System, grid: Domain, name: str, values: np.ndarray, averaged: bool) -> None:
    """Warns if rounding ended a tail that was flat enough to set the speed of the front.

    If `averaged`, cells took means over the steps of rounding, so only the depth of the cut shows its cause.
    """
    if system.rest[name] is not graph.ZERO or values.all():
        return
    peak = np.unravel_index(values.argmax(), values.shape)
    lines = [values[peak[0]], values[:, peak[1]]] if grid._is_map else [values]
    for axis, (line, start) in enumerate(zip(lines, peak[::-1], strict=True)):
        for direction, outwards in (("right", line[start:]), ("left", line[start::-1])):
            if not (decay := _cut_decay(outwards, averaged) / grid._spacings[axis]):
                continue
            with suppress(ModelError, np.linalg.LinAlgError):
                straight = turned(system, 90 * axis) if grid._is_map else system
                front = invasion(straight, direction)
                if front.kind != "linear" or name not in front.block or decay >= front.decay:
                    continue
                if (speed := tail_speed(straight, decay, direction)) > _FASTER * front.speed:
                    warn(
                        f"initial[{name!r}] has a tail like exp(-{decay:.3g}*distance) that rounding cuts "
                        f"to 0, as in 1 - tanh(x). The whole tail would drive a front at {speed:.4g}, but "
                        f"this one will slow to about {front.speed:.4g} beyond the cut. Give the start "
                        "as a formula, or compute it in doubles with no difference, as in "
                        "2/(1 + exp(2*x))."
                    )
                    return


def _cut_decay(outwards: np.ndarray, averaged: bool) -> float:
    """The decay in one cell of a tail that steps down to 0 by whole units of rounding, or else 0."""
    end = int((outwards <= 0).argmax())
    if not end or outwards[end] or not _FINEST < outwards[end - 1] / outwards[0] < _COARSEST:
        return 0.0
    tail = outwards[:end]
    if averaged and tail[-1] < _DOUBLE * tail[0]:
        units = tail / (_DOUBLE * tail[0])
    else:
        units = tail / tail[-1]
        stairs = units[units < _STAIRS]
        # On a coarse grid the last value may be two or three units.
        if len(stairs) < 3 or not np.allclose(6 * stairs, np.rint(6 * stairs), 0, 1e-4):
            return 0.0
    low, high = (np.flatnonzero(units >= level)[-1] for level in _CLEAN)
    return float(np.log(tail[high] / tail[low]) / (low - high)) if low > high else 0.0
