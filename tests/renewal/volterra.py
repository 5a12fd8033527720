"""A renewal model, and the same equation by plain quadrature."""

import numpy as np
from scipy.integrate import cumulative_simpson

import wavecore as wc
from wavecore.kernels import GammaDelay, Gaussian

INTERVAL = GammaDelay(6.5, 2.56)
CELL = wc.Grid(0, 1, n=1)


def epidemic(interval=INTERVAL, new="b*S*contacts(J, delay(new, G))", b=2):
    """`interval` is a kernel, or a fixed lag."""
    params, kernels = {"b": b}, {"J": Gaussian(1)}
    (params if isinstance(interval, int | float) else kernels)["G"] = interval
    return wc.Model({"S": "-new"}, define={"new": new}, params=params, kernels=kernels, rest={"S": 1})


def gaussian_contacts(x):
    return np.exp(-((x[:, None] - x) ** 2) / 2) * (x[1] - x[0]) / np.sqrt(2 * np.pi)


def quadrature(law, contacts, seed, lasting, t_end, steps):
    """S and new at t_end, if new was `seed` for the last `lasting` before 0. It is linear between steps."""
    h = t_end / steps
    t = h * np.arange(steps + 1)
    fine = np.linspace(0, 1, 33)
    # The mean of the law's cdf over each step. The substitution tames a singularity at 0.
    means = cumulative_simpson(law.cdf(t[:-1, None] + h * fine**4) * 4 * fine**3, x=fine)[:, -1]
    newer, older = means - law.cdf(t[:-1]), law.cdf(t[1:]) - means
    seeded = np.outer(law.cdf(t + lasting) - law.cdf(t), seed)
    new, force, exposure = np.zeros((steps + 1, len(seed))), contacts @ seeded[0], 0.0
    new[0] = force
    for n in range(1, steps + 1):
        known = seeded[n] + older[:n] @ new[n - 1 :: -1] + newer[1:n] @ new[n - 1 : 0 : -1]
        before, new[n] = force, new[n - 1]
        for _ in range(12):
            force = contacts @ (known + newer[0] * new[n])
            new[n] = np.exp(-exposure - h * (before + force) / 2) * force
        exposure += h * (before + force) / 2
    return np.array([np.exp(-exposure), new[-1]])


def extrapolated(*arguments, steps=300):
    coarse, fine = (quadrature(*arguments, count) for count in (steps, 2 * steps))
    return fine + (fine - coarse) / 3
