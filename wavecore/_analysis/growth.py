"""The roots g of det(g - M(s, g)) = 0 for one block: the growth rates of its modes."""

from typing import Any

import numpy as np

from wavecore._analysis import multipliers
from wavecore._analysis.response import Response, order_of, radius

_POWERS = 4.0 ** np.arange(-16, 17)
_RENEWAL_REACH = 20  # times a block's own rates, up to which a renewal's oscillations are sought
_TRIAL_RATES = np.concatenate([-_POWERS[::-1], [0.0], _POWERS])


def cooperative(block: Response) -> bool:
    """Whether positive disturbances stay positive. The fastest mode is then real and does not oscillate."""
    others = ~np.eye(block.slopes.shape[1], dtype=bool)
    if block.system.generations:
        keep = all(operator.traits.keeps_sign for operator in block.operators)
        return keep and bool((multipliers.slopes(block) >= 0).all())
    for chain, slopes in zip(block.chains, block.slopes, strict=True):
        if not order_of(chain):
            keeps_sign = all(operator.traits.keeps_sign for operator in chain)
            fine = keeps_sign and ((slopes if chain else slopes[others]) >= 0).all()
        else:  # Of all derivatives, only a field's own drift and diffusion keep its sign.
            own = all(operator.traits.order for operator in chain) and not slopes[others].any()
            diffusivity = slopes * np.prod([operator.symbol(1.0, 0.0) for operator in chain])
            fine = own and (order_of(chain) == 1 or (order_of(chain) == 2 and (diffusivity >= 0).all()))
        if not fine:
            return False
    return True


def neutral_rate(block: Response) -> float:
    """Growth slower than this cannot be told from none."""
    return 1e-12 * block.rate


def abscissa(matrices: np.ndarray) -> np.ndarray:
    """The largest real part of each matrix's eigenvalues; infinite if an entry has overflowed."""
    if matrices.shape[-1] == 1:
        values = matrices[..., 0, 0].real
        return np.where(np.isnan(values), np.inf, values)
    finite = np.asarray((abs(matrices) < 1e150).all(axis=(-2, -1)))
    values = np.linalg.eigvals(np.where(finite[..., None, None], matrices, 0.0)).real.max(axis=-1)
    return np.where(finite, values, np.inf)


def growth(block: Response, s: Any) -> np.ndarray:
    """The fastest growth rate of exp(s x). With delays s must be real, and this is the largest real root."""
    s = np.asarray(s)
    if block.system.generations:
        return _per_generation(block, s)
    if not block.lag:
        return abscissa(block.matrix(s, 0.0))

    def excess(s: np.ndarray, g: np.ndarray) -> np.ndarray:
        return abscissa(block.matrix(s, g)) - g

    # The trial rates are close enough to separate the largest root, and span enough for any s.
    column = s.reshape(-1, 1)
    trials = _TRIAL_RATES * (block.rate or 1 / block.lag)
    trials = np.broadcast_to(trials, (len(column), len(trials)))
    keeps_sign = cooperative(block)
    if not keeps_sign:
        # In f - delay(f, K) the terms cancel at g = D s^2, where D is the diffusivity during the delay. That
        # gives a root which is no growth rate, and the true one lies just above it. So try rates near there.
        shifts = {0.0, *(sum(operator.diffusivity for operator in chain) for chain in block.chains)}
        trials = np.sort(np.hstack([trials + shift * column**2 for shift in shifts]))
    values = excess(column, trials)
    if not keeps_sign:
        trials, values = _with_peaks(excess, column, trials, values)
    # At very negative g, a negative delayed term overflows. That must not be taken for a root.
    above = (values >= 0) & (np.isfinite(values) | (trials >= 0) | keeps_sign)
    last = trials.shape[1] - 1 - above[:, ::-1].argmax(axis=1)
    roots = np.where(above[:, -1], np.inf, -np.inf)
    rows = np.flatnonzero(above.any(axis=1) & ~above[:, -1])
    ends = last[rows, None] + [0, 1]
    low, high = trials[rows[:, None], ends].T
    f_low, f_high = values[rows[:, None], ends].T
    roots[rows] = _find_roots(lambda g: excess(column[rows, 0], g), low, high, f_low, f_high)
    return roots.reshape(s.shape)


def _per_generation(block: Response, s: np.ndarray) -> np.ndarray:
    """The logarithm of the largest multiplier, whatever its sign or phase."""
    if not block.lag or np.iscomplexobj(s) or not cooperative(block):
        return multipliers.log_radius(multipliers.companion(block, s))

    # A long lag makes the companion matrix large. Here the root is real, and lies between 0 and excess(0).
    def excess(s: np.ndarray, g: np.ndarray) -> np.ndarray:
        return multipliers.log_radius(multipliers.jacobian(block, s, g)) - g

    roots = excess(s.ravel(), np.zeros(s.size))
    known = np.isfinite(roots)
    inside, far = s.ravel()[known], roots[known]
    roots[known] = _find_roots(lambda g: excess(inside, g), 0 * far, 2 * far, far, excess(inside, 2 * far))
    return roots.reshape(s.shape)


