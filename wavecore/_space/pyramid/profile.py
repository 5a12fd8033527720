"""A round law as the planner sees it: how far it must be followed, and where its errors matter."""

import math
from functools import cached_property

import numpy as np

from wavecore.kernels._numerics import panel_rule
from wavecore.kernels._plane import RoundLaw

TOLERANCE = 1e-3  # of the weights, relative to the density at the same place
HELD_DEPTH = 1e-6  # The tolerance holds down to this share of the peak, and then loosens.
_LOOSENING, _LOOSEST = 0.4, 0.0005  # as this power of the density, until it is divided by this
# A law that needs rings is held to this error in its body, which ends at this share of the peak.
FAITHFUL, _BODY_DEPTH = 0.01, 1e-3
# In the tail the error may rise as a power of the density, to this much at the first share of the peak.
# It stays so down to the second.
_FAITHFUL_TAIL, _TAIL_DEPTH, FAITHFUL_DEPTH = 0.3, 1e-12, 1e-16
_LIGHT_DEPTH, _FAT_DEPTH, _DEEPEST = 1e-16, 1e-50, 1e-200  # shares of the peak to which tails are followed
_TILTED_REST = 1e-6  # the share of the mgf that may lie further out

# Every plan serves tails of 1.5 / (standard deviation), or 0.6 of the mgf's limit if that is less.
# Fisher's front has about 1, or 0.5 of the limit.
_USUAL_TILT, _USUAL_SHARE = 1.5, 0.6
_MOST_SHARE = 0.98
_MOST_TILT = 12.0  # times the width. Such a tail is fed from beyond all that a Gaussian keeps.


class Profile:
    """`law`, with distances counted in `unit`s.

    `tilt` is the decay per unit of the steepest tail to be served. Nothing is followed beyond `horizon`.
    The law has this `share` of its kernel, and its weights are to be within `tolerance`.
    """

    def __init__(
        self, law: RoundLaw, unit: float, tilt: float, horizon: float, share: float, tolerance: float
    ) -> None:
        self.law, self.unit, self._horizon = law, unit, horizon
        self.tolerance = tolerance
        self.width, self.radius, limit = law.width / unit, law.radius / unit, law.mgf_limit * unit
        usual = min(_USUAL_TILT / self.width, _USUAL_SHARE * limit)
        self.tilt = max(
            usual,
            self._of_fisher(share, min(_MOST_SHARE * limit, _MOST_TILT / self.width)),
            min(tilt, _MOST_SHARE * limit, _MOST_TILT / self.width),
        )

    def _of_fisher(self, share: float, most: float) -> float:
        """The decay of Fisher's front. It is steeper than usual where long jumps are rare."""
        if not most:
            return 0.0
        s = np.linspace(0, min(most, 4 / self.width), 33)[1:]
        with np.errstate(over="ignore"):
            speeds = (1 + share * np.expm1(self.law.cumulant(s / self.unit))) / s
        return float(s[min(int(np.argmin(speeds)) + 1, len(s) - 1)])

    def density(self, r: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.unit**2 * self.law.density(self.unit * np.maximum(r, 1e-30 * self.width)))

    def is_on_edge(self, r: np.ndarray) -> np.ndarray:
        """Whether a jump in the density may cut the cell at each distance. Compact laws are left out."""
        near = np.zeros(r.shape, bool)
        for kink in np.divide(self.law.kinks, self.unit) if self.radius == math.inf else ():
            if np.ptp(self.density(kink * np.array([1 - 1e-9, 1 + 1e-9]))) > FAITHFUL * self.envelope(kink):
                near |= np.abs(r - kink) < math.sqrt(0.5)
        return near

    def beyond(self, r: float) -> float:
        return float(self.law.beyond(self.unit * r)) if r < self.radius else 0.0

    def growth(self, s: np.ndarray) -> np.ndarray:
        """The mgf less 1, by which its errors are measured. A fat tail has a Gaussian's in its place."""
        if not self.tilt:
            return (s * self.width) ** 2 / 2
        return np.expm1(self.law.cumulant(s / self.unit))

    def rule(self, end: float, cuts: np.ndarray | tuple[float, ...] = ()) -> tuple[np.ndarray, np.ndarray]:
        """Distances up to `end`, and the areas that they stand for. They resolve the law and any Gaussian."""
        start = min(self.width, 1.0) / 4
        ladder = start * 1.3 ** np.arange(max(math.log(end / start, 1.3), 0))
        edges = np.unique(np.clip(np.concatenate([self.law.edges / self.unit, ladder, cuts, [end]]), 0, end))
        r, weights = (each.ravel() for each in panel_rule(edges))
        return r, 2 * math.pi * r * weights

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Distances, their areas, and the highest density at or beyond each."""
        end = self.law.edges[-1] / self.unit
        r, areas = self.rule(min(self.radius, end) if self.tilt else self._horizon)
        return r, areas, np.maximum.accumulate(self.density(r)[::-1])[::-1]

    def envelope(self, r: np.ndarray | float) -> np.ndarray:
        """The highest density at or beyond `r`. Errors are measured by it, since a ring has a hole."""
        known, _, highest = self._table
        return np.exp(np.interp(r, known, np.log(np.maximum(highest, 1e-300))))

    @cached_property
    def peak(self) -> float:
        """Leaves out a spike at the centre."""
        return float(self.envelope(min(self.width, self._horizon) / 4))

    @cached_property
    def far(self) -> float:
        """How far the law is followed."""
        from scipy.special import i0e

        r, areas, highest = self._table
        needed = highest > (_LIGHT_DEPTH if self.tilt else _FAT_DEPTH) * self.peak
        if self.tilt:
            with np.errstate(divide="ignore"):
                logs = np.log(areas * self.density(r) * i0e(self.tilt * r)) + self.tilt * r
            rest = np.cumsum(np.exp(logs - logs.max())[::-1])[::-1]
            needed |= (rest > _TILTED_REST * rest[0]) & (highest > _DEEPEST * self.peak)
        count = np.count_nonzero(needed)
        return float(r[count]) if count < len(r) else min(self.radius, float(r[-1]) * 1.01)

    def care(self, r: np.ndarray) -> np.ndarray:
        """An error in the density at `r`, times this, must be within the tolerance."""
        height = self.envelope(r)
        depth = np.clip((height / (HELD_DEPTH * self.peak)) ** _LOOSENING, _LOOSEST, 1)
        return np.where(r <= self.far, depth / height, 0)

    def allowance(self, r: np.ndarray) -> np.ndarray:
        """The error in the density at `r` that a faithful fit with rings may have."""
        height = self.envelope(r)
        depths, errors = np.log([_TAIL_DEPTH, _BODY_DEPTH]), np.log([_FAITHFUL_TAIL, FAITHFUL])
        return height * np.exp(np.interp(np.log(height) - math.log(self.peak), depths, errors))
