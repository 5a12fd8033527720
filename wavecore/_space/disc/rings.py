"""How many jump from one ring of a disc to another. Lengths are in cells, and ring i has radius i + 1/2.

Let two rings have radii r and q, with d = q - r and e = q + r. Jumps of length s join them if d < s < e, in
proportion to 1 / sqrt((s^2 - d^2)(e^2 - s^2)). A line has only the first bracket. So the weight between two
rings is the line's weight for the gap d, times a factor for curvature that tends to 1 far from the centre.

A straight front's speed and tails thus carry over from the line, with all its corrections for kinks. The
factor is a ratio of two sums over the same lengths, so most of their error cancels.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wavecore.kernels import _numerics
from wavecore.kernels._plane import RoundLaw

_ORDER = (
    4  # lengths in each cell; the factor is then good to about 1e-4 at the centre, and better further out
)
_SHORTEST = 0.01  # cells; shorter jumps feel no curvature
_GAP_STEP = 0.01  # relative; interpolation between such gaps is good to about 1e-5
_STAYERS_SLACK = 0.3  # relative; beside a singular peak, their share is known no better
_BALANCINGS = 16  # each takes off 30% or more of the error
_BLOCK = 512  # lengths in one product of matrices
_LEFT_OUT = 1e-9  # of the jumps that are longer than the widest gap
_TERMS = 14  # of the series in (s / e)^2, which serves where that is under 1/4


def exchanges(law: RoundLaw, dx: float, weights: np.ndarray, n: int) -> np.ndarray:
    """At [k - 1, i], the share of ring i that jumps to ring i + k, times its radius. As many jump back.

    `weights` are the line's, for jumps of 0 cells and more. One for n cells holds all longer jumps too.
    """
    reach, radii = len(weights) - 1, np.arange(n) + 0.5
    if reach <= 1 and n > 1:  # a kernel narrower than a cell acts as diffusion does, through the faces
        return weights[1:, None] * (radii + 0.5)
    gaps = _sampled_gaps(law, dx, reach)
    curved, straight = _sums(law, dx, gaps, n)
    factors, known = np.ones_like(curved), straight > 1e-290
    factors[known] = curved[known] / straight[known, None]
    result = np.empty((reach + 1, n))
    # Both sums may be infinite for a gap of 0, but their difference is not.
    result[0] = radii * np.maximum(weights[0] + (curved[0] - straight[0]) / math.pi, 0)
    for gap in range(1, reach + 1):
        above = np.searchsorted(gaps, gap)
        share = (gaps[above] - gap) / (gaps[above] - gaps[above - 1])
        factor = share * factors[above - 1] + (1 - share) * factors[above]
        result[gap] = weights[gap] * np.sqrt(radii * (radii + gap)) * factor
    if reach == n:
        result[-1] = radii * _share_beyond(law, dx, radii, radii + n - 0.5)
    _balance(result[:, : 2 * reach])
    return result[1:]


def _balance(exchanges: np.ndarray) -> None:
    """Make each ring's shares sum to 1. Row k is for the gap k, from 0.

    A small error goes to those who stay. But near the centre, a sharp edge of the kernel falls on few rings,
    and its error may be large. That is removed by scaling both rings of each pair, as Sinkhorn did.
    """
    count, rings = exchanges.shape
    radii, scales = np.arange(rings) + 0.5, np.ones(rings + count)
    outer = sliding_window_view(scales, rings)[:count]

    def totals() -> np.ndarray:
        result = np.einsum("ki,ki->i", exchanges, outer)
        for gap, row in enumerate(exchanges[1:rings], 1):
            result[gap:] += row[:-gap] * scales[: rings - gap]
        return result

    missing, slack = radii - totals(), _STAYERS_SLACK * exchanges[0]
    exchanges[0] += np.clip(missing, -slack, slack)
    if (np.abs(missing) > slack).any():
        for _ in range(_BALANCINGS):
            scales[:rings] = np.sqrt(scales[:rings] * radii / np.maximum(totals(), 1e-3))
        exchanges *= scales[:rings] * outer


def _sampled_gaps(law: RoundLaw, dx: float, reach: int) -> np.ndarray:
    """The gaps at which the factor is computed. They thin out where the law has no fine detail."""
    edges = law.edges / dx
    fine = edges[1:][(np.diff(edges) < 0.1 * edges[1:]) & (edges[:-1] < 2 * reach)]
    start = min(reach, math.ceil(1.1 * max([1 / _GAP_STEP, *fine, *np.divide(law.kinks, dx)])))
    count = math.ceil(math.log(reach / start) / _GAP_STEP)
    return np.union1d(np.arange(start), np.geomspace(start, reach, count + 1).round())


def _lengths(law: RoundLaw, dx: float, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Lengths and their masses, for an integrand with an inverse square root at each whole number."""
    edges = np.union1d(np.arange(1, longest + 1), np.clip(law.edges / dx, _SHORTEST, longest))
    nodes, weights = _numerics.gauss(_ORDER)
    u, widths = (1 + nodes) / 2, np.diff(edges)[:, None]
    lengths = (edges[:-1, None] + widths * u * u * (3 - 2 * u)).ravel()
    masses = _masses(law, dx, lengths, (widths * 3 * u * (1 - u) * weights).ravel())
    kept = (masses > 0) & (masses < math.inf)
    return lengths[kept], masses[kept]


