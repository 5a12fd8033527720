"""A round law as a non-negative sum of smooth pieces, each of which a level of the pyramid can carry.

Most laws are mixtures of Gaussians, which are separable. The others also need rings, blurred by a Gaussian.
What is left near the centre, such as a cusp, is the core, and is summed on the grid itself.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from wavecore._space.pyramid.profile import FAITHFUL, FAITHFUL_DEPTH, TOLERANCE, Profile

_FIT_SHARE = 0.65  # of the tolerance. The rest is for the taps.
_MGF_TOLERANCE = 2e-5
# The weight of the mass and the mgf in a fit, against that of a density. Rings leave larger errors in that.
_MGF_WEIGHT, _RING_MGF_WEIGHT = 1e3, 1e5
_TILT_SHARES = np.array([0.05, 0.4, 0.65, 0.85, 1])
# From this share of its limit on, the mgf changes fast, and is held at more points.
_NEAR_LIMIT, _STEEP_SHARES = 0.8, np.array([0.92, 0.96, 0.985])
_NARROWEST = 0.8  # the least sigma, in cells, whose samples have its moments to 1e-4
# Radii of a core, in cells. The first has 3 by 3 weights, and the second is for laws narrower than a cell.
_CUSP, _WIDE_CORE = 2.0, 4.0
_LUMP = 30  # times as far as a fat tail is followed
_SIGMA_RATIO = 1.013  # between the Gaussians from which a fit chooses
# Gaps between sigmas, in units of the spread of those that matter at one distance. Wide Gaussians cost next
# to nothing, so theirs are never large.
_GAPS, _WIDE_GAP, _WIDE = (1.0, 0.88, 0.77, 0.67, 0.58, 0.5, 0.4, 0.28), 0.42, 6.0
# Multiply-adds a cell that a level's rings may cost, and the most nodes in their radius.
_RING_BUDGETS = ((60, 48), (240, 100), (1000, 200))
_FAITHFUL_BUDGETS = (
    (30, 48),
    (80, 48),
    (200, 100),
    (450, 22),
    (450, 100),
    (1000, 200),
    (2500, 200),
    (6000, 300),
)
_THIN_TAIL = (
    12  # widths. A law that ends sooner falls about as fast as a Gaussian, and needs its fine levels.
)
_FREE_FALL = 30  # e-folds in one sigma of a ring, which is more than any fit can follow
# Beyond so many widths a law is a smooth tail, for which rings need a radius of only so many nodes.
_BULK, _TAIL_NODES = 6, 20
_GAUSSIANS_ALONE = 100  # widths, beyond which a fat tail needs no rings
# Sooner than pay more than this, the tolerance of the mgf is eased by these factors. The errors then say so.
_UNBEARABLE_COST, _SLACKS = 30_000, (1, 10, 1000)
_PRICE_OF_ERROR = 5000  # multiply-adds that are worth spending on each unit of misplaced mass


@dataclass(frozen=True)
class Rings:
    """Rings with these masses and radii, blurred by a Gaussian. One ring of radius 0 is a Gaussian."""

    sigma: float
    masses: np.ndarray
    radii: np.ndarray

    @property
    def is_gaussian(self) -> bool:
        return not self.radii.any()

    def density(self, r: np.ndarray) -> np.ndarray:
        return _rings(r, self.sigma, self.radii) @ self.masses

    def density_by_table(self, r: np.ndarray) -> np.ndarray:
        """The same to 1e-4, and quicker for many distances."""
        if self.is_gaussian:
            return self.density(r)
        known = np.arange(0, r.max() + self.sigma, self.sigma / 40)
        return np.exp(np.interp(r, known, np.log(np.maximum(self.density(known), 1e-300))))


@dataclass(frozen=True)
class Split:
    """Smooth pieces, and the radius within which the rest of the law is summed on the grid."""

    pieces: tuple[Rings, ...]
    core: float


def _rings(r: np.ndarray, sigmas: np.ndarray | float, radii: np.ndarray) -> np.ndarray:
    from scipy.special import i0e

    values = np.exp(-0.5 * ((r[..., None] - radii) / sigmas) ** 2) / (2 * math.pi * sigmas**2)
    return values * i0e(r[..., None] * radii / sigmas**2) if radii.any() else values


class _Fit:
    """Fits masses to chosen atoms. The density is held at `r`, and the mass and the mgf outside the core."""

    def __init__(self, profile: Profile, sigmas: np.ndarray, radii: np.ndarray, core: float, r: np.ndarray):
        from scipy.special import i0e

        self.sigmas, self.radii, self.core, self.r = sigmas, radii, core, r
        self.atoms, self.target = _rings(r, sigmas, radii), profile.density(r)
        end = max(profile.far, float((radii + sigmas * (9 + sigmas * profile.tilt)).max()))
        nodes, areas = profile.rule(end, np.append(core, radii[::8]))
        nodes, areas = nodes[nodes > core], areas[nodes > core]
        if profile.tilt:
            is_steep = profile.tilt > _NEAR_LIMIT * profile.law.mgf_limit * profile.unit
            s = profile.tilt * np.append(_TILT_SHARES, _STEEP_SHARES if is_steep else [])[:, None]
            # Where this would overflow, every density has long been 0.
            grown = i0e(s * nodes) * np.exp(np.minimum(s * nodes, 600)) - 1
            sums = np.vstack([areas, areas * grown / profile.growth(s[:, 0])[:, None]])
        elif profile.law.mean_square < math.inf:
            square = (nodes * profile.unit) ** 2 * (nodes < profile.far) / profile.law.mean_square
            sums = np.vstack([areas, areas * square])
        else:
            sums = areas[None]
        self.sums, self.totals = sums @ _rings(nodes, sigmas, radii), sums @ profile.density(nodes)
        self.totals[0] += profile.beyond(end)

    def solve(
        self, chosen: np.ndarray, weights: np.ndarray, slack: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The masses and the error at each distance, if the mass and the mgf can be held."""
        from scipy.optimize import nnls

        # Inside the core the pieces need only stay below the law, so each distance there gets a free atom.
        free = np.eye(len(self.r))[:, self.r < self.core]
        shape = np.hstack([self.atoms[:, chosen] * weights[:, None], free])
        sums = np.pad(self.sums[:, chosen], ((0, 0), (0, free.shape[1])))
        tight = _RING_MGF_WEIGHT if self.radii.any() else _MGF_WEIGHT
        matrix = np.vstack([shape, tight * sums])
        sizes = np.maximum(matrix.max(0), 1e-300)
        wanted = np.append(self.target * weights, tight * self.totals)
        try:
            masses = nnls(matrix / sizes, wanted, maxiter=30 * len(sizes))[0] / sizes
        except RuntimeError:
            return None
        if np.abs(sums @ masses - self.totals).max() > slack * _MGF_TOLERANCE:
            return None
        return masses[: len(chosen)], shape @ masses / weights - self.target

    def split(self, chosen: np.ndarray, masses: np.ndarray) -> Split:
        sigmas, radii = self.sigmas[chosen], self.radii[chosen]
        groups = [(sigma, (sigmas == sigma) & (masses > 0)) for sigma in np.unique(sigmas[masses > 0])]
        return Split(tuple(Rings(float(sigma), masses[own], radii[own]) for sigma, own in groups), self.core)


