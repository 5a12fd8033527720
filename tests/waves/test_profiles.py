import math
import pickle

import numpy as np
import pytest

import wavecore as wc
from tests.waves import references
from wavecore import kernels

FISHER = wc.load_model("fisher_kpp")


@pytest.mark.parametrize(("direction", "sign"), [("right", 1), ("left", -1)])
def test_fishers_exact_profile_needs_no_guess_and_keeps_its_tail(direction, sign):
    profile = wc.wave_profile(FISHER, 5 / math.sqrt(6), direction=direction)
    exact = (1 + (math.sqrt(2) - 1) * np.exp(sign * profile.z / math.sqrt(6))) ** -2.0
    assert np.all(np.diff(profile.z) > 0) and exact.min() < 1e-30
    np.testing.assert_allclose(profile["u"], exact, rtol=2e-6)
    np.testing.assert_allclose(profile["u"], exact, rtol=0, atol=1e-8)
    assert profile.behind["u"] == pytest.approx(1, abs=1e-9) and profile.residual < 1e-6


def test_a_slow_speed_is_refused_by_naming_the_minimal_one():
    with pytest.raises(wc.NoWaveError, match=r"c\* = 2 "):
        wc.wave_profile(FISHER, 1)


def test_a_bistable_front_has_one_speed_and_its_exact_shape():
    model = wc.load_model("nagumo")
    profile = wc.wave_profile(model, 0.353553)
    np.testing.assert_allclose(profile["u"], 1 / (1 + np.exp(profile.z / math.sqrt(2))), rtol=1e-6)
    with pytest.raises(wc.NoWaveError, match="one speed only"):
        wc.wave_profile(model, 0.3536)


def test_a_pushed_front_has_the_steep_tail_and_faster_ones_the_shallow():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)*(1 + 8*u)"})
    slowest, faster = wc.wave_profile(model), wc.wave_profile(model, 2.6)
    np.testing.assert_allclose(slowest["u"], 1 / (1 + np.exp(2 * slowest.z)), rtol=1e-5)
    slope = np.diff(np.log(faster["u"][-2:])) / np.diff(faster.z[-2:])
    assert -slope == pytest.approx(1.3 - math.sqrt(1.3**2 - 1), rel=1e-6)


def test_a_pushed_epidemic_matches_the_reference():
    case = references.cases("waves")["sir_pushed"]
    profile = wc.wave_profile(references.model_of(case))
    assert profile.speed == pytest.approx(case["speed"], abs=1e-8)
    assert references.worst_fact(profile, case["profiles"][0]["facts"]) < 1e-6


def test_an_invaded_state_other_than_zero():
    profile = wc.wave_profile(wc.Model({"u": "laplace(u) - u*(1 - u)"}, rest={"u": 1}), 5 / math.sqrt(6))
    exact = 1 - (1 + (math.sqrt(2) - 1) * np.exp(profile.z / math.sqrt(6))) ** -2.0
    np.testing.assert_allclose(profile["u"], exact, atol=1e-8)
    assert profile.behind == {"u": 0}


@pytest.mark.parametrize(("tau", "settles"), [(1, True), (2, False)])
def test_wakes_that_oscillate(tau, settles):
    profile = wc.wave_profile(wc.Model({"u": f"laplace(u) + u*(1 - delay(u, {tau}))"}))
    u = profile["u"]
    assert u.min() > 0 and np.count_nonzero(np.diff(u > 1)) > 8
    assert profile.behind == (pytest.approx({"u": 1}) if settles else None)
    assert np.interp(0, profile.z, u) == pytest.approx(u.max() / 2, rel=1e-3)
    assert np.all(u[profile.z > 1e-9] < u.max() / 2)


def test_kendalls_final_size_and_a_long_wake():
    equations = {"S": "-20*S*conv(J, I)", "I": "20*S*conv(J, I) - I"}
    profile = wc.wave_profile(wc.Model(equations, kernels={"J": kernels.Uniform(1)}, rest={"S": 1, "I": 0}))
    # The final size relation, log S = -R0 (1 - S), puts S at 2e-9.
    assert math.log(profile["S"][0]) == pytest.approx(-20 * (1 - profile["S"][0]), abs=1e-5)
    assert np.trapezoid(profile["I"], profile.z) == pytest.approx(profile.speed, rel=1e-7)
    rear = profile["I"][profile.z < profile.z[0] / 2]
    np.testing.assert_allclose(np.diff(np.log(rear)) / np.diff(profile.z[:2]), 1 / profile.speed, rtol=1e-5)


def test_growth_without_bound_is_no_profile():
    with pytest.raises(wc.ConvergenceError, match="without bound"):
        wc.wave_profile(wc.Model({"u": "laplace(u) + u"}))


@pytest.mark.parametrize(
    ("model", "direction", "dx"),
    [
        (wc.load_model("sir_endemic"), "left", 0.04),
        (wc.load_model("nagumo"), "right", 0.008),
    ],
)
def test_a_profile_travels_unchanged_in_the_simulator(model, direction, dx):
    profile, sign = wc.wave_profile(model, direction=direction), 1 if direction == "right" else -1
    lead = profile[model.fields[len(model.fields) // 2]]
    width = np.ptp(lead) / np.abs(np.gradient(lead, profile.z)).max()
    grid = wc.Grid(
        *sorted([-sign * 6 * width, sign * 26 * width]), n=round(32 * width / dx), boundary="extend"
    )
    t_end = 10 * width / profile.speed
    run = wc.simulate(model, grid, profile, t_end, rtol=1e-9, save=2)
    for name, moved in zip(model.fields, profile._state(run.x, t_end), strict=True):
        assert np.abs(run[name][-1] - moved).max() < 1e-5 * np.ptp(profile[name])
        np.testing.assert_allclose(
            moved, np.interp(run.x - sign * 10 * width, profile.z, profile[name]), atol=1e-4
        )


def test_a_profile_is_data():
    model = wc.Model({"z": "laplace(z) + z*room"}, define={"room": "1 - z"})
    profile = pickle.loads(pickle.dumps(wc.wave_profile(model)))
    np.testing.assert_array_equal(profile["room"], 1 - profile["z"])
    np.testing.assert_array_equal(profile.to_xarray()["z"], profile["z"])
    assert profile.to_xarray().attrs["speed"] == profile.speed and profile.model == model
    assert "speed" in repr(profile) and "<table" in profile._repr_html_()
    with pytest.raises(wc.ModelError, match="It has z, room"):
        profile["u"]


@pytest.mark.parametrize("speed", [math.nan, math.inf, "fast", [2, 3], True])
def test_bad_speeds(speed):
    with pytest.raises(wc.ModelError, match="speed must be"):
        wc.wave_profile(FISHER, speed)


def test_an_infectious_period_of_fixed_length():
    equations = {"S": "-new", "I": "new - delay(new, 1)"}
    rest, contacts = {"S": 1, "I": 0}, {"J": kernels.Uniform(1)}
    profile = wc.wave_profile(
        wc.Model(equations, define={"new": "2*S*conv(J, I)"}, kernels=contacts, rest=rest)
    )
    left = profile.behind["S"]
    assert math.log(left) == pytest.approx(-2 * (1 - left), abs=1e-6) and left < 0.5
    assert profile["I"].min() >= 0 and profile.behind["I"] == 0
