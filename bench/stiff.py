"""A whole `simulate` of a stiff epidemic, against SciPy's BDF given the sparsity, at equal accuracy."""

import time

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import wavecore as wc
from bench.tables import markdown

GRID = wc.Grid(0, 120, n=1200)
START = np.array([np.ones(GRID.n), 0.01 * (GRID.x < 5), np.zeros(GRID.n)])
TIMES = np.linspace(0, 20, 101)
RATES = (1e4, 1e6)
TOLERANCES = (1e-6, 1e-4)
REPEATS = 3


def model(rate):
    equations = {"S": "-0.5*S*W", "I": "laplace(I) + 0.5*S*W - 0.2*I", "W": f"{rate!r}*(I - W)"}
    return wc.Model(equations, rest={"S": 1})


def by_wavecore(rate, method, rtol):
    start = dict(zip("SIW", START, strict=True))
    run = wc.simulate(model(rate), GRID, start, TIMES[-1], method=method, rtol=rtol, save=TIMES, threads=1)
    return np.array([run[name][-1] for name in "SIW"])


def plain_rates(rate):
    def rates(_, y):
        S, I, W = y.reshape(3, -1)
        padded, new = np.concatenate([I[:1], I, I[-1:]]), 0.5 * S * W
        curvature = (padded[2:] - 2 * I + padded[:-2]) / GRID.dx**2
        return np.concatenate([-new, curvature + new - 0.2 * I, rate * (I - W)])

    return rates


def by_scipy(rates, rtol):
    own, band = sparse.eye(GRID.n), sparse.diags([1.0] * 3, [-1, 0, 1], (GRID.n, GRID.n))
    pattern = sparse.bmat([[own, None, own], [own, band, own], [None, own, own]])
    found = solve_ivp(
        rates, TIMES[[0, -1]], START.ravel(), "BDF", TIMES, rtol=rtol, atol=1e-3 * rtol, jac_sparsity=pattern
    )
    return found.y[:, -1].reshape(START.shape)


def timed(solve, *arguments):
    begin = time.process_time()
    return solve(*arguments), time.process_time() - begin


def peer(rate, exact, error):
    """The error and the time of BDF at its tightest tolerance that is no more accurate than `error`."""
    plain, rtol = plain_rates(rate), error
    while abs(by_scipy(plain, rtol) - exact).max() < error:
        rtol *= 2
    while abs(by_scipy(plain, rtol / 2) - exact).max() >= error:
        rtol /= 2
    runs = [timed(by_scipy, rates, rtol) for rates in (plain, plain, model(rate).rhs(GRID))]
    return abs(runs[0][0] - exact).max(), min(seconds for _, seconds in runs)


def report():
    rows = []
    for rate in RATES:
        exact = by_wavecore(rate, "stiff", 1e-10)
        for rtol in TOLERANCES:
            error = abs(by_wavecore(rate, "stiff", rtol) - exact).max()
            # Each run has a model of its own, so that it finds nothing in a cache.
            rates = iter(rate * (1 + 1e-9 * (k + rtol)) for k in range(1, 2 * REPEATS + 1))
            ours = [
                min(timed(by_wavecore, next(rates), method, rtol)[1] for _ in range(REPEATS))
                for method in ("stiff", "auto")
            ]
            their_error, theirs = peer(rate, exact, error)
            times = [f"{1e3 * each:.0f} ms, {theirs / each:.1f}x" for each in ours]
            rows.append(
                [
                    f"{rate:.0e}",
                    f"{rtol:.0e}",
                    f"{error:.0e}",
                    *times,
                    f"{their_error:.0e} in {1e3 * theirs:.0f} ms",
                ]
            )
    return markdown(["rate", "rtol", "error", '`"stiff"`', '`"auto"`', "BDF"], rows)