def _with_peaks(
    excess: Any, s: np.ndarray, trials: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where no trial has a positive excess, moves the best to the peak, which may lie between two roots."""
    best = np.where(np.isfinite(values), values, -np.inf).argmax(axis=1)
    rows = np.flatnonzero((values[np.arange(len(s)), best] < 0) & (best > 0) & (best < trials.shape[1] - 1))
    trials, best, each = trials.copy(), best[rows], np.arange(len(rows))
    low, high = trials[rows, best - 1], trials[rows, best + 1]
    for _ in range(10 if len(rows) else 0):  # each round narrows the search eightfold
        points = np.linspace(low, high, 17, axis=1)
        heights = np.nan_to_num(excess(s[rows], points), posinf=-np.inf, neginf=-np.inf)
        top = heights[:, 1:-1].argmax(axis=1) + 1
        low, high = points[each, top - 1], points[each, top + 1]
        trials[rows, best], values[rows, best] = points[each, top], heights[each, top]
    return trials, values


def _find_roots(function: Any, a: np.ndarray, b: np.ndarray, fa: np.ndarray, fb: np.ndarray) -> np.ndarray:
    """Many bracketed roots at once, by Chandrupatla's method. It bisects where a value is infinite."""
    share = np.full(len(a), 0.5)
    tolerance = 2e-16 * np.maximum(abs(a), abs(b))
    with np.errstate(all="ignore"):
        for _ in range(100):
            done = (abs(b - a) <= 4 * tolerance) | (fa == 0) | (fb == 0)
            if done.all():
                break
            x = np.where(done, a, a + share * (b - a))
            fx = np.where(done, fa, function(x))
            same = np.sign(fx) == np.sign(fa)
            c, fc = np.where(same, a, b), np.where(same, fa, fb)
            b, fb = np.where(same, b, a), np.where(same, fb, fa)
            a, fa = x, fx
            along, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
            smooth = (rise**2 < along) & ((1 - rise) ** 2 < 1 - along)
            guess = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            least = np.minimum(0.5, tolerance / abs(b - a))
            share = np.clip(np.where(smooth & np.isfinite(guess), guess, 0.5), least, 1 - least)
    return np.where(abs(fa) < abs(fb), a, b)


def outgrows(block: Response, rate: float, s: float = 0.0) -> bool:
    """Whether any mode exp(s x), oscillating in time or not, grows faster than `rate`."""
    if not np.isfinite(block.slopes).all():
        return not (block.slopes < np.inf).all()
    if block.system.generations:
        return bool(growth(block, s) > rate)
    if not block.lag or cooperative(block):
        return bool(abscissa(block.matrix(s, rate)) > rate)
    return _roots_beyond(block, rate, s) > 0


def _roots_beyond(block: Response, rate: float, s: float) -> int:
    """The number of roots with Re g > rate, counted by the argument principle along Re g = rate."""
    size = block.slopes.shape[1]
    bound = 2 * radius(np.tensordot(abs(block.symbols(s, rate)), abs(block.slopes), 1)) + 2 * abs(rate)
    if block.instant is not None:  # only the fading of its delays' transforms bounds a renewal's roots
        bound *= _RENEWAL_REACH

    def phase(frequencies: np.ndarray) -> np.ndarray:
        g = rate + 1j * frequencies
        matrices = g[:, None, None] * np.eye(size) - block.matrix(s, g)
        with np.errstate(divide="ignore", invalid="ignore"):  # on Arm, LAPACK sets these on sound matrices
            return np.linalg.slogdet(matrices)[0]

    even = np.linspace(0, bound, int(min(4 * size * bound * block.lag, 20000)) + 32)
    frequencies = np.union1d(even, bound * np.geomspace(1e-15, 1, 200))
    phases = phase(frequencies)
    for _ in range(40):
        turns = np.angle(phases[1:] * phases[:-1].conj())
        coarse = np.flatnonzero(abs(turns) > 0.5)
        if not 0 < len(coarse) < 20000:
            break
        middles = (frequencies[coarse] + frequencies[coarse + 1]) / 2
        frequencies = np.insert(frequencies, coarse + 1, middles)
        phases = np.insert(phases, coarse + 1, phase(middles))
    # Above `bound`, no factor g - eigenvalue can circle 0, so the remaining change of angle is known.
    top = rate + 1j * bound
    remaining = size * np.pi / 2 - np.angle(top - np.linalg.eigvals(block.matrix(s, top))).sum()
    return round(size / 2 - (turns.sum() + remaining) / np.pi)
