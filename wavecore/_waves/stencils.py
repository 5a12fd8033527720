"""Every operator of the wave equation as weights on a uniform grid, of order seven or more."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wavecore._errors import ConvergenceError
from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._graph.operators import BoundOperator, is_operator
from wavecore._space import lags

POINTS = np.arange(-4, 6)  # interpolation in a cell uses these nodes
_DENOMINATORS = np.array([np.prod([float(i - j) for j in POINTS if j != i]) for i in POINTS])
_GAUSS, _GAUSS_MASS = np.polynomial.legendre.leggauss(8)
_MOST_CELLS = 50_000
_NEGLIGIBLE = 1e-14
_STEEPEST = 0.85  # of the rate of a kernel's own tail: a steeper field would need an endless stencil


@dataclass(frozen=True)
class Stencil:
    """out[r] = sum over k of weights[k] * values[r + first + k]."""

    first: int
    weights: np.ndarray

    @property
    def last(self) -> int:
        return self.first + len(self.weights) - 1

    def __mul__(self, factor: float) -> Stencil:
        return Stencil(self.first, self.weights * factor)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """A direct sum, as an FFT's rounding would swamp the tail. Outputs that lack inputs are zero."""
        out = np.zeros(len(values))
        low, high = max(-self.first, 0), len(values) - max(self.last, 0)
        out[low:high] = np.correlate(values[low + self.first : high + self.last], self.weights)
        return out

    def by_fft(self, count: int) -> Callable[[np.ndarray], np.ndarray]:
        """The same sum over `count` values, faster, but rounded like the largest. The ends wrap around."""
        from scipy.fft import irfft, next_fast_len, rfft

        size = next_fast_len(count, real=True)
        spectrum = rfft(np.bincount(-np.arange(self.first, self.last + 1) % size, self.weights, size))
        return lambda values: irfft(rfft(values, size) * spectrum, size)[:count]

    def trimmed(self, *tests: tuple[float, float]) -> Stencil:
        """Without the outer weights that, for each (tilt, share), add less than that to exp(-tilt * cell)."""
        cells = np.arange(self.first, self.last + 1)
        with np.errstate(divide="ignore"):
            size = np.log(np.abs(self.weights))
        keep = np.zeros(len(cells), dtype=bool)
        for tilt, share in tests:
            logs = size - tilt * cells
            part = np.exp(logs - logs.max())
            least = share * part.sum()
            keep |= (np.cumsum(part) > least) & (np.cumsum(part[::-1])[::-1] > least)
        low, high = np.flatnonzero(keep)[[0, -1]]
        weights = self.weights[low : high + 1]
        return Stencil(int(cells[low]), weights)


SLOPE = Stencil(-4, np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840)
CURVATURE = Stencil(-4, np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / 5040)
# SLOPE + DAMPING looks upwind for a wave that moves right. Alone, SLOPE is blind to a sawtooth.
DAMPING = Stencil(-4, np.array([-1, 8, -28, 56, -70, 56, -28, 8, -1]) / 280)


