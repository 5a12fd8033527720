"""Error against time for each scheme, on a front with dispersal and on one with stiff diffusion."""

import time

import wavecore as wc
from bench.tables import markdown

CASES = {"influenza": (0.1, 50), "sir_delayed": (0.05, 20)}  # dx, and the duration
METHODS = ("euler", "sbdf2", "ssprk3", "rk4", "imex", "rk45")
TOLERANCES = (1e-4, 1e-6, 1e-8)


def solve(name, **settings):
    dx, duration = CASES[name]
    grid = wc.Grid(-100, 100, dx=dx)
    simulation = wc.Simulation(wc.load_model(name), grid, {"I": "0.1*exp(-x^2/8)"}, threads=1, **settings)
    begin = time.perf_counter()
    simulation.advance(duration)
    return simulation.state, time.perf_counter() - begin


def report():
    rows = []
    for name in CASES:
        exact, _ = solve(name, method="rk45", rtol=1e-13)
        for method in METHODS:
            results = [solve(name, method=method, rtol=rtol) for rtol in TOLERANCES]
            cells = [
                f"{abs(state - exact).max() / exact.max():.0e} in {1e3 * seconds:.0f} ms"
                for state, seconds in results
            ]
            rows.append([name, method, *cells])
    return markdown(["model", "scheme", *(f"rtol {rtol:.0e}" for rtol in TOLERANCES)], rows)
