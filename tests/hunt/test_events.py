"""Random events in a spatial epidemic, against SciPy's solver with its own root-finding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import wavecore as wc

EQUATIONS = {"S": "0.3*(1 - S) - 3*S*contacts(J, I)", "I": "0.5*laplace(I) + 3*S*contacts(J, I) - I"}
CHANGES = [
    {"S": "0.8*S"},
    {"S": "S*(1 - 0.5*(x > 3.3))", "I": "0.9*conv(J, I)"},
    {"I": "I*S"},
    {"S": "S + 0.1*I*cos(t)^2", "I": "I/(1 + 0.01*integral(I))"},
]
GRIDS = [
    wc.Grid(0, 8, dx=0.25, boundary="periodic"),
    wc.RadialGrid(8, dx=0.25, boundary=0.0),
    wc.Grid2D((0, 5), (0, 2), dx=0.25, mask="(x - 3)^2 + (y - 1)^2 > 0.3"),
]
END = 3


def by_scipy(grid, state, times, timed, level):
    """`timed` acts at `times`, and I is halved whenever its integral rises past `level`."""

    def rates_of(equations):
        return wc.Model(equations, kernels={"J": wc.kernels.Gaussian(0.7)}).rhs(grid)

    def excess(t, y):
        return grid._integral(y.reshape(state.shape)[1]) - level

    excess.terminal, excess.direction = True, 1
    rates, jump, t, y, found = (
        rates_of(EQUATIONS),
        rates_of({"S": "S", "I": "I"} | timed),
        0,
        state.ravel(),
        [],
    )
    for stop in [*times, END]:
        while t < stop:
            part = solve_ivp(rates, (t, stop), y, "DOP853", events=excess, rtol=1e-8, atol=1e-11)
            t, y = part.t[-1], part.y[:, -1]
            if part.status == 1:
                found, y = [*found, t], y * np.repeat([1, 0.5], grid.n)
        y = jump(t, y) if stop < END else y
    return y.reshape(state.shape), found


@pytest.mark.parametrize("seed", range(4))
def test_a_run_with_events_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    grid, timed, times = GRIDS[seed % 3], CHANGES[seed % 4], np.sort(rng.uniform(0, END, 3))
    flow = wc.Model(EQUATIONS, kernels={"J": wc.kernels.Gaussian(0.7)}, rest={"S": 1})
    start = wc.Simulation(flow, grid, {"I": "0.05*(x < 2)"}).state
    level = float(grid._integral(start[1]) * rng.uniform(1.2, 2))
    model = flow.replace(
        events=[{"at": times, "set": timed}, {"when": f"integral(I) > {level}", "set": {"I": "I/2"}}]
    )
    sim = wc.Simulation(model, grid, start, method=str(rng.choice(["rk45", "imex", "rk4"])), rtol=1e-8)
    sim.advance(END)
    expected, found = by_scipy(grid, start, times, timed, level)
    assert found
    assert_allclose(sim.event_times[1], found, atol=1e-5)
    assert_allclose(sim.state, expected, atol=1e-5)