def _gaussians_to_try(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """Sigmas, and for each the logarithmic spread of those that matter where it matters most."""
    sigmas = _NARROWEST * _SIGMA_RATIO ** np.arange(math.log(4 * profile.far / _NARROWEST + 1, _SIGMA_RATIO))
    r = np.geomspace(min(_NARROWEST, profile.far / 2), profile.far, 600)
    z = r / sigmas[:, None]
    best = np.argmax(-(z**2) / 2 - np.log(profile.envelope(r)), 1)
    spreads = 1 / np.sqrt(1 + z[np.arange(len(sigmas)), best] ** 2)
    # A few more are needed beyond the first that matters most at the very end.
    last = np.argmax(np.append(best == len(r) - 1, True)).clip(0, len(sigmas) - 1)
    kept = sigmas <= sigmas[last] * math.exp(2 * spreads[last])
    return sigmas[kept], np.minimum.accumulate(spreads[kept]) if profile.tilt else spreads[kept]


def _ladder(sigmas: np.ndarray, spreads: np.ndarray, first: int, gap: float) -> tuple[int, ...]:
    chosen = [first]
    while (at := chosen[-1]) < len(sigmas):
        step = (gap if sigmas[at] < _WIDE else min(gap, _WIDE_GAP)) * spreads[at]
        chosen.append(at + max(round(step / math.log(_SIGMA_RATIO)), 1))
    return tuple(chosen[:-1])


def _distances(profile: Profile, sigmas: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Enough of them to see every ripple between neighbouring Gaussians."""
    ladder = list(_ladder(sigmas, spreads, 0, 0.15))
    r = np.concatenate([[0.05], np.arange(0.25, 6, 0.25), sigmas[ladder] / spreads[ladder], [profile.far]])
    return np.unique(np.append(r[r <= profile.far], np.geomspace(min(4, profile.far), profile.far, 60)))


def as_gaussians(profile: Profile, cost_of: Callable[[float], float]) -> Split | None:
    """The cheapest mixture of Gaussians that is within the tolerance, if there is one."""
    if profile.radius < math.inf or profile.far < 2 * _CUSP:
        return None
    sigmas, spreads = _gaussians_to_try(profile)
    r = _distances(profile, sigmas, spreads)
    outside = profile.density(r[r > _CUSP])
    if (np.minimum.accumulate(outside) < (1 - 2 * TOLERANCE) * outside).any():
        return None  # Gaussians only fall.
    # One very wide Gaussian takes the mass of a fat tail that lies beyond all the others.
    lump = () if profile.tilt else (len(sigmas),)
    every = np.append(sigmas, [_LUMP * profile.far] * len(lump))
    is_flat = np.ptp(np.log(profile.envelope(np.array([1e-3, 0.1])))) < 0.01
    cores = [_CUSP] + [0.0] * bool(is_flat) + [_WIDE_CORE] * bool(profile.width < _CUSP)
    fits = {core: _Fit(profile, every, 0 * every, core, r) for core in cores}
    costs = np.array([cost_of(sigma) for sigma in sigmas])
    firsts = np.flatnonzero(sigmas <= min(max(profile.width, 1), _WIDE))[::3]
    ladders = {_ladder(sigmas, spreads, first, gap) for first, gap in product(firsts, _GAPS)}
    options = sorted((costs[list(own)].sum() + 2.5 * core**2, core, own) for own in ladders for core in cores)
    # If no ladder will do, let the fit choose among all the Gaussians.
    options += [(math.inf, core, tuple(range(len(sigmas)))) for core in cores]
    scale = 1 / profile.envelope(r)
    for _, core, ladder in options:
        chosen, weights = np.array(ladder + lump), scale
        for _ in range(4):
            if (found := fits[core].solve(chosen, weights)) is None:
                break
            misses = np.abs(found[1]) * scale / (_FIT_SHARE * profile.tolerance)
            if misses.max() <= 1:
                return fits[core].split(chosen, found[0])
            if misses.max() > 3:
                break
            # Lawson's reweighting leads from least squares towards the least maximum.
            weights = weights * np.sqrt(0.3 + misses / misses.max())
    return None


def as_rings(profile: Profile, blur_of: Callable[[int], float], stretch: float, plain: float) -> Split:
    """The cheapest faithful fit with rings, or the plain sum of the whole law.

    A compact law, or one that has no faithful fit at a bearable cost, gets the best trade of cost for error.
    `blur_of(level)` is the least sigma that a level can carry. A unit of area has `stretch` cells.
    `plain` is the cost of the plain sum.
    """
    best = plain, Split((), profile.far)
    if profile.radius == math.inf:
        for budget, most_nodes in _FAITHFUL_BUDGETS:
            if plain <= budget * stretch or budget * stretch > _UNBEARABLE_COST:
                break
            if fits := list(_ring_fits(profile, blur_of, budget, most_nodes, faithful=True)):
                cost, split = min(fits, key=lambda option: option[0])
                return split if cost * stretch < plain else best[1]
        if plain <= _UNBEARABLE_COST:
            return best[1]
    for slack, (budget, most_nodes) in product(_SLACKS, _RING_BUDGETS):
        if best[0] <= (budget if slack == 1 else _UNBEARABLE_COST):
            continue
        for cost, split in _ring_fits(profile, blur_of, budget, most_nodes, slack):
            best = min(best, (cost * stretch, split), key=lambda option: option[0])
    return best[1]


def _ring_fits(
    profile: Profile,
    blur_of: Callable[[int], float],
    budget: float,
    most_nodes: int,
    slack: float = 1.0,
    faithful: bool = False,
) -> Iterator[tuple[float, Split]]:
    """Fits and their costs. If `faithful`, only those whose every error is within `profile.allowance`."""
    widths = _THIN_TAIL if faithful and profile.far < _THIN_TAIL * profile.width else _BULK

    def reach(level: int) -> float:
        nodes = min(2**level * math.sqrt(budget / math.pi), most_nodes)
        return min(2**level * nodes, max(2**level * _TAIL_NODES, widths * profile.width))

    top = next(
        level for level in range(1, 64) if reach(level) >= min(profile.far, _GAUSSIANS_ALONE * profile.width)
    )
    bulk = next(level for level in range(1, top + 1) if level == top or reach(level) >= 2 * profile.width)
    for finest in dict.fromkeys([bulk, max(bulk - 2, 1), 0]):
        levels = range(max(finest, 1), top + 1)
        core = reach(0) if finest == 0 else 0.0
        if core >= profile.far:
            continue
        rings = {k: np.arange(0, min(reach(k), profile.far), 0.8 * blur_of(k)) for k in levels}
        sigmas, spreads = _gaussians_to_try(profile)
        bells = sigmas[list(_ladder(sigmas, spreads, 0, _WIDE_GAP))]
        bells = bells[(bells > blur_of(levels[0])) & (bells < profile.radius / 4)]
        bells = np.append(bells, [] if profile.tilt else _LUMP * profile.far)
        end = profile.far + (6 * blur_of(top) if profile.tilt else 0)
        steps = [np.arange(0.2, reach(k) + 4 * blur_of(k), 0.4 * blur_of(k)) for k in levels]
        r = np.concatenate([*steps, np.arange(0.25, core, 0.5), _distances(profile, sigmas, spreads)])
        r = np.unique(r[r <= end])
        all_sigmas = np.concatenate([bells, *(np.full(len(rings[k]), blur_of(k)) for k in levels)])
        fit = _Fit(profile, all_sigmas, np.concatenate([0 * bells, *rings.values()]), core, r)

        # No fit can fall faster than its atoms, so the scale of errors must not either.
        finest_at = np.select([r <= reach(k) for k in levels], [blur_of(k) for k in levels], blur_of(top))
        held = faithful & (r <= profile.far) & (profile.envelope(r) > FAITHFUL_DEPTH * profile.peak)
        fall = np.cumsum(np.diff(r, prepend=0) / finest_at * np.where(held, _FREE_FALL, 1))
        if faithful:
            known = np.log(profile.allowance(np.maximum(r, 1.0)) / FAITHFUL)
        else:
            known = np.log(profile.envelope(np.maximum(r, blur_of(levels[0]) if finest else 1.0)))
        logs = np.where(r <= profile.far, known, -np.inf)
        weights = np.exp(np.minimum(fall - np.maximum.accumulate(logs + fall), 300))
        everything = np.arange(len(all_sigmas))
        if (found := fit.solve(everything, weights, slack)) is None:
            continue
        if (np.abs(found[1]) > _FIT_SHARE * profile.allowance(r))[held].any():
            continue
        split = fit.split(everything, found[0])
        misplaced = np.abs(found[1]) @ (2 * math.pi * r * np.gradient(r))
        spans = {piece.sigma: piece.radii.max() + 2 * piece.sigma for piece in split.pieces}
        cost = math.pi * (core**2 + sum(spans.get(blur_of(k), 0) ** 2 / 16**k for k in levels))
        yield cost + _PRICE_OF_ERROR * misplaced, split
