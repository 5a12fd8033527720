import math

import numpy as np
import pytest

import wavecore as wc
from wavecore._run.speed import fit_speed

FISHER = wc.load_model("fisher_kpp")


def assert_honest(found, exact, within):
    assert abs(found.speed - exact) <= found.error < within * abs(exact)


@pytest.mark.parametrize(("t_end", "within"), [(15, 0.05), (40, 5e-3), (150, 3e-4)])
def test_the_lag_of_a_pulled_front_is_allowed_for(t_end, within):
    model = wc.Model({"u": "conv(J, u) - u + u*(1 - u)"}, kernels={"J": wc.kernels.Gaussian(1)})
    run = wc.simulate(model, wc.Grid(0, 300, dx=0.25), {"u": "x < 5"}, t_end, save=2)
    assert_honest(run.speed("u"), math.exp(0.5), within)


@pytest.mark.parametrize(
    ("growth", "initial", "exact"),
    [
        ("u*(1 - u)*(1 + 8*u)", "x < 100", 2.5),
        ("u*(1 - u)*(u - 0.75)", "x < 100", -math.sqrt(0.125)),
        ("u*(1 - u)", "1/(1 + exp((x - 100)/2))", 2.5),
        ("u*(1 + 0.9*sin(t) - u)", "x < 100", 2),
        ("u*(-tanh(x - 100 - 0.7*t) - u)", "x < 100", 0.7),
    ],
    ids=["pushed", "retreating", "shallow tail", "seasons", "forced"],
)
def test_other_fronts(growth, initial, exact):
    run = wc.simulate(
        wc.Model({"u": f"laplace(u) + {growth}"}), wc.Grid(0, 330, dx=0.15), {"u": initial}, 80, save=2
    )
    assert_honest(run.speed("u"), exact, 5e-3)


@pytest.mark.parametrize(
    ("rate", "dx", "exact"),
    [
        ("laplace(u) - u + (u > 0.3)", 0.4, 0.4 / math.sqrt(0.21)),
        ("laplace(u) - u + (u > 0.46)", 0.4, 0.08 / math.sqrt(0.46 * 0.54)),
        ("laplace(u) + (u > 0.3)*(1 - u)", 0.1, 0.7 / math.sqrt(0.3)),
        ("laplace(u) - u + u^60/(0.4^60 + u^60)", 0.2, 0.40774),
        ("conv(J, u > 0.3) - u", 0.4, 2 / 3),
    ],
    ids=["threshold", "pinned by the grid", "ignition", "steep", "smoothed threshold"],
)
def test_the_error_covers_structure_that_is_finer_than_the_front(rate, dx, exact):
    model = wc.Model({"u": rate}, kernels={"J": wc.kernels.Laplace(1)} if "J" in rate else {})
    found = wc.simulate(model, wc.Grid(0, 70, dx=dx), {"u": "x < 10"}, 30, save=2).speed("u")
    assert abs(found.speed - exact) <= found.error < 2 * abs(found.speed - exact)


def test_a_front_that_advances_leftwards_has_a_positive_speed():
    run = wc.simulate(FISHER, wc.Grid(0, 150, dx=0.2), {"u": "x > 145"}, 50, save=2)
    assert_honest(run.speed("u", "left"), 2, 1e-2)
    with pytest.raises(wc.ModelError, match="no front on the right"):
        run.speed("u")


def test_the_track_after_the_wall_is_ignored():
    with pytest.warns(wc.AccuracyWarning, match="wall"):
        run = wc.simulate(wc.load_model("sir_diffusive"), wc.Grid(0, 120, dx=0.2), {"I": "0.1*(x < 5)"}, 200)
    assert_honest(run.speed("I"), 2, 1e-2)


def test_a_short_window_counts_in_the_error():
    with pytest.warns(wc.AccuracyWarning, match="window"):
        run = wc.simulate(FISHER, wc.Grid(0, 30, dx=0.1), {"u": "x < 5"}, 200, follow="u", save=2)
    assert run.speed("u").speed < 1.995
    assert_honest(run.speed("u"), 2, 0.03)


def test_underflow_counts_in_the_error_of_a_very_long_run():
    t = np.linspace(0, 1e7, 1000)
    assert_honest(fit_speed(FISHER._system, t, (2 - math.pi**2 / 700**2) * t, "right"), 2, 1e-4)


def test_an_algebraic_tail_accelerates():
    run = wc.simulate(FISHER, wc.Grid(0, 2000, dx=0.5), {"u": "1/(1 + x^2)"}, 13, save=2)
    assert run.speed("u").speed == math.inf


def test_a_drifting_bump_has_the_speed_of_its_drift():
    found = wc.simulate(wc.Model({"u": "0.1*laplace(u) - d_dx(u)"}), save=2).speed("u")
    assert_honest(found, 1, 0.2)


def test_two_points_give_a_slope_with_a_wide_error():
    found = fit_speed(FISHER._system, np.array([0.0, 10.0]), np.array([0.0, 15.0]), "right")
    assert found.speed == 1.5 and found.error > 0.5
