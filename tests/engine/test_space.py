"""Stencils, boundaries, implicit solves and tails."""

import numpy as np
import pytest
from scipy.linalg import solve_banded
from scipy.signal import fftconvolve

import wavecore as wc
from tests.engine.common import final
from wavecore import kernels


@pytest.mark.parametrize(
    ("rate", "boundary", "exact"),
    [
        ("laplace(u)", "noflux", "exp(-t)*cos(x)"),
        ("laplace(u)", "extend", "exp(-t)*cos(x)"),
        ("laplace(u)", 1, "1 + exp(-t)*sin(x)"),
        ("laplace(u)", (0, "noflux"), "exp(-t/4)*sin(x/2)"),
        ("laplace(u) - d_dx(u)", "periodic", "exp(-4*t)*sin(2*(x - t))"),
        ("d_dx((2 + cos(x))*d_dx(u)) + exp(-t)*(cos(x) + cos(2*x))", "noflux", "exp(-t)*cos(x)"),
        ("d_dx(u*d_dx(u)) + 2*cos(x) + cos(2*x)", "noflux", "2 + cos(x)"),
    ],
)
def test_second_order_in_space(rate, boundary, exact, order):
    def error(dx):
        grid = wc.Grid(0, np.pi, n=round(np.pi / dx), boundary=boundary)
        run = wc.simulate(
            wc.Model({"u": rate}, define={"exact": exact}), grid, {"u": "exact"}, 0.3, rtol=1e-9, save=2
        )
        return abs(run["u"][-1] - run["exact"][-1]).max()

    assert order(error, np.pi / 40) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("boundary", ["noflux", "periodic"])
@pytest.mark.parametrize(
    "rate",
    ["laplace(u)", "d_dx((1 + 3*(x < 5) + x/10)*u*d_dx(u))", "conv(J, u) - u", "laplace(conv(J, u)*u)"],
)
def test_mass_is_kept(rate, boundary):
    model = wc.Model({"u": rate}, kernels={"J": kernels.Laplace((0.2, 0.5))})
    run = wc.simulate(model, wc.Grid(0, 10, n=100, boundary=boundary), {"u": "1 + exp(-x^2)"}, 0.5, save=2)
    assert run.total("u")[1] == pytest.approx(run.total("u")[0], rel=1e-13)
    assert abs(run["u"][1] - run["u"][0]).max() > 0.01


def test_an_argument_is_evaluated_on_the_values_outside():
    model = wc.Model({"u": "0", "v": "conv(J, (x + t)*u^2)"}, kernels={"J": kernels.Gaussian(1)})
    grid = wc.Grid(0, 4, dx=0.1, boundary={"u": 3, "v": 0})
    assert final(model, grid, {"u": 3}, 2)[1] == pytest.approx(9 * (2 * grid.x + 2), rel=1e-12)


