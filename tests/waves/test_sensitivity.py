import math

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import wavecore as wc
from wavecore import kernels

ALLEE = wc.Model({"u": "D*laplace(u) - v*d_dx(u) + u*(1 - u)*(1 + a*u)"}, params={"D": 4, "v": 0, "a": 8})


@pytest.mark.parametrize(
    ("model", "direction", "slopes"),
    [
        (ALLEE, "left", {"D": 2.5 / 4, "v": -1, "a": 2 * (1 / 8 - 1 / 32)}),
        (ALLEE.replace(a=1), "right", {"D": 0.5, "v": 1, "a": 0}),
        (wc.load_model("nagumo", a=0.5), "right", {"D": 0, "a": -math.sqrt(2)}),
    ],
)
def test_sensitivities_of_pushed_pulled_and_standing_fronts(model, direction, slopes):
    assert wc.sensitivity(model, direction=direction) == pytest.approx(slopes, abs=1e-6)


def test_rest_follows_its_parameters_and_a_delay_of_zero_has_one_side():
    equations = {"S": "-S*I", "I": "laplace(I) + S*delay(I, tau) - I"}
    model = wc.Model(equations, params={"S0": 2, "tau": 0}, rest={"S": "S0", "I": 0})
    assert wc.sensitivity(model) == pytest.approx({"S0": 1, "tau": -4}, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "name", "speed", "value"),
    [
        (wc.load_model("fisher_kpp"), "D", 2e4, 1e8),
        (wc.load_model("nagumo"), "a", -0.2, 0.5 + 0.1 * math.sqrt(2)),
        (ALLEE.replace(a=0.5), "a", 5, 8),
    ],
)
def test_calibration(model, name, speed, value):
    assert wc.calibrate(model, name, speed=speed).params == pytest.approx(
        {**model.params, name: value}, rel=1e-6
    )


def test_calibration_of_a_kernel():
    model = wc.Model({"u": "conv(J, u) - u + u*(1 - u)"}, kernels={"J": kernels.Gaussian(1)})
    assert wc.calibrate(model, "J.sigma", speed=5).kernels["J"].sigma == pytest.approx(5 / math.sqrt(math.e))


def test_a_speed_out_of_reach_and_a_misspelt_name():
    model = ALLEE.replace(a=0.5)
    with pytest.raises(wc.NoWaveError, match="gave speeds from 4"):
        wc.calibrate(model, "a", speed=3)
    with pytest.raises(wc.ModelError, match="Did you mean 'D'"):
        wc.calibrate(model, "d", speed=3)


def test_calibration_warns_of_a_change_of_sign():
    with pytest.warns(wc.AccuracyWarning, match="change sign"):
        assert wc.calibrate(ALLEE.replace(a=0, v=1), "v", speed=1).params["v"] == pytest.approx(-3)


@pytest.mark.parametrize("a", [0, 8])
def test_a_parameter_far_below_its_natural_size_keeps_its_slope(a):
    assert wc.sensitivity(ALLEE.replace(a=a, v=1e-12))["v"] == pytest.approx(1, rel=1e-5)


def test_a_parameter_at_zero_may_draw_another_field_into_a_pushed_front():
    """The slope is first-order theory's int(e^{cz} u' u w)/int(e^{cz} u'^2), with u = 1/(1 + e^{2z})."""
    model = wc.Model({"u": "laplace(u) + u*(1 - u)*(1 + 8*u) - w*u", "w": "k*u - w"}, params={"k": 0})
    z = np.linspace(-20, 20, 40001)
    u = 1 / (1 + np.exp(2 * z))
    w = np.exp(z / 2.5) * -cumulative_trapezoid((u * np.exp(-z / 2.5))[::-1], z[::-1], initial=0)[::-1] / 2.5
    slope = -2 * u / (1 + np.exp(-2 * z))
    expected = (np.exp(2.5 * z) * slope) @ (u * w) / (np.exp(2.5 * z) @ slope**2)
    assert wc.sensitivity(model)["k"] == pytest.approx(expected, rel=1e-3)


def test_a_rest_state_given_as_numbers_moves_with_the_parameters():
    equations = {"S": "L - mu*S - b*S*I", "I": "laplace(I) + b*S*I - (g + mu)*I"}
    model = wc.Model(equations, params={"L": 0.1, "mu": 0.1, "b": 3, "g": 0.9}, rest={"S": 1})
    root = 2**0.5  # of b L/mu - g - mu
    exact = {"L": 30 / root, "mu": -31 / root, "b": 1 / root, "g": -1 / root}
    assert wc.sensitivity(model) == pytest.approx(exact, rel=1e-6)
    assert wc.calibrate(model, "L", speed=4).rest["S"] == pytest.approx(5 / 3)