def _masses(law: RoundLaw, dx: float, lengths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.exp(law.log_density(lengths * dx) + np.log(2 * math.pi * dx**2 * lengths * weights))


def _inverse_roots(larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    """1 / sqrt(larger^2 - smaller^2), and 0 where that is not real."""
    square = (larger - smaller) * (larger + smaller)
    square[square <= 0] = np.inf
    return 1 / np.sqrt(square, out=square)


def _sums(law: RoundLaw, dx: float, gaps: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The factor's numerator, by gap and inner ring, and its denominator, by gap."""
    edges, widest = law.edges / dx, 2 * n + int(gaps[-1])
    needed = np.count_nonzero(law.beyond(law.edges) > _LEFT_OUT * law.beyond(gaps[-1] * dx))
    longest = math.ceil(min(edges[min(needed, len(edges) - 1)], widest))
    lengths, masses = _lengths(law, dx, longest)
    near = np.arange(1.0, min(2 * longest, widest) + 1)  # the values of e that are too small for the series
    totals, moments = np.zeros((len(gaps), len(near))), np.zeros((len(gaps), _TERMS))
    for start in range(0, len(lengths), _BLOCK):
        s, mass = lengths[start : start + _BLOCK], masses[start : start + _BLOCK]
        inner, first = mass * _inverse_roots(s, gaps[gaps < s[-1], None]), int(s[0])
        moments[: len(inner)] += inner @ (s[:, None] / longest) ** (2 * np.arange(_TERMS))
        totals[: len(inner), first:] += inner @ _inverse_roots(near[first:], s[:, None])
    straight = moments[:, 0].copy()
    if longest == widest:  # Longer jumps join no two rings, but a line counts them.
        tail = _numerics.panel_rule(np.append(longest, edges[edges > longest]))
        for s, weights in zip(*tail, strict=True):
            straight += _inverse_roots(s, gaps[:, None]) @ _masses(law, dx, s, weights)
    moments *= [math.comb(2 * k, k) / 4**k for k in range(_TERMS)]
    curved = np.empty((len(gaps), n))
    for gap, total, series, row in zip(gaps, totals, moments, curved, strict=True):
        e, close = gap + 1 + 2 * np.arange(n), total[int(gap) :: 2][:n]
        far = e[len(close) :]
        row[:] = np.append(close, np.polynomial.polynomial.polyval((longest / far) ** 2, series) / far)
        row *= np.sqrt(e * e - gap**2)
    return curved, straight


def _share_beyond(law: RoundLaw, dx: float, radii: np.ndarray, rims: np.ndarray) -> np.ndarray:
    """The share of the jumps from each radius that end beyond its rim: the mean over their direction."""
    nodes, weights = _numerics.gauss(_numerics.ORDER)
    angles = math.pi * (1 + nodes) / 2
    along, across = radii[:, None] * np.cos(angles), radii[:, None] * np.sin(angles)
    return law.beyond(dx * (np.sqrt(rims[:, None] ** 2 - across**2) - along)) @ weights / 2
