"""Smooth kernels from observed jumps and distances."""

import math

import numpy as np
from numpy.typing import ArrayLike

from wavecore._arguments import column
from wavecore._errors import ModelError, warn
from wavecore.kernels._data import Tabulated
from wavecore.kernels._round import Radial

_REACH = 12  # steps of the table over which one observation is spread, each way
_WINDOW = (1 - np.linspace(-1, 1, 2 * _REACH + 1) ** 2) ** 3  # its standard deviation is 4 steps
_MOST_STEPS = 4000


def from_samples(jumps: ArrayLike, weights: ArrayLike | None = None) -> Tabulated:
    """Estimate a smooth kernel on a line from observed jumps.

    The kernel ends a little beyond the longest jump, so it says nothing of rarer and longer ones.

    Args:
        jumps: The observed jumps. Those to the left are negative. For distances in the plane, use
            `from_distances`.
        weights: How much each jump counts. Only their ratios matter.

    Returns:
        A kernel with the same mean and variance as the jumps.

    Examples:
        >>> kernel = wc.kernels.from_samples([-2, -1, 0, 1, 7])
        >>> print(np.trapezoid(kernel.y * kernel.pdf(kernel.y), kernel.y).round(6))
        1.0
    """
    samples, shares = _observations(jumps, weights, "from_samples", "jumps")
    if len(samples) > 2 and (samples.min() >= 0 or samples.max() <= 0):  # two often agree by chance
        warn(
            "These jumps all have one sign, so the kernel carries everyone the same way. If they are "
            "distances in the plane, use from_distances. "
            "If they are distances along a line, pass each with both signs."
        )
    step = max(_bandwidth(samples, shares) / 4, np.ptp(samples) / _MOST_STEPS)
    density = np.convolve(_binned((samples - samples.min()) / step, shares), _WINDOW)
    # Smoothing adds variance, which would raise every speed. Rescale to the variance of the samples.
    index = np.arange(len(density))
    mean, variance = Tabulated(index, density)._moments()
    step = _deviation(samples, shares) / math.sqrt(variance)
    centre = np.average(samples, weights=shares)
    return Tabulated(centre + step * (index - mean), density / (step * density.sum()))


def from_distances(distances: ArrayLike, weights: ArrayLike | None = None) -> Radial:
    """Estimate a smooth round kernel from distances observed in the plane.

    The kernel ends a little beyond the longest distance, so it says nothing of rarer and longer ones.

    Args:
        distances: How far each one moved, in any direction.
        weights: How much each distance counts, as when far recaptures are harder. Only their ratios matter.

    Returns:
        A kernel with the same mean square distance. A line sees half of that as its variance.

    Examples:
        >>> kernel = wc.kernels.from_distances([1, 1, 2, 3, 5])  # the mean square is 8
        >>> y = np.linspace(-10, 10, 2001)
        >>> print(np.trapezoid(y**2 * kernel.pdf(y), y).round(4))
        4.0
    """
    if weights is None:  # so that a repeated distance and a heavier one are the same
        weights = np.ones(len(column(distances, "The list of distances")))
    samples, shares = _observations(distances, weights, "from_distances", "distances")
    if samples.min() < 0:
        raise ModelError(
            f"from_distances has the distance {samples.min():g}, but a distance is never negative. "
            "For jumps along a line, which have signs, use from_samples."
        )
    step = max(_bandwidth(samples, shares) / 4, samples.max() / _MOST_STEPS)
    masses = np.pad(_binned(samples / step, shares), (0, _REACH))
    index = np.arange(len(masses))

    def smoothed(values: np.ndarray) -> np.ndarray:
        return np.convolve(np.pad(values, _REACH, "reflect"), _WINDOW, "valid")

    # Rings differ in area, so the window is balanced, by Sinkhorn's iteration, until it keeps both the mass
    # and a flat density. Otherwise it would leave a spike or a hole at the centre.
    areas, balance = np.maximum(index, 1 / 3), np.ones(len(index))
    for _ in range(30):
        balance = np.sqrt(balance / smoothed(balance * areas))
    masses[0] *= 2  # both halves of a diameter meet there
    density = balance * smoothed(balance * masses)
    needed = np.convolve(density > 0, np.ones(3), "same") > 0
    index, density = index[needed], density[needed]
    nodes, heights = Tabulated(index, density)._rule()
    mean_square = heights @ nodes**3 / (heights @ nodes)
    step = math.sqrt(np.average(samples**2, weights=shares) / mean_square)
    return Radial(Tabulated(step * index, density / density.max()))


def _observations(
    values: ArrayLike, weights: ArrayLike | None, caller: str, what: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """With weights, the different values that have any, in rising order, and their shares."""
    samples, shares = column(values, f"The list of {what}"), None
    if weights is not None:
        given = column(weights, "The list of weights")
        if len(given) != len(samples):
            raise ModelError(
                f"{caller} has {len(samples)} {what} and {len(given)} weights. Give one for each."
            )
        if (given < 0).any():
            raise ModelError(f"{caller} has the weight {given.min():g}, but a weight is never negative.")
        samples, place = np.unique(samples[given > 0], return_inverse=True)
        shares = np.bincount(place, given[given > 0] / given.max(initial=0))
    if len(samples) < 2 or np.ptp(samples) == 0:
        weighted = "" if weights is None or np.all(given) else " with a positive weight"
        raise ModelError(f"{caller} needs at least two different {what}{weighted}.")
    if not 1e-100 < np.abs(samples).max() < 1e100:
        raise ModelError(f"The {what} need units that put them between 1e-100 and 1e100.")
    return samples, shares


def _deviation(samples: np.ndarray, shares: np.ndarray | None) -> float:
    return math.sqrt(np.average((samples - np.average(samples, weights=shares)) ** 2, weights=shares))


def _bandwidth(samples: np.ndarray, shares: np.ndarray | None) -> float:
    """Silverman's rule. Unequal weights count as fewer observations, by Kish's formula."""
    if shares is None:
        count, quartiles = float(len(samples)), np.percentile(samples, [25, 75])
    else:
        ranks = np.cumsum(shares) - shares / 2
        count = shares.sum() ** 2 / (shares @ shares)
        quartiles = np.interp(ranks[0] + np.ptp(ranks) * np.array([0.25, 0.75]), ranks, samples)
    return 0.9 * min(_deviation(samples, shares), np.ptp(quartiles) / 1.34 or math.inf) * count**-0.2


def _binned(places: np.ndarray, shares: np.ndarray | None) -> np.ndarray:
    """Each observation, shared between the whole numbers on either side of it."""
    cell, upper = np.divmod(places, 1)
    amounts = np.array([1 - upper, upper]) * (1 if shares is None else shares)
    return np.bincount(np.append(cell, cell + 1).astype(int), amounts.ravel())