@pytest.mark.parametrize("n", [1, 2, 7, 513, 20_011])
@pytest.mark.parametrize("number", [1e-3, 1, 300, 1e7])
@pytest.mark.parametrize("boundary", ["noflux", "periodic", (2, "extend"), (0, 0)])
def test_the_implicit_solve_matches_lapack_at_every_node(n, number, boundary, instruction_set):
    source = np.zeros(n)
    source[n // 3 : n // 3 + 5] = 1
    grid = wc.Grid(0, n, n=n, boundary=boundary)
    (u,) = final(wc.Model({"u": "laplace(u)"}), grid, {"u": source}, number, method="sbdf2", dt=number)

    bands = np.outer([-number, 1 + 2 * number, -number], np.ones(n))
    for end, wall in zip((0, -1), grid._walls, strict=True):
        bands[1, end] += -number if isinstance(wall, str) else number
        source[end] += 0 if isinstance(wall, str) else 2 * number * wall
    expected = solve_banded((1, 1), bands, source)
    if boundary == "periodic" and n > 1:
        # The ring is the no-flux line plus a coupling of its two ends.
        ends = np.zeros(n)
        ends[[0, -1]] = 1, -1
        response = solve_banded((1, 1), bands, ends)
        expected -= response * number * (ends @ expected) / (1 + number * ends @ response)
    assert u == pytest.approx(expected, rel=1e-11 * max(1, number / 300), abs=1e-290)


@pytest.mark.parametrize("method", ["auto", "rk4"])
def test_no_false_epidemic_ahead_of_a_front(method):
    model = wc.Model({"u": "conv(J, u) - u + u*(1 - u)"}, kernels={"J": kernels.Gaussian(1)})
    grid = wc.Grid(0, 600, n=1200)
    (u,) = final(model, grid, {"u": "x < 10"}, 60, method=method)
    assert 0 < u[600] < 1e-100
    assert u.min() >= 0


@pytest.mark.parametrize("method", ["imex", "rk45", "sbdf2"])
def test_an_exponential_tail_keeps_its_relative_accuracy(method):
    grid = wc.Grid(0, 800, dx=0.1)
    (u,) = final(wc.Model({"u": "laplace(u) + u"}), grid, {"u": "exp(-0.8*x)"}, 2, method=method, dt=0.002)
    growth = 1 + (2 * np.sinh(0.04) / 0.1) ** 2
    tail = slice(300, 7200)
    assert u[tail] == pytest.approx(
        np.exp(2 * growth - 0.8 * grid.x[tail]), rel=2e-5 if method == "sbdf2" else 1e-10, abs=0
    )


@pytest.mark.parametrize("name", ["fisher_kpp", "sir_delayed", "sir_nonlocal", "influenza_local"])
@pytest.mark.parametrize("dx", [0.02, 0.2])
def test_densities_stay_non_negative_with_the_chosen_steps(name, dx):
    model = wc.load_model(name)
    invader = "I" if "I" in model.fields else "u"
    run = wc.simulate(model, wc.Grid(0, 200, dx=dx), {invader: "0.1*(x < 5)"}, 30, save=31)
    assert min(run[field].min() for field in model.fields) >= 0


def test_an_empty_region_gives_zero():
    model = wc.Model({"S": "-2*S*I/(S + I)", "I": "2*S*I/(S + I) - I"})
    state = final(model, wc.Grid(0, 4, n=4), {"S": [0, 0, 1, 1], "I": [0, 0, 0.1, 0.1]}, 1)
    assert not state[:, :2].any()
    assert (state[:, 2:] > 0.1).all()


@pytest.mark.parametrize("name", ["sir_nonlocal", "sir_diffusive"])
def test_long_steps_meet_no_pole_in_an_empty_wake(name):
    model = wc.load_model(name, beta=1.01)
    assert wc.simulate(model, save=2).speed("I").speed == pytest.approx(
        wc.wave_speed(model, method="linear").speed, rel=5e-3
    )


def test_a_long_run_into_an_unstable_rest_other_than_zero_is_warned_of():
    model = wc.Model({"u": "laplace(u) + u*(u - 1)"}, rest={"u": 1})
    grid = wc.Grid(0, 200, dx=0.25)
    assert wc.simulate(model, grid, {"u": "x > 5"}, 10)["u"][-1, -1] == pytest.approx(1, abs=1e-10)
    with pytest.warns(wc.AccuracyWarning, match="u = 1 is not 0.*departure from rest"):
        wc.simulate(model, grid, {"u": "x > 5"}, 40, method="rk4")


@pytest.mark.parametrize("boundary", ["noflux", "periodic", (0.5, "extend")])
def test_a_fat_tail_is_shared_among_threads_and_stays_right(boundary):
    grid = wc.Grid(0, 3000, n=30_011, boundary=boundary)
    model = wc.Model({"u": "conv(J, u) - u", "v": "conv(J, v) - v"}, kernels={"J": wc.kernels.Cauchy(1)})
    start = np.random.default_rng(0).random((2, grid.n))
    conv = wc.Convolution(model.kernels["J"], grid, threads=1)
    half, expected = len(conv.weights) // 2, []
    for u in start:
        if boundary == "periodic":
            padded = np.pad(u, half, "wrap")
        else:
            padded = np.pad(u, half, constant_values=(0, 0) if boundary == "noflux" else (0.5, u[-1]))
        spread = fftconvolve(padded, conv.weights, "valid")
        if boundary == "noflux":
            spread += u * (1 - fftconvolve(np.pad(np.ones(grid.n), half), conv.weights, "valid"))
        np.testing.assert_allclose(conv(u), spread, rtol=1e-11)
        assert np.array_equal(conv(u), wc.Convolution(model.kernels["J"], grid, threads=3)(u))
        expected.append((u + spread) / 2)

    runs = [
        wc.Simulation(
            model, grid, dict(zip("uv", start, strict=True)), method="euler", dt=0.5, threads=threads
        )
        for threads in (1, 3)
    ]
    for run in runs:
        run.step()
    assert runs[0]._engine._blueprint.plan().chunk < grid.n / 3
    np.testing.assert_allclose(runs[0].state, expected, rtol=1e-11)
    assert np.array_equal(runs[0].state, runs[1].state)