def cardinals(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that interpolate at each position (in cells), and their Lagrange weights."""
    cell = np.floor(positions)
    gaps = (positions - cell)[:, None] - POINTS
    before, after = np.ones_like(gaps), np.ones_like(gaps)
    before[:, 1:] = np.cumprod(gaps[:, :-1], axis=1)
    after[:, :-1] = np.cumprod(gaps[:, :0:-1], axis=1)[:, ::-1]
    return cell.astype(int)[:, None] + POINTS, before * after / _DENOMINATORS


def interpolate(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Rows of `values` between their nodes. Beyond the ends they keep their last value."""
    count = values.shape[-1]
    nodes, weights = cardinals(np.clip(positions, 0, count - 1))
    return np.einsum("...pk,pk->...p", values[..., np.clip(nodes, 0, count - 1)], weights)


def average(positions: np.ndarray, masses: np.ndarray) -> Stencil:
    """The mean of the interpolant over these offsets (in cells), so kinks of a density cost no order."""
    _check_reach(np.abs(positions).max())
    nodes, weights = cardinals(positions)
    return _collect(nodes, weights * masses[:, None])


def _collect(nodes: np.ndarray, weights: np.ndarray) -> Stencil:
    first = int(nodes.min())
    total = np.bincount((nodes - first).ravel(), weights.ravel())
    return Stencil(first, total / total.sum())


def _check_reach(cells: float) -> None:
    if not cells <= _MOST_CELLS:
        raise ConvergenceError("a kernel or a delay reaches too far for the grid that the front needs")


def _gauss(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (1 + _GAUSS), half * _GAUSS_MASS


class Frame(NamedTuple):
    """The grid of a wave, whose axis is z = sign * x - speed * t."""

    spacing: float
    sign: int
    speed: float  # near those that will be asked for
    decay: float  # of the steepest tail that kernels must carry
    linear_decay: float  # 0 if there is no linear front
    extent: float = math.inf  # all that lies more cells ahead is alike, so a delay need reach no further


AtSpeed = Callable[[float], Stencil]


def fixed(stencil: Stencil) -> AtSpeed:
    """For an operator whose weights do not depend on the wave's speed."""
    return lambda speed: stencil


def jumps(operator: BoundOperator, frame: Frame) -> AtSpeed:
    kernel: Any = operator.jumps
    spacing, sign = frame.spacing, frame.sign
    backward, forward = np.abs(kernel._mgf_range())[::sign]
    # A kernel whose own tail is shallower than the linear front's can have no part in that front.
    carried = frame.linear_decay if frame.linear_decay <= forward * (1 + 1e-6) else 0.0
    # Only a pulled front needs the whole reach of a kernel whose own tail is nearly as shallow.
    tilt = min(frame.decay, max(_STEEPEST * forward, carried))
    wake_tilt = min(tilt, _STEEPEST * backward)
    low, high = kernel._support(tilt)
    _check_reach(max(-low, high) / spacing)
    cells = np.arange(math.ceil(low / spacing), math.floor(high / spacing) + 1) * spacing
    lengths, masses = kernel._rule(cells)
    kept = (lengths >= low) & (lengths <= high)
    stencil = average(-sign * lengths[kept] / spacing, masses[kept])
    return fixed(stencil.trimmed(*((each * spacing, _NEGLIGIBLE) for each in (-wake_tilt, 0.0, tilt))))


class _KernelDelay:
    """What happened a time s ago lies c s ahead, so the weights depend on the speed c."""

    def __init__(self, operator: BoundOperator, frame: Frame) -> None:
        spacing, speed, tilt = frame.spacing, frame.speed, frame.decay
        self.spacing, self.tilt, self.diffusivity, delay = spacing, tilt, operator.diffusivity, operator.wait
        if isinstance(delay, int | float):
            self.ages, self.masses = np.array([float(delay)]), np.ones(1)
            return
        growth = min(max(self.diffusivity * tilt**2 - speed * tilt, 0.0), 0.9 * delay._mgf_range()[1])
        edges, series = lags.panels(delay, growth=growth)
        # The panels that begin beyond the extent all read the same value, so one age stands for them.
        oldest = frame.extent * spacing / speed if speed > 0 else math.inf
        kept = int(np.searchsorted(edges[:-1], oldest))
        _check_reach(abs(speed) * edges[kept] / spacing)
        ages, masses = [], []
        if kept < len(series):
            ages, masses = [edges[[kept]]], [np.array([np.diff(edges[kept:]) @ series[kept:, 0]])]
        for low, high, coefficients in zip(edges[:kept], edges[1:], series, strict=False):
            cells = abs(speed) * (high - low) / spacing
            spread = math.sqrt(2 * self.diffusivity) * (math.sqrt(high) - math.sqrt(low)) / spacing
            blur = max(1.0, math.sqrt(self.diffusivity * low) / spacing)
            cuts = np.linspace(-1, 1, math.ceil((cells + spread) / (3 * blur) + 1e-9) + 1)
            points, share = _gauss(cuts[:-1], cuts[1:])
            ages.append((low + (points + 1) * (high - low) / 2).ravel())
            density = np.polynomial.legendre.legval(points, coefficients)
            masses.append((density * share * (high - low) / 2).ravel())
        self.ages, self.masses = np.concatenate(ages), np.concatenate(masses)

    def __call__(self, speed: float) -> Stencil:
        centres = speed * self.ages / self.spacing
        stencil = self._spread(centres) if self.diffusivity else average(centres, self.masses)
        return stencil.trimmed((0.0, _NEGLIGIBLE), (self.tilt * self.spacing, _NEGLIGIBLE))

    def _spread(self, centres: np.ndarray) -> Stencil:
        """A Gaussian for each age: sampled where the grid resolves it, else by Gauss-Hermite points."""
        widths = np.sqrt(2 * self.diffusivity * self.ages) / self.spacing
        narrow = widths < 1.3
        points, share = np.polynomial.hermite_e.hermegauss(12)
        nodes, weights = cardinals((centres[narrow, None] + widths[narrow, None] * points).ravel())
        weights *= np.outer(self.masses[narrow], share / share.sum()).reshape(-1, 1)
        if narrow.all():
            return _collect(nodes, weights)
        centre, width = centres[~narrow, None], widths[~narrow, None]
        low = (centre - width * (9 + self.tilt * self.spacing * width)).min()
        high = (centre + 9 * width).max()
        _check_reach(max(-low, high))
        cells = np.arange(math.floor(low), math.ceil(high) + 1)
        bells = np.exp(-0.5 * ((cells - centre) / width) ** 2) / (width * math.sqrt(2 * math.pi))
        return _collect(np.append(nodes, cells), np.append(weights, self.masses[~narrow] @ bells))


def _slope(bias: int) -> Callable[[BoundOperator, Frame], AtSpeed]:
    leaning = Stencil(-4, SLOPE.weights + bias * DAMPING.weights)
    return lambda _, frame: fixed(leaning * (frame.sign / frame.spacing))


def _delay(operator: BoundOperator, frame: Frame) -> AtSpeed:
    return lambda speed: average(np.array([speed * operator.lag / frame.spacing]), np.ones(1))


# For each kind of operator, its stencil on a frame at any speed.
RULES: Mapping[str, Callable[[BoundOperator, Frame], AtSpeed]] = {
    "laplace": lambda _, frame: fixed(CURVATURE * frame.spacing**-2),
    "d_dx": _slope(0),
    "gradient": _slope(1),
    "divergence": _slope(-1),
    "conv": jumps,
    "delay": _delay,
    "kernel_delay": _KernelDelay,
}
LEANING = ("gradient", "divergence")


def with_fluxes(rates: Sequence[Node]) -> list[Node]:
    """With nested first derivatives that lean opposite ways, so that their product damps a sawtooth."""

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op != "d_dx" or args[0].ops.isdisjoint(("d_dx", *LEANING)):
            return graph.rebuild(current, args)
        inner = [each for each in graph.walk(args, is_operator) if each.op in ("d_dx", *LEANING)]
        gradients = {each: graph.node("gradient", *each.args) for each in inner}
        return graph.node("divergence", *graph.substitute(args, gradients))

    return graph.fold(rates, rule)
