"""Drift warns where it will ripple or cross a closed wall, and the cures that it names work."""

import numpy as np
import pytest

import wavecore as wc


def run(equation, grid, start, t_end):
    return wc.simulate(wc.Model({"u": equation}), grid, {"u": start}, t_end=t_end)


@pytest.mark.parametrize(
    "equation", ["d_dx(d_dx(u) - 2*u)", "laplace(u) + 2*d_dx(u)", "d_dx((1 + x)*d_dx(u) - u^2)"]
)
def test_drift_through_a_closed_wall_warns(equation):
    with pytest.warns(wc.AccuracyWarning, match=r"through the .noflux. wall.*boundary={.u.: {.flux.: 0}}"):
        run(equation, wc.Grid(0, 1, dx=0.02), "2*(x < 0.5)", 2)


@pytest.mark.parametrize(
    "drift", ["2*(x > 0.02)*(x < 0.98)", "sin(pi*x)", "2*(x > 0)*(x < 1)", "x*(1 - x)*(2 + sin(t))"]
)
def test_drift_that_vanishes_at_the_walls_is_quiet(drift):
    found = run(f"d_dx(d_dx(u) - u*{drift})", wc.Grid(0, 1, dx=0.02), "2*(x < 0.5)", 2)
    assert found.total("u")[-1] == pytest.approx(1, rel=1e-9)


def test_drift_that_never_reaches_a_wall_is_quiet():
    found = run("0.1*laplace(u) - d_dx(u)", wc.Grid(0, 20, dx=0.1), "abs(x - 5) < 1", 5)
    assert found.total("u")[-1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("equation", "boundary", "start"),
    [
        ("-0.6*d_dx(u) - 0.006*u", (0.77, "extend"), 0),
        ("d_dx(0.6*u) + 0.001*laplace(u)", ("extend", 0.77), 0),
        ("-0.6*d_dx(u)", "periodic", "1 + (abs(x - 20) < 5)"),
        ("0.03*laplace(u) - 0.6*d_dx(u)", (1, 0), 1),
    ],
)
def test_a_sharp_edge_that_drifts_warns_of_ripples(equation, boundary, start):
    with pytest.warns(wc.AccuracyWarning, match="ripples.*0.075"):
        wc.Simulation(wc.Model({"u": equation}), wc.Grid(0, 100, dx=0.25, boundary=boundary), {"u": start})


def test_enough_diffusion_cures_the_ripples():
    grid = wc.Grid(0, 100, dx=0.25, boundary=(0.77, "extend"))
    assert np.diff(run("0.075*laplace(u) - 0.6*d_dx(u)", grid, 0, 100)["u"][-1]).max() < 1e-6


def test_a_smooth_profile_drifts_quietly_without_diffusion():
    grid = wc.Grid(0, 100, dx=0.25, boundary="periodic")
    found = run("-0.6*d_dx(u)", grid, "1 + exp(-(x - 30)^2/100)", 50)
    np.testing.assert_allclose(found["u"][-1], 1 + np.exp(-((grid.x - 60) ** 2) / 100), atol=2e-3)


def test_a_drift_that_vanishes_at_the_walls_settles_to_second_order():
    def error(n):
        grid = wc.Grid(0, 1, n=n)
        exact = np.exp(-np.cos(np.pi * grid.x) / np.pi)
        return abs(run("laplace(u) - d_dx(u*sin(pi*x))", grid, 1, 3)["u"][-1] - exact / exact.mean()).max()

    assert error(20) / error(40) == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("equation", "boundary", "cause"),
    [
        ("laplace(u) - 2*(t > 1)*d_dx(u)", "noflux", "through the .noflux. wall"),
        ("-0.6*sin(t)*d_dx(u)", "periodic", "ripples"),
        ("-0.6*t*d_dx(u)", "periodic", "ripples"),
    ],
)
def test_a_drift_that_sets_in_later_warns_once(equation, boundary, cause):
    with pytest.warns(wc.AccuracyWarning, match=cause) as caught:
        run(equation, wc.Grid(0, 1, dx=0.02, boundary=boundary), "9 + (x < 0.5)", 2)
    assert len(caught) == 1
