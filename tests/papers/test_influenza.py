"""Li, Wang, Wu (2025): Propagation dynamics of an influenza transmission model with nonlocal dispersal."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import wavecore as wc

MODEL = wc.load_model("influenza")
SPEED = 0.626826818185817


def linear(model):
    return wc.wave_speed(model, method="linear").speed


def test_r0_and_the_three_equilibria():
    assert MODEL.r0() == pytest.approx(2, rel=1e-14)
    states = MODEL.equilibria()
    expected = [(10, 0, 2), (5.293875, 0.941225, 1.906755), (10, 0, 0)]
    np.testing.assert_allclose([list(state.values()) for state in states], expected, atol=5e-7)
    assert [state.stable for state in states] == [False, True, False]


def test_r0_is_the_papers_formula_and_the_threshold():
    model = MODEL.replace(Lambda=0.3, beta=0.01, a=0.7, b=1.1, mu=0.04)
    assert model.r0() == pytest.approx(0.3 * 0.01 * 1.1 / (0.04 * 0.7 * 0.24))
    assert wc.wave_speed(model, method="linear").kind == "none"
    assert [state.stable for state in model.equilibria()] == [True, False]


def test_the_printed_speeds():
    assert round(linear(MODEL), 4) == 0.6268
    assert round(linear(wc.load_model("influenza_local")), 3) == 0.548
    assert round(linear(MODEL.replace(**{"J.sigma": math.sqrt(0.5)})), 4) == 0.3134


@pytest.mark.parametrize(("sigma", "d2", "beta"), [(0.1, 0.3, 0.025), (3, 20, 0.013), (40, 0.01, 0.5)])
def test_theorem_2_2(sigma, d2, beta):
    growth, l = 20 * beta - 0.25, 1 / (2 * sigma**2)
    z = brentq(lambda z: math.exp(z) * (2 * z - 1) - (growth - d2) / d2, 0, 50, xtol=1e-15)
    exact = (d2 * math.expm1(z) + growth) / (2 * math.sqrt(l * z))
    assert linear(MODEL.replace(d2=d2, beta=beta, J=wc.kernels.Gaussian(sigma))) == pytest.approx(
        exact, rel=1e-10
    )


@pytest.mark.parametrize(("settings", "printed"), [({}, 0.6268), ({"method": "euler", "dt": 0.25}, 0.5957)])
def test_the_experiment_and_its_euler_steps_own_speed(settings, printed):
    endemic = MODEL.equilibria()[1]
    step = {name: f"where(x > 100, {endemic[name]}, {MODEL.rest[name]})" for name in MODEL.fields}
    run = wc.simulate(MODEL, wc.Grid(-200, 200, dx=0.5), step, 200, save=2, **settings)
    assert round(run.speed("I", "left").speed, 4) == printed


@pytest.mark.parametrize(
    ("name", "exact", "within"), [("influenza", SPEED, 2e-4), ("influenza_local", 0.3**0.5, 1e-3)]
)
def test_a_run_with_no_settings_measures_the_speed(name, exact, within):
    run = wc.simulate(wc.load_model(name), save=2)
    found = run.speed("I")
    assert abs(found.speed - exact) <= min(found.error, within * exact)
    assert run["I"][-1, len(run.x) // 4] == pytest.approx(0.941225, rel=1e-3)
